"""Open the dams that a fill has built across valleys, by changing only made-up cells.

A dam shows as a pond on measured ground. The ground is flooded again with each void at its lowest
plausible height. If the water could then leave lower down, the fill is lowered along the way out
that needs the least digging, to a bed that falls evenly, and the valley is widened around the bed.
A river runs up to its dam, whereas the floor of a real closed basin lies far below any void in its
rim; such a basin stays. Last, the pits that lie wholly in made-up ground are filled up.
"""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.grid.contact import overlapping
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.hydrology.flood import Flood, flood
from napari_holefill.raster.hydrology.heap import new_heap, pop, push

# Into a void, the ground may fall below the fill this many times as steeply as it slopes around it.
_STEEPEST = 2.0
_SLOPE_WINDOW = 15
# A pond is a real basin if its water must rise by this share of its depth to reach the dam.
_REAL_BASIN = 0.5
# Each round opens one way out of each pond, and what is left of a pond may need its own.
_MOST_ROUNDS = 12


def drain(heights: Floats, made_up: Bools, now: Flood, lower: Floats | None = None) -> Floats:
    """Return a grid, with NaN outside its data, in which no `made_up` cell holds back water.

    `now` is its flood. No cell is cut below its `lower` bound, which is NaN where there is none.
    """
    drained = np.array(heights, float, order="C")
    floors, closed = _ponds(drained, now.level, made_up)
    if len(floors):
        lowest = _lowest(drained, made_up, lower)
        least, dammed = flood(lowest).level, _dammed(drained, made_up, now, lowest, floors)
    for number in range(_MOST_ROUNDS if len(floors) else 0):
        checkpoint(number / _MOST_ROUNDS)
        floors = floors[dammed.take(floors) & (least.take(floors) < now.level.take(floors))]
        bed = np.fmax(_beds(drained, made_up, now, least, floors), lowest)
        if not (cut := bed < drained).any():
            break
        drained = np.maximum(_widened(drained, bed, cut, made_up), lowest)
        now = flood(drained)
        floors, closed = _ponds(drained, now.level, made_up)
    drained[closed] = now.level[closed]
    return drained


def _dammed(heights: Floats, made_up: Bools, now: Flood, lowest: Floats, floors: Ints) -> Bools:
    """Return the ponds whose water would reach dry made-up ground without rising much."""
    to_dam = flood(lowest, made_up & (now.level == heights)).level
    rise, depth = (water.take(floors) - heights.take(floors) for water in (to_dam, now.level))
    chosen = np.zeros(heights.shape, bool)
    chosen.put(floors[rise < _REAL_BASIN * depth], True)
    return overlapping(now.level > heights, chosen)


def suspect_floors(heights: Floats, made_up: Bools) -> tuple[Ints, Floats, Floats]:
    """Return the flat places of the floors of the ponds that touch a void, and their levels.

    The third array is the grid with the voids at their lowest.
    """
    level = flood(heights).level
    floors = _ponds(heights, level, made_up, ndimage.maximum_filter(made_up, 3))[0]
    return floors, level.take(floors), _lowest(heights, made_up, None) if len(floors) else heights


def _ponds(
    heights: Floats, level: Floats, made_up: Bools, near: Bools | None = None
) -> tuple[Ints, Bools]:
    """Return the lowest measured cell of each pond that has one, and a mask of the other ponds.

    With `near`, only the ponds that meet that mask count.
    """
    ponds = find_groups(level > heights)
    ponds = ponds if near is None else ponds.select(ponds.meets(near))
    measured = np.where(made_up.take(ponds.flat), np.inf, heights.take(ponds.flat))
    lowest = ponds.flat[np.lexsort((measured, ponds.numbers))[ponds.bounds[:-1]]]
    return lowest[~made_up.take(lowest)], ponds.draw(made_up.take(lowest))


def _lowest(heights: Floats, made_up: Bools, lower: Floats | None) -> Floats:
    """Return the grid with each made-up cell at its lowest plausible height."""
    slopes = np.hypot(*np.gradient(heights))
    usable = np.isfinite(slopes)
    sums, counts = (
        ndimage.uniform_filter(np.where(usable, image, 0.0), _SLOPE_WINDOW) for image in (slopes, 1)
    )
    distance, nearest = ndimage.distance_transform_edt(made_up, return_indices=True)
    usual = np.maximum(sums, 0) / np.maximum(counts, _SLOPE_WINDOW**-2)
    lowest = heights - _STEEPEST * distance * usual[*nearest]
    return lowest if lower is None else np.minimum(np.fmax(lowest, lower), heights)


def _widened(heights: Floats, bed: Floats, cut: Bools, made_up: Bools) -> Floats:
    """Lower the `cut` cells to their bed, and those beside them less and less toward the rim."""
    to_bed, nearest = ndimage.distance_transform_edt(~cut, return_indices=True)
    to_rim = ndimage.distance_transform_edt(made_up)
    share = np.where(to_bed < 2 * to_rim[*nearest], to_rim / (to_rim + to_bed), 0)
    share *= np.clip(2 - to_bed / np.maximum(to_rim[*nearest], 1), 0, 1)
    depth = (heights - bed)[*nearest]
    # Walls that stand as high again above the dam are no part of it.
    share *= np.clip(1 - np.nan_to_num(heights - heights[*nearest]) / depth, 0, 1)
    lowering = ndimage.uniform_filter(share * depth, 3) * made_up
    # No bank sinks below the bed beside it.
    banks = np.maximum(heights - lowering, np.minimum(heights, bed[*nearest]))
    return np.where(cut, bed, banks)


def _beds(heights: Floats, made_up: Bools, now: Flood, least: Floats, floors: Ints) -> Floats:
    """Return the height of a bed on the way out of each pond, and infinity in other cells.

    `least` is the level of the water with the voids at their lowest.
    """
    bed, path = np.full(heights.shape, np.inf), np.empty(heights.size, np.int64)
    grids = heights.ravel(), made_up.ravel(), now.level.ravel(), least.ravel()
    search = np.full((2, heights.size), -1, np.int64), *new_heap(heights.size)
    for floor in floors:
        length = _way_out(heights.shape[1], *grids, now.downstream, floor, path, *search)
        _lay_bed(*grids, path[:length], bed.ravel())
    return bed


@lean_kernel
def _way_out(
    width: int,
    heights: Floats,
    made_up: Bools,
    level: Floats,
    least: Floats,
    downstream: Ints,
    floor: int,
    path: Ints,
    trail: Ints,
    keys: Floats,
    items: Ints,
) -> int:
    """Put into `path` the way from a floor that needs the least digging, and return its length.

    This is Dijkstra's search. `trail` has the floor from which a cell was reached, and the cell
    before it.
    """
    target, cell, turn = least[floor], floor, 1
    size = push(keys, items, 0, 0.0, 0, floor)
    trail[0, floor], trail[1, floor] = floor, -1
    while size:
        cost, cell = keys[0], items[0, 1]
        size = pop(keys, items, size)
        if level[cell] <= target or downstream[cell] < 0:
            break
        for above in range(cell - width, cell + 2 * width, width):
            for other in range(above - 1, above + 2):
                if trail[0, other] != floor and least[other] <= target:
                    trail[0, other], trail[1, other] = floor, cell
                    digging = heights[other] - target if heights[other] > target else 0.0
                    size, turn = push(keys, items, size, cost + digging, turn, other), turn + 1
    length, back = 0, cell
    while back >= 0:
        length, back = length + 1, trail[1, back]
    back = cell
    for at in range(length - 1, -1, -1):
        path[at], back = back, trail[1, back]
    # From there the water finds its own way out of the void.
    while made_up[cell] and downstream[cell] >= 0:
        cell = downstream[cell]
        path[length] = cell
        length += 1
    return length


@lean_kernel
def _lay_bed(
    heights: Floats, made_up: Bools, level: Floats, least: Floats, path: Ints, bed: Floats
) -> None:
    """Let a bed fall evenly through each void on a path, but dig little for a shallow pond."""
    target, inlet = least[path[0]], 0
    depth = level[path[0]] - target
    for outlet in range(1, len(path) + 1):
        if outlet < len(path) and made_up[path[outlet]]:
            continue
        is_measured = outlet < len(path) and not np.isnan(heights[path[outlet]])
        fall = target - least[path[outlet]] if is_measured else 0.0
        for at in range(inlet + 1, outlet):
            cell, even = path[at], target - fall * (at - inlet) / (outlet - inlet)
            bed[cell] = min(bed[cell], max(even, min(heights[cell], target) - depth))
        inlet = outlet
