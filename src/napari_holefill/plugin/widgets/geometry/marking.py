"""Mark areas of a mesh, such as a dent, with points and a radius."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from magicgui.widgets import Container, PushButton
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Ints
from napari_holefill.plugin.layers.images import placement
from napari_holefill.plugin.layers.outputs import Outputs, output_of
from napari_holefill.plugin.layers.points import coordinate_scale, from_layer, is_cloud
from napari_holefill.plugin.quantities import number
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Switch,
    form,
    is_docked,
    optional_field,
    optional_number,
    row,
)

# Unless the user gives one, the radius is this share of the mesh's size.
_USUAL_RADIUS = 0.03
# A press and a release this many screen pixels apart are still a click, and turn nothing.
_CLICK = 4


class Marking(Container):
    """Click on the mesh to put points on it, or choose a Points layer."""

    def __init__(self, viewer: Any) -> None:
        """Start with no mesh."""
        self._viewer = viewer
        self._outputs: Outputs | None = None
        self.points = LayerChoice(
            viewer,
            lambda layer: is_cloud(layer) and (output_of(layer) or ("", "marks"))[1] == "marks",
            (("none", "none"),),
            label="marks",
            tooltip="The vertices near these points are rebuilt from the surface around them.",
        )
        self.radius = optional_field("radius", "Around each point, in the mesh's units.", "")
        self.mark = Switch(
            "Mark a dent", "Click on the mesh to mark an area. Dragging still turns it."
        )
        self.rebuild = PushButton(text="Rebuild it", tooltip="Rebuild the marked areas.")
        body = form(row(self.mark, self.rebuild), form(self.points, self.radius), labels=False)
        super().__init__(widgets=[body], labels=False)
        self.margins, self._usual = (0, 0, 0, 0), 1.0
        self.mark.switched.connect(self._allow_clicks)
        self.radius.changed.connect(self._show_radius)

    def set_mesh(self, outputs: Outputs | None) -> None:
        """Turn to another mesh."""
        self._outputs, self.points.value, self.radius.value = outputs, "none", ""
        self._allow_clicks(False)
        if outputs is not None:
            source = outputs.sources[0]
            box = np.nanmax(source.vertices, axis=0) - np.nanmin(source.vertices, axis=0)
            size = np.linalg.norm(box[-3:] * coordinate_scale(source.as_layer_data_tuple()[1]))
            self._usual = float(f"{_USUAL_RADIUS * size:.1g}") or 1.0
            self.radius.native.setPlaceholderText(number(self._usual))
            self.points.choose(outputs.find("marks"))

    def marked(self) -> Callable[[Any], Ints]:
        """Return a function that gives the marked ones among the mesh's vertices."""
        if self._outputs is None or (layer := self.points.layer) is None or not len(layer.data):
            raise ValueError("Nothing is marked. Press “Mark a dent”, and click on the mesh.")
        source, radius = self._outputs.sources[0], self._radius()
        own = np.array([source.world_to_data(layer.data_to_world(point)) for point in layer.data])
        places = from_layer(own, source.as_layer_data_tuple()[1])

        def vertices_near(vertices: Any) -> Ints:
            finite = np.flatnonzero(np.isfinite(vertices).all(axis=1))
            distances = KDTree(places).query(vertices[finite], distance_upper_bound=radius)[0]
            if not np.isfinite(distances).any():
                raise ValueError("No vertex lies within the radius of a mark. Make it larger.")
            return finite[np.isfinite(distances)]

        return vertices_near

    def put_away(self) -> None:
        """Stop marking, and hide the points."""
        self._allow_clicks(False)
        if self.points.layer is not None:
            self.points.layer.visible = False

    def add_mark(self, place: Any) -> None:
        """Put a point at a place in the coordinates of the mesh's layer."""
        assert self._outputs is not None
        source, layer = self._outputs.sources[0], self._outputs.find("marks")
        # Hidden marks are those of an area that has been rebuilt.
        places = [*(layer.data if layer is not None and layer.visible else ()), place]
        options = {"name": f"{source.name} marks", "face_color": "red", "border_width": 0}
        options |= {
            "opacity": 0.5,
            "blending": "translucent_no_depth",
            "canvas_size_limits": (2, 10_000),
        }
        options |= placement(source.as_layer_data_tuple()[1])
        layer = self._outputs.put("marks", (np.array(places), options, "points"))
        layer.visible = True
        self.points.choose(layer)
        self._show_radius()

    def _radius(self) -> float:
        radius = optional_number(self.radius)
        if radius is not None and not 0 < radius < np.inf:
            raise ValueError("The radius must be a positive length.")
        return self._usual if radius is None else radius

    def _show_radius(self) -> None:
        if self._outputs is not None and (layer := self._outputs.find("marks")) is not None:
            scale = coordinate_scale(self._outputs.sources[0].as_layer_data_tuple()[1])
            with suppress(ValueError):  # It is still being typed.
                layer.size = 2 * self._radius() / abs(scale[-1])

    def _allow_clicks(self, on: bool) -> None:
        self.mark.show_state(on)
        callbacks = self._viewer.mouse_drag_callbacks
        if self._clicked in callbacks:
            callbacks.remove(self._clicked)
        if on:
            callbacks.append(self._clicked)

    def _clicked(self, _viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        ray = {"view_direction": event.view_direction, "dims_displayed": event.dims_displayed}
        position = event.position
        yield
        while event.type == "mouse_move":
            yield
        if (
            self._outputs is None
            or not is_docked(self.native)
            or np.abs(event.pos - start).max() > _CLICK
        ):
            return
        source = self._outputs.sources[0]
        mesh = source if source.visible else self._outputs.find("added")
        hit = None if mesh is None else mesh.get_value(position, world=True, **ray)
        if isinstance(hit, tuple) and hit[1] is not None:
            self.add_mark(mesh.vertices[mesh.faces[hit[1]]].mean(axis=0))
