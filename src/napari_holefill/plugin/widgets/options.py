"""The form for a method's own options, built from its declaration."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, LineEdit, SpinBox
from napari.layers import Image

from napari_holefill.core.options import BOUND_RULES, Method, Option
from napari_holefill.plugin.widgets.controls import LayerChoice, parse_number


class BoundControl(Container):
    """A limit: none, a number, lines between measured pixels, or an Image layer."""

    def __init__(self, viewer: Any, **options: Any) -> None:
        """Start with no limit."""
        rules = ((f"lines along {rule}", rule) for rule in BOUND_RULES)
        fixed = (("none", "none"), ("number", "number"), *rules)
        self.kind = LayerChoice(viewer, lambda layer: isinstance(layer, Image), fixed)
        self.number = LineEdit(value="0", visible=False)
        widgets = [self.kind, self.number]
        super().__init__(widgets=widgets, layout="horizontal", labels=False, **options)
        self.margins = (0, 0, 0, 0)
        self.kind.changed.connect(lambda kind: setattr(self.number, "visible", kind == "number"))

    @property
    def value(self) -> Any:
        """The bound as `fill` takes it, but a layer in place of its data."""
        if self.kind.value == "number":
            return parse_number(self.name, self.number.value)
        return self.kind.value if self.kind.value in BOUND_RULES else self.kind.layer


class OptionsForm(Container):
    """One control for each option of a method."""

    def __init__(self, viewer: Any, method: Method) -> None:
        """Start at the method's defaults."""
        self._method = method
        self.controls = {name: _control(viewer, option) for name, option in method.options.items()}
        super().__init__(widgets=list(self.controls.values()))
        self.margins = (0, 0, 0, 0)

    def changed_options(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        values = {name: control.value for name, control in self.controls.items()}
        return {k: v for k, v in values.items() if v != self._method.options[k].default}


def _control(viewer: Any, option: Option) -> Any:
    # A name such as "window" or "index" would clash with the container's own attributes.
    common = {"label": option.name.replace("_", " "), "tooltip": option.help}
    if option.kind == "bound":
        return BoundControl(viewer, name=option.name, **common)
    common["value"] = option.default
    if option.kind == "bool":
        return CheckBox(**common)
    if option.kind == "choice":
        return ComboBox(choices=option.choices, **common)
    low, high = option.range.low, option.range.high
    if option.kind == "int":
        return SpinBox(min=int(low), max=int(high), step=2 if option.range.odd else 1, **common)
    step = 10.0 ** np.floor(np.log10(min(low or np.inf, (high - low) / 20)))
    return FloatSpinBox(min=low, max=high, step=float(step), **common)
