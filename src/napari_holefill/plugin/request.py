"""What the user asked for, taken from the layers at one moment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_holefill.core.arrays import Array
from napari_holefill.io.records import Raster
from napari_holefill.plugin.layers import layer_record
from napari_holefill.plugin.masks import layer_mask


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

    def arguments(self) -> tuple[Raster, dict[str, Any]]:
        """Return the record and the keywords. This may load the whole image."""
        record = layer_record(self.data, self.state)
        options = dict(self.options)
        # Channels that the file keeps last are the layer's first axis, unless they are colours.
        if record.channel_axis == record.data.ndim - 1 and not self.state["rgb"]:
            for name, value in options.items():
                if isinstance(value, np.ndarray) and value.ndim == record.data.ndim:
                    options[name] = np.moveaxis(value, 0, -1)
        return record, options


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
