"""Clouds as text: XYZ, CSV and PTS. A text grid of heights is read here too."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.cloud.common import assemble, flat_features
from napari_holefill.io.inventory import unread
from napari_holefill.io.quiet import quiet
from napari_holefill.io.text.decoding import decode
from napari_holefill.io.text.endings import check_ending
from napari_holefill.io.text.table import Table, parse_table, write_table
from napari_holefill.records import PointCloud, Raster
from napari_holefill.records.cloud import COLOURS

_ALIASES = {
    "x": ("x", "easting", "east", "e", "longitude", "lon", "long", "lng"),
    "y": ("y", "northing", "north", "n", "latitude", "lat"),
    "z": ("z", "elevation", "elev", "height", "altitude", "alt", "h", "depth"),
    "red": ("red", "r", "rf"),
    "green": ("green", "g", "gf"),
    "blue": ("blue", "b", "bf"),
    "classification": ("classification", "class"),
    **{
        name: (name.replace("_", ""),)
        for name in ("intensity", "synthetic", "withheld", "gps_time")
    },
    **{
        name: (name.replace("_", ""),) for name in ("return_number", "number_of_returns", "hole_id")
    },
    **{name: (name, f"normal{name[1]}") for name in ("nx", "ny", "nz")},
}
_MOST_UNNAMED_COLUMNS = 12
_MARKERS = (-9999, -999, -32768, -32767)  # These mark the holes of many matrices.
_SPELLING = "_column names"
_ASK = "name the columns, as in columns='id,x,y,z'"


def read(
    path: Path, columns: Sequence[str] | str | None = None, decimal: str | None = None
) -> PointCloud | Raster:
    """Read a table with a point in each row, or with `columns="grid"` a matrix of heights."""
    text, is_guess = decode(path.read_bytes())
    check_ending(text, path, "table")
    promised = None
    if path.suffix.lower() == ".pts":  # Each scan starts with its number of points.
        counts = re.findall(r"(?m)^[ \t]*(\d+)[ \t]*$", text)
        promised = sum(map(int, counts)) if counts else None
        text = re.sub(r"(?m)^[ \t]*\d+[ \t]*$", "", text)
    table = parse_table(text, decimal)
    if promised not in (None, len(table.columns[0])):
        raise ValueError(f"it promises {promised:,} points, and has {len(table.columns[0]):,}")
    words = [table.names or (), *(column for column in table.columns if column.dtype.kind == "O")]
    if is_guess and not all("".join(each).isascii() for each in words):
        warnings.warn(
            f"{path.name} is not in UTF-8, so its words were read as Western European. Its numbers "
            "are right. If the words are not, save it as UTF-8.",
            stacklevel=2,
        )
    if columns == "grid":
        return Raster(np.column_stack([_numeric("the grid", values) for values in table.columns]))
    return cloud_from_table(table, columns, path.suffix.lower() == ".pts")


def cloud_from_table(
    table: Table, columns: Sequence[str] | str | None, is_pts: bool = False
) -> PointCloud:
    """Name the columns by `columns`, the header or their contents, and make a cloud of them."""
    given = columns.split(",") if isinstance(columns, str) else columns
    if given is not None and len(given) > len(table.columns):
        raise ValueError(f"columns names {len(given)}, and it has only {len(table.columns)}")
    names = list(given or table.names or _guess_names(table, is_pts))
    names += (table.names or [""] * len(table.columns))[len(names) : len(table.columns)]
    names += [""] * (len(table.columns) - len(names))
    keys = [
        re.sub(r"[(\[].*|[ _-](m|mm|ft|um|µm)$|coord\w*|[\W_]", "", n.strip().lower())
        for n in names
    ]
    in_degrees, spelled = False, {}
    for standard, aliases in _ALIASES.items():
        alias = next((alias for alias in aliases if alias in keys), None)
        if alias is None and standard in "xyz":
            raise ValueError(
                f"no column is {standard} among {', '.join(filter(None, names))}; {_ASK}"
            )
        if alias is not None:
            places = [k for k, key in enumerate(keys) if key == alias]
            # Beside "x", a column such as "#x" or "x_" is one of its own.
            places = [k for k in places if names[k].strip().lower() == alias] or places
            if (
                len([k for k in places if given is None or k < len(given)]) > 1
                and standard in "xyz"
            ):
                raise ValueError(f"more than one column is {standard}; {_ASK}")
            spelled[standard], names[places[0]] = names[places[0]].strip(), standard
            in_degrees |= alias.startswith(("lon", "lng"))
    fields: dict[str, Array] = {}
    for number, (name, values) in enumerate(zip(names, table.columns, strict=True), 1):
        if name.strip() or values.dtype.kind != "f" or not np.isnan(values).all():
            label = name.strip() or f"column_{number}"
            fields[f"{label}_{number}" if label in fields else label] = values
    for name in set(fields) & {"x", "y", "z", "red", "green", "blue"}:
        fields[name] = _numeric(f"column {name}", fields[name])
    if "classification" in fields and fields["classification"].dtype.kind == "O":
        fields["class_name"] = fields.pop("classification")
    has_titles = len(table.titles) > (table.names is not None)
    attributes = {_SPELLING: spelled} | unread(["lines above the table"] * has_titles)
    return assemble(fields, unit="degree" if in_degrees else None, attributes=attributes)


def write(path: Path, cloud: PointCloud) -> None:
    """Write x, y, z and all features. An .xyz file has a header only if that says something."""
    columns = dict(zip("xyz", cloud.xyz.T, strict=True)) | flat_features(cloud.features)
    # A name such as "Easting (ft)" says more than "x".
    spelled = {k: v for k, v in cloud.attributes.get(_SPELLING, {}).items() if v not in columns}
    columns = {spelled.get(name, name): values for name, values in columns.items()}
    is_csv = path.suffix.lower() == ".csv"
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_table(stream, columns, "," if is_csv else " ", is_csv or [*columns] != [*"xyz"])


def _numeric(what: str, values: Array) -> Array:
    if values.dtype.kind != "O":
        return values
    number = re.compile(r"([-+]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)?)?", re.ASCII)
    row = next((k for k, cell in enumerate(values) if not number.fullmatch(cell)), 0)
    raise ValueError(f"{what} has {values[row]!r} in data row {row + 1}, which is no number")


def _guess_names(table: Table, is_pts: bool) -> list[str]:
    """Take the first three columns as x, y and z, unless something speaks against it."""
    first, *_ = columns = table.columns
    if table.titles and re.search(
        r"(?i)(^|\W)(y\W+x|z\W+[xy]|north\w*\W+east\w*)(\W|$)", table.titles[-1]
    ):
        raise ValueError(
            f"the header {table.titles[-1].strip()!r} does not fit the columns; {_ASK}"
        )
    if len(columns) > _MOST_UNNAMED_COLUMNS:
        raise ValueError(
            f"it has {len(columns)} columns and no header; {_ASK}, or say columns='grid'"
        )
    counts_up = first.dtype.kind == "i" and len(first) > 2 and (np.diff(first) > 0).all()
    if len(columns) > 3 and (counts_up or first.dtype.kind == "O"):
        raise ValueError(
            f"its first column seems to number the points, and it has no header; {_ASK}"
        )
    features = _guess_features(columns[3:], is_pts)
    if not is_pts and "nx" not in features and _is_like_a_matrix(columns, "red" in features):
        raise ValueError(
            f"its {len(columns)} columns are all alike, as in a matrix of heights; say "
            f"columns='grid', or {_ASK}"
        )
    return ["x", "y", "z", *features]


def _is_like_a_matrix(columns: list[Array], may_be_colours: bool) -> bool:
    """Tell whether over three columns all lie at one level, follow each other, or spread alike."""
    if len(columns) <= 3 or len(columns[0]) < 2 or any(c.dtype.kind == "O" for c in columns):
        return False
    rows = np.column_stack(columns).astype(float)
    rows[~np.isfinite(rows) | np.isin(rows, _MARKERS)] = np.nan
    with quiet(RuntimeWarning):  # A column may be empty, or constant.
        low, middle, high = np.nanpercentile(rows, (10, 50, 90))
        steps = np.nanmedian(np.abs(np.diff(rows, axis=1)), axis=0)
        bends = np.nanmedian(np.abs(np.diff(rows, 2, axis=1)), axis=0)
        spreads = np.nanstd(rows, axis=0)
    is_level = high - low < 0.5 * abs(middle) and np.nanmax(steps) < 0.25 * abs(middle)
    is_smooth = np.nanmax(bends) < 0.2 * (high - low)
    is_one_noise = max(np.nanmax(steps), np.nanmax(spreads)) < 3 * np.nanmin(spreads)
    return bool(is_level or is_smooth or (is_one_noise and len(columns) > 4 and not may_be_colours))


def _guess_features(columns: list[Array], is_pts: bool) -> list[str]:
    """Name normals, colours, opacity and intensity among the columns after x, y and z."""
    for at in range(len(columns) - 2):
        three = columns[at : at + 3]
        if all(c.dtype.kind != "O" for c in three) and _are_normals(np.array(three)):
            before, after = (_guess_features(c, is_pts) for c in (columns[:at], columns[at + 3 :]))
            return [*before, "nx", "ny", "nz", *(name * (name not in before) for name in after)]
    colour = [_may_be_colour(column) for column in columns]
    if len(columns) == 4 and all(colour) and not is_pts:
        if np.isin(columns[3], (0, 1, 255)).all() and not np.isin(columns[:3], (0, 1, 255)).all():
            return [*COLOURS, "alpha"]
        # The three channels of a picture resemble each other more than they do anything else.
        with np.errstate(invalid="ignore", divide="ignore"):
            alike = np.nan_to_num(np.corrcoef(columns))
        names = (
            [*COLOURS, ""] if alike[0, 1:3].sum() > alike[3, 1:3].sum() else ["intensity", *COLOURS]
        )
        listed = ", ".join(name or "another value" for name in names)
        warnings.warn(
            f"The file has no header, so its last columns were guessed to be {listed}. "
            "Name the columns if that is wrong.",
            stacklevel=2,
        )
        return names
    if len(columns) == 4 and all(colour[1:]):
        return ["intensity", *COLOURS]
    if len(columns) >= 3 and all(colour[:3]) and len({c.dtype.kind for c in columns[:3]}) == 1:
        return [*COLOURS, *[""] * (len(columns) - 3)]
    return ["intensity"] if len(columns) == 1 else [""] * len(columns)


def _are_normals(three: Array) -> bool:
    lengths = np.linalg.norm(three, axis=0)
    return bool(lengths.any() and np.allclose(lengths[lengths != 0], 1, atol=0.01))


def _may_be_colour(column: Array) -> bool:
    top = {"i": 255, "f": 1}.get(column.dtype.kind)
    return top is not None and bool(0 <= column.min() <= column.max() <= top)
