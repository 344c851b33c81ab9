"""The default fill."""

from typing import Literal

from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.blind import fill_blind
from napari_holefill.raster.methods.depth.background import background
from napari_holefill.raster.methods.guided.fill import fill_guided
from napari_holefill.raster.patch import Patch


def auto(patch: Patch, *, measure: Literal[None, "depth", "disparity"] = None) -> Estimate:
    """Fill each hole by its cause, and from the data beside it.

    Suits nearly everything. Gives the best guess, not a sample: a large hole comes out smoother
    than the real surface.

    Parameters
    ----------
    measure
        What the values are, if they come from a depth camera or from stereo matching. A larger
        depth is farther away, and a larger disparity is nearer. No pixel is then left floating
        between two surfaces.
    """
    if measure is not None and not patch.is_volume:
        return background(patch, measure=measure)
    if patch.guide is not None or patch.other_channels is not None:
        return fill_guided(patch)
    return fill_blind(patch)
