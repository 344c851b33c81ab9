"""The repair of a mesh, whose result keeps each patch by itself."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from napari_holefill.core.report import Report
from napari_holefill.mesh.fill import fill_found, reverted
from napari_holefill.mesh.methods import METHODS
from napari_holefill.mesh.topology.search import search_mesh
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.meshes import layer_mesh, patches_layer, repaired_layer
from napari_holefill.plugin.repair.geometry.state import Kind, State, is_same_search
from napari_holefill.records import Mesh


class Meshes(Kind):
    """Triangle meshes."""

    record_type, suffix, methods = Mesh, ".ply", METHODS

    def read(self, data: Any, state: Mapping[str, Any]) -> Mesh:
        """Return a Surface layer as a record."""
        return layer_mesh(data, state)

    def deciding(self, record: Mesh) -> list[Any]:
        """Return the vertices and the faces."""
        return [record.vertices, record.faces]

    def searched(self, record: Any, inputs: list[Any], old: State | None, **settings: Any) -> State:
        """Find the holes. Patches for other vertices would not fit, so none is kept."""
        search = search_mesh(record)
        return State(record, search, inputs, search.holes)

    def is_unasked(self, hole: Any, keywords: Mapping[str, Any]) -> bool:
        """Tell whether a hole is an outer rim or a gap in one, or has a rim that does not close."""
        is_joined = hole.joined_to and keywords.get("join") is not False
        return bool(hole.is_broken or ((hole.is_outer_rim or hole.opens_to) and not is_joined))

    def is_filled(self, hole: Any) -> bool:
        """Tell whether a hole has a patch, or a marked area was rebuilt."""
        return hole.filled_with is not None

    def filled(self, state: State, ids: list[int] | None, **keywords: Any) -> State:
        """Patch these holes."""
        result = fill_found(state.search, state.product, holes=ids, **keywords)
        return replace(state, holes=result.holes, product=result)

    def reverted(self, state: State, ids: list[int]) -> State:
        """Take the patches out of these holes."""
        result = reverted(state.product, ids)
        return replace(state, holes=result.holes, product=result)

    def record(self, state: State) -> Mesh:
        """Return the mesh with its patches."""
        return state.source if state.product is None else state.product.record

    def report(self, state: State) -> Report:
        """Return the report on all patches."""
        return (state.product or fill_found(state.search, holes=[])).report

    def added(self, state: State, source: Mapping[str, Any]) -> LayerData | None:
        """Describe the patches; or the whole mesh, if vertices of the source were moved."""
        if not any(map(self.is_filled, state.holes)):
            return None
        if self.hides_source(state):
            return repaired_layer(state.product, source)
        return patches_layer(state.product, state.source, source)

    def on_source(self, state: State, record: Any) -> State:
        """Return the state, unless the mesh was edited after it was patched."""
        if not is_same_search(state, [state.inputs[0], *self.deciding(record)]):
            raise ValueError("The mesh has changed since its holes were filled. Fill them again.")
        return state

    def hides_source(self, state: State) -> bool:
        """Tell whether marked areas were rebuilt."""
        return state.product is not None and state.product.report.vertices_moved > 0
