"""NetCDF files that follow the CF conventions. Each gridded variable is a channel.

A record that came from a NetCDF file is written into a copy of that file, so that everything else
in it stays as it was.
"""

import math
import shutil
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.extras import require
from napari_holefill.core.missing import equals_marker, stored_nodata, with_marker
from napari_holefill.io import history, inventory
from napari_holefill.io.checks import check_promise, check_size, embedded_history
from napari_holefill.io.inventory import carry, keep
from napari_holefill.io.raster import coordinates, labelled
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.records import Raster

_SOURCE, _GLOBAL, _OTHERS = "_netcdf", "global attributes", "file's other variables"
_HISTORY_GROUP = "holefill"
_REFERENCES = ("coordinates", "bounds", "climatology", "grid_mapping")
_LIBRARY = threading.RLock()  # The NetCDF library must not be entered by two threads at once.


@dataclass(frozen=True)
class _Source:
    """The variable that a record was read from. `order` gives the axes as the record has them."""

    path: Path
    stamp: tuple[int, int]
    name: str
    order: tuple[int, ...]
    description: tuple[Any, ...]
    markers: tuple[float, ...]

    def fits(self, record: Raster) -> bool:
        """Tell whether the file is unchanged, and the record still is that variable."""
        is_unchanged = self.path.is_file() and _stamp(self.path) == self.stamp
        return is_unchanged and _description(record) == self.description


def channel_names(path: Path, series: int | None = None) -> list[str]:
    """Return the names of the variables that are images."""
    with _opened(path) as file:
        return _images(file)


def read(path: Path, channel: int | None = None, lazy: bool = False) -> Raster:
    """Read a variable as it is stored; by default the first of the largest."""
    with _opened(path) as file:
        name = _chosen(path, file, channel)
        variable = file[name]
        if file.data_model.startswith("NETCDF3"):  # The library would read zeros past the end.
            check_promise(path, sum(v.size * v.dtype.itemsize for v in file.variables.values()))
        attrs, array = _attrs(variable), _labelled(variable)
        first = coordinates.trailing_dims(array)
        if len(first) > 1:
            array = array.transpose(*first, ...)
        order = tuple(variable.dimensions.index(dim) for dim in array.dims)
        dtype = variable.dtype.newbyteorder("=")
        if str(attrs.get("_Unsigned")).lower() == "true" and dtype.kind == "i":
            dtype = np.dtype(f"u{dtype.itemsize}")
        check_size(array.shape, dtype, lazy)
        is_prefilled = variable.get_fill_value() is not None
        notes, stored = _attrs(file), _stored_history(file, name)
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
    source = _Source(
        path.absolute(), _stamp(path), name, order, _description(raster), raster.markers
    )
    attributes = {**raster.attributes, _SOURCE: source, "_part": name}
    attributes |= {_GLOBAL: notes} if notes.keys() - {"Conventions"} else {}
    raster = replace(raster, attributes=attributes | ({_OTHERS: None} if has_others else {}))
    return history.from_bytes(stored, raster, path) if stored else raster


def read_lazily(path: Path, channel: int | None = None) -> Raster:
    """Read the same as a dask array."""
    return read(path, channel, lazy=True)


def shape(path: Path) -> tuple[int, ...]:
    """Return that of the largest variable."""
    with _opened(path) as file:
        return max((file[name].shape for name in _images(file)), key=math.prod)


def write(path: Path, record: Raster) -> None:
    """Write the record as one variable."""
    with writer(path, record) as put:
        put(whole(record.data.shape), record.data)


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks."""
    source: _Source | None = record.attributes.get(_SOURCE)
    if source is not None and source.fits(record):
        shutil.copyfile(source.path, path)
        name, order = source.name, source.order
        keep(_OTHERS, _GLOBAL)
    else:
        source, name, order = None, _create(path, record), tuple(range(record.data.ndim))
    with _LIBRARY:
        file = _dataset(path, "a")
    try:
        with _LIBRARY:
            variable = file[name]
            marker = _mark(variable, record, source)
            _note_history(file, name, record)
        ends: list[Any] = []

        def put(window: Window, block: Array) -> None:
            holes = replace(record, data=block).missing
            values = np.ma.getdata(block)
            if not holes.all():
                ends.extend((values[~holes].min(), values[~holes].max()))
            seen = replace(record, data=values, alpha=None, colour_key=None).missing
            values = with_marker(values, holes & ~seen, marker).astype(variable.dtype, copy=False)
            axes = np.argsort(order)
            with _LIBRARY:
                variable[tuple(window[axis] for axis in axes)] = values.transpose(axes)

        yield put
        with _LIBRARY:
            _update_range(variable, record, ends)
    finally:
        with _LIBRARY:
            file.close()
    labelled.tick_off(record)


def _dataset(path: Path, mode: str) -> Any:
    require("netCDF4", "netcdf", "This format")
    import netCDF4

    file = netCDF4.Dataset(path.absolute(), mode)
    file.set_auto_maskandscale(False)
    return file


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with _LIBRARY, _dataset(path, "r") as file:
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
    texts = (str(_attrs(v).get(key, "")) for v in variables.values() for key in _REFERENCES)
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


def _attrs(holder: Any) -> dict[str, Any]:
    return {key: holder.getncattr(key) for key in holder.ncattrs()}


def _labelled(variable: Any) -> Any:
    """Return a DataArray with a variable's coordinates, and without its values."""
    require("xarray", "netcdf", "This format")
    import xarray as xr

    attrs, found = _attrs(variable), {}
    named = f"{attrs.get('coordinates', '')} {attrs.get('grid_mapping', '')}".replace(":", " ")
    for name in (*variable.dimensions, *named.split()):
        group, name = variable.group(), name.rpartition("/")[2]
        while group is not None and name not in group.variables:
            group = group.parent
        if group is not None and set(group[name].dimensions) <= set(variable.dimensions):
            notes = {k: v for k, v in _attrs(group[name]).items() if k not in _REFERENCES}
            check_size(group[name].shape or (1,), float)
            found[name] = xr.Variable(group[name].dimensions, group[name][...], notes)
    with warnings.catch_warnings(action="ignore"):
        try:
            coords = xr.decode_cf(xr.Dataset(coords=found), concat_characters=False).load().coords
        except (ValueError, OverflowError):  # Times in months, for example.
            coords = xr.Dataset(coords=found).coords
    blank = np.broadcast_to(False, variable.shape)
    return xr.DataArray(blank, coords, variable.dimensions, variable.name)


def _create(path: Path, record: Raster) -> str:
    """Write a file with the record's coordinates and an empty variable, and return its name."""
    require("xarray", "netcdf", "This format")
    require("netCDF4", "netcdf", "This format")
    import xarray as xr

    dims, coords, mapping = labelled.axes_of(record)
    frame = xr.Dataset(coords=coords).copy()
    for coordinate in frame.coords.values():
        coordinate.encoding.setdefault("_FillValue", None)
    attrs = labelled.cf_attributes(record)
    attrs |= {"grid_mapping": mapping} if mapping else {}
    if extra := [str(name) for name in frame.coords if name not in dims]:
        attrs["coordinates"] = " ".join(extra)
    dtype = record.data.dtype.newbyteorder("=")
    dtype = np.dtype({"float16": "float32", "bool": "uint8"}.get(dtype.name, dtype))
    fill = stored_nodata(attrs.pop("_FillValue", None), dtype)
    if fill is None and dtype.kind == "f":
        fill = np.nan
    name = str(record.attributes.get(labelled.VARIABLE, [None])[0] or "values").replace("/", "_")
    with _LIBRARY:
        frame = frame.reset_coords().assign_attrs(Conventions="CF-1.8")
        frame.assign_attrs(carry(record, _GLOBAL, {})).to_netcdf(path, engine="netcdf4")
        with _dataset(path, "a") as file:
            for dim, length in zip(dims, record.data.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, length)
            variable = file.createVariable(
                name, dtype, dims, "zlib", complevel=1, fill_value=False if fill is None else fill
            )
            attrs.pop("_Unsigned", None)
            variable.setncatts({key: _storable(value) for key, value in attrs.items()})
    return name


def _storable(value: Any) -> Any:
    is_plain = isinstance(value, str) or np.asarray(value).dtype.kind in "iufU"
    return value if is_plain else str(value)


def _mark(variable: Any, record: Raster, source: _Source | None) -> float | None:
    """Describe a copied variable as the record now is, and return the value for masked pixels."""
    dtype, attrs = record.data.dtype, _attrs(variable)
    if source is not None:
        wanted = labelled.cf_attributes(record)
        for key in (wanted.keys() | attrs.keys()) - {
            *labelled.MARKERS,
            *_REFERENCES,
            "actual_range",
        }:
            if key not in wanted:
                variable.delncattr(key)
            elif key not in attrs or str(attrs[key]) != str(wanted[key]):
                variable.setncattr(key, _storable(wanted[key]))
        if set(record.markers) - set(source.markers):
            others = [m for m in record.markers if m != attrs.get("_FillValue")]
            variable.missing_value = np.array(others, dtype).astype(variable.dtype)
    if record.nodata is not None or dtype.kind == "f":
        return record.nodata
    is_masked = np.ma.isMA(getattr(record.data, "_meta", record.data)) or record.alpha is not None
    if not (is_masked or record.colour_key) or not record.missing.any():
        return None
    marker = np.iinfo(dtype).min if dtype.kind == "i" else np.iinfo(dtype).max
    if (np.ma.getdata(np.asanyarray(record.data))[~record.missing] == marker).any():
        raise ValueError(f"the missing pixels of {dtype} data need a no-data value; set one")
    variable.missing_value = np.array(marker, dtype).astype(variable.dtype)
    return int(marker)


def _update_range(variable: Any, record: Raster, ends: list[Any]) -> None:
    if "actual_range" in variable.ncattrs() and ends:
        values = np.array([min(ends), max(ends)], float) * record.value_scale + record.value_offset
        variable.actual_range = np.sort(values).astype(np.asarray(variable.actual_range).dtype)


def _note_history(file: Any, name: str, record: Raster) -> None:
    """Store the history in a group of its own, where programs that plot the file do not look."""
    key, group = name.replace("/", "."), file.groups.get(_HISTORY_GROUP)
    if group is not None and key in group.ncattrs():
        group.delncattr(key)
    if not (fills := record.history or record.attributes.get(inventory.HISTORY_TEXT)):
        return
    line = f"{name}: {fills}"
    if line not in (earlier := str(_attrs(file).get("history", ""))):
        file.history = f"{earlier}\n{line}".strip()
    if file.data_model == "NETCDF4" and (content := embedded_history(record)):
        file.createGroup(_HISTORY_GROUP).setncattr(key, np.frombuffer(content, np.uint8))
        keep(inventory.HISTORY)


def _stored_history(file: Any, name: str) -> bytes | None:
    group = file.groups.get(_HISTORY_GROUP)
    stored = None if group is None else _attrs(group).get(name.replace("/", "."))
    return None if stored is None else np.asarray(stored).tobytes()


def _default_fill(dtype: np.dtype[Any]) -> float | None:
    """Return what the library leaves where nothing was written, unless it is a likely count."""
    import netCDF4

    return (
        netCDF4.default_fillvals[dtype.str[1:]]
        if dtype.itemsize > 1 and dtype.kind != "u"
        else None
    )


def _description(record: Raster) -> tuple[Any, ...]:
    return record.data.shape, record.data.dtype, record.transform, record.crs


def _stamp(path: Path) -> tuple[int, int]:
    return path.stat().st_size, path.stat().st_mtime_ns
