"""Write an image into a copy of the Zarr store that it came from, or into a new store."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.extras import require
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io.inventory import carry, keep
from napari_holefill.io.quiet import quiet
from napari_holefill.io.raster import labelled
from napari_holefill.io.raster.lazy_files import TILE
from napari_holefill.io.raster.microscopy import own_note
from napari_holefill.io.raster.microscopy.axes import PYRAMID, level_shapes
from napari_holefill.io.raster.zarr import arrays, groups, ome_zarr, variables
from napari_holefill.io.raster.zarr.arrays import Layout
from napari_holefill.records import Raster

SOURCE, NOTES = "_zarr", "Zarr attributes"
_GEOMETRY_FIELDS = ("spacing", "unit", "axes", "time_step")
_CHUNK = 512


@dataclass(frozen=True)
class Source:
    """Where and how an image was stored.

    Attributes
    ----------
    notes
        The attributes of its array or group, without our note.
    order
        The record's axes in the order in which they were stored.
    described
        The note that holds just what those attributes say.
    """

    around: groups.Surroundings
    levels: tuple[Layout, ...]
    version: int
    notes: dict[str, Any]
    order: list[int]
    described: dict[str, Any]


@dataclass(frozen=True)
class _Target:
    """The image's largest array in the new store, its folder, and its group's attributes.

    `shrinking` has the paths of each level and of the next smaller one.
    """

    folder: Path
    array: Any
    order: list[int]
    group_notes: dict[str, Any] | None = None
    shrinking: Sequence[tuple[str, str]] = ()


def note_of(record: Raster) -> dict[str, Any]:
    """Return our note of the record's fields."""
    marker = stored_nodata(record.nodata, record.data.dtype)
    return own_note.note_of(replace(record, nodata=marker), own_note.ZARR_ITEMS)


@contextmanager
def writer(path: Path, record: Raster, placed: list[Path] | None = None) -> Iterator[Put]:
    """Yield what takes the record's blocks. The folder of their array is added to `placed`."""
    require("zarr", "large", "This format")
    import zarr

    is_ome = ome_zarr.GEOMETRY in record.attributes or path.name.lower().endswith(".ome.zarr")
    source = _fitting_source(record, is_ome)
    is_copy = source is not None and groups.copy_around(source.around, path)
    folder = path / source.around.image if source and is_copy else path
    keep(*(source.around.items if source and is_copy else ()))
    if is_ome:
        target = _image_group(folder, record, source)
    elif variables.has_labels(record):
        target = _variable(folder, record, source if is_copy and folder != path else None)
    else:
        target = _array(folder, record, source)
    if placed is not None:
        placed.append(target.folder)
    ends: list[float] = []

    def put(window: Window, block: Array) -> None:
        values = with_marker(block, np.ma.getmaskarray(block), record.nodata)
        target.array[tuple(window[i] for i in target.order)] = values.transpose(target.order)
        if is_ome and record.channel_names and (finite := values[np.isfinite(values)]).size:
            ends.extend((float(finite.min()), float(finite.max())))

    yield put
    if target.group_notes is not None:
        group = zarr.open_group(folder, mode="r+", use_consolidated=False)
        for larger, smaller in target.shrinking:
            arrays.shrink(group[larger], group[smaller])
        notes = ome_zarr.with_names(
            target.group_notes, record, min(ends, default=0), max(ends, default=1)
        )
        group.attrs.put(notes)
    if source and is_copy and source.around.is_consolidated:
        with quiet():  # Format 3 does not have it officially.
            zarr.consolidate_metadata(path)


def _fitting_source(record: Raster, is_ome: bool) -> Source | None:
    """Return the record's source, if the rest of that store still goes with the record."""
    source = record.attributes.get(SOURCE)
    if not isinstance(source, Source) or is_ome != (source.levels[0].path != "."):
        return None
    shape = record.data.shape
    if (
        len(shape) != len(source.order)
        or tuple(shape[i] for i in source.order) != source.levels[0].shape
    ):
        return None
    is_moved = any(note_of(record)[key] != source.described[key] for key in ("transform", "crs"))
    return None if is_moved and variables.has_labels(record) else source


def _own(record: Raster, source: Source | None, order: list[int]) -> dict[str, Any]:
    """Return the attribute with our note, unless the source's own attributes still say it all."""
    keep(*own_note.ZARR_ITEMS.values())
    note = note_of(record)
    if source and note == source.described and order == sorted(order):
        return {}
    unit = record.value_unit if record.heights else None
    return {own_note.KEY: note | {"order": order, "height unit": unit}}


def _new_layout(record: Raster, order: list[int], is_ome: bool) -> Layout:
    ndim = record.data.ndim
    channel = None if record.channel_axis is None else record.channel_axis % ndim
    plane = [axis for axis in range(ndim) if axis != channel][-2:]
    shape = tuple(record.data.shape[axis] for axis in order)
    chunks = tuple(
        min(length, _CHUNK) if axis >= plane[0] and (axis in plane or not is_ome) else 1
        for axis, length in zip(order, shape, strict=True)
    )
    return Layout(".", shape, {"chunks": chunks, "fill_value": 0})


def _create(folder: Path, record: Raster, layout: Layout, version: int, **changes: Any) -> Any:
    is_labelled = "_ARRAY_DIMENSIONS" in changes.get("attributes", ())
    fill = variables.fill_value(record, layout.options["fill_value"], is_labelled)
    dtype = record.data.dtype.newbyteorder("=")
    return arrays.create(folder, layout, dtype, version, fill_value=fill, **changes)


def _array(folder: Path, record: Raster, source: Source | None) -> _Target:
    order, notes = list(range(record.data.ndim)), dict(carry(record, NOTES, {}))
    version = source.version if source else 3
    if labelled.VARIABLE in record.attributes:
        notes |= variables.attributes_of(record, source.notes if source else {}, version)
        keep(labelled.NOTES)
    layout = source.levels[0] if source else _new_layout(record, order, False)
    notes |= _own(record, source, order)
    return _Target(folder, _create(folder, record, layout, version, attributes=notes), order)


def _variable(folder: Path, record: Raster, copied: Source | None) -> _Target:
    """Make the array of a dataset. It gets no note of ours, which xarray could not pass on."""
    order, changes = list(range(record.data.ndim)), {}
    if copied:
        version, layout, references = copied.version, copied.levels[0], copied.notes
    else:
        version = getattr(record.attributes.get(SOURCE), "version", 3)
        name, references, dims = variables.create_dataset(folder, record, version)
        folder, layout = folder / name, _new_layout(record, order, False)
        changes = {"dimension_names": dims} if version == 3 else {}
    notes = variables.attributes_of(record, references, version)
    labelled.tick_off(record)
    return _Target(
        folder, _create(folder, record, layout, version, attributes=notes, **changes), order
    )


def _image_group(folder: Path, record: Raster, source: Source | None) -> _Target:
    import zarr

    version = getattr(record.attributes.get(SOURCE), "version", 2)
    order = source.order if source else ome_zarr.stored_order(record)
    levels = list(source.levels) if source else _new_levels(record, order)
    paths = [[level.path for level in levels]]
    if source:
        paths = ome_zarr.pyramids(source.notes.get("ome", source.notes))
    keep(PYRAMID)
    size = note_of(record)
    if source and all(size.get(key) == source.described.get(key) for key in _GEOMETRY_FIELDS):
        notes = {key: value for key, value in source.notes.items() if key in ome_zarr.KEYS}
        keep(ome_zarr.METADATA)
    else:
        notes = ome_zarr.metadata(record, order, paths[0], version)
    notes = ome_zarr.with_picked_levels(notes, levels)
    changes: dict[str, Any] = {}
    if not source and version == 2:
        changes["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    elif not source:
        changes["dimension_names"] = [a["name"] for a in notes["ome"]["multiscales"][0]["axes"]]
    zarr.open_group(folder, mode="a", zarr_format=version, use_consolidated=False)
    made = [_create(folder, record, level, version, **changes) for level in levels]
    notes = dict(carry(record, NOTES, {})) | notes | _own(record, source, order)
    shrinking = list(dict.fromkeys(pair for pyramid in paths for pair in pairwise(pyramid)))
    return _Target(folder / levels[0].path, made[0], order, notes, shrinking)


def _new_levels(record: Raster, order: list[int]) -> list[Layout]:
    """Return the levels of the record's pyramid, or else halves down to the size of a tile."""
    first = _new_layout(record, order, True)
    *stack, rows, columns = first.shape
    count = max(math.ceil(math.log2(max(rows, columns) / TILE)), 0)
    halves = [(-(-rows // 2**k), -(-columns // 2**k)) for k in range(1, count + 1)]
    sizes = [(rows, columns), *(level_shapes(record, (rows, columns)) or halves)]
    return [replace(first, path=str(k), shape=(*stack, *size)) for k, size in enumerate(sizes)]
