"""Store an image's fill history inside its file or beside it, and restore it.

A history is trusted only for the image that it was written with. It carries checksums of all
made-up values, because other programs copy metadata that they do not know into files whose pixels
they have changed. One beside a file also has a digest of that file, which saves reading the values.
"""

import hashlib
import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.chunked.streams import Stream, run_streams
from napari_holefill.io.errors import explained
from napari_holefill.io.history.archive import Archive, ArchiveWriter
from napari_holefill.io.stores import is_content
from napari_holefill.io.units import converted
from napari_holefill.records import Raster

SIDECAR = ".holefill"
"""What is added to an image's name to give that of the file beside it."""

# A larger file is told by its size and by evenly spread parts, so that it still opens at once.
_DIGESTED_PARTS, _PART_BYTES = 1024, 2**16
# The attribute that names the image, in a file that can hold several.
_PART = "_part"


def storable(record: Raster, path: Path) -> Raster:
    """Return the record to write: without its history, and with a warning, if that does not fit."""
    history = record.history
    if history is None or history.filled.shape == record.data.shape:
        return record
    warnings.warn(
        f"{path.name} will not say which pixels were made up: the record of the fill has the shape "
        f"{history.filled.shape}, and the image now has {record.data.shape}.",
        stacklevel=2,
    )
    return replace(record, history=None)


def to_bytes(record: Raster) -> bytes:
    """Return the record's history, for a format to keep inside its file."""
    with closing(ArchiveWriter(buffer := io.BytesIO(), record)) as writer:
        run_streams(writer.streams)
        writer.finish({"part": record.attributes.get(_PART)})
    return buffer.getvalue()


def from_bytes(content: bytes, record: Raster, path: Path) -> Raster:
    """Return the `record` that was read from `path`, with the history that its file held."""
    return _restored(content, record, path)


@contextmanager
def writing_beside(draft: Path, record: Raster) -> Iterator[list[Stream]]:
    """Write the record's history, if it has one, beside the image file `draft`.

    The enclosed work must run the streams that are yielded, and finish the image file.
    """
    if record.history is None:
        yield []
        return
    with _beside(draft).open("wb") as file, closing(ArchiveWriter(file, record)) as writer:
        yield writer.streams
        checks = {"file_digest": _digest(draft), "part": record.attributes.get(_PART)}
        writer.finish(checks | {"file_time": _time_if_large(draft), "units": _units(record)})
    if not writer.steps:
        _beside(draft).unlink()


def read_beside(path: Path, record: Raster) -> Raster:
    """Return the `record` that was read from `path`, with the history beside it if there is one."""
    if record.history is not None or not _beside(path).is_file():
        return record
    return _restored(_beside(path).absolute(), record, path)


def _beside(path: Path) -> Path:
    return path.with_name(path.name + SIDECAR)


def _restored(source: Path | bytes, record: Raster, path: Path) -> Raster:
    """Add the stored history. One that is stale or damaged is left out, with a warning."""
    where = source.name if isinstance(source, Path) else "the file"
    try:
        with explained(f"The record of an earlier fill in {where} is not used"):
            try:
                return _with_history(Archive.open(source), record, path)
            except (AttributeError, LookupError, TypeError) as error:  # Any entry may be amiss.
                raise ValueError("it is damaged") from error
    except ValueError as error:
        warnings.warn(f"{error} Some pixels of {path.name} may be made up.", stacklevel=3)
        return record


def _with_history(archive: Archive, record: Raster, path: Path) -> Raster:
    header, is_beside = archive.header, isinstance(archive.source, Path)
    if (
        header["blocks"] == {}
        or len({header.get("part"), record.attributes.get(_PART)} - {None}) > 1
    ):
        return record
    if is_beside and header["file_digest"] != _digest(path):
        raise ValueError("the image has been changed or replaced since")
    # A format may move channels, or drop axes of 1.
    shape, old, new = record.data.shape, header["channel_axis"], record.channel_axis
    is_moved = archive.shape != shape or (None not in (old, new) and old != (new or 0) % len(shape))
    values = as_dask(record.data) if is_lazy(record.data) else record.data
    values = _relaid(values, (new, old), archive.shape) if is_moved else values
    history = archive.history(is_lazy(record.data))
    if "checksums" not in header:
        is_same = _passes_spot_checks(header.get("spot_checks"), record)
    else:
        is_same = (is_beside and _is_untouched(path, header)) or archive.describes(values)
    if not is_same:
        raise ValueError("the image's values have been changed since")
    then, now = header.get("units"), _units(record)
    if then and now and then != now and not archive.describes(values):  # The format converted them.
        ratio = converted(1.0, then[0], now[0]) or 1.0
        history = history.scaled(ratio * then[1] / now[1], (ratio * then[2] - now[2]) / now[1])
    if is_moved:
        history = history.rearranged(partial(_relaid, axes=(old, new), shape=shape))
    return replace(record, history=history)


def _units(record: Raster) -> list[Any] | None:
    """Return the unit, the scale and the offset of the values, if all channels share them."""
    unit, *terms = units = record.value_unit, record.value_scale, record.value_offset
    return None if tuple in map(type, units) else [unit, *np.array(terms, float).tolist()]


def _is_untouched(path: Path, header: Mapping[str, Any]) -> bool:
    """Tell whether a file whose digest is right is known to have all its pixels as they were."""
    if path.suffix.lower() == ".ers":  # This is only the header of another file.
        return False
    time = _time_if_large(path)
    return path.is_file() if time is None else time == header.get("file_time")


def _time_if_large(path: Path) -> int | None:
    """Return when a file or a folder last changed, if it is too large for a digest of all of it."""
    found = [file.stat() for file in (path, *path.rglob("*")) if file.is_file()]
    is_large = sum(one.st_size for one in found) > _DIGESTED_PARTS * _PART_BYTES
    return max(one.st_mtime_ns for one in found) if is_large else None


def _relaid(array: Any, axes: tuple[int | None, int | None], shape: tuple[int, ...]) -> Any:
    old, new = axes
    target = np.broadcast_to(False, shape)
    if moved := old is not None and new is not None:
        array, target = np.moveaxis(array, old, -1), np.moveaxis(target, new, -1)
    if [n for n in array.shape if n > 1] != [n for n in target.shape if n > 1]:
        raise ValueError("the image has another shape than it had then")
    array = array.reshape(target.shape)
    return np.moveaxis(array, -1, new) if moved and new is not None else array


def _passes_spot_checks(checks: dict[str, Any] | None, record: Raster) -> bool:
    """Compare the few made-up values that a history without checksums holds."""
    axis, data = record.channel_axis, record.data
    if not checks or not checks["places"] or checks["has_channels"] != (axis is not None):
        return True
    data = as_dask(data) if is_lazy(data) else data
    data = data if axis is None else np.moveaxis(data, axis, -1)
    at, then = np.unravel_index(checks["places"], data.shape), np.array(checks["values"])
    now = np.ma.getdata(load(getattr(data, "vindex", data)[at]))
    # A format may store the values with fewer digits.
    return bool(np.isclose(now, then, rtol=1e-6, atol=1e-3 * np.ptp(then)).mean() > 0.9)


def _digest(path: Path) -> str:
    """Digest a file's content, or the names and sizes of the files in a folder."""
    digest = hashlib.sha256()
    if path.is_dir():
        for file in sorted(filter(is_content, path.rglob("*"))):
            digest.update(f"{file.relative_to(path).as_posix()} {file.stat().st_size}\n".encode())
        return digest.hexdigest()
    size = path.stat().st_size
    digest.update(str(size).encode())
    with path.open("rb") as stream:
        for start in range(0, size, max(_PART_BYTES, size // _DIGESTED_PARTS)):
            stream.seek(start)
            digest.update(stream.read(_PART_BYTES))
    return digest.hexdigest()
