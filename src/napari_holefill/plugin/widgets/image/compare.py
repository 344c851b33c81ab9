"""The "Compare methods" widget."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QFileDialog

from napari_holefill.io.atomic import write_text
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import Message, Panel, TextTable, form
from napari_holefill.plugin.widgets.common.plot import Plot
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.plugin.widgets.image.fill import start_fill
from napari_holefill.plugin.widgets.image.holes import HolesForm
from napari_holefill.raster.compare import Comparison, caption, compare, table_cells
from napari_holefill.raster.plots import draw_errors


class CompareWidget(Panel):
    """Rank the methods on holes cut in the user's own image, and apply one."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = napari_viewer
        self.comparison: Comparison | None = None
        self.holes, self.summary = HolesForm(napari_viewer), Message()
        self.runner = RunBar(
            "Compare",
            "Cut holes like the real ones, and fill them each way.",
            self.summary.show_text,
        )
        self.table, self.plot = TextTable(), Plot(napari_viewer)
        self.apply = PushButton(text="Apply", tooltip="Fill with the method of the selected row.")
        self.export = PushButton(
            text="Export CSV…", tooltip="Save the table and the plot's values."
        )
        buttons = form(self.apply, self.export, layout="horizontal", labels=False)
        self.results = form(
            self.table.widget, buttons, self.plot.widget, labels=False, visible=False
        )
        super().__init__(self.holes, self.runner, self.summary, self.results)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))
        self.holes.image.changed.connect(self._forget)
        self.apply.clicked.connect(self._apply)
        self.export.clicked.connect(self._export)
        self.table.itemSelectionChanged.connect(self._name_choice)
        self._compared: Any = None

    def _prepare(self) -> Callable[[], tuple[Any, Comparison]]:
        image, options = self.holes.chosen()
        request = Request.of(image, **options)

        def work() -> tuple[Any, Comparison]:
            record, keywords = request.chosen_frames()
            return request.source_id, compare(record, **keywords)

        return work

    def _show(self, outcome: tuple[Any, Comparison]) -> None:
        self._compared, self.comparison = outcome
        header, *rows = table_cells(self.comparison)
        self.table.show_cells(header, rows)
        self.table.selectRow(0)
        self.results.visible = True
        self._name_choice()
        with self.plot.redrawn() as axes:
            draw_errors(axes, self.comparison)
        self.summary.show_text(caption(self.comparison))
        self._forget()

    def _forget(self) -> None:
        """Hide a ranking that belongs to another image."""
        if self.comparison is not None and self._compared != self.holes.image.value:
            self.comparison, self.results.visible = None, False
            self.summary.show_text("")

    def _choice(self) -> str:
        assert self.comparison is not None
        return self.comparison.rows[max(self.table.currentRow(), 0)].method

    def _name_choice(self) -> None:
        if self.comparison is not None:
            self.apply.text = f"Apply {self._choice()}"

    def _apply(self) -> None:
        def call() -> tuple[Any, dict[str, Any]]:
            image, options = self.holes.chosen()
            return image, {"method": self._choice(), **options}

        start_fill(self._viewer, self.runner, call, True, self.summary)

    def _export(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self.native, "Export", "methods.csv", "CSV (*.csv)")
        if path and self.comparison is not None:
            write_text(Path(path), self.comparison.to_csv())
