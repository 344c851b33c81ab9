"""Lower and upper limits on filled values."""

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

    def at(self, rows: Ints, columns: Ints) -> Floats:
        """Return (2, channels, pixels): the lower and the upper limits."""
        limits = np.array([self._lower[:, rows, columns], self._upper[:, rows, columns]], order="C")
        if (crossed := (limits[0] > limits[1]).any(axis=0)).any():
            row, column = rows[crossed][0], columns[crossed][0]
            raise ValueError(
                f"lower is above upper at row {row}, column {column}; mend the bounds."
            )
        return limits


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
        values, known = values.transpose(0, 2, 1).copy(), known.T.copy()
    lines = np.full(values.shape, np.nan)
    _join_along_rows(values, known, lines)
    return lines.transpose(0, 2, 1) if bound == "columns" else lines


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
