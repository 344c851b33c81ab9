"""Tables of measurements as comma-separated text."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any


def as_csv(columns: Mapping[str, Sequence[Any]]) -> str:
    """Return the columns under their names. A number that is not known leaves its cell empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    # A spreadsheet would run such a name or unit as a formula.
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
