"""The part of a widget that says which image to use, and where its holes are."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, PushButton
from napari.layers import Image, Labels, Shapes
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.phrases import counted
from napari_holefill.plugin.layers.images import placement
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.request import Request
from napari_holefill.plugin.widgets.common.controls import (
    Fold,
    LayerChoice,
    Message,
    follow,
    form,
    narrow,
    optional_field,
    optional_number,
)
from napari_holefill.plugin.widgets.common.task import Task
from napari_holefill.plugin.widgets.image.scope import ScopeChoice
from napari_holefill.raster.request.frames import check_request
from napari_holefill.raster.request.suggestions import has_lost_slices, looks_like_depth, zero_hint
from napari_holefill.raster.tiled.survey import count_holes

_SETTLE_MILLISECONDS = 150
_MOST_PAINTED = 2**31
_NONE = (("none", "none"),)


class HolesForm(Container):
    """Choose the image and its holes, and see how many there are."""

    depth_seen = Signal(bool)

    def __init__(self, viewer: Any) -> None:
        """Start on the selected layer."""
        self._viewer = viewer
        self.image = LayerChoice(viewer, _is_source, label="image", tooltip="The layer to repair.")
        self.nodata = optional_field(
            "no-data value",
            "A value that marks missing pixels. NaN, infinity and the file's own always do.",
            "NaN or the file's own",
        )
        self.mask = LayerChoice(
            viewer, _is_area, _NONE, label="also fill", tooltip="Labels or Shapes on more holes."
        )
        self.paint = PushButton(
            text="New layer to paint", tooltip="Add a Labels layer, and paint the damage on it."
        )
        self.region = narrow(
            ComboBox(
                label="region",
                choices=[("holes and cracks", "inside"), ("everything missing", "all")],
                tooltip="Whether to fill the collar around the measured area too.",
            )
        )
        self.largest = optional_field("largest hole", "Leave holes of more pixels.", "no limit")
        self.exclude = LayerChoice(
            viewer,
            _is_area,
            _NONE,
            label="exclude",
            tooltip="Labels or Shapes on an area that is neither filled nor used as data.",
        )
        self.count_message = Message()
        self.use_zeros = PushButton(text="Treat 0 as missing", visible=False)
        self.scope, self.more = ScopeChoice(viewer), Fold(self.region, self.largest, self.exclude)
        fields = form(self.image, self.scope, self.nodata, self.mask, self.paint)
        widgets = [fields, self.more, self.count_message, self.use_zeros]
        super().__init__(widgets=widgets, labels=False)
        self.margins = (0, 0, 0, 0)

        self._counting, self._settle = Task(self.native), QTimer(self.native)
        self._settle.setSingleShot(True)
        self._settle.timeout.connect(self._count)
        self._unfollow: list[Callable[[], None]] = []
        for choice in (self.image, self.mask, self.exclude):
            choice.changed.connect(self._follow_layers)
        for control in (self.scope, self.nodata, self.region, self.largest):
            control.changed.connect(self._count_soon)
        # A no-data value belongs to one image: in the next, the same value may be real.
        self.image.changed.connect(lambda: setattr(self.nodata, "value", ""))
        self.paint.clicked.connect(self._add_paint_layer)
        self.use_zeros.clicked.connect(lambda: setattr(self.nodata, "value", "0"))
        follow(self, viewer.dims.events.point, self._follow_slider)
        self.image.choose(viewer.layers.selection.active)
        self._follow_layers()

    @property
    def is_counting(self) -> bool:
        """Whether the count that is shown is about to change."""
        return self._settle.isActive() or self._counting.running

    def chosen(self) -> tuple[Any, dict[str, Any]]:
        """Return the Image layer, and the keywords that differ from `fill`'s defaults."""
        if self.image.layer is None:
            raise ValueError("Open an image first, or try File > Open Sample.")
        largest = self.largest.value.strip()
        if largest and not largest.isdecimal():
            raise ValueError(f"The largest hole must be a number of pixels, not {largest!r}.")
        options = {
            "mask": self.mask.layer,
            "nodata": optional_number(self.nodata),
            "region": None if self.region.value == "inside" else self.region.value,
            "max_hole_size": int(largest) if largest else None,
            "exclude": self.exclude.layer,
            **self.scope.keywords(self.image.layer),
        }
        return self.image.layer, {name: v for name, v in options.items() if v is not None}

    def _follow_layers(self) -> None:
        self.scope.fit(self.image.layer)
        while self._unfollow:
            self._unfollow.pop()()
        for layer in (self.image.layer, self.mask.layer, self.exclude.layer):
            for name in ("data", "paint", "labels_update", "scale", "translate", "edge_width"):
                if layer is not None and hasattr(layer.events, name):
                    event = getattr(layer.events, name)
                    self._unfollow.append(follow(self, event, self._count_soon))
        self._count_soon()

    def _follow_slider(self) -> None:
        if self.scope.follows_slider:
            self._count_soon()

    def _count_soon(self) -> None:
        self._counting.cancel()
        self._settle.start(_SETTLE_MILLISECONDS)

    def _count(self) -> None:
        try:
            image, options = self.chosen()
            request = Request.of(image, **options)
        except (ValueError, MemoryError) as error:
            self._show_count(str(error))
            return
        self._counting.start(lambda: _survey(request), self._counted)

    def _counted(self, outcome: Future[tuple[str, bool, bool]]) -> None:
        try:
            self._show_count(*outcome.result())
        except (ValueError, MemoryError) as error:
            self._show_count(str(error))

    def _show_count(self, text: str, zeros: bool = False, depth: bool = False) -> None:
        self.count_message.show_text(text)
        self.use_zeros.visible = zeros
        self.depth_seen.emit(depth)

    def _add_paint_layer(self) -> None:
        if (image := self.image.layer) is None:
            return
        shape = image.level_shapes[0][: image.ndim]
        if math.prod(map(int, shape)) > _MOST_PAINTED:
            self._show_count("This image is too large to paint on. Mark the damage with Shapes.")
            return
        labels = self._viewer.add_labels(
            np.zeros(shape, np.uint8),
            name=f"{image.name} damage",
            **placement(image.as_layer_data_tuple()[1]),
        )
        labels.mode = "paint"
        self.mask.choose(labels)


def _is_source(layer: Any) -> bool:
    output = output_of(layer)
    return isinstance(layer, Image) and (output is None or output[1] == "image")


def _is_area(layer: Any) -> bool:
    return isinstance(layer, Labels | Shapes)


def _survey(request: Request) -> tuple[str, bool, bool]:
    """Describe the holes, and tell whether zeros look missing and the image like a depth frame."""
    record, options = request.chosen_frames()
    if is_lazy(record.data):
        lines, depth = (
            ["This image is large. It is filled in tiles, and its holes counted then."],
            False,
        )
    else:
        frames = check_request(record, **options)
        tally, depth = count_holes(frames), looks_like_depth(frames.raster)
        lines = [f"{counted(tally.holes, 'hole')} to fill ({counted(tally.pixels, 'pixel')})."]
        lines += [f"{counted(p.pixels, 'pixel')} will be left: {p.reason}." for p in tally.left]
        if frames.dims == 2 and has_lost_slices(record, tally.left):
            lines.append("To fill a lost slice from its neighbours, choose to fill in 3-D.")
    if hint := None if "nodata" in options else zero_hint(record):
        lines.append(hint)
    return "\n".join(lines), bool(hint), depth and "spatial_dims" not in options
