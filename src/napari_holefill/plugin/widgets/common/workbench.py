"""The frame that images, clouds and meshes share: switches, tabs, Fill, Undo and Save."""

from collections.abc import Callable, Mapping
from typing import Any
from weakref import ref

from magicgui.widgets import PushButton
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QTabWidget

from napari_holefill.plugin.display.camera import shows_all
from napari_holefill.plugin.repair.history import History
from napari_holefill.plugin.widgets.common.controls import (
    Docked,
    LayerChoice,
    Message,
    Scrolled,
    Switch,
    follow,
    form,
    is_docked,
    row,
    unwrapped,
)
from napari_holefill.plugin.widgets.common.hole_table import HoleTable
from napari_holefill.plugin.widgets.common.task import RunBar

_LAYOUT_MILLISECONDS = 100


class Workbench(Docked):
    """A widget that repairs the selected layer. A subclass connects these controls to its work.

    Attributes
    ----------
    layers
        The choice of the source. It follows the viewer's selection.
    before
        On while the data is shown as it was measured.
    table, redo, revert
        The list of holes, and the buttons that act on its selected rows.
    runner, summary
        The Fill button with its progress bar, and what was last done. Both show under every tab.
    undo, undo_undo, save
        The other buttons of the last row.
    """

    only_method: str | None = None

    def __init__(self, viewer: Any, layers: LayerChoice) -> None:
        """Make the controls. `lay_out` then puts them in place."""
        self._refit: QTimer | None = None
        super().__init__()
        self._viewer, self.layers = unwrapped(viewer), layers
        self.margins = (0, 0, 4, 0)
        self.before = Switch("Before", "Show the data as it was before the fill. Key: B")
        self.table, self.summary = HoleTable(), Message()
        self.redo = PushButton(text="Redo", tooltip="Fill the selected holes with this method.")
        self.revert = PushButton(text="Revert", tooltip="Take the fill out of the selected holes.")
        self.runner = RunBar("Fill", "Fill the holes that are open.", self.summary.show_text)
        self.runner.button.native.setStyleSheet("font-weight: bold; padding: 5px")
        self.undo = PushButton(text="Undo", tooltip="Take back the last step. Key: U")
        self.undo_undo = PushButton(text="↷", tooltip="Bring back what was undone. Key: Shift+U")
        self.undo_undo.max_width = 30
        self.save = PushButton(text="Save…", tooltip="Save the result, and what was made up in it.")
        self.tabs = QTabWidget()
        self.save.min_width = 64
        self.tabs.setUsesScrollButtons(False)
        self._pages: dict[str, Scrolled] = {}
        self.table.selection_changed.connect(self._enable_hole_buttons)
        self._enable_hole_buttons()

    def lay_out(self, switches: list[Any], below: list[Any], tabs: Mapping[str, list[Any]]) -> None:
        """Put more `switches` beside Before, the widgets `below` under them, and then the tabs."""
        self._pages = {title: Scrolled(*widgets) for title, widgets in tabs.items()}
        for title, page in self._pages.items():
            self.tabs.addTab(page, title)
        buttons = row(self.runner, self.undo, self.undo_undo, self.save)
        buttons.native.layout().setStretch(0, 1)
        top = [form(self.layers), row(self.before, *switches), *below]
        self.extend([*top, self.summary, buttons])
        self.native.layout().insertWidget(len(top), self.tabs, 1)
        if len(self._viewer.layers) and shows_all(self._viewer):
            # The dock is about to narrow the canvas, which would cut off the data's sides.
            self._refit = QTimer(self.native)
            self._refit.setSingleShot(True)
            self._refit.timeout.connect(self._viewer.fit_to_view)
        follow(self, self._viewer.layers.selection.events.active, self._follow_selection)
        self._follow_selection()

    def source_of(self, layer: Any) -> Any:
        """Return the layer to work on when `layer` is selected. Others than those on offer pass."""
        return layer

    def show_tab(self, title: str) -> None:
        """Bring a tab to the front."""
        self.tabs.setCurrentWidget(self._pages[title])

    def show_history(self, history: History[Any] | None) -> None:
        """Enable Undo and its opposite where they lead somewhere."""
        self.undo.enabled = history is not None and history.beside(-1) is not None
        self.undo_undo.enabled = history is not None and history.beside(1) is not None

    def shown(self) -> None:
        """Take the keys. They work for the workbench that came into view last."""
        if self._refit is not None:
            self._refit.start(_LAYOUT_MILLISECONDS)
            self._refit = None
        keys = {
            "B": "before",
            "U": "undo",
            "Shift-U": "undo_undo",
            "N": "next",
            "Shift-N": "previous",
        }
        for key, name in keys.items():
            button = getattr(self.table if name in ("next", "previous") else self, name)
            self._viewer.bind_key(key, _clicker(button), overwrite=True)

    def _follow_selection(self) -> None:
        if (layer := self._viewer.layers.selection.active) is not None:
            self.layers.choose(self.source_of(layer))

    def _enable_hole_buttons(self) -> None:
        self.redo.enabled = self.revert.enabled = self.table.view.selectionModel().hasSelection()


def _clicker(button: Any) -> Callable[[Any], None]:
    weak = ref(button)  # The viewer's keys must not keep a closed widget alive.

    def click(_viewer: Any) -> None:
        if (alive := weak()) is not None and is_docked(alive.native):
            alive.native.click()

    return click
