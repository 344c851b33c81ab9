"""Lower and upper limits on filled values."""

from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.options import Bound
from napari_holefill.raster.patch import Patch


class Limits:
    """A method's `lower` and `upper` options, as numbers for any pixels of a patch."""

    def __init__(self, patch: Patch, lower: Bound, upper: Bound) -> None:
        """Evaluate both bounds. Where one is NaN, there is no limit."""
        self._lower, self._upper = _as_image(patch, lower), _as_image(patch, upper)

    def at(self, *pixels: Ints) -> Floats:
        """Return (2, channels, pixels): the lower and the upper limits."""
        index: Any = (slice(None), *pixels)
        limits = np.array([self._lower[index], self._upper[index]], order="C")
        if (crossed := (limits[0] > limits[1]).any(axis=0)).any():
            row, column = (at[crossed][0] for at in pixels[-2:])
            raise ValueError(
                f"lower is above upper at row {row}, column {column}; mend the bounds."
            )
        return limits

    def applied(self, values: Floats, *pixels: Ints) -> Floats:
        """Return the (channels, pixels) `values`, truncated to the limits."""
        lower, upper = self.at(*pixels)
        values = np.where(values < lower, lower, values)
        return np.where(values > upper, upper, values)


@kernel
def constrain(value: float, limits: Floats, channel: int, pixel: int) -> float:
    """Truncate `value` to a pixel's limits."""
    if value < limits[0, channel, pixel]:
        return limits[0, channel, pixel]
    return limits[1, channel, pixel] if value > limits[1, channel, pixel] else value


def _as_image(patch: Patch, bound: Bound) -> Floats:
    if not isinstance(bound, str):
        return np.broadcast_to(np.nan if bound is None else bound, patch.values.shape)
    values, known = patch.values, patch.known
    if bound == "columns":
        values, known = values.swapaxes(-2, -1).copy(), known.swapaxes(-2, -1).copy()
    lines = np.full(values.shape, np.nan)
    rows = (len(values), -1, values.shape[-1])
    _join_along_rows(values.reshape(rows), known.reshape(rows[1:]), lines.reshape(rows))
    return lines.swapaxes(-2, -1) if bound == "columns" else lines


@kernel
def _join_along_rows(values: Floats, known: Bools, lines: Floats) -> None:
    for y in range(known.shape[0]):
        last = -1
        for x in range(known.shape[1]):
            if known[y, x]:
                for u in range(last + 1, x if last >= 0 else 0):
                    for c in range(len(values)):
                        rise = values[c, y, x] - values[c, y, last]
                        lines[c, y, u] = values[c, y, last] + rise * (u - last) / (x - last)
                last = x
