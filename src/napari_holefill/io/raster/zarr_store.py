"""Zarr arrays and OME-Zarr images, in formats 2 and 3."""

import base64
import shutil
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Tiling, Window, whole
from napari_holefill.core.extras import require
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.core.threads import checkpoint
from napari_holefill.io.checks import check_size
from napari_holefill.io.raster import ome_zarr
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.records import Raster

_OWN_KEY, _OWN_VERSION = "holefill", 1
_OWN_FIELDS = ("channel_axis", "spacing", "unit", "transform", "crs")
_OME_KEYS = ("ome", "multiscales", "omero")
_CHUNK = 512


def read(path: Path) -> Raster:
    """Read the array, or an OME-Zarr's first level, into memory."""
    raster = read_lazily(path)
    check_size(raster.data.shape, raster.data.dtype)
    return replace(raster, data=load(raster.data))


def read_lazily(path: Path) -> Raster:
    """Read the same as a dask array."""
    require("zarr", "large", "This format")
    import zarr

    node, path = _image_node(zarr.open(path.absolute(), mode="r"), path)
    notes = dict(node.attrs)
    ome, own = notes.get("ome", notes), notes.pop(_OWN_KEY, {})
    if own.get("format_version", _OWN_VERSION) != _OWN_VERSION:
        raise ValueError("it is from a later release of napari-holefill")
    is_ome = isinstance(node, zarr.Group)
    arrays = [node[d["path"]] for d in ome["multiscales"][0]["datasets"]] if is_ome else [node]
    first, *smaller = (_as_dask(array, path) for array in arrays)
    layout = {"format": node.metadata.zarr_format, "chunks": arrays[0].chunks}
    attributes: dict[str, Any] = {
        "_zarr": layout | {"names": getattr(arrays[0].metadata, "dimension_names", None)}
    }
    if others := {key: value for key, value in notes.items() if key not in _OME_KEYS}:
        attributes["Zarr attributes"] = others
    if is_ome and (path / "labels").is_dir():
        attributes["OME-Zarr labels"] = path.absolute() / "labels"
    raster = Raster(first, nodata=None if is_ome else _nodata(node), attributes=attributes)
    raster = ome_zarr.describe(raster, ome) if is_ome else raster
    order = np.argsort(own.get("order", range(first.ndim))).tolist()
    raster = _with_own(raster, own, order)
    data, *levels = (level.transpose(order) for level in (first, *smaller))
    # The name ties the smaller levels to this data, so that they are never shown for other data.
    return replace(
        raster, data=data, attributes={**raster.attributes, "_levels": {data.name: levels}}
    )


def shape(path: Path) -> tuple[int, ...]:
    """Return that of the image."""
    with warnings.catch_warnings(action="ignore"):
        return read_lazily(path).data.shape


def write(path: Path, record: Raster) -> None:
    """Write an OME-Zarr if the record came from one or the name ends so, else a plain array."""
    with writer(path, record) as put:
        put(whole(record.data.shape), record.data)


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks. An OME-Zarr's smaller levels are then made anew."""
    require("zarr", "large", "This format")
    import zarr

    is_ome = "_ome" in record.attributes or path.name.lower().endswith(".ome.zarr")
    order = ome_zarr.stored_order(record) if is_ome else list(range(record.data.ndim))
    shape, kept = tuple(record.data.shape[i] for i in order), record.attributes.get("_zarr", {})
    version, dtype = kept.get("format", 2 if is_ome else 3), record.data.dtype.newbyteorder("=")
    marker = stored_nodata(record.nodata, dtype)
    options = {
        "dtype": dtype,
        "zarr_format": version,
        "fill_value": 0 if marker is None else marker,
    }
    options["chunks"] = kept.get("chunks", ())
    if len(options["chunks"]) != len(shape):
        channel = None if record.channel_axis is None else record.channel_axis % len(shape)
        plane = [axis for axis in range(len(shape)) if axis != channel][-2:]
        options["chunks"] = [
            min(n, _CHUNK) if i >= plane[0] and (i in plane or not is_ome) else 1
            for i, n in zip(order, shape, strict=True)
        ]
    notes = dict(record.attributes.get("Zarr attributes", {})) | {_OWN_KEY: _own(record, order)}
    if is_ome:
        count = max(int(np.ceil(np.log2(max(shape[-2:]) / TILE))), 0) + 1
        levels = _ome_levels(path, ome_zarr.metadata(record, count), notes, shape, options)
    else:
        names = kept.get("names") if len(kept.get("names") or ()) == len(shape) else None
        levels = [
            zarr.create_array(path, shape=shape, attributes=notes, dimension_names=names, **options)
        ]

    def put(window: Window, block: Array) -> None:
        values = with_marker(block, np.ma.getmaskarray(block), record.nodata)
        levels[0][tuple(window[i] for i in order)] = values.transpose(order)

    yield put
    for larger, smaller in pairwise(levels):
        _halve(larger, smaller)
    if is_ome and (labels := record.attributes.get("OME-Zarr labels")):
        shutil.copytree(labels, path / "labels")


def _image_node(node: Any, path: Path) -> tuple[Any, Path]:
    """Return the array or the multiscale group that a store holds, and its folder."""
    if hasattr(node, "shape") or "multiscales" in node.attrs.get("ome", node.attrs):
        return node, path
    members = {name: member for name, member in node.members() if name != "OME"}
    images = sorted(name for name, member in members.items() if getattr(member, "ndim", 2) > 1)
    if len(images) != 1:
        example = f"; name one, as in {path / images[0]}" if images else ""
        raise ValueError(f"it is a group of {len(images)} images or groups{example}")
    if len(members) > 1:
        warnings.warn(f"{path.name}: read {images[0]}, without its coordinates.", stacklevel=2)
    return _image_node(members[images[0]], path / images[0])


def _as_dask(array: Any, path: Path) -> Any:
    if array.ndim < 2 or array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype} of shape {array.shape}, which is no image")
    check_size(array.shape, array.dtype, lazy=True)
    check_size(array.chunks, array.dtype)
    # A task for each tiny chunk would cost more than reading it.
    chunks = [*array.chunks[:-2], *(side * max(TILE // side, 1) for side in array.chunks[-2:])]
    fetch = partial(type(array).__getitem__, array)
    return lazy_array(path, fetch, array.shape, array.dtype, chunks)


def _nodata(array: Any) -> float | None:
    """Return the marker of holes by the conventions of xarray and GDAL, where there is one."""
    for key in ("_FillValue", "missing_value", "nodata"):
        if isinstance(value := array.attrs.get(key), Real):
            return float(value)
        if key == "_FillValue" and isinstance(value, str) and len(value) == 12:
            return struct.unpack("<d", base64.b64decode(value))[0]
    # Elsewhere the fill value only stands for chunks that were not written, and 0 is the default.
    return (
        float(array.fill_value) if "_ARRAY_DIMENSIONS" in array.attrs and array.fill_value else None
    )


def _own(record: Raster, order: list[int]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value if value is None or isinstance(value, str) else np.asarray(value).tolist()

    own = {"format_version": _OWN_VERSION, "order": order}
    own |= {name: plain(getattr(record, name)) for name in _OWN_FIELDS}
    marker = stored_nodata(record.nodata, record.data.dtype)
    return own | {"nodata": plain(marker), "height unit": record.attributes.get("height unit")}


def _with_own(raster: Raster, own: dict[str, Any], order: list[int]) -> Raster:
    if not own:
        return raster
    fields = {name: own[name] for name in (*_OWN_FIELDS, "nodata")}
    fields = {name: tuple(v) if isinstance(v, list) else v for name, v in fields.items()}
    attributes = dict(raster.attributes)
    if own["height unit"]:
        attributes["height unit"] = own["height unit"]
    if geometry := attributes.get("_ome"):
        turned = {k: [v[i] for i in order] for k, v in geometry.items() if isinstance(v, list)}
        attributes["_ome"] = geometry | turned
        if order == sorted(order) and raster.spacing:  # Another program may have corrected it.
            del fields["spacing"], fields["unit"]
        elif order != sorted(order):
            attributes.pop("_tiff", None)
    return replace(raster, attributes=attributes, **fields)


def _ome_levels(
    path: Path, ome: dict[str, Any], notes: dict[str, Any], shape: tuple[int, ...], options: Any
) -> list[Any]:
    import zarr

    (scales,), options = ome["multiscales"], dict(options)
    if options["zarr_format"] == 2:
        scales["version"] = "0.4"
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    else:
        ome = {"ome": {"version": "0.5", **ome}}
        options["dimension_names"] = [axis["name"] for axis in scales["axes"]]
    zarr.create_group(path, zarr_format=options["zarr_format"], attributes=notes | ome)
    return [
        zarr.create_array(
            path, name=str(k), shape=(*shape[:-2], *(-(-n // 2**k) for n in shape[-2:])), **options
        )
        for k in range(len(scales["datasets"]))
    ]


def _halve(larger: Any, smaller: Any) -> None:
    """Take every second row and column: a mean would mix classes, and holes with data."""
    sides = (*smaller.chunks[:-2], *(side * max(TILE // side, 1) for side in smaller.chunks[-2:]))
    tiling = Tiling(smaller.shape, sides)
    for window in map(tiling.window, tiling.tiles()):
        checkpoint(1.0)
        doubled = (*window[:-2], *(slice(2 * part.start, 2 * part.stop) for part in window[-2:]))
        smaller[window] = larger[doubled][..., ::2, ::2]
