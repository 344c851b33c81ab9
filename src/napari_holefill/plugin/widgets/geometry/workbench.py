"""The workbench that clouds and meshes share: find the holes, fill, look at each, mend and save."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from qtpy.QtCore import QTimer

from napari_holefill.core.notes import in_viewer_words
from napari_holefill.core.phrases import counted
from napari_holefill.io.units import usual_name
from napari_holefill.plugin.display.sections import section
from napari_holefill.plugin.layers.images import UNIT_KEY
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.repair.geometry import state as actions
from napari_holefill.plugin.repair.geometry.registry import GeometryRepair, geometry_repair
from napari_holefill.plugin.repair.geometry.state import Kind, State
from napari_holefill.plugin.request import READING_KEY
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    Switch,
    optional_field,
    optional_number,
    row,
)
from napari_holefill.plugin.widgets.common.hole_table import Column
from napari_holefill.plugin.widgets.common.options import MethodChoice
from napari_holefill.plugin.widgets.common.saving import Settings, settings_button
from napari_holefill.plugin.widgets.common.workbench import Workbench
from napari_holefill.plugin.widgets.geometry.editor import GeometryEditor
from napari_holefill.plugin.widgets.geometry.section import SectionPlot

_SETTLE_MILLISECONDS = 200


class GeometryWidget(Workbench):
    """A subclass adds its own controls, and gives them to `finish`."""

    def __init__(self, viewer: Any, kind: Kind, layers: LayerChoice) -> None:
        """Make the controls that both kinds have."""
        self._finding: QTimer | None = None
        super().__init__(viewer, layers)
        self.kind, self.editor = kind, GeometryEditor(self.runner, self.summary, self._call)
        self.repair: GeometryRepair | None = None
        self.outlines = Switch(
            "Outlines", "Pink holes are open, orange ones filled, blue ones left."
        )
        self.numbers = Switch("Numbers", "Number the largest holes, and the chosen one.")
        self.find = PushButton(text="Find holes", tooltip="Search again, as after an edit.")
        self.least = optional_field("least area", "Leave smaller holes.", "0")
        self.most = optional_field("greatest area", "Leave larger holes.", "no limit")
        self.unit = optional_field("unit", "That of the coordinates, such as mm.", "the file's")
        self.methods = MethodChoice(self._viewer, kind.methods, self.only_method)
        self.method = self.methods.choice
        self.count, self.why, self.report = Message(), Message(), Message()
        self.section = SectionPlot(self._viewer)
        self.save_settings = settings_button(self.runner, self.summary, self._settings)

    @property
    def is_busy(self) -> bool:
        """Whether anything that is shown is about to change."""
        is_due = self._finding is not None and self._finding.isActive()
        return is_due or self.runner.task.running or self.section.task.running

    def finish(
        self,
        switches: list[Any],
        below: list[Any],
        options: list[Any],
        mending: list[Any],
        **tabs: list[Any],
    ) -> None:
        """Lay out and connect it all, with more `options` for the Fill tab and more `mending`."""
        buttons = row(self.methods.twin(), self.redo, self.revert, *mending)
        pages = {
            "Fill": [self.count, self.methods, *options, row(self.find, self.save_settings)],
            "Holes": [self.table, self.why, buttons, self.section.widget],
            **tabs,
            "Report": [self.report],
        }
        self._finding = QTimer(self.native)
        self._finding.setSingleShot(True)
        self._finding.timeout.connect(self._find_if_new)
        for name in ("before", "outlines", "numbers"):
            getattr(self, name).switched.connect(partial(self._switch, name))
        self.layers.changed.connect(self._turn)
        self.find.clicked.connect(self.find_holes)
        self.runner.button.clicked.connect(lambda: self.fill_holes(again=False))
        self.redo.clicked.connect(lambda: self.redo_holes())
        self.revert.clicked.connect(self._revert)
        self.undo.clicked.connect(
            lambda: self.editor.step(self.repair, -1) if self.repair else None
        )
        self.undo_undo.clicked.connect(
            lambda: self.editor.step(self.repair, 1) if self.repair else None
        )
        self.save.clicked.connect(lambda: self.editor.save(self.repair, self.native))
        self.table.chosen.connect(self._go_to)
        for field in (self.least, self.most):
            field.changed.connect(self.show_count)
        self.unit.native.editingFinished.connect(self._set_unit)
        self.native.destroyed.connect(lambda: self._listen(False))
        self.lay_out([self.outlines, self.numbers, *switches], below, pages)
        self._turn()

    def search_keywords(self) -> dict[str, Any]:
        """Return the settings of the search."""
        return {}

    def fill_keywords(self) -> dict[str, Any]:
        """Return the settings of the fill."""
        areas = {"min_area": optional_number(self.least), "max_area": optional_number(self.most)}
        return self.methods.keywords() | areas

    def source_of(self, layer: Any) -> Any:
        """Return the layer that an output was made from."""
        source_id = (output_of(layer) or [None])[0]
        return next((one for one in self._viewer.layers if one.unique_id == source_id), layer)

    def shown(self) -> None:
        """Take the keys, and find the holes of a layer that has not been searched."""
        super().shown()
        if self._finding is not None:
            self._finding.start(_SETTLE_MILLISECONDS)

    def find_holes(self) -> None:
        """Search, unless the list is up to date."""
        self.editor.act(lambda: lambda _: (None, ""), saying="Looking for holes…")

    def fill_holes(self, again: bool) -> None:
        """Fill the open holes; or all of them if none is open, or `again`."""
        self.editor.act(
            lambda: partial(
                actions.fill_holes, self.kind, keywords=self.fill_keywords(), again=again
            )
        )

    def redo_holes(self, **keywords: Any) -> None:
        """Fill the selected holes, with some keywords besides those of the form."""

        def plan() -> Any:
            own = self.fill_keywords() | keywords
            return partial(actions.redo_holes, self.kind, ids=self.table.selected, keywords=own)

        self.editor.act(plan, on_listed=True)

    def show_count(self) -> None:
        """Say how many holes there are, and what Fill would do."""
        if self.repair is None or self.repair.shown is None:
            self.count.show_text("" if self.repair else "Open a file, or try File > Open Sample.")
            self.runner.button.text = "Fill"
            return
        state = self.repair.shown.state
        try:
            open_ = len(actions.open_holes(self.kind, state, self.fill_keywords()))
        except ValueError as error:
            self.count.show_text(in_viewer_words(error))
            return
        filled = sum(map(self.kind.is_filled, state.holes))
        counts = {"to fill": open_, "filled": filled, "left": len(state.holes) - open_ - filled}
        parts = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        found = (
            f"Found {counted(len(state.holes), 'hole')}: {parts}." if parts else "There is no hole."
        )
        self.count.show_text("\n".join([found, *state.search.notes]))
        self.runner.button.text = "Fill again" if state.done and not open_ else "Fill"

    def show_view(self) -> None:
        """Show the state of the switches."""
        view = self.repair.view if self.repair else None
        has_holes = bool(self.repair and self.repair.shown and self.repair.shown.rims)
        self.before.show_state(bool(view and view.before), bool(view and view.can_switch))
        self.outlines.show_state(view is None or view.outlines, has_holes)
        self.numbers.show_state(view is None or view.numbers, has_holes)

    def turned(self) -> None:
        """React to the choice of another layer."""

    def to_cut(self, state: State) -> Any:
        """Return the record that the section cuts through."""
        return self.kind.record(state)

    def _call(self) -> tuple[GeometryRepair, dict[str, Any]]:
        if self.repair is None:
            raise ValueError("Open a file first, or try File > Open Sample.")
        return self.repair, self.search_keywords()

    def _turn(self) -> None:
        self._listen(False)
        layer = self.layers.layer
        self.repair = None if layer is None else geometry_repair(self._viewer, self.kind, layer)
        self._listen(True)
        self.table.show_holes([])
        if not self.runner.task.running:
            self.summary.show_text("")
        self.unit.value = "" if layer is None else layer.metadata.get(UNIT_KEY, "")
        self.turned()
        self._show_repair()
        if self._finding is not None:
            self._finding.start(_SETTLE_MILLISECONDS)

    def _listen(self, on: bool) -> None:
        if self.repair is not None:
            pairs = (
                (self.repair.changed, self._show_repair),
                (self.repair.view.changed, self.show_view),
            )
            for signal, slot in pairs:
                (signal.connect if on else signal.disconnect)(slot)

    def _find_if_new(self) -> None:
        is_new = self.repair is not None and self.repair.shown is None
        if is_new and self.native.isVisible() and not self.runner.task.running:
            self.find_holes()

    def _set_unit(self) -> None:
        unit = usual_name(self.unit.value.strip())
        if self.repair is not None and unit != self.repair.source.metadata.get(UNIT_KEY, ""):
            self.repair.source.metadata[UNIT_KEY] = unit
            self.find_holes()

    def _switch(self, name: str, on: bool) -> None:
        if self.repair is not None:
            self.repair.view.switch(**{name: on})

    def _show_repair(self) -> None:
        shown = self.repair.shown if self.repair else None
        self.show_history(self.repair.history if self.repair else None)
        self.save.enabled = bool(shown.state.product if shown else None)
        self.report.show_text(shown.report if shown else "")
        self.show_count()
        self.show_view()
        if shown is not None:
            holes, unit = shown.state.holes, shown.state.unit
            errors = [np.nan if h.expected_error is None else h.expected_error for h in holes]
            columns = [
                Column("area", np.array([hole.area for hole in holes]), unit and f"{unit}²"),
                Column(
                    "size", np.array([hole.size for hole in holes]), unit, "Its box's diagonal."
                ),
                Column("error", np.array(errors), unit, "The expected error of its fill.", 2),
                Column(
                    "fill", np.array(shown.labels, str), tooltip="The method, or why it is left."
                ),
            ]
            self.table.show_holes([hole.id for hole in holes], columns)
        self._show_chosen()

    def _go_to(self, id_: int) -> None:
        if self.repair is not None:
            self.show_tab("Holes")
            self.repair.view.go_to(id_)
            self._show_chosen()

    def _show_chosen(self) -> None:
        shown, chosen = (
            (self.repair.shown, self.repair.view.chosen) if self.repair else (None, None)
        )
        holes = shown.state.holes if shown else ()
        at = next((at for at, hole in enumerate(holes) if hole.id == chosen), None)
        if shown is None or at is None:
            self.why.show_text("")
            self.section.hide()
            return
        hole, label = holes[at], shown.labels[at]
        more = getattr(hole, "filled_with", None) or getattr(hole, "left_in_part", None)
        self.why.show_text(f"Hole {hole.id}: {label}{f' ({more})' if more else ''}.")
        self.section.show(lambda: section(self.to_cut(shown.state), hole), shown.state.unit)

    def _revert(self) -> None:
        ids = self.table.selected
        self.editor.act(lambda: partial(actions.revert_holes, self.kind, ids=ids), on_listed=True)

    def _settings(self) -> Settings:
        reading = self._call()[0].source.metadata.get(READING_KEY, {})
        settings = reading | self.search_keywords() | self.fill_keywords()
        return lambda: settings
