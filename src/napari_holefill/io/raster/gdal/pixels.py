"""Write a record's pixels and holes into a GeoTIFF, block by block."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io.raster.gdal import metadata
from napari_holefill.io.raster.gdal.opening import opened
from napari_holefill.io.raster.gdal.reading import split
from napari_holefill.io.raster.lazy_files import TILE
from napari_holefill.records import Raster


@contextmanager
def new_geotiff(path: Path, record: Raster, layout: dict[str, Any]) -> Iterator[tuple[Any, Put]]:
    """Yield a described dataset, and what takes its blocks. Channels or frames become bands."""
    if record.data.ndim > 3:
        raise ValueError(f"it holds the bands of one image, not the shape {record.data.shape}")
    band_axis = (record.channel_axis or 0) % 3 if record.data.ndim == 3 else None
    with opened(path, "w", driver="GTiff", **_profile(record, band_axis, layout)) as dataset:
        metadata.write(dataset, record)
        yield dataset, _Blocks(dataset, record, band_axis).put


class _Blocks:
    """Marks each hole that the values do not show: by no-data value, alpha, NaN or a mask."""

    def __init__(self, dataset: Any, record: Raster, band_axis: int | None) -> None:
        self._dataset, self._record, self._band_axis = dataset, record, band_axis
        self._marker = dataset.nodata
        self._unmasked: list[Any] | None = []
        self._from_gdal = metadata.STORAGE in record.attributes

    def put(self, window: Window, block: Array) -> None:
        dataset, record = self._dataset, self._record
        plain = np.ma.getdata(block)
        values = self._by_band(plain).astype(dataset.dtypes[0], copy=False)
        bands, box = split(window, self._band_axis)
        unseen = np.zeros(values.shape, bool)
        if np.ma.is_masked(block):
            seen = replace(record, data=plain).missing
            unseen = self._by_band(np.ma.getmaskarray(block) & ~seen)
        is_float = values.dtype.kind == "f"
        may_tag_nan = self._marker is None and is_float and not self._from_gdal
        if may_tag_nan and (unseen.any() or not np.isfinite(values).all()):
            dataset.nodata = self._marker = np.nan
        if self._marker is not None:
            holes = unseen | ~np.isfinite(values) if is_float else unseen
            values = with_marker(values, holes, self._marker)
        elif is_float and (in_some := unseen & ~unseen.all(axis=0)).any():
            values, unseen = with_marker(values, in_some, None), unseen & ~in_some
        if self._marker is None and record.alpha is not None and unseen.any():
            values = values.copy()
            values[record.alpha][unseen.any(axis=0)] = 0
        dataset.write(values, bands, box)
        if self._marker is None and record.alpha is None:
            self._put_mask(unseen, box)

    def _put_mask(self, unseen: Bools, box: Any) -> None:
        if self._unmasked is not None and not unseen.any():
            self._unmasked.append(box)
            return
        if len(unseen) < self._dataset.count or (unseen != unseen[0]).any():
            raise ValueError("holes that differ from band to band need a no-data value; set one")
        for earlier in self._unmasked or ():  # A new mask hides everything.
            valid = np.ones([stop - start for start, stop in earlier], bool)
            self._dataset.write_mask(valid, earlier)
        self._unmasked = None
        self._dataset.write_mask(~unseen[0], box)

    def _by_band(self, array: Array) -> Array:
        return array[None] if self._band_axis is None else np.moveaxis(array, self._band_axis, 0)


def with_free_marker(record: Raster) -> Raster:
    """Give masked integers a no-data value that none of them has, if they have none."""
    data = record.data
    if data.dtype.kind not in "iu" or stored_nodata(record.nodata, data.dtype) is not None:
        return record
    if is_lazy(data) or not np.ma.is_masked(data):
        return record
    limits, measured = np.iinfo(data.dtype), np.ma.compressed(data)
    ends = (limits.min, limits.max, limits.max - 1) if data.itemsize < 8 else (0, 2**53)
    return replace(record, nodata=next((end for end in ends if end not in measured), None))


def _profile(record: Raster, band_axis: int | None, layout: dict[str, Any]) -> dict[str, Any]:
    dtype = record.data.dtype.newbyteorder("=")
    dtype = np.dtype({"float16": "float32", "bool": "uint8"}.get(dtype.name, dtype))
    if band_axis is not None and not is_lazy(record.data) and np.ma.is_masked(record.data):
        holes = np.ma.getmaskarray(record.without_alpha().data)
        if (holes.any(band_axis) != holes.all(band_axis)).any():  # One mask serves all bands.
            record = with_free_marker(record)
    nodata = stored_nodata(record.nodata, dtype)
    if nodata is None and dtype.kind == "f" and record.nodata is not None:
        nodata = np.nan
    bands, ((_, height), (_, width)) = split(whole(record.data.shape), band_axis)
    profile = {"count": len(bands), "height": height, "width": width, **layout}
    profile |= {"dtype": dtype.name, "nodata": nodata, "crs": record.crs, "bigtiff": "if_safer"}
    # GDAL would otherwise take any three or four bands of bytes for colours and alpha.
    is_rgb = record.is_colour and len(bands) >= 3
    profile["photometric"] = "RGB" if is_rgb else "MINISBLACK"
    if record.palette is not None and len(bands) == 1 and dtype.name in ("uint8", "uint16"):
        profile["photometric"] = "PALETTE"
    if record.transform is not None:
        profile["transform"] = rasterio.Affine(*record.transform)
    if profile.get("predictor") == "3" and dtype.kind != "f":
        profile["predictor"] = "2"
    if is_lazy(record.data):  # A block that two tiles share would be written twice.
        if not profile.get("tiled") or TILE % profile["blockxsize"] or TILE % profile["blockysize"]:
            profile |= {"tiled": True, "blockxsize": 256, "blockysize": 256}
        if record.channel_axis is None:
            profile["interleave"] = "band"
    return profile
