"""The table of point-cloud methods. Forms, shell options and docs are built from it."""

from napari_holefill.core.options import Method, MethodTable
from napari_holefill.points.methods import baselines, kriging, mls

METHODS = MethodTable(
    Method("auto", "Automatic", kriging.auto, has_uncertainty=True),
    Method("kriging", "Kriging", kriging.kriging, has_uncertainty=True),
    Method("imls", "Improved moving least squares", mls.imls, has_uncertainty=True),
    Method("mls", "Moving least squares", mls.mls, has_uncertainty=True),
    Method("idw", "Inverse distance weighting", baselines.idw, has_uncertainty=True),
    Method("nearest", "Nearest height", baselines.nearest, has_uncertainty=True),
)
