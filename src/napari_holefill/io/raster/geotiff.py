"""GeoTIFF, through GDAL."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io.checks import check_size, warn_not_kept
from napari_holefill.io.georeference import ground_spacing
from napari_holefill.io.inventory import VALUE_UNIT, keep
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.records import Raster

_LOSSLESS = ("none", "lzw", "deflate", "zstd", "lzma", "packbits")
_CACHE_BYTES = 128 * 2**20
_RGB = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


@contextmanager
def _opened(path: Path, mode: str = "r", **profile: Any) -> Iterator[Any]:
    with rasterio.Env(
        GDAL_TIFF_INTERNAL_MASK=True, GTIFF_REPORT_COMPD_CS=True, GDAL_CACHEMAX=_CACHE_BYTES
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(path.absolute(), mode, driver="GTiff", **profile)
        with dataset:
            yield dataset


def read(path: Path, lazy: bool = False) -> Raster:
    """Read all bands: colours as the last axis, other bands as the first."""
    with _opened(path) as dataset:
        shape, dtype = dataset.shape, np.dtype(dataset.dtypes[0])
        colour = dataset.colorinterp[:3] == _RGB and dataset.count <= 4
        channel_axis = 2 if colour else 0 if dataset.count > 1 else None
        if channel_axis is not None:
            shape = (*shape[:channel_axis], dataset.count, *shape[channel_axis:])
        check_size(shape, dtype, lazy)
        if lazy:
            masked = MaskFlags.per_dataset in dataset.mask_flag_enums[0]
            chunks = [-1 if axis == channel_axis else TILE for axis in range(len(shape))]
            fetch = partial(_fetch, path.absolute(), channel_axis)
            data = lazy_array(path, fetch, shape, dtype, chunks, masked)
        else:
            data = _read_window(dataset, channel_axis, whole(shape))
        nodata, attributes = dataset.nodata, _attributes(dataset)
        crs = dataset.crs.to_wkt() if dataset.crs else None
        transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
        spacing, unit = ground_spacing(transform, crs, dataset.shape) if transform else (None, None)
    return Raster(
        data,
        nodata=nodata,
        channel_axis=channel_axis,
        spacing=spacing,
        unit=unit,
        transform=transform,
        crs=crs,
        attributes=attributes,
    )


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks. Channels, or the frames of a stack, become bands."""
    if record.data.ndim > 3:
        raise ValueError(f"a GeoTIFF holds bands of one image, not the shape {record.data.shape}")
    band_axis = (record.channel_axis or 0) % 3 if record.data.ndim == 3 else None
    profile = _profile(path, record, band_axis)
    unmasked: list[Any] | None = []

    def put(window: Window, block: Array) -> None:
        nonlocal unmasked
        values, missing = (
            array[None] if band_axis is None else np.moveaxis(array, band_axis, 0)
            for array in (np.ma.getdata(block), replace(record, data=block).missing)
        )
        values, (bands, box) = (
            values.astype(profile["dtype"], copy=False),
            _split(window, band_axis),
        )
        if dataset.nodata is None and values.dtype.kind == "f" and missing.any():
            dataset.nodata = profile["nodata"] = np.nan
        if profile["nodata"] is not None:
            values = with_marker(values, missing, profile["nodata"])
        dataset.write(values, bands, box)
        if profile["nodata"] is not None:
            return
        if unmasked is not None and not missing.any():
            unmasked.append(box)
            return
        if len(bands) < dataset.count:
            raise ValueError("the holes of a stack of integers need a no-data value; set one")
        for earlier in unmasked or ():  # A new mask hides everything.
            dataset.write_mask(np.ones([stop - start for start, stop in earlier], bool), earlier)
        unmasked = None
        dataset.write_mask(~missing.any(axis=0), box)

    with _opened(path, "w", **profile) as dataset:
        _describe(dataset, record)
        yield put


def _profile(path: Path, record: Raster, band_axis: int | None) -> dict[str, Any]:
    dtype = record.data.dtype.newbyteorder("=")
    dtype = np.dtype({"float16": "float32", "bool": "uint8"}.get(dtype.name, dtype))
    nodata = stored_nodata(record.nodata, dtype)
    if nodata is None and dtype.kind == "f" and record.nodata is not None:
        nodata = np.nan
    bands, ((_, height), (_, width)) = _split(whole(record.data.shape), band_axis)
    profile = {"count": len(bands), "height": height, "width": width}
    profile |= {"dtype": dtype.name, "nodata": nodata, "crs": record.crs, "bigtiff": "if_safer"}
    profile |= record.attributes.get("_geotiff", {}).get("layout", {"compress": "deflate"})
    if record.transform is not None:
        profile["transform"] = rasterio.Affine(*record.transform)
    if profile.get("compress", "none") not in _LOSSLESS:
        warn_not_kept(path, [f"values exactly under {profile['compress']}, so it uses deflate"])
        profile["compress"] = "deflate"
    if profile.get("predictor") == "3" and dtype.kind != "f":
        profile["predictor"] = "2"
    if is_lazy(record.data):  # A block that two tiles share would be written twice.
        if not profile.get("tiled") or TILE % profile["blockxsize"] or TILE % profile["blockysize"]:
            profile |= {"tiled": True, "blockxsize": 256, "blockysize": 256}
        if record.channel_axis is None:
            profile["interleave"] = "band"
    return profile


def _split(window: Window, band_axis: int | None) -> tuple[list[int], Any]:
    """Return a window as rasterio's bands and box."""
    bands = slice(0, 1) if band_axis is None else window[band_axis]
    box = tuple((part.start, part.stop) for axis, part in enumerate(window) if axis != band_axis)
    return list(range(bands.start + 1, bands.stop + 1)), box


def _fetch(path: Path, channel_axis: int | None, window: Window) -> Array:
    with _opened(path) as dataset:
        return _read_window(dataset, channel_axis, window)


def _read_window(dataset: Any, channel_axis: int | None, window: Window) -> Array:
    bands, box = _split(window, channel_axis)
    data = dataset.read(bands, window=box)
    if MaskFlags.per_dataset in dataset.mask_flag_enums[0]:
        invalid = np.broadcast_to(dataset.read_masks(1, window=box) == 0, data.shape)
        data = np.ma.MaskedArray(data, invalid.copy())
    return data[0] if channel_axis is None else np.moveaxis(data, 0, channel_axis)


def _attributes(dataset: Any) -> dict[str, Any]:
    layout = {k: v for k, v in dataset.profile.items() if k in ("compress", "interleave", "tiled")}
    if layout.get("tiled"):
        layout["blockysize"], layout["blockxsize"] = dataset.block_shapes[0]
    if predictor := dataset.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR"):
        layout["predictor"] = predictor
    # Statistics describe the data before it was filled.
    tags = [
        {key: text for key, text in dataset.tags(band).items() if not key.startswith("STATISTICS_")}
        for band in range(dataset.count + 1)
    ]
    kept = {"layout": layout, "tags": tags, "colours": dataset.colorinterp}
    if dataset.colorinterp[0] == ColorInterp.palette:
        kept["palette"] = dataset.colormap(1)
    attributes: dict[str, Any] = {"_geotiff": kept}
    if any(dataset.descriptions) or any(set(band) - {"AREA_OR_POINT"} for band in tags):
        attributes["GDAL metadata"] = dataset.descriptions
    if set(dataset.scales) != {1} or any(dataset.offsets):
        attributes["value scale and offset"] = dataset.scales, dataset.offsets
    if any(dataset.units):
        attributes["value unit"] = dataset.units
    if dataset.gcps[0] or dataset.rpcs:
        attributes["control points"] = dataset.gcps, dataset.rpcs
    return attributes


def _describe(dataset: Any, record: Raster) -> None:
    """Write back what `_attributes` read."""
    attributes = record.attributes
    kept = attributes.get("_geotiff", {})
    for band, tags in enumerate(kept.get("tags", [])[: dataset.count + 1]):
        dataset.update_tags(band, **tags)
    if "control points" in attributes:
        gcps, rpcs = attributes["control points"]
        if gcps[0]:
            dataset.gcps = gcps[0], gcps[1] or rasterio.crs.CRS()
        if rpcs:
            dataset.rpcs = rpcs
    if len(kept.get("colours", ())) == dataset.count:
        if "palette" not in kept:
            dataset.colorinterp = kept["colours"]
        elif dataset.dtypes[0] in ("uint8", "uint16"):
            dataset.write_colormap(1, kept["palette"])
    if "GDAL metadata" in attributes:
        dataset.descriptions = attributes["GDAL metadata"]
    if "value scale and offset" in attributes:
        dataset.scales, dataset.offsets = attributes["value scale and offset"]
    if record.value_unit is not None:
        dataset.units = [unit or "" for unit in record.per_channel(record.value_unit)]
        keep(VALUE_UNIT)
