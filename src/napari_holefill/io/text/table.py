"""Tables of numbers in text, as people save them."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from napari_holefill.core.arrays import Array
from napari_holefill.core.phrases import counted
from napari_holefill.io.text.totals import without_totals

_DELIMITERS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{}\d{{3}})+"
# A spreadsheet's error, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"^[ \t]*(#(?!N/A|[A-Z/0]+[!?])|//|%)")
# Where spaces part the names, a unit in brackets belongs to the name before it.
_UNIT_GAP = re.compile(r'("[^"]*")|\s+(?=[(\[])')
_SAMPLE_LINES = 300
_QUOTED = re.compile(r'(?<![^\n,;\t| ])"(?:[^"]|"")*+"(?![^\n,;\t| ])')
# This private character stands for a line break inside a quoted cell while a table is parsed.
_BREAK = "\ue000"


@dataclass(frozen=True)
class Table:
    """Columns, numeric where all of their cells are, with NaN for an empty cell.

    `names` is None without a header. `titles` are the lines above the table.
    """

    columns: list[Array]
    names: list[str] | None
    titles: list[str]


def parse_table(text: str, decimal: str | None = None) -> Table:
    """Find the delimiter, the header and the decimal mark, or raise for what is ambiguous."""
    text = _QUOTED.sub(_on_one_line, text) if '"' in text else text
    head = text[: 1_000_000 if len(text) < 1_000_000 else text.rfind("\n", 0, 1_000_000)]
    lines = head.split("\n")[:_SAMPLE_LINES]
    delimiter = _delimiter(lines)
    rows = [_cells(line, delimiter) for line in lines]
    numeric = [
        0 if _COMMENT.match(line) or _names_the_axes(r) else _count_numbers(r)
        for line, r in zip(lines, rows, strict=True)
    ]
    if max(numeric) < 3:
        raise ValueError("no line holds three numbers")
    width = Counter(len(r) for r, n in zip(rows, numeric, strict=True) if n >= 3).most_common(1)[0][
        0
    ]
    # A title may hold numbers too, but not nearly as many cells that are nothing else.
    first = next(
        k for k, n in enumerate(numeric) if n >= 3 and (len(rows[k]) == width or n == len(rows[k]))
    )
    while first and numeric[first - 1] >= 2 and len(rows[first - 1]) == width:
        first -= 1  # a row with a gap or a typing error
    above = [line for line in lines[:first] if line.strip(' \t;,|"')]
    names = None
    for line in reversed(above[-2:]):  # Units may have a line of their own.
        line = _COMMENT.sub("", line)
        cells = _cells(_UNIT_GAP.sub(r"\1", line) if delimiter == " " else line, delimiter)
        if width <= len(cells) and not any(cells[width:]) and _are_names(cells):
            names = cells[:width] if names is None or _are_units(names) else names
    start = sum(len(line) + 1 for line in lines[:first])
    frame = _frame(text[start:], delimiter, first, decimal)
    _warn_of_commented_rows(text, delimiter, width)
    mark = decimal or _decimal_mark(frame)
    columns = without_totals(frame, partial(_column, mark=mark))
    if _BREAK in text:
        names = names and [name.replace(_BREAK, " ") for name in names]
        for texts in (column for column in columns if column.dtype.kind == "O"):
            texts[:] = [cell.replace(_BREAK, "\n") for cell in texts]
    return Table(columns, names, above)


def write_table(
    stream: io.TextIOBase, columns: dict[str, Array], delimiter: str, header: bool
) -> None:
    """Write numbers with all their digits, and text so that no spreadsheet runs it."""
    frame = pd.DataFrame(
        {
            _inert(name): [_inert(str(cell)) for cell in values]
            if values.dtype.kind in "OU"
            else values
            for name, values in columns.items()
        }
    )
    frame.to_csv(
        stream, sep=delimiter, index=False, header=header, na_rep="nan", lineterminator="\n"
    )


def _warn_of_commented_rows(text: str, delimiter: str, width: int) -> None:
    """Name the comments that could be rows whose first cell is a label such as "#12"."""
    if "#" not in text:
        return
    rows = (_cells(line, delimiter) for line in re.findall(r"(?m)^#\w.*", text))
    alike = [row for row in rows if len(row) == width > 3 and _count_numbers(row) >= 3]
    if alike:
        warnings.warn(
            f"Skipped {counted(len(alike), 'row')} such as that of {alike[0][0]!r}, since # starts "
            "a comment. If that is a name, put it in quotation marks.",
            stacklevel=5,
        )


def _on_one_line(found: re.Match[str]) -> str:
    """Hide the line breaks of a quoted cell, unless its quotes seem to enclose whole rows."""
    for line in found[0].split("\n")[1:]:
        if _count_numbers(re.split(r"[\s,;|]+", line)) >= 3 and _NUMBER.match(line.strip()):
            return found[0]
    return found[0].replace("\n", _BREAK)


def _inert(text: str) -> str:
    return f"'{text}" if text[:1] in tuple("=+-@\t\r") and not _NUMBER.fullmatch(text) else text


def _names_the_axes(cells: Sequence[str]) -> bool:
    return {"x", "y", "z"} <= {cell.lower() for cell in cells}


def _are_names(cells: Sequence[str]) -> bool:
    """Tell a header from a row. Beside x, y and z, a name may be a number, as a wavelength is."""
    return _names_the_axes(cells) or not _count_numbers(cells)


def _are_units(names: Sequence[str]) -> bool:
    return names[0].strip("()[] ").lower() in ("m", "mm", "cm", "um", "µm", "nm", "ft", "-", "")


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip().replace("\t", " ") if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _count_numbers(cells: Sequence[str]) -> int:
    # Digits may be grouped by spaces, but only in threes.
    return sum(bool(_NUMBER.fullmatch(c)) and not re.search(r" (?!\d{3}(\D|$))", c) for c in cells)


def _delimiter(lines: list[str]) -> str:
    """Return the first delimiter that splits nearly as many lines into numbers as any does."""

    def good_lines(delimiter: str) -> int:
        rows = (_cells(line, delimiter) for line in lines if not _COMMENT.match(line))
        # In "1,5 2,5 3,5", a comma would leave cells such as "5 2".
        split = (
            r
            for r in rows
            if delimiter != "," or not any(re.fullmatch(r"\d+\s+[-+]?\d+", c) for c in r)
        )
        return sum(_count_numbers(row) >= 3 for row in split)

    counts = [good_lines(delimiter) for delimiter in _DELIMITERS]
    return next(d for d, n in zip(_DELIMITERS, counts, strict=True) if n >= 0.6 * max(counts))


def _frame(body: str, delimiter: str, skipped: int, decimal: str | None) -> pd.DataFrame:
    """Read the rows; as text if any number may be written in another way than Python's."""
    body = re.sub(rf"(?m){_COMMENT.pattern}.*$|^[ \t;,|\"]+$", "", body)
    plain = decimal != "," and ("," not in body or (delimiter == "," and '"' not in body))
    options: dict[str, object] = {
        "header": None,
        "skipinitialspace": True,
        "keep_default_na": False,
    }
    options |= {"sep": r"\s+" if delimiter == " " else delimiter, "na_values": ["", "nan", "NaN"]}
    try:
        frame = pd.read_csv(
            io.StringIO(body), dtype=None if plain else str, float_precision="round_trip",
            low_memory=False, **options,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        _check_quotes(body, delimiter, skipped)
        found = re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", str(error))
        if found is None:
            raise
        line = int(found[2]) + skipped
        raise ValueError(
            f"line {line} has {found[3]} values, and the first has {found[1]}"
        ) from None
    if '"' in body and len(frame) < len(re.findall(r"(?m)^[ \t]*\S", body)):
        _check_quotes(body, delimiter, skipped)
    if frame.iloc[:, -1].isna().any():
        _check_widths(body, delimiter, frame.shape[1], skipped)
    return frame


def _check_quotes(body: str, delimiter: str, skipped: int) -> None:
    """Refuse a quote that is not closed, which would swallow the rows after it."""
    for number, line in enumerate(body.split("\n"), skipped + 1):
        if '"' in line and re.search(rf'(^|{re.escape(delimiter)})\s*"', _QUOTED.sub("", line)):
            raise ValueError(f"line {number} opens a quotation mark that is not closed there")


def _check_widths(body: str, delimiter: str, width: int, skipped: int) -> None:
    """Refuse a short line: which of its values is missing cannot be told."""
    for number, line in enumerate(body.split("\n"), skipped + 1):
        if line.strip() and (count := len(_cells(line, delimiter))) < width:
            raise ValueError(f"line {number} has {count} values, and the first has {width}")


def _decimal_mark(frame: pd.DataFrame) -> str:
    """Return the decimal mark that the cells prove."""
    texts = [frame[key].dropna().astype(str) for key in frame if not _is_numeric(frame[key])]
    cells = pd.concat([pd.Series([], dtype=str), *texts]).str.strip()
    cells = cells[cells.str.fullmatch(r"[-+]?[\d.,' ]+(?:[eE][-+]?\d+)?")]
    with_comma = cells[cells.str.contains(",")]
    if with_comma.empty:
        return "."
    proofs = {
        mark: cells[
            cells.str.contains(rf"{sign}\d*(?:[eE][-+]?\d+)?$")
            & ~cells.str.fullmatch(_GROUPED.format(sign))
        ]
        for mark, sign in ((".", r"\."), (",", ","))
    }
    proven = [mark for mark, shown in proofs.items() if len(shown)]
    if len(proven) == 1:
        return proven[0]
    if proven:
        raise ValueError(
            f"it mixes decimal marks, as in {proofs['.'].iloc[0]!r} and {proofs[','].iloc[0]!r}"
        )
    raise ValueError(
        f"the comma in {with_comma.iloc[0]!r} may mark decimals or thousands; "
        "say which with decimal=',' or decimal='.'"
    )


def _is_numeric(cells: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(cells))


def _column(cells: pd.Series, mark: str) -> Array:
    if _is_numeric(cells):
        return np.array(cells)
    text = cells.astype("string").str.strip()
    group = r"[,' ]" if mark == "." else r"[.' ]"
    grouped = text.str.match(_GROUPED.format(group) + r"(?!\d)").fillna(False)
    plain = text.mask(grouped, text.str.replace(group, "", regex=True))
    plain = plain.str.replace(",", ".") if mark == "," else plain
    try:
        if plain.str.contains("_").any():  # Python would read 1_0 as 10.
            raise ValueError
        numbers = np.array(plain.replace("", "nan").fillna("nan").tolist(), float)
    except ValueError:
        return np.array(text.fillna("").tolist(), object)
    is_whole = plain.str.fullmatch(r"[-+]?\d{1,15}").fillna(False).all()
    return numbers.astype(np.int64) if is_whole else numbers
