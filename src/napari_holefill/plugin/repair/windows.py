"""Go between an image with its channels, its pixels without them, and a window of either."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.records import Raster


def pixel_shape(record: Raster) -> tuple[int, ...]:
    """Return the record's shape without its channel axis."""
    axis = _channel_axis(record)
    return tuple(length for at, length in enumerate(record.data.shape) if at != axis)


def in_any_channel(mask: Any, record: Raster) -> Any:
    """Collapse the channels of a mask that is laid out like the record."""
    if (axis := _channel_axis(record)) is None:
        return mask
    # Much faster than `any` along a short last axis.
    first, *others = np.moveaxis(mask, axis, 0)
    return sum(others, first) if others else first


def in_all_channels(mask: Any, record: Raster, shape: tuple[int, ...] | None = None) -> Bools:
    """View a mask in the record's layout. It may lack the channels and some leading axes."""
    shape, axis = shape or record.data.shape, _channel_axis(record)
    if axis is not None and mask.shape != shape:
        pixels = np.broadcast_to(mask, shape[:axis] + shape[axis + 1 :])
        mask = np.expand_dims(pixels, axis)
    return np.broadcast_to(mask, shape)


def with_channels(window: Window, record: Raster) -> Window:
    """Return a window of the pixels as an index into the record's data."""
    if (axis := _channel_axis(record)) is None:
        return window
    return (*window[:axis], slice(0, record.channel_count), *window[axis:])


def cut_request(
    record: Raster, keywords: dict[str, Any], window: Window
) -> tuple[Raster, dict[str, Any]]:
    """Return a window of the record, loaded, and the keywords of `fill` for it."""
    shape = pixel_shape(record)
    if window == whole(shape):
        return record, keywords
    own = dict(keywords)
    for name, value in keywords.items():
        if isinstance(value, Raster):
            lengths = pixel_shape(value)
            by_position = None not in (value.transform, record.transform)
            on_the_same_grid = not by_position or value.transform == record.transform
            if on_the_same_grid and lengths == shape[-len(lengths) :]:
                own[name] = _cut(value, window[-len(lengths) :])
        elif getattr(value, "ndim", 0) > 1:
            if value.shape == record.data.shape:
                own[name] = load(value, with_channels(window, record))
            elif value.shape == shape[-value.ndim :]:
                own[name] = load(value, window[-value.ndim :])
    if window[-1] != slice(0, shape[-1]):
        own.pop("wrap", None)
    return _cut(record, window), own


def _cut(record: Raster, window: Window) -> Raster:
    transform = record.transform
    if transform is not None:
        (a, b, c, d, e, f), row, column = transform[:6], window[-2].start, window[-1].start
        transform = a, b, c + a * column + b * row, d, e, f + d * column + e * row
    data = load(record.data, with_channels(window, record))
    history = record.history and record.history.rearranged(
        partial(load, key=with_channels(window, record))
    )
    return replace(record, data=data, transform=transform, history=history)


def _channel_axis(record: Raster) -> int | None:
    return None if record.channel_axis is None else record.channel_axis % record.data.ndim
