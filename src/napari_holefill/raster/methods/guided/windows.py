"""Where to learn, test and fill. All of it turns with the image when that is transposed."""

import math

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools
from napari_holefill.core.chunked.windows import Window, grown, shape_of
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.patch import Patch

# The least and the greatest side of the window, by its number of axes.
_SIDES = {2: (200, 512), 3: (40, 64)}
_SHIFTS = (0.5, 0.37, 0.61, 0.23, 0.79, 0.13, 0.07)
_LEAST_SHARE, _MOST_SHARE = 0.06, 0.3
_FEWEST_PIXELS = 20
# Holes are grouped on a grid of such cells. A window costs as much as this many more pixels.
_CELL, _OVERHEAD = 16, 20_000


def shifted_holes(patch: Patch, usable: Bools) -> tuple[Window, Bools] | None:
    """Return a window with many holes, and copies of them moved onto its `usable` pixels."""
    deepest = float(patch.depth().max(where=patch.wanted, initial=0))
    window = busiest_window(patch.wanted, usable, int(np.clip(10 * deepest, *_SIDES[usable.ndim])))
    holes, known, usable = patch.wanted[window], patch.known[window], usable[window]
    # Test holes keep clear of the real ones, or they would be open on one side.
    room = usable & ~ndimage.maximum_filter(~known, 5)
    cut, axes = np.zeros(holes.shape, bool), tuple(range(holes.ndim))
    if np.count_nonzero(room) > 0.2 * np.count_nonzero(usable):
        size = np.count_nonzero(room)
        for shift in _SHIFTS:
            more = np.roll(holes, [int(shift * length) for length in holes.shape], axes) & room
            if np.count_nonzero(cut | more) <= _MOST_SHARE * size:
                cut |= more
                room &= ~ndimage.maximum_filter(cut, 5)
            if np.count_nonzero(cut) >= _LEAST_SHARE * size:
                break
    if np.count_nonzero(cut) < 10 * _FEWEST_PIXELS:
        # The holes are too few or too dense to be copied, so scattered pixels stand in for them.
        keys = sum(np.sin(12.9898 * at) for at in np.indices(holes.shape))
        cut |= usable & (keys * 43758.5453 % 1 < 0.1)
    cut &= touching(cut if (known & ~cut).mean() > 0.5 else cut | holes, known & ~cut)
    return (window, cut) if np.count_nonzero(cut) >= _FEWEST_PIXELS else None


def hole_windows(patch: Patch, margin: int) -> list[tuple[Window, Bools]]:
    """Return windows around groups of holes, each with its own holes, so cost follows them."""
    shape, pixels = patch.known.shape, np.nonzero(patch.wanted)
    cells = np.zeros([-(-length // _CELL) for length in shape], bool)
    cells[tuple(at // _CELL for at in pixels)] = True
    groups = ndimage.label(ndimage.maximum_filter(cells, 3), np.ones((3,) * len(shape)))[0] * cells

    def around(box: Window) -> Window:
        return grown(tuple(slice(p.start * _CELL, p.stop * _CELL) for p in box), margin, shape)

    windows = [around(box) for box in ndimage.find_objects(groups)]
    everything = around(ndimage.find_objects(cells.view(np.int8))[0])
    if sum(math.prod(shape_of(w)) + _OVERHEAD for w in windows) > math.prod(shape_of(everything)):
        return [(everything, patch.wanted[everything])]
    return [
        (w, patch.wanted[w] & (groups[np.ix_(*(np.r_[p] // _CELL for p in w))] == number))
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
