"""Fill the holes that are whole in one window of a survey, and that belong to it.

A hole is known by its anchor: the lowest number among the points of its rim. It belongs to the
window whose own cells hold that point, so it is filled once.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.points.classes import METRES, Roles, choose_points
from napari_holefill.points.detection.gaps import Gaps, unique_pairs
from napari_holefill.points.fill import fill_found
from napari_holefill.points.ground import NARROWEST
from napari_holefill.points.search import FEWEST_POINTS, Search, search_points
from napari_holefill.points.tiled.plan import Job
from napari_holefill.points.tiled.store import Cells, Window
from napari_holefill.records import PointCloud

FEATURE = "feature "
_HOLE_COLUMNS = {
    "area": 0.0,
    "new_points": 0,
    "expected_error": 0.0,
    "left": "",
    "left_in_part": "",
}


@dataclass(frozen=True)
class Survey:
    """What every window must know: the cells, the tiles, and the keywords of the fill."""

    cells: Cells
    firsts: Ints
    boxes: Floats
    classes: list[int] | None
    ground_filter: bool
    max_edge: float | None
    filling: Mapping[str, Any]

    def roles(self, cloud: PointCloud) -> Roles | None:
        """Sort a window's points, or return None if too few of them make the surface."""
        if len(cloud.xyz) < FEWEST_POINTS:
            return None
        if self.classes and not np.isin(cloud.features["classification"], self.classes).any():
            return None
        width = np.ptp(cloud.xyz[:, :2], axis=0).min() * METRES.get(cloud.unit or "", 1.0)
        if self.ground_filter and width < 2 * NARROWEST:
            return None
        roles = choose_points(cloud, self.classes, self.ground_filter)
        some = cloud.xyz[roles.chosen][:1000]
        return roles._replace(notes=[]) if len(np.unique(some, axis=0)) >= FEWEST_POINTS else None


class _Placed(NamedTuple):
    """For each gap: its anchor, whether it is whole, and whether it is the window's own.

    `gap` and `cell` pair the gaps that touch the window's own cells with the cells of their rims.
    """

    anchors: Ints
    whole: Bools
    own: Bools
    gap: Ints
    cell: Ints


def fill_window(survey: Survey, window: Window, job: Job, done: Ints) -> dict[str, Any]:
    """Fill the window's own holes, but for those whose anchors are `done`.

    Returns the new points with their hole and tile, a table of the holes, the gaps at the survey's
    edge, and the cells of other gaps, each with its gap's anchor or, if that was cut, -1.
    """
    cloud, numbers = window.load()
    if (roles := survey.roles(cloud)) is None:
        return {}
    settings: dict[str, object] = {"ground_filter": survey.ground_filter}
    search = search_points(cloud, roles, settings, "terrain", survey.max_edge)
    numbers, cells = numbers[search.used], survey.cells.of(search.surface.xyz)
    holes, bays = (_place(gaps, numbers, cells, job) for gaps in (search.gaps, search.bays))
    mine, my_bays = (p.whole & p.own & ~np.isin(p.anchors, done) for p in (holes, bays))
    ids = np.array([hole.id for hole in search.holes], np.int64)
    fresh = np.array([not hole.earlier_ids for hole in search.holes], bool)
    result = fill_found(search, holes=ids[mine & fresh].tolist(), **survey.filling)
    fates = [result.holes[k] for k in np.flatnonzero(mine)]
    table = {n: [getattr(h, n) or none for h in fates] for n, none in _HOLE_COLUMNS.items()}
    table["left"] = [hole.remark if hole.earlier_ids else hole.left or "" for hole in fates]
    new, by_id = result.new_record, np.argsort(ids[mine])
    return {
        **table,
        **{FEATURE + name: values for name, values in new.features.items()},
        "anchor": holes.anchors[mine],
        "xyz": new.xyz,
        "hole": by_id[np.searchsorted(ids[mine][by_id], new.features["hole_id"])],
        "tile": _tiles_of(survey, search, numbers, new.xyz),
        "edge_anchor": bays.anchors[my_bays],
        "edge_area": search.bays.areas(search.surface.xyz)[my_bays],
        "other_anchor": np.concatenate(
            [np.where(p.whole, p.anchors, -1)[p.gap] for p in (holes, bays)]
        ),
        "other_cell": np.concatenate([holes.cell, bays.cell]),
        "notes": list(map(str, result.report.general_notes)),
    }


def _place(gaps: Gaps, numbers: Ints, cells: Ints, job: Job) -> _Placed:
    if not len(gaps):
        none = np.empty(0, np.int64)
        return _Placed(none, none > 0, none > 0, none, none)
    gap, point = gaps.corners()
    first = point[np.searchsorted(gap, np.arange(len(gaps)))]
    gap, cell = unique_pairs(gap, cells[point])
    whole = np.bincount(gap, np.isin(cell, job.border)) == 0
    near = (np.bincount(gap, np.isin(cell, job.own)) > 0)[gap]
    return _Placed(numbers[first], whole, np.isin(cells[first], job.own), gap[near], cell[near])


def _tiles_of(survey: Survey, search: Search, numbers: Ints, new: Floats) -> Ints:
    """Return the tile whose box is nearest to each point. Of equals, that of the nearest point."""
    if not len(new):
        return np.empty(0, np.int64)
    tiles = np.searchsorted(survey.firsts, numbers[search.surface.tree.query(new)[1]], "right") - 1

    def outside(boxes: Floats) -> Floats:
        gaps = np.maximum(boxes[..., :2] - new[:, :2], new[:, :2] - boxes[..., 2:])
        return np.maximum(gaps, 0).sum(axis=1)

    least, low, high = outside(survey.boxes[tiles]), new[:, :2].min(axis=0), new[:, :2].max(axis=0)
    reach = least.max()
    near = (survey.boxes[:, :2] <= high + reach) & (survey.boxes[:, 2:] >= low - reach)
    for tile in np.flatnonzero(near.all(axis=1)):
        distance = outside(survey.boxes[tile])
        tiles, least = np.where(distance < least, tile, tiles), np.minimum(distance, least)
    return tiles
