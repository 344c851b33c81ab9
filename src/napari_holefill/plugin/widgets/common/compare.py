"""The Compare tab."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import Container, PushButton
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from napari_holefill.io.atomic import write_text
from napari_holefill.plugin.background import Steps
from napari_holefill.plugin.quantities import ValueUnit, number, prefixed, titled
from napari_holefill.plugin.widgets.common.controls import SPACING, Message, TextTable, form, row
from napari_holefill.plugin.widgets.common.plot import Plot, in_unit
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.raster.compare import Comparison, caption
from napari_holefill.raster.plots import draw_errors

Compared = tuple[Comparison, ValueUnit]


class ComparePane(Container):
    """Rank the methods on holes cut in the user's own data. `applied` names the one to use."""

    applied = Signal(str)

    def __init__(self, viewer: Any, prepare: Callable[[], Callable[[], Compared]]) -> None:
        """Let `prepare` read the form, and return the work."""
        self.summary = Message()
        self.comparison: Comparison | None = None
        tooltip = "Cut holes like the real ones out of measured data, and fill them each way."
        self.runner = RunBar("Compare the methods", tooltip, self.summary.show_text)
        self.table, self.plot = TextTable(most_rows=6), Plot(viewer, 270)
        self.apply = PushButton(text="Apply", tooltip="Fill with the method of the selected row.")
        self.export = PushButton(
            text="Export CSV…", tooltip="Save the table and the plot's values."
        )
        self.results = form(
            self.table.widget,
            row(self.apply, self.export),
            self.plot.widget,
            labels=False,
            visible=False,
        )
        super().__init__(widgets=[self.runner, self.summary, self.results], labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(SPACING)
        self.runner.button.clicked.connect(lambda: self.runner.run(prepare, self._show))
        self.apply.clicked.connect(lambda: self.applied.emit(self._choice()))
        self.export.clicked.connect(self._export)
        self.table.itemSelectionChanged.connect(self._name_choice)

    def forget(self) -> None:
        """Hide a ranking that belongs to another layer, and stop making one."""
        self.runner.stop()
        self.comparison, self.results.visible = None, False
        self.summary.show_text("")

    def _show(self, outcome: Compared) -> Steps:
        comparison, unit = outcome
        factor, name = prefixed(comparison.rows[0].rmse * abs(unit.scale), unit.name)
        factor *= abs(unit.scale)
        rows = [
            [
                row.method + "*" * (row.filled_share < 1),
                *(number(error * factor) for error in (row.rmse, row.mae)),
                number(row.seconds, 2),
            ]
            for row in comparison.rows
        ]
        self.comparison, self.results.visible = comparison, True
        self.table.show_cells(
            ["method", titled("RMSE", name), titled("MAE", name), "time (s)"], rows
        )
        self.table.selectRow(0)
        self._name_choice()
        self.summary.show_text(caption(comparison))
        yield
        with self.plot.redrawn() as axes:
            draw_errors(axes, comparison)
            in_unit(axes.yaxis, "RMSE", unit.name, abs(unit.scale))

    def _choice(self) -> str:
        assert self.comparison is not None
        return self.comparison.rows[max(self.table.currentRow(), 0)].method

    def _name_choice(self) -> None:
        if self.comparison is not None:
            self.apply.text = f"Apply {self._choice()}"

    def _export(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self.native, "Export", "methods.csv", "CSV (*.csv)")
        if path and self.comparison is not None:
            try:
                write_text(Path(path), self.comparison.to_csv())
            except (ValueError, OSError) as error:
                self.runner.fail(error)
