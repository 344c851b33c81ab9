"""The nearest measured pixel, with a cost that follows the missing ones."""

import numpy as np
from numpy.typing import DTypeLike

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel, lean_kernel
from napari_holefill.core.threads import map_threads

_ROWS_PER_TASK = 256
# A step at least this long means that a column has no known pixel.
_FAR = 2**30


def nearest_known(known: Bools, aspect: float = 1.0) -> tuple[Ints, Ints]:
    """Return images of the row and column steps to the nearest true pixel of `known`.

    `aspect` is a pixel's height over its width. At least one pixel must be known.
    """
    row_steps, column_steps = np.zeros((2, *known.shape), np.int32)
    known, width = np.require(known, bool, ["C", "W"]), known.shape[1]
    _steps_in_columns(known, row_steps)

    def search(top: int) -> None:
        band = slice(top, top + _ROWS_PER_TASK)
        steps = (row_steps[band], column_steps[band])
        _steps_in_rows(*steps, float(aspect), np.empty((width, 4)))

    map_threads(search, range(0, len(known), _ROWS_PER_TASK))
    return row_steps, column_steps


def distance_to_known(
    known: Bools, aspect: float = 1.0, dtype: DTypeLike = np.float32, thickness: float = 1.0
) -> Floats:
    """Return the distance to the nearest known pixel, in pixels of the same area but square.

    In a volume, slices lie `thickness` such pixels apart, and the unit is a cube of a voxel's size.
    """
    distance = np.zeros(known.shape, dtype)
    if known.ndim == 2:
        missing = ~known
        down, across = (np.square(s[missing], dtype=dtype) for s in nearest_known(known, aspect))
        distance[missing] = np.sqrt(aspect * down + across / aspect)
        return distance
    in_slice = np.zeros(known.shape)

    def measure(z: int) -> None:
        in_slice[z] = distance_to_known(known[z], aspect, float) if known[z].any() else np.inf

    map_threads(measure, np.flatnonzero(~known.all(axis=(1, 2))).tolist())
    by_column = (len(known), -1)
    _across_slices(in_slice.reshape(by_column), float(thickness), distance.reshape(by_column))
    return distance


@kernel
def _across_slices(in_slice: Floats, thickness: float, distance: Floats) -> None:
    depth, count = in_slice.shape
    unit = thickness ** (1 / 3)
    for z in range(depth):
        for i in range(count):
            best, step = in_slice[z, i] ** 2, 1
            while step < depth and (step * thickness) ** 2 < best:
                for other in (z - step, z + step):
                    if 0 <= other < depth:
                        best = min(best, in_slice[other, i] ** 2 + (step * thickness) ** 2)
                step += 1
            if best > 0:
                distance[z, i] = np.sqrt(best) / unit


@lean_kernel
def _steps_in_columns(known: Bools, steps: Ints) -> None:
    """Find the step to the nearest known pixel of each column."""
    height, width = known.shape
    for y in range(height):
        for x in range(width):
            steps[y, x] = 0 if known[y, x] else steps[y - 1, x] - 1 if y else -_FAR - height
    for y in range(height - 2, -1, -1):
        for x in range(width):
            below = steps[y + 1, x] + 1
            steps[y, x] = below if 0 < below < -steps[y, x] else steps[y, x]


@lean_kernel
def _steps_in_rows(down: Ints, across: Ints, aspect: float, envelope: Floats) -> None:
    """Take the lower envelope of parabolas (Felzenszwalb and Huttenlocher) over each gap.

    Each row of `envelope` has a parabola's column, its step, its level and where it takes over.
    """
    height, width = down.shape
    for y in range(height):
        start = count = 0
        for x in range(width):
            step = down[y, x]
            if step == 0 and x == start:
                start += 1
                envelope[0, 0], envelope[0, 1], envelope[0, 2] = x, 0.0, 1.0 * x * x
                envelope[0, 3], count = -np.inf, 1
                continue
            if step > -_FAR:
                level, crossing = aspect * step * aspect * step + 1.0 * x * x, -np.inf
                while count > 0:
                    crossing = (level - envelope[count - 1, 2]) / (2 * (x - envelope[count - 1, 0]))
                    if crossing > envelope[count - 1, 3]:
                        break
                    count -= 1
                envelope[count, 0], envelope[count, 1] = x, step
                envelope[count, 2], envelope[count, 3] = level, crossing
                count += 1
            if step == 0 or x == width - 1:
                site = 0
                for u in range(start, x + 1):
                    while site + 1 < count and envelope[site + 1, 3] < u:
                        site += 1
                    down[y, u], across[y, u] = envelope[site, 1], envelope[site, 0] - u
                start = x + 1
                envelope[0, 0], envelope[0, 1], envelope[0, 2] = x, 0.0, 1.0 * x * x
                envelope[0, 3], count = -np.inf, 1
