"""What the measured pixels say of how to learn from them."""

import numpy as np

from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.grid.prediction import earlier_taps
from napari_holefill.raster.methods.texture.filters import Learning
from napari_holefill.raster.patch import Patch

SHORT, LONG = earlier_taps(5, 2), earlier_taps(13, 2)

# The long filter takes twice the time, and gains little in wide holes, which have more than this
# many pixels for each on their rim.
_WIDEST = 16.0
# The share by which a filter learns from all of a tile.
_CANVAS_SHARE = 0.03
# Scattered samples teach little nearby, so filters are learned more widely.
_SCATTERED = Learning(SHORT, sigma=7.0, canvas_share=0.1)


def choose_learning(patch: Patch, locality: float) -> Learning:
    """Return how to learn within `locality` pixels."""
    if is_scattered(patch):
        return _SCATTERED
    wide = np.count_nonzero(patch.wanted) > _WIDEST * _count_rims(patch)
    return Learning(SHORT if wide else LONG, locality, _CANVAS_SHARE)


def is_scattered(patch: Patch) -> bool:
    """Tell whether most measured pixels touch a missing one."""
    return bool(_count_rims(patch) > np.count_nonzero(patch.known) / 2)


def _count_rims(patch: Patch) -> int:
    return int(np.count_nonzero(patch.known & beside(patch.wanted)))
