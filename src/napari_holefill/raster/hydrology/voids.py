"""Level the lakes, and open or find the dams, of a whole frame.

Each void is handled in a window that follows from the voids alone. So the cost follows the holes,
and a tile that sees such a window gets the same heights as the whole frame does.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window, grown, overlap, shape_of, within
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.hydrology.draining import drain, suspect_floors
from napari_holefill.raster.hydrology.flood import Flood, flood, pond_around
from napari_holefill.raster.hydrology.lakes import BANK, FEWEST_ON_A_SHORE, shore_of

MARGINS = (48, 128, 384)
"""How far around a void the water is followed, in cells: further while its pond reaches far."""

# Voids of up to the first width that start in one square of the second share a window.
_SMALL, _SQUARE = 64, 128
# A dam is pointed out if its void and its pond have so many cells, and if it makes up this share of
# the pond's depth. It is looked for within this margin.
_LEAST_VOID_TOLD, _LEAST_POND_TOLD, _DAMMED, _SEARCH_MARGIN = 20, 50, 1 / 3, 16


class Pond(NamedTuple):
    """The flat places of the measured cells that a dam floods, and how far it raises the water."""

    cells: Ints
    depth: float


def level_lakes(
    heights: Floats,
    voids: Groups,
    made_up: Bools,
    every: bool = False,
    rng: np.random.Generator | None = None,
) -> Bools:
    """Make the voids with a level shore level, or `every` void, in place. Tell which they are.

    With `rng`, each level is drawn at random within its error.
    """
    is_water = np.zeros(len(voids), bool)
    candidates = np.flatnonzero(every | (voids.sizes >= FEWEST_ON_A_SHORE // 2))
    score = 0.0 if rng is None else rng.normal()
    for number, box in zip(candidates, voids.boxes()[candidates], strict=True):
        window = grown(_window_of(box[None]), BANK, heights.shape)
        own = slice(*voids.bounds[number : number + 2])
        ground, void = heights[window], np.zeros(made_up[window].shape, bool)
        void[voids.rows[own] - window[0].start, voids.columns[own] - window[1].start] = True
        shore = shore_of(ground, void, ~made_up[window] & np.isfinite(ground))
        if shore is not None and (every or shore.is_lake):
            ground[void], is_water[number] = shore.level + score * shore.error, True
    return is_water


def drain_voids(
    heights: Floats,
    voids: Groups,
    made_up: Bools,
    lower: Floats | None = None,
    corner: tuple[int, ...] = (0, 0),
    needed: Window | None = None,
) -> None:
    """Drain some `voids` of a frame, in place.

    A part of a frame names its `corner`, and the window in which the result is `needed`.
    """

    def drained(cluster: Groups) -> Floats:
        window, now = _flooded(heights, cluster)
        own = drain(
            heights[window], made_up[window].copy(), now, None if lower is None else lower[window]
        )
        return own[cluster.rows - window[0].start, cluster.columns - window[1].start]

    clusters = [
        cluster
        for cluster in _clusters(voids, corner)
        if needed is None or min(shape_of(overlap(_window_of(cluster.boxes()), needed))) > 0
    ]
    for cluster, values in zip(clusters, map_threads(drained, clusters), strict=True):
        heights[cluster.pixels] = values


def largest_pond(heights: Floats, made_up: Bools) -> Pond | None:
    """Return the largest pond that the fill dams up on measured ground, if there is one to tell."""
    voids, lowest = find_groups(made_up), heights.copy()
    floors: list[tuple[float, int, float]] = []
    for box in voids.boxes()[voids.sizes >= _LEAST_VOID_TOLD]:
        window = grown(_window_of(box[None]), _SEARCH_MARGIN, heights.shape)
        places, levels, own = suspect_floors(heights[window], made_up[window])
        lowest[window] = np.minimum(lowest[window], own)
        rows, columns = np.unravel_index(places, own.shape)
        places = (rows + window[0].start) * heights.shape[1] + columns + window[1].start
        floors += zip(heights.take(places), places.tolist(), levels, strict=True)
    largest, is_wet = None, np.zeros(heights.size, bool)
    for bottom, floor, least in sorted(floors):
        if is_wet[floor]:
            continue
        level, cells = pond_around(heights, made_up, floor, least)
        is_wet[cells], cells = True, cells[~made_up.take(cells)]
        if len(cells) > (_LEAST_POND_TOLD if largest is None else len(largest.cells)):
            raised = level - pond_around(lowest, made_up, floor, level)[0]
            largest = Pond(cells, raised) if raised > _DAMMED * (level - bottom) else largest
    return largest


def _flooded(heights: Floats, cluster: Groups) -> tuple[Window, Flood]:
    """Flood a window around some voids, so wide that their ponds do not run out upstream."""
    box = _window_of(cluster.boxes())
    for margin in MARGINS:
        window = grown(box, margin, heights.shape)
        now = flood(heights[window])
        beside, far = np.zeros(now.level.shape, bool), np.ones(now.level.shape, bool)
        beside[cluster.rows - window[0].start, cluster.columns - window[1].start] = True
        far[within(grown(box, margin // 3, heights.shape), window)] = False
        ponds = find_groups(now.level > heights[window])
        if not (ponds.meets(ndimage.maximum_filter(beside, 3)) & ponds.meets(far)).any():
            break
    return window, now


def _clusters(voids: Groups, corner: tuple[int, ...]) -> Iterator[Groups]:
    if not len(voids):
        return
    starts, stops = np.split(voids.boxes(), 2, axis=1)
    squares = (starts + corner) // _SQUARE
    alone = np.where((stops - starts).max(axis=1) > _SMALL, np.arange(len(voids)), -1)
    numbers = np.unique(np.column_stack([squares, alone]), axis=0, return_inverse=True)[1].ravel()
    for number in range(numbers.max() + 1):
        yield voids.select(numbers == number)


def _window_of(boxes: Ints) -> Window:
    return tuple(map(slice, boxes[:, :2].min(axis=0).tolist(), boxes[:, 2:].max(axis=0).tolist()))
