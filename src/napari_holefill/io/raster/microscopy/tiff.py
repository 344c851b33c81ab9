"""TIFF images and stacks, plain or with ImageJ or OME metadata. GeoTIFFs go to `geotiff`."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile

from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import whole
from napari_holefill.io import history
from napari_holefill.io.checks import check_extent, check_size
from napari_holefill.io.inventory import unread
from napari_holefill.io.raster.lazy_files import Spool
from napari_holefill.io.raster.metrology import park
from napari_holefill.io.raster.microscopy import (
    ome_xml,
    tiff_history,
    tiff_reading,
    tiff_tags,
    tiff_writing,
)
from napari_holefill.io.raster.microscopy.tiff_pixels import (
    Address,
    OpenTiff,
    damage_refused,
    opened,
)
from napari_holefill.records import Raster

_POSITION_TAGS = (33550, 33922, 34264, 34735, 50844)
# A file's other images are held in memory up to this size, so that they outlive the file.
_MOST_HELD_BYTES = 2**28


def read(path: Path, lazy: bool = False, series: int | None = None) -> Raster:
    """Read one of the file's images at full resolution, by default the first."""
    with opened(path) as tiff:
        if park.is_park(tiff.file.pages.first):
            return park.read(tiff.file.pages.first)
        if _is_for_gdal(tiff):
            from napari_holefill.io.raster import geotiff  # GDAL is slow to load.

            check_size(tiff.file.series[0].shape, tiff.file.series[0].dtype, lazy)
            raster = geotiff.read(path, lazy)
            # A plain TIFF may have been given a position since, by a file beside it.
            content = None if raster.history else tiff_history.stored(path).get(0)
            return history.from_bytes(content, raster, path) if content else raster
        raster = _read_image(tiff, lazy, series)
    passed_over = unread(f"position in {world.name}" for world in _world_files(path))
    return replace(raster, attributes={**raster.attributes, **passed_over})


def read_lazily(path: Path, series: int | None = None) -> Raster:
    """Read the same as a dask array."""
    return read(path, True, series)


def series_names(path: Path) -> list[str]:
    """List the file's images, if it has several."""
    with opened(path) as tiff:
        names = [] if _is_for_gdal(tiff) else _names(tiff)
    return names if len(names) > 1 else []


def shape(path: Path) -> tuple[int, ...]:
    """Return that of the file's first image."""
    with opened(path) as tiff:
        return tiff.file.series[0].shape


def write(path: Path, record: Raster) -> None:
    """Write an image of any shape and type; as a GeoTIFF if it has a position."""
    if _has_position(record):
        with writer(path, record) as put:
            put(whole(record.data.shape), record.data)
    else:
        tiff_writing.write_images(path, record)
        _check_written(path)


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks, in any order."""
    if _has_position(record):
        from napari_holefill.io.raster import geotiff

        with geotiff.writer(path, record) as put:
            yield put
    else:
        # A TIFF is written from start to end, so the blocks wait in a scratch file.
        dtype = tiff_writing.stored_type(path, record)
        with Spool(path.parent, record.data.shape, dtype) as spool:
            yield lambda at, block: spool.put(at, tiff_writing.stored(record, block, dtype))
            tiff_writing.write_images(path, record, spool.mapped)
    _check_written(path)


def _read_image(tiff: OpenTiff, lazy: bool, chosen: int | None) -> Raster:
    images, names = tiff.images(), _names(tiff)
    is_ome = tiff.document is not None and tiff.at(images[0][0]).kind == "ome"
    elements: list[Any] = [None] * len(images)
    if (
        is_ome
        and tiff.document
        and len(elements := ome_xml.descriptions(tiff.document)) != len(images)
    ):
        raise ValueError("it is damaged: its pages do not match the images that its OME-XML lists")
    largest = [tiff.at(levels[0]) for levels in images]
    is_alike = len({(series.shape, series.dtype) for series in largest}) == 1
    histories = tiff_history.stored(tiff.path)

    def image(number: int, frames: list[list[Address]], lazy: bool) -> Raster:
        raster = tiff_reading.image(tiff, frames, elements[number], lazy)
        content = histories.get(number)
        return history.from_bytes(content, raster, tiff.path) if content else raster

    # Nameless images that are alike were a stack, written page by page.
    if len(images) == 1 or (chosen is None and is_alike and not is_ome and not any(names)):
        return image(0, images, lazy)
    number = chosen or 0
    raster = image(number, [images[number]], lazy)
    are_large = sum(math.prod(s.shape) * s.dtype.itemsize for s in largest) > _MOST_HELD_BYTES
    others = {
        f"image {n}" + (f" ({names[n]})" if names[n] else ""): tiff_reading.Series(
            n, image(n, [images[n]], are_large)
        )
        for n in range(len(images))
        if n != number
    }
    if chosen is None:
        message = f"{tiff.path.name} holds {len(images)} images; only the first is read."
        warnings.warn(f"{message} Choose a series to read another.", stacklevel=4)
    return replace(raster, attributes={**raster.attributes, **others, "_part": str(number)})


def _names(tiff: OpenTiff) -> list[str]:
    if tiff.document is not None and tiff.file.series[0].kind == "ome":
        return [element.getAttribute("Name") for element in ome_xml.descriptions(tiff.document)]
    return [str(tiff.at(levels[0]).name or "") for levels in tiff.images()]


def _check_written(path: Path) -> None:
    """Neither NumPy nor GDAL raises if the last bytes cannot be written, as on a full disk."""
    try:
        with damage_refused(), tifffile.TiffFile(path) as file:
            last = file.pages[-1].aspage()
            for page in (file.pages[0], last, *(last.pages or ())):
                check_extent(page, path)
            if all(file.pages[0].databytecounts):
                return
    except (ValueError, IndexError):
        pass
    raise ValueError("it was cut short; is the disk full?")


def _has_position(record: Raster) -> bool:
    placed = {"_geotiff", "control points"} & set(record.attributes)
    return bool(record.transform or record.crs or placed)


def _world_files(path: Path) -> list[Path]:
    names = [path.with_name(path.name + "w"), *map(path.with_suffix, (".tfw", ".TFW", ".wld"))]
    return [name for name in names if name.exists()]


def _is_for_gdal(tiff: OpenTiff) -> bool:
    """Tell whether the file has a position, GDAL's metadata or a validity mask."""
    path, series = tiff.path, tiff.file.series[0]
    is_placed = any(tag in series.keyframe.tags for tag in _POSITION_TAGS)
    if len(series.pages) > 1:
        if is_placed:
            raise ValueError("it has a position and several pages; save the pages as bands")
        return False
    if is_placed or _world_files(path):
        return True
    if any(other.keyframe.is_mask for other in tiff.file.series):
        return True
    # GDAL leaves statistics beside any file that it has shown, and would not see these notes.
    is_ours = tiff.document or tiff.file.is_imagej or tiff_reading.own_note_of(series.keyframe)
    sidecar = path.with_name(path.name + ".aux.xml")
    if sidecar.exists():
        return not is_ours or bool(
            re.search(rb"<(GeoTransform|SRS|GCPList|NoDataValue|Category)", sidecar.read_bytes())
        )
    has_metadata = tiff_tags.GDAL_METADATA in series.keyframe.tags
    return (has_metadata and not is_ours) or path.with_name(path.name + ".msk").exists()
