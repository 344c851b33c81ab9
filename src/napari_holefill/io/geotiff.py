"""GeoTIFF, through GDAL."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning

from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io.checks import check_size, warn_not_kept
from napari_holefill.io.georeference import ground_spacing
from napari_holefill.io.records import Raster

_LOSSLESS = ("none", "lzw", "deflate", "zstd", "lzma", "packbits")
_RGB = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


@contextmanager
def _opened(path: Path, mode: str = "r", **profile: Any) -> Iterator[Any]:
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True, GTIFF_REPORT_COMPD_CS=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(path.absolute(), mode, driver="GTiff", **profile)
        with dataset:
            yield dataset


def read(path: Path) -> Raster:
    """Read all bands: colours as the last axis, other bands as the first."""
    with _opened(path) as dataset:
        check_size((dataset.count, *dataset.shape), dataset.dtypes[0])
        data = dataset.read()
        if MaskFlags.per_dataset in dataset.mask_flag_enums[0]:
            invalid = np.broadcast_to(dataset.read_masks(1) == 0, data.shape)
            data = np.ma.MaskedArray(data, invalid.copy())
        colour = dataset.colorinterp[:3] == _RGB and dataset.count <= 4
        nodata, attributes = dataset.nodata, _attributes(dataset)
        crs = dataset.crs.to_wkt() if dataset.crs else None
        transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
    spacing, unit = ground_spacing(transform, crs, data.shape[1:]) if transform else (None, None)
    channel_axis = 2 if colour else 0 if len(data) > 1 else None
    return Raster(
        data[0] if channel_axis is None else np.moveaxis(data, 0, channel_axis),
        nodata=nodata,
        channel_axis=channel_axis,
        spacing=spacing,
        unit=unit,
        transform=transform,
        crs=crs,
        attributes=attributes,
    )


def write(path: Path, record: Raster) -> None:
    """Write channels, or the frames of a stack, as bands."""
    if record.data.ndim > 3:
        raise ValueError(f"a GeoTIFF holds bands of one image, not the shape {record.data.shape}")
    dtype = record.data.dtype.newbyteorder("=")
    dtype = np.dtype({"float16": "float32", "bool": "uint8"}.get(dtype.name, dtype))
    values, missing = (
        np.moveaxis(array, record.channel_axis or 0, 0) if array.ndim == 3 else array[None]
        for array in (np.ma.getdata(record.data).astype(dtype, copy=False), record.missing)
    )
    nodata = stored_nodata(record.nodata, dtype)
    kept = record.attributes.get("_geotiff", {})
    if nodata is None and dtype.kind == "f" and (missing.any() or record.nodata is not None):
        nodata = np.nan
    if nodata is not None:
        values = with_marker(values, missing, nodata)
    profile = {"count": len(values), "height": values.shape[1], "width": values.shape[2]}
    profile |= {"dtype": dtype.name, "nodata": nodata, "crs": record.crs, "bigtiff": "if_safer"}
    profile |= kept.get("layout", {"compress": "deflate"})
    if record.transform is not None:
        profile["transform"] = rasterio.Affine(*record.transform)
    if profile.get("compress", "none") not in _LOSSLESS:
        warn_not_kept(path, [f"values exactly under {profile['compress']}, so it uses deflate"])
        profile["compress"] = "deflate"
    if profile.get("predictor") == "3" and dtype.kind != "f":
        profile["predictor"] = "2"
    with _opened(path, "w", **profile) as dataset:
        _describe(dataset, record)
        dataset.write(values)
        if nodata is None and missing.any():
            dataset.write_mask(~missing.any(axis=0))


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
    if "value unit" in attributes:
        dataset.units = [unit or "" for unit in attributes["value unit"]]
