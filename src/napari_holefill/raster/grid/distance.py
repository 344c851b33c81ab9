"""The nearest measured pixel, with a cost that follows the missing ones."""

import numpy as np
from numpy.typing import DTypeLike

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.threads import map_threads

_ROWS_PER_TASK = 256


def nearest_known(known: Bools, aspect: float = 1.0) -> tuple[Ints, Ints]:
    """Return images of the row and column steps to the nearest true pixel of `known`.

    `aspect` is a pixel's height over its width. At least one pixel must be known.
    """
    row_steps, column_steps = np.zeros((2, *known.shape), np.int32)
    _steps_in_columns(known, row_steps)

    def search(top: int) -> None:
        band = slice(top, top + _ROWS_PER_TASK)
        _steps_in_rows(known[band], row_steps[band], column_steps[band], aspect)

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
        _lengths(known, *nearest_known(known, aspect), aspect, distance)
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


@kernel
def _lengths(known: Bools, down: Ints, across: Ints, aspect: float, distance: Floats) -> None:
    for y in range(known.shape[0]):
        for x in range(known.shape[1]):
            if not known[y, x]:
                squared = aspect * float(down[y, x]) ** 2 + float(across[y, x]) ** 2 / aspect
                distance[y, x] = np.sqrt(squared)


@kernel
def _steps_in_columns(known: Bools, steps: Ints) -> None:
    """Find the nearest known pixel of each column; the lowest int32 means that there is none."""
    height, width = known.shape
    last = np.full(width, -height, np.int32)
    for y in range(height):
        for x in range(width):
            last[x] = y if known[y, x] else last[x]
            steps[y, x] = last[x] - y
    last = np.full(width, 3 * height, np.int32)
    for y in range(height - 1, -1, -1):
        for x in range(width):
            last[x] = y if known[y, x] else last[x]
            steps[y, x] = last[x] - y if last[x] - y < -steps[y, x] else steps[y, x]
    for x in range(width):
        if last[x] == 3 * height:
            for y in range(height):
                steps[y, x] = -(2**31)


@kernel
def _steps_in_rows(known: Bools, down: Ints, across: Ints, aspect: float) -> None:
    """Take the lower envelope of parabolas (Felzenszwalb and Huttenlocher) over each gap."""
    height, width = known.shape
    sites, site_steps = np.empty(width, np.int64), np.empty(width, np.int32)
    levels, takes_over = np.empty(width), np.empty(width)
    for y in range(height):
        stop = 0
        while stop < width:
            if known[y, stop]:
                stop += 1
                continue
            start, count = stop, 0
            while stop < width and not known[y, stop]:
                stop += 1
            for x in range(max(start - 1, 0), min(stop + 1, width)):
                if down[y, x] == -(2**31):
                    continue
                level, crossing = (aspect * down[y, x]) ** 2 + float(x) ** 2, -np.inf
                while count > 0:
                    crossing = (level - levels[count - 1]) / (2 * (x - sites[count - 1]))
                    if crossing > takes_over[count - 1]:
                        break
                    count -= 1
                sites[count], site_steps[count] = x, down[y, x]
                levels[count], takes_over[count] = level, crossing
                count += 1
            site = 0
            for x in range(start, stop):
                while site + 1 < count and takes_over[site + 1] < x:
                    site += 1
                down[y, x], across[y, x] = site_steps[site], sites[site] - x
