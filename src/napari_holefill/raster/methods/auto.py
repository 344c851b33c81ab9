"""The default fill."""

from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.blind import fill_blind
from napari_holefill.raster.patch import Patch


def auto(patch: Patch) -> Estimate:
    """Fill with the most accurate blend that we know, chosen from the data. It has no settings.

    Suits nearly everything. Gives the best guess, not a sample: a large hole comes out smoother
    than the real surface.
    """
    return fill_blind(patch)
