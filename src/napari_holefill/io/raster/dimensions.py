"""What each dimension of a labelled array stands for, by its name and its coordinate."""

from typing import Any

import numpy as np

from napari_holefill.io.raster.microscopy.axes import seconds_in
from napari_holefill.io.units import metres_in

_CHANNELS = ("band", "bands", "channel", "channels", "c", "rgb", "rgba", "colour", "color")
_NAMES = {
    "X": ("x", "lon", "long", "longitude", "easting", "rlon", "xc", "col", "column"),
    "Y": ("y", "lat", "latitude", "northing", "rlat", "yc", "row"),
}
_STANDARD_NAMES = {
    "X": ("longitude", "grid_longitude", "projection_x_coordinate"),
    "Y": ("latitude", "grid_latitude", "projection_y_coordinate"),
}
_TIMES, _DEPTHS = ("t", "time", "frame", "frames"), ("z", "depth", "slice", "section", "plane")


def axis_letters(array: Any) -> str | None:
    """Return a record's `axes`, if the array is a stack and each dimension's meaning is known."""
    channel, letters = channel_dim(array), ""
    for dim in map(str, array.dims):
        attrs = _attrs(array, dim)
        if dim == channel:
            letters += "C"
        elif is_time(array, dim):
            letters += "T"
        elif axis := axis_of(array, dim):
            letters += axis
        elif dim.lower() in _DEPTHS or attrs.get("axis") == "Z" or metres_in(attrs.get("units")):
            letters += "Z"
    frame = letters.replace("C", "")
    is_known = len(set(letters)) == array.ndim and frame.endswith("YX")
    return letters if is_known and len(frame) > 2 else None


def is_time(array: Any, dim: str) -> bool:
    """Tell whether a dimension is that of time."""
    attrs = _attrs(array, dim)
    if attrs.get("axis") == "T" or attrs.get("standard_name") == "time" or _seconds(array, dim):
        return True
    return dim.lower() in _TIMES or (dim in array.coords and array[dim].dtype.kind in "mM")


def time_step(array: Any, dim: str) -> float | None:
    """Return the seconds from one frame to the next, if they are known and always the same."""
    if dim not in array.coords or array.sizes[dim] < 2:
        return None
    if (times := np.asarray(array[dim].values)).dtype.kind in "mM":
        steps = np.diff(times) / np.timedelta64(1, "s")
    elif times.dtype.kind in "iuf":
        steps = np.diff(times.astype(float)) * _seconds(array, dim)
    else:
        return None
    return float(f"{steps.mean():.12g}") if np.ptp(steps) < 1e-3 * steps.mean() else None


def axis_of(array: Any, dim: str) -> str | None:
    """Return "X" or "Y" if a dimension is known to be that."""
    attrs = _attrs(array, dim)
    units = str(attrs.get("units", "")).lower().replace("degrees", "degree")
    standard_name = str(attrs.get("standard_name")).replace("_angular", "")
    for axis, east in (("X", "degree_e"), ("Y", "degree_n")):
        if attrs.get("axis") == axis or standard_name in _STANDARD_NAMES[axis]:
            return axis
        if units.startswith(east) or dim.lower() in _NAMES[axis]:
            return axis
    return None


def trailing_dims(array: Any) -> list[str]:
    """Return the dimensions that follow x or y and are neither, as time in (y, x, time)."""
    dims = [str(dim) for dim in array.dims]
    axes = [axis_of(array, dim) for dim in dims]
    if axes.count("X") != 1 or axes.count("Y") != 1:
        return []
    first = min(axes.index("X"), axes.index("Y"))
    return [dim for dim, axis in zip(dims[first:], axes[first:], strict=True) if axis is None]


def channel_dim(array: Any) -> str | None:
    """Return the dimension of bands, or the one that stands after the rows and columns."""
    if len(trailing := trailing_dims(array)) > 1:
        raise ValueError(
            f"The dimensions {', '.join(trailing)} follow those of the rows and columns. "
            "Transpose the array so that y and x come last."
        )
    named = [str(dim) for dim in array.dims if str(dim).lower() in _CHANNELS]
    return next(iter(trailing + named), None) if array.ndim > 2 else None


def _attrs(array: Any, dim: str) -> dict[str, Any]:
    return array[dim].attrs if dim in array.coords else {}


def _seconds(array: Any, dim: str) -> float:
    return seconds_in(str(_attrs(array, dim).get("units")).partition(" since ")[0])
