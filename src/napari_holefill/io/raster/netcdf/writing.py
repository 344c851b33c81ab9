"""Write a record into a copy of the NetCDF file that it came from, or into a new one.

In a copy, everything but the one variable stays as it was.
"""

import re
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
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io import inventory
from napari_holefill.io.checks import embedded_history, warn_of_new_names
from napari_holefill.io.inventory import carry, keep
from napari_holefill.io.raster import labelled, packing
from napari_holefill.io.raster.netcdf.files import (
    GLOBAL,
    HISTORY_GROUP,
    OTHERS,
    REFERENCES,
    SOURCE,
    Source,
    attrs_of,
    dataset,
    library,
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
    # These two may compute lazy values, and whatever reads those needs the lock.
    new_marker, stored_history = _new_marker(record), embedded_history(record)
    marker = record.nodata if new_marker is None else new_marker
    with library():
        _mend_fill_values(path)
        rounding = _without_rounding(path, name)
        file = dataset(path, "a")
    try:
        with library():
            variable = file[name]
            if source is not None:
                _describe(variable, record, source)
            if new_marker is not None:
                variable.missing_value = np.array(marker, record.data.dtype).astype(variable.dtype)
            _note_history(file, name, record, stored_history)
        ends: list[Any] = []

        def put(window: Window, block: Array) -> None:
            holes = replace(record, data=block).missing
            values = np.ma.getdata(block)
            if not holes.all():
                ends.extend((values[~holes].min(), values[~holes].max()))
            seen = replace(record, data=values, alpha=None, colour_key=None).missing
            values = with_marker(values, holes & ~seen, marker).astype(variable.dtype, copy=False)
            axes = np.argsort(order)
            with library():
                variable[tuple(window[axis] for axis in axes)] = values.transpose(axes)

        yield put
        with library():
            _update_range(variable, record, ends)
            variable.setncatts(rounding)
    finally:
        with library():
            file.close()
    labelled.tick_off(record)


def _create(path: Path, record: Raster) -> str:
    """Write a file with the record's coordinates and an empty variable, and return its name."""
    lock = library()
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
    given = str(record.attributes.get(labelled.VARIABLE, [None])[0] or "values")
    name = re.sub(r"^(?!\w)[ -~]|[/\0-\x1f]| $", "_", given)  # NetCDF allows no other names.
    warn_of_new_names(path, {given: name})
    attrs.pop("_Unsigned", None)
    frame = frame.reset_coords().assign_attrs(Conventions="CF-1.8")
    frame = frame.assign_attrs(carry(record, GLOBAL, {}))
    with lock, dataset(path, "w") as file:
        frame.dump_to_store(xr.backends.NetCDF4DataStore(file, lock=False))
        for dim, length in zip(dims, record.data.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, length)
        variable = file.createVariable(
            name, dtype, dims, "zlib", complevel=1, fill_value=False if fill is None else fill
        )
        variable.setncatts({key: _storable(value) for key, value in attrs.items()})
    return name


def _mend_fill_values(path: Path) -> None:
    """Give each `_FillValue` its variable's type, since the library writes to no other file."""
    with dataset(path, "a") as file:
        for variable in file.variables.values() if file.data_model.startswith("NETCDF3") else ():
            stated, dtype = np.ravel(attrs_of(variable).get("_FillValue", [])), variable.dtype
            if stated.size and dtype.kind in "iuf" and stated.dtype.name != dtype.name:
                variable.delncattr("_FillValue")
                markers = labelled.numbers_in(stated[0], dtype)
                if markers and (marker := stored_nodata(markers[0], dtype)) is not None:
                    variable.setncatts({"_FillValue": marker})


def _without_rounding(path: Path, name: str) -> dict[str, Any]:
    """Remove and return the attributes by which the library would round all that is written."""
    with dataset(path, "a") as file:
        attrs = attrs_of(variable := file[name])
        rounding = {key: attrs[key] for key in attrs if key.startswith(packing.ROUNDING)}
        for key in rounding:
            variable.delncattr(key)
    return rounding


def _storable(value: Any) -> Any:
    is_plain = isinstance(value, str) or np.asarray(value).dtype.kind in "iufU"
    return value if is_plain else str(value)


def _describe(variable: Any, record: Raster, source: Source) -> None:
    """Describe a copied variable as the record now is."""
    attrs, wanted = attrs_of(variable), labelled.cf_attributes(record)
    for key in (wanted.keys() | attrs.keys()) - {*labelled.MARKERS, *REFERENCES, "actual_range"}:
        if key not in wanted:
            variable.delncattr(key)
        elif str(attrs.get(key)) != str(wanted[key]) and not key.startswith(packing.ROUNDING):
            variable.setncattr(key, _storable(wanted[key]))
    if set(record.markers) - set(source.markers):
        others = [m for m in record.markers if m != attrs.get("_FillValue")]
        variable.missing_value = np.array(others, record.data.dtype).astype(variable.dtype)


def _new_marker(record: Raster) -> int | None:
    """Return a value for masked integers that have no no-data value."""
    dtype = record.data.dtype
    if record.nodata is not None or dtype.kind == "f":
        return None
    is_masked = np.ma.isMA(getattr(record.data, "_meta", record.data)) or record.alpha is not None
    if not (is_masked or record.colour_key) or not record.missing.any():
        return None
    marker = np.iinfo(dtype).min if dtype.kind == "i" else np.iinfo(dtype).max
    if (np.ma.getdata(np.asanyarray(record.data))[~record.missing] == marker).any():
        raise ValueError(f"the missing pixels of {dtype} data need a no-data value; set one")
    return int(marker)


def _update_range(variable: Any, record: Raster, ends: list[Any]) -> None:
    if "actual_range" in variable.ncattrs() and ends:
        values = np.array([min(ends), max(ends)], float) * record.value_scale + record.value_offset
        variable.actual_range = np.sort(values).astype(np.asarray(variable.actual_range).dtype)


def _note_history(file: Any, name: str, record: Raster, content: bytes | None) -> None:
    """Store the history in a group of its own, where programs that plot the file do not look."""
    key, group = name.replace("/", "."), file.groups.get(HISTORY_GROUP)
    if group is not None and key in group.ncattrs():
        group.delncattr(key)
    if not (fills := record.history or record.attributes.get(inventory.HISTORY_TEXT)):
        return
    line = f"{name}: {fills}"
    if line not in (earlier := str(attrs_of(file).get("history", ""))):
        file.history = f"{earlier}\n{line}".strip()
    if file.data_model == "NETCDF4" and content:
        file.createGroup(HISTORY_GROUP).setncattr(key, np.frombuffer(content, np.uint8))
        keep(inventory.HISTORY)
