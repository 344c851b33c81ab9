"""Check the arguments that say which image to fill, where its holes are, and what guides it."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.chunked.lazy import as_array, as_dask, is_lazy, load
from napari_holefill.core.missing import equals_marker, stored_nodata
from napari_holefill.core.notes import Note, NoteKind, wrong_value
from napari_holefill.io.polygons import is_polygon_file, rasterise
from napari_holefill.io.raster.labelled import from_xarray, is_data_array
from napari_holefill.raster.request.alignment import (
    bound_on,
    circles_the_globe,
    mask_on,
    values_on,
    with_nan,
)
from napari_holefill.raster.request.arguments import PER_PIXEL, Arguments, as_mask
from napari_holefill.raster.request.bounds import checked_bound
from napari_holefill.raster.request.files import read_companion
from napari_holefill.raster.request.masks import marker_in_mask
from napari_holefill.raster.request.neighbours import linked_axes
from napari_holefill.raster.request.period import Period
from napari_holefill.raster.request.suggestions import spelled, suspect_marker
from napari_holefill.records import Raster
from napari_holefill.records.raster import looks_like_colour

Area = ArrayLike | Raster | PathLike[str]
"""Some pixels of an image: an array, a record, or a file of an image or of polygons."""

REGIONS = ("inside", "all")
_MOST_ELONGATED_PIXEL = 1000
_COMPANION_MARKER = NoteKind(
    "companion_marker",
    "Some pixels of the {name} are exactly {value}, far from its other values, and were used as "
    "they are. If they are voids, tag them in its file, or give {value} as a no-data value.",
)


def check_arguments(
    image: ArrayLike | Raster,
    mask: Area | None = None,
    *,
    region: str = "inside",
    nodata: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    spatial_dims: int | None = None,
    spacing: float | tuple[float, ...] | None = None,
    max_hole_size: int | None = None,
    max_distance: float | None = None,
    exclude: Area | None = None,
    guide: ArrayLike | Raster | None = None,
    lower: Any = None,
    upper: Any = None,
    period: float | None = None,
    wrap: bool | None = None,
    invert_mask: bool = False,
    fill_water: bool | str = False,
) -> Arguments:
    """Check what the caller gave; the arguments are those of `fill`."""
    _check_choices(region, spatial_dims, max_hole_size, max_distance, wrap)
    source, dims = _with_axes(as_record(image), axes, channel_axis), int(spatial_dims or 2)
    data = as_array(source.data)
    axis = _check_image(data, source.channel_axis if channel_axis is None else channel_axis, dims)
    # A file's own marker means missing, whatever other values the caller names.
    named = nodata if isinstance(nodata, list | tuple) else [nodata]
    for marker in (*source.markers, *named):
        stored_nodata(marker, data.dtype)
    raster = _with_true_history(replace(source, data=data, channel_axis=axis).with_nodata(*named))
    if dims == 3 and spacing is not None and np.size(spacing) == 2:
        raise ValueError(f"A volume's spacing is (slice, row, column step), not {spacing!r}.")
    aspect, thickness = _pixel_shape(raster.spacing if spacing is None else spacing, dims)
    if period is not None and (lower is not None or upper is not None):
        raise ValueError("Values with a period have no lower or upper end; leave the bounds out.")
    if not isinstance(invert_mask, bool | np.bool_):
        raise ValueError(f"invert_mask must be True or False, not {invert_mask!r}.")
    if invert_mask and mask is None:
        raise ValueError("There is no mask to invert; give one.")
    if not (isinstance(fill_water, bool | np.bool_) or str(fill_water) == "all"):
        raise ValueError(f"fill_water must be True, False or 'all', not {fill_water!r}.")
    remarks: list[Note] = []
    checked = Arguments(
        raster=raster,
        mask=_area("mask", mask, raster, remarks, invert_mask),
        exclude=_area("exclude", exclude, raster, remarks),
        dims=dims,
        spacing=None if spacing is None else np.asarray(spacing, float).tolist(),
        aspect=aspect,
        thickness=thickness,
        region=region,
        max_hole_size=max_hole_size,
        max_distance=None if max_distance is None else float(max_distance),
        wraps=circles_the_globe(raster) if wrap is None else bool(wrap),
        guide=None,
        lower=_bound("lower", lower, raster, remarks),
        upper=_bound("upper", upper, raster, remarks),
        period=None,
        fill_water="all" if isinstance(fill_water, str) else bool(fill_water),
        remarks=(),
        linked=linked_axes(raster) if spatial_dims is None and period is None else (),
        origin=None,
    )
    for name in PER_PIXEL:
        if hasattr(array := getattr(checked, name), "shape"):
            checked.check_fit(name, array)
    if period is not None:
        checked = replace(checked, period=Period.of(period, _data_values(checked)))
    guide = None if guide is None else _guide(guide, checked, remarks)
    return replace(checked, guide=guide, remarks=tuple(remarks))


def check_keywords(image: Raster, keywords: Mapping[str, Any]) -> Arguments:
    """Check those `keywords` of `fill` that are not the method's."""
    own = inspect.signature(check_arguments).parameters
    return check_arguments(image, **{name: keywords[name] for name in keywords.keys() & own})


def as_record(image: ArrayLike | Raster) -> Raster:
    """Return any image as a record."""
    if is_data_array(image):
        return from_xarray(image)
    if type(image).__name__ == "Dataset":
        raise ValueError("A Dataset holds several variables; choose one, as in dataset['height'].")
    return image if isinstance(image, Raster) else Raster(as_array(image))


def _with_axes(record: Raster, axes: str | None, channel_axis: int | None) -> Raster:
    if axes is None:
        return record
    record = record.with_axes(axes)
    own = record.channel_axis
    if channel_axis is not None and (own is None or channel_axis not in (own, own - len(axes))):
        raise ValueError(f"axes={axes!r} has no C at channel_axis={channel_axis}; give only axes.")
    return record


def _is_record(image: Any) -> bool:
    """Tell whether an image says more than its values: it is a Raster, or xarray's."""
    return isinstance(image, Raster) or is_data_array(image)


def _check_choices(region: Any, dims: Any, hole_size: Any, distance: Any, wrap: Any) -> None:
    if region not in REGIONS:
        raise ValueError(f"region must be 'inside' or 'all', not {region!r}.")
    if hole_size is not None and not (isinstance(hole_size, Integral) and int(hole_size) > 0):
        raise wrong_value("max_hole_size", "largest hole", "a number of pixels from 1", hole_size)
    if distance is not None and not (isinstance(distance, Real) and float(distance) >= 1):
        raise wrong_value("max_distance", "reach", "a number of pixels from 1", distance)
    if np.ndim(dims) or dims not in (None, 2, 3):
        raise ValueError(f"spatial_dims must be 2 or 3, not {dims!r}.")
    if wrap is not None and not isinstance(wrap, bool | np.bool_):
        raise ValueError(f"wrap must be True or False, not {wrap!r}.")


def _with_true_history(raster: Raster) -> Raster:
    if raster.history is None or raster.history.filled.shape == raster.data.shape:
        return raster
    warnings.warn(
        f"The record of an earlier fill has the shape {raster.history.filled.shape}, and the image "
        f"now has {raster.data.shape}, so it is not used. Some pixels may be made up.",
        stacklevel=4,
    )
    return replace(raster, history=None)


def _area(name: str, area: Any, image: Raster, remarks: list[Note], invert: bool = False) -> Any:
    if area is None:
        return None
    if isinstance(area, str | PathLike):
        path = Path(area)
        name = f"{name} {path.name}"
        area = rasterise(path, image) if is_polygon_file(path) else read_companion(path)
    record = as_record(area)
    as_mask(name, np.zeros(0, record.data.dtype))
    record = _without_marker(name, record, image, remarks, marker_in_mask(record))
    if _is_record(area) or record.markers:
        return mask_on(name, record, image, invert)
    if is_lazy(record.data):
        marks = as_dask(record.data).map_blocks(partial(as_mask, name), meta=np.empty(0, bool))
    else:
        marks = as_mask(name, record.data)
    return ~marks if invert else marks


def _bound(name: str, bound: Any, image: Raster, remarks: list[Note]) -> Any:
    if not _is_record(bound) and not np.ndim(bound := checked_bound(name, bound)):
        return bound
    name, record = f"{name} bound", as_record(bound)
    record = _without_marker(name, record, image, remarks, _suspect(record))
    return bound_on(name, record, image) if _is_record(bound) or record.markers else bound


def _data_values(given: Arguments) -> Any:
    """Return the values, with NaN where they are no data."""
    values = given.arrange(with_nan(given.raster))
    like = as_dask if is_lazy(values) else load
    for name in ("mask", "exclude"):
        if (area := getattr(given, name)) is not None:
            values = np.where(given.spread(name, like(area)), np.nan, values)
    return np.moveaxis(values, -given.dims - 1, 0)[given.data_channels]


def _suspect(record: Raster) -> float | None:
    return None if (marker := suspect_marker(record)) is None else marker.value


def _without_marker(
    name: str, record: Raster, image: Raster, remarks: list[Note], suspect: float | None
) -> Raster:
    """Take a `suspect` value as missing if it is a no-data value of the image, or else name it."""
    if suspect is None:
        return record
    if any(equals_marker(np.array(suspect, record.data.dtype), m) for m in image.markers):
        return record.with_nodata(suspect)
    remarks.append(_COMPANION_MARKER(name=name, value=spelled(suspect)))
    return record


def _guide(guide: Any, given: Arguments, remarks: list[Note]) -> Any:
    """Return the guide with its bands just before the axes of a frame."""
    record = as_record(guide)
    if record.data.dtype.kind not in "biuf":
        raise ValueError(f"The guide must hold real numbers, not {record.data.dtype}.")
    record = _without_marker("guide", record, given.raster, remarks, _suspect(record))
    if record.history is not None:  # What was made up in it is no evidence.
        values = np.where(record.history.filled, np.nan, with_nan(record))
        record = replace(record, data=values, history=None)
    if _is_record(guide) or record.markers:
        record = values_on("guide", record, given.raster, "cubic")
    array, spatial = record.data, given.stack_shape + given.frame_shape
    own = given.raster.channel_axis if array.shape == given.raster.data.shape else None
    stated = own if record.channel_axis is None else record.channel_axis
    for axis in [None, -1, -given.dims - 1, 0] if stated is None else [stated]:
        if array.ndim < given.dims + (axis is not None):
            continue
        bands = array[None] if axis is None else np.moveaxis(array, axis, 0)
        if bands.shape[1:] == spatial[1 - bands.ndim :]:
            return np.moveaxis(bands, 0, -given.dims - 1)
    raise ValueError(
        f"The guide has the shape {array.shape}, but a frame of the image has {given.frame_shape}. "
        "Give it the same pixels, or give both a position on the map so that it can be resampled."
    )


def colour_axis(image: ArrayLike | Raster, given: int | None) -> int | None:
    """Return the `given` channel axis, or -1 for an array that ends in 3 or 4 colours."""
    record = as_record(image)
    if given is not None or record.channel_axis is not None:
        return given
    return -1 if looks_like_colour(np.shape(record.data)) else None


def _check_image(data: Any, channel_axis: int | None, dims: int) -> int | None:
    """Refuse what is no image, and return the channel axis counted from the front."""
    if data.dtype.kind not in "iuf":
        raise ValueError(f"The image must hold integers or real numbers, not {data.dtype}.")
    if data.size == 0:
        raise ValueError(f"The image is empty: its shape is {data.shape}.")
    if data.ndim < dims + (channel_axis is not None):
        needs = "The image needs two axes" if dims == 2 else "A volume needs three axes"
        besides = "" if channel_axis is None else " besides its channel axis"
        raise ValueError(f"{needs}{besides}, but its shape is {data.shape}.")
    if channel_axis is None:
        if data.ndim > 2 and data.shape[-1] <= 4 and data.shape[-2] > 8:
            raise ValueError(
                f"The shape {data.shape} would be taken as frames only {data.shape[-1]} pixels "
                "wide. If the last axis holds colours or bands, pass channel_axis=-1."
            )
        return None
    if not isinstance(channel_axis, Integral) or not -data.ndim <= channel_axis < data.ndim:
        raise ValueError(f"channel_axis={channel_axis!r} is no axis of the shape {data.shape}.")
    return int(channel_axis) % int(data.ndim)


def _pixel_shape(spacing: Any, dims: int) -> tuple[float, float]:
    """Return a pixel's aspect, and the thickness of a slice; 1 for what `spacing` does not say."""
    if spacing is None:
        return 1.0, 1.0
    sizes = np.atleast_1d(spacing)
    if sizes.ndim != 1 or not sizes.size or sizes.dtype.kind not in "iuf":
        raise ValueError(f"spacing must be (row step, column step), not {spacing!r}.")
    if not (np.isfinite(sizes) & (sizes > 0)).all():
        raise ValueError(f"spacing must be positive, not {spacing!r}.")
    sizes = sizes[-dims:] / sizes[-1]
    if sizes.max() > _MOST_ELONGATED_PIXEL * sizes.min():
        raise ValueError(
            f"spacing={spacing!r} makes pixels over {_MOST_ELONGATED_PIXEL} times as long as wide. "
            "Give the steps in one unit."
        )
    aspect = float(sizes[-2:][0])
    return aspect, float(sizes[0]) / aspect**0.5 if len(sizes) == 3 else 1.0
