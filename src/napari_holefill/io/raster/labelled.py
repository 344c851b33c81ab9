"""Convert between a Raster and an xarray DataArray, by the CF conventions.

NetCDF files and DataArrays in memory both go through here. The conventions are those of Eaton and
others, "NetCDF Climate and Forecast (CF) Metadata Conventions", and rioxarray's for the CRS.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.extras import require
from napari_holefill.core.missing import stored_nodata, with_marker
from napari_holefill.io import inventory
from napari_holefill.io.raster import coordinates, dimensions, packing
from napari_holefill.records import Raster
from napari_holefill.records.axes import stack_letters

LABELS = "_place labels"
VARIABLE = "_variable"
NOTES = "variable's attributes"

MARKERS = ("_FillValue", "missing_value", "nodata", "nodatavals")
_RANGE = ("valid_range", "valid_min", "valid_max")
_TYPED = (*MARKERS, *_RANGE, "scale_factor", "add_offset", "units", "flag_values", "flag_meanings")
_STRUCTURE = ("grid_mapping", "coordinates", "_Unsigned", "AREA_OR_POINT", "long_name", "_CRS")
# These describe the values before they were filled.
OUTDATED = ("actual_range", "STATISTICS_")


@dataclass(frozen=True)
class Labels:
    """The names and coordinates of an array's axes, and where they placed it."""

    sizes: Mapping[str, int]
    coords: Any
    channel_dim: str | None
    grid_mapping: str | None
    place: tuple[Any, Any]
    in_degrees: bool


def is_data_array(array: Any) -> bool:
    """Tell whether `array` is an xarray DataArray, without loading xarray."""
    return any(kind.__name__ == "DataArray" for kind in type(array).__mro__)


def from_xarray(array: Any) -> Raster:
    """Return a DataArray as a record with its no-data values, position and units.

    Values that dask backs stay lazy.
    """
    return describe(array.data, array, array.attrs, array.encoding)


def describe(
    data: Any, array: Any, attrs: Mapping[str, Any], encoding: Mapping[str, Any]
) -> Raster:
    """Return `data` with the axes of `array`. `encoding` says how it was packed, if it was."""
    dims = [str(dim) for dim in array.dims]
    mapping = coordinates.grid_mapping(array, attrs)
    channel_dim = dimensions.channel_dim(array)
    frame_dims = [dim for dim in dims if dim != channel_dim]
    place = coordinates.place(array, frame_dims, mapping, attrs)
    in_degrees = place.pop("in_degrees")
    axes, seconds = dimensions.axes_and_time_step(array)
    labels = Labels(
        dict(zip(dims, data.shape, strict=True)),
        array.coords.to_dataset().compute().coords,
        channel_dim,
        mapping,
        (place["transform"], place["crs"]),
        in_degrees,
    )
    current = {k: v for k, v in attrs.items() if not str(k).startswith(OUTDATED)}
    attributes: dict[str, Any] = {LABELS: labels, VARIABLE: (array.name, current, dict(encoding))}
    if notes := {k: v for k, v in current.items() if k not in (*_TYPED, *_STRUCTURE)}:
        attributes[NOTES] = notes
    placed = frame_dims[-2:] if place["transform"] else []
    for name in array.coords:
        if name not in (mapping, channel_dim, *placed):
            attributes[f"coordinate {name}"] = None
    raster = Raster(
        data,
        axes=axes,
        time_step=seconds,
        channel_axis=None if channel_dim is None else dims.index(channel_dim),
        value_unit=str(attrs["units"]) if attrs.get("units") else None,
        value_scale=float(np.ravel(attrs.get("scale_factor", 1.0))[0]),
        value_offset=float(np.ravel(attrs.get("add_offset", 0.0))[0]),
        valid_range=_valid_range(attrs, encoding, data.dtype),
        classes="flag_values" in attrs or "flag_masks" in attrs,
        class_names=_class_names(attrs),
        channel_names=_channel_names(array, channel_dim, attrs),
        attributes=attributes,
        **place,
    )
    markers = [m for key in MARKERS for m in numbers_in(attrs.get(key), data.dtype)]
    return raster.with_nodata(*(marker for marker in markers if np.isfinite(marker)))


def to_xarray(record: Raster, name: str | None = None) -> Any:
    """Return a record as a DataArray, with the coordinates and CRS. Lazy values stay lazy.

    The values are as stored, and the attributes say how to unpack them. Masked values become the
    no-data value, or NaN.
    """
    require("xarray", "netcdf", "This")
    import xarray as xr

    record = record.without_alpha()
    dims, coords, mapping = axes_of(record)
    own_name, _, encoding = record.attributes.get(VARIABLE, (None, {}, {}))
    values = _unmasked(record)
    encoding = packing.lossless(encoding, values)
    attrs = packing.without_rounding(cf_attributes(record, encoding))
    array = xr.DataArray(values, coords, dims, name or own_name, attrs=attrs)
    array.encoding = {k: v for k, v in encoding.items() if k not in ("source", *array.attrs)}
    if mapping is not None:
        array.encoding["grid_mapping"] = mapping
    return array


def axes_of(record: Raster) -> tuple[list[str], Any, str | None]:
    """Return the names of a record's axes, its coordinates, and the name of the one for the CRS."""
    labels = record.attributes.get(LABELS)
    if labels is not None and labels.place == (record.transform, record.crs):
        sizes = dict(labels.sizes)
        coords = labels.coords
        if record.data.ndim < len(sizes) and labels.channel_dim is not None:
            del sizes[labels.channel_dim]
            coords = {k: v for k, v in coords.items() if labels.channel_dim not in v.dims}
        # Mere names give way to what the axes have since been said to mean. A file keeps its own.
        are_firm = len(coords) or "_netcdf" in record.attributes
        if tuple(sizes.values()) == record.data.shape and (
            are_firm or _meanings(record, [*sizes], {}) == (stack_letters(record), record.time_step)
        ):
            _, attrs, _ = record.attributes.get(VARIABLE, (None, {}, {}))
            if record.crs is None or labels.grid_mapping or "crs" in attrs:
                return list(sizes), coords, labels.grid_mapping
            mapping = ((), np.int32(0), coordinates.mapping_attributes(record.crs))
            return list(sizes), {**coords, "spatial_ref": mapping}, "spatial_ref"
    return coordinates.new_axes(record)


def cf_attributes(record: Raster, encoding: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the attributes of the variable that holds a record's values.

    `encoding` says how xarray will pack the values, if it will.
    """
    _, attrs, _ = record.attributes.get(VARIABLE, (None, {}, {}))
    attrs = {k: v for k, v in attrs.items() if k not in ("grid_mapping", "coordinates")}
    dtype = record.data.dtype
    stated = {m for key in MARKERS for m in numbers_in(attrs.get(key), dtype) if np.isfinite(m)}
    markers = [m for value in record.markers if (m := stored_nodata(value, dtype)) is not None]
    if stated != set(map(float, markers)):
        attrs = {key: value for key, value in attrs.items() if key not in MARKERS}
        attrs |= {"_FillValue": markers[0]} if markers else {}
        attrs |= {"missing_value": np.array(markers[1:], dtype)} if markers[1:] else {}
    if record.valid_range != _valid_range(attrs, encoding or {}, dtype):
        attrs = {key: value for key, value in attrs.items() if key not in _RANGE}
        for key, end in zip(_RANGE[1:], record.valid_range or (), strict=False):
            attrs |= {key: dtype.type(end)} if np.isfinite(end) else {}
    typed = {"units": (record.value_unit, None), "scale_factor": (record.value_scale, 1)}
    for key, (value, plain) in (typed | {"add_offset": (record.value_offset, 0)}).items():
        if attrs.get(key, plain) != value:
            attrs.pop(key, None)
            attrs |= {} if value == plain or isinstance(value, tuple) else {key: value}
    if record.class_names and record.class_names != _class_names(attrs):
        attrs["flag_values"] = np.array(list(record.class_names), dtype)
        attrs["flag_meanings"] = " ".join("_".join(n.split()) for n in record.class_names.values())
    if record.channel_axis is None and any(record.channel_names or ()):
        attrs["long_name"] = (record.channel_names or ("",))[0]
    return attrs


def tick_off(record: Raster) -> None:
    """Keep the items that `axes_of` and `cf_attributes` have given to a file."""
    dims, coords, mapping = axes_of(record)
    attrs, (stack, seconds) = cf_attributes(record), _meanings(record, dims, coords)
    held = {
        inventory.VALUE_UNIT: "units" in attrs,
        inventory.VALUE_SCALE: not isinstance(record.value_scale, tuple)
        and not isinstance(record.value_offset, tuple),
        inventory.CLASS_NAMES: "flag_meanings" in attrs,
        inventory.AXES: stack == stack_letters(record),
        inventory.TIME_STEP: math.isclose(seconds or 0, record.time_step or 0, rel_tol=1e-6),
        inventory.CRS: mapping is not None or "crs" in attrs,
    }
    always = (inventory.POSITION, inventory.PIXEL_SIZE, inventory.NODATA, inventory.CHANNEL_NAMES)
    inventory.keep(*always, NOTES, *(item for item, is_held in held.items() if is_held))
    inventory.keep(*(f"coordinate {name}" for name in coords))


def _meanings(record: Raster, dims: list[str], coords: Any) -> tuple[str, float | None]:
    """Return the letters of the stack and the time step that these labels would give a reader."""
    import xarray as xr

    array = xr.DataArray(np.broadcast_to(False, record.data.shape), coords, dims)
    axes, seconds = dimensions.axes_and_time_step(array)
    return stack_letters(Raster(array.data, axes=axes)), seconds


def _unmasked(record: Raster) -> Any:
    """Return plain values, in which the no-data value or NaN stands for each masked one."""
    data: Any = record.data
    if not np.ma.isMaskedArray(getattr(data, "_meta", data)) and record.colour_key is None:
        return data
    bare, dtype = replace(record, data=np.empty(0)), data.dtype
    if stored_nodata(record.nodata, dtype) is None:
        if not is_lazy(data) and not record.missing.any():
            return np.ma.getdata(data)
        dtype = np.promote_types(dtype, np.float32)

    def marked(block: Array) -> Array:
        holes = replace(bare, data=block).missing
        return with_marker(block.astype(dtype, copy=False), holes, record.nodata)

    if not is_lazy(data):
        return marked(data)
    return whole_pixels(data, record.channel_axis).map_blocks(marked, meta=np.empty(0, dtype))


def numbers_in(attribute: Any, dtype: np.dtype[Any]) -> list[float]:
    """Return an attribute's numbers, which some programs write as text."""
    if attribute is None:
        return []
    if isinstance(attribute, str | bytes):
        text = attribute.decode() if isinstance(attribute, bytes) else attribute
        try:
            return [float(word.rstrip("fF")) for word in text.replace(",", " ").split()]
        except ValueError:
            return []
    values = np.ravel(attribute)
    if dtype.kind == "u" and values.dtype.kind == "i" and values.itemsize == dtype.itemsize:
        values = values.astype(dtype)  # Classic NetCDF has no unsigned types.
    return [float(value) for value in values if value is not None]


def _valid_range(
    attrs: Mapping[str, Any], encoding: Mapping[str, Any], dtype: np.dtype[Any]
) -> tuple[float, float] | None:
    """Return the range of valid values, in the terms of the values at hand."""
    ends = numbers_in(attrs.get("valid_range"), dtype)
    if len(ends) != 2:
        low, high = (numbers_in(attrs.get(key), dtype) for key in _RANGE[1:])
        ends = [(low or [-np.inf])[0], (high or [np.inf])[0]]
    if not np.isfinite(ends).any() or not ends[0] < ends[1]:
        return None
    is_unpacked = "scale_factor" in encoding or "add_offset" in encoding
    packing = encoding if is_unpacked else attrs
    scale = float(np.ravel(packing.get("scale_factor", 1.0))[0])
    offset = float(np.ravel(packing.get("add_offset", 0.0))[0])
    # The range is that of the packed numbers, unless they are whole and it is given in floats.
    packed_as = np.dtype(encoding.get("dtype", dtype) if is_unpacked else dtype)
    given_as = np.asarray(next(attrs[key] for key in _RANGE if key in attrs)).dtype
    of_unpacked = packed_as.kind in "iu" and given_as.kind == "f"
    if is_unpacked and not of_unpacked:
        slack = 0.01 if packed_as.kind in "iu" else 0.0  # Unpacking rounds.
        ends = [(ends[0] - slack) * scale + offset, (ends[1] + slack) * scale + offset]
    elif of_unpacked and not is_unpacked and scale:
        ends = [float(np.rint((end - offset) / scale)) for end in ends]
    return min(ends), max(ends)


def _class_names(attrs: Mapping[str, Any]) -> dict[int, str] | None:
    values = numbers_in(attrs.get("flag_values"), np.dtype(float))
    names = str(attrs.get("flag_meanings", "")).split()
    if not values or len(values) != len(names):
        return None
    return dict(zip(map(int, values), names, strict=True))


def _channel_names(
    array: Any, channel_dim: str | None, attrs: Mapping[str, Any]
) -> tuple[str, ...] | None:
    names = attrs.get("long_name")
    if channel_dim in array.coords and array[channel_dim].dtype.kind in "OUS":
        return tuple(array[channel_dim].values.astype(str).tolist())
    names = [names] if isinstance(names, str) else list(names or ())
    count = 1 if channel_dim is None else array.sizes[channel_dim]
    return tuple(str(name or "") for name in names) if len(names) == count else None
