"""Choose one of a file's images, or one of its channels, and write the other channels back.

A format whose files hold several images has `series_names(path)`, and its readers take `series`.
One whose channels are separate arrays has `channel_names(path, series)`, and its readers take
`channel`. Both arguments are numbers, and are passed only if the user chose. In any other image,
the channel is taken from the channel axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, whole_pixels
from napari_holefill.io.formats import Format
from napari_holefill.records import Raster, Record
from napari_holefill.records.history import History

_OTHERS = "file's other channels"
_MOST_NAMED = 30


@dataclass(frozen=True)
class Contents:
    """The names of a file's images, and of the channels of one of them. A name may be empty."""

    series: tuple[str, ...]
    channels: tuple[str, ...]


@dataclass(frozen=True)
class _Source:
    """The record from which channel `number` was taken."""

    whole: Raster
    number: int
    format_: Format


def listed_contents(format_: Format, path: Path, series: int | str | None) -> Contents:
    """Return what the format itself lists in a file."""
    module = format_.module
    names = tuple(module.series_names(path)) if hasattr(module, "series_names") else ()
    number = None if series is None else _number_of("series", series, names or ("",))
    if not hasattr(module, "channel_names"):
        return Contents(names, ())
    return Contents(names, tuple(module.channel_names(path, number if names else None)))


def choose(
    format_: Format, path: Path, series: int | str | None, channel: int | str | None
) -> dict[str, int]:
    """Return the choices that the format's reader takes, as numbers."""
    if series is None and channel is None:
        return {}
    listed, chosen = listed_contents(format_, path, series), {}
    if series is not None and listed.series:
        chosen["series"] = _number_of("series", series, listed.series)
    if channel is not None and listed.channels:
        chosen["channel"] = _number_of("channel", channel, listed.channels)
    return chosen


def channel_labels(record: Record) -> tuple[str, ...]:
    """Return a name for each channel of a record, which is empty if it has none."""
    if not isinstance(record, Raster):
        return ()
    count = record.channel_count
    if len(record.channel_names or ()) == count and any(record.channel_names or ()):
        return tuple(record.channel_names or ())
    colours = iter(("red", "green", "blue") if record.colour else ())
    return tuple("alpha" if n == record.alpha else next(colours, "") for n in range(count))


def one_channel(record: Record, channel: int | str, format_: Format) -> Raster:
    """Return one channel of an image, with the holes that it has in the whole."""
    if not isinstance(record, Raster):
        raise ValueError("it is no image, so it has no channel to choose")
    number = _number_of("channel", channel, channel_labels(record))
    if record.channel_axis is None:
        return record
    if number == record.alpha:
        raise ValueError("that channel holds the transparency, which is not data; choose another")
    axis = record.channel_axis % record.data.ndim
    # In a picture, whether a value is missing depends on the pixel's other channels.
    by_pixel = record.alpha is not None or record.colour_key is not None or record.is_colour
    bare = replace(record, data=np.empty(0))

    def taken(block: Array) -> Array:
        if by_pixel:
            block = np.ma.MaskedArray(block, replace(bare, data=block).missing)
        return block.take(number, axis)

    if is_lazy(record.data):
        blocks = whole_pixels(record.data, axis)
        like = np.ma.empty(0, blocks.dtype) if by_pixel else blocks._meta
        data = blocks.map_blocks(taken, drop_axis=axis, meta=like)
    else:
        data = taken(record.data)
    one = record.with_channels([number], data)
    if by_pixel:
        one = replace(one, nodata=None, more_nodata=())
    return replace(one, attributes={**one.attributes, _OTHERS: _Source(record, number, format_)})


def with_other_channels(record: Raster, format_: Format) -> Raster:
    """Put a channel that was read alone back among the others, if the format can hold them."""
    if not (source := record.attributes.get(_OTHERS)):
        return record
    whole, number = source.whole, source.number
    axis = whole.channel_axis % whole.data.ndim
    shape = whole.data.shape[:axis] + whole.data.shape[axis + 1 :]
    if (record.data.shape, record.data.dtype) != (shape, whole.data.dtype):
        return record
    if format_ != source.format_ and not format_.streams:
        return record
    bare, bare_one = replace(whole, data=np.empty(0)), replace(record, data=np.empty(0))

    def merged(block: Array, one: Array) -> Array:
        before, values = replace(bare, data=block), np.ma.getdata(block).copy()
        holes = replace(bare_one, data=one).missing
        filled, left = np.zeros((2, *block.shape), bool)
        at = (*[slice(None)] * axis, slice(number, number + 1))
        values[at], left[at] = np.ma.getdata(one), holes
        filled[at] = (missing := before.missing)[at] & ~holes
        # The pixel's other channels stay missing, though it is now opaque.
        return before.with_fill(values, filled, left | (missing & ~filled)).data

    one = np.expand_dims(record.data, axis)
    if is_lazy(whole.data) or is_lazy(one):
        blocks = whole_pixels(whole.data, axis)
        one = as_dask(one).rechunk((*blocks.chunks[:axis], 1, *blocks.chunks[axis + 1 :]))
        data = blocks.map_blocks(merged, one, chunks=blocks.chunks, meta=blocks._meta)
    else:
        data = merged(whole.data, one)
    return replace(whole, data=data, history=_whole_history(record.history, source))


def _whole_history(history: History | None, source: _Source) -> History | None:
    """Return the history of all channels, given that of the one that was read alone."""
    whole, earlier = source.whole, source.whole.history
    if history is None:
        return earlier
    assert whole.channel_axis is not None
    axis = whole.channel_axis % whole.data.ndim
    chosen = np.arange(whole.channel_count) == source.number
    chosen = chosen.reshape(-1, *[1] * (whole.data.ndim - axis - 1))
    spread = history.rearranged(
        lambda one: np.where(chosen, np.expand_dims(one, axis), np.zeros((), one.dtype))
    )
    # The channel's own history already has the earlier steps.
    return replace(spread.after(earlier), steps=history.steps)


def _number_of(noun: str, wanted: int | str, names: Sequence[str]) -> int:
    """Find a name, in any case if that is unambiguous, or else a number from 0."""
    if isinstance(wanted, str):
        for same in (lambda name: name, lambda name: name.strip().casefold()):
            matches = [n for n, name in enumerate(names) if name and same(name) == same(wanted)]
            if len(matches) == 1:
                return matches[0]
            if matches:
                numbers = " or ".join(map(str, matches))
                raise ValueError(f"more than one {noun} is named {wanted!r}; choose {numbers}")
    is_number = wanted.isdecimal() if isinstance(wanted, str) else isinstance(wanted, Integral)
    if is_number and 0 <= int(wanted) < len(names):
        return int(wanted)
    raise ValueError(f"it has no {noun} {wanted!r}; choose from {numbered(names)}")


def numbered(names: Sequence[str]) -> str:
    """Return, say, '0 (Height), 1 (Phase)'."""
    listed = [f"{n} ({name})" if name else str(n) for n, name in enumerate(names[:_MOST_NAMED])]
    rest = f" and so on to {len(names) - 1}" if len(names) > _MOST_NAMED else ""
    return ", ".join(listed) + rest
