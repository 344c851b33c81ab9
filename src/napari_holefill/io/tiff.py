"""TIFF images and stacks, plain or with ImageJ or OME metadata. GeoTIFFs go to `geotiff`."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io import tiff_metadata
from napari_holefill.io.checks import check_size, warn_not_kept
from napari_holefill.io.records import Raster

_GDAL_NODATA = 42113
_GEO_TAGS = (33550, 33922, 34264, 34735, 42112, 50844)
_NEED_A_POSITION = ("value scale and offset", "value unit", "GDAL metadata")
_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")


def read(path: Path) -> Raster:
    """Read the file's first image series at full resolution."""
    with _damage_refused(), tifffile.TiffFile(path) as file:
        if not file.series:
            raise ValueError("it holds no image")
        series = file.series[0]
        page = series.keyframe
        check_size(series.shape, series.dtype)
        if _is_for_gdal(path, file):
            from napari_holefill.io import geotiff  # GDAL is slow to load.

            return geotiff.read(path)
        data, axes = series.asarray(), series.axes
        alike = len({(other.shape, other.dtype) for other in file.series}) == 1
        if len(file.series) > 1 and alike and not file.is_ome:  # a stack written page by page
            data, axes = np.stack([other.asarray() for other in file.series]), "Q" + axes
        elif len(file.series) > 1:
            warnings.warn(
                f"{path.name} holds {len(file.series)} images; only the first is read.",
                stacklevel=3,
            )
        marker = page.tags.valueof(_GDAL_NODATA)
        nodata = None if marker is None else float(marker.replace(",", "."))
        layout = {"compression": page.compression.name, "colormap": page.colormap}
        layout["photometric"] = page.photometric.name
        return tiff_metadata.describe(file, Raster(data, nodata=nodata), axes, layout)


def write(path: Path, record: Raster) -> None:
    """Write an image of any shape and type; as a GeoTIFF if it has a position."""
    if record.transform or record.crs or {"_geotiff", "control points"} & set(record.attributes):
        from napari_holefill.io import geotiff

        warn_not_kept(path, [name for name in record.attributes if name == "TIFF metadata"])
        geotiff.write(path, record)
        return
    warn_not_kept(path, [name for name in record.attributes if name in _NEED_A_POSITION])
    values = with_marker(record.data, np.ma.getmaskarray(record.data), record.nodata)
    if values.dtype == bool and record.channel_axis is not None:
        values = values.astype(np.uint8)  # TIFF packs only single samples into bits.
    options = tiff_metadata.options(path, record)
    compression = record.attributes.get("_tiff", {}).get("compression", "NONE")
    if compression not in _LOSSLESS:
        warn_not_kept(path, [f"values exactly under {compression}, so it uses deflate"])
        compression = "ADOBE_DEFLATE"
    if (marker := stored_nodata(record.nodata, values.dtype)) is not None:
        options["extratags"].append((_GDAL_NODATA, "s", 0, repr(marker.item()), True))
    tifffile.imwrite(path, values, compression=compression, **options)


def _is_for_gdal(path: Path, file: Any) -> bool:
    """Tell whether the file has a position, GDAL's metadata or a validity mask."""
    series = file.series[0]
    if len(series.pages) > 1:
        if any(tag in series.keyframe.tags for tag in _GEO_TAGS):
            raise ValueError("it has a position and several pages; save the pages as bands")
        return False
    sidecars = [path.with_name(path.name + ending) for ending in (".aux.xml", ".msk", "w")]
    sidecars += [path.with_suffix(ending) for ending in (".tfw", ".TFW", ".wld")]
    return (
        any(tag in series.keyframe.tags for tag in _GEO_TAGS)
        or any(other.keyframe.is_mask for other in file.series)
        or any(sidecar.exists() for sidecar in sidecars)
    )


@contextmanager
def _damage_refused() -> Iterator[None]:
    """Raise for damage that tifffile only logs, after which it drops pages or fills in zeros."""
    damage, thread = [], threading.get_ident()

    def intercept(entry: logging.LogRecord) -> bool:
        if entry.thread != thread:
            return True
        text = entry.getMessage().rpartition("> ")[2]
        serious = entry.levelno >= logging.ERROR or "missing" in text
        if serious and "TiffTag" not in entry.getMessage():
            damage.append(text)
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        yield
    finally:
        logger.removeFilter(intercept)
    if damage:
        raise ValueError(f"it is damaged or cut short ({damage[0]})")
