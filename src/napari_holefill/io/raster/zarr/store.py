"""Zarr arrays, xarray's datasets and OME-Zarr images, in formats 2 and 3."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.chunked.windows import whole
from napari_holefill.core.extras import require
from napari_holefill.io import history
from napari_holefill.io.checks import check_size
from napari_holefill.io.inventory import HISTORY, keep, unread
from napari_holefill.io.quiet import quiet
from napari_holefill.io.raster import labelled
from napari_holefill.io.raster.microscopy import own_note
from napari_holefill.io.raster.microscopy.axes import PYRAMID, Pyramid
from napari_holefill.io.raster.zarr import arrays, groups, ome_zarr, variables
from napari_holefill.io.raster.zarr.store_writing import NOTES, SOURCE, Source, note_of, writer
from napari_holefill.records import Raster

__all__ = ["channel_names", "read", "read_lazily", "series_names", "shape", "write", "writer"]

# A fill's history lies among the chunks of the image, where no reader lists the files.
_HISTORY = ".holefill"


def read(path: Path, series: int | None = None, channel: int | None = None) -> Raster:
    """Read an array, or an OME-Zarr's first level, into memory."""
    return _read(path, series if channel is None else channel, lazy=False)


def read_lazily(path: Path, series: int | None = None, channel: int | None = None) -> Raster:
    """Read the same as a dask array."""
    return _read(path, series if channel is None else channel, lazy=True)


def series_names(path: Path) -> list[str]:
    """List the images of a store that has several, such as the fields of a plate."""
    images = _images(path)
    return list(images) if len(images) > 1 and not _are_variables(images) else []


def channel_names(path: Path, series: int | None) -> list[str]:
    """List the arrays of a group that has several, such as the variables of a dataset."""
    images = _images(path)
    return list(images) if len(images) > 1 and _are_variables(images) else []


def shape(path: Path) -> tuple[int, ...]:
    """Return that of the first image."""
    with quiet():
        return _read(path, 0, lazy=True).data.shape


def write(path: Path, record: Raster) -> None:
    """Write a store of the kind that the record came from, or an OME-Zarr if the name ends so."""
    with writer(path, record, placed := list[Path]()) as put:
        put(whole(record.data.shape), record.data)
    if record.history is not None:
        (placed[0] / _HISTORY).write_bytes(history.to_bytes(record))
        keep(HISTORY)


def _images(path: Path) -> dict[str, Any]:
    require("zarr", "large", "This format")
    return groups.find_images(path)


def _are_variables(images: dict[str, Any]) -> bool:
    return all(map(groups.is_array, images.values()))


def _read(path: Path, chosen: int | None, lazy: bool) -> Raster:
    images = _images(path)
    name = _usual(path, images) if chosen is None else list(images)[chosen]
    raster, first = _image(path, name, images[name])
    if not lazy:
        check_size(raster.data.shape, raster.data.dtype)
        raster = replace(raster, data=load(raster.data))
    if (stored := path / first / _HISTORY).is_file():
        return history.from_bytes(stored.read_bytes(), raster, path)
    return raster


def _usual(path: Path, images: dict[str, Any]) -> str:
    """Return the first image, or the first of a dataset's largest variables."""
    name = next(iter(images))
    if len(images) == 1:
        return name
    if not _are_variables(images):
        message = f"{path.name} holds {len(images)} images; only the first is read."
        warnings.warn(f"{message} Choose a series to read another.", stacklevel=5)
        return name
    if not all(map(groups.dimension_names, images.values())):
        raise ValueError(
            f"it is a group of {len(images)} arrays; choose one of {', '.join(images)} as the "
            f"channel, or name it, as in {path / name}"
        )
    name = max(images, key=lambda key: images[key].size)
    rest = ", ".join(key for key in images if key != name)
    warnings.warn(
        f"{path.name}: the variable {name} is read. You can also choose {rest}.", stacklevel=5
    )
    return name


def _image(root: Path, name: str, node: Any) -> tuple[Raster, str]:
    """Return one image of a store, and the path of its largest array."""
    notes = dict(node.attrs)
    own, is_ome = notes.pop(own_note.KEY, {}), not groups.is_array(node)
    ome = notes.get("ome", notes)
    pyramids = ome_zarr.pyramids(ome) if is_ome else [["."]]
    paths = list(dict.fromkeys(level for pyramid in pyramids for level in pyramid))
    stored = [node[level] for level in paths] if is_ome else [node]
    levels = stored[: len(pyramids[0])]
    first, *smaller = (arrays.as_dask(level, root / name) for level in levels)
    if is_ome and len(pyramids) < len(ome["multiscales"]):
        message = f"{root.name} holds multiscales of other images; only the first is read."
        warnings.warn(f"{message} Name another's largest array to read it.", stacklevel=5)
    if is_ome:
        raster = ome_zarr.describe(Raster(first), ome)
        others = {key: value for key, value in notes.items() if key not in ome_zarr.KEYS}
    elif variables.is_variable(node):
        raster, others = variables.describe(first, node, root / name, notes), {}
    else:
        raster, others = Raster(first), notes
    around, described = groups.surroundings(root, name, paths), note_of(raster)
    order = list(own.get("order", range(first.ndim)))
    raster = _with_own(raster, own, np.argsort(order).tolist())
    data, *smaller = (level.transpose(np.argsort(order).tolist()) for level in (first, *smaller))
    layouts = tuple(map(arrays.layout_of, stored, paths))
    source = Source(around, layouts, node.metadata.zarr_format, notes, order, described)
    coordinates = getattr(raster.attributes.get(labelled.LABELS), "coords", ())
    listed = [
        item
        for item in around.items
        if item.rpartition("/")[2].removeprefix("member ") not in coordinates
    ]
    attributes = {**raster.attributes, **unread(listed), SOURCE: source}
    # The name ties the smaller levels to this data, so that they are never shown for other data.
    attributes |= {"_levels": {data.name: smaller}} | ({NOTES: others} if others else {})
    attributes |= {"_part": name} if name != "." else {}
    if groups.GLOBAL in listed:
        attributes |= _global_attributes(root)
    if groups.LABELS in listed:
        attributes[groups.LABELS] = (root / name).absolute() / "labels"
    if smaller:
        attributes[PYRAMID] = Pyramid(tuple(level.shape[-2:] for level in levels))
    return replace(raster, data=data, attributes=attributes), around.arrays[0]


def _global_attributes(root: Path) -> dict[str, Any]:
    """Return the store's own attributes for another file to carry, as NetCDF could hold them."""
    notes = dict(groups.open_node(root).attrs)
    notes.pop("coordinates", None)
    flat = {k: v if type(v) in (str, int, float) else json.dumps(v) for k, v in notes.items()}
    return {groups.GLOBAL: flat}


def _with_own(raster: Raster, own: dict[str, Any], back: list[int]) -> Raster:
    """Apply our note, which describes the axes in the order `back` of the stored ones."""
    if not own:
        return raster
    names = dict(own_note.ZARR_ITEMS)
    if own.get("height unit"):
        raster = replace(raster, value_unit=own["height unit"], heights=True)
    if geometry := raster.attributes.get(ome_zarr.GEOMETRY):
        turned = {k: [v[i] for i in back] for k, v in geometry.items() if isinstance(v, list)}
        attributes = {**raster.attributes, ome_zarr.GEOMETRY: geometry | turned}
        raster = replace(raster, attributes=attributes, axes=None, colour=None)
        if back == sorted(back) and raster.unit:  # Another program may have corrected it.
            del names["spacing"], names["unit"]
        if raster.time_step:
            del names["time_step"]
    return own_note.with_note(raster, own, names)
