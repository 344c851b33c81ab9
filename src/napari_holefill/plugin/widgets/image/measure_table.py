"""The table of the "Measure with error bars" widget."""

from collections.abc import Sequence
from itertools import groupby

from qtpy.QtCore import Qt

from napari_holefill.plugin.quantities import prefixed, titled, to_error
from napari_holefill.plugin.widgets.common.controls import SPACING, TextTable
from napari_holefill.raster.measurement.table import Measurement, mark_of
from napari_holefill.raster.paragraph import percent

_HEADER = ["", "filled", "95% interval", "measured\nonly"]


class MeasureTable(TextTable):
    """Shows each region's figures under a heading, which leaves the width to the figures."""

    def __init__(self) -> None:
        """Start empty."""
        super().__init__(most_rows=16)
        self.setTextElideMode(Qt.TextElideMode.ElideNone)
        self.setWordWrap(False)
        self.setStyleSheet("QHeaderView::section { padding: 1px }")

    def show_rows(self, rows: Sequence[Measurement], places: Sequence[str]) -> None:
        """Show the `rows`. Their headings name the `places`, such as the frame and the region."""
        lines: list[list[str]] = []
        headings: dict[int, str] = {}

        def heading(row: Measurement) -> str:
            place = ", ".join(f"{name} {getattr(row, name)}" for name in places)
            return f"{place}{': ' if place else ''}{percent(row.share_made_up)} made up"

        for text, own in groupby(rows, heading):
            headings[len(lines)] = text
            lines += [[""], *map(_cells, own)]
        self.clearSpans()
        self.show_cells(_HEADER, lines)
        for line, text in headings.items():
            self.setSpan(line, 0, 1, len(_HEADER))
            item, font = self.item(line, 0), self.font()
            font.setBold(True)
            item.setFont(font)
            item.setText(text)

    @property
    def whole_width(self) -> int:
        """The width at which every figure shows, with room for a scroll bar."""
        header, columns = self.horizontalHeader(), range(self.columnCount())
        widths = (max(self.sizeHintForColumn(n), header.sectionSizeHint(n)) for n in columns)
        return int(sum(widths) + self.verticalScrollBar().sizeHint().width() + 4 * SPACING)


def _cells(row: Measurement) -> list[str]:
    factor, unit = prefixed(max(abs(row.value), row.std), row.unit)
    figures = [factor * figure for figure in (row.value, row.low, row.high, row.measured_only)]
    value, low, high, alone = to_error(figures, factor * row.std)
    interval = f"{low} to {high}" if row.std else "–"
    return [titled(row.quantity, unit), value, interval + mark_of(row), alone]
