"""Bring a mask, a bound or a guide onto the pixels of the image that it belongs to."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.chunked.lazy import is_lazy, load, whole_pixels
from napari_holefill.core.chunked.windows import Window, shape_of, whole
from napari_holefill.io.georeference import is_in_degrees
from napari_holefill.io.raster.labelled import LABELS
from napari_holefill.records import Raster

Resampling = Literal["nearest", "bilinear", "cubic"]

# Grids whose corners differ by less than this many pixels are the same.
_SAME_PLACE = 0.01
_TILE = 1024
_KERNEL_REACH = 4
# GDAL warps only between coordinate systems, so grids that name none get the same one.
_ANY_CRS = "EPSG:3857"


def values_on(name: str, other: Raster, image: Raster, resampling: Resampling) -> Raster:
    """Return the values of `other` on the grid of `image`, as floats with NaN where it has none.

    Records are aligned by the names of their axes, and by their position. If either has no
    position, their pixels are taken to match.
    """
    resampling = "nearest" if other.classes else resampling
    other = other.without_alpha()
    by_position = other.transform is not None and image.transform is not None
    values = Raster(with_nan(other), channel_axis=other.channel_axis)
    values = _by_axis_names(values, _axis_names(other), image, by_position)
    if not by_position:
        _check_pixel_size(name, other, image)
        return values
    source, target = _Grid.of(other, image.crs), _Grid.of(image, other.crs)
    if source.matches(target):
        return values
    if min(shape_of(source.window_under(target, whole(target.shape)))) <= 0:
        raise ValueError(
            f"The {name} lies elsewhere: by their positions, it has no ground in common with the "
            "image. Check the CRS of both."
        )
    axis = values.channel_axis
    bands = values.data if axis is None else np.moveaxis(values.data, axis, -3)
    warp = _Warp(bands, source, target, resampling)
    data = warp.lazily() if is_lazy(image.data) else warp.part(whole(target.shape))
    return Raster(data, channel_axis=None if axis is None else data.ndim - 3)


def _axis_names(record: Raster) -> list[str]:
    """Return the names of the axes but that of the channels, if xarray or the file gives them."""
    labels = record.attributes.get(LABELS)
    names = [str(name) for name in (labels.sizes if labels else record.axes or "")]
    if labels and len(names) > record.data.ndim:
        names = [name for name in names if name != labels.channel_dim]
    if len(names) != record.data.ndim or len(set(names)) < len(names):
        return []
    if record.channel_axis is not None:
        del names[record.channel_axis]
    return [name.lower() for name in names]


def _by_axis_names(values: Raster, own: list[str], image: Raster, by_position: bool) -> Raster:
    """Put the axes that are named as the image's in its order, and repeat along those it lacks."""
    wanted, axis = _axis_names(image), values.channel_axis
    free = slice(0, -2 if by_position else None)  # A position says how the last two lie.
    shared = [name for name in wanted[free] if name in own[free]]
    in_order = iter(shared)
    names = [next(in_order) if name in shared else name for name in own]
    lacking = [name for name in wanted[:-2] if name not in names]
    has_gaps = set(names[:-2]) <= set(wanted[:-2]) and names[:-2] != wanted[-len(names) : -2]
    if names == own and not (own and has_gaps):
        return values
    data = values.data[..., None] if axis is None else np.moveaxis(values.data, axis, -1)
    data = data.transpose(*map(own.index, names), len(own))
    if has_gaps:
        data = data[tuple(None if name in lacking else slice(None) for name in wanted[:-2])]
        lengths = np.delete(
            image.data.shape, [] if image.channel_axis is None else image.channel_axis
        )
        full = [
            n if name in lacking else m
            for name, n, m in zip(wanted, lengths, data.shape, strict=False)
        ]
        data = np.broadcast_to(data, (*map(int, full), data.shape[-1]))
    return Raster(data[..., 0]) if axis is None else Raster(data, channel_axis=data.ndim - 1)


def mask_on(name: str, other: Raster, image: Raster, invert: bool = False) -> Any:
    """Return True on the pixels of `image` where any channel of `other` is measured and not 0.

    A drawing in black alone on a transparent ground marks the pixels that were drawn. With
    `invert`, the other pixels are True, as far as `other` reaches.
    """
    visible = other.without_alpha()
    values = with_nan(visible)
    marks = (values > 0) | (values < 0)
    if other.alpha is not None and np.isnan(values).any() and not marks.any():
        marks = values == 0
    if visible.channel_axis is not None:
        marks = marks.any(axis=visible.channel_axis)
    flat = visible.overlay((~marks if invert else marks).astype(np.uint8))
    return values_on(name, flat, image, "nearest").data > 0


def bound_on(name: str, other: Raster, image: Raster) -> Any:
    """Return a bound on the pixels of `image`, in the values that `image` stores."""
    if other.value_unit and image.value_unit and other.value_unit != image.value_unit:
        raise ValueError(
            f"The {name} is in {other.value_unit}, but the image in {image.value_unit}; convert it."
        )
    placed = values_on(name, other, image, "bilinear")
    values, axis = placed.data, placed.channel_axis
    if axis is not None and image.channel_axis is not None:
        values = np.moveaxis(values, axis, image.channel_axis - image.data.ndim)
    own, wanted = ((one.value_scale, one.value_offset) for one in (other, image))
    # A file that says nothing of its values is taken to hold the same counts as the image.
    if own == wanted or (own == (1, 0) and not other.value_unit):
        return values
    if any(isinstance(term, tuple) for term in (*own, *wanted)):
        raise ValueError(f"The bands of the {name} are scaled unlike the image's; convert it.")
    return (values.astype(float) * own[0] + own[1] - wanted[1]) / wanted[0]


def check_same_place(one: Raster, other: Raster) -> None:
    """Refuse two images that are to be compared pixel by pixel, if their files place them apart."""
    if one.transform is None or other.transform is None:
        _check_pixel_size("reference", one, other)
    elif not _Grid.of(one, other.crs).matches(_Grid.of(other, one.crs)):
        raise ValueError(
            "The reference and the image lie on different grids, by their position or CRS. "
            "Resample one onto the other first."
        )


def _check_pixel_size(name: str, other: Raster, image: Raster) -> None:
    if not (other.spacing and image.spacing and other.unit and other.unit == image.unit):
        return
    if not np.allclose(other.spacing[-2:], image.spacing[-2:], rtol=0.01, atol=0):
        raise ValueError(
            f"The pixels of the {name} are {other.spacing[-1]:.4g} {other.unit} wide, and those of "
            f"the image {image.spacing[-1]:.4g}. Without positions they cannot be aligned."
        )


def circles_the_globe(record: Raster) -> bool:
    """Tell whether the columns of a map in degrees add up to a full circle."""
    if record.transform is None:
        return False
    step, shear, _, tilt, _, _ = record.transform[:6]
    width = record.data.shape[-2 if record.channel_axis == record.data.ndim - 1 else -1]
    is_full_circle = not shear and not tilt and abs(abs(step) * width - 360) < 0.1 * abs(step)
    return is_full_circle and is_in_degrees(record)


def with_nan(record: Raster) -> Any:
    """Return the values as floats with NaN where they are missing; lazily if they are lazy."""
    dtype = np.promote_types(record.data.dtype, np.float32)
    bare = replace(record, data=np.empty(0))

    def convert(block: Array) -> Floats:
        values = np.ma.getdata(block).astype(dtype)
        values[replace(bare, data=block).missing] = np.nan
        return values

    if not is_lazy(record.data):
        return convert(record.data)
    blocks = whole_pixels(record.data, record.channel_axis)
    return blocks.map_blocks(convert, meta=np.empty(0, dtype))


@dataclass(frozen=True)
class _Grid:
    transform: Any
    crs: Any
    shape: tuple[int, ...]

    @classmethod
    def of(cls, record: Raster, default_crs: str | None) -> "_Grid":
        from rasterio import CRS, Affine  # GDAL is slow to load.

        assert record.transform is not None
        lengths = list(record.data.shape)
        if record.channel_axis is not None:
            del lengths[record.channel_axis]
        crs = CRS.from_user_input(record.crs or default_crs or _ANY_CRS)
        return cls(Affine(*record.transform[:6]), crs, tuple(lengths[-2:]))

    def matches(self, other: "_Grid") -> bool:
        if self.shape != other.shape or self.crs != other.crs:
            return False
        corners = np.array([[0, self.shape[1], 0], [0, 0, self.shape[0]]], float)
        moved = _applied(~other.transform, *_applied(self.transform, *corners))
        return bool(np.abs(moved - corners).max() < _SAME_PLACE)

    def window_under(self, other: "_Grid", window: Window, margin: int = 0) -> Window:
        """Return the part of this grid that lies under a window of the `other`; it may be empty."""
        from rasterio.warp import transform

        rows, columns = np.meshgrid(*(np.linspace(p.start, p.stop, 21) for p in window))
        x, y = _applied(other.transform, columns.ravel(), rows.ravel())
        if self.crs != other.crs:
            x, y = np.array(transform(other.crs, self.crs, x, y))
        places = _applied(~self.transform, x, y)[::-1]
        places = places[:, np.isfinite(places).all(axis=0)]
        if not places.size:
            return whole((0, 0))
        # A finer source is averaged over several pixels of the target, so it needs more around.
        reach = margin * max(1.0, float((np.ptp(places, axis=1) / shape_of(window)).max()))
        return tuple(
            slice(int(max(at.min() - reach, 0)), int(np.clip(np.ceil(at.max() + reach), 0, length)))
            for at, length in zip(places, self.shape, strict=True)
        )

    def transform_of(self, window: Window) -> Any:
        a, b, _, d, e, _ = self.transform[:6]
        x, y = _applied(self.transform, window[1].start, window[0].start)
        return type(self.transform)(a, b, x, d, e, y)


def _applied(transform: Any, column: Any, row: Any) -> Floats:
    a, b, c, d, e, f = transform[:6]
    return np.array([a * column + b * row + c, d * column + e * row + f])


@dataclass(frozen=True)
class _Warp:
    """Resamples `bands`, whose last two axes lie on the `source` grid."""

    bands: Any
    source: _Grid
    target: _Grid
    resampling: Resampling

    def part(self, window: Window) -> Floats:
        from rasterio import warp

        leading = self.bands.shape[:-2]
        values = np.full((*leading, *shape_of(window)), np.nan, self.bands.dtype)
        under = self.source.window_under(self.target, window, _KERNEL_REACH)
        if min(shape_of(under)) <= 0:
            return values
        given = load(self.bands, (..., *under))
        for band in np.ndindex(leading):
            warp.reproject(
                np.ascontiguousarray(given[band]),
                values[band],
                src_transform=self.source.transform_of(under),
                dst_transform=self.target.transform_of(window),
                src_crs=self.source.crs,
                dst_crs=self.target.crs,
                src_nodata=np.nan,
                dst_nodata=np.nan,
                resampling=warp.Resampling[self.resampling],
            )
        return values

    def lazily(self) -> Any:
        import dask.array as da

        leading = self.bands.shape[:-2]
        chunks = da.core.normalize_chunks((*leading, _TILE, _TILE), (*leading, *self.target.shape))
        meta = np.empty((0,) * len(chunks), self.bands.dtype)
        return da.map_blocks(self._block, chunks=chunks, meta=meta)

    def _block(self, block_info: Any) -> Floats:
        return self.part(tuple(slice(*ends) for ends in block_info[None]["array-location"][-2:]))
