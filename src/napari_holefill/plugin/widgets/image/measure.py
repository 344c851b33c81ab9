"""The "Measure with error bars" widget."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, LineEdit, PushButton, SpinBox
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QFileDialog

from napari_holefill.core.chunked.lazy import is_lazy, sample_of
from napari_holefill.core.notes import Note
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.jobs.measure import fill_to_measure
from napari_holefill.plugin.layers.images import (
    channel_slider,
    stack_axes,
    unit_name,
    value_unit_of,
)
from napari_holefill.plugin.layers.masks import layer_mask
from napari_holefill.plugin.layers.outputs import difference_layer, output_of
from napari_holefill.plugin.quantities import titled
from napari_holefill.plugin.repair.registry import Repair, current_result, is_source
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import (
    Fold,
    LayerChoice,
    Message,
    Panel,
    follow,
    form,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.common.plot import Plot, in_unit
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.plugin.widgets.image.measure_table import MeasureTable
from napari_holefill.plugin.widgets.image.source import SourceChoice
from napari_holefill.raster.measurement.form import HIGHEST_DEGREE
from napari_holefill.raster.measurement.table import Measurements, footnotes, suited, varying
from napari_holefill.raster.plots import draw_traces
from napari_holefill.records import Raster

_MOST_ROWS_SHOWN = 600
_FILLED_HERE = "The holes were filled with the default settings. “Fill holes” offers others."
_MARKS = ("damage", "defects")

Outcome = tuple[tuple[Repair, int], Measurements]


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
            _marks_regions,
            (("whole image", "all"),),
            label="region",
            tooltip="All shapes of a Shapes layer are one region. Each label is its own region.",
        )
        self.reference = LayerChoice(
            viewer,
            lambda layer: is_source(layer) and not layer.rgb,
            (("none", "none"),),
            label="reference",
            tooltip="Another survey, or the image itself if you painted something out. It adds "
            "the volumes of cut and fill, and a layer of the difference.",
        )
        self.frames = ComboBox(
            choices=[("all", True), ("the one on show", False)],
            label="frames",
            tooltip="All frames give a trace for each region.",
        )
        self.level = LineEdit(
            value="0", label="level", tooltip="The volume is that above this height."
        )
        self.form = SpinBox(
            value=1,
            max=HIGHEST_DEGREE,
            label="form",
            tooltip="The degree of the polynomial to remove: 1 for a tilt, 2 for a curvature.",
        )
        self.short_cutoff = optional_field("", "The S-filter removes shorter waves.", "no filter")
        self.long_cutoff = optional_field("", "The L-filter removes longer waves.", "no filter")
        self.align_rows = CheckBox(text="align rows", tooltip="Remove the offsets of scan lines.")
        self.samples = SpinBox(
            value=50,
            min=10,
            max=1000,
            label="samples",
            tooltip="How many versions of the fill to measure. More give a steadier interval.",
        )
        self.summary, self.table, self.plot = Message(), MeasureTable(), Plot(viewer)
        self.plotted = ComboBox(choices=self._quantities, tooltip="The quantity to plot.")
        self.runner = RunBar(
            "Measure", "Measure on random samples of the fill.", self.summary.show_text
        )
        self.export = PushButton(text="Export CSV…", tooltip="Save the table, with all digits.")
        results = self.plotted, self.plot.widget, self.table.widget, self.export
        self.results = form(*results, labels=False, visible=False)
        fields = form(self.image, self.region, self.reference, self.frames)
        surface = self.form, self.short_cutoff, self.long_cutoff, self.align_rows
        self.more = Fold(self.level, *surface, self.samples)
        super().__init__(fields, self.more, self.runner, self.results, self.summary)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))
        self.export.clicked.connect(self._export)
        self.plotted.changed.connect(self._show_traces)
        self.image.turned.connect(self._turn)
        self.image.repair_changed.connect(self._reset)
        self._frame_in_table: str | None = None
        self._least_width = self.native.minimumWidth()
        follow(self.export, viewer.dims.events.point, self._follow_slider)
        self._turn()

    def _turn(self) -> None:
        image = None if self.image.repair is None else self.image.repair.sources[0]
        self.frames.visible = image is not None and bool(stack_axes(image))
        # All frames of an image that is not in memory could take hours.
        self.frames.value = image is None or not (image.multiscale or is_lazy(image.data))
        self._measured: tuple[Repair, int] | None = None
        self._reset()

    def _reset(self) -> None:
        """Take away figures that belong to another image, or to another fill of it."""
        repair = self.image.repair
        image = None if repair is None else repair.sources[0]
        unit = None if image is None else value_unit_of(image.metadata).name
        length = "" if image is None else unit_name(image.units[-1]) or "pixels"
        self.level.label = titled("level", unit or "")
        self.short_cutoff.label = titled("short cutoff", length)
        self.long_cutoff.label = titled("long cutoff", length)
        if repair is None or self._measured != (repair, repair.version):
            self.measurements, self.results.visible = None, False
            self.native.setMinimumWidth(self._least_width)
            self.summary.show_text("")

    def _prepare(self) -> Callable[[], Outcome]:
        if (repair := self.image.repair) is None:
            raise ValueError("There is no image; open one first.")
        options = {
            "level": optional_number(self.level) or 0.0,
            "form": self.form.value,
            "short_cutoff": optional_number(self.short_cutoff),
            "long_cutoff": optional_number(self.long_cutoff),
            "align_rows": self.align_rows.value,
            "samples": self.samples.value,
        }
        image, result = repair.sources[0], current_result(repair.sources[0])
        dims = 2 if result is None else result.report.settings.get("spatial_dims", 2)
        if repair.now is None or not any(step.result for step in repair.now.state.steps):
            result = None  # Nothing is filled, or only by the file's own earlier fill.
        frame = (
            None
            if self.frames.value
            else self._on_show(image)[: len(stack_axes(image)) + 2 - dims] or None
        )
        labels, request = self._regions(image), Request.of(repair.image)
        other = None if self.reference.layer is None else Request.of(self.reference.layer)
        version = repair, repair.version

        def work() -> Outcome:
            with stage(0.0, 0.2):
                filled = result or fill_to_measure(request.record(True), frame=frame)
            with stage(0.2, 1.0):
                reference = None if other is None else other.record(True)
                table = filled.measure(labels, reference=reference, frame=frame, **options)
            if result is None and filled.report.holes_filled:
                table = replace(table, notes=(*table.notes, _FILLED_HERE))
            return version, table

        return work

    def _point(self, image: Any) -> list[int]:
        point = np.rint(image.world_to_data(self._viewer.dims.point)).astype(int)
        return list(np.clip(point, 0, np.array(image.level_shapes[0][: image.ndim]) - 1).tolist())

    def _on_show(self, image: Any) -> tuple[int, ...]:
        """Return the index of the frame on show."""
        shown, point = self._viewer.dims, self._point(image)
        if any(axis + shown.ndim - image.ndim in shown.displayed for axis in stack_axes(image)):
            raise ValueError("No single slice is on show. Show the last two axes of the image.")
        return tuple(point[axis] for axis in stack_axes(image))

    def _regions(self, image: Any) -> Any:
        """Return the regions, if any are chosen, without an axis of channels."""
        if (layer := self.region.layer) is None:
            return None
        labels = layer_mask(layer, image)  # It also refuses a layer that does not fit the image.
        if isinstance(layer, Labels):
            labels = layer.data[0] if layer.multiscale else layer.data
        point, channels = self._point(image), channel_slider(image)
        axes = range(image.ndim - labels.ndim, image.ndim)
        if channels in axes:
            labels = labels[tuple(point[a] if a == channels else slice(None) for a in axes)]
        # A copy, since the user may paint on while it is measured.
        return labels if is_lazy(labels) else np.array(labels)

    def _show(self, outcome: Outcome) -> None:
        (repair, version), table = outcome
        if repair.version != version or repair is not self.image.repair:
            self.summary.show_text("The image changed meanwhile. Press Measure again.")
            return
        self.measurements, self._measured, self.results.visible = table, (repair, version), True
        if table.difference is not None:
            _show_difference(repair, table.difference)
        self.plotted.reset_choices()
        if table.difference is not None:
            self.plotted.value = "net"
        self._show_traces()
        self._frame_in_table = None
        self._follow_slider()

    def _quantities(self, _: Any) -> list[str]:
        rows = [] if self.measurements is None else suited(self.measurements)
        return list(dict.fromkeys(row.quantity for row in rows))

    def _show_traces(self) -> None:
        table, quantity = self.measurements, self.plotted.value
        has_traces = table is not None and "frame" in varying(table) and quantity is not None
        self.plotted.visible = self.plot.widget.visible = has_traces
        if table is not None and has_traces:
            with self.plot.redrawn() as axes:
                draw_traces(axes, table, quantity)
                units = {row.unit for row in table.rows if row.quantity == quantity}
                in_unit(axes.yaxis, quantity, units.pop() if len(units) == 1 else None)

    def _follow_slider(self) -> None:
        """Fill the table with the frame on show, or else with the first that was measured."""
        if (table := self.measurements) is None or self.image.repair is None:
            return
        image, first = self.image.repair.sources[0], table.rows[0].frame
        if image.ndim > self._viewer.dims.ndim:  # The layer is being removed.
            return
        point, axes = self._point(image), stack_axes(image)[: len(first.split(",")) if first else 0]
        frame = ",".join(str(point[axis]) for axis in axes)
        if frame == self._frame_in_table:
            return
        self._frame_in_table, rows = frame, suited(table)
        rows = [row for row in rows if row.frame == frame] or [r for r in rows if r.frame == first]
        places = [name for name in varying(table) if name != "frame"]
        self.table.show_rows(rows[:_MOST_ROWS_SHOWN], ["frame", *places] if first else places)
        self.native.setMinimumWidth(max(self._least_width, self.table.whole_width))
        notes = [note.in_viewer if isinstance(note, Note) else note for note in table.notes]
        if len(rows) > _MOST_ROWS_SHOWN:
            notes.append("The table shows the first regions. Export it to get all.")
        self.summary.show_text(" ".join([*footnotes(rows), *notes]))

    def _export(self) -> None:
        path, _ = QFileDialog.getSaveFileName(
            self.native, "Export", "measurements.csv", "CSV (*.csv)"
        )
        if path and self.measurements is not None:
            try:
                write_text(Path(path), self.measurements.to_csv())
            except OSError as error:
                self.runner.fail(error)


def _marks_regions(layer: Any) -> bool:
    """Tell whether a layer is the user's own, or holds the damage that was marked."""
    output = output_of(layer)
    return isinstance(layer, Shapes | Labels) and (output is None or output[1] in _MARKS)


def _show_difference(repair: Repair, difference: Raster) -> None:
    """Add a layer that is red where the ground was cut, and blue where it was filled."""
    sizes = np.abs(sample_of(difference.data))
    sizes = sizes[sizes > 0]
    top = float(np.quantile(sizes, 0.995)) if sizes.size else 1.0
    repair.outputs.put(
        "difference",
        difference_layer(difference, repair.layer_states()[0], top),
        ("contrast_limits", "visible"),
    )
