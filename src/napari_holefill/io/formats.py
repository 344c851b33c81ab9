"""The table of file formats, and `read` and `write`, which choose from it by extension."""

import os
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from napari_holefill.io.atomic import replacing
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.overrides import with_overrides
from napari_holefill.io.records import ImageMesh, Mesh, PointCloud, Raster, Record


@dataclass(frozen=True)
class Format:
    """A file format. Its module has `read(path)` and `write(path, record)`, and loads on first use.

    Attributes
    ----------
    writes
        The kinds of record that it takes; none if it is only read.
    keeps
        The parts of a record that it can hold; see `_parts`.
    sidecars
        Extensions of files beside it from which other programs take a position or CRS.
    is_table
        Whether its `read` also takes `columns` and `decimal`.
    """

    name: str
    suffixes: tuple[str, ...]
    module_name: str
    writes: tuple[type, ...]
    keeps: tuple[str, ...] = ()
    sidecars: tuple[str, ...] = ()
    is_table: bool = False

    @property
    def module(self) -> ModuleType:
        """The module that reads and writes it."""
        return import_module(f"napari_holefill.io.{self.module_name}")


_NOUNS = {
    Raster: "An image",
    PointCloud: "A point cloud",
    Mesh: "A mesh",
    ImageMesh: "An image mesh",
}
_PLACE = ("position", "CRS", "pixel size", "no-data value")
_TIFF = ("value scale and offset", "value unit", "control points", "GDAL metadata", "TIFF metadata")
_HEIGHTS = ("pixel size", "no-data value", "height unit", "value unit")
_INSTRUMENTS = ".sur .opd .opdx .plu .plux .al3d .frt .datx .di .spm .ibw .jpk .nid .mdt .mi .bcr "
_INSTRUMENTS += (
    ".bcrf .vk3 .vk4 .vk6 .vk7 .zon .zmg .lext .oir .poir .os3d .tmd .sdf .mnt .nms .001 .002"
)
_ZYGO_MAGIC = b"\x88\x1b\x03"
_INSTRUMENT = Format("an instrument's file", tuple(_INSTRUMENTS.split()), "instruments", ())
FORMATS = (
    Format("TIFF", (".tif", ".tiff"), "tiff", (Raster,), _PLACE + _TIFF, (".tfw",)),
    Format("PNG", (".png",), "png", (Raster,), ("no-data value", "PNG text")),
    Format("PFM", (".pfm",), "pfm", (Raster,), ("no-data value",)),
    Format("ESRI ASCII", (".asc",), "esri_ascii", (Raster,), _PLACE, (".prj",), is_table=True),
    Format("SRTM tile", (".hgt",), "hgt", (Raster,), _PLACE),
    Format("NumPy array", (".npy",), "npy", (Raster,), is_table=True),
    Format("a height map", (".x3p", ".gwy"), "instruments", (Raster,), _HEIGHTS),
    _INSTRUMENT,
    Format("LAS", (".las", ".laz"), "las", (PointCloud,), ("CRS", "LAS header records")),
    Format("PLY", (".ply",), "ply", (PointCloud, Mesh), ("rows and columns",)),
    Format("PCD", (".pcd",), "pcd", (PointCloud,), ("rows and columns",)),
    Format("text", (".xyz", ".csv", ".txt"), "text_cloud", (PointCloud,), is_table=True),
    Format("text", (".pts", ".dat", ".tsv"), "text_cloud", (), is_table=True),
    Format("PTX", (".ptx",), "ptx", ()),
    Format("E57", (".e57",), "e57", ()),
    Format("OBJ", (".obj",), "obj", (Mesh,)),
    Format("STL", (".stl",), "stl", (Mesh,)),
    Format("OFF", (".off",), "off", (Mesh,)),
    Format("image mesh", (".imesh",), "image_mesh", (ImageMesh,)),
)


def find_format(path: Path) -> Format:
    """Return the format that the extension of `path` stands for."""
    for format_ in FORMATS:
        if path.suffix.lower() in format_.suffixes:
            return format_
    known = ", ".join(suffix for format_ in FORMATS for suffix in format_.suffixes)
    raise ValueError(f"{path.name} has no known extension; use one of {known}.")


def writable_suffixes(kind: type) -> list[str]:
    """Return the extensions that take this kind of record."""
    return [suffix for format_ in FORMATS if kind in format_.writes for suffix in format_.suffixes]


def read(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | str | None = None,
    decimal: str | None = None,
    nodata: float | None = None,
    depth_scale: float | None = None,
) -> Any:
    """Read a file as a Raster, a PointCloud, a Mesh or an ImageMesh; see docs/formats.md.

    A file that is absent, damaged or ambiguous raises a ValueError that names the cause. The
    options settle what a file cannot say.

    Parameters
    ----------
    columns
        The names of a table's columns, such as "id,y,x,z"; or "grid" for a matrix of heights.
    decimal : {".", ","}
        A table's decimal mark, if its numbers do not prove it.
    nodata
        The value of missing pixels, or the z of rows that are no point.
    depth_scale
        The length of one count. An image's values, or a cloud's z, are multiplied by it.
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}.")
    format_ = _INSTRUMENT if _is_zygo(path) else find_format(path)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not format_.is_table and (columns or decimal):
        raise ValueError(f"{path.name} is no table, so it takes neither columns nor decimal.")
    try:
        if path.stat().st_size == 0:
            raise ValueError("the file is empty")
        record = format_.module.read(path, *((columns, decimal) if format_.is_table else ()))
    except Warning:
        raise
    except Exception as error:  # File libraries raise all kinds, and users get one.
        raise ValueError(f"Cannot read {path} as {format_.name}: {_cause(error)}.") from None
    return with_overrides(record, nodata, depth_scale)


def write(path: str | os.PathLike[str], record: Any) -> None:
    """Write a record, or the result of a fill, in the format of the extension.

    The file appears whole or not at all. A warning names whatever the format cannot hold.
    """
    path, record = Path(path), _checked(getattr(record, "record", record))
    format_ = check_destination(path, type(record))
    try:
        with replacing(path) as draft:
            format_.module.write(draft, record)
            # Inside the block, so that a warning turned into an error leaves the old file.
            warn_not_kept(path, [part for part in _parts(record) if part not in format_.keeps])
            for old in map(path.with_suffix, format_.sidecars):
                if (
                    old.exists()
                    and not getattr(record, "crs", None)
                    and not draft.with_name(old.name).exists()
                ):
                    warnings.warn(
                        f"{old.name} was there, and will place {path.name}.", stacklevel=2
                    )
    except Warning:
        raise
    except Exception as error:
        raise ValueError(f"Cannot write {path} as {format_.name}: {_cause(error)}.") from None


def check_destination(path: Path, kind: type) -> Format:
    """Return the format in which to write a record of this kind, or refuse the path."""
    check_folder(path)
    if kind not in (format_ := find_format(path)).writes:
        noun, suffixes = _NOUNS[kind], writable_suffixes(kind)
        raise ValueError(f"{noun} cannot be written as {path.suffix}; use {', '.join(suffixes)}.")
    return format_


def check_folder(path: Path) -> None:
    """Refuse a path at which no file can be made."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")


def _is_zygo(path: Path) -> bool:
    """Tell Zygo's binary .dat from a table of the same extension."""
    if path.suffix.lower() != ".dat":
        return False
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(len(_ZYGO_MAGIC)) == _ZYGO_MAGIC
    return False


def _checked(record: Any) -> Record:
    if isinstance(record, Mesh | ImageMesh):
        return record.checked()
    if isinstance(record, PointCloud):
        if not len(record.xyz):
            raise ValueError("The cloud has no point to write.")
        return record.checked()
    record = Raster(record) if isinstance(record, np.ndarray) else record
    if not isinstance(record, Raster):
        raise ValueError(f"write takes a record or a fill's result, not {type(record).__name__}.")
    if (data := np.asanyarray(record.data)).ndim < 2 or data.size == 0:
        raise ValueError(f"An array of shape {data.shape} is no image.")
    return replace(record, data=data)


def _parts(record: Record) -> list[str]:
    """Name what a record holds besides its values. Attributes are keyed by such names."""
    if isinstance(record, ImageMesh):
        return []
    parts = {} if isinstance(record, Mesh) else {"CRS": record.crs is not None}
    if isinstance(record, PointCloud):
        parts["rows and columns"] = record.grid is not None
    elif isinstance(record, Raster):
        marked = record.nodata is not None and np.isfinite(record.nodata)
        parts |= {
            "position": record.transform is not None,
            "pixel size": record.spacing is not None,
        }
        parts["no-data value"] = bool(marked and record.missing.any())
    named = [name for name in record.attributes if not name.startswith("_")]
    return [part for part, present in parts.items() if present] + named


def _cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split())[:300].rstrip(".") or "it is damaged"
