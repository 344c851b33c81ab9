"""The table of file formats, and `read` and `write`, which choose from it by extension."""

import os
import warnings
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from napari_holefill.io.atomic import replacing
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.records import Raster


@dataclass(frozen=True)
class Format:
    """A file format. Its module has `read(path)` and `write(path, record)`, and loads on first use.

    `keeps` names the parts of a record that it can hold; see `_parts`. `sidecars` are the
    extensions of files beside it that other programs take a position or CRS from.
    """

    name: str
    suffixes: tuple[str, ...]
    module_name: str
    keeps: tuple[str, ...] = ()
    sidecars: tuple[str, ...] = ()

    @property
    def module(self) -> ModuleType:
        """The module that reads and writes it."""
        return import_module(f"napari_holefill.io.{self.module_name}")


_PLACE = ("position", "CRS", "pixel size", "no-data value")
_GDAL = ("value scale and offset", "value unit", "control points", "GDAL metadata")
FORMATS = (
    Format("TIFF", (".tif", ".tiff"), "tiff", (*_PLACE, *_GDAL, "TIFF metadata"), (".tfw",)),
    Format("PNG", (".png",), "png", ("no-data value", "PNG text")),
    Format("PFM", (".pfm",), "pfm", ("no-data value",)),
    Format("ESRI ASCII grid", (".asc",), "esri_ascii", _PLACE, (".prj",)),
    Format("SRTM tile", (".hgt",), "hgt", _PLACE),
    Format("NumPy array", (".npy",), "npy"),
)


def find_format(path: Path) -> Format:
    """Return the format that the extension of `path` stands for."""
    for format_ in FORMATS:
        if path.suffix.lower() in format_.suffixes:
            return format_
    known = ", ".join(suffix for format_ in FORMATS for suffix in format_.suffixes)
    raise ValueError(f"{path.name} has no known extension; use one of {known}.")


def read(path: str | os.PathLike[str]) -> Raster:
    """Read a file, in the format of its extension. docs/formats.md lists them.

    A file that is absent, damaged or ambiguous raises a ValueError that names the cause.
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"{path} {'is a folder' if path.is_dir() else 'does not exist'}.")
    format_ = find_format(path)
    try:
        if path.stat().st_size == 0:
            raise ValueError("the file is empty")
        return format_.module.read(path)
    except Exception as error:  # File libraries raise all kinds, and users get one.
        raise ValueError(f"Cannot read {path} as {format_.name}: {_cause(error)}.") from None


def write(path: str | os.PathLike[str], record: Any) -> None:
    """Write a record, or the result of a fill, in the format of the extension.

    The file appears whole or not at all. A warning names whatever the format cannot hold.
    """
    path, record = Path(path), getattr(record, "record", record)
    if isinstance(record, np.ndarray):
        record = Raster(record)
    if not isinstance(record, Raster):
        raise ValueError(f"write takes a record or a fill's result, not {type(record).__name__}.")
    record = replace(record, data=np.asanyarray(record.data))
    format_ = check_destination(path)
    try:
        if record.data.ndim < 2 or record.data.size == 0:
            raise ValueError(f"an array of shape {record.data.shape} is no image")
        with replacing(path) as draft:
            format_.module.write(draft, record)
            # Inside the block, so that a warning turned into an error leaves the old file.
            warn_not_kept(path, [part for part in _parts(record) if part not in format_.keeps])
            for old in map(path.with_suffix, format_.sidecars):
                if old.exists() and not record.crs and not draft.with_name(old.name).exists():
                    warnings.warn(
                        f"{old.name} was there, and will place {path.name}.", stacklevel=2
                    )
    except Warning:
        raise
    except Exception as error:
        raise ValueError(f"Cannot write {path} as {format_.name}: {_cause(error)}.") from None


def check_destination(path: Path) -> Format:
    """Return the format to write, or refuse a path that cannot be written."""
    check_folder(path)
    return find_format(path)


def check_folder(path: Path) -> None:
    """Refuse a path at which no file can be made."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")


def _parts(record: Raster) -> list[str]:
    """Name what a record holds besides its values. Attributes are keyed by such names."""
    parts = {
        "position": record.transform is not None,
        "CRS": record.crs is not None,
        "pixel size": record.spacing is not None,
        "no-data value": record.nodata is not None
        and np.isfinite(record.nodata)
        and record.missing.any(),
    }
    named = [name for name in record.attributes if not name.startswith("_")]
    return [part for part, present in parts.items() if present] + named


def _cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()).rstrip(".") or "it is damaged"
