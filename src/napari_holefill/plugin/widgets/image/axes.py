"""Shows what each leading axis of a stack is taken for, and lets the user change that."""

from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container
from psygnal import Signal

from napari_holefill.plugin.layers.axes import LABELS
from napari_holefill.plugin.layers.images import stack_axes, stack_meanings
from napari_holefill.plugin.widgets.common.controls import narrow

_MEANINGS = [("time", "T"), ("depth", "Z"), ("separate images", "I")]


class AxesChoice(Container):
    """A choice for each axis. It is kept in the layer's `axis_labels`, so it is saved too."""

    edited = Signal()

    def __init__(self) -> None:
        """Start with no image."""
        super().__init__(
            label="axes",
            labels=False,
            layout="horizontal",
            tooltip="Along time and depth, the neighbouring frames help to fill a hole.",
        )
        self.margins = (0, 0, 0, 0)
        self._layers: list[Any] = []

    def fit(self, layers: list[Any]) -> None:
        """Show the axes of a layer, or of the layers that are the channels of one picture."""
        for layer in self._layers[:1]:
            layer.events.axis_labels.disconnect(self._follow)
            layer.events.units.disconnect(self._follow)
        self._layers = list(layers)
        self.clear()
        for layer in self._layers[:1]:
            layer.events.axis_labels.connect(self._follow)
            layer.events.units.connect(self._follow)
            for axis, letter in zip(stack_axes(layer), stack_meanings(layer), strict=True):
                tooltip = f"Axis {axis}, which has {layer.level_shapes[0][axis]} entries."
                choice = narrow(ComboBox(choices=_MEANINGS, value=letter, tooltip=tooltip))
                choice.changed.connect(partial(self._choose, axis))
                self.append(choice)
        self.visible = len(self) > 0

    def _choose(self, axis: int, letter: str) -> None:
        first = self._layers[0]
        labels = list(first.axis_labels)
        for other, meaning in zip(stack_axes(first), stack_meanings(first), strict=True):
            if meaning == letter:  # Only one axis is time, and only one is depth.
                labels[other] = LABELS["I"]
        labels[axis] = LABELS[letter]
        for layer in reversed(self._layers):
            layer.axis_labels = tuple(labels)

    def _follow(self, _: Any) -> None:
        for choice, letter in zip(self, stack_meanings(self._layers[0]), strict=False):
            with choice.changed.blocked():
                choice.value = letter
        self.edited.emit()
