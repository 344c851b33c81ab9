"""The checked arguments of a fill, and the parts of them that belong to a frame or a window."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.lazy import is_lazy, load
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.missing import as_measured
from napari_holefill.core.notes import Note
from napari_holefill.raster.request.period import Period
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters
from napari_holefill.records.history import History

PER_PIXEL = ("mask", "exclude", "lower", "upper")
"""The arguments that can be arrays with a value for each pixel."""


@dataclass(frozen=True)
class Arguments:
    """Checked arguments of `fill`. Their arrays may be lazy.

    `raster` has the caller's no-data values besides the file's. `spacing` is the caller's, if
    given. `dims` is the number of axes of a
    frame, and `aspect` and `thickness` are as in a `Patch`. `guide` has some of the leading axes,
    then its bands, then a frame's axes. `wraps` tells that the last column lies beside the first.
    `remarks` are what the report is to say of the images that were given with it.
    `linked` are the leading axes along which frames may be filled from their neighbours. A `part`
    of such a stack has as its `origin` the whole, its index and its window.
    """

    raster: Raster
    mask: Any
    exclude: Any
    dims: int
    spacing: Any
    aspect: float
    thickness: float
    region: str
    max_hole_size: int | None
    max_distance: float | None
    wraps: bool
    guide: Any
    lower: Any
    upper: Any
    period: Period | None
    fill_water: bool | str
    remarks: tuple[Note, ...]
    linked: tuple[int, ...]
    origin: "tuple[Arguments, tuple[int, ...], Window] | None"

    @property
    def markers(self) -> tuple[float, ...]:
        """All no-data values."""
        return self.raster.markers

    @property
    def period_length(self) -> float | None:
        """The step after which the values repeat, if they do."""
        return None if self.period is None else self.period.length

    @property
    def data_channels(self) -> list[int]:
        """The numbers of the channels that hold measurements, which alpha does not."""
        return [c for c in range(self.raster.channel_count) if c != self.raster.alpha]

    @property
    def shape(self) -> tuple[int, ...]:
        """The image's shape as (leading axes..., channels, a frame's axes...)."""
        return self.arrange(np.broadcast_to(False, self.raster.data.shape)).shape

    @property
    def stack_shape(self) -> tuple[int, ...]:
        """The lengths of the leading axes."""
        return self.shape[: -self.dims - 1]

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """The shape of one channel of one frame."""
        return self.shape[-self.dims :]

    def arrange(self, array: Any) -> Any:
        """View an array of the image's shape in the order of axes of `shape`."""
        if (axis := self.raster.channel_axis) is None:
            return array[(..., None, *[slice(None)] * self.dims)]
        return np.moveaxis(array, axis, -self.dims - 1)

    def restore(self, array: Any) -> Any:
        """Undo `arrange`."""
        if (axis := self.raster.channel_axis) is None:
            return array[(..., 0, *[slice(None)] * self.dims)]
        return np.moveaxis(array, -self.dims - 1, axis)

    def check_fit(self, name: str, array: Any) -> None:
        """Refuse a per-pixel array unless it lacks only the channels and some leading axes."""
        whole, spatial = self.raster.data.shape, self.stack_shape + self.frame_shape
        if array.shape != whole and (array.ndim < 2 or array.shape != spatial[-array.ndim :]):
            raise ValueError(
                f"{name} has the shape {array.shape}, but the image has {whole}. "
                f"Give it the image's shape, or that of one frame, {spatial[-2:]}."
            )

    def spread(self, name: str, array: Array) -> Array:
        """View a per-pixel array in `shape`."""
        self.check_fit(name, array)
        if array.shape == self.raster.data.shape:
            return self.arrange(array)
        plain = np.broadcast_to(array, self.stack_shape + self.frame_shape)
        return np.broadcast_to(np.expand_dims(plain, -self.dims - 1), self.shape)

    def cut(self, array: Any, index: tuple[int, ...], window: Window) -> Array:
        """Load a window of one frame of the image, or of a per-pixel array; channels come first."""
        key: list[Any] = [*index, *window]
        if (axis := self.raster.channel_axis) is None or array.shape != self.raster.data.shape:
            return load(array, tuple(key[-array.ndim :]))
        key.insert(axis, slice(None))
        return np.moveaxis(load(array, tuple(key)), max(axis - len(index), 0), 0)

    def guide_in(self, index: tuple[int, ...], window: Window) -> Floats | None:
        """Load (bands, ...) of the guide in a window of one frame, with NaN where it has none."""
        if self.guide is None:
            return None
        bands = load(self.guide, (*index, slice(None), *window)[-self.guide.ndim :])
        bands = np.ma.filled(bands.astype(float, order="C"), np.nan)
        bands[np.isinf(bands)] = np.nan
        return bands

    def part(self, index: tuple[int, ...], window: Window) -> "Arguments":
        """Return the arguments for a window of one frame, loaded."""
        cut: dict[str, Any] = {
            name: self.cut(array, index, window)
            for name in PER_PIXEL
            if np.ndim(array := getattr(self, name))
        }
        axis = None if self.raster.channel_axis is None else 0
        data = self.cut(self.raster.data, index, window)
        if (history := self.raster.history) is not None:  # Its pixels must not count as measured.
            history = History(self.cut(history.filled, index, window), history.steps)
        raster = replace(self.raster, data=data, channel_axis=axis, history=history)
        guide, origin = self.guide_in(index, window), (self, index, window) if self.linked else None
        return replace(self, raster=raster, guide=guide, linked=(), origin=origin, **cut)

    def holes_only(self) -> "Arguments":
        """Return the arguments without the images that have no bearing on what is missing."""
        return replace(self, guide=None, lower=None, upper=None)

    def stored(self, estimates: Floats, limits: Floats | None = None) -> Array:
        """Convert estimates to values that the image can hold, and that count as measured.

        Rounding does not take a value past its (2, ...) `limits`, if a value lies between them.
        """
        dtype = self.raster.data.dtype
        if self.period is not None:
            estimates = self.period.wrapped(estimates if dtype.kind == "f" else np.rint(estimates))
        if limits is not None:
            low, high = _storable(limits[0], dtype, np.inf), _storable(limits[1], dtype, -np.inf)
            estimates = np.where(low <= high, np.clip(estimates, low, high), estimates)
        return as_measured(estimates, dtype, self.markers)

    def settings(self) -> dict[str, Any]:
        """Return what the report says of these arguments."""
        settings = {
            "region": self.region,
            "nodata": next((m for m in reversed(self.markers) if np.isfinite(m)), None),
            "pixel_aspect": self.aspect,
            "max_hole_size": self.max_hole_size,
            "lower": self.lower,
            "upper": self.upper,
        }
        optional = {
            "more_nodata": [m for m in self.markers if np.isfinite(m)][:-1] or None,
            "spacing": self.spacing,
            "guide": self.guide,
            "period": self.period_length,
            "max_distance": self.max_distance,
            "wrap": self.wraps or None,
            "axes": letters(self.raster) if self.linked else None,
            "fill_water": self.fill_water or None,
        }
        settings |= {name: value for name, value in optional.items() if value is not None}
        volume = {"spatial_dims": 3, "slice_step": self.thickness}
        return settings | volume if self.dims == 3 else settings


def _storable(limits: Floats, dtype: np.dtype[Any], toward: float) -> Floats:
    """Move each limit `toward` one side, onto the next value that `dtype` can hold."""
    if dtype.kind != "f":
        return np.ceil(limits) if toward > 0 else np.floor(limits)
    with np.errstate(over="ignore"):
        rounded = limits.astype(dtype)
    crossed = rounded < limits if toward > 0 else rounded > limits
    return np.where(crossed, np.nextafter(rounded, dtype.type(toward)), rounded).astype(float)


def as_mask(name: str, area: Any) -> Bools:
    """Return `area` as booleans, or raise an error that calls it `name`."""
    array = np.ma.filled(load(area) if is_lazy(area) else np.asanyarray(area), 0)
    if array.dtype.kind not in "biuf" or (array.dtype.kind == "f" and np.isnan(array).any()):
        raise ValueError(f"{name} must hold True and False, or numbers without NaN.")
    return array.astype(bool)
