"""Check the arguments that say which image to fill, where its holes are, and what guides it."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.chunked.lazy import as_array
from napari_holefill.core.missing import stored_nodata
from napari_holefill.io.raster.labelled import from_xarray, is_data_array
from napari_holefill.raster.request.alignment import bound_on, circles_the_globe, mask_on, values_on
from napari_holefill.raster.request.arguments import PER_PIXEL, Arguments, as_mask
from napari_holefill.raster.request.bounds import checked_bound
from napari_holefill.raster.request.files import read_mask
from napari_holefill.raster.request.period import Period
from napari_holefill.raster.request.suggestions import measured_sample
from napari_holefill.records import Raster
from napari_holefill.records.raster import looks_like_colour

Area = ArrayLike | Raster | PathLike[str]
"""Some pixels of an image: an array, a record, or a file of an image or of polygons."""

REGIONS = ("inside", "all")
_MOST_ELONGATED_PIXEL = 1000


def check_arguments(
    image: ArrayLike | Raster,
    mask: Area | None = None,
    *,
    region: str = "inside",
    nodata: float | Sequence[float] | None = None,
    channel_axis: int | None = None,
    spatial_dims: int = 2,
    spacing: float | tuple[float, ...] | None = None,
    max_hole_size: int | None = None,
    max_distance: float | None = None,
    exclude: Area | None = None,
    guide: ArrayLike | Raster | None = None,
    lower: Any = None,
    upper: Any = None,
    period: float | None = None,
    wrap: bool | None = None,
) -> Arguments:
    """Check what the caller gave; the arguments are those of `fill`."""
    _check_choices(region, spatial_dims, max_hole_size, max_distance, wrap)
    source, dims = as_record(image), int(spatial_dims)
    data = as_array(source.data)
    axis = _check_image(data, source.channel_axis if channel_axis is None else channel_axis, dims)
    # A file's own marker means missing, whatever other values the caller names.
    named = nodata if isinstance(nodata, list | tuple) else [nodata]
    for marker in (*source.markers, *named):
        stored_nodata(marker, data.dtype)
    raster = replace(source, data=data, channel_axis=axis).with_nodata(*named)
    if dims == 3 and spacing is not None and np.size(spacing) == 2:
        raise ValueError(f"A volume's spacing is (slice, row, column step), not {spacing!r}.")
    aspect, thickness = _pixel_shape(raster.spacing if spacing is None else spacing, dims)
    if period is not None and (lower is not None or upper is not None):
        raise ValueError("Values with a period have no lower or upper end; leave the bounds out.")
    checked = Arguments(
        raster=raster,
        mask=_area("mask", mask, raster),
        exclude=_area("exclude", exclude, raster),
        dims=dims,
        spacing=None if spacing is None else np.asarray(spacing, float).tolist(),
        aspect=aspect,
        thickness=thickness,
        region=region,
        max_hole_size=max_hole_size,
        max_distance=None if max_distance is None else float(max_distance),
        wraps=circles_the_globe(raster) if wrap is None else bool(wrap),
        guide=None,
        lower=_bound("lower", lower, raster),
        upper=_bound("upper", upper, raster),
        period=None if period is None else Period.of(period, measured_sample(raster)),
    )
    for name in PER_PIXEL:
        if hasattr(array := getattr(checked, name), "shape"):
            checked.check_fit(name, array)
    return checked if guide is None else replace(checked, guide=_guide(guide, checked))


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


def _is_record(image: Any) -> bool:
    """Tell whether an image says more than its values: it is a Raster, or xarray's."""
    return isinstance(image, Raster) or is_data_array(image)


def _check_choices(region: Any, dims: Any, hole_size: Any, distance: Any, wrap: Any) -> None:
    if region not in REGIONS:
        raise ValueError(f"region must be 'inside' or 'all', not {region!r}.")
    if hole_size is not None and not (isinstance(hole_size, Integral) and int(hole_size) > 0):
        raise ValueError(f"max_hole_size must be a number of pixels from 1, not {hole_size!r}.")
    if distance is not None and not (isinstance(distance, Real) and float(distance) >= 1):
        raise ValueError(f"max_distance must be a number of pixels from 1, not {distance!r}.")
    if np.ndim(dims) or dims not in (2, 3):
        raise ValueError(f"spatial_dims must be 2 or 3, not {dims!r}.")
    if wrap is not None and not isinstance(wrap, bool | np.bool_):
        raise ValueError(f"wrap must be True or False, not {wrap!r}.")


def _area(name: str, area: Any, image: Raster) -> Any:
    if area is None:
        return None
    if isinstance(area, str | PathLike):
        return read_mask(Path(area), image)
    marks = mask_on(name, as_record(area), image) if _is_record(area) else as_array(area)
    as_mask(name, np.zeros(0, marks.dtype))
    return marks


def _bound(name: str, bound: Any, image: Raster) -> Any:
    if _is_record(bound):
        return bound_on(f"{name} bound", as_record(bound), image)
    return checked_bound(name, bound)


def _guide(guide: Any, given: Arguments) -> Any:
    """Return the guide with its bands just before the axes of a frame."""
    record = as_record(guide)
    if record.data.dtype.kind not in "biuf":
        raise ValueError(f"The guide must hold real numbers, not {record.data.dtype}.")
    if _is_record(guide):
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
