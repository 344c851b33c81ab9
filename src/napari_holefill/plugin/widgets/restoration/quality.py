"""The "Measure quality" widget."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton, Select
from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QFileDialog

from napari_holefill.io.atomic import write_text
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import (
    LayerChoice,
    Message,
    Panel,
    TextTable,
    follow,
    form,
)
from napari_holefill.plugin.widgets.common.plot import Plot
from napari_holefill.plugin.widgets.common.task import RunBar
from napari_holefill.restoration.metrics.table import Quality, measure_quality


class QualityWidget(Panel):
    """Measure Image layers against a reference, and plot their variograms."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = viewer = napari_viewer
        self.quality: Quality | None = None
        self.reference = LayerChoice(viewer, lambda one: isinstance(one, Image), label="reference")
        self.images = Select(
            choices=lambda _: [
                (x.name, x.unique_id) for x in viewer.layers if isinstance(x, Image)
            ],
            label="images",
            tooltip="With none selected, all that have the reference's shape are measured.",
        )
        self.images.max_height = 90
        for event in ("inserted", "removed", "renamed"):
            follow(self.images, getattr(viewer.layers.events, event), self.images.reset_choices)
        fixed = (("whole image", "all"),)
        self.mask = LayerChoice(
            viewer, lambda x: isinstance(x, Labels | Shapes), fixed, label="over"
        )
        self.summary, self.table, self.plot = Message(), TextTable(), Plot(viewer)
        self.runner = RunBar(
            "Measure", "Compare each image with the reference.", self.summary.show_text
        )
        self.export = PushButton(text="Export CSV…", tooltip="Save the figures and the variograms.")
        self.results = form(
            self.table.widget, self.plot.widget, self.export, labels=False, visible=False
        )
        fields = form(self.reference, self.images, self.mask)
        super().__init__(fields, self.runner, self.summary, self.results)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))
        self.export.clicked.connect(self._export)

    def _prepare(self) -> Callable[[], Quality]:
        if (reference := self.reference.layer) is None:
            raise ValueError("There is no image; open one first.")
        others = [x for x in self._viewer.layers if isinstance(x, Image) and x is not reference]
        chosen = [x for x in others if x.unique_id in self.images.value]
        alike = [x for x in others if x.data.shape == reference.data.shape]
        alike = [x for x in alike if (output_of(x) or ("", ""))[1] not in ("uncertainty", "shade")]
        if not (chosen := chosen or alike):
            raise ValueError("No other image has the reference's shape.")
        requests = [Request.of(reference, mask=self.mask.layer), *map(Request.of, chosen)]

        def work() -> Quality:
            named = [(request.state["name"], request.arguments()[0]) for request in requests]
            return measure_quality(named, requests[0].arguments()[1]["mask"])

        return work

    def _show(self, quality: Quality) -> None:
        self.quality, self.results.visible = quality, True
        header, *rows = (list(column) for column in zip(*quality.cells(), strict=True))
        names = [name.removeprefix(f"{quality.names[0]} ") for name in header[1:]]
        self.table.show_cells(["", *names], rows)
        with self.plot.redrawn() as axes:
            quality.draw(axes)
        self.summary.show_text(f"Against {quality.names[0]}. PSNR is in dB. {quality.caution()}")

    def _export(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self.native, "Export", "quality.csv", "CSV (*.csv)")
        if path and self.quality is not None:
            write_text(Path(path), self.quality.to_csv())
