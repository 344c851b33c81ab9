"""The "Fill many files" widget."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FileEdit

from napari_holefill.core.notes import in_viewer_words
from napari_holefill.jobs.batch import closing_line, list_sources, run_batch
from napari_holefill.jobs.journal import COLUMNS, Row
from napari_holefill.jobs.mosaic import run_mosaic
from napari_holefill.jobs.settings import job_of
from napari_holefill.jobs.surveys import fill_survey, is_survey
from napari_holefill.plugin.widgets.common.controls import (
    Message,
    Panel,
    TextTable,
    form,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.common.task import RunBar

_SIDE_OUTPUTS = {
    "filled_mask": ("write what was filled, for images", "filled.tif"),
    "uncertainty": ("write the uncertainty, for images", "uncertainty.tif"),
    "report": ("write each report", "report.json"),
}


class BatchWidget(Panel):
    """Fill a folder, or some files, into another folder."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form. It needs nothing of the viewer."""
        self.folder = _chooser("folder", "d", "All its files of known formats are filled.")
        self.files = _chooser("or files", "rm", "Files to fill.")
        self.target = _chooser("write to", "d", "Each result keeps its name in this folder.")
        self.settings = _chooser("settings", "r", "From Save settings… in a fill widget.", "*.json")
        self.settings.line_edit.native.setPlaceholderText("the defaults")
        self.nodata = optional_field(
            "no-data value", "Such as 0 for depth frames.", "NaN or the file's own"
        )
        self.outputs = {
            name: CheckBox(text=text, value=name == "filled_mask", tooltip=f"As NAME.{ending}.")
            for name, (text, ending) in _SIDE_OUTPUTS.items()
        }
        self.resume = CheckBox(
            text="keep what is done already", value=True, tooltip="Skip files that are unchanged."
        )
        self.mosaic = CheckBox(
            text="the files are tiles of one surface",
            tooltip="Fill maps or lidar tiles as one, so that a gap across two has no seam.",
        )
        self.summary, self.detail, self.table = Message(), Message(), TextTable(most_rows=12)
        self.runner = RunBar(
            "Fill the files",
            "A bad file does not stop the rest.",
            self.summary.show_text,
            when_cancelled="Cancelled. Finished files are kept, and a new run goes on from them.",
        )
        fields = form(self.folder, self.files, self.target, self.settings, self.nodata)
        boxes = (self.mosaic, *self.outputs.values(), self.resume)
        super().__init__(fields, *boxes, self.runner, self.summary, self.table.widget, self.detail)
        self.rows: list[Row] = []
        self._show_rows()
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._finish))
        self.runner.ticked.connect(self._show_rows)
        self.table.cellClicked.connect(lambda row, _: self.detail.show_text(self.rows[row].report))

    def _prepare(self) -> Callable[[], str]:
        paths = [Path(self.folder.value)] if _is_set(self.folder) else []
        paths += list(self.files.value) if _is_set(self.files) else []
        if not paths or not _is_set(self.target):
            raise ValueError("Choose a folder or some files, and a folder to write to.")
        given: dict[str, Any] = {"resume": self.resume.value}
        if _is_set(self.settings):
            given["settings"] = Path(self.settings.value)
        if (nodata := optional_number(self.nodata)) is not None:
            given["nodata"] = nodata
        given |= {n: Path(_SIDE_OUTPUTS[n][1]) for n, box in self.outputs.items() if box.value}
        target, rows = Path(self.target.value), list[Row]()
        job = replace(job_of(given), mosaic=self.mosaic.value or None)
        if job.mosaic and job.report:  # It is one for all tiles.
            job = replace(job, report=target / job.report)
        self.rows = rows
        self.detail.show_text("")
        self._show_rows()

        def work() -> str:
            sources, remarks = list_sources(paths), list[str]()

            def add(row: Row) -> None:
                rows.append(row._replace(report=in_viewer_words(row.report)))

            if job.mosaic and is_survey(sources, target, job):
                # Clouds mark what was made up in themselves.
                return fill_survey(sources, target, job.without(["filled_mask", "uncertainty"]))
            if job.mosaic:
                report = run_mosaic(sources, target, job, add, remarks.append)
                return "\n".join(map(in_viewer_words, [report, *remarks]))
            for row in run_batch(sources, target, job):
                add(row)
            return ""

        return work

    def _finish(self, report: str) -> None:
        self._show_rows()
        self.detail.show_text(report)
        counts = f"{closing_line(self.rows)} Click a row to read all of it."
        self.summary.show_text(counts if self.rows else "Done.")

    def _show_rows(self) -> None:
        self.table.widget.visible = bool(self.rows)
        if len(self.rows) != self.table.rowCount():
            self.table.show_cells(list(COLUMNS), [list(row[:3]) for row in self.rows])


def _chooser(label: str, mode: str, tooltip: str, pattern: str | None = None) -> FileEdit:
    chooser = FileEdit(label=label, mode=mode, filter=pattern, tooltip=tooltip)
    chooser.choose_btn.text = "…"
    return chooser


def _is_set(chooser: FileEdit) -> bool:
    return bool(chooser.line_edit.value.strip())
