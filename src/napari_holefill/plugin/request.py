"""What the user asked for, taken from the layers at one moment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_holefill.core.arrays import Array
from napari_holefill.plugin.layers.images import STORED_KEY, layer_record
from napari_holefill.plugin.layers.masks import layer_mask
from napari_holefill.raster.one_frame import frame_of
from napari_holefill.records import Raster

READING_KEY = "holefill reading"
"""The key, in a layer's metadata, of the options with which its file was imported."""


@dataclass(frozen=True)
class Request:
    """The arguments of `fill` or `compare`, which a thread can use without touching a layer."""

    source_id: Any
    data: Any
    state: dict[str, Any]
    options: dict[str, Any]

    @classmethod
    def of(cls, image: Any, **options: Any) -> "Request":
        """Take `options` as `fill` does, with layers in place of masks and bounds."""
        data, state, _ = image.as_layer_data_tuple()
        for name, value in options.items():
            if isinstance(value, Layer):
                is_mask = name in ("mask", "exclude")
                options[name] = layer_mask(value, image) if is_mask else _full_data(value)
        return cls(image.unique_id, data, dict(state), options)

    def arguments(self, lazy: bool = False) -> tuple[Raster, dict[str, Any]]:
        """Return the record and the keywords. The image is loaded, unless `lazy` and large."""
        record = layer_record(self.data, self.state, lazy)
        options = dict(self.options)
        # Channels that the file keeps last are the layer's first axis, unless they are colours.
        if record.channel_axis == record.data.ndim - 1 and not self.state["rgb"]:
            for name, value in options.items():
                if getattr(value, "ndim", 0) == record.data.ndim:
                    options[name] = np.moveaxis(value, 0, -1)
        return record, options

    def chosen_frames(self) -> tuple[Raster, dict[str, Any]]:
        """Do as `arguments`, but with only the frame that was chosen, if one was."""
        record, options = self.arguments(lazy=True)
        return frame_of(record, options.pop("frame", None), options)

    def settings(self) -> dict[str, Any]:
        """Return what the shell needs to do the same to the layer's file."""
        record, options = self.arguments(lazy=True)
        metadata = self.state["metadata"]
        stored = metadata.get(STORED_KEY)
        if record.spacing and record.spacing != (stored and stored.record.spacing):
            options.setdefault("spacing", record.spacing[-options.get("spatial_dims", 2) :])
        return {**metadata.get(READING_KEY, {}), **options}


def _full_data(layer: Any) -> Array:
    return np.asarray(layer.data[0] if layer.multiscale else layer.data)


def as_python(image: Any, **options: Any) -> str:
    """Return code for napari's console that makes the same call as the widget."""

    def code(value: Any) -> str:
        if isinstance(value, Layer):
            return f"viewer.layers[{value.name!r}]"
        return (
            f"float('{value}')"
            if isinstance(value, float) and not np.isfinite(value)
            else repr(value)
        )

    arguments = "".join(f"    {name}={code(value)},\n" for name, value in options.items())
    return (
        "from napari_holefill.plugin import fill_layer\n\n"
        f"result = fill_layer(\n    {code(image)},\n{arguments})\nprint(result.report)\n"
    )
