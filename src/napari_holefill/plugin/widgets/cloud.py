"""The "Find holes in a point cloud" widget, and a form for each point-cloud method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, PushButton
from qtpy.QtWidgets import QFileDialog

from napari_holefill.core.threads import stage
from napari_holefill.core.words import counted
from napari_holefill.io.formats import writable_suffixes, write
from napari_holefill.io.records import PointCloud
from napari_holefill.plugin.cloud_outputs import in_source, new_points_layer, outline_layer
from napari_holefill.plugin.layers import LayerData
from napari_holefill.plugin.outputs import find_output, remove_output, replace_output
from napari_holefill.plugin.point_layers import layer_cloud
from napari_holefill.plugin.widgets.cloud_source import CloudForm
from napari_holefill.plugin.widgets.controls import (
    Message,
    Panel,
    TextTable,
    form,
    narrow,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.options import MethodChoice, form_of
from napari_holefill.plugin.widgets.task import RunBar
from napari_holefill.points.fill import PointsResult, fill_found
from napari_holefill.points.methods import METHODS
from napari_holefill.points.search import Search, search_cloud

_MOST_ROWS = 2000


@dataclass(frozen=True)
class _Found:
    """A search, and the layer and settings that it was made with."""

    source_id: Any
    state: dict[str, Any]
    settings: dict[str, Any]
    search: Search


class CloudWidget(Panel):
    """Find a Points layer's holes, list them, and fill those that the user chooses."""

    only_method: str | None = None

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = napari_viewer
        self.found: _Found | None = None
        self.source, self.found_message, self.summary = (
            CloudForm(napari_viewer),
            Message(),
            Message(),
        )
        self.finder = RunBar("Find holes", "Draw and list the holes.", self.found_message.say)
        self.table = TextTable(most_rows=6, several=True)
        choices = [
            ("all holes", "all"),
            ("selected rows", "selected"),
            ("a range of areas", "range"),
        ]
        self.which = narrow(ComboBox(label="fill", choices=choices, tooltip="Which holes to fill."))
        self.least = optional_field("least area", "Leave smaller holes.", "0")
        self.most = optional_field("greatest area", "Leave larger holes.", "no limit")
        self.water = CheckBox(text="also those with water", tooltip="Holes that hold class 9.")
        self.methods = MethodChoice(napari_viewer, METHODS, self.only_method)
        self.runner = RunBar("Fill", "Add the new points as a layer.", self.summary.say)
        self.save = PushButton(text="Save merged…", tooltip="Save the cloud with its new points.")
        choice = form(self.which, self.least, self.most, self.water)
        top = (self.source, self.finder, self.found_message, self.table.widget)
        super().__init__(*top, choice, self.methods, self.runner, self.summary, self.save)
        self.finder.button.clicked.connect(self._find)
        self.runner.button.clicked.connect(
            lambda: self.runner.run(self._prepare, self._show_filled)
        )
        self.save.clicked.connect(self._save)
        self.table.cellClicked.connect(self._go_to)
        self.which.changed.connect(self._show_range)
        self.source.points.changed.connect(self._forget)
        self._forget()
        self._show_range()

    def _forget(self) -> None:
        self.found, self.table.widget.visible = None, False
        self.found_message.say("")
        self.summary.say("")

    def _show_range(self) -> None:
        self.least.visible = self.most.visible = self.which.value == "range"

    def _searcher(self) -> Callable[[], _Found]:
        """Return work that searches the layer, or reuses the last search if nothing changed."""
        layer, settings = self.source.chosen()
        data, state, _ = layer.as_layer_data_tuple()
        cloud, source_id, last = layer_cloud(data, state), layer.unique_id, self.found

        def work() -> _Found:
            same = last is not None and (last.source_id, last.settings) == (source_id, settings)
            if last is not None and same and _same_points(last.search.cloud, cloud):
                return _Found(source_id, dict(state), settings, last.search)
            return _Found(source_id, dict(state), settings, search_cloud(cloud, **settings))

        return work

    def _find(self) -> None:
        self.finder.run(self._searcher, self._show_found)

    def _show_found(self, found: _Found) -> None:
        holes, is_new = (
            found.search.holes,
            self.found is None or self.found.search is not found.search,
        )
        self.found = found
        if holes:
            replace_output(
                self._viewer, found.source_id, "holes", outline_layer(found.search, found.state)
            )
        else:
            remove_output(self._viewer, found.source_id, "holes")
        self._viewer.dims.ndisplay = 3
        if is_new:
            rows = [
                [str(hole.id), f"{hole.area:.4g}", f"{hole.size:.3g}", "water" * hole.holds_water]
                for hole in holes[:_MOST_ROWS]
            ]
            self.table.show_cells(["hole", "area", "size", "holds"], rows)
        self.table.widget.visible = bool(holes)
        listed = f" The {_MOST_ROWS:,} largest are listed." if len(holes) > _MOST_ROWS else ""
        count = f"Found {counted(len(holes), 'hole')}.{listed}"
        self.found_message.say("\n".join([count, *found.search.notes]))

    def _go_to(self, row: int, _column: int) -> None:
        if self.found is None or (layer := self.source.points.layer) is None:
            return
        hole = self.found.search.holes[row]
        ends = in_source(hole.outline[:, 0], self.found.state)
        low, high = (
            np.array(layer.data_to_world(end)) for end in (ends.min(axis=0), ends.max(axis=0))
        )
        camera = self._viewer.scene.camera
        camera.center = tuple((low + high) / 2)
        camera.zoom = 300 / np.linalg.norm(high - low)

    def _prepare(self) -> Callable[[], tuple[_Found, PointsResult, LayerData | None]]:
        search, listed = self._searcher(), self.found
        keywords = self.methods.keywords() | {"fill_water": self.water.value}
        if self.which.value == "range":
            keywords |= {
                "min_area": optional_number(self.least),
                "max_area": optional_number(self.most),
            }
        elif self.which.value == "selected":
            rows = {index.row() for index in self.table.selectedIndexes()}
            if listed is None or not rows:
                raise ValueError("Find the holes, and select their rows first.")
            keywords["holes"] = [listed.search.holes[row].id for row in rows]

        def work() -> tuple[_Found, PointsResult, LayerData | None]:
            with stage(0.0, 0.3):
                found = search()
            if listed and "holes" in keywords and found.search is not listed.search:
                raise ValueError("The cloud or the settings have changed. Find the holes again.")
            with stage(0.3, 1.0):
                result = fill_found(found.search, **keywords)
            return (
                found,
                result,
                new_points_layer(result, found.state) if len(result.new_points) else None,
            )

        return work

    def _show_filled(self, outcome: tuple[_Found, PointsResult, LayerData | None]) -> None:
        found, result, described = outcome
        self._show_found(found)
        if described is None:
            remove_output(self._viewer, found.source_id, "new points")
        else:
            replace_output(self._viewer, found.source_id, "new points", described)
        self.summary.say(str(result.report))

    def _save(self) -> None:
        source = self.source.points.layer
        new = None if source is None else find_output(self._viewer, source.unique_id, "new points")
        if new is None:
            self.summary.say("Fill some holes first.")
            return
        patterns = " ".join(f"*{suffix}" for suffix in writable_suffixes(PointCloud))
        path, _ = QFileDialog.getSaveFileName(
            self.native, "Save merged", f"{source.name}_filled.laz", f"Point clouds ({patterns})"
        )

        def prepare() -> Callable[[], None]:
            given, added = (
                layer_cloud(*layer.as_layer_data_tuple()[:2]) for layer in (source, new)
            )
            return lambda: write(path, given.joined(added))

        if path:
            self.runner.run(prepare, lambda _: self.summary.say(f"Saved {path}."))


def _same_points(a: PointCloud, b: PointCloud) -> bool:
    deciding = ("classification", "withheld")
    return np.array_equal(a.xyz, b.xyz) and all(
        np.array_equal(a.features.get(name, ()), b.features.get(name, ())) for name in deciding
    )


def __getattr__(name: str) -> type:
    return form_of(CloudWidget, METHODS, name)
