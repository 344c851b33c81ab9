"""Read one variable of a NetCDF file, with its coordinates."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.missing import equals_marker
from napari_holefill.io import history
from napari_holefill.io.checks import check_promise, check_size
from napari_holefill.io.quiet import quiet
from napari_holefill.io.raster import dimensions, labelled
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.io.raster.netcdf.classic import promised_bytes
from napari_holefill.io.raster.netcdf.files import (
    GLOBAL,
    HISTORY_GROUP,
    OTHERS,
    REFERENCES,
    SOURCE,
    Source,
    attrs_of,
    dataset,
    description_of,
    library,
    stamp_of,
)
from napari_holefill.records import Raster


def channel_names(path: Path, series: int | None = None) -> list[str]:
    """Return the names of the variables that are images."""
    with _opened(path) as file:
        return _images(file)


def read(path: Path, channel: int | None = None, lazy: bool = False) -> Raster:
    """Read a variable as it is stored; by default the first of the largest."""
    with _opened(path) as file:
        if file.data_model.startswith("NETCDF3"):
            check_promise(path, promised_bytes(path))
        name = _chosen(path, file, channel)
        variable = file[name]
        attrs, array = attrs_of(variable), _labelled(variable)
        first = dimensions.trailing_dims(array)
        if len(first) > 1:
            array = array.transpose(*first, ...)
        order = tuple(variable.dimensions.index(dim) for dim in array.dims)
        dtype = variable.dtype.newbyteorder("=")
        if str(attrs.get("_Unsigned")).lower() == "true" and dtype.kind == "i":
            dtype = np.dtype(f"u{dtype.itemsize}")
        check_size(array.shape, dtype, lazy)
        is_prefilled = variable.get_fill_value() is not None
        notes, stored = attrs_of(file), _stored_history(file, name)
        has_others = bool(_variables(file).keys() - {name, *map(str, array.coords)})
    fetch = partial(_fetch, path.absolute(), name, order, dtype)
    chunks = [TILE if dim in array.dims[-2:] or len(first) == 1 else 1 for dim in array.dims]
    data = (
        lazy_array(path, fetch, array.shape, dtype, chunks) if lazy else fetch(whole(array.shape))
    )
    raster = labelled.describe(data, array, attrs, {})
    unwritten = None if "_FillValue" in attrs or not is_prefilled else _default_fill(dtype)
    if unwritten is not None and (lazy or equals_marker(data, unwritten).any()):
        raster = raster.with_nodata(unwritten)
    source = Source(
        path.absolute(), stamp_of(path), name, order, description_of(raster), raster.markers
    )
    attributes = {**raster.attributes, SOURCE: source, "_part": name}
    attributes |= {GLOBAL: notes} if notes.keys() - {"Conventions"} else {}
    raster = replace(raster, attributes=attributes | ({OTHERS: None} if has_others else {}))
    return history.from_bytes(stored, raster, path) if stored else raster


def read_lazily(path: Path, channel: int | None = None) -> Raster:
    """Read the same as a dask array."""
    return read(path, channel, lazy=True)


def shape(path: Path) -> tuple[int, ...]:
    """Return that of the largest variable."""
    with _opened(path) as file:
        return max((file[name].shape for name in _images(file)), key=math.prod)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with library(), dataset(path, "r") as file:
        yield file


def _fetch(
    path: Path, name: str, order: tuple[int, ...], dtype: np.dtype[Any], window: Window
) -> Array:
    with _opened(path) as file:
        values = file[name][tuple(window[axis] for axis in np.argsort(order))]
    return np.ascontiguousarray(values.transpose(order)).astype(dtype, copy=False)


def _variables(group: Any) -> dict[str, Any]:
    """Return all variables at any depth, by their path."""
    found = dict(group.variables)
    for name, inner in group.groups.items():
        found |= {f"{name}/{path}": variable for path, variable in _variables(inner).items()}
    return found


def _images(file: Any) -> list[str]:
    variables = _variables(file)
    texts = (str(attrs_of(v).get(key, "")) for v in variables.values() for key in REFERENCES)
    referred_to = {word.rpartition("/")[2] for text in texts for word in text.split()}
    return [
        name
        for name, variable in variables.items()
        if variable.ndim >= 2
        and variable.name not in referred_to
        and isinstance(variable.datatype, np.dtype)
        and variable.dtype.kind in "iuf"
    ]


def _chosen(path: Path, file: Any, channel: int | None) -> str:
    if not (names := _images(file)):
        raise ValueError("it holds no variable with two or more dimensions")
    name = max(names, key=lambda name: file[name].size) if channel is None else names[channel]
    if channel is None and len(names) > 1:
        others = ", ".join(other for other in names if other != name)
        warnings.warn(
            f"{path.name}: read the variable {name}, and not {others[:300]}. Choose another as "
            "the channel.",
            stacklevel=4,
        )
    return name


def _labelled(variable: Any) -> Any:
    """Return a DataArray with a variable's coordinates, and without its values."""
    import xarray as xr

    attrs, found = attrs_of(variable), {}
    named = f"{attrs.get('coordinates', '')} {attrs.get('grid_mapping', '')}".replace(":", " ")
    for name in (*variable.dimensions, *named.split()):
        group, name = variable.group(), name.rpartition("/")[2]
        while group is not None and name not in group.variables:
            group = group.parent
        if group is not None and set(group[name].dimensions) <= set(variable.dimensions):
            notes = {k: v for k, v in attrs_of(group[name]).items() if k not in REFERENCES}
            check_size(group[name].shape or (1,), float)
            found[name] = xr.Variable(group[name].dimensions, group[name][...], notes)
    with quiet():
        try:
            coords = xr.decode_cf(xr.Dataset(coords=found), concat_characters=False).load().coords
        except (ValueError, OverflowError):  # Times in months, for example.
            coords = xr.Dataset(coords=found).coords
    blank = np.broadcast_to(False, variable.shape)
    return xr.DataArray(blank, coords, variable.dimensions, variable.name)


def _stored_history(file: Any, name: str) -> bytes | None:
    group = file.groups.get(HISTORY_GROUP)
    stored = None if group is None else attrs_of(group).get(name.replace("/", "."))
    return None if stored is None else np.asarray(stored).tobytes()


def _default_fill(dtype: np.dtype[Any]) -> float | None:
    """Return what the library leaves where nothing was written, unless it is a likely count."""
    import netCDF4

    if dtype.itemsize == 1 or dtype.kind == "u":
        return None
    return float(netCDF4.default_fillvals[dtype.str[1:]])
