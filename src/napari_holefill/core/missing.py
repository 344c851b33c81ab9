"""What counts as a missing value, and how an estimate becomes a value that does not."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats

# -3.4e38, -3.40282e38 and the like are all written for the end of float32's range.
_FLOAT32_END = 3.39e38


def without_value(data: Array) -> Bools:
    """Return where `data` is NaN, infinite or masked. `Raster.missing` adds what a file says."""
    values = np.ma.getdata(data)
    if values.dtype.kind == "f":
        missing = np.isfinite(values)
        np.logical_not(missing, out=missing)
    else:
        missing = np.zeros(values.shape, bool)
    if np.ma.is_masked(data):
        missing |= np.ma.getmaskarray(data)
    return missing


def equals_marker(values: Array, nodata: float | None) -> Bools:
    """Return where plain `values` equal `nodata`, as their type stores it."""
    if (marker := stored_nodata(nodata, values.dtype)) is None:
        return np.zeros(values.shape, bool)
    if _is_float32_end(marker):
        return values <= -_FLOAT32_END if marker < 0 else values >= _FLOAT32_END
    return np.asarray(values == marker)


def stored_nodata(nodata: float | None, dtype: np.dtype[Any]) -> Any:
    """Return `nodata` as `dtype` holds it, or None if no finite value of that type equals it."""
    if nodata is None:
        return None
    if not isinstance(nodata, Real):
        raise ValueError(f"nodata must be one number, not {nodata!r}.")
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            marker = dtype.type(nodata)
        if dtype.itemsize == 4 and _FLOAT32_END < abs(float(nodata)) < 3.41e38:
            marker = np.clip(marker, np.finfo(dtype).min, np.finfo(dtype).max)
        return marker if np.isfinite(marker) else None
    if dtype.kind in "iu" and float(nodata).is_integer():
        limits = np.iinfo(dtype)
        return dtype.type(int(nodata)) if limits.min <= int(nodata) <= limits.max else None
    return None


def as_measured(estimates: Floats, dtype: np.dtype[Any], markers: Sequence[float] = ()) -> Array:
    """Convert `estimates` to `dtype`: rounded, saturated, and never equal to any of `markers`."""
    if dtype.kind == "f":
        top = float(min(np.finfo(dtype).max, np.finfo(np.float64).max))
        values = np.clip(estimates, -top, top).astype(dtype)
    else:
        low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
        # The top of a 64-bit type rounds up as a float, and would wrap.
        top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
        values = np.clip(np.rint(estimates), low, top).astype(dtype)
    taken = [m for marker in markers if (m := stored_nodata(marker, dtype)) is not None]
    for marker in taken:
        if (clash := values == marker).any():
            below, above = (_next_free(marker, step, taken) for step in (-1, 1))
            below, above = (above if below is None else below), (below if above is None else above)
            values[clash] = np.where(estimates[clash] < marker, below, above)
    return values


def with_marker(data: Array, missing: Bools, nodata: float | None) -> Array:
    """Return `data` with `nodata`, or else NaN, at the `missing` pixels; a copy only if needed."""
    values = np.ma.getdata(data)
    marker = stored_nodata(nodata, values.dtype)
    if not missing.any() or (marker is not None and (values[missing] == marker).all()):
        return values
    if marker is None and values.dtype.kind != "f":
        raise ValueError(f"Missing pixels of {values.dtype} data need a no-data value; set one.")
    if marker is None:
        marker = nodata if nodata is not None and np.isinf(nodata) else np.nan
    values = values.copy()
    values[missing] = marker
    return values


def _next_free(value: Any, step: int, taken: list[Any]) -> Any:
    """Return the next value of the same type that is not taken, or None at the end of its range."""
    limits = np.finfo(value.dtype) if value.dtype.kind == "f" else np.iinfo(value.dtype)
    end = value.dtype.type(limits.max if step > 0 else limits.min)
    while value in taken:
        if value == end:
            return None
        is_float = value.dtype.kind == "f"
        value = np.nextafter(value, end) if is_float else value.dtype.type(int(value) + step)
    return value


def _is_float32_end(marker: Any) -> bool:
    return marker.dtype.kind == "f" and _FLOAT32_END < abs(float(marker)) < 3.41e38
