"""The form for a method's own options, built from its declaration."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, LineEdit, SpinBox
from napari.layers import Image

from napari_holefill.core.options import BOUND_RULES, Method, MethodTable, Option
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    form,
    narrow,
    parse_number,
)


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
        self.controls = {
            name: option_control(viewer, option) for name, option in method.options.items()
        }
        super().__init__(widgets=list(self.controls.values()))
        self.margins = (0, 0, 0, 0)

    def changed_options(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        values = {name: control.value for name, control in self.controls.items()}
        return {k: v for k, v in values.items() if v != self._method.options[k].default}


def option_control(viewer: Any, option: Option) -> Any:
    """Return the control for one option, at its default."""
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


class MethodChoice(Container):
    """A choice of method, with its description and its options."""

    def __init__(self, viewer: Any, table: MethodTable, only: str | None) -> None:
        """Offer all methods of `table`, or `only` one."""
        names = list(table) if only is None else [only]
        self._table, self._about = table, Message()
        self.choice = narrow(ComboBox(label="method", choices=names, tooltip="How to fill."))
        self.forms = {name: OptionsForm(viewer, table[name]) for name in names}
        widgets = [form(self.choice, visible=only is None), self._about, *self.forms.values()]
        super().__init__(widgets=widgets, labels=False)
        self.margins = (0, 0, 0, 0)
        self.choice.changed.connect(self._show)
        self._show()

    def keywords(self) -> dict[str, Any]:
        """Return the method's name, and the options that differ from its defaults."""
        return {"method": self.choice.value, **self.forms[self.choice.value].changed_options()}

    def _show(self) -> None:
        method = self._table[self.choice.value]
        self._about.show_text(" ".join(method.description))
        for name, options in self.forms.items():
            options.visible = name == method.name and bool(method.options)


def form_of(widget: type, table: MethodTable, name: str) -> type:
    """Return the class that the manifest names as `<method>_form`: `widget` for one method."""
    method = name.removesuffix("_form").replace("_", "-")
    if not name.endswith("_form") or method not in table:
        raise AttributeError(name)
    return type(name, (widget,), {"only_method": method})
