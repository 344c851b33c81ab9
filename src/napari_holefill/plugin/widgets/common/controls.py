"""Small controls that the widgets share."""

from collections.abc import Callable
from typing import Any
from weakref import ref

from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QDockWidget,
    QHeaderView,
    QScrollArea,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from napari_holefill.plugin.display.software_gl import keep_shader_programs

ROW_HEIGHT, SPACING = 20, 4
_DOCK_WIDTH, _LEAST_HEIGHT = 340, 120
_DOCKED = "holefill widget"


class Docked(Container):
    """The body of a dock widget. It shares one place, in tabs, with the plugin's other docks."""

    def __init__(self) -> None:
        """Start empty."""
        super().__init__(labels=False)
        keep_shader_programs()
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self.native.setMinimumWidth(_DOCK_WIDTH)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.native.setStyleSheet("QPushButton:checked { background: #3f63c8; color: white }")
        self.native.setProperty(_DOCKED, True)
        self.native.installEventFilter(_ShowWatcher(self))

    def shown(self) -> None:
        """React to coming into view."""


class _ShowWatcher(QObject):
    def __init__(self, body: Docked) -> None:
        super().__init__(body.native)
        self._body, self._joining = ref(body), QTimer(self)
        self._joining.setSingleShot(True)
        self._joining.timeout.connect(self._join_others)
        self._is_new = True

    def eventFilter(self, _watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show and (body := self._body()) is not None:
            body.shown()
            if self._is_new:  # After that, the dock stays where the user puts it.
                self._is_new = False
                self._joining.start(0)
        return False

    def _join_others(self) -> None:
        dock = self.parent().parent()
        if not isinstance(dock, QDockWidget) or dock.isFloating():
            return
        window = dock.parent()
        for other in window.findChildren(QDockWidget):
            is_ours = other.widget() is not None and other.widget().property(_DOCKED)
            beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if is_ours and beside and other is not dock and other.isVisible():
                window.tabifyDockWidget(other, dock)
                dock.raise_()
                return


class Panel(Docked):
    """A dock widget that is one column, which scrolls when the dock is short."""

    def __init__(self, *widgets: Any) -> None:
        """Stack `widgets` from the top."""
        super().__init__()
        # napari docks only the inside of magicgui's own scrolling container.
        self._area = Scrolled(*widgets)
        self.native.layout().addWidget(self._area)


class Scrolled(QScrollArea):
    """A column of magicgui widgets that scrolls when it has too little room."""

    def __init__(self, *widgets: Any) -> None:
        """Stack `widgets` from the top. One that can grow takes the room that is left."""
        super().__init__()
        self._column = form(*widgets, labels=False)
        self._column.margins = (4, 4, 4, 4)
        layout = self._column.native.layout()
        growing = QSizePolicy.Policy.Expanding
        for at, widget in enumerate(widgets):
            layout.setStretch(at, int(widget.native.sizePolicy().verticalPolicy() == growing))
        layout.addStretch(0)
        self.setWidget(self._column.native)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(_LEAST_HEIGHT)


def is_docked(widget: QWidget) -> bool:
    """Tell whether a widget is open. napari does not destroy a closed one, it only undocks it."""
    while widget is not None and not isinstance(widget, QDockWidget):
        widget = widget.parent()
    return widget is not None


def unwrapped(viewer: Any) -> Any:
    """Return the viewer itself. napari gives widgets a proxy, whose layers are proxies too."""
    return getattr(viewer, "__wrapped__", viewer)


class Switch(PushButton):
    """A button that stays down. `switched` is sent only when the user presses it."""

    switched = Signal(bool)

    def __init__(self, text: str, tooltip: str) -> None:
        """Start off."""
        super().__init__(text=text, tooltip=tooltip)
        self.native.setCheckable(True)
        self.native.clicked.connect(lambda: self.switched.emit(self.native.isChecked()))

    def show_state(self, on: bool, enabled: bool = True) -> None:
        """Show it as on or off."""
        self.native.setChecked(on)
        self.enabled = enabled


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
        self._viewer = viewer = unwrapped(viewer)
        self.fixed = entries = list(fixed)

        def choices(_: Any) -> list[tuple[str, Any]]:
            layers = [layer for layer in viewer.layers if accepts(layer)]
            return [*entries, *((layer.name, layer.unique_id) for layer in layers)]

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
    container.native.layout().setSpacing(SPACING)
    if container.labels:  # This lines up the fields of several forms.
        container.native.setStyleSheet("QLabel { min-width: 7em }")
    return container


def row(*widgets: Any, **options: Any) -> Container:
    """Return widgets side by side."""
    return form(*widgets, layout="horizontal", labels=False, **options)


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

    def __init__(self, most_rows: int = 20, several: bool = False) -> None:
        """Scroll beyond `most_rows`, and allow `several` selected rows if asked."""
        super().__init__()
        self._most_rows = most_rows
        self.setSelectionBehavior(QTableWidget.SelectionBehavior.SelectRows)
        modes = QTableWidget.SelectionMode
        self.setSelectionMode(modes.ExtendedSelection if several else modes.SingleSelection)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(ROW_HEIGHT)
        self.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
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
        self.setFixedHeight(ROW_HEIGHT * min(len(rows), self._most_rows) + frame)
