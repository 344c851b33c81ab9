"""What the user knows of a file that the file does not say."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.missing import find_missing, stored_nodata, with_marker
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record


def with_overrides(record: Record, nodata: float | None, depth_scale: float | None) -> Record:
    """Apply the options of `read`."""
    if depth_scale is not None and not (
        isinstance(depth_scale, Real) and 0 < abs(depth_scale) < np.inf
    ):
        raise ValueError(f"depth_scale must be a finite number other than 0, not {depth_scale!r}.")
    if isinstance(record, Mesh | ImageMesh):
        if nodata is not None or depth_scale is not None:
            raise ValueError("A mesh takes neither nodata nor depth_scale.")
        return record
    if isinstance(record, PointCloud):
        return _cloud(record, nodata, depth_scale)
    return (_lazy_raster if is_lazy(record.data) else _raster)(record, nodata, depth_scale)


def _lazy_raster(raster: Raster, nodata: float | None, depth_scale: float | None) -> Raster:
    def changed(block: Array) -> Raster:
        return _raster(replace(raster, data=block), nodata, depth_scale)

    data: Any = raster.data
    like = changed(probe := np.zeros((1,) * data.ndim, data.dtype))
    if depth_scale is not None or (nodata is not None and like.nodata != nodata):
        blocks, raster = whole_pixels(data, raster.channel_axis), replace(raster, data=probe)
        data = blocks.map_blocks(lambda block: changed(block).data, meta=like.data)
    return replace(like, data=data)


def _raster(raster: Raster, nodata: float | None, depth_scale: float | None) -> Raster:
    if nodata is not None:
        raster = _with_nodata(raster, nodata)
    if depth_scale is None:
        return raster
    lengths = np.where(raster.missing, np.nan, np.ma.getdata(raster.data) * np.float64(depth_scale))
    dtype = np.promote_types(raster.data.dtype, np.float32).newbyteorder("=")
    attributes = {k: v for k, v in raster.attributes.items() if not k.startswith("value ")}
    return replace(raster, data=lengths.astype(dtype), nodata=None, attributes=attributes)


def _with_nodata(raster: Raster, nodata: float) -> Raster:
    """Return the raster with one marker for the file's own holes and the user's."""
    if raster.data.dtype.kind in "iu" and stored_nodata(nodata, raster.data.dtype) is None:
        raise ValueError(f"The no-data value {nodata:g} cannot occur in {raster.data.dtype} data.")
    if stored_nodata(raster.nodata, raster.data.dtype) is None:
        return replace(raster, nodata=nodata)
    missing = raster.missing | find_missing(raster.data, nodata, raster.channel_axis)
    return replace(raster, data=with_marker(raster.data, missing, raster.nodata))


def _cloud(cloud: PointCloud, nodata: float | None, depth_scale: float | None) -> PointCloud:
    if nodata is not None:
        z = cloud.xyz[:, 2]
        kept = ~find_missing(
            z.astype(np.float32) if cloud.attributes.get("_float32") else z, nodata
        )
        numbers = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        cloud = replace(cloud.take(kept), grid=None if cloud.grid is None else numbers[cloud.grid])
    if depth_scale is None:
        return cloud
    if "LAS header records" in cloud.attributes:
        raise ValueError("A LAS file states its own scale, so it takes no depth_scale.")
    return replace(cloud, xyz=cloud.xyz * [1, 1, depth_scale])
