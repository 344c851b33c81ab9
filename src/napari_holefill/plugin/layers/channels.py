"""Image layers that are the channels of one picture, as `add_image(channel_axis=0)` makes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.plugin.layers.images import STORED_KEY, layer_record
from napari_holefill.plugin.layers.outputs import output_of
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters

_ADDING = ("additive", "minimum")


def channels_with(layer: Any, layers: Iterable[Any]) -> list[Any]:
    """Return the channels that `layer` is one of, lowest first; or just the layer.

    They are alike in shape, type and place, and all but the lowest are blended into those below.
    """
    group: list[Any] = []
    for other in (one for one in layers if _is_alike(one, layer)):
        if other.blending not in _ADDING:
            if layer in group:
                break
            group = []
        group.append(other)
    return group if layer in group else [layer]


def stacked_record(channels: Sequence[tuple[Any, Mapping[str, Any]]], lazy: bool) -> Raster:
    """Return the (data, state) of such layers as one record."""
    first = channels[0][1]
    levels = [data[0] if state.get("multiscale") else data for data, state in channels]
    stored = first["metadata"].get(STORED_KEY)
    if stored is not None and stored.shape == (len(levels), *levels[0].shape):
        # They were split from one of our layers, which knows their position and their type.
        state = {**first, "scale": (1.0, *first["scale"]), "multiscale": False}
        for key, of_channels in (("axis_labels", "channel"), ("units", "pixel")):
            state[key] = (of_channels, *first[key]) if key in first else ()
        record = layer_record(np.stack(levels), state, lazy)
        if record.channel_axis is not None:
            return record
    records = [layer_record(data, state, lazy) for data, state in channels]
    if any(is_lazy(record.data) for record in records):
        data = np.stack([record.data for record in records])
    elif len({record.markers for record in records}) > 1 or np.ma.isMaskedArray(records[0].data):
        data = np.ma.stack([np.ma.MaskedArray(record.data, record.missing) for record in records])
        records[0] = replace(records[0], nodata=None, more_nodata=())
    else:
        data = np.stack([record.data for record in records])
    names = tuple(state["name"] for _, state in channels)
    fields: dict[str, Any] = {
        "colour": False,
        "channel_names": names,
        "axes": "C" + inner.replace("C", "I") if (inner := letters(records[0])) else None,
        "history": None,
    }
    return replace(records[0], data=data, channel_axis=0, **fields)


def channel_of(record: Raster, number: int) -> Raster:
    """Return one channel of such a record, with its share of the record's history."""
    assert record.channel_axis is not None
    key: Any = (*[slice(None)] * (record.channel_axis % record.data.ndim), number)
    history = record.history and record.history.rearranged(lambda array: array[key])
    return replace(record.with_channels([number], record.data[key]), history=history)


def _is_alike(one: Any, other: Any) -> bool:
    if not (isinstance(one, Image) and isinstance(other, Image)):
        return False
    if one.rgb or other.rgb or output_of(one) is not None:
        return False
    if one.dtype != other.dtype or tuple(one.level_shapes[0]) != tuple(other.level_shapes[0]):
        return False
    corners = np.vstack([np.zeros(one.ndim), np.eye(one.ndim)])
    return all(one.data_to_world(corner) == other.data_to_world(corner) for corner in corners)
