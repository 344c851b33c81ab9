"""What the user knows of a file that the file does not say."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.missing import equals_marker, stored_nodata
from napari_holefill.core.notes import wrong_value
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record


def with_overrides(
    record: Record, nodata: float | Sequence[float] | None, depth_scale: float | None
) -> Record:
    """Apply the options of `read`."""
    if depth_scale is not None and not (
        isinstance(depth_scale, Real) and 0 < abs(depth_scale) < np.inf
    ):
        raise wrong_value("depth_scale", "depth scale", "a finite number other than 0", depth_scale)
    markers: Any = () if nodata is None else (nodata,) if np.ndim(nodata) == 0 else nodata
    if not all(isinstance(marker, Real) for marker in markers):
        raise ValueError(f"nodata must be a number or a list of numbers, not {nodata!r}.")
    if isinstance(record, Mesh | ImageMesh):
        if len(markers) or depth_scale is not None:
            raise ValueError("A mesh takes neither nodata nor depth_scale.")
        return record
    if isinstance(record, PointCloud):
        return _cloud(record, markers, depth_scale)
    raster = _with_nodata(record, markers) if len(markers) else record
    return raster if depth_scale is None else _scaled(raster, depth_scale)


def _with_nodata(raster: Raster, markers: Sequence[float]) -> Raster:
    dtype = raster.data.dtype
    for marker in markers:
        if dtype.kind in "iu" and stored_nodata(marker, dtype) is None:
            raise ValueError(f"The no-data value {marker:g} cannot occur in {dtype} data.")
    if (
        getattr(raster.attributes.get("_png"), "indices", None) is not None
        and raster.data.ndim == 3
    ):
        from napari_holefill.io.raster.png import without_entries

        return without_entries(raster, markers)
    if stored_nodata(raster.nodata, dtype) is None:  # NaN needs no marker.
        raster = replace(raster, nodata=None)
    return raster.with_nodata(*markers)


def _scaled(raster: Raster, depth_scale: float) -> Raster:
    """Return the values as lengths, with NaN in the holes."""
    raster = raster.without_alpha()
    dtype = np.promote_types(raster.data.dtype, np.float32).newbyteorder("=")
    bare = replace(raster, data=np.empty(0))

    def lengths(block: Array) -> Array:
        values = np.ma.getdata(block) * np.float64(depth_scale)
        return np.where(replace(bare, data=block).missing, np.nan, values).astype(dtype)

    if is_lazy(raster.data):
        blocks = whole_pixels(raster.data, raster.channel_axis)
        data = blocks.map_blocks(lengths, meta=np.empty(0, dtype))
    else:
        data = lengths(raster.data)
    unmarked = replace(raster, data=data, nodata=None, more_nodata=(), colour_key=None)
    unmarked = replace(unmarked, valid_range=None)
    unit = raster.value_unit if raster.heights else None
    plain = replace(unmarked, palette=None, class_names=None, classes=False)
    history = raster.history and raster.history.scaled(depth_scale)
    return replace(plain, history=history, value_unit=unit, value_scale=1.0, value_offset=0.0)


def _cloud(cloud: PointCloud, markers: Sequence[float], depth_scale: float | None) -> PointCloud:
    if len(markers):
        z = cloud.xyz[:, 2].astype(np.float32 if cloud.attributes.get("_float32") else np.float64)
        kept = np.isfinite(z) & ~np.any([equals_marker(z, marker) for marker in markers], axis=0)
        numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        cloud = replace(cloud.take(kept), grid=None if cloud.grid is None else numbers[cloud.grid])
    if depth_scale is None:
        return cloud
    if "LAS header records" in cloud.attributes:
        raise ValueError("A LAS file states its own scale, so it takes no depth_scale.")
    return replace(cloud, xyz=cloud.xyz * [1, 1, depth_scale])
