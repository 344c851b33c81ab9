"""The table of raster methods. Forms, shell options, comparisons and docs are built from it."""

from dataclasses import replace

from napari_holefill.core.options import Method, MethodTable
from napari_holefill.raster.methods import auto, kriging, nearest, spline
from napari_holefill.raster.methods.depth import background
from napari_holefill.raster.methods.normalized_convolution import adaptive_nc, nc, pinc
from napari_holefill.raster.methods.rbf import csrbf, lcsrbf
from napari_holefill.raster.methods.texture import learned, steered

METHODS = MethodTable(
    Method("auto", "Automatic", auto.auto, has_uncertainty=True, fills_volumes=True),
    Method("learned", "Learned texture", learned.learned, has_uncertainty=True),
    Method("steered", "Steered spline", steered.steered, has_uncertainty=True),
    Method("spline", "Biharmonic spline", spline.spline, has_uncertainty=True, fills_volumes=True),
    Method("kriging", "Kriging", kriging.kriging, has_uncertainty=True),
    Method("background", "Background of a depth frame", background.background, in_tiles="stepped"),
    Method("pinc", "Prioritized normalized convolution", pinc.pinc, fills_volumes=True),
    Method("nc", "Normalized convolution", nc.nc, fills_volumes=True, in_tiles="local"),
    Method("adaptive-nc", "Adaptive normalized convolution", adaptive_nc.adaptive_nc),
    Method("csrbf", "Compactly supported RBF", csrbf.csrbf),
    Method("lcsrbf", "Local compactly supported RBF", lcsrbf.lcsrbf),
    Method("nearest", "Nearest value", nearest.nearest, in_tiles="stepped"),
)
LABELS = replace(METHODS["auto"], has_uncertainty=False, in_tiles="stepped")
"""The default as it fills labels, which have no standard deviation."""


def check_dims(method: Method, dims: int) -> None:
    """Refuse a method that cannot fill frames of this many axes."""
    if dims == 3 and not method.fills_volumes:
        able = ", ".join(name for name, other in METHODS.items() if other.fills_volumes)
        raise ValueError(f"Method {method.name!r} fills no volume; use {able}, or fill by slice.")
