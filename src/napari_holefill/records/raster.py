"""An image with what its file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.records import pixels, released_keys
from napari_holefill.records.axes import Axis, described, relettered
from napari_holefill.records.history import History

_T = TypeVar("_T")
Colour = tuple[int, int, int, int]

# Attributes that say where an image lies, so that its masks must have them too.
_PLACING = ("control points", "_ome", "_place")
_PER_CHANNEL = ("value_unit", "value_scale", "value_offset")


@dataclass(frozen=True, eq=False)
class Raster:
    """An image, or a stack of them, with what its file says about it.

    Attributes
    ----------
    data
        The values as stored. It is a masked array where the file has a validity mask, and a dask
        array if it was read lazily.
    nodata, more_nodata
        The value that marks a missing pixel, besides NaN and infinity, and any further ones.
    valid_range
        The least and the greatest stored value that is a measurement, if the file states them.
    channel_axis
        The axis of colours or bands, if there is one.
    spacing
        The pixel size along each axis but the channel axis, rows before columns. A shorter
        tuple describes the last axes. An axis that is no length, such as time, has a 1.
    unit
        The unit of `spacing`.
    transform
        (a, b, c, d, e, f): the corner of the pixel at (row, column) lies at
        x = a·column + b·row + c, y = d·column + e·row + f.
    crs
        The coordinate reference system of `transform`, as WKT.
    value_unit, value_scale, value_offset
        A stored value v stands for v·value_scale + value_offset, in value_unit. Each is a tuple
        only where the channels differ.
    heights
        Whether the values are the heights of a surface that an instrument measured.
    colour
        Whether the channels are the red, green and blue of one picture. None leaves it to a guess.
    alpha, opaque
        The number of the channel that holds opacity, and its value for a fully opaque pixel. By
        default that is the top of an integer type, or 1. Transparent pixels are missing.
    colour_key
        A value for each channel but alpha. A pixel that has all of them is missing.
    classes
        Whether the values name classes, so that a value between two of them means nothing.
    palette, class_names
        The (red, green, blue, opacity), each from 0 to 255, and the name of each stored value.
    channel_names
        A name for each channel. An image without a channel axis can have one name.
    axes
        A letter for each axis, such as "TZCYX", if the file names them; see `described_axes`.
    time_step
        The seconds from one entry of the axis T to the next, if they are known and always the same.
    history
        Which pixels were made up by earlier fills, and how far to trust them.
    attributes
        Whatever else the format holds, kept so that it can be written back. Its keys may change.

    Examples
    --------
    >>> Raster(np.array([[3, -9999], [0, 5]]), nodata=-9999).missing.tolist()
    [[False, True], [False, False]]
    """

    data: Array
    nodata: float | None = field(default=None, kw_only=True)
    more_nodata: tuple[float, ...] = field(default=(), kw_only=True, repr=False)
    valid_range: tuple[float, float] | None = field(default=None, kw_only=True, repr=False)
    channel_axis: int | None = field(default=None, kw_only=True)
    spacing: tuple[float, ...] | None = field(default=None, kw_only=True)
    unit: str | None = field(default=None, kw_only=True)
    transform: tuple[float, ...] | None = field(default=None, kw_only=True)
    crs: str | None = field(default=None, kw_only=True, repr=False)
    value_unit: str | tuple[str | None, ...] | None = field(default=None, kw_only=True)
    value_scale: float | tuple[float, ...] = field(default=1.0, kw_only=True, repr=False)
    value_offset: float | tuple[float, ...] = field(default=0.0, kw_only=True, repr=False)
    heights: bool = field(default=False, kw_only=True, repr=False)
    colour: bool | None = field(default=None, kw_only=True, repr=False)
    alpha: int | None = field(default=None, kw_only=True, repr=False)
    opaque: float | None = field(default=None, kw_only=True, repr=False)
    colour_key: tuple[float, ...] | None = field(default=None, kw_only=True, repr=False)
    classes: bool = field(default=False, kw_only=True, repr=False)
    palette: Mapping[int, Colour] | None = field(default=None, kw_only=True, repr=False)
    class_names: Mapping[int, str] | None = field(default=None, kw_only=True, repr=False)
    channel_names: tuple[str, ...] | None = field(default=None, kw_only=True, repr=False)
    axes: str | None = field(default=None, kw_only=True, repr=False)
    time_step: float | None = field(default=None, kw_only=True, repr=False)
    history: History | None = field(default=None, kw_only=True, repr=False)
    attributes: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)
    _mirrored: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        """Give what all channels share as one value, and keep the released attributes in step."""
        vars(self).update(released_keys.adopted(self))
        for name in _PER_CHANNEL:
            if isinstance(given := getattr(self, name), tuple | list) and given:
                vars(self)[name] = given[0] if len(set(given)) == 1 else tuple(given)
        vars(self).update(released_keys.mirrored(self))

    @property
    def missing(self) -> Bools:
        """True where `data` holds no measurement. Every tool asks this, and nothing else.

        A value is missing if it is NaN, infinite, masked, a no-data value or outside the valid
        range, or if its pixel is transparent or has the colour key. Each channel has its own holes,
        except in a colour picture: there, all colours of a pixel must have the no-data value.
        """
        return pixels.missing(self)

    @property
    def markers(self) -> tuple[float, ...]:
        """All no-data values."""
        return (*(() if self.nodata is None else (self.nodata,)), *self.more_nodata)

    @property
    def channel_count(self) -> int:
        """The number of channels, with alpha."""
        axis, shape = self.channel_axis, np.shape(self.data)
        return shape[axis] if axis is not None and -len(shape) <= axis < len(shape) else 1

    @property
    def is_colour(self) -> bool:
        """Whether it is a colour picture, by its file's word or else by its shape."""
        if self.colour is not None:
            return self.colour
        return looks_like_colour(np.shape(self.data), self.channel_axis)

    @property
    def described_axes(self) -> tuple[Axis, ...] | None:
        """The `letter`, `step` and `unit` of each axis, or None if nothing says what they mean.

        T is time, Z depth, C the channel, I a set of independent images, Y the row and X the
        column. The `channel_axis` is always C. A step that is not known is None.

        Examples
        --------
        >>> film = Raster(np.zeros((9, 4, 4)), spacing=(0.3, 0.3), unit="µm")
        >>> film.described_axes is None
        True
        >>> film.with_axes("TYX", time_step=7).described_axes[:2]
        (Axis(letter='T', step=7, unit='s'), Axis(letter='Y', step=0.3, unit='µm'))
        """
        return described(self)

    def with_axes(self, axes: str, *, time_step: float | None = None) -> "Raster":
        """Return the record with a letter of `described_axes` for each axis, and C as its channels.

        An axis that turns from a length into time, or back, loses its step. `time_step` is in
        seconds. Letters that do not fit the image raise a ValueError.
        """
        return replace(self, **relettered(self, axes, time_step))

    def per_channel(self, value: _T | tuple[_T, ...]) -> tuple[_T, ...]:
        """Return `value_unit`, `value_scale` or `value_offset` as one entry for each channel."""
        return value if isinstance(value, tuple) else (value,) * self.channel_count

    def with_nodata(self, *values: float | None) -> "Raster":
        """Return the record with these no-data values besides its own."""
        markers = list(dict.fromkeys([*self.markers, *(v for v in values if v is not None)]))
        return replace(self, nodata=next(iter(markers), None), more_nodata=tuple(markers[1:]))

    def with_channels(self, numbers: list[int], data: Array) -> "Raster":
        """Return the record of some of its channels, whose values are `data`."""
        changes: dict[str, Any] = {
            name: tuple(entries[number] for number in numbers)
            for name in (*_PER_CHANNEL, "channel_names")
            if isinstance(entries := getattr(self, name), tuple)
            and len(entries) == self.channel_count
        }
        if self.channel_axis is not None and data.ndim < self.data.ndim:
            axis = self.channel_axis % self.data.ndim
            axes = self.axes and self.axes[:axis] + self.axes[axis + 1 :]
            changes |= {"channel_axis": None, "axes": axes, "colour": False, "colour_key": None}
        if self.history is not None and self.channel_axis is not None:
            taken = numbers if data.ndim == self.data.ndim else numbers[0]
            take = partial(np.take, indices=taken, axis=self.channel_axis)
            fits = self.history.filled.shape == self.data.shape
            changes["history"] = self.history.rearranged(take) if fits else None
        alpha = numbers.index(self.alpha) if self.alpha in numbers else None
        return replace(self, data=data, alpha=alpha, **changes)

    def without_alpha(self) -> "Raster":
        """Return the channels that hold data, masked where they are transparent.

        The channel axis stays, even if one channel is left. Lazy data stays lazy.
        """
        if self.alpha is None or self.channel_axis is None:
            return self
        numbers = [number for number in range(self.channel_count) if number != self.alpha]
        return self.with_channels(numbers, pixels.without_alpha(self))

    def with_fill(self, values: Array, filled: Bools, left: Bools | None = None) -> "Raster":
        """Return the record of a result, in which the `filled` pixels count as measured.

        `values` and the masks are shaped like `data`, with or without its alpha channel. Filled
        pixels become opaque. `left` marks damage that was not filled, and must count as missing.
        For lazy data, call this on each block: `replace(record, data=block).with_fill(...)`.
        """
        return replace(self, data=pixels.with_fill(self, values, filled, left))

    def overlay(self, data: Array, *, in_units: bool = False) -> "Raster":
        """Return a record of other values, such as a mask, that lies exactly on this one.

        `data` may lack the channel axis. An alpha channel is left out. With `in_units`, the values
        are differences of this record's values, such as its uncertainty, and get their unit.
        """
        source, axis = replace(self, history=None), self.channel_axis
        if axis is not None and self.alpha is not None:
            numbers = [number for number in range(self.channel_count) if number != self.alpha]
            if data.ndim == self.data.ndim:
                has_alpha = data.shape[axis] == self.channel_count
                taken = numbers if has_alpha else list(range(len(numbers)))
                data = np.take(data, taken if len(taken) > 1 else taken[0], axis)
            source = source.with_channels(numbers, data)
        elif axis is not None and data.ndim < self.data.ndim:
            source = source.with_channels([0], data)
        units: dict[str, Any] = {}
        if in_units:
            scales = tuple(abs(scale) for scale in source.per_channel(source.value_scale))
            units = {"value_unit": source.value_unit, "value_scale": scales}
            units["heights"] = self.heights
        return Raster(
            data,
            channel_axis=source.channel_axis,
            spacing=self.spacing,
            unit=self.unit,
            transform=self.transform,
            crs=self.crs,
            colour=False,
            axes=source.axes,
            time_step=self.time_step,
            attributes={k: v for k, v in self.attributes.items() if k.startswith(_PLACING)},
            **units,
        )


def looks_like_colour(shape: tuple[int, ...], channel_axis: int | None = None) -> bool:
    """Guess whether an array that nothing describes is a picture with its colours last."""
    if len(shape) < 3 or shape[-1] not in (3, 4):
        return False
    return shape[-2] > 8 if channel_axis is None else channel_axis % len(shape) == len(shape) - 1
