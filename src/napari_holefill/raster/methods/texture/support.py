"""What the measured pixels say of how to learn from them."""

import numpy as np

from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.prediction import earlier_taps
from napari_holefill.raster.methods.texture.filters import Learning
from napari_holefill.raster.patch import Patch

SHORT, LONG = earlier_taps(5, 2), earlier_taps(13, 2)

# The long filter takes twice the time, and gains little in holes that lie further than this from
# data, on average.
_DEEPEST = 8.0
# That distance is measured on a sample of about this many pixels.
_SAMPLED = 40_000
# The share by which a filter learns from all of a tile.
_CANVAS_SHARE = 0.03
# Scattered samples teach little nearby, so filters are learned more widely.
_SCATTERED = Learning(SHORT, sigma=7.0, canvas_share=0.1)


def choose_learning(patch: Patch, locality: float) -> Learning:
    """Return how to learn within `locality` pixels."""
    if is_scattered(patch):
        return _SCATTERED
    step = int((patch.known.size / _SAMPLED) ** 0.5) | 1
    known, wanted = (np.ascontiguousarray(m[::step, ::step]) for m in (patch.known, patch.wanted))
    if not (known.any() and wanted.any()):
        return Learning(LONG, locality, _CANVAS_SHARE)
    depth = step * (distance_to_known(known)[wanted].mean() - 0.5) + 0.5
    return Learning(LONG if depth < _DEEPEST else SHORT, locality, _CANVAS_SHARE)


def is_scattered(patch: Patch) -> bool:
    """Tell whether most measured pixels touch a missing one."""
    beside_holes = np.count_nonzero(patch.known & beside(patch.wanted))
    return bool(beside_holes > np.count_nonzero(patch.known) / 2)
