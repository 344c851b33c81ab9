"""The list of holes, for images, clouds and meshes alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from magicgui.widgets import Container, PushButton
from psygnal import Signal
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    Qt,
)
from qtpy.QtWidgets import QSizePolicy, QTableView

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.plugin.quantities import number, prefixed
from napari_holefill.plugin.widgets.common.controls import ROW_HEIGHT, row

_MOST_RESELECTED, _WIDEST_SPREAD = 200, 300


@dataclass(frozen=True)
class Column:
    """A number or a text for each hole. Numbers are shown under one prefix of their `unit`."""

    title: str
    values: Array
    unit: str | None = None
    tooltip: str = ""
    digits: int = 3


class HoleTable(Container):
    """A table that sorts by any column, with Previous and Next. It takes a million rows.

    `chosen` is sent with the hole's number when the user goes to a hole, and `selection_changed`
    whenever `selected` may differ.
    """

    chosen = Signal(int)
    selection_changed = Signal()

    def __init__(self) -> None:
        """Start empty."""
        self.previous = PushButton(text="◂ Previous", tooltip="The row above. Key: Shift+N")
        self.next = PushButton(text="Next ▸", tooltip="The row below. Key: N")
        self.buttons = row(self.previous, self.next)
        super().__init__(widgets=[self.buttons], labels=False)
        self.margins = (0, 0, 0, 0)
        self.model, self.view, self._restoring = _Model(), _View(), False
        self.view.setModel(self.model)
        self.native.layout().insertWidget(0, self.view, 1)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        header = self.view.horizontalHeader()
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.sortIndicatorChanged.connect(self._sort)
        self.view.selectionModel().selectionChanged.connect(self._announce)
        self.previous.clicked.connect(lambda: self.step(-1))
        self.next.clicked.connect(lambda: self.step(1))

    @property
    def selected(self) -> list[int]:
        """The numbers of the selected holes."""
        spans = [(part.top(), part.bottom() + 1) for part in self.view.selectionModel().selection()]
        return [id_ for top, end in spans for id_ in self.model.shown_ids[top:end].tolist()]

    def show_holes(self, ids: Sequence[int] | Ints, columns: Sequence[Column] = ()) -> None:
        """Replace the contents. The order and the selection stay."""
        selected = self.selected
        self.model.replace([Column("hole", np.asarray(ids, np.int64), digits=9), *columns])
        self.view.resizeColumnsToContents()
        self._reselect(selected)
        self.previous.enabled = self.next.enabled = len(ids) > 0

    def choose(self, id_: int) -> None:
        """Go to a hole, as a click on its row does."""
        for at in np.flatnonzero(self.model.shown_ids == id_):
            self._select([int(at)])

    def step(self, rows: int) -> None:
        """Go to the next row, or the previous. After the last comes the first."""
        if count := self.model.rowCount():
            at = self.view.currentIndex().row() if self.selected else (-1 if rows > 0 else 0)
            self._select([(at + rows) % count])

    def sort_by(self, title: str) -> None:
        """Sort as a click on a column's title does."""
        at = [column.title for column in self.model.columns].index(title)
        self.view.horizontalHeader().setSortIndicator(at, Qt.SortOrder.AscendingOrder)

    def _sort(self, column: int, order: Qt.SortOrder) -> None:
        is_figure = column > 0 and self.model.columns[column].values.dtype.kind in "iuf"
        if is_figure and column != self.model.sorting[0] and order == Qt.SortOrder.AscendingOrder:
            # The largest holes and errors are those that people look for.
            self.model.sorting = column, False
            self.view.horizontalHeader().setSortIndicator(column, Qt.SortOrder.DescendingOrder)
            return
        self.model.sorting = column, order == Qt.SortOrder.DescendingOrder
        self.model.replace(self.model.columns)
        self.view.scrollToTop()
        self.selection_changed.emit()

    def _reselect(self, ids: list[int]) -> None:
        self._restoring = True
        if 0 < len(ids) <= _MOST_RESELECTED:
            self._select(np.flatnonzero(np.isin(self.model.shown_ids, ids)).tolist())
        self._restoring = False
        self.selection_changed.emit()

    def _select(self, rows: list[int]) -> None:
        selection, flags = QItemSelection(), QItemSelectionModel.SelectionFlag
        for at in rows:
            selection.select(self.model.index(at, 0), self.model.index(at, 0))
        if rows:
            self.view.selectionModel().setCurrentIndex(self.model.index(rows[0], 0), flags.NoUpdate)
            self.view.selectionModel().select(selection, flags.ClearAndSelect | flags.Rows)

    def _announce(self) -> None:
        if not self._restoring:
            self.selection_changed.emit()
            if len(selected := self.selected) == 1:
                self.chosen.emit(selected[0])


class _View(QTableView):
    def __init__(self) -> None:
        super().__init__()
        self.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.setMinimumHeight(5 * ROW_HEIGHT)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(ROW_HEIGHT)
        self.verticalHeader().setDefaultSectionSize(ROW_HEIGHT)
        header = self.horizontalHeader()
        header.setStretchLastSection(True)
        header.setSectionsClickable(True)
        header.setHighlightSections(False)
        header.setResizeContentsPrecision(20)

    def keyPressEvent(self, event: Any) -> None:
        """Leave letters to the viewer, whose keys then work while the list has the focus."""
        if event.text().isalpha() and not event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            event.ignore()
        else:
            super().keyPressEvent(event)


class _Model(QAbstractTableModel):
    """Makes the text of a cell only when it comes into view."""

    def __init__(self) -> None:
        super().__init__()
        self.sorting = 0, False
        self.replace([Column("hole", np.empty(0, np.int64))])

    def replace(self, columns: list[Column]) -> None:
        self.beginResetModel()
        self.columns = columns
        self._prefixes = [_prefix(column) for column in columns]
        key, descending = columns[self.sorting[0] % len(columns)].values, self.sorting[1]
        if key.dtype.kind in "iuf":  # Unknown figures come last, either way.
            self._order = np.argsort(-key if descending else key, kind="stable")
        else:
            self._order = np.argsort(key, kind="stable")[:: -1 if descending else 1]
        self.shown_ids = columns[0].values[self._order]
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self._order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.columns)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role not in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole):
            return None
        column = self.columns[index.column()]
        value = column.values[self._order[index.row()]]
        if isinstance(value, str):
            return str(value)
        return number(float(value) * self._prefixes[index.column()][0], column.digits)

    def headerData(self, at: int, side: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if side != Qt.Orientation.Horizontal or at >= len(self.columns):
            return None
        column, unit = self.columns[at], self._prefixes[at][1]
        if role == Qt.ItemDataRole.ToolTipRole:
            return f"{column.tooltip} Click to sort.".strip()
        title = f"{column.title}\n({unit})" if unit else column.title
        return title if role == Qt.ItemDataRole.DisplayRole else None


def _prefix(column: Column) -> tuple[float, str]:
    if column.values.dtype.kind not in "iuf":
        return 1.0, ""
    sizes = np.abs(column.values[np.isfinite(column.values)])
    if not sizes.size:
        return 1.0, column.unit or ""
    # One vast hole must not turn all the others into 0.00001.
    usual = float(np.median(sizes[:: 1 + len(sizes) // 1000]))
    return prefixed(min(float(sizes.max()), _WIDEST_SPREAD * usual), column.unit)
