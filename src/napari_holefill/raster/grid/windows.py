"""Windows of a frame in which to learn and to fill, so that cost follows the holes."""

import math

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools
from napari_holefill.core.chunked.windows import Window, grown, shape_of

# Holes are grouped on a grid of such cells. A window costs as much as this many more pixels.
_CELL, _OVERHEAD = 16, 20_000


def hole_windows(wanted: Bools, margin: int) -> list[tuple[Window, Bools]]:
    """Return windows around groups of holes, each with its own holes."""
    shape, pixels = wanted.shape, np.nonzero(wanted)
    cells = np.zeros([-(-length // _CELL) for length in shape], bool)
    cells[tuple(at // _CELL for at in pixels)] = True
    groups = ndimage.label(ndimage.maximum_filter(cells, 3), np.ones((3,) * len(shape)))[0] * cells

    def around(box: Window) -> Window:
        return grown(tuple(slice(p.start * _CELL, p.stop * _CELL) for p in box), margin, shape)

    windows = [around(box) for box in ndimage.find_objects(groups)]
    everything = around(ndimage.find_objects(cells.view(np.int8))[0])
    if sum(math.prod(shape_of(w)) + _OVERHEAD for w in windows) > math.prod(shape_of(everything)):
        return [(everything, wanted[everything])]
    return [
        (w, wanted[w] & (groups[np.ix_(*(np.r_[p] // _CELL for p in w))] == number))
        for number, w in enumerate(windows, 1)
    ]


def busiest_window(holes: Bools, usable: Bools, side: int) -> Window:
    """Return the window about `side` wide that has most holes beside usable pixels."""
    sides = [length if length < 1.3 * side else side for length in holes.shape]
    step = max(side // 8, 1)
    sums = np.array([holes, usable], np.float32)
    for axis, length in enumerate(sides, 1):
        sums = np.add.reduceat(sums, range(0, sums.shape[axis], step), axis)
        spans = np.lib.stride_tricks.sliding_window_view(sums, -(-length // step), axis)
        sums = spans.sum(axis=-1, dtype=float)
    corner = np.unravel_index(np.argmax(sums[0] * sums[1] ** 2), sums.shape[1:])
    starts = [min(at * step, n - s) for at, n, s in zip(corner, holes.shape, sides, strict=True)]
    return tuple(slice(int(a), int(a) + s) for a, s in zip(starts, sides, strict=True))
