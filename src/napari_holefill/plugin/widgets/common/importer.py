"""The "Import range data" widget, for files that cannot say what they hold."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, FileEdit

from napari_holefill.io.formats import FORMATS
from napari_holefill.io.reading import is_large, read
from napari_holefill.io.stores import MARKERS, store_of
from napari_holefill.plugin.layers.images import LayerData
from napari_holefill.plugin.layers.opening import add_layers, record_layers
from napari_holefill.plugin.layers.points import thinning_note
from napari_holefill.plugin.request import READING_KEY
from napari_holefill.plugin.widgets.common.controls import (
    Message,
    Panel,
    form,
    narrow,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.common.task import RunBar

_PREVIEW_LINES, _PREVIEW_WIDTH = 5, 42


class ImportWidget(Panel):
    """Open any file that `read` takes, with its options."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = napari_viewer
        patterns = " ".join(f"*{suffix}" for format_ in FORMATS for suffix in format_.suffixes)
        self.file = FileEdit(
            label="file",
            filter=f"{patterns} {' '.join(MARKERS)}",
            tooltip="An image, a table or a cloud. For a Zarr, its folder or the zarr.json in it.",
        )
        self.columns = optional_field(
            "columns", "A table's columns, such as id,y,x,z; or grid for heights.", "by the header"
        )
        marks = [("by the numbers", ""), ("point", "."), ("comma", ",")]
        self.decimal = narrow(ComboBox(label="decimal mark", choices=marks, tooltip="In a table."))
        self.nodata = optional_field(
            "no-data value",
            "The value of missing pixels, or the z of rows that are no point.",
            "none",
        )
        self.depth_scale = optional_field(
            "depth scale", "The length of one count, such as 0.001 for millimetres.", "1"
        )
        self.preview, self.summary = Message(), Message()
        self.runner = RunBar("Import", "Read the file and add its layers.", self.summary.show_text)
        options = form(self.columns, self.decimal, self.nodata, self.depth_scale)
        super().__init__(form(self.file), self.preview, options, self.runner, self.summary)
        self.file.changed.connect(self._show_first_lines)
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))

    def _show_first_lines(self) -> None:
        try:
            with Path(self.file.value).open("rb") as stream:
                lines = stream.read(4000).decode("utf-8-sig", "replace").expandtabs(2).splitlines()
        except OSError:
            lines = []
        lines = [line[:_PREVIEW_WIDTH] for line in lines[:_PREVIEW_LINES]]
        is_text = all(line.isprintable() and "\ufffd" not in line for line in lines)
        self.preview.show_text("\n".join(lines) if is_text else "")

    def _prepare(self) -> Callable[[], list[LayerData]]:
        path, others = store_of(Path(self.file.value)), list(self._viewer.layers)
        if not path.name:
            raise ValueError("Choose a file first.")
        options: dict[str, Any] = {"columns": self.columns.value.strip() or None}
        options |= {"decimal": self.decimal.value or None, "nodata": optional_number(self.nodata)}
        options["depth_scale"] = optional_number(self.depth_scale)

        def work() -> list[LayerData]:
            layers = record_layers(read(path, lazy=is_large(path), **options), path.stem, others)
            for _, described, _ in layers:
                used = {name: value for name, value in options.items() if value is not None}
                described.setdefault("metadata", {})[READING_KEY] = used
            return layers

        return work

    def _show(self, layers: list[LayerData]) -> None:
        add_layers(self._viewer, layers)
        data, options, kind = layers[-1]
        what = {"points": f"{len(data):,} points", "surface": "a mesh"}.get(kind, "an image")
        self.summary.show_text(thinning_note(options) or f"Imported {what}.")
