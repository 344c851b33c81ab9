"""`write`, which chooses a format by extension."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_array, is_lazy, whole_pixels
from napari_holefill.core.chunked.streams import Put, Stream, run_streams
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.core.threads import checkpoint
from napari_holefill.io import frames
from napari_holefill.io.atomic import replacing
from napari_holefill.io.channels import with_other_channels
from napari_holefill.io.checks import check_size, warn_not_kept
from napari_holefill.io.errors import explained
from napari_holefill.io.formats import ZARR, Format, find_format, suffix_of, writable_suffixes
from napari_holefill.io.history import storable, writing_beside
from napari_holefill.io.inventory import (
    ALL_MARKERS,
    CRS,
    HISTORY,
    HISTORY_TEXT,
    not_kept,
    taking_stock,
)
from napari_holefill.io.raster.labelled import from_xarray, is_data_array
from napari_holefill.io.stores import is_store
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record

_USUAL_FOR_IMAGES = (".tif", ".ome.tif", ".ome.zarr", ".nc", ".png")
_NOUNS = {
    Raster: "An image",
    PointCloud: "A point cloud",
    Mesh: "A mesh",
    ImageMesh: "An image mesh",
}


def write(path: str | os.PathLike[str], record: Any) -> None:
    """Write a record, or the result of a fill, in the format of the extension.

    The file appears whole or not at all. A warning names whatever the format cannot hold. A lazy
    image is written tile by tile where the format allows it.

    Parameters
    ----------
    path
        The file to make or to replace. A folder, or a name without an extension, gets a file for
        each frame of a stack.
    record : Raster, PointCloud, Mesh, ImageMesh, result of a fill, array or DataArray
        What to write.

    Raises
    ------
    ValueError
        If the format cannot hold the values, or the file cannot be written. Nothing has changed.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(f"{folder}/heights.npy", Raster(np.ones((2, 3))))
    ...     np.load(f"{folder}/heights.npy").shape
    (2, 3)
    """
    target = Path(path)
    is_folder = not target.suffix or str(path).endswith(("/", os.sep)) or target.is_dir()
    if is_folder and target.suffix.lower() not in ZARR.suffixes:
        _write_frames(target, _record_of(record))
        return
    with writing([(target, record)]):
        pass


def _write_frames(folder: Path, stack: Record) -> None:
    """Write a file for each frame. None is put in place until all are written."""
    if is_store(folder) or folder.is_file() or not frames.is_stack(stack):
        check_destination(folder, type(stack))
        raise ValueError(f"{folder} names a folder, which takes only a stack of frames.")
    assert isinstance(stack, Raster)
    stack, is_new = storable(stack, folder), not folder.exists()
    if not folder.parent.is_dir():
        raise ValueError(f"The folder {folder.parent} does not exist.")
    names = frames.names_to_write(folder, stack)
    with ExitStack() as placing:

        def draft_of(path: Path) -> Path:
            return placing.enter_context(_blaming(f"Cannot write {path}", replacing(path)))

        if is_new:
            (root := draft_of(folder)).mkdir()
        for number, name in enumerate(names):
            checkpoint(number / len(names))
            draft = root / name if is_new else draft_of(folder / name)
            with writing([(draft, frames.frame_of(stack, number))]):
                pass


@contextmanager
def writing(outputs: Sequence[tuple[Path, Any]], more: Sequence[Stream] = ()) -> Iterator[None]:
    """Write several records. Lazy ones, and `more` streams, are computed in one pass.

    No file is replaced until all are written and the enclosed work is done. The first goes last.
    """
    with ExitStack() as placing:
        with ExitStack() as drafting:
            streams = list(more)
            for path, given in outputs:
                record: Any = _record_of(given)
                format_ = check_destination(path, type(record))
                if isinstance(record, Raster):
                    record = with_other_channels(storable(record, path), format_)
                    record = _with_one_marker(record, format_)
                what = f"Cannot write {path} as {format_.name}"
                draft = placing.enter_context(_blaming(what, replacing(path)))
                own = drafting.enter_context(_blaming(what, _writer(format_, path, draft, record)))
                streams += [(array, explained(what)(put)) for array, put in own]
            run_streams(streams)
        yield


@contextmanager
def _blaming(what: str, manager: Any) -> Iterator[Any]:
    """Explain the errors of entering and leaving `manager`, but not those of the enclosed work."""
    with ExitStack() as stack:
        with explained(what):
            value = stack.enter_context(manager)
        yield value
        with explained(what):
            stack.close()


@contextmanager
def _writer(format_: Format, path: Path, draft: Path, record: Record) -> Iterator[list[Stream]]:
    """Write the draft, and the history of its fills. Yield the streams that a lazy record needs."""
    kept = set(format_.keeps)
    if isinstance(record, Raster) and is_lazy(record.data):
        # The history is computed with the blocks, too late to go inside the file.
        told = {HISTORY_TEXT: str(record.history)} if record.history else {}
        bare = replace(record, history=None, attributes={**record.attributes, **told})
        with (
            writing_beside(draft, record) as streams,
            _block_writer(format_, draft, bare, kept) as put,
        ):
            yield [(record.data, put), *streams]
    else:
        with taking_stock(kept):
            format_.module.write(draft, record)
        if isinstance(record, Raster) and HISTORY not in kept:
            with writing_beside(draft, record) as streams:
                run_streams(streams)
        yield []
    _check_header(path, draft)
    # Before the draft is placed, so that a warning turned into an error leaves the old file.
    warn_not_kept(path, not_kept(record, kept))
    for old in map(path.with_suffix, format_.sidecars):
        is_placed = getattr(record, "crs", None) and CRS in kept
        if old.exists() and not (is_placed or draft.with_name(old.name).exists()):
            warnings.warn(f"{old.name} was there, and will place {path.name}.", stacklevel=2)


@contextmanager
def _block_writer(format_: Format, draft: Path, record: Raster, kept: set[str]) -> Iterator[Put]:
    """Yield what takes a lazy record's blocks. A format that cannot stream gets them gathered."""
    if format_.streams:
        with ExitStack() as stack:
            with taking_stock(kept):
                put = stack.enter_context(format_.module.writer(draft, record))
            yield put
            with taking_stock(kept):
                stack.close()
        return
    check_size(record.data.shape, record.data.dtype)
    gathered = np.ma.zeros(record.data.shape, record.data.dtype)

    def gather(window: Window, block: Array) -> None:
        gathered[window] = block

    yield gather
    data = gathered if np.ma.is_masked(gathered) else gathered.data
    with taking_stock(kept):
        format_.module.write(draft, replace(record, data=data))


def _check_header(path: Path, draft: Path) -> None:
    """Refuse to replace the header of another file, as a.bsq would do to that of a.bil."""
    old, new = path.with_suffix(".hdr"), draft.with_suffix(".hdr")
    if not path.exists() and old.is_file() and new.is_file():
        raise ValueError(f"its header would replace {old.name}; choose another name")


def check_destination(path: Path, kind: type) -> Format:
    """Return the format in which to write a record of this kind, or refuse the path."""
    check_folder(path)
    if kind not in (format_ := find_format(path)).writes:
        usual = ", ".join(_USUAL_FOR_IMAGES if kind is Raster else writable_suffixes(kind))
        raise ValueError(f"{_NOUNS[kind]} cannot be written as {suffix_of(path)}; use {usual}.")
    return format_


def check_folder(path: Path) -> None:
    """Refuse a path at which no file can be made."""
    if path.is_dir() and not (path.suffix.lower() in ZARR.suffixes and is_store(path)):
        raise ValueError(f"{path} is a folder; name a file.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")


def _record_of(given: Any) -> Record:
    record: Any = from_xarray(given) if is_data_array(given) else getattr(given, "record", given)
    if isinstance(record, Mesh | ImageMesh):
        return record.checked()
    if isinstance(record, PointCloud):
        if not len(record.xyz):
            raise ValueError("The cloud has no point to write.")
        return record.checked()
    record = Raster(record) if isinstance(record, np.ndarray) or is_lazy(record) else record
    if not isinstance(record, Raster):
        raise ValueError(f"write takes a record or a fill's result, not {type(record).__name__}.")
    if (data := as_array(record.data)).ndim < 2 or data.size == 0:
        raise ValueError(f"An array of shape {data.shape} is no image.")
    if is_lazy(data):
        data = whole_pixels(data, record.channel_axis)
    return replace(record, data=data)


def _with_one_marker(record: Raster, format_: Format) -> Raster:
    """Mark all holes in one way, for a format that has a tag for only one no-data value."""
    if ALL_MARKERS in format_.keeps:
        return record
    if not record.more_nodata and record.valid_range is None:
        return record
    bare = replace(record, data=np.empty(0))
    plain = replace(bare, more_nodata=(), valid_range=None)
    has_marker = stored_nodata(record.nodata, record.data.dtype) is not None

    def marked(block: Array) -> Array:
        holes = replace(bare, data=block).missing & ~replace(plain, data=block).missing
        if not has_marker and block.dtype.kind != "f":
            return np.ma.MaskedArray(block, holes)
        values = with_marker(block, holes, record.nodata)
        return np.ma.MaskedArray(values, np.ma.getmask(block)) if np.ma.isMA(block) else values

    data: Any = record.data
    if not is_lazy(data):
        return replace(plain, data=marked(data))
    return replace(
        plain, data=whole_pixels(data, record.channel_axis).map_blocks(marked, meta=data._meta)
    )
