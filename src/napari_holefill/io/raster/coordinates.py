"""The position and pixel size that a labelled array's coordinates give, and the reverse."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_holefill.io.georeference import DEGREES, coordinate_unit, ground_spacing
from napari_holefill.io.raster import dimensions
from napari_holefill.io.units import METRES, usual_name
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters, spacing_for

_LENGTHS = METRES | {"km": 1e3, "metres": 1.0, "meters": 1.0, "kilometers": 1e3, "kilometres": 1e3}
_RADIANS = {"rad": 1.0, "radian": 1.0, "radians": 1.0, "microradian": 1e-6, "urad": 1e-6}
_NAMES = {"T": "time", "Z": "z", "C": "channel", "I": dimensions.INDEPENDENT}
# Coordinates within this share of a step of an even grid lie on it.
_EVEN = 0.01
_VERY_UNEVEN = 1.5


def grid_mapping(array: Any, attrs: Mapping[str, Any]) -> str | None:
    """Return the name of the coordinate whose attributes hold the CRS."""
    stated = str(attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "")
    # The long form is "name: coordinate coordinate name: coordinate coordinate".
    pairs = re.findall(r"([^\s:]+)\s*:((?:\s*[^\s:]+(?=\s|$)(?!\s*:))*)", stated)
    of_axes = [name for name, axes in pairs if set(axes.split()) <= set(array.dims)]
    names = (*(of_axes or [name for name, _ in pairs] or [stated.strip()]), "spatial_ref", "crs")
    names = tuple(name.rpartition("/")[2] for name in names)
    return next((name for name in names if name in array.coords), None)


def place(
    array: Any, dims: list[str], mapping: str | None, attrs: Mapping[str, Any]
) -> dict[str, Any]:
    """Return a record's `transform`, `crs`, `spacing` and `unit`, and whether x is a longitude."""
    described = array[mapping].attrs if mapping else {}
    crs = _crs(described or {"crs_wkt": attrs.get("crs") or _crs_from_gdal(attrs)})
    found: dict[str, Any] = {"transform": None, "crs": crs, "spacing": None, "unit": None}
    found["in_degrees"] = coordinate_unit(crs) == "degree"
    if len(dims) < 2:
        return found
    axes = [dimensions.axis_of(array, dim) for dim in dims[-2:]]
    units = [_unit(array, dim) for dim in dims]
    lines = [_line(array, dim) for dim in dims[-2:]]
    shape = tuple(array.sizes[dim] for dim in dims[-2:])
    stated = _stated_transform(described)
    if set(axes) == {"X", "Y"} and crs is None:
        x = dims[-2:][axes.index("X")]
        found["in_degrees"] = str(_unit(array, x)).startswith("degree") or (
            _is_longitude(array, x) and _unit(array, x) in (None, *_RADIANS)
        )
    if lines[0] is None or lines[1] is None:
        found["transform"] = None if set(dims[-2:]) & set(array.coords) else stated
    elif set(axes) == {"X", "Y"} or crs is not None:
        target = DEGREES if found["in_degrees"] and crs is None else crs
        in_crs = [_factor_into(target, unit, units[-1]) for unit in units[-2:]]
        top, down = np.multiply(lines[0], in_crs[0])
        left, across = np.multiply(lines[1], in_crs[1])
        rows, columns = (0, down, top - down / 2), (across, 0, left - across / 2)
        transform = tuple(map(float, (*rows, *columns) if axes[0] == "X" else (*columns, *rows)))
        # The stated one is exact, but is out of date in a part of the array.
        slack = _EVEN * min(abs(down), abs(across)) / np.array([*shape[::-1], 1] * 2)
        is_current = stated is not None and (np.abs(np.subtract(stated, transform)) < slack).all()
        found["transform"] = stated if is_current else transform
    elif {units[-1], units[-2]} <= _LENGTHS.keys():
        found["spacing"] = abs(lines[0][1]) * _ratio(units[-2], units[-1]), abs(lines[1][1])
        found["unit"] = units[-1]
    if found["transform"] is not None:
        system = DEGREES if found["in_degrees"] and crs is None else crs
        found["spacing"], unit = ground_spacing(found["transform"], system, shape)
        found["unit"] = unit or (units[-1] if units[-1] in _LENGTHS else None)
    stack = (dimensions.axis_letters(array) or "").replace("C", "")[:-2]
    at = stack.find("Z")
    is_length = at >= 0 and (dims[at].lower() == "z" or units[at] in _LENGTHS)
    if is_length and found["spacing"] and (line := _line(array, dims[at], quiet=True)):
        depth = abs(line[1]) * _ratio(units[at], found["unit"])
        found["spacing"] = spacing_for(f"{stack}YX", [*[depth] * len(stack), *found["spacing"]])
    return found


def new_axes(record: Raster) -> tuple[list[str], dict[str, Any], str | None]:
    """Return names for a record's axes, coordinates for them, and the name of the CRS's."""
    ndim = record.data.ndim
    axis = None if record.channel_axis is None else record.channel_axis % ndim
    meant = letters(record) or "?" * ndim
    dims = [_NAMES.get(letter, f"dim_{number}") for number, letter in enumerate(meant)]
    frame = [number for number in range(ndim) if number != axis]
    dims[frame[-2]], dims[frame[-1]] = "y", "x"
    coords: dict[str, Any] = {}
    if axis is not None:
        dims[axis] = "band"
        if any(record.channel_names or ()):
            coords["band"] = ("band", list(record.channel_names or ()))
    dims = [f"{dim}_{number}" if dims.count(dim) > 1 else dim for number, dim in enumerate(dims)]
    if "time" in dims and record.time_step:
        times = record.time_step * np.arange(record.data.shape[dims.index("time")])
        coords["time"] = ("time", times, {"units": "s", "axis": "T"})
    notes = {"units": record.unit.replace("µ", "u")} if record.unit else {}
    for number, step in zip(reversed(frame), reversed(record.spacing or ()), strict=False):
        is_placed = number in frame[-2:] and record.transform is not None
        if meant[number] in "ZYX?" and not is_placed:
            dims[number] = "z" if frame[-3:-2] == [number] else dims[number]
            centres = (np.arange(record.data.shape[number]) + 0.5) * step
            coords[dims[number]] = (dims[number], centres, notes)
    if record.transform is None and record.crs is None:
        return dims, coords, None
    described: dict[str, Any] = {}
    notes_of: dict[str, dict[str, str]] = {"X": {"axis": "X"}, "Y": {"axis": "Y"}}
    if record.crs is not None:
        import pyproj

        described, axes = mapping_attributes(record.crs), pyproj.CRS(record.crs).cs_to_cf()
        notes_of |= {notes["axis"]: notes for notes in axes if "axis" in notes}
    if record.transform is not None:
        a, b, c, d, e, f = map(float, record.transform)
        described["GeoTransform"] = " ".join(map(repr, (c, a, b, f, d, e)))
        rows, columns = (np.arange(record.data.shape[number]) + 0.5 for number in frame[-2:])
        if not (b or d):
            coords["x"] = ("x", c + a * columns, notes_of["X"])
            coords["y"] = ("y", f + e * rows, notes_of["Y"])
    return dims, coords | {"spatial_ref": ((), np.int32(0), described)}, "spatial_ref"


def mapping_attributes(crs: str) -> dict[str, Any]:
    """Return the attributes of the coordinate that holds a CRS."""
    import pyproj

    return pyproj.CRS(crs).to_cf() | {"crs_wkt": crs, "spatial_ref": crs}


def _unit(array: Any, dim: str) -> str | None:
    unit = array[dim].attrs.get("units") if dim in array.coords else None
    return usual_name(str(unit)) if unit else None


def _is_longitude(array: Any, dim: str) -> bool:
    attrs = array[dim].attrs if dim in array.coords else {}
    return dim.lower().startswith("lon") or attrs.get("standard_name") == "longitude"


def _factor_into(crs: str | None, unit: str | None, usual: str | None) -> float:
    """Return what turns a coordinate into the unit of the CRS, or without one into the `usual`."""
    target = coordinate_unit(crs)
    if unit not in _RADIANS or crs is None:
        return _ratio(unit, target or usual)
    if target == "degree":
        return math.degrees(_RADIANS[unit])
    import pyproj

    # A geostationary satellite's grid counts the angles of its scan, times its height.
    height = pyproj.CRS(crs).to_cf().get("perspective_point_height")
    if height is None:
        warnings.warn(
            "Coordinates in radians do not fit the CRS, so the position may be wrong.", stacklevel=2
        )
    return float(height or 1) * _RADIANS[unit] * _ratio("m", target)


def _ratio(unit: str | None, other: str | None) -> float:
    """Return how many of the other unit make this one, or 1 if that is unknown."""
    return _LENGTHS[unit] / _LENGTHS[other] if unit in _LENGTHS and other in _LENGTHS else 1.0


def _line(array: Any, dim: str, quiet: bool = False) -> tuple[float, float] | None:
    """Return the first coordinate and the step, if the coordinates are evenly spaced."""
    if dim not in array.coords or array[dim].dtype.kind not in "iuf" or array.sizes[dim] < 2:
        return None
    stored = np.asarray(array[dim].values)
    values = stored.astype(float)
    unit, is_longitude = _unit(array, dim), _is_longitude(array, dim)
    is_in_degrees = dimensions.axis_of(array, dim) == "X" and str(unit).startswith("degree")
    if is_in_degrees or (is_longitude and unit is None):  # It may cross the date line.
        values = np.unwrap(values, period=360)
    elif is_longitude and unit in _RADIANS:
        values = np.unwrap(values, period=math.tau / _RADIANS[unit])
    step = (values[-1] - values[0]) / (len(values) - 1)
    rounding = 2 * float(np.spacing(np.abs(stored).max())) if stored.dtype.kind == "f" else 0.0
    off = np.abs(values - values[0] - step * np.arange(len(values))).max()
    if step and off <= _EVEN * abs(step) + rounding:
        return float(values[0]), float(step)
    steps = np.abs(np.diff(values))
    if not quiet and not steps.max() < _VERY_UNEVEN * steps.min():
        warnings.warn(
            f"The steps of {dim} vary from {steps.min():.4g} to {steps.max():.4g}, but a fill "
            "takes them to be equal.",
            stacklevel=2,
        )
    return None


def _stated_transform(described: Mapping[str, Any]) -> tuple[float, ...] | None:
    try:
        c, a, b, f, d, e = map(float, str(described.get("GeoTransform", "")).split())
    except ValueError:
        return None
    return None if (a, b, c, d, e, f) == (1, 0, 0, 0, 1, 0) else (a, b, c, d, e, f)


def _crs_from_gdal(attrs: Mapping[str, Any]) -> Any:
    """Return the CRS as GDAL states it in a Zarr."""
    forms = attrs.get("_CRS")
    if not isinstance(forms, Mapping):
        return None
    return forms.get("wkt") or forms.get("projjson") or forms.get("url")


def _crs(described: Mapping[str, Any]) -> str | None:
    text = described.get("crs_wkt") or described.get("spatial_ref")
    if text is None and "grid_mapping_name" not in described:
        return None
    import pyproj

    try:
        system = pyproj.CRS(text) if text else pyproj.CRS.from_cf(dict(described))
    except (pyproj.exceptions.CRSError, KeyError):
        warnings.warn("The array's CRS is not understood, so it is not used.", stacklevel=2)
        return None
    return text if isinstance(text, str) and "[" in text else str(system.to_wkt())
