"""Check the arguments that say which image to fill and where its holes are, reading no pixel."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import as_array, is_lazy, load
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.missing import stored_nodata
from napari_holefill.records import Raster

REGIONS = ("inside", "all")
_MOST_ELONGATED_PIXEL = 1000


@dataclass(frozen=True)
class Arguments:
    """Checked arguments of `fill`. Their arrays may be lazy.

    `markers` are the file's no-data value and the caller's. `dims` is the number of axes of a
    frame, and `aspect` and `thickness` are as in a `Patch`.
    """

    raster: Raster
    markers: tuple[float, ...]
    mask: Any
    exclude: Any
    dims: int
    aspect: float
    thickness: float
    region: str
    max_hole_size: int | None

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

    def part(self, index: tuple[int, ...], window: Window) -> "Arguments":
        """Return the arguments for a window of one frame, loaded."""
        data, mask, exclude = (
            None if array is None else self.cut(array, index, window)
            for array in (self.raster.data, self.mask, self.exclude)
        )
        assert data is not None
        axis = None if self.raster.channel_axis is None else 0
        raster = Raster(data, nodata=self.raster.nodata, channel_axis=axis)
        return replace(self, raster=raster, mask=mask, exclude=exclude)

    def settings(self) -> dict[str, Any]:
        """Return what the report says of these arguments."""
        plain = {
            "region": self.region,
            "nodata": next((m for m in reversed(self.markers) if np.isfinite(m)), None),
            "pixel_aspect": self.aspect,
            "max_hole_size": self.max_hole_size,
        }
        volume = {"spatial_dims": 3, "slice_step": self.thickness}
        return plain | volume if self.dims == 3 else plain


def check_arguments(
    image: ArrayLike | Raster,
    mask: ArrayLike | None = None,
    *,
    region: str = "inside",
    nodata: float | None = None,
    channel_axis: int | None = None,
    spatial_dims: int = 2,
    spacing: float | tuple[float, ...] | None = None,
    max_hole_size: int | None = None,
    exclude: ArrayLike | None = None,
) -> Arguments:
    """Check what the caller gave; the arguments are those of `fill`."""
    if region not in REGIONS:
        raise ValueError(f"region must be 'inside' or 'all', not {region!r}.")
    if max_hole_size is not None and not (
        isinstance(max_hole_size, Integral) and max_hole_size > 0
    ):
        raise ValueError(f"max_hole_size must be a number of pixels from 1, not {max_hole_size!r}.")
    if np.ndim(spatial_dims) or spatial_dims not in (2, 3):
        raise ValueError(f"spatial_dims must be 2 or 3, not {spatial_dims!r}.")
    source, dims = (
        image if isinstance(image, Raster) else Raster(as_array(image)),
        int(spatial_dims),
    )
    data = as_array(source.data)
    axis = _check_image(data, source.channel_axis if channel_axis is None else channel_axis, dims)
    # A file's own marker means missing, whatever other value the caller names.
    markers = tuple(m for m in (source.nodata, nodata) if m is not None)
    for marker in markers:
        stored_nodata(marker, data.dtype)
    raster = replace(source, data=data, channel_axis=axis, nodata=markers[0] if markers else None)
    if dims == 3 and spacing is not None and np.size(spacing) == 2:
        raise ValueError(f"A volume's spacing is (slice, row, column step), not {spacing!r}.")
    aspect, thickness = _pixel_shape(raster.spacing if spacing is None else spacing, dims)
    areas = [None if area is None else as_array(area) for area in (mask, exclude)]
    checked = Arguments(
        raster, markers, areas[0], areas[1], dims, aspect, thickness, region, max_hole_size
    )
    for name, area in zip(("mask", "exclude"), areas, strict=True):
        if area is not None:
            as_mask(name, np.zeros(0, area.dtype))
            checked.check_fit(name, area)
    return checked


def colour_axis(image: ArrayLike | Raster, given: int | None) -> int | None:
    """Return the `given` channel axis, or -1 for an array that ends in 3 or 4 colours."""
    if given is not None or getattr(image, "channel_axis", None) is not None:
        return given
    shape = np.shape(image.data if isinstance(image, Raster) else image)
    return -1 if len(shape) > 2 and shape[-1] in (3, 4) and shape[-2] > 8 else None


def as_mask(name: str, area: Any) -> Bools:
    """Return `area` as booleans, or raise an error that calls it `name`."""
    array = np.ma.filled(load(area) if is_lazy(area) else np.asanyarray(area), 0)
    if array.dtype.kind not in "biuf" or (array.dtype.kind == "f" and np.isnan(array).any()):
        raise ValueError(f"{name} must hold True and False, or numbers without NaN.")
    return array.astype(bool)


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
