"""The `lower` and `upper` limits of a fill, from what the caller gave to an image of a frame."""

from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.jit import kernel
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.options import BOUND_RULES
from napari_holefill.raster.request.alignment import with_nan
from napari_holefill.records import Raster

BOUNDS = ("lower", "upper")
_CROSSED = NoteKind(
    "crossed_bounds",
    "lower is above upper at row {row}, column {column}; mend the bounds.",
    "The lower limit is above the upper limit at row {row}, column {column}; mend the limits.",
)


def checked_bound(name: str, bound: Any) -> Any:
    """Return None, a number, a rule, or floats with NaN for no limit. Errors call it `name`."""
    if bound is None or (isinstance(bound, str) and bound in BOUND_RULES):
        return bound
    array = bound if is_lazy(bound) else np.asanyarray(bound)
    if array.dtype.kind in "iuf" and (array.ndim or not np.isnan(array)):
        return with_nan(Raster(array)) if array.ndim else float(array)
    raise ValueError(f"{name} must be a number, an image, 'rows' or 'columns', not {bound!r}.")


def bound_image(bound: Any, values: Floats, known: Bools) -> Floats | None:
    """Return a limit for each of a frame's `values`, with NaN where there is none.

    `bound` is None, a number, a rule, or an array that is shaped like `values`.
    """
    if isinstance(bound, str):
        return _lines_between(values, known, bound)
    if np.ndim(bound):
        return np.where(np.isinf(bound), np.nan, bound).astype(float)
    return None if bound is None or np.isinf(bound) else np.broadcast_to(bound, values.shape)


def check_order(lower: Floats | None, upper: Floats | None, wanted: Bools) -> None:
    """Refuse limits that leave no room at a pixel which is to be filled."""
    if lower is None or upper is None:
        return
    if (crossed := (lower > upper).any(axis=0) & wanted).any():
        row, column = np.argwhere(crossed)[0][-2:]
        raise ValueError(_CROSSED(row=int(row), column=int(column)))


def _lines_between(values: Floats, known: Bools, direction: str) -> Floats:
    if direction == "columns":
        values, known = values.swapaxes(-2, -1).copy(), known.swapaxes(-2, -1).copy()
    lines = np.full(values.shape, np.nan)
    rows = (len(values), -1, values.shape[-1])
    _join_along_rows(values.reshape(rows), known.reshape(rows[1:]), lines.reshape(rows))
    return lines.swapaxes(-2, -1) if direction == "columns" else lines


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
