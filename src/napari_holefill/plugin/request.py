"""What the user asked for, taken from the layers at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Layer

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.plugin.layers.channels import stacked_record
from napari_holefill.plugin.layers.images import (
    STORED_KEY,
    UNIT_KEY,
    chosen_nodata,
    layer_record,
    state_of,
)
from napari_holefill.plugin.layers.masks import layer_mask
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.plugin.quantities import number
from napari_holefill.plugin.repair.windows import pixel_shape
from napari_holefill.raster.methods.labels.stacks import for_labels
from napari_holefill.raster.one_frame import frame_of
from napari_holefill.raster.request.alignment import mask_on
from napari_holefill.raster.request.checks import check_arguments, check_keywords
from napari_holefill.raster.request.files import read_mask
from napari_holefill.raster.request.saturated import with_saturated_holes
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters, stack_letters

READING_KEY = "holefill reading"
"""The key, in a layer's metadata, of the options with which its file was imported."""

_AREAS = ("mask", "exclude")
_TOLD_ELSEWHERE = ("method", "frame", "nodata")


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `fill` or `compare`, which a thread can use without touching a layer.

    `layers` has the (data, state) of an Image layer, or of each channel's. `given` are the options
    as the user gave them, and `options` the same with the layers' contents in place of the layers.
    """

    source_id: Any
    layers: list[tuple[Any, dict[str, Any]]]
    options: dict[str, Any]
    given: dict[str, str]
    mask_key: Any = None

    @classmethod
    def of(cls, image: Any, **options: Any) -> "Request":
        """Take `options` as `fill_layer` does."""
        images = list(image) if isinstance(image, list | tuple) else [image]
        first, given = images[0], {name: _in_words(value) for name, value in options.items()}
        if markers := chosen_nodata(first.metadata):
            options.setdefault("nodata", markers[0] if len(markers) == 1 else list(markers))
        key = _key_of(options.get("mask"))
        for name, value in options.items():
            if name in _AREAS and isinstance(value, list | tuple) and _key_of(value) is not None:
                if len(value) != len(images):
                    raise ValueError(f"{name} needs one layer, or None, for each of the channels.")
                options[name] = _PerChannel([one and _area(one, first) for one in value])
            elif isinstance(value, Layer):
                options[name] = _area(value, first) if name in _AREAS else cls.of(value)
        if isinstance(first, Labels):
            options = _for_labels(first, options)
        layers = [(one.as_layer_data_tuple()[0], state_of(one)) for one in images]
        return cls(first.unique_id, layers, options, given, key)

    @property
    def state(self) -> dict[str, Any]:
        """The state of the layer, or of the first channel's."""
        return self.layers[0][1]

    def record(self, lazy: bool = False) -> Raster:
        """Return the image, with the no-data values and the unit that were chosen for it.

        It is loaded, unless `lazy` and large.
        """
        record = self._stored if lazy or not is_lazy(self._stored.data) else self._read(False)
        if unit := self.state["metadata"].get(UNIT_KEY):
            record = replace(record, value_unit=unit)
        return record.with_nodata(*np.atleast_1d(self.options.get("nodata", [])).tolist())

    def arguments(self, lazy: bool = False) -> tuple[Raster, dict[str, Any]]:
        """Return the record, and the keywords of `fill` with any `frame`."""
        record, options = self._as_given(lazy)
        if options.pop("saturated", False):
            return with_saturated_holes(record, options)
        # The count and the list of holes must know of the slices that are yet to be drawn.
        is_drawn = options.get("measure") == "labels" and options.get("mask") is None
        if is_drawn and not is_lazy(record.data):
            mask = for_labels(check_keywords(record, options)).mask
            options |= {} if mask is None else {"mask": mask}
        return record, options

    def chosen_frames(self) -> tuple[Raster, dict[str, Any]]:
        """Do as `arguments`, but with only the frame that was chosen, if one was."""
        record, options = self.arguments(lazy=True)
        return frame_of(record, options.pop("frame", None), options)

    def settings(self) -> dict[str, Any]:
        """Return what the shell needs to do the same to the layer's file."""
        record, options = self._as_given(True)
        metadata = self.state["metadata"]
        stored = metadata.get(STORED_KEY)
        if record.spacing and record.spacing != (stored and stored.record.spacing):
            options.setdefault("spacing", record.spacing[-options.get("spatial_dims", 2) :])
        if stack_letters(record) and letters(record) != (stored and letters(stored.record)):
            options.setdefault("axes", letters(record))
        if len(self.layers) > 1 and stored is None:
            options.setdefault("channel_axis", 0)
        own = {name: self.options[name] for name in self.options.keys() & {"nodata"}}
        return {**metadata.get(READING_KEY, {}), **options, **own}

    def in_words(self) -> str:
        """Return the options that the user set, for the report."""
        told = {k: v for k, v in self.given.items() if k not in _TOLD_ELSEWHERE}
        return "; ".join(f"{_LABELS.get(k, k.replace('_', ' '))}: {v}" for k, v in told.items())

    @cached_property
    def _stored(self) -> Raster:
        return self._read(True)

    def _as_given(self, lazy: bool) -> tuple[Raster, dict[str, Any]]:
        record = self.record(lazy)
        # A mask is inverted here, so that it can be joined with other marks of damage.
        spent = ("nodata", "invert_mask") if self.options.get("mask") is not None else ("nodata",)
        return record, {
            key: self._resolved(key, record) for key in self.options if key not in spent
        }

    def _read(self, lazy: bool) -> Raster:
        if len(self.layers) > 1:
            return stacked_record(self.layers, lazy)
        return layer_record(*self.layers[0], lazy)

    def _resolved(self, name: str, record: Raster) -> Any:
        value = self.options[name]
        if isinstance(value, _PerChannel):
            masks = [self._mask(name, mask, record) for mask in value.masks]
            value = np.stack([np.broadcast_to(mask, pixel_shape(record)) for mask in masks])
        elif name in _AREAS:
            value = None if value is None else self._mask(name, value, record)
        elif isinstance(value, Request):
            return value.record(lazy=True)
        # Channels that the file keeps last are the layer's first axis, unless they are colours.
        is_moved = record.channel_axis == record.data.ndim - 1 and not self.state["rgb"]
        if is_moved and getattr(value, "ndim", 0) == record.data.ndim:
            return np.moveaxis(value, 0, -1)
        return value

    def _mask(self, name: str, area: Any, record: Raster) -> Any:
        if area is None:
            return np.False_
        invert = name == "mask" and self.options.get("invert_mask", False)
        if isinstance(area, Request):
            return mask_on(name, area.record(lazy=True), record, invert)
        if isinstance(area, str | Path):
            return read_mask(Path(area), record, invert)
        return check_arguments(record, area, invert_mask=invert).mask if invert else area


_LABELS = {
    "mask": "also fill",
    "invert_mask": "the marks are the valid pixels",
    "max_hole_size": "largest hole",
    "max_distance": "farthest from data",
    "spatial_dims": "dimensions",
    "lower": "lower limit",
    "upper": "upper limit",
    "fill_water": "water made level",
    "saturated": "saturated pixels are holes",
}


@dataclass(frozen=True)
class _PerChannel:
    masks: Sequence[Any]


def _for_labels(layer: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with the defaults of a Labels layer: its stack is a volume of labels."""
    if options.get("method", "auto") != "auto" or options.get("measure") not in (None, "labels"):
        return options
    is_volume = layer.ndim > 2 and "frame" not in options and "axes" not in options
    return ({"spatial_dims": 3} if is_volume else {}) | options | {"measure": "labels"}


def _area(layer: Any, image: Any) -> Any:
    """Return a layer's mask on the image; or a request for it, if both have a place on the map."""
    places: list[Any] = [
        getattr(one.metadata.get(STORED_KEY), "record", None) for one in (layer, image)
    ]
    if all(place is not None and place.transform is not None for place in places):
        own_grid = (places[0].transform, places[0].crs) != (places[1].transform, places[1].crs)
        if own_grid or not isinstance(layer, Labels):
            return Request.of(layer)
    return layer_mask(layer, image)


def _key_of(mask: Any) -> Any:
    """Return what tells this source of marks from others. Defects found anew are the same."""
    if isinstance(mask, list | tuple):
        return next((_key_of(one) for one in mask if isinstance(one, Layer)), None)
    if isinstance(mask, Layer):
        return output_of(mask) or mask.unique_id
    return mask if isinstance(mask, str | Path) else None


def _in_words(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(_in_words(one) for one in value if one is not None)
    if isinstance(value, Layer | Path):
        return str(value.name)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        number(value, 6)
        if isinstance(value, float)
        else str(value)
        if np.ndim(value) == 0
        else "an image"
    )


def as_python(image: Any, **options: Any) -> str:
    """Return code for napari's console that makes the same call as the widget."""

    def code(value: Any) -> str:
        if isinstance(value, Layer):
            return f"viewer.layers[{value.name!r}]"
        if isinstance(value, list):
            return f"[{', '.join(map(code, value))}]"
        if isinstance(value, float) and not np.isfinite(value):
            return f"float('{value}')"
        return repr(str(value) if isinstance(value, Path) else value)

    arguments = "".join(f"    {name}={code(value)},\n" for name, value in options.items())
    return (
        "from napari_holefill.plugin import fill_layer\n\n"
        f"result = fill_layer(\n    {code(image)},\n{arguments})\nprint(result.report)\n"
    )
