"""The "Find holes in a mesh" widget, and a form for each mesh method."""

from typing import Any

from napari.layers import Surface

from napari_holefill.mesh.fill import fill_found
from napari_holefill.mesh.methods import METHODS
from napari_holefill.mesh.topology.search import search_mesh
from napari_holefill.plugin import warm_up
from napari_holefill.plugin.layers.meshes import layer_mesh, merged, patches_layer
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.widgets.common.controls import LayerChoice, form
from napari_holefill.plugin.widgets.common.options import form_of
from napari_holefill.plugin.widgets.geometry.hole_list import HoleListWidget, Kind
from napari_holefill.records import Mesh

_MESHES = Kind(
    Mesh,
    ".ply",
    METHODS,
    read=layer_mesh,
    deciding=lambda mesh: [mesh.vertices, mesh.faces],
    search=search_mesh,
    fill=fill_found,
    added=lambda result, state: patches_layer(result, state) if result.report.faces_added else None,
    merged=merged,
)


class MeshWidget(HoleListWidget):
    """Find and fill the holes of a Surface layer."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self.surface = LayerChoice(napari_viewer, _is_mesh, label="mesh", tooltip="What to repair.")
        self.surface.choose(napari_viewer.layers.selection.active)
        super().__init__(napari_viewer, _MESHES, self.surface, form(self.surface))
        self.runner.prepare_for(warm_up.for_meshes)


def _is_mesh(layer: Any) -> bool:
    return isinstance(layer, Surface) and output_of(layer) is None


def __getattr__(name: str) -> type:
    return form_of(MeshWidget, METHODS, name)
