"""Where water stands on a grid of heights, and which way it leaves.

This is the priority flood: the grid is entered from its outlets, always by the lowest cell within
reach. Water moves to all eight neighbours, and leaves at the border and where a height is NaN.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.raster.hydrology.heap import new_heap, pop, push


class Flood(NamedTuple):
    """For each cell, the `level` up to which water stands, and the flat place that it flows to.

    An outlet flows to -1.
    """

    level: Floats
    downstream: Ints


def flood(heights: Floats, outlets: Bools | None = None) -> Flood:
    """Flood a grid, which may have further `outlets`."""
    ground = np.where(np.isnan(heights), -np.inf, heights).astype(float, order="C", copy=False)
    is_outlet = np.isinf(ground) if outlets is None else np.isinf(ground) | outlets
    is_outlet[[0, -1]] = is_outlet[:, [0, -1]] = True
    found = Flood(ground.copy(), np.full(ground.size, -1, np.int64))
    flat = ground.ravel(), is_outlet.ravel(), found.level.ravel(), found.downstream
    _flood(ground.shape[1], *flat, *new_heap(ground.size))
    return found


def pond_around(heights: Floats, made_up: Bools, floor: int, least: float) -> tuple[float, Ints]:
    """Fill the hollow at a flat place until it spills, which is not below the level `least`.

    Return its level, and its flat places.
    """
    cells, seen = np.empty(heights.size, np.int64), np.zeros(heights.size, bool)
    ground = np.ascontiguousarray(heights, float).ravel()
    level, count = _rise(
        heights.shape[1],
        ground,
        made_up.ravel(),
        floor,
        least,
        seen,
        cells,
        *new_heap(heights.size),
    )
    return level, cells[:count]


@lean_kernel
def _flood(
    width: int,
    ground: Floats,
    seen: Bools,
    level: Floats,
    downstream: Ints,
    keys: Floats,
    items: Ints,
) -> None:
    size = turn = 0
    for cell in range(len(ground)):
        if seen[cell]:
            size, turn = push(keys, items, size, ground[cell], turn, cell), turn + 1
    while size:
        cell, size = items[0, 1], pop(keys, items, size)
        row, column = divmod(cell, width)
        for y in range(max(row - 1, 0), min(row + 2, len(ground) // width)):
            for other in range(y * width + max(column - 1, 0), y * width + min(column + 2, width)):
                if not seen[other]:
                    seen[other], downstream[other] = True, cell
                    level[other] = max(ground[other], level[cell])
                    size, turn = push(keys, items, size, ground[other], turn, other), turn + 1


@lean_kernel
def _rise(
    width: int,
    ground: Floats,
    made_up: Bools,
    floor: int,
    least: float,
    seen: Bools,
    cells: Ints,
    keys: Floats,
    items: Ints,
) -> tuple[float, int]:
    level, size, turn, visited, wet = ground[floor], 0, 1, 0, 0
    size, seen[floor] = push(keys, items, size, level, 0, floor), True
    while size:
        cell, size = items[0, 1], pop(keys, items, size)
        row, column = divmod(cell, width)
        # Measured ground that is this low lies well downstream.
        if ground[cell] < 2 * ground[floor] - max(level, least) and not made_up[cell]:
            break
        if ground[cell] > level:
            level, wet = ground[cell], visited
        cells[visited] = cell
        visited += 1
        if not (0 < row < len(ground) // width - 1 and 0 < column < width - 1):
            break
        for above in range(cell - width, cell + 2 * width, width):
            for other in range(above - 1, above + 2):
                if not seen[other]:
                    if np.isnan(ground[other]):
                        return level, wet
                    size, turn = push(keys, items, size, ground[other], turn, other), turn + 1
                    seen[other] = True
    return level, wet
