"""The workbench for meshes, and a form for each of their methods."""

from typing import Any

from magicgui.widgets import CheckBox, PushButton
from napari.layers import Surface

from napari_holefill.mesh.methods import METHODS
from napari_holefill.plugin import warm_up
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.repair.geometry.meshes import Meshes
from napari_holefill.plugin.repair.geometry.state import redo_holes
from napari_holefill.plugin.widgets.common.controls import Fold, LayerChoice
from napari_holefill.plugin.widgets.common.options import form_of
from napari_holefill.plugin.widgets.geometry.editor import Action
from napari_holefill.plugin.widgets.geometry.marking import Marking
from napari_holefill.plugin.widgets.geometry.workbench import GeometryWidget


class MeshWidget(GeometryWidget):
    """Find and fill the holes of a Surface layer, and rebuild marked areas of it."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        layers = LayerChoice(
            napari_viewer,
            lambda layer: isinstance(layer, Surface) and output_of(layer) is None,
            label="mesh",
            tooltip="It follows the selected layer.",
        )
        super().__init__(napari_viewer, Meshes(), layers)
        self.clean = CheckBox(
            text="also mend flaws",
            tooltip="Mend seams, cracks, doubled faces and mixed winding. This renumbers vertices.",
        )
        self.joining = CheckBox(
            text="join rims that belong together",
            value=True,
            tooltip="Close a pipe's end with a ring, and a missing band with a band.",
        )
        self.join = PushButton(
            text="Join", tooltip="Close the selected rims with one patch.", enabled=False
        )
        self.marking, self.more = (
            Marking(self._viewer),
            Fold(self.unit, self.least, self.most, self.joining),
        )
        self.finish([], [], [self.clean, self.marking, self.more], [self.join])
        self.table.selection_changed.connect(
            lambda: setattr(self.join, "enabled", len(self.table.selected) > 1)
        )
        self.join.clicked.connect(lambda: self.redo_holes(join=[tuple(self.table.selected)]))
        self.joining.changed.connect(self.show_count)
        self.marking.rebuild.clicked.connect(lambda: self.editor.act(self._rebuilding))
        self.runner.prepare_for(warm_up.for_meshes)

    def fill_keywords(self) -> dict[str, Any]:
        """Return the settings of the fill."""
        own = {"clean": self.clean.value, "join": None if self.joining.value else False}
        return super().fill_keywords() | own

    def turned(self) -> None:
        """Mark on the newly chosen mesh."""
        self.marking.set_mesh(self.repair.outputs if self.repair else None)

    def _rebuilding(self) -> Action:
        marked, keywords = self.marking.marked(), self.fill_keywords()
        self.marking.put_away()
        return lambda state: redo_holes(
            self.kind, state, [], keywords | {"mask": marked(state.source.vertices)}
        )


def __getattr__(name: str) -> type:
    return form_of(MeshWidget, METHODS, name)
