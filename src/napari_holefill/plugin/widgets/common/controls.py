"""Small controls that the widgets share."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QHeaderView,
    QScrollArea,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

_DOCK_WIDTH, _LEAST_HEIGHT = 330, 200


class Panel(Container):
    """The body of a dock widget: a column that scrolls when the dock is short."""

    def __init__(self, *widgets: Any) -> None:
        """Stack `widgets` from the top."""
        super().__init__(labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.setStyleSheet("QLabel { min-width: 7em; }")  # lines the fields up
        # napari docks only the inside of magicgui's own scrolling container.
        self._column = Container(widgets=widgets, labels=False)
        self._column.native.layout().addStretch(1)
        area = _ColumnArea(self._column.native)
        self.native.layout().addWidget(area)


class _ColumnArea(QScrollArea):
    def __init__(self, column: QWidget) -> None:
        super().__init__()
        self.setWidget(column)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumSize(_DOCK_WIDTH, _LEAST_HEIGHT)

    def sizeHint(self) -> QSize:
        return QSize(_DOCK_WIDTH, self.widget().sizeHint().height())


class Fold(Container):
    """Fields that few people need, behind a button."""

    def __init__(self, *fields: Any) -> None:
        """Start folded."""
        self.button, self.fields = PushButton(), form(*fields)
        self.button.native.setCheckable(True)
        self.button.native.setStyleSheet("text-align: left; background: transparent")
        super().__init__(widgets=[self.button, self.fields], labels=False)
        self.margins = (0, 0, 0, 0)
        self.button.native.toggled.connect(self._show)
        self._show(False)

    def _show(self, unfolded: bool) -> None:
        self.fields.visible, self.button.text = unfolded, f"{'▾' if unfolded else '▸'} More options"


class Message(Label):
    """Wrapped plain text that takes no room when empty. Layer names in it never become markup."""

    def __init__(self) -> None:
        """Start empty."""
        super().__init__(visible=False)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

    def show_text(self, text: str) -> None:
        """Show `text`."""
        self.value, self.visible = text, bool(text)


class LayerChoice(ComboBox):
    """A choice among the viewer's layers, and any fixed entries, that follows the layer list."""

    def __init__(
        self,
        viewer: Any,
        accepts: Callable[[Any], bool],
        fixed: tuple[tuple[str, Any], ...] = (),
        **options: Any,
    ) -> None:
        """Offer the `fixed` (label, value) pairs, then each layer that `accepts` is true of."""
        self._viewer = viewer

        def choices(_: Any) -> list[tuple[str, Any]]:
            layers = [layer for layer in viewer.layers if accepts(layer)]
            return [*fixed, *((layer.name, layer.unique_id) for layer in layers)]

        super().__init__(choices=choices, **options)
        narrow(self)
        for event in ("inserted", "removed", "renamed"):
            follow(self, getattr(viewer.layers.events, event), self.reset_choices)

    @property
    def layer(self) -> Any:
        """The chosen layer, or None."""
        return next((layer for layer in self._viewer.layers if layer.unique_id == self.value), None)

    def choose(self, layer: Any) -> None:
        """Choose `layer`, if it is on offer."""
        self.reset_choices()
        if layer is not None and layer.unique_id in self.choices:
            self.value = layer.unique_id


def follow(widget: Any, event: Any, react: Callable[[], Any]) -> Callable[[], None]:
    """Call `react` on a napari `event` while `widget` exists; return a function that ends that."""

    def callback(_: Any = None) -> None:
        react()

    def stop() -> None:
        event.disconnect(callback)

    event.connect(callback, position="last")
    widget.native.destroyed.connect(stop)
    return stop


def narrow(box: ComboBox) -> ComboBox:
    """Keep a long entry from widening the dock."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def form(*widgets: Any, **options: Any) -> Container:
    """Return a container without margins."""
    container = Container(widgets=widgets, **options)
    container.margins = (0, 0, 0, 0)
    return container


def optional_field(label: str, tooltip: str, when_empty: str) -> LineEdit:
    """Return a text field that says what it means when it is empty."""
    field = LineEdit(label=label, tooltip=tooltip)
    field.native.setPlaceholderText(when_empty)
    return field


def optional_number(field: LineEdit) -> float | None:
    """Read such a field as a number."""
    return parse_number(f"“{field.label}”", field.value.strip()) if field.value.strip() else None


def parse_number(name: str, text: str) -> float:
    """Read a typed number. Spin boxes cannot hold one like -3.4e38."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise ValueError(f"{name} must be a number such as -9999 or 0.5, not {text!r}.") from None


class TextTable(QTableWidget):
    """A read-only table of text in which rows are selected. `widget` holds it for magicgui."""

    _ROW_HEIGHT = 20

    def __init__(self, most_rows: int = 20, several: bool = False) -> None:
        """Scroll beyond `most_rows`, and allow `several` selected rows if asked."""
        super().__init__()
        self._most_rows = most_rows
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        modes = QTableWidget.SelectionMode
        self.setSelectionMode(modes.ExtendedSelection if several else modes.SingleSelection)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(self._ROW_HEIGHT)
        self.verticalHeader().setDefaultSectionSize(self._ROW_HEIGHT)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.widget = form(labels=False)
        self.widget.native.layout().addWidget(self)

    def show_cells(self, header: list[str], rows: list[list[str]]) -> None:
        """Replace the contents."""
        self.clear()
        self.setColumnCount(len(header))
        self.setRowCount(len(rows))
        self.setHorizontalHeaderLabels(header)
        for row, cells in enumerate(rows):
            for column, text in enumerate(cells):
                self.setItem(row, column, QTableWidgetItem(text))
        frame = self.horizontalHeader().sizeHint().height() + 6
        if self.horizontalHeader().length() > self.viewport().width():
            frame += self.horizontalScrollBar().sizeHint().height()
        self.setFixedHeight(self._ROW_HEIGHT * min(len(rows), self._most_rows) + frame)
