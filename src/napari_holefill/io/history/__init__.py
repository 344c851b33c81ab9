"""Store an image's fill history inside its file or beside it, and restore it.

A history is trusted only for the image that it was written with. One beside a file carries a digest
of that file. One inside a file carries some of the made-up values, because other programs copy
metadata that they do not know into files whose pixels they have changed.
"""

import hashlib
import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.streams import Stream, run_streams
from napari_holefill.io.errors import explained
from napari_holefill.io.history.archive import Archive, ArchiveWriter
from napari_holefill.io.stores import is_content
from napari_holefill.records import Raster
from napari_holefill.records.history import History

SIDECAR = ".holefill"
"""What is added to an image's name to give that of the file beside it."""

# A larger file is told by its size and by evenly spread parts, so that it still opens at once.
_DIGESTED_PARTS, _PART_BYTES = 1024, 2**16
_SPOT_CHECKS = 64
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
    with packing(record) as (streams, buffer):
        run_streams(streams)
    return buffer.getvalue()


@contextmanager
def packing(record: Raster) -> Iterator[tuple[list[Stream], io.BytesIO]]:
    """Do as `to_bytes`, lazily: run the streams with those of the image, then take the bytes."""
    assert record.history is not None
    buffer = io.BytesIO()
    with closing(ArchiveWriter(buffer, record.history, record.channel_axis)) as writer:
        yield writer.streams, buffer
        checks = _spot_checks(record, record.history)
        writer.finish({"spot_checks": checks, "part": record.attributes.get(_PART)})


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
    with (
        _beside(draft).open("wb") as file,
        closing(ArchiveWriter(file, record.history, record.channel_axis)) as writer,
    ):
        yield writer.streams
        writer.finish({"file_digest": _digest(draft), "part": record.attributes.get(_PART)})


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
            archive = Archive.open(source)
            if len({archive.header.get("part"), record.attributes.get(_PART)} - {None}) > 1:
                return record
            if isinstance(source, Path) and archive.header["file_digest"] != _digest(path):
                raise ValueError("the image has been changed or replaced since")
            history = _laid_out(archive, record)
            if not _same_values(archive.header.get("spot_checks"), record):
                raise ValueError("the image's values have been changed since")
    except ValueError as error:
        warnings.warn(f"{error} Some pixels of {path.name} may be made up.", stacklevel=3)
        return record
    return replace(record, history=history)


def _laid_out(archive: Archive, record: Raster) -> History:
    """Return the history in the record's shape: a format may move channels, or drop axes of 1."""
    shape, old, new = record.data.shape, archive.header["channel_axis"], record.channel_axis
    if archive.shape == shape and (old is None or new is None or old == new % len(shape)):
        return archive.history(is_lazy(record.data))
    change = partial(_relaid, axes=(old, new), shape=shape)
    change(np.broadcast_to(False, archive.shape))  # Refuse before anything is allocated.
    return archive.history(is_lazy(record.data)).rearranged(change)


def _relaid(array: Any, axes: tuple[int | None, int | None], shape: tuple[int, ...]) -> Any:
    old, new = axes
    target = np.broadcast_to(False, shape)
    if moved := old is not None and new is not None:
        array, target = np.moveaxis(array, old, -1), np.moveaxis(target, new, -1)
    if [n for n in array.shape if n > 1] != [n for n in target.shape if n > 1]:
        raise ValueError("the image has another shape than it had then")
    array = array.reshape(target.shape)
    return np.moveaxis(array, -1, new) if moved and new is not None else array


def _channels_last(array: Any, record: Raster) -> Any:
    return array if record.channel_axis is None else np.moveaxis(array, record.channel_axis, -1)


def _spot_checks(record: Raster, history: History) -> dict[str, Any] | None:
    """Return the places and values of a few made-up pixels, unless the image is lazy."""
    if is_lazy(record.data) or is_lazy(history.filled):
        return None
    places = np.flatnonzero(_channels_last(history.filled, record))
    places = places[:: 1 + len(places) // _SPOT_CHECKS]
    values = np.ma.filled(_channels_last(record.data, record).flat[places].astype(float), np.nan)
    kept = np.isfinite(values)
    return {
        "places": places[kept].tolist(),
        "values": values[kept].tolist(),
        "has_channels": record.channel_axis is not None,
    }


def _same_values(checks: dict[str, Any] | None, record: Raster) -> bool:
    if not checks or not checks["places"] or is_lazy(record.data):
        return True
    data = np.ma.getdata(record.data)
    if checks["has_channels"] != (record.channel_axis is not None):
        return True  # The places are counted in an order that is no longer known.
    then, now = np.array(checks["values"]), _channels_last(data, record).flat[checks["places"]]
    # A format may store the values with fewer digits.
    same = np.isclose(now, then, rtol=1e-6, atol=1e-3 * np.ptp(then))
    return bool(same.mean() > 0.9)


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
