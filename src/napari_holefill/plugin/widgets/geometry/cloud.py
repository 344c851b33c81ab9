"""The workbench for point clouds, and a form for each of their methods."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox

from napari_holefill.core.arrays import Bools
from napari_holefill.plugin import warm_up
from napari_holefill.plugin.background import Task
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.layers.points import (
    COLOURINGS,
    is_cloud,
    layer_cloud,
    point_colours,
    shown_cloud,
)
from napari_holefill.plugin.quantities import ValueUnit
from napari_holefill.plugin.repair.geometry.clouds import Clouds
from napari_holefill.plugin.repair.geometry.state import State
from napari_holefill.plugin.widgets.common.compare import Compared, ComparePane
from napari_holefill.plugin.widgets.common.controls import (
    Fold,
    LayerChoice,
    Switch,
    form,
    narrow,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.common.options import form_of
from napari_holefill.plugin.widgets.geometry.workbench import GeometryWidget
from napari_holefill.points.classes import GROUND, WATER, choose_points
from napari_holefill.points.compare import compare_points
from napari_holefill.points.methods import METHODS
from napari_holefill.points.search import SURFACES
from napari_holefill.records import PointCloud


class CloudWidget(GeometryWidget):
    """Find and fill the holes of a Points layer."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        layers = LayerChoice(
            napari_viewer,
            lambda layer: is_cloud(layer) and output_of(layer) is None,
            label="points",
            tooltip="It follows the selected layer.",
        )
        super().__init__(napari_viewer, Clouds(), layers)
        self.ground = Switch("Ground", "Show only the ground and the water.")
        choices = [("as it is", ""), *((name, name) for name in COLOURINGS)]
        self.colouring = narrow(
            ComboBox(label="colour by", choices=choices, tooltip="Only the view.")
        )
        self.water = CheckBox(text="also fill lakes and rivers", tooltip="They are made level.")
        self.classes = optional_field(
            "classes", "The classes that make the surface, such as 2, 11.", "ground, or else all"
        )
        self.ground_filter = CheckBox(
            text="find the ground first", tooltip="For lidar whose points have no classes."
        )
        self.surface = ComboBox(
            label="surface",
            choices=SURFACES,
            tooltip="<p>terrain: one layer, seen from above.</p><p>sheet: one layer, such as a "
            "wall.</p><p>object: any shape.</p><p>scan: a scanner's rows and columns.</p>",
        )
        self.max_edge = optional_field(
            "longest edge", "A triangle with a longer edge spans a hole.", "by the local spacing"
        )
        self.more = Fold(
            self.unit, self.least, self.most, self.classes, narrow(self.surface), self.max_edge
        )
        self.compare, self._grounding = (
            ComparePane(self._viewer, self._comparison),
            Task(self.native),
        )
        options = [self.water, self.ground_filter, self.more]
        self.finish([self.ground], [form(self.colouring)], options, [], Compare=[self.compare])
        self.colouring.changed.connect(self._colour)
        self.ground.switched.connect(self._show_ground)
        self.water.changed.connect(self.show_count)
        for control in (self.ground_filter, self.surface):
            control.changed.connect(self.find_holes)
        self.compare.applied.connect(self._apply)
        self.runner.prepare_for(warm_up.for_clouds)

    @property
    def is_busy(self) -> bool:
        """Whether anything that is shown is about to change."""
        return super().is_busy or self._grounding.running or self.compare.runner.task.running

    def search_keywords(self) -> dict[str, Any]:
        """Return the settings of the search."""
        classes = self.classes.value.replace(",", " ").split()
        if not all(label.isdecimal() for label in classes):
            raise ValueError(
                f"Classes are whole numbers such as 2, 11, not {self.classes.value!r}."
            )
        return {
            "classes": [int(label) for label in classes] or None,
            "ground_filter": self.ground_filter.value,
            "surface": self.surface.value,
            "max_edge": optional_number(self.max_edge),
        }

    def fill_keywords(self) -> dict[str, Any]:
        """Return the settings of the fill."""
        return super().fill_keywords() | {"fill_water": self.water.value}

    def redo_holes(self, **keywords: Any) -> None:
        """Fill the selected holes. To select one with water is to ask for it."""
        holes, chosen = (
            self.repair.shown.state.holes if self.repair and self.repair.shown else (),
            set(self.table.selected),
        )
        if any(hole.holds_water and hole.id in chosen for hole in holes):
            keywords["fill_water"] = True
        super().redo_holes(**keywords)

    def show_view(self) -> None:
        """Show the state of the switches."""
        super().show_view()
        is_on = self.repair is not None and self.repair.view.ground is not None
        self.ground.show_state(is_on, self.repair is not None)

    def turned(self) -> None:
        """Forget what belongs to the last cloud."""
        self.colouring.value = ""
        self.compare.forget()

    def to_cut(self, state: State) -> PointCloud:
        """Return the points of the surface, and the new ones."""
        used = getattr(state.search, "used", slice(None))
        surface, new = state.search.cloud.take(used), state.product
        return surface.joined(new.cloud) if new and len(new.cloud.xyz) else surface

    def _colour(self) -> None:
        if (layer := self.layers.layer) is not None and self.colouring.value and len(layer.data):
            try:
                cloud = shown_cloud(*layer.as_layer_data_tuple()[:2])
                layer.face_color = layer.border_color = point_colours(cloud, self.colouring.value)
            except ValueError as error:
                self.runner.fail(error)

    def _show_ground(self, on: bool) -> None:
        if (repair := self.repair) is None:
            return
        self._grounding.cancel()
        if not on:
            repair.view.switch(ground=None)
            return
        data, state, _ = repair.source.as_layer_data_tuple()

        def show(outcome: Future[Bools]) -> None:
            try:
                repair.view.switch(ground=outcome.result())
            except ValueError as error:
                self.runner.fail(error)
                self.show_view()

        self._grounding.start(lambda: _ground(shown_cloud(data, state)), show)

    def _comparison(self) -> Callable[[], Compared]:
        repair, settings = self._call()
        cloud = layer_cloud(*repair.source.as_layer_data_tuple()[:2])
        return lambda: (compare_points(cloud, **settings), ValueUnit(cloud.unit))

    def _apply(self, method: str) -> None:
        if method in self.method.choices:
            self.method.value = method
            self.fill_holes(again=True)
        else:
            self.summary.show_text(f"“{method}” is not among this form's methods.")


def _ground(cloud: PointCloud) -> Bools:
    """Mark the ground and the water, by their classes or else with the ground filter."""
    classes = cloud.features.get("classification", np.zeros(len(cloud.xyz)))
    if (classes == GROUND).any():
        return np.isin(classes, (GROUND, WATER))
    return choose_points(cloud, None, ground_filter=True, keep_filled=True).chosen


def __getattr__(name: str) -> type:
    return form_of(CloudWidget, METHODS, name)
