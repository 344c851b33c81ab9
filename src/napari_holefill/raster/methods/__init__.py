"""The table of raster methods. Forms, shell options, comparisons and docs are built from it."""

from napari_holefill.core.options import Method, MethodTable
from napari_holefill.raster.methods import (
    adaptive_nc,
    auto,
    background,
    csrbf,
    kriging,
    lcsrbf,
    learned,
    nc,
    nearest,
    pinc,
    spline,
    steered,
)

METHODS = MethodTable(
    Method("auto", "Automatic", auto.auto, has_uncertainty=True),
    Method("learned", "Learned texture", learned.learned, has_uncertainty=True),
    Method("steered", "Steered spline", steered.steered, has_uncertainty=True),
    Method("spline", "Biharmonic spline", spline.spline, has_uncertainty=True),
    Method("kriging", "Kriging", kriging.kriging, has_uncertainty=True),
    Method("background", "Background of a depth frame", background.background),
    Method("pinc", "Prioritized normalized convolution", pinc.pinc),
    Method("nc", "Normalized convolution", nc.nc),
    Method("adaptive-nc", "Adaptive normalized convolution", adaptive_nc.adaptive_nc),
    Method("csrbf", "Compactly supported RBF", csrbf.csrbf),
    Method("lcsrbf", "Local compactly supported RBF", lcsrbf.lcsrbf),
    Method("nearest", "Nearest value", nearest.nearest),
)
