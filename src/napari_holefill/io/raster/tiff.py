"""TIFF images and stacks, plain or with ImageJ or OME metadata. GeoTIFFs go to `geotiff`."""

import logging
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Tiling, Window, whole
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io.checks import check_extent, check_promise, check_size, warn_not_kept
from napari_holefill.io.raster import tiff_metadata
from napari_holefill.io.raster.lazy_files import TILE, Spool, lazy_array
from napari_holefill.io.raster.metrology import park
from napari_holefill.records import Raster

_WRITTEN_TILE, _MOST_CLASSIC_BYTES = 256, 2**32 - 2**28
_GDAL_NODATA = 42113
_GEO_TAGS = (33550, 33922, 34264, 34735, 42112, 50844)
_NEED_A_POSITION = ("value scale and offset", "value unit", "GDAL metadata")
_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")


def read(path: Path, lazy: bool = False) -> Raster:
    """Read the file's first image series at full resolution."""
    with _damage_refused(), tifffile.TiffFile(path) as file:
        # Counting the pages finds a chain of them that is a circle; going through them never ends.
        if not len(file.pages) or not file.series:
            raise ValueError("it holds no image")
        if park.is_park(file.pages.first):
            return park.read(file.pages.first)
        series = file.series[0]
        page = series.keyframe
        check_size(series.shape, series.dtype, lazy)
        _check_pieces(path, page)
        if _is_for_gdal(path, file):
            from napari_holefill.io.raster import geotiff  # GDAL is slow to load.

            return geotiff.read(path, lazy)
        # tifffile reads parts through zarr. Without it, the image may still fit in memory.
        load = partial(_lazily, path) if lazy and find_spec("zarr") else _wholly
        data, axes = load(file, 0), series.axes
        alike = len({(other.shape, other.dtype) for other in file.series}) == 1
        if len(file.series) > 1 and alike and not file.is_ome:  # a stack written page by page
            others = (load(file, number) for number in range(1, len(file.series)))
            data, axes = np.stack([data, *others]), "Q" + axes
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


def read_lazily(path: Path) -> Raster:
    """Read the same as a dask array."""
    return read(path, lazy=True)


def shape(path: Path) -> tuple[int, ...]:
    """Return that of the file's first image."""
    with _damage_refused(), tifffile.TiffFile(path) as file:
        return file.series[0].shape if len(file.pages) else ()


def write(path: Path, record: Raster) -> None:
    """Write an image of any shape and type; as a GeoTIFF if it has a position."""
    if _has_position(record):
        with writer(path, record) as put:
            put(whole(record.data.shape), record.data)
    else:
        tifffile.imwrite(path, _plain(record, record.data), **_options(path, record))
        _check_written(path)


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks, in any order."""
    if _has_position(record):
        from napari_holefill.io.raster import geotiff

        warn_not_kept(path, [name for name in record.attributes if name == "TIFF metadata"])
        with geotiff.writer(path, record) as put:
            yield put
        _check_written(path)
        return
    options, shape = _options(path, record), record.data.shape
    dtype = _plain(record, np.zeros(0, record.data.dtype)).dtype.newbyteorder("=")
    # A TIFF is written from start to end, so the blocks wait in a scratch file.
    with Spool(path.parent, shape, dtype) as spool:
        yield lambda window, block: spool.put(window, _plain(record, block))
        samples = shape[-1:] if options.get("planarconfig") == "contig" else ()
        if options.get("imagej"):  # ImageJ reads no tiles.
            leading = len(shape) - 2 - len(samples) - (options.get("planarconfig") == "separate")
            sides = (1,) * leading + shape[leading:]
        else:
            leading, options["tile"] = len(shape) - 2 - len(samples), (_WRITTEN_TILE,) * 2
            sides = (1,) * leading + options["tile"] + samples
            options["bigtiff"] = math.prod(shape) * dtype.itemsize > _MOST_CLASSIC_BYTES
        tiling = Tiling(shape, sides)
        parts = (spool.get(tiling.window(tile))[(0,) * leading] for tile in tiling.tiles())
        tifffile.imwrite(path, parts, shape=shape, dtype=dtype, **options)
    _check_written(path)


def _check_written(path: Path) -> None:
    """Neither NumPy nor GDAL raises if the last bytes cannot be written, as on a full disk."""
    try:
        with _damage_refused(), tifffile.TiffFile(path) as file:
            for page in (file.pages[0], file.pages[-1]):
                check_extent(page, path)
            if all(file.pages[0].databytecounts):
                return
    except (ValueError, IndexError):
        pass
    raise ValueError("it was cut short; is the disk full?")


def _has_position(record: Raster) -> bool:
    placed = {"_geotiff", "control points"} & set(record.attributes)
    return bool(record.transform or record.crs or placed)


def _plain(record: Raster, block: Array) -> Array:
    values = with_marker(block, np.ma.getmaskarray(block), record.nodata)
    # TIFF packs only single samples into bits.
    unpacked = record.channel_axis is not None or is_lazy(record.data)
    return values.astype(np.uint8) if values.dtype == bool and unpacked else values


def _options(path: Path, record: Raster) -> dict[str, Any]:
    warn_not_kept(path, [name for name in record.attributes if name in _NEED_A_POSITION])
    options = tiff_metadata.options(path, record)
    compression = record.attributes.get("_tiff", {}).get("compression", "NONE")
    if compression not in _LOSSLESS:
        warn_not_kept(path, [f"values exactly under {compression}, so it uses deflate"])
        compression = "ADOBE_DEFLATE"
    if (marker := stored_nodata(record.nodata, record.data.dtype)) is not None:
        options["extratags"].append((_GDAL_NODATA, "s", 0, repr(marker.item()), True))
    return options | {"compression": compression}


def _wholly(file: Any, number: int) -> Array:
    check_size(file.series[number].shape, file.series[number].dtype)
    if (data := file.series[number].asarray()).shape != file.series[number].shape:
        raise ValueError(f"it is damaged: it lacks data for its shape {file.series[number].shape}")
    return data


def _lazily(path: Path, file: Any, number: int) -> Any:
    series = file.series[number]
    check_extent(series.pages[-1] or series.keyframe, path)
    chunks = [{"Y": TILE, "X": TILE, "S": -1}.get(axis, 1) for axis in series.axes]
    fetch = partial(_decode, path.absolute(), number)
    if series.dataoffset is not None:
        layout = series.dtype.newbyteorder(file.byteorder), "r", series.dataoffset, series.shape
        fetch = partial(_map, path.absolute(), layout)
    return lazy_array(path, fetch, series.shape, series.dtype, chunks)


def _map(path: Path, layout: tuple[Any, ...], window: Window) -> Array:
    part = np.memmap(path, *layout)[window]
    return np.array(part, part.dtype.newbyteorder("="))


def _decode(path: Path, number: int, window: Window) -> Array:
    import zarr

    with (
        _damage_refused(),
        tifffile.TiffFile(path) as file,
        file.series[number].aszarr(level=0) as store,
    ):
        return zarr.open_array(store, mode="r")[window]


def _check_pieces(path: Path, page: Any) -> None:
    """Refuse a shape that the page's strips or tiles do not add up to."""
    if len(page.dataoffsets) < math.prod(page.chunked):
        raise ValueError(f"it is damaged: it lacks data for its shape {page.shape}")
    if page.compression == 1 and all(page.databytecounts):  # GDAL may leave empty tiles out.
        check_promise(path, math.prod(page.shape) * int(np.min(page.bitspersample)) // 8, 2)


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
