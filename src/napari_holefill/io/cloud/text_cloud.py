"""Clouds as text: XYZ, CSV and PTS. A text grid of heights is read here too."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.cloud.common import assemble, flat_features
from napari_holefill.io.text.decoding import read_text
from napari_holefill.io.text.table import Table, parse_table, write_table
from napari_holefill.records import PointCloud, Raster

_ALIASES = {
    "x": ("x", "easting", "east", "e", "longitude", "lon", "long", "lng"),
    "y": ("y", "northing", "north", "n", "latitude", "lat"),
    "z": ("z", "elevation", "elev", "height", "altitude", "alt", "h", "depth"),
    "red": ("red", "r"),
    "green": ("green", "g"),
    "blue": ("blue", "b"),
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
_ASK = "name the columns, as in columns='id,x,y,z'"


def read(
    path: Path, columns: Sequence[str] | str | None = None, decimal: str | None = None
) -> PointCloud | Raster:
    """Read a table with a point in each row, or with `columns="grid"` a matrix of heights."""
    text = read_text(path)
    promised = None
    if path.suffix.lower() == ".pts":  # Each scan starts with its number of points.
        counts = re.findall(r"(?m)^[ \t]*(\d+)[ \t]*$", text)
        promised = sum(map(int, counts)) if counts else None
        text = re.sub(r"(?m)^[ \t]*\d+[ \t]*$", "", text)
    table = parse_table(text, decimal)
    if promised not in (None, len(table.columns[0])):
        raise ValueError(f"it promises {promised:,} points, and has {len(table.columns[0]):,}")
    if columns == "grid":
        return Raster(np.column_stack([_numeric("the grid", values) for values in table.columns]))
    return cloud_from_table(table, columns)


def cloud_from_table(table: Table, columns: Sequence[str] | str | None) -> PointCloud:
    """Name the columns by `columns`, the header or their contents, and make a cloud of them."""
    given = columns.split(",") if isinstance(columns, str) else columns
    if given is not None and len(given) > len(table.columns):
        raise ValueError(f"columns names {len(given)}, and it has only {len(table.columns)}")
    names = list(given or table.names or _guess_names(table))
    names += (table.names or [""] * len(table.columns))[len(names) : len(table.columns)]
    names += [""] * (len(table.columns) - len(names))
    keys = [
        re.sub(r"[(\[].*|[ _-](m|mm|ft|um|µm)$|coord\w*|[\W_]", "", n.strip().lower())
        for n in names
    ]
    in_degrees = False
    for standard, aliases in _ALIASES.items():
        alias = next((alias for alias in aliases if alias in keys), None)
        if alias is None and standard in "xyz":
            raise ValueError(
                f"no column is {standard} among {', '.join(filter(None, names))}; {_ASK}"
            )
        if alias is not None:
            places = [k for k, key in enumerate(keys) if key == alias]
            if (
                len([k for k in places if given is None or k < len(given)]) > 1
                and standard in "xyz"
            ):
                raise ValueError(f"more than one column is {standard}; {_ASK}")
            names[places[0]] = standard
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
    return assemble(fields, unit="degree" if in_degrees else None)


def write(path: Path, cloud: PointCloud) -> None:
    """Write x, y, z and all features. An .xyz file has a header only if it has features."""
    columns = dict(zip("xyz", cloud.xyz.T, strict=True)) | flat_features(cloud.features)
    is_csv = path.suffix.lower() == ".csv"
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_table(stream, columns, "," if is_csv else " ", is_csv or len(columns) > 3)


def _numeric(what: str, values: Array) -> Array:
    if values.dtype.kind != "O":
        return values
    number = re.compile(r"([-+]?[\d.,' ]*\d[.,]?([eE][-+]?\d+)?)?", re.ASCII)
    row = next((k for k, cell in enumerate(values) if not number.fullmatch(cell)), 0)
    raise ValueError(f"{what} has {values[row]!r} in data row {row + 1}, which is no number")


def _guess_names(table: Table) -> list[str]:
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
    names, rest = ["x", "y", "z"], columns[3:]
    while rest:
        three = (
            np.array(rest[:3])
            if len(rest) >= 3 and all(c.dtype.kind != "O" for c in rest[:3])
            else None
        )
        if three is not None and np.allclose(np.linalg.norm(three, axis=0), 1, atol=0.01):
            names += ["nx", "ny", "nz"]
        elif (
            three is not None
            and len(rest) % 3 == 0
            and three.dtype.kind == "i"
            and 0 <= three.min() <= three.max() < 256
        ):
            names += ["red", "green", "blue"]
        else:
            names.append("intensity" if len(names) == 3 and len(rest) % 3 == 1 else "")
        rest = columns[len(names) :]
    return names
