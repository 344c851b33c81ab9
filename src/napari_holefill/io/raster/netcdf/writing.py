"""Write a record into a copy of the NetCDF file that it came from, or into a new one.

In a copy, everything but the one variable stays as it was.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.streams import Put
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.extras import require
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io import inventory
from napari_holefill.io.checks import embedded_history
from napari_holefill.io.inventory import carry, keep
from napari_holefill.io.raster import labelled
from napari_holefill.io.raster.netcdf.files import (
    GLOBAL,
    HISTORY_GROUP,
    LIBRARY,
    OTHERS,
    REFERENCES,
    SOURCE,
    Source,
    attrs_of,
    dataset,
)
from napari_holefill.records import Raster


def write(path: Path, record: Raster) -> None:
    """Write the record as one variable."""
    with writer(path, record) as put:
        put(whole(record.data.shape), record.data)


@contextmanager
def writer(path: Path, record: Raster) -> Iterator[Put]:
    """Yield what takes the record's blocks."""
    source: Source | None = record.attributes.get(SOURCE)
    if source is not None and source.fits(record):
        shutil.copyfile(source.path, path)
        name, order = source.name, source.order
        keep(OTHERS, GLOBAL)
    else:
        source, name, order = None, _create(path, record), tuple(range(record.data.ndim))
    with LIBRARY:
        file = dataset(path, "a")
    try:
        with LIBRARY:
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
            with LIBRARY:
                variable[tuple(window[axis] for axis in axes)] = values.transpose(axes)

        yield put
        with LIBRARY:
            _update_range(variable, record, ends)
    finally:
        with LIBRARY:
            file.close()
    labelled.tick_off(record)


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
    with LIBRARY:
        frame = frame.reset_coords().assign_attrs(Conventions="CF-1.8")
        frame.assign_attrs(carry(record, GLOBAL, {})).to_netcdf(path, engine="netcdf4")
        with dataset(path, "a") as file:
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


def _mark(variable: Any, record: Raster, source: Source | None) -> float | None:
    """Describe a copied variable as the record now is, and return the value for masked pixels."""
    dtype, attrs = record.data.dtype, attrs_of(variable)
    if source is not None:
        wanted = labelled.cf_attributes(record)
        for key in (wanted.keys() | attrs.keys()) - {
            *labelled.MARKERS,
            *REFERENCES,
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
    key, group = name.replace("/", "."), file.groups.get(HISTORY_GROUP)
    if group is not None and key in group.ncattrs():
        group.delncattr(key)
    if not (fills := record.history or record.attributes.get(inventory.HISTORY_TEXT)):
        return
    line = f"{name}: {fills}"
    if line not in (earlier := str(attrs_of(file).get("history", ""))):
        file.history = f"{earlier}\n{line}".strip()
    if file.data_model == "NETCDF4" and (content := embedded_history(record)):
        file.createGroup(HISTORY_GROUP).setncattr(key, np.frombuffer(content, np.uint8))
        keep(inventory.HISTORY)
