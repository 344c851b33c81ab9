"""The part of the Fill tab that says where an image's holes are, and what is known of them."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, PushButton
from napari.layers import Image, Labels, Shapes
from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from napari_holefill.plugin.background import Steps, Task
from napari_holefill.plugin.layers.images import STORED_KEY, UNIT_KEY, chosen_nodata, placement
from napari_holefill.plugin.layers.outputs import one_colour, output_of
from napari_holefill.plugin.repair.registry import Repair, is_source
from napari_holefill.plugin.widgets.common.controls import (
    Fold,
    LayerChoice,
    form,
    narrow,
    optional_field,
    optional_number,
    parse_number,
    row,
)
from napari_holefill.plugin.widgets.common.options import BoundControl
from napari_holefill.plugin.widgets.image.axes import AxesChoice
from napari_holefill.plugin.widgets.image.scope import ScopeChoice
from napari_holefill.raster.request.suggestions import spelled

_MOST_PAINTED = 2**31
_NONE = (("none", "none"),)
_ALL_CHANNELS = -1


class AreaChoice(LayerChoice):
    """A choice of none, a layer that marks an area, or a file of polygons."""

    def __init__(self, viewer: Any, **options: Any) -> None:
        """Start with none."""
        super().__init__(viewer, _is_area, (*_NONE, ("a file of polygons…", "ask")), **options)
        self.native.activated.connect(lambda _: self._ask())

    @property
    def area(self) -> Any:
        """The layer, the path or None."""
        return self.value if isinstance(self.value, Path) else self.layer

    def choose_file(self, path: Path) -> None:
        """Offer a file, and choose it."""
        if (path.name, path) not in self.fixed:
            self.fixed.insert(-1, (path.name, path))
        self.reset_choices()
        self.value = path

    def _ask(self) -> None:
        if self.value != "ask":
            return
        kinds = "Polygons (*.geojson *.json *.gpkg *.shp);;Any mask (*)"
        name, _ = QFileDialog.getOpenFileName(self.native, "Choose an area", "", kinds)
        if name:
            self.choose_file(Path(name))
        else:
            self.value = "none"


class HolesForm(Container):
    """The settings that belong to one image. Each image keeps its own.

    The form itself has the usual ones. `guide_row` and `more` are for the caller to place.
    """

    edited = Signal()

    def __init__(self, viewer: Any, *more: Any) -> None:
        """Start with no image, and put the controls `more` among the folded ones."""
        self._viewer, self.scope = viewer, ScopeChoice(viewer)
        self.axes = AxesChoice()
        self._repair: Repair | None = None
        self._kept: dict[Any, list[Any]] = {}
        self.nodata = optional_field(
            "no-data value",
            "Values that mark missing pixels, such as 0 or -9999, with spaces between them. NaN, "
            "infinity and the file's own always do. This holds for the layer in every widget.",
            "NaN or the file's own",
        )
        self.unit = optional_field(
            "unit of values",
            "Such as m or mm, if the file does not say. It is saved.",
            "the file's",
        )
        self.mask = AreaChoice(viewer, label="also fill", tooltip="A layer that marks damage.")
        self.channel = narrow(
            ComboBox(
                label="damaged is",
                choices=lambda _: self._channels(),
                tooltip="The channel in which the marked pixels are filled. The others guide it.",
            )
        )
        self.invert = CheckBox(
            text="the marks are the valid pixels",
            tooltip="Fill what is not marked. This suits a mask that is 1 on the data.",
        )
        self.paint = PushButton(text="Paint damage", tooltip="Paint over what is to be replaced.")
        self.find = PushButton(
            text="Find defects", tooltip="Mark spikes, hot pixels and bad lines."
        )
        self.guide = LayerChoice(
            viewer,
            is_source,
            _NONE,
            label="guide",
            tooltip="Another image of the same place, such as a colour frame or another date.",
        )
        self.region = narrow(
            ComboBox(
                label="region",
                choices=[("holes and cracks", "inside"), ("everything missing", "all")],
                tooltip="Whether to fill the empty area around the data too.",
            )
        )
        self.largest = optional_field("largest hole", "Leave holes of more pixels.", "no limit")
        self.farthest = optional_field("reach", "Fill only this many pixels from data.", "no limit")
        self.exclude = AreaChoice(
            viewer, label="exclude", tooltip="An area that is neither filled nor used as data."
        )
        self.lower = BoundControl(viewer, label="lower limit", tooltip="No true value is lower.")
        self.upper = BoundControl(viewer, label="upper limit", tooltip="No true value is higher.")
        self.period = optional_field(
            "period", "For values that go round: 360 for directions, 6.283185 for a phase.", "none"
        )
        self.wrap = narrow(
            ComboBox(
                label="left and right",
                choices=[("by the map", "map"), ("are joined", "yes"), ("are apart", "no")],
                tooltip="Whether the last column lies beside the first, as on a map of the world.",
            )
        )
        self.saturated = CheckBox(
            text="saturated pixels are holes", tooltip="Their true values are at least as high."
        )
        self.water = CheckBox(
            text="make lakes level", tooltip="Give a void with a level shore the shore's height."
        )
        extent = self.region, self.largest, self.farthest, self.exclude
        values = self.lower, self.upper, self.period, self.wrap, self.saturated, self.water
        self.more, self.guide_row = Fold(self.unit, *extent, *values, *more), form(self.guide)
        fields = form(self.axes, self.scope, self.nodata, self.mask, self.channel)
        super().__init__(
            widgets=[form(fields, self.invert, row(self.paint, self.find), labels=False)],
            labels=False,
        )
        self.margins = (0, 0, 0, 0)
        self.task = Task(self.native)
        bounds = [part for bound in (self.lower, self.upper) for part in (bound.kind, bound.number)]
        self._own = [
            self.mask,
            self.channel,
            self.invert,
            self.guide,
            *extent,
            *bounds,
            *values[2:],
        ]
        self._defaults = [control.value for control in self._own]
        for control in (self.scope, self.nodata, self.unit, *self._own):
            control.changed.connect(lambda: self.edited.emit())
        self.axes.edited.connect(self._follow_axes)
        self.mask.changed.connect(self._show_channel)
        self.paint.clicked.connect(self._paint)

    def set_repair(self, repair: Repair | None) -> None:
        """Put the last image's settings away, and show this one's."""
        if self._repair is not None:
            self._kept[self._repair.sources[0].unique_id] = [one.value for one in self._own]
        self._repair, source = repair, repair and repair.sources[0]
        self.axes.fit(list(repair.sources) if repair else [])
        self.scope.fit(source)
        self.channel.reset_choices()
        kept = self._kept.get(source and source.unique_id, self._defaults)
        for control, value, default in zip(self._own, kept, self._defaults, strict=True):
            control.value = value if value in getattr(control, "choices", [value]) else default
        self.nodata.value = " ".join(map(spelled, chosen_nodata(source.metadata) if source else ()))
        self.unit.value = source.metadata.get(UNIT_KEY, "") if source else ""
        self._show_channel()

    def markers(self) -> tuple[float, ...]:
        """Return the no-data values that are typed."""
        return tuple(parse_number("“no-data value”", text) for text in self.nodata.value.split())

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `fill_layer` that differ from its defaults."""
        assert self._repair is not None
        sources, largest, markers = self._repair.sources, self.largest.value.strip(), self.markers()
        if largest and not largest.isdecimal():
            raise ValueError(f"The largest hole must be a number of pixels, not {largest!r}.")
        if self.guide.layer in sources:
            raise ValueError("An image cannot be its own guide. Choose another, or none.")
        if isinstance(sources[0], Labels) and sources[0] in (self.mask.layer, self.exclude.layer):
            raise ValueError("Labels cannot mark their own damage. Paint it in another layer.")
        mask = self.mask.area
        if self.mask.layer is not None and self.channel.value != _ALL_CHANNELS:
            mask = [mask if at == self.channel.value else None for at in range(len(sources))]
        options = {
            "mask": mask,
            "invert_mask": (mask is not None and self.invert.value) or None,
            "nodata": markers[0] if len(markers) == 1 else list(markers) or None,
            "guide": self.guide.layer,
            "region": None if self.region.value == "inside" else self.region.value,
            "max_hole_size": int(largest) if largest else None,
            "max_distance": optional_number(self.farthest),
            "exclude": self.exclude.area,
            "lower": self.lower.value,
            "upper": self.upper.value,
            "period": optional_number(self.period),
            "wrap": {"yes": True, "no": False}.get(self.wrap.value),
            "saturated": self.saturated.value or None,
            "fill_water": self.water.value or None,
            **self.scope.keywords(sources[0]),
        }
        return {name: value for name, value in options.items() if value is not None}

    def mark_with(self, layer: Any, channel: int) -> None:
        """Choose a layer that marks damage in one channel, and show it."""
        layer.visible = True
        if self.mask.layer is not layer:
            self.mask.choose(layer)
            self.invert.value = False
            self.channel.value = channel if channel in self.channel.choices else _ALL_CHANNELS

    def _follow_axes(self) -> None:
        self.scope.fit(self._repair and self._repair.sources[0])
        self.edited.emit()

    def _channels(self) -> list[tuple[str, int]]:
        sources = self._repair.sources if self._repair and len(self._repair.sources) > 1 else []
        return [("every channel", _ALL_CHANNELS), *((x.name, at) for at, x in enumerate(sources))]

    def _show_channel(self) -> None:
        self.channel.visible = len(self.channel.choices) > 1 and self.mask.layer is not None
        self.invert.visible = self.mask.area is not None

    def _paint(self) -> None:
        if (repair := self._repair) is not None:
            self.task.start(lambda: None, lambda _: self._start_painting(repair))

    def _start_painting(self, repair: Repair) -> Steps:
        image, channel, layer = repair.sources[0], repair.selected_channel, self.mask.layer
        if not isinstance(layer, Labels):
            layer = repair.outputs.find("damage")
        shape, name = image.level_shapes[0][: image.ndim], f"{image.name} damage"
        if layer is None and math.prod(map(int, shape)) > _MOST_PAINTED:
            layer = self._viewer.add_shapes(name=name, ndim=2)
        elif layer is None:
            options = {
                "name": name,
                "colormap": one_colour("red"),
                **placement(repair.layer_states()[0]),
            }
            layer = yield from repair.outputs.put_in_steps(
                "damage", (np.zeros(shape, np.uint8), options, "labels")
            )
            yield
        if repair is self._repair:
            self.mark_with(layer, channel)
            self._viewer.layers.selection.active = layer
            layer.mode = "paint" if isinstance(layer, Labels) else "add_polygon"


def _is_area(layer: Any) -> bool:
    if isinstance(layer, Image):  # A mask from a file, which its position places.
        record: Any = getattr(layer.metadata.get(STORED_KEY), "record", None)
        has_place = record is not None and record.transform is not None
        return has_place and record.data.dtype.itemsize == 1 and output_of(layer) is None
    return isinstance(layer, Labels | Shapes)
