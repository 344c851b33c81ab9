"""The profile of measured values, the fill and its uncertainty along a line."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np
from magicgui.widgets import Container
from napari.layers import Shapes
from qtpy.QtCore import QTimer
from scipy import ndimage

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.plugin.background import Task
from napari_holefill.plugin.display.camera import camera_of
from napari_holefill.plugin.display.marks import Chosen
from napari_holefill.plugin.display.plane import levels_of, thinned
from napari_holefill.plugin.layers.images import chosen_nodata, is_rgb, unit_name, value_unit_of
from napari_holefill.plugin.layers.masks import to_pixels
from napari_holefill.plugin.repair.registry import Repair
from napari_holefill.plugin.widgets.common.controls import (
    SPACING,
    LayerChoice,
    Message,
    Switch,
    follow,
    row,
)
from napari_holefill.plugin.widgets.common.plot import Plot, in_unit
from napari_holefill.raster.plots import draw_profile

_SETTLE_MILLISECONDS = 30
_MOST_POINTS, _MOST_LOADED = 2000, 4096
_Cut = tuple[Floats, Floats, Bools, Floats | None]


class ProfilePane(Container):
    """Plots along a line through the chosen hole, one that the user drags, or a Shapes layer's."""

    def __init__(self, viewer: Any, height: int) -> None:
        """Start with no image."""
        self._viewer = viewer
        self._repair: Repair | None = None
        self.line = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Shapes),
            (("across the hole", "hole"),),
            tooltip="Or along the newest line of a Shapes layer.",
        )
        self.drag = Switch("Draw a line", "Drag across the image to see the profile there.")
        self.message, self.plot = Message(), Plot(viewer, height)
        widgets = [row(self.line, self.drag), self.message, self.plot.widget]
        super().__init__(widgets=widgets, labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self._frame: tuple[int, ...] | None = None
        self.ends: Floats | None = None
        self._task, self._settle = Task(self.native), QTimer(self.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._draw)
        self._unfollow: Callable[[], None] = lambda: None
        self.line.changed.connect(self._follow_shapes)
        self.drag.switched.connect(self._allow_dragging)
        follow(self, viewer.dims.events.point, self._follow_slider)

    @property
    def is_drawing(self) -> bool:
        """Whether the plot is about to change."""
        return self._settle.isActive() or self._task.running

    def set_repair(self, repair: Repair | None) -> None:
        """Turn to another image."""
        self._repair, self.ends = repair, None
        self._follow_shapes()

    def cross(self, hole: Chosen | None) -> None:
        """Put the line through the widest part of a hole, unless a Shapes layer gives it."""
        if self.line.layer is None:
            self._set_ends(None if hole is None else _across(hole))

    def draw_soon(self) -> None:
        """Plot anew, since the values or the frame have changed."""
        self._settle.start(_SETTLE_MILLISECONDS)

    def _follow_slider(self) -> None:
        plane = self._repair.view.plane if self._repair else None
        if (plane and plane.index) != self._frame:
            self.draw_soon()

    def _set_ends(self, ends: Floats | None) -> None:
        self.ends = ends
        if self._repair is not None:
            self._repair.view.show_line(ends if self.line.layer is None else None)
        self.draw_soon()

    def _follow_shapes(self) -> None:
        self._unfollow()
        if (shapes := self.line.layer) is not None:
            self._unfollow = follow(self, shapes.events.data, self._take_newest_line)
        self._take_newest_line()

    def _take_newest_line(self) -> None:
        shapes, ends = self.line.layer, None
        if shapes is not None and self._repair is not None:
            drawn = zip(shapes.data, shapes.shape_type, strict=False)
            if lines := [vertices for vertices, kind in drawn if kind == "line"]:
                ends = to_pixels(lines[-1], shapes, self._repair.sources[0])[:, -2:]
        self._set_ends(ends)

    def _allow_dragging(self, on: bool) -> None:
        callbacks = self._viewer.mouse_drag_callbacks
        camera_of(self._viewer).mouse_pan = not on
        if on:
            self.line.value = "hole"
            callbacks.append(self._dragged)
        elif self._dragged in callbacks:
            callbacks.remove(self._dragged)

    def _dragged(self, _viewer: Any, event: Any) -> Iterator[None]:
        plane = self._repair.view.plane if self._repair else None
        start = event.position[-2:]
        yield
        while plane is not None and event.type == "mouse_move":
            self._set_ends(plane.to_pixels([start, event.position[-2:]]))
            yield
        self.drag.show_state(False)
        self._allow_dragging(False)

    def _draw(self) -> None:
        repair, ends = self._repair, self.ends
        if repair is None or ends is None or (plane := repair.view.plane) is None:
            self._tell("Choose a hole, or draw a line." if repair else "Open an image first.")
            return
        channel, self._frame = repair.selected_channel, plane.index
        source, result = repair.by_channel()[channel]
        image, find = source if result is None else result, repair.outputs.find
        layers = [image, source, find("mask"), find("uncertainty", channel)]
        images = [None if one is None else levels_of(one.data, one.multiscale) for one in layers]
        length = float(np.linalg.norm(np.diff(plane.to_world(ends), axis=0)))
        nodata, is_split = chosen_nodata(image.metadata), len(repair.sources) > 1

        def work() -> _Cut:
            share, (values, given, filled, sigma) = _along(images, plane.index, plane.shape, ends)
            filled = np.zeros(len(share), bool) if filled is None else filled != 0
            if is_split:  # The mask is that of all channels.
                filled &= values != given
            values = np.where(np.isin(values, nodata), np.nan, values.astype(float))
            return (
                share * length,
                values[:, :3].mean(axis=1) if is_rgb(image) else values,
                filled,
                sigma,
            )

        def show(outcome: Future[_Cut]) -> None:
            try:
                distance, values, filled, sigma = outcome.result()
            except ValueError as error:
                self._tell(str(error))
                return
            unit, name = value_unit_of(image.metadata), "mean colour" if is_rgb(image) else "value"
            stated = sigma is not None and bool(np.isfinite(sigma[filled]).any())
            with self.plot.redrawn() as axes:
                sigma = sigma * abs(unit.scale) if sigma is not None and stated else None
                draw_profile(axes, distance, values * unit.scale + unit.offset, filled, sigma)
                in_unit(axes.xaxis, "distance", unit_name(image.units[-1]) or "pixels")
                in_unit(axes.yaxis, image.name if is_split else name, unit.name)
            self.message.show_text("")

        self._task.start(work, show)

    def _tell(self, text: str) -> None:
        self._task.cancel()
        self.plot.widget.visible = False
        self.message.show_text(text)


def _along(
    images: list[Any], index: tuple[int, ...], shape: tuple[int, ...], ends: Floats
) -> tuple[Floats, list[Any]]:
    """Return the share of the way along the line, and each image's pixels there."""
    share = np.linspace(0, 1, min(int(np.abs(ends[1] - ends[0]).max()), _MOST_POINTS) + 1)
    pixels = np.rint(ends[0] + share[:, None] * (ends[1] - ends[0])).astype(int)
    if not (inside := ((pixels >= 0) & (pixels < shape)).all(axis=1)).any():
        raise ValueError("The line lies outside the image.")
    pixels = pixels[inside]
    step = 1 << (int(np.ptp(pixels, axis=0).max()) // _MOST_LOADED).bit_length()
    low = pixels.min(axis=0) // step * step
    window = tuple(map(slice, low.tolist(), (pixels.max(axis=0) + 1).tolist()))

    def cut(levels: list[Any]) -> Array:
        part = thinned(levels, index, window, step)
        return part[tuple(np.minimum((pixels - low) // step, np.subtract(part.shape[:2], 1)).T)]

    return share[inside], [levels and cut(levels) for levels in images]


def _across(hole: Chosen) -> Floats:
    """Return a line through the point farthest from the rim, in the direction of less width."""
    frames = hole.mask.reshape(-1, *hole.mask.shape[-2:])
    step = 1 + max(frames.shape[1:]) // 300
    mask = frames[frames.sum(axis=(1, 2)).argmax()]
    depth = ndimage.distance_transform_edt(np.pad(mask[::step, ::step], 1))[1:-1, 1:-1]
    if depth.any():
        centre = step * np.array(np.unravel_index(depth.argmax(), depth.shape))
    else:  # It is thinner than the step.
        centre = np.array(np.unravel_index(mask.argmax(), mask.shape))
    runs = []
    for line, at in ((mask[:, centre[1]], centre[0]), (mask[centre[0]], centre[1])):
        gaps = np.flatnonzero(~np.pad(line, 1)) - 1
        runs.append((gaps[gaps < at].max(), gaps[gaps > at].min()))
    axis = int(runs[1][1] - runs[1][0] <= runs[0][1] - runs[0][0])
    (first, last), ends = runs[axis], np.array([centre, centre], float)
    margin = round(0.7 * (last - first)) + 8
    ends[:, axis] = first - margin, last + margin
    return ends + [part.start for part in hole.window[-2:]]
