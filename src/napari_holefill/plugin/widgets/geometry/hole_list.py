"""The flow that clouds and meshes share: find the holes, list them, choose, fill and save."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, PushButton
from qtpy.QtWidgets import QFileDialog

from napari_holefill.core.options import MethodTable
from napari_holefill.core.phrases import counted, figure
from napari_holefill.core.threads import stage
from napari_holefill.io.formats import writable_suffixes
from napari_holefill.io.writing import write
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.outlines import outline_layer
from napari_holefill.plugin.layers.outputs import find_output, remove_output, replace_output
from napari_holefill.plugin.layers.points import in_source
from napari_holefill.plugin.request import READING_KEY
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    Panel,
    TextTable,
    form,
    narrow,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.common.options import MethodChoice
from napari_holefill.plugin.widgets.common.saving import Settings, settings_button
from napari_holefill.plugin.widgets.common.task import RunBar

_MOST_ROWS = 2000


@dataclass(frozen=True)
class Kind:
    """What differs between clouds and meshes. Layers are given as their (data, state).

    `deciding` gives the arrays of a record that a search depends on, `added` the layer of what a
    result adds, if anything, and `merged` a layer and that one as a single record.
    """

    record_type: type
    suffix: str
    methods: MethodTable
    read: Callable[[Any, Any], Any]
    deciding: Callable[[Any], list[Any]]
    search: Callable[..., Any]
    fill: Callable[..., Any]
    added: Callable[[Any, Any], LayerData | None]
    merged: Callable[[list[Any]], Any]


@dataclass(frozen=True)
class _Found:
    """A search, and what it was made from."""

    source_id: Any
    state: dict[str, Any]
    inputs: list[Any]
    search: Any


_Filled = tuple[_Found, str, LayerData | None]


class HoleListWidget(Panel):
    """Find a layer's holes, list them, and fill those that the user chooses."""

    only_method: str | None = None

    def __init__(
        self, viewer: Any, kind: Kind, layers: LayerChoice, top: Any, *choices: Any
    ) -> None:
        """Put the form `top`, which holds `layers`, first, and more `choices` of holes later."""
        self._viewer, self._kind, self._layers = viewer, kind, layers
        self._found: _Found | None = None
        self.found_message, self.summary = Message(), Message()
        self.finder = RunBar("Find holes", "Draw and list the holes.", self.found_message.show_text)
        self.table = TextTable(most_rows=6, several=True)
        which = [("all holes", "all"), ("selected rows", "selected"), ("a range of areas", "range")]
        self.which = narrow(ComboBox(label="fill", choices=which, tooltip="Which holes to fill."))
        self.least = optional_field("least area", "Leave smaller holes.", "0")
        self.most = optional_field("greatest area", "Leave larger holes.", "no limit")
        self.methods = MethodChoice(viewer, kind.methods, self.only_method)
        self.runner = RunBar("Fill", "Add what fills the holes as a layer.", self.summary.show_text)
        self.save = PushButton(text="Save merged…", tooltip="Save the layer with what was added.")
        self.save_settings = settings_button(self.runner, self.summary, self._settings)
        saving = form(self.save, self.save_settings, layout="horizontal", labels=False)
        finding = (top, self.finder, self.found_message, self.table.widget)
        choice = form(self.which, self.least, self.most, *choices)
        super().__init__(*finding, choice, self.methods, self.runner, self.summary, saving)
        self.finder.button.clicked.connect(
            lambda: self.finder.run(self._searcher, self._show_found)
        )
        self.runner.button.clicked.connect(
            lambda: self.runner.run(self._prepare, self._show_filled)
        )
        self.save.clicked.connect(self._save)
        self.table.cellClicked.connect(self._go_to)
        self.which.changed.connect(self._show_range)
        layers.changed.connect(self._forget)
        self._forget()
        self._show_range()

    def search_keywords(self) -> dict[str, Any]:
        """Return the settings of the search."""
        return {}

    def fill_keywords(self) -> dict[str, Any]:
        """Return the settings of the fill, but for the choice of holes."""
        return self.methods.keywords()

    def _forget(self) -> None:
        self._found, self.table.widget.visible = None, False
        self.found_message.show_text("")
        self.summary.show_text("")

    def _show_range(self) -> None:
        self.least.visible = self.most.visible = self.which.value == "range"

    def _searcher(self) -> Callable[[], _Found]:
        """Return work that searches the layer, or reuses the last search if nothing changed."""
        if (layer := self._layers.layer) is None:
            raise ValueError("Open a file first, or try File > Open Sample.")
        (data, state, _), settings, last = (
            layer.as_layer_data_tuple(),
            self.search_keywords(),
            self._found,
        )
        record, source_id = self._kind.read(data, state), layer.unique_id
        inputs = [repr(settings), *self._kind.deciding(record)]

        def work() -> _Found:
            if last is not None and all(map(np.array_equal, last.inputs, inputs)):
                return _Found(source_id, dict(state), inputs, last.search)
            return _Found(source_id, dict(state), inputs, self._kind.search(record, **settings))

        return work

    def _show_found(self, found: _Found) -> None:
        holes = found.search.holes
        if holes:
            replace_output(
                self._viewer, found.source_id, "holes", outline_layer(holes, found.state)
            )
        else:
            remove_output(self._viewer, found.source_id, "holes")
        self._viewer.dims.ndisplay = 3
        if found.source_id != self._layers.value:  # The user has moved on to another layer.
            self.found_message.show_text("")
            return
        if self._found is None or self._found.search is not found.search:
            rows = [
                [str(h.id), figure(h.area), figure(h.size), h.remark] for h in holes[:_MOST_ROWS]
            ]
            self.table.show_cells(["hole", "area", "size", "note"], rows)
        self._found, self.table.widget.visible = found, bool(holes)
        listed = f" The {_MOST_ROWS:,} largest are listed." if len(holes) > _MOST_ROWS else ""
        count = f"Found {counted(len(holes), 'hole')}.{listed}"
        self.found_message.show_text("\n".join([count, *found.search.notes]))

    def _go_to(self, row: int, _column: int) -> None:
        if self._found is None or (layer := self._layers.layer) is None:
            return
        ends = in_source(self._found.search.holes[row].outline[:, 0], self._found.state)
        low, high = (
            np.array(layer.data_to_world(end)) for end in (ends.min(axis=0), ends.max(axis=0))
        )
        camera = self._viewer.scene.camera
        camera.center = tuple((low + high) / 2)
        camera.zoom = 300 / (np.linalg.norm(high - low) or 1.0)

    def _chosen(self) -> dict[str, Any]:
        """Return the settings of the fill, with the choice of holes."""
        listed, keywords = self._found, self.fill_keywords()
        if self.which.value == "range":
            keywords |= {
                "min_area": optional_number(self.least),
                "max_area": optional_number(self.most),
            }
        elif self.which.value == "selected":
            rows = {index.row() for index in self.table.selectedIndexes()}
            if listed is None or not rows:
                raise ValueError("Find the holes, and select their rows first.")
            keywords["holes"] = [listed.search.holes[row].id for row in sorted(rows)]
        return keywords

    def _settings(self) -> Settings:
        reading = self._layers.layer.metadata.get(READING_KEY, {}) if self._layers.layer else {}
        settings = reading | self.search_keywords() | self._chosen()
        return lambda: settings

    def _prepare(self) -> Callable[[], _Filled]:
        search, listed, keywords = self._searcher(), self._found, self._chosen()

        def work() -> _Filled:
            with stage(0.0, 0.3):
                found = search()
            if listed and "holes" in keywords and found.search is not listed.search:
                raise ValueError("The layer or the settings have changed. Find the holes again.")
            with stage(0.3, 1.0):
                result = self._kind.fill(found.search, **keywords)
            return found, str(result.report), self._kind.added(result, found.state)

        return work

    def _show_filled(self, outcome: _Filled) -> None:
        found, report, described = outcome
        self._show_found(found)
        if described is None:
            remove_output(self._viewer, found.source_id, "added")
        else:
            replace_output(self._viewer, found.source_id, "added", described)
        self.summary.show_text(report)

    def _save(self) -> None:
        source, kind = self._layers.layer, self._kind
        added = None if source is None else find_output(self._viewer, source.unique_id, "added")
        if added is None:
            self.summary.show_text("Fill some holes first.")
            return
        patterns = " ".join(f"*{suffix}" for suffix in writable_suffixes(kind.record_type))
        proposal = f"{source.name}_filled{kind.suffix}"
        path, _ = QFileDialog.getSaveFileName(
            self.native, "Save merged", proposal, f"Files ({patterns})"
        )

        def prepare() -> Callable[[], None]:
            record = kind.merged([layer.as_layer_data_tuple()[:2] for layer in (source, added)])
            return lambda: write(path, record)

        if path:
            self.runner.run(prepare, lambda _: self.summary.show_text(f"Saved {path}."))
