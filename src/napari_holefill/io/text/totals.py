"""Leave out the rows that a spreadsheet adds below a table, such as its totals."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from napari_holefill.core.arrays import Array
from napari_holefill.core.phrases import counted

_LABEL = re.compile(
    r"(grand |sub-?)?totals?|sums?|summe|somme|suma|gesamt\w*|ergebnis|totale|totaal"
    r"|mean|average|avg|mittelwert|moyenne|median|min(imum)?|max(imum)?"
    r"|st(andar)?d\.? ?(dev\w*)?|count|合計|平均|Σ|∑",
    re.IGNORECASE,
)
_MOST_ROWS, _LEAST_SUMMED = 8, 3


def without_totals(frame: pd.DataFrame, convert: Callable[[pd.Series], Array]) -> list[Array]:
    """Return the converted columns, less the last rows that are labelled or summed as totals."""
    rows = frame.tail(min(_MOST_ROWS, len(frame) - 1)).to_numpy()
    count = len(frame) - int(np.cumprod([*map(_is_labelled, rows[::-1])]).sum())
    # A word such as "total" on rows above them too is a point's own.
    if count < len(frame) and _is_labelled(frame.iloc[0]):
        count = len(frame)
    columns = [convert(frame[key].iloc[:count]) for key in frame]
    if _ends_in_sums(columns):
        count -= 1
        columns = [convert(frame[key].iloc[:count]) for key in frame]
    if count < len(frame):
        skipped = counted(len(frame) - count, "row")
        warnings.warn(f"Skipped {skipped} of totals at the end of the table.", stacklevel=5)
    return columns


def _is_labelled(row: Array) -> bool:
    return any(isinstance(cell, str) and _LABEL.fullmatch(cell.strip(" :.")) for cell in row)


def _ends_in_sums(columns: list[Array]) -> bool:
    """Tell whether the last row holds the sums of most columns, and lies beyond the other rows."""
    numeric = [c for c in columns if c.dtype.kind in "iuf" and np.isfinite(c[-1])]
    if len(columns[0]) <= _LEAST_SUMMED:
        return False
    # A spreadsheet sums the values before it rounds them for display.
    sums = [c for c in numeric if abs(np.nansum(c[:-1]) - c[-1]) <= 1e-3 * np.nansum(abs(c[:-1]))]
    stands_out = any(not ((c[:-1] >= c[-1]).any() and (c[:-1] <= c[-1]).any()) for c in sums)
    return len(sums) >= min(3, max(len(numeric), 2)) and stands_out
