"""The "Import range data" widget, for files that cannot say what they hold."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, FileEdit

from napari_holefill.io.channels import Contents
from napari_holefill.io.formats import FORMATS
from napari_holefill.io.reading import contents, is_large, read
from napari_holefill.io.stores import MARKERS, store_of
from napari_holefill.plugin.background import Task
from napari_holefill.plugin.layers.images import PATH_KEY, LayerData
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
    unwrapped,
)
from napari_holefill.plugin.widgets.common.task import RunBar

_PREVIEW_LINES, _PREVIEW_WIDTH = 5, 42


class _PartChoice(ComboBox):
    """A choice among a file's series or channels. It hides if there are not several."""

    def __init__(self, label: str, tooltip: str, default: str) -> None:
        self._offered = [(default, -1)]
        super().__init__(label=label, tooltip=tooltip, choices=lambda _: self._offered)
        narrow(self)

    @property
    def number(self) -> int | None:
        return None if self.value < 0 else int(self.value)

    def offer(self, names: tuple[str, ...]) -> None:
        unique = len(set(names)) == len(names) and all(names)
        labels = [name if unique else f"{at} {name}".strip() for at, name in enumerate(names)]
        self._offered = [self._offered[0], *((label, at) for at, label in enumerate(labels))]
        self.reset_choices()
        self.value, self.visible = -1, len(names) > 1


class ImportWidget(Panel):
    """Open any file that `read` takes, with its options."""

    def __init__(self, napari_viewer: Any) -> None:
        """Build the form for napari's viewer."""
        self._viewer = unwrapped(napari_viewer)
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
        self.series = _PartChoice("series", "Which of the file's images to open.", "the first")
        self.channel = _PartChoice("channel", "Which of its channels.", "the usual ones")
        self.listing = Task(self.file.native)
        self.preview, self.summary = Message(), Message()
        self.runner = RunBar("Import", "Read the file and add its layers.", self.summary.show_text)
        options = form(
            self.series, self.channel, self.columns, self.decimal, self.nodata, self.depth_scale
        )
        super().__init__(form(self.file), self.preview, options, self.runner, self.summary)
        self.file.changed.connect(self._show_first_lines)
        self.file.changed.connect(lambda: self._list_parts(None))
        self.series.native.activated.connect(lambda _: self._list_parts(self.series.number))
        self.series.offer(())
        self.channel.offer(())
        self.runner.button.clicked.connect(lambda: self.runner.run(self._prepare, self._show))

    def _list_parts(self, series: int | None) -> None:
        """Offer the series and the channels of the file; or given a series, its channels."""
        path = store_of(Path(self.file.value))

        def show(outcome: Future[Contents]) -> None:
            # Importing will say what is wrong with a file that cannot be read.
            found = Contents((), ()) if outcome.exception() else outcome.result()
            if series is None:
                self.series.offer(found.series)
            self.channel.offer(found.channels)

        self.channel.offer(())
        if series is None:
            self.series.offer(())
        self.listing.start(lambda: contents(path, series), show)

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
        options |= {"series": self.series.number, "channel": self.channel.number}
        parts = [
            one.current_choice for one in (self.series, self.channel) if one.number is not None
        ]
        name = " ".join([path.stem, *parts])

        def work() -> list[LayerData]:
            layers = record_layers(read(path, lazy=is_large(path), **options), name, others)
            for _, described, _ in layers:
                used = {name: value for name, value in options.items() if value is not None}
                described.setdefault("metadata", {}).update(
                    {READING_KEY: used, PATH_KEY: str(path)}
                )
            return layers

        return work

    def _show(self, layers: list[LayerData]) -> None:
        add_layers(self._viewer, layers)
        data, options, kind = layers[-1]
        what = {"points": f"{len(data):,} points", "surface": "a mesh"}.get(kind, "an image")
        self.summary.show_text(thinning_note(options) or f"Imported {what}.")
