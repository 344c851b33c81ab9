"""How one image and its result are shown. All widgets that work on the image share it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pint
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from napari_holefill.core.arrays import Floats
from napari_holefill.plugin.background import Steps, Task
from napari_holefill.plugin.display.camera import camera_of, face, frame_points
from napari_holefill.plugin.display.marks import Chosen, Marks
from napari_holefill.plugin.display.plane import Plane
from napari_holefill.plugin.display.relief import RELIEF_COLOURS, Heights, Shade, Terrain
from napari_holefill.plugin.layers.images import value_unit_of
from napari_holefill.plugin.layers.looks import marks_by_range, recoloured
from napari_holefill.plugin.layers.outputs import Outputs

_SETTLE_MILLISECONDS = 60
_LEAST_FRAMED_PIXELS = 24
# The surface is first seen from the south, and from this far above it: (z, y, x).
_OBLIQUE = (0.7, 0.7, 0.0)


class ImageView:
    """The switches Before, Outlines, Relief and 3-D, the chosen hole and the profile's line."""

    changed = Signal()

    def __init__(self, viewer: Any, outputs: Outputs) -> None:
        """Show the layers as they are."""
        self._viewer, self._outputs, self._owner = viewer, outputs, QObject()
        self.before, self.outlines, self.relief, self.in_3d = False, True, False, False
        self.chosen: Chosen | None = None
        self.line: Floats | None = None
        self.sign = 1
        self.terrain = Terrain(outputs, self._owner)
        self._marks, self.shade = Marks(viewer, outputs, self._owner), Shade(outputs, self._owner)
        self._leaving = Task(self._owner)
        self._tasks = self._marks.task, self.shade.task, self.terrain.task, self._leaving
        self._plain_colours: Any = None
        self._hidden: list[Any] = []
        self._frame: tuple[int, ...] | None = None
        self._settle = QTimer(self._owner)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._follow_view)
        dims, camera = viewer.dims.events, camera_of(viewer).events
        self._events = [dims.point, dims.order, dims.ndisplay, camera.zoom, camera.center]
        for event in self._events:
            event.connect(self._follow_soon)

    @property
    def is_drawing(self) -> bool:
        """Whether what is shown is about to change."""
        return self._settle.isActive() or any(task.running for task in self._tasks)

    @property
    def image(self) -> Any:
        """The layer whose values are on show: the source, or the result if there is one."""
        result = None if self.before else self._outputs.find("image")
        return self._outputs.sources[0] if result is None else result

    @property
    def plane(self) -> Plane | None:
        """The frame on show."""
        return Plane.on_show(self._viewer, self._outputs.sources[0])

    @property
    def has_heights(self) -> bool:
        """Whether the values can be read as heights, which colours and labels cannot."""
        source, *others = self._outputs.sources
        return not others and isinstance(source, Image) and not source.rgb

    @property
    def can_switch(self) -> bool:
        """Whether there is both a source and a result to show."""
        return any(source in self._viewer.layers for source, _ in self._outputs.pairs())

    def close(self) -> None:
        """Stop following the viewer."""
        for event in self._events:
            event.disconnect(self._follow_soon)
        self._settle.stop()
        for task in self._tasks:
            task.cancel()

    def refresh(self) -> None:
        """Draw everything anew, because the values have changed."""
        self._draw_marks()
        self._draw_heights()
        self.changed.emit()

    def do_without(self, roles: set[str]) -> None:
        """Turn off what the deleted layers of these roles showed."""
        if "outlines" in roles:
            self.outlines, self.chosen, self.line = False, None, None
        if "levelled" in roles:
            self.shade.form = None
        if "shade" in roles:
            self.show_relief(False)
        if "surface" in roles and self.in_3d:
            self.show_in_3d(False)
        self.before &= self.can_switch
        self.refresh()

    def show_before(self, before: bool) -> None:
        """Show the sources or their results, each in the looks that the other had."""
        self.before = before
        for source, result in self._outputs.pairs():
            shown, other = (source, result) if before else (result, source)
            if other.visible or other in self._hidden:
                # A source whose low values are drawn as holes must keep its own limits.
                if (
                    isinstance(source, Image)
                    and not source.rgb
                    and not marks_by_range(source.colormap)
                ):
                    shown.contrast_limits = other.contrast_limits
                if other in self._hidden:
                    self._hidden[self._hidden.index(other)] = shown
                else:
                    shown.visible, other.visible = True, False
                if other in self._viewer.layers.selection and shown in self._viewer.layers:
                    self._viewer.layers.selection.active = shown
        if self.in_3d:
            self._draw_heights()
        elif self.relief:
            self.shade.show(before)
        self.changed.emit()

    def show_outlines(self, outlines: bool) -> None:
        """Outline what was filled, or tint it on the surface."""
        self.outlines = outlines
        self.show_line(self.line)
        if self.in_3d:
            self._draw_heights()
        self.changed.emit()

    def show_relief(self, relief: bool) -> None:
        """Shade the image, and colour it by height."""
        self.relief = relief
        self._colour()
        if relief:
            self._draw_heights()
        else:
            self.shade.hide()
        self.changed.emit()

    def show_in_3d(self, in_3d: bool) -> None:
        """Show the frame as a surface, in place of all other layers."""
        self._leaving.cancel()
        self.terrain.task.cancel()
        self.in_3d = in_3d
        self._colour()
        if in_3d:
            self.refresh()
        else:
            self._leaving.start(lambda: None, lambda _: self._leave_3d())
            self.changed.emit()

    def show_line(self, line: Floats | None) -> None:
        """Draw the profile's line between two pixels."""
        self.line = line
        self._draw_marks()

    def go_to(self, chosen: Chosen | None) -> None:
        """Frame a hole, on its slice, and highlight it."""
        self.chosen, source = chosen, self._outputs.sources[0]
        if chosen is not None:
            leading = tuple(range(chosen.mask.ndim - 2))
            counts = chosen.mask.sum(axis=(-2, -1))
            widest = np.flatnonzero(counts == counts.max())
            at = np.unravel_index(widest[len(widest) // 2], counts.shape)
            index = [part.start + int(n) for part, n in zip(chosen.window, at, strict=False)]
            world, dims = source.data_to_world((*index, 0, 0)), self._viewer.dims
            for axis in leading:
                if source.level_shapes[0][axis] > chosen.mask.shape[axis] or not counts.all():
                    dims.set_point(dims.ndim - source.ndim + axis, world[axis])
            self._frame_hole(chosen, world[-3] if leading else 0.0)
        self._draw_marks()
        if self.in_3d:
            self._draw_heights()
        self.changed.emit()

    def _frame_hole(self, chosen: Chosen, depth: float) -> None:
        if (plane := self.plane) is None:
            return
        rows, columns = ((part.start - 0.5, part.stop - 0.5) for part in chosen.window[-2:])
        corners = plane.to_world(np.array([(row, column) for row in rows for column in columns]))
        centre = corners.mean(axis=0)
        corners = corners[:, np.argsort(self._viewer.dims.order[-2:])]
        if self._viewer.dims.ndisplay == 3:
            height = self.terrain.height_at(centre) if self.in_3d else depth
            corners = np.column_stack([np.full(4, height), corners])
            face(self._viewer, self._normal_at(centre, corners) if self.in_3d else np.eye(3)[0])
        frame_points(self._viewer, corners, _LEAST_FRAMED_PIXELS * float(plane.steps.max()))

    def _normal_at(self, centre: Floats, corners: Floats) -> Floats:
        """Return a direction between the surface's normal and the oblique view, to keep depth."""
        reach = float(np.ptp(corners, axis=0).max())
        rises = [
            self.terrain.height_at(centre + step) - self.terrain.height_at(centre - step)
            for step in reach * np.eye(2)
        ]
        normal = np.array([2 * reach, -rises[0], -rises[1]])
        return normal / np.linalg.norm(normal) + _OBLIQUE

    def _colour(self) -> None:
        source, wanted = self._outputs.sources[0], self.relief or self.in_3d
        if wanted == (self._plain_colours is not None):
            return
        colours = RELIEF_COLOURS if wanted else self._plain_colours
        self._plain_colours = source.colormap if wanted else None
        for layer in (source, self._outputs.find("image")):
            if layer is not None:
                layer.colormap = recoloured(layer.colormap, colours)

    def _follow_soon(self, _event: Any = None) -> None:
        self._settle.start(_SETTLE_MILLISECONDS)

    def _follow_view(self) -> None:
        if self.in_3d and self._viewer.dims.ndisplay == 2 and not self.terrain.task.running:
            self.show_in_3d(False)  # napari's own button was pressed.
            return
        self._draw_marks(anew=False)
        plane = self.plane
        if (plane and plane.index) != self._frame and not self.in_3d:
            self._draw_heights()

    def _draw_marks(self, anew: bool = True) -> None:
        plane = self.plane if self._viewer.dims.ndisplay == 2 and not self.in_3d else None
        mask = self._outputs.find("mask") if self.outlines else None
        self._marks.update(plane, mask, self.chosen, self.line, anew)

    def _draw_heights(self) -> None:
        source, plane = self._outputs.sources[0], self.plane
        self._frame = plane.index if plane else None
        if plane is None:
            self.shade.hide()
        elif self.in_3d:
            mask = self._outputs.find("mask") if self.outlines and not self.before else None
            heights, length = Heights.of(self.image, plane, self.sign), _length_of_a_value(source)
            self.terrain.update(heights, self.image, mask, self.chosen, length, self._enter_3d)
        elif self.relief:
            result = self._outputs.find("image")
            after = None if result is None else Heights.of(result, plane, self.sign)
            self.shade.update(Heights.of(source, plane, self.sign), after, self.changed.emit)
            self.shade.show(self.before)

    def _leave_3d(self) -> Steps:
        self.terrain.hide()
        self._viewer.dims.ndisplay = 2
        self._viewer.reset_view()
        yield
        while self._hidden:
            layer = self._hidden.pop(0)
            # These come back when they are up to date.
            if layer not in map(self._outputs.find, ("levelled", "shade")):
                layer.visible = True
        self.refresh()

    def _enter_3d(self, draw: Callable[[], Any] | None) -> Steps:
        if draw is None:
            self.show_in_3d(False)
            return
        own, is_new = self._outputs.layers(), self._viewer.dims.ndisplay == 2 or not self._hidden
        for layer in self._viewer.layers:
            is_flat = isinstance(layer, Image) or layer.ndim < 3 or layer in own
            if layer.visible and is_flat and layer is not self._outputs.find("surface"):
                layer.visible = False
                self._hidden.append(layer)
        if is_new:
            yield
        surface = draw()
        if is_new:
            yield
            self._viewer.dims.ndisplay = 3
            yield
            self._viewer.reset_view()
            face(self._viewer, np.array(_OBLIQUE))
        surface.visible = True
        self.changed.emit()


def _length_of_a_value(layer: Any) -> float:
    """Return a stored value's length in the unit of the layer's axes, or 1 if that is unknown."""
    unit = value_unit_of(layer.metadata)
    try:
        one = pint.get_application_registry().Quantity(abs(unit.scale), unit.name)
        return float(one.to(layer.units[-1]).magnitude)
    except Exception:  # pint has several kinds of error for units that it cannot convert.
        return abs(unit.scale)
