"""What each dimension of a labelled array stands for, by its name and its coordinate."""

from typing import Any

import numpy as np

from napari_holefill.io.units import even_step, metres_in, seconds_in

INDEPENDENT = "independent"
"""How the name of a dimension starts whose images have nothing to do with each other."""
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


def letter_named(name: str) -> str | None:
    """Return the letter of the axis that has this name, if the name says."""
    others = {"T": _TIMES, "Z": _DEPTHS, "C": ("c", "channel", "channels"), "I": ("i", "index")}
    return next((key for key, names in (_NAMES | others).items() if name.lower() in names), None)


def axis_letters(array: Any) -> str | None:
    """Return a record's `axes`, if the array is a stack and some name or coordinate says of what.

    A dimension of a stack whose meaning is not known holds independent images.
    """
    channel, dims = channel_dim(array), [str(dim) for dim in array.dims]
    frame = [dim for dim in dims if dim != channel]
    meanings = {dim: _meaning(array, dim) for dim in frame[:-2]}
    if not any(meanings.values()):
        return None
    letters = {channel: "C", frame[-1]: "T" if is_time(array, frame[-1]) else "X"}
    letters[frame[-2]] = "T" if is_time(array, frame[-2]) else "Y"
    for dim, letter in reversed(meanings.items()):
        letters[dim] = letter if letter and letter not in letters.values() else "I"
    return "".join(letters[dim] for dim in dims)


def axes_and_time_step(array: Any) -> tuple[str | None, float | None]:
    """Return a record's `axes` and `time_step`."""
    axes = axis_letters(array)
    return axes, _time_step(array, array.dims[axes.index("T")]) if axes and "T" in axes else None


def _meaning(array: Any, dim: str) -> str | None:
    attrs = _attrs(array, dim)
    if is_time(array, dim):
        return "T"
    is_spectral = "wave" in f"{dim} {attrs.get('standard_name')}".lower()
    is_vertical = dim.lower() in _DEPTHS or attrs.get("axis") == "Z" or "positive" in attrs
    if is_vertical or (metres_in(attrs.get("units")) and not is_spectral):
        return "Z"
    return "I" if dim.startswith(INDEPENDENT) else None


def is_time(array: Any, dim: str) -> bool:
    """Tell whether a dimension is that of time."""
    attrs = _attrs(array, dim)
    if attrs.get("axis") == "T" or attrs.get("standard_name") == "time" or _seconds(array, dim):
        return True
    return dim.lower() in _TIMES or (dim in array.coords and array[dim].dtype.kind in "mM")


def _time_step(array: Any, dim: str) -> float | None:
    """Return the seconds from one frame to the next, if they are known and always the same."""
    if dim not in array.coords or array.sizes[dim] < 2:
        return None
    if (times := np.asarray(array[dim].values)).dtype.kind in "mM":
        return even_step((times - times[0]) / np.timedelta64(1, "s"))
    return (
        even_step(times.astype(float) * _seconds(array, dim)) if times.dtype.kind in "iuf" else None
    )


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
