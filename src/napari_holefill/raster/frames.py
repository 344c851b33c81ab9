"""Check an image and its masks, and walk through it frame by frame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.missing import find_missing
from napari_holefill.io.records import Raster
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.region import Plan, plan_frame

REGIONS = ("inside", "all")
_MOST_ELONGATED_PIXEL = 1000
_MOST_SAMPLED_FRAMES = 32


@dataclass(frozen=True)
class Frame:
    """One frame's channels that have the same holes."""

    index: tuple[int, ...]
    channels: list[int]
    plan: Plan


@dataclass(frozen=True)
class Frames:
    """A checked request. Arrays are views shaped (leading axes..., channels, height, width)."""

    raster: Raster
    data: Array
    markers: tuple[float, ...]
    missing: Bools
    forced: Bools | None
    excluded: Bools | None
    aspect: float
    region: str
    max_hole_size: int | None

    def arrange(self, array: Array) -> Array:
        """View an array of the image's shape in this class's order of axes."""
        return _arrange(array, self.raster.channel_axis)

    def spread(self, name: str, array: Array) -> Array:
        """View a per-pixel option, which may lack leading axes or channels, like `data`."""
        return _spread(name, array, self.raster)

    def damaged(self) -> list[tuple[int, ...]]:
        """Return the indices of the frames in which something is missing."""
        return [i for i in np.ndindex(self.data.shape[:-3]) if self.missing[i].any()]

    def plans(self, index: tuple[int, ...]) -> Iterator[Frame]:
        """Plan the frame at `index`, once for each set of channels with the same masks."""
        masks = [m if m is None else m[index] for m in (self.missing, self.forced, self.excluded)]
        remaining = list(range(self.data.shape[-3]))
        while remaining:
            first, *others = remaining
            alike = [first] + [
                c for c in others if all(m is None or np.array_equal(m[c], m[first]) for m in masks)
            ]
            remaining = [c for c in others if c not in alike]
            missing, forced, excluded = (
                m if m is None else np.require(m[first], requirements=["C", "W"]) for m in masks
            )
            assert missing is not None
            plan = plan_frame(missing, forced, excluded, self.region, self.max_hole_size)
            yield Frame(index, alike, plan)

    def some_frames(self) -> list[Frame]:
        """Plan an even sample of the frames with holes to fill, or if none has any, of all."""
        for indices in (self.damaged(), list(np.ndindex(self.data.shape[:-3]))):
            sample = indices[:: 1 + len(indices) // _MOST_SAMPLED_FRAMES]
            planned = [frame for index in sample for frame in self.plans(index)]
            if with_holes := [frame for frame in planned if len(frame.plan.holes)]:
                return with_holes
        return [frame for frame in planned if frame.plan.known.any()]

    def patch(self, frame: Frame) -> Patch:
        """Copy a frame's measured values into the form that methods take."""
        values = np.zeros((len(frame.channels), *self.data.shape[-2:]))
        for target, channel in zip(values, frame.channels, strict=True):
            np.copyto(target, self.data[frame.index][channel], "unsafe", where=frame.plan.known)
        return Patch(values, frame.plan.known, frame.plan.solved, self.aspect)

    def settings(self) -> dict[str, Any]:
        """Return what the report says of this request."""
        return {
            "region": self.region,
            "nodata": next((m for m in reversed(self.markers) if np.isfinite(m)), None),
            "pixel_aspect": self.aspect,
            "max_hole_size": self.max_hole_size,
        }

    def record(self, data: Array, filled: Bools) -> Raster:
        """Return the filled `data` as a record in which damage that was left counts as missing."""
        record = replace(self.raster, data=data)
        if self.forced is None and len(self.markers) < 2:
            return record
        left = find_missing(data, self.markers[-1] if self.markers else None, record.channel_axis)
        left |= record.missing
        if self.forced is not None:
            damaged = self.forced if self.excluded is None else self.forced & ~self.excluded
            self.arrange(left)[...] |= damaged & ~self.arrange(filled)
        if (left & ~record.missing).any():
            return replace(record, data=np.ma.MaskedArray(np.ma.getdata(data), left))
        return record


def check_request(
    image: ArrayLike | Raster,
    mask: ArrayLike | None = None,
    *,
    region: str = "inside",
    nodata: float | None = None,
    channel_axis: int | None = None,
    spacing: float | tuple[float, ...] | None = None,
    max_hole_size: int | None = None,
    exclude: ArrayLike | None = None,
) -> Frames:
    """Check what the caller gave; the arguments are those of `fill`."""
    if region not in REGIONS:
        raise ValueError(f"region must be 'inside' or 'all', not {region!r}.")
    if max_hole_size is not None and not (
        isinstance(max_hole_size, Integral) and max_hole_size > 0
    ):
        raise ValueError(f"max_hole_size must be a number of pixels from 1, not {max_hole_size!r}.")
    source = image if isinstance(image, Raster) else Raster(np.asanyarray(image))
    data = np.asanyarray(source.data)
    axis = _check_image(data, source.channel_axis if channel_axis is None else channel_axis)
    # A file's own marker means missing, whatever other value the caller names.
    markers = tuple(m for m in (source.nodata, nodata) if m is not None)
    missing = find_missing(data, markers[0] if markers else None, axis)
    if len(markers) > 1:
        missing |= find_missing(data, nodata, axis)
    raster = replace(source, data=data, channel_axis=axis, nodata=markers[0] if markers else None)
    forced, excluded = (
        None if area is None else _spread(name, as_mask(name, area), raster)
        for name, area in (("mask", mask), ("exclude", exclude))
    )
    missing = _arrange(missing, axis) if forced is None else _arrange(missing, axis) | forced
    if (missing if excluded is None else missing | excluded).all():
        raise ValueError(
            f"Nothing is measured: every pixel of the image of shape {data.shape} is missing, "
            "masked or excluded. Check the no-data value, and that the mask is True on the holes."
        )
    aspect = _aspect(raster.spacing if spacing is None else spacing)
    arranged = _arrange(np.ma.getdata(data, subok=False), axis)
    return Frames(
        raster, arranged, markers, missing, forced, excluded, aspect, region, max_hole_size
    )


def colour_axis(image: ArrayLike | Raster, given: int | None) -> int | None:
    """Return the `given` channel axis, or -1 for an array that ends in 3 or 4 colours."""
    if given is not None or getattr(image, "channel_axis", None) is not None:
        return given
    shape = np.shape(image.data if isinstance(image, Raster) else image)
    return -1 if len(shape) > 2 and shape[-1] in (3, 4) and shape[-2] > 8 else None


def _check_image(data: Array, channel_axis: int | None) -> int | None:
    """Refuse what is no image, and return the channel axis counted from the front."""
    if data.dtype.kind not in "iuf":
        raise ValueError(f"The image must hold integers or real numbers, not {data.dtype}.")
    if data.size == 0:
        raise ValueError(f"The image is empty: its shape is {data.shape}.")
    if data.ndim < 2 + (channel_axis is not None):
        besides = "" if channel_axis is None else " besides its channel axis"
        raise ValueError(f"The image needs two axes{besides}, but its shape is {data.shape}.")
    if channel_axis is None:
        if data.ndim > 2 and data.shape[-1] <= 4 and data.shape[-2] > 8:
            raise ValueError(
                f"The shape {data.shape} would be taken as frames only {data.shape[-1]} pixels "
                "wide. If the last axis holds colours or bands, pass channel_axis=-1."
            )
        return None
    if not isinstance(channel_axis, Integral) or not -data.ndim <= channel_axis < data.ndim:
        raise ValueError(f"channel_axis={channel_axis!r} is no axis of the shape {data.shape}.")
    return int(channel_axis) % data.ndim


def as_mask(name: str, area: ArrayLike) -> Bools:
    """Return `area` as booleans, or raise an error that calls it `name`."""
    array = np.ma.filled(np.asanyarray(area), 0)
    if array.dtype.kind not in "biuf" or (array.dtype.kind == "f" and np.isnan(array).any()):
        raise ValueError(f"{name} must hold True and False, or numbers without NaN.")
    return array.astype(bool)


def _arrange(array: Array, channel_axis: int | None) -> Array:
    return array[..., None, :, :] if channel_axis is None else np.moveaxis(array, channel_axis, -3)


def _spread(name: str, array: Array, raster: Raster) -> Array:
    arranged = _arrange(raster.data, raster.channel_axis).shape
    if array.shape == raster.data.shape:
        return _arrange(array, raster.channel_axis)
    spatial = arranged[:-3] + arranged[-2:]
    if array.ndim < 2 or array.shape != spatial[-array.ndim :]:
        raise ValueError(
            f"{name} has the shape {array.shape}, but the image has {raster.data.shape}. "
            f"Give it the image's shape, or that of one frame, {spatial[-2:]}."
        )
    return np.broadcast_to(array[..., None, :, :], arranged)


def _aspect(spacing: Any) -> float:
    if spacing is None:
        return 1.0
    sizes = np.atleast_1d(spacing)
    if sizes.ndim != 1 or not sizes.size or sizes.dtype.kind not in "iuf":
        raise ValueError(f"spacing must be (row step, column step), not {spacing!r}.")
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(f"spacing must be positive, not {spacing!r}.")
    aspect = float(sizes[-2:][0] / sizes[-1])
    if not 1 / _MOST_ELONGATED_PIXEL <= aspect <= _MOST_ELONGATED_PIXEL:
        raise ValueError(
            f"spacing={spacing!r} makes pixels over {_MOST_ELONGATED_PIXEL} times as long as wide. "
            "Give both steps in one unit."
        )
    return aspect
