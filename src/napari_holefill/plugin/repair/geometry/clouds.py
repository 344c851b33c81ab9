"""The repair of a point cloud: new points, which are kept beside the given ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Ints
from napari_holefill.core.report import Report
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.points import layer_cloud, new_points_layer
from napari_holefill.plugin.repair.geometry.state import Kind, State
from napari_holefill.points.fill import IS_WATER, fill_found, without_fills
from napari_holefill.points.methods import METHODS
from napari_holefill.points.result import report_on
from napari_holefill.points.search import search_cloud
from napari_holefill.records import PointCloud


@dataclass(frozen=True)
class NewPoints:
    """The points that fills added, and for an organised cloud their `cells` in the flattened grid.

    `replaced` are the numbers of the holes whose earlier fill, in the source, is to go. `report` is
    that of the last fill.
    """

    cloud: PointCloud
    cells: Ints | None
    replaced: frozenset[int]
    report: Report | None

    def take(self, chosen: Bools) -> "NewPoints":
        """Return some of the points."""
        cells = None if self.cells is None else self.cells[chosen]
        return replace(self, cloud=self.cloud.take(chosen), cells=cells)


class Clouds(Kind):
    """Point clouds."""

    record_type, suffix, methods = PointCloud, ".laz", METHODS

    def read(self, data: Any, state: Mapping[str, Any]) -> PointCloud:
        """Return a Points layer as a record."""
        return layer_cloud(data, state)

    def deciding(self, record: PointCloud) -> list[Any]:
        """Return the points, and the features that say which of them are the surface."""
        return [record.xyz, *(record.features.get(k, ()) for k in ("classification", "withheld"))]

    def searched(self, record: Any, inputs: list[Any], old: State | None, **settings: Any) -> State:
        """Find the holes. Those that hold new points keep the points and their numbers."""
        if old is None or old.product is None:
            search = search_cloud(record, **settings)
            return State(record, search, inputs, search.holes)
        search = search_cloud(self.record(replace(old, source=record)), **settings)
        done = {h.id: old.done[h.id] for h in search.holes if h.earlier_ids and h.id in old.done}
        return State(record, search, inputs, search.holes, done, old.product)

    def is_unasked(self, hole: Any, keywords: Mapping[str, Any]) -> bool:
        """Tell whether a hole is water, was filled before, or was seen to be empty."""
        is_left_wet = hole.holds_water and not keywords.get("fill_water")
        return bool(hole.left or hole.earlier_ids or is_left_wet)

    def is_filled(self, hole: Any) -> bool:
        """Tell whether a hole has made-up points."""
        return bool(hole.new_points or hole.earlier_ids)

    def filled(self, state: State, ids: list[int] | None, **keywords: Any) -> State:
        """Fill these holes. One that gets no points keeps those that it has."""
        result = fill_found(state.search, holes=ids, **keywords)
        made = [hole.id for hole in result.holes if hole.new_points]
        kept, tried = self._without(state, made), set(ids or (hole.id for hole in result.holes))
        cells = result._cells
        if len(kept.cloud.xyz) and made:
            cells = None if kept.cells is None or cells is None else np.append(kept.cells, cells)
            kept = replace(kept, cloud=kept.cloud.joined(result.new_record), cells=cells)
        elif made:
            kept = replace(kept, cloud=result.new_record, cells=cells)
        holes = [
            new if new.new_points or (new.id in tried and not self.is_filled(old)) else old
            for old, new in zip(state.holes, result.holes, strict=True)
        ]
        return replace(state, holes=holes, product=replace(kept, report=result.report))

    def reverted(self, state: State, ids: list[int]) -> State:
        """Take the made-up points out of these holes."""
        emptied: dict[str, Any] = {"new_points": 0, "earlier_ids": (), "expected_error": None}
        holes = [replace(hole, **emptied) if hole.id in ids else hole for hole in state.holes]
        return replace(state, holes=holes, product=self._without(state, ids))

    def record(self, state: State) -> PointCloud:
        """Return the given points, and then the new ones."""
        if (new := state.product) is None:
            return state.source
        given = without_fills(state.source, new.replaced)
        if not len(new.cloud.xyz):
            return given
        joined = given.joined(new.cloud)
        if new.cells is None or given.grid is None:
            return joined
        grid = given.grid.copy()
        grid.flat[new.cells] = len(given.xyz) + np.arange(len(new.cells))
        return replace(joined, grid=grid)

    def report(self, state: State) -> Report:
        """Count the holes by their fate, under the settings of the last fill."""
        last, search = state.product and state.product.report, state.search
        holes = [
            replace(hole, left=None)
            if self.is_filled(hole)
            else replace(hole, left=hole.left or (IS_WATER if hole.holds_water else "not filled"))
            for hole in state.holes
        ]
        if last is None:
            return report_on(holes, search.at_edge, "none", search.settings, search.notes)
        return report_on(holes, search.at_edge, last.method, last.settings, last.general_notes)

    def added(self, state: State, source: Mapping[str, Any]) -> LayerData | None:
        """Describe the layer of the new points."""
        new = state.product
        return new_points_layer(new.cloud, source) if new and len(new.cloud.xyz) else None

    def as_edited(self, state: State, data: Any, layer_state: Mapping[str, Any]) -> State:
        """Return the state without the new points that the user deleted, and with those moved."""
        shown, new = layer_cloud(data, layer_state), state.product
        if shown.xyz.shape == new.cloud.xyz.shape and np.allclose(shown.xyz, new.cloud.xyz, 1e-12):
            return state
        ids, counts = np.unique(shown.features["hole_id"], return_counts=True)
        left = dict(zip(ids.tolist(), counts.tolist(), strict=True))
        holes = [
            replace(h, new_points=left.get(h.id, 0)) if h.new_points else h for h in state.holes
        ]
        return replace(state, holes=holes, product=replace(new, cloud=shown, cells=None))

    def _without(self, state: State, ids: list[int]) -> NewPoints:
        chosen = set(ids)
        earlier = {
            old for hole in state.search.holes if hole.id in chosen for old in hole.earlier_ids
        }
        new = state.product or NewPoints(PointCloud(np.empty((0, 3))), None, frozenset(), None)
        gone = np.isin(new.cloud.features.get("hole_id", ()), [*chosen, *earlier])
        return replace(new.take(~gone), replaced=new.replaced | earlier)
