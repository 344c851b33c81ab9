"""The form for a method's own options, built from its declaration."""

from html import escape
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, LineEdit, SpinBox
from qtpy.QtCore import Qt

from napari_holefill.core.options import BOUND_RULES, Method, MethodTable, Option
from napari_holefill.plugin.repair.registry import is_source
from napari_holefill.plugin.widgets.common.controls import (
    SPACING,
    LayerChoice,
    form,
    narrow,
    parse_number,
)

_LABELS = {"measure": "values are", "cause": "cause of holes"}
_WHEN_NONE = {"measure": "heights or intensities", "cause": "as the holes show"}


class BoundControl(Container):
    """A limit: none, a number, lines between measured pixels, or an Image layer."""

    def __init__(self, viewer: Any, **options: Any) -> None:
        """Start with no limit."""
        rules = ((f"lines along {rule}", rule) for rule in BOUND_RULES)
        fixed = (("none", "none"), ("number", "number"), *rules)
        self.kind = LayerChoice(viewer, is_source, fixed)
        self.number = LineEdit(value="0", visible=False)
        widgets = [self.kind, self.number]
        super().__init__(widgets=widgets, layout="horizontal", labels=False, **options)
        self.margins = (0, 0, 0, 0)
        self.kind.changed.connect(lambda kind: setattr(self.number, "visible", kind == "number"))

    @property
    def value(self) -> Any:
        """The bound as `fill` takes it, but a layer in place of its data."""
        if self.kind.value == "number":
            return parse_number(f"“{self.label}”", self.number.value)
        return self.kind.value if self.kind.value in BOUND_RULES else self.kind.layer


class OptionsForm(Container):
    """One control for each option of a method."""

    def __init__(self, viewer: Any, method: Method) -> None:
        """Start at the method's defaults."""
        self._method = method
        self.controls = {
            name: option_control(viewer, option) for name, option in method.options.items()
        }
        super().__init__(widgets=[form(*self.controls.values())], labels=False)
        self.margins = (0, 0, 0, 0)

    def changed_options(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        values = {name: control.value for name, control in self.controls.items()}
        return {k: v for k, v in values.items() if v != self._method.options[k].default}


def option_control(viewer: Any, option: Option) -> Any:
    """Return the control for one option, at its default."""
    common = {
        "label": _LABELS.get(option.name, option.name.replace("_", " ")),
        "tooltip": option.help,
    }
    common["value"] = option.default
    if option.kind == "bool":
        return CheckBox(**common)
    if option.kind == "choice":
        choices = [
            (_WHEN_NONE.get(option.name, "none") if one is None else str(one), one)
            for one in option.choices
        ]
        return narrow(ComboBox(choices=choices, **common))
    low, high = option.range.low, option.range.high
    if option.kind == "int":
        return SpinBox(min=int(low), max=int(high), step=2 if option.range.odd else 1, **common)
    step = 10.0 ** np.floor(np.log10(min(low or np.inf, (high - low) / 20)))
    return FloatSpinBox(min=low, max=high, step=float(step), **common)


def method_box(table: MethodTable, only: str | None) -> ComboBox:
    """Return a choice of all methods, or of `only` one. Each one's description is its tooltip."""
    names = list(table) if only is None else [only]
    box = narrow(ComboBox(label="method", choices=names))

    def describe() -> None:
        for at, name in enumerate(names):
            text = "".join(f"<p>{escape(part)}</p>" for part in table[name].description)
            about = f"<b>{escape(table[name].title)}</b>{text}"
            box.native.setItemData(at, about, Qt.ItemDataRole.ToolTipRole)
            if name == box.value:
                box.tooltip = about

    box.changed.connect(describe)
    describe()
    return box


class MethodChoice(Container):
    """A choice of method, with its options."""

    def __init__(self, viewer: Any, table: MethodTable, only: str | None) -> None:
        """Offer all methods of `table`, or `only` one."""
        self._table, self.choice = table, method_box(table, only)
        self.forms = {name: OptionsForm(viewer, table[name]) for name in self.choice.choices}
        super().__init__(widgets=[form(self.choice), *self.forms.values()], labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self.choice.changed.connect(self._show)
        self._show()

    def twin(self) -> ComboBox:
        """Return a second box that always shows the same method, for another tab."""
        names = self.choice.choices
        box = method_box(self._table, None if len(names) > 1 else names[0])
        box.changed.connect(lambda name: setattr(self.choice, "value", name))
        self.choice.changed.connect(lambda name: setattr(box, "value", name))
        return box

    def keywords(self) -> dict[str, Any]:
        """Return the method's name, and the options that differ from its defaults."""
        return {"method": self.choice.value, **self.forms[self.choice.value].changed_options()}

    def _show(self) -> None:
        for name, options in self.forms.items():
            options.visible = name == self.choice.value and bool(self._table[name].options)


def form_of(widget: type, table: MethodTable, name: str) -> type:
    """Return the class that the manifest names as `<method>_form`: `widget` for one method."""
    method = name.removesuffix("_form").replace("_", "-")
    if not name.endswith("_form") or method not in table:
        raise AttributeError(name)
    return type(name, (widget,), {"only_method": method})
