"""Which pixels of a Raster are missing, and how filled ones come to count as measured.

Each function needs only whole pixels, so it works on one block of a lazy image too.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import is_lazy, load, whole_pixels
from napari_holefill.core.missing import as_measured, equals_marker, without_value


def missing(raster: Any) -> Bools:
    """Return where the record holds no measurement; see `Raster.missing`."""
    data, axis = load(raster.data), raster.channel_axis
    found, values = without_value(data), np.ma.getdata(data)
    if raster.valid_range is not None:
        found |= (values < raster.valid_range[0]) | (values > raster.valid_range[1])
    if axis is None:
        for marker in (*raster.markers, *(raster.colour_key or ())):
            found |= equals_marker(values, marker)
        return found
    channels, holes = np.moveaxis(values, axis, 0), np.moveaxis(found, axis, 0)
    numbers = _data_channels(raster)
    for marker in raster.markers:
        if _marks_whole_pixels(raster, values.dtype):
            holes |= _has_colour(channels, numbers, [marker] * len(numbers))
        else:
            holes |= equals_marker(channels, marker)
    if raster.colour_key is not None:
        holes |= _has_colour(channels, numbers, raster.colour_key)
    if raster.alpha is not None:
        holes |= ~(channels[raster.alpha] > 0)
        holes[raster.alpha] = holes[numbers].all(axis=0)
    return found


def without_alpha(raster: Any) -> Any:
    """Return the values of the channels that hold data, masked where they are transparent."""
    data, axis, alpha = raster.data, raster.channel_axis % raster.data.ndim, raster.alpha
    numbers = _data_channels(raster)

    def visible(block: Array) -> Array:
        values = np.take(block, numbers, axis)
        hidden = ~(np.take(np.ma.getdata(block), [alpha], axis) > 0)
        return np.ma.MaskedArray(np.ma.getdata(values), np.ma.getmaskarray(values) | hidden)

    if not is_lazy(data):
        return visible(data)
    blocks = whole_pixels(data, axis)
    chunks = (*blocks.chunks[:axis], (len(numbers),), *blocks.chunks[axis + 1 :])
    return blocks.map_blocks(visible, chunks=chunks, meta=np.ma.empty((0,) * data.ndim, data.dtype))


def with_fill(raster: Any, values: Array, filled: Bools, left: Bools | None) -> Array:
    """Return the data of a result's record; see `Raster.with_fill`."""
    source, axis = load(raster.data), raster.channel_axis
    values = np.ma.getdata(values, subok=False)
    if axis is not None and raster.alpha is not None:
        values, filled, left = _with_alpha(raster, source, values, filled, left)
    if raster.valid_range is not None:
        values = _within_range(raster, values, filled)
    if raster.colour_key is not None:
        values = _off_the_key(raster, values, filled)
    result = values
    if isinstance(source, np.ma.MaskedArray):
        still_masked = np.ma.getmaskarray(source) & ~filled
        fill_value = source.fill_value if source.dtype == values.dtype else None
        result = np.ma.MaskedArray(values, still_masked, fill_value=fill_value)
    if left is None or not left.any():
        return result
    unmarked = left & ~missing(replace(raster, data=result))
    if not unmarked.any():
        return result
    return np.ma.MaskedArray(values, np.ma.getmaskarray(result) | unmarked)


def opaque_value(raster: Any) -> float:
    """Return the alpha of a fully opaque pixel."""
    if raster.opaque is not None:
        return float(raster.opaque)
    return np.iinfo(raster.data.dtype).max if raster.data.dtype.kind in "iu" else 1.0


def _with_alpha(
    raster: Any, source: Array, values: Array, filled: Bools, left: Bools | None
) -> tuple[Array, Bools, Bools | None]:
    """Return the three with the source's alpha channel, which is opaque on the patches."""
    axis, numbers = raster.channel_axis, _data_channels(raster)

    def data_part(array: Array) -> Array:
        channels = np.moveaxis(array, axis, 0)
        return channels if len(channels) == len(numbers) else channels[numbers]

    def joined(channels: Array, alpha: Any) -> Array:
        return np.moveaxis(np.insert(channels, raster.alpha, alpha, axis=0), 0, axis)

    alpha = np.take(np.ma.getdata(source), raster.alpha, axis).astype(values.dtype)
    made_up = data_part(filled)
    patch = made_up.all(axis=0) | (made_up.any(axis=0) & ~(alpha > 0))
    alpha[patch] = opaque_value(raster)
    if left is not None:
        left = joined(data_part(left), data_part(left).all(axis=0))
    return joined(data_part(values), alpha), joined(made_up, patch), left


def _within_range(raster: Any, values: Array, filled: Bools) -> Array:
    """Bring filled values into the valid range, outside which they would count as missing."""
    low, high = raster.valid_range
    if not (outside := filled & ((values < low) | (values > high))).any():
        return values
    if values.dtype.kind in "iu":
        low, high = np.ceil(low), np.floor(high)
    values = values.copy()
    values[outside] = as_measured(np.clip(values[outside], low, high), values.dtype, raster.markers)
    return values


def _off_the_key(raster: Any, values: Array, filled: Bools) -> Array:
    """Move filled pixels that came out as the colour key by the least step."""
    axis, numbers = raster.channel_axis, _data_channels(raster)

    def channels(array: Array) -> Array:
        return array[None] if axis is None else np.moveaxis(array, axis, 0)

    keyed = _has_colour(channels(values), numbers, raster.colour_key)
    if not (keyed & channels(filled).any(axis=0)).any():
        return values
    values = values.copy()
    for number, key in zip(numbers, raster.colour_key, strict=True):
        clash = keyed & channels(filled)[number]
        beside = as_measured(np.array([key], float), values.dtype, (key, *raster.markers))
        channels(values)[number][clash] = beside[0]
        keyed &= ~clash
    return values


def _data_channels(raster: Any) -> list[int]:
    return [number for number in range(raster.channel_count) if number != raster.alpha]


def _has_colour(channels: Array, numbers: list[int], colour: Any) -> Bools:
    found = np.ones(channels.shape[1:], bool)
    for number, value in zip(numbers, colour, strict=True):
        found &= equals_marker(channels[number], value)
    return found


def _marks_whole_pixels(raster: Any, dtype: np.dtype[Any]) -> bool:
    """Tell whether a no-data value in one channel alone is an ordinary colour, as 0 is in red."""
    if raster.colour is None:
        return bool(dtype == np.uint8 and raster.channel_count in (3, 4))
    # A map with deeper colours is made of a satellite's bands, which lose data one by one.
    return bool(raster.colour and dtype.kind == "u" and (dtype.itemsize == 1 or raster.crs is None))
