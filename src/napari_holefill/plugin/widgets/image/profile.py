"""The "Profile through a hole" widget."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Shapes

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.plugin.layers.images import placement
from napari_holefill.plugin.layers.masks import to_pixels
from napari_holefill.plugin.layers.outputs import find_output, output_of
from napari_holefill.plugin.widgets.common.controls import LayerChoice, Message, Panel, follow, form
from napari_holefill.plugin.widgets.common.plot import Plot
from napari_holefill.raster.grid.distance import distance_to_known, nearest_known
from napari_holefill.raster.plots import draw_profile


class ProfileWidget(Panel):
    """Plot measured values, the fill and its uncertainty along a line."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        viewer = self._viewer = napari_viewer
        self.image = LayerChoice(
            viewer, _is_filled, label="filled image", tooltip="A fill's result."
        )
        self.line = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Shapes),
            label="line",
            tooltip="The Shapes layer whose newest line is plotted.",
        )
        self.add_line = PushButton(
            text="Line through the widest hole", tooltip="Add a line that you can then drag."
        )
        self.message, self.plot = Message(), Plot(viewer)
        super().__init__(form(self.image, self.line), self.add_line, self.message, self.plot.widget)
        self._unfollow: list[Callable[[], None]] = []
        self.image.changed.connect(self._follow_layers)
        self.line.changed.connect(self._follow_layers)
        self.add_line.clicked.connect(self._add_line)
        follow(self, viewer.dims.events.current_step, self._draw)
        # A fill ends by selecting its result, when all of its layers are up to date.
        follow(self, viewer.layers.selection.events.active, self._refresh)
        self._follow_layers()

    def _refresh(self) -> None:
        self.image.reset_choices()
        self._follow_layers()

    def _follow_layers(self) -> None:
        while self._unfollow:
            self._unfollow.pop()()
        for layer in (self.line.layer, self._sibling("mask")):
            if layer is not None:
                self._unfollow.append(follow(self, layer.events.data, self._draw))
        self._draw()

    def _sibling(self, role: str) -> Any:
        output = None if self.image.layer is None else output_of(self.image.layer)
        return None if output is None else find_output(self._viewer, output[0], role)

    def _frame(self, layer: Any) -> Array:
        """Return the frame of `layer` that is on show."""
        point = np.rint(layer.world_to_data(self._viewer.dims.point)[:-2]).astype(int)
        index = np.clip(point, 0, np.array(layer.data.shape[: len(point)]) - 1)
        return np.asarray(layer.data[tuple(index)])

    def _add_line(self) -> None:
        if (mask := self._sibling("mask")) is None:
            return
        filled = self._frame(mask) != 0
        if not filled.any() or filled.all():
            self.message.show_text("This frame has no filled hole.")
            return
        ends = _across_widest_hole(filled)
        world = [mask.data_to_world([0] * (mask.ndim - 2) + list(end))[-2:] for end in ends]
        place = placement(mask.as_layer_data_tuple()[1])
        line = self._viewer.add_shapes(
            [np.array(world)],
            shape_type="line",
            name="profile line",
            edge_color="cyan",
            edge_width=float(np.abs(place["scale"][-2:]).min() * max(filled.shape) / 300),
            units=place["units"][-2:],
        )
        line.mode = "select"
        self.line.choose(line)

    def _draw(self) -> None:
        image, mask, shapes = self.image.layer, self._sibling("mask"), self.line.layer
        drawn = zip(shapes.data, shapes.shape_type, strict=False) if shapes is not None else ()
        lines = [vertices for vertices, kind in drawn if kind == "line"]
        if mask is None or not lines:
            self.plot.widget.visible = False
            self.message.show_text(
                "Fill an image first." if mask is None else "Add or draw a line."
            )
            return
        start, end = to_pixels(lines[-1], shapes, image)[:, -2:]
        filled = self._frame(mask)
        share = np.linspace(0, 1, min(int(np.abs(end - start).max()), 100_000) + 1)
        pixels = np.rint(start + share[:, None] * (end - start)).astype(int)
        inside = ((pixels >= 0) & (pixels < filled.shape)).all(axis=1)
        if not inside.any():
            self.plot.widget.visible = False
            self.message.show_text("The line lies outside the image.")
            return
        at = tuple(pixels[inside].T)
        values, sigma = self._frame(image)[at].astype(float), self._sibling("uncertainty")
        with self.plot.redrawn() as axes:
            draw_profile(
                axes,
                share[inside] * np.linalg.norm((end - start) * image.scale[-2:]),
                values[:, :3].mean(axis=1) if image.rgb else values,
                filled[at] != 0,
                None if sigma is None else self._frame(sigma)[at],
            )
            axes.set_xlabel(f"distance along the line ({image.units[-1]})")
            axes.set_ylabel("mean of the colours" if image.rgb else "value")
        self.message.show_text("" if sigma is not None else "This fill has no uncertainty layer.")


def _is_filled(layer: Any) -> bool:
    output = output_of(layer)
    return output is not None and output[1] == "image" and not layer.multiscale


def _across_widest_hole(filled: Bools) -> Array:
    """Return a line through the point farthest from data, along the axis that leaves it sooner."""
    depth = distance_to_known(~filled)
    centre = np.array(np.unravel_index(depth.argmax(), depth.shape))
    down, across = (abs(int(steps[*centre])) for steps in nearest_known(~filled))
    reach = (2.5 * depth.max() + 10) * np.array([down > across, down <= across])
    return np.clip([centre - reach, centre + reach], 0, np.array(filled.shape) - 1)
