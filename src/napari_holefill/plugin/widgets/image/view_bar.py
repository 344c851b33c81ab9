"""The switches that say how an image is shown, with its colour scale and its exaggeration."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Label, Slider
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QColor, QLinearGradient, QPainter
from qtpy.QtWidgets import QWidget

from napari_holefill.plugin.display.image_view import ImageView
from napari_holefill.plugin.layers.images import value_unit_of
from napari_holefill.plugin.quantities import number, prefixed
from napari_holefill.plugin.widgets.common.controls import Switch, follow, row

# The slider of the exaggeration has this many steps for each power of ten, and spans four powers.
_STEPS_PER_DECADE = 10
_LEVELLINGS = [("as it is", -1), ("without tilt", 1), ("without curvature", 2)]


class ViewBar:
    """Controls for the view of whichever image the widget is on."""

    def __init__(self, viewer: Any, before: Switch) -> None:
        """Take over the workbench's Before."""
        self._viewer, self.before = viewer, before
        self.outlines = Switch("Outlines", "Draw a line around what was filled.")
        self.relief = Switch("Relief", "Shade the values as heights, and colour them.")
        self.in_3d = Switch("3-D", "Show the values as a lit surface.")
        self.levelling = ComboBox(
            choices=_LEVELLINGS,
            tooltip="Level the view, so that the colours show the roughness. The data stays.",
        )
        self.scale, scale_row = ColourScale(), row(self.levelling, visible=False)
        scale_row.native.layout().addWidget(self.scale, 1)
        reach = 2 * _STEPS_PER_DECADE
        self.exaggeration = Slider(
            min=-reach, max=reach, value=0, readout=False, tooltip="Stretch the heights."
        )
        self.factor = Label()
        self.factor.min_width = 110
        self.switches = [self.outlines, self.relief, self.in_3d]
        self.below = [scale_row, row(self.factor, self.exaggeration, visible=False)]
        self._view: ImageView | None = None
        self._middle, self._unfollow = 1.0, list[Callable[[], None]]()
        for switch, show in (
            (before, ImageView.show_before),
            (self.outlines, ImageView.show_outlines),
            (self.relief, ImageView.show_relief),
            (self.in_3d, ImageView.show_in_3d),
        ):
            switch.switched.connect(partial(self._switch, show))
        self.exaggeration.changed.connect(self._exaggerate)
        self.levelling.changed.connect(self._level)
        follow(self.in_3d, viewer.dims.events.ndisplay, self._follow_napari)

    def show_view(self, view: ImageView | None, has_result: bool) -> None:
        """Show the state of `view`."""
        self._view = view
        heights = view is not None and view.has_heights
        self.before.show_state(bool(view and view.before), view is not None and view.can_switch)
        self.outlines.show_state(view is None or view.outlines, has_result)
        self.relief.show_state(bool(view and view.relief), heights and not (view and view.in_3d))
        self.in_3d.show_state(bool(view and view.in_3d), heights)
        self.below[0].visible = bool(view and (view.relief or view.in_3d))
        self.below[1].visible = bool(view and view.in_3d)
        while self._unfollow:
            self._unfollow.pop()()
        if view is None:
            return
        with self.levelling.changed.blocked():
            self.levelling.value = -1 if view.shade.form is None else view.shade.form
        self.levelling.visible = not view.in_3d
        levelled = None if view.in_3d else view.shade.levelled
        layer = view.image if levelled is None else levelled
        if not hasattr(layer, "contrast_limits"):  # Labels have no scale.
            return
        self.scale.show_layer(layer)
        for event in (layer.events.contrast_limits, layer.events.colormap):
            self._unfollow.append(follow(self.in_3d, event, lambda: self.scale.show_layer(layer)))
        if (factor := view.terrain.exaggeration) is not None:
            self._middle = factor / 10 ** (self.exaggeration.value / _STEPS_PER_DECADE)
            self.factor.value = f"heights × {number(factor, 2)}"

    def _switch(self, show: Callable[[ImageView, bool], None], on: bool) -> None:
        if self._view is not None:
            show(self._view, on)

    def _level(self, degree: int) -> None:
        if self._view is not None:
            self._view.shade.form = None if degree < 0 else degree
            self._view.refresh()

    def _exaggerate(self, steps: int) -> None:
        if self._view is not None:
            self._view.terrain.exaggerate(
                factor := self._middle * 10 ** (steps / _STEPS_PER_DECADE)
            )
            self.factor.value = f"heights × {number(factor, 2)}"

    def _follow_napari(self) -> None:
        """Answer napari's own 3-D button, which would show a single image as a flat sheet."""
        view, viewer = self._view, self._viewer
        if view is not None and view.has_heights and not view.in_3d and viewer.dims.ndisplay == 3:
            shown = [layer for layer in viewer.layers if layer.visible]
            if (
                view.image in shown
                and all(layer.ndim == 2 for layer in shown)
                and self.in_3d.native.isVisible()
            ):
                view.show_in_3d(True)


class ColourScale(QWidget):
    """A layer's colours between its contrast limits. napari's own colour bar has no unit."""

    _HEIGHT = 16

    def __init__(self) -> None:
        """Start blank."""
        super().__init__()
        self.setFixedHeight(self._HEIGHT)
        self.ends, self._colours = ("", ""), np.zeros((0, 4))

    def show_layer(self, layer: Any) -> None:
        """Take the colours, the limits and the unit of an Image layer."""
        unit = value_unit_of(layer.metadata)
        low, high = (limit * unit.scale + unit.offset for limit in layer.contrast_limits)
        largest = max(abs(low), abs(high))
        factor, name = prefixed(largest, unit.name)
        digits = 3 + int(np.log10(largest / (abs(high - low) or largest))) if largest else 3
        low_end, high_end = (
            f"{number(end * factor, max(digits, 3))} {name}".strip() for end in (low, high)
        )
        self.ends = low_end, high_end
        self._colours = layer.colormap.map(np.linspace(0.002, 0.998, 16) ** layer.gamma)
        self.update()

    def paintEvent(self, _event: Any) -> None:
        """Draw the bar between its two figures."""
        painter, metrics = QPainter(self), self.fontMetrics()
        left, right = (metrics.horizontalAdvance(end) + 10 for end in self.ends)
        bar = QRectF(left, 2, self.width() - left - right, self._HEIGHT - 4)
        gradient = QLinearGradient(bar.topLeft(), bar.topRight())
        for at, colour in zip(np.linspace(0, 1, len(self._colours)), self._colours, strict=True):
            gradient.setColorAt(float(at), QColor.fromRgbF(*map(float, colour[:3])))
        painter.fillRect(bar, gradient)
        for end, box in zip(
            self.ends,
            (QRectF(0, 0, left, self._HEIGHT), QRectF(bar.right(), 0, right, self._HEIGHT)),
            strict=True,
        ):
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, end)
        painter.end()
