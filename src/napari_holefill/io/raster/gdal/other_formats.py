"""Every other raster format that GDAL reads, and those of them that it can write exactly.

A file is written as a copy of a scratch GeoTIFF, and is then read back and compared with it,
because some of GDAL's writers round, resample or lose the holes without a word.
"""

import glob
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.shutil

from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Tiling, whole
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.inventory import unread
from napari_holefill.io.raster import netcdf
from napari_holefill.io.raster.gdal import metadata, sidecars
from napari_holefill.io.raster.gdal.lengths import check_length
from napari_holefill.io.raster.gdal.opening import check_sources, environment, opened
from napari_holefill.io.raster.gdal.pixels import new_geotiff, with_free_marker
from napari_holefill.io.raster.gdal.reading import read_dataset, read_window
from napari_holefill.io.raster.geotiff import add_overviews
from napari_holefill.io.raster.lazy_files import TILE
from napari_holefill.records import Raster

# The first driver is the usual one. Another is used for a record that came from it.
_DRIVERS = {
    ".img": ("HFA", "ENVI"),
    ".jp2": ("JP2OpenJPEG",),
    ".bil": ("EHdr", "ENVI"),
    ".flt": ("EHdr",),
    ".bsq": ("ENVI",),
    ".bip": ("ENVI",),
    ".gpkg": ("GPKG",),
    ".ers": ("ERS",),
    ".rst": ("RST",),
    ".sdat": ("SAGA",),
    ".grd": ("GS7BG", "GSBG", "GSAG", "RRASTER"),
    ".pix": ("PCIDSK",),
} | dict.fromkeys((".dt0", ".dt1", ".dt2"), ("DTED",))
_OPTIONS: dict[str, dict[str, Any]] = {
    "JP2OpenJPEG": {"reversible": "YES", "quality": 100, "write_metadata": "YES"},
    "HFA": {"compressed": "YES"},
}
_UPDATED = ("ENVI", "GPKG", "HFA")
_SURFER_BLANK = 1.701410009187828e38
_DATA_OF_HEADER = ("", ".img", ".dat", ".bil", ".bsq", ".bip", ".flt", ".raw", ".bin")


def series_names(path: Path) -> list[str]:
    """Return the names of the images in a file that holds several."""
    with _source(path, None, choose=False) as dataset:
        return [name.rpartition(":")[2].strip('"/') for name in _subdatasets(dataset)]


def read(path: Path, series: int | None = None, lazy: bool = False) -> Raster:
    """Read all bands: colours as the last axis, other bands as the first."""
    names = series_names(path)
    if len(names) > 1 and series is None:
        warnings.warn(
            f"{path.name} holds {len(names)} images, and the first, {names[0]}, is read. Choose "
            "another as the series.",
            stacklevel=3,
        )
    with _source(path, series) as dataset:
        check_length(dataset)
        raster = read_dataset(path, dataset, lazy)
        others = [f"image {name}" for n, name in enumerate(names) if n != (series or 0)]
        others += _vector_layers(path) if dataset.driver == "GPKG" else []
    return replace(raster, attributes={**raster.attributes, **unread(others)})


def read_lazily(path: Path, series: int | None = None) -> Raster:
    """Read the same as a dask array."""
    return read(path, series, lazy=True)


def shape(path: Path) -> tuple[int, ...]:
    """Return that of the file's first image."""
    with _source(path, None) as dataset:
        return dataset.count, *dataset.shape


def write(path: Path, record: Raster) -> None:
    """Write the bands of one image."""
    with writer(path, record) as put:
        put(whole(record.data.shape), record.data)


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks."""
    suffix, origin = path.suffix.lower(), record.attributes.get(metadata.STORAGE, {})
    if suffix == ".grd" and "_netcdf" in record.attributes:  # GMT's grids are NetCDF.
        with netcdf.writer(path, record) as put:
            yield put
        return
    driver = origin["driver"] if origin.get("driver") in _DRIVERS[suffix] else _DRIVERS[suffix][0]
    if origin.get("suffix") == suffix and origin["driver"] != driver:
        warn_not_kept(path, [f"input's format ({origin['driver']}), so it is written as {driver}"])
    if driver in ("GPKG", "DTED") and record.transform is None:
        raise ValueError("it needs a position on the map, and the image has none; use .tif")
    options: dict[str, Any] = dict(_OPTIONS.get(driver, {}))
    if driver == "ENVI" and suffix != ".img":
        options["interleave"] = suffix[1:]
    if driver == "GPKG" and record.data.dtype.itemsize == 1:
        options["tile_format"] = "PNG"  # The default is JPEG.
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        plain = Path(scratch, "plain.tif")
        with new_geotiff(plain, with_free_marker(record), {}) as (_, put):
            yield put
        classes = {k: v for k, v in record.attributes.items() if k == sidecars.TABLE}
        sidecars.write(plain, replace(record, attributes=classes))
        with environment():
            try:
                if driver == "GS7BG":
                    _copy_to_surfer(plain, path)
                else:
                    rasterio.shutil.copy(plain, path.absolute(), driver=driver, **options)
            except Exception as error:  # GDAL's errors have no public class in common.
                raise ValueError(f"{str(error).rstrip('. ')}; use .tif") from error
        if driver in _UPDATED:
            with opened(path, "r+", driver=driver) as dataset:
                metadata.write_domains(dataset, record)  # A copy gets only the default one.
                if driver != "ENVI":
                    add_overviews(dataset, record)
        _hide_scratch_folder(path)
        sidecars.write(path, record)
        with opened(plain, driver="GTiff") as source, opened(path, driver=driver) as copy:
            written = read_dataset(path, copy, lazy=None)
            _check_same(source, read_dataset(plain, source, lazy=None), copy, written)
    metadata.tick_off(record, written)


def _copy_to_surfer(plain: Path, path: Path) -> None:
    """Copy the rows ourselves: GDAL 3.12 takes the width of such a grid for its height."""
    with opened(plain, driver="GTiff") as source:
        if source.count > 1:
            raise ValueError(f"it holds one band, and not {source.count}")
        profile = {"driver": "GS7BG", "dtype": "float64", "nodata": None}
        with opened(path, "w", **source.meta | profile) as grid:
            if tags := source.tags():
                grid.update_tags(**tags)
            for name in ("descriptions", "units", "scales", "offsets"):
                if getattr(source, name) != getattr(grid, name):
                    setattr(grid, name, getattr(source, name))
            for top in range(0, source.height, TILE):
                rows = (top, min(top + TILE, source.height)), (0, source.width)
                values = source.read(1, window=rows, masked=True, out_dtype="float64")
                grid.write(np.ma.masked_invalid(values).filled(_SURFER_BLANK), 1, rows)


@contextmanager
def _source(path: Path, series: int | None, choose: bool = True) -> Iterator[Any]:
    """Open the file, or with `choose` one of the images in it."""
    if path.suffix.lower() == ".hdr":
        files = [file for file in map(path.with_suffix, _DATA_OF_HEADER) if file.is_file()]
        if len(files) != 1:
            raise ValueError("it is only a header; open the file of data that belongs to it")
        path = files[0]
    check_sources(path)
    is_raw = path.suffix.lower() in (".bil", ".bsq", ".bip", ".flt")
    if is_raw and not any(path.parent.glob(f"{glob.escape(path.stem)}.*[hH][dD][rR]")):
        raise ValueError(f"its header {path.stem}.hdr is not beside it")
    with opened(path) as dataset:
        if not choose or not (parts := _subdatasets(dataset)):
            if choose and not dataset.count:
                raise ValueError("it holds no image")
            yield dataset
            return
    with opened(parts[series or 0]) as dataset:
        yield dataset


def _subdatasets(dataset: Any) -> list[str]:
    """Return GDAL's names for the images in a file that is not itself one."""
    tags = {} if dataset.count else dataset.tags(ns="SUBDATASETS")
    return [name for key, name in tags.items() if key.endswith("_NAME")]


def _vector_layers(path: Path) -> list[str]:
    from napari_holefill.io.polygons import tables_of

    return [f"layer {name}" for name, kind in tables_of(path) if kind in ("features", "attributes")]


def _hide_scratch_folder(path: Path) -> None:
    """Take the scratch folder's name out of an ENVI header, and out of GDAL's copy of that."""
    for file in (path.with_suffix(".hdr"), path.with_name(f"{path.name}.aux.xml")):
        if file.is_file():
            file.write_bytes(file.read_bytes().replace(bytes(path.absolute()), path.name.encode()))


def _check_same(source: Any, given: Raster, copy: Any, written: Raster) -> None:
    """Refuse a copy whose values or holes differ from those of its source."""
    if (copy.count, *copy.shape) != (source.count, *source.shape):
        raise ValueError(
            f"it would hold {copy.count} band(s) of {copy.shape}, and not {source.count} of "
            f"{source.shape}; use .tif"
        )
    tiling = Tiling((source.count, *source.shape), (source.count, TILE, TILE))
    for window in map(tiling.window, tiling.tiles()):
        old, new = (
            replace(record, data=read_window(dataset, 0, None, window), channel_axis=0)
            for record, dataset in ((given, source), (written, copy))
        )
        if not np.array_equal(holes := old.missing, new.missing):
            raise ValueError("it cannot mark the missing pixels of this image; use .tif")
        if not np.array_equal(np.ma.getdata(old.data)[~holes], np.ma.getdata(new.data)[~holes]):
            raise ValueError(f"it cannot hold these {old.data.dtype} values exactly; use .tif")
