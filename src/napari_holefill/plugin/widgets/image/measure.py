"""The "Measure with error bars" widget."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit, PushButton, SpinBox
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QFileDialog

from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.jobs.measure import fill_to_measure
from napari_holefill.plugin.layers.images import stack_axes, value_unit_of
from napari_holefill.plugin.layers.masks import layer_mask
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.quantities import prefixed, titled
from napari_holefill.plugin.repair.registry import current_result
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import (
    Fold,
    LayerChoice,
    Message,
    Panel,
    TextTable,
    form,
)
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.plugin.widgets.image.source import SourceChoice
from napari_holefill.raster.measurement.propagation import rounded
from napari_holefill.raster.measurement.regions import Measurement, Measurements, measure_regions
from napari_holefill.raster.paragraph import percent

_MOST_ROWS_SHOWN = 600
_FILLED_HERE = "The holes were filled with the default settings. “Fill holes” offers others."


class MeasureWidget(Panel):
    """Measure regions of an image, with the error that filling its holes adds."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = viewer = napari_viewer
        self.measurements: Measurements | None = None
        self.image = SourceChoice(viewer)
        self.image.tooltip = "The image to measure, with the fills that it has now."
        self.region = LayerChoice(
            viewer,
            lambda layer: isinstance(layer, Shapes | Labels) and output_of(layer) is None,
            (("whole image", "all"),),
            label="region",
            tooltip="All shapes of a Shapes layer are one region. Each label is its own region.",
        )
        self.level = LineEdit(
            value="0", label="level", tooltip="The volume is that above this height."
        )
        self.samples = SpinBox(
            value=50,
            min=10,
            max=1000,
            label="samples",
            tooltip="How many versions of the fill to measure. More give a steadier interval.",
        )
        self.summary, self.table = Message(), TextTable(most_rows=12)
        self.runner = RunBar(
            "Measure", "Measure on random samples of the fill.", self.summary.show_text
        )
        self.export = PushButton(text="Export CSV…", tooltip="Save the table, with all digits.")
        self.results = form(self.table.widget, self.export, labels=False, visible=False)
        fields = form(self.image, self.region, self.level)
        super().__init__(fields, Fold(self.samples), self.runner, self.results, self.summary)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))
        self.export.clicked.connect(self._export)
        self.image.turned.connect(self._reset)
        self.image.repair_changed.connect(self._reset)
        self._reset()

    def _reset(self) -> None:
        """Take away figures that belong to another image, or to another fill of it."""
        self.measurements, self.results.visible = None, False
        self.summary.show_text("")
        repair = self.image.repair
        unit = None if repair is None else value_unit_of(repair.sources[0].metadata).name
        self.level.label = titled("level", unit or "")

    def _prepare(self) -> Callable[[], tuple[Any, Measurements]]:
        if (repair := self.image.repair) is None:
            raise ValueError("There is no image; open one first.")
        try:
            level = float(self.level.value.strip() or 0)
        except ValueError:
            raise ValueError(
                f"The level must be a number such as 1.5, not “{self.level.value}”."
            ) from None
        image, result = repair.sources[0], current_result(repair.sources[0])
        dims = 2 if result is None else result.report.settings.get("spatial_dims", 2)
        if repair.now is None or not any(step.result for step in repair.now.state.steps):
            result = None  # Nothing is filled, or only by the file's own earlier fill.
        frame, labels = self._on_show(image, dims)
        request = Request.of(repair.image)
        samples, version = self.samples.value, (repair, repair.version)

        def work() -> tuple[Any, Measurements]:
            with stage(0.0, 0.2):
                filled = result or fill_to_measure(request.record(True), frame=frame or None)
            with stage(0.2, 1.0):
                table = measure_regions(filled, labels, level=level, samples=samples, frame=frame)
            notes = [
                *table.notes,
                *[_FILLED_HERE] * bool(result is None and filled.report.holes_filled),
            ]
            notes += [f"These figures are those of frame {table.rows[0].frame}."] * bool(frame)
            return version, replace(table, notes=tuple(notes))

        return work

    def _on_show(self, image: Any, dims: int) -> tuple[tuple[int, ...], Any]:
        """Return the index of the frame on show, and the regions in it, if any are chosen."""
        shown, stack = self._viewer.dims, list(stack_axes(image))
        leading = stack[: len(stack) + 2 - dims]
        if any(axis + shown.ndim - image.ndim in shown.displayed for axis in leading):
            raise ValueError("No single slice is on show. Show the last two axes of the image.")
        point = np.rint(image.world_to_data(shown.point)).astype(int)
        point = np.clip(point, 0, np.array(image.level_shapes[0][: image.ndim]) - 1).tolist()
        frame = tuple(point[axis] for axis in leading)
        if (layer := self.region.layer) is None:
            return frame, None
        labels = layer_mask(layer, image)  # It also refuses a layer that does not fit the image.
        if isinstance(layer, Labels):
            labels = layer.data[0] if layer.multiscale else layer.data
        spatial = {*stack[len(leading) :], image.ndim - 2, image.ndim - 1}
        axes = range(image.ndim - labels.ndim, image.ndim)
        # A copy, since the user may paint on while it is measured.
        return frame, np.array(
            labels[tuple(slice(None) if a in spatial else point[a] for a in axes)]
        )

    def _show(self, outcome: tuple[Any, Measurements]) -> None:
        (repair, version), table = outcome
        if repair.version != version or repair is not self.image.repair:
            self.summary.show_text("The image changed meanwhile. Press Measure again.")
            return
        self.measurements, self.results.visible = table, True
        places, rows = table.varying(), table.rows[:_MOST_ROWS_SHOWN]
        self.table.show_cells(
            [*places, "", "filled", "95% interval", "measured only", "made up"],
            [[*(str(getattr(row, name)) for name in places), *_cells(row)] for row in rows],
        )
        more = ["The table shows the first regions. Export it to get all."] * (rows != table.rows)
        self.summary.show_text(" ".join([*table.notes, *more]))

    def _export(self) -> None:
        path, _ = QFileDialog.getSaveFileName(
            self.native, "Export", "measurements.csv", "CSV (*.csv)"
        )
        if path and self.measurements is not None:
            try:
                write_text(Path(path), self.measurements.to_csv())
            except OSError as error:
                self.runner.fail(error)


def _cells(row: Measurement) -> list[str]:
    factor, unit = prefixed(max(abs(row.value), row.std), row.unit)
    value, low, high, alone = (
        rounded(figure * factor, row.std * factor)
        for figure in (row.value, row.low, row.high, row.measured_only)
    )
    return [
        titled(row.quantity, unit),
        value,
        f"{low} to {high}",
        alone,
        percent(row.share_made_up),
    ]
