"""The Point Cloud Library's PCD.

The parser is our own because pypcd4 shuffles the compressed fields that have several values, and
stops at the first name that is no plain word.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.checks import check_promise, check_size, warn_not_kept
from napari_holefill.io.cloud.common import (
    SCANNER,
    assemble,
    binary_columns,
    colours_as,
    stacked_features,
)
from napari_holefill.io.inventory import GRID, carry, keep, unread
from napari_holefill.io.text.decoding import decoded
from napari_holefill.io.text.endings import check_ending
from napari_holefill.records import PointCloud
from napari_holefill.records.cloud import COLOURS, EMPTY_CELLS, blank

_MOST_VALUES, _LZF_AT_BEST = 10_000, 100
_PADDING = "_"
_NO_VIEWPOINT = (0, 0, 0, 1, 0, 0, 0)
_SHIFTS = {"blue": 0, "green": 8, "red": 16, "alpha": 24}


def read(path: Path) -> PointCloud:
    """Read any of the three encodings, and unpack the colour."""
    raw = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if (end := re.search(rb"(?im)^DATA[ \t]+\w+[ \t]*\r?\n", raw[:100_000])) is None:
        raise ValueError("its header has no DATA line")
    lines = (decoded(line).split() for line in raw[: end.end()].splitlines())
    header = {words[0].upper(): words[1:] for words in lines if words}
    try:
        layout = _layout(header)
        height, width = int(header.get("HEIGHT", ["1"])[0]), int(header["WIDTH"][0])
        count = int(header.get("POINTS", [width * height])[0])
        viewpoint = tuple(map(float, header.get("VIEWPOINT", _NO_VIEWPOINT)))
    except (LookupError, TypeError):
        raise ValueError("its header lacks a line, or has a type that PCD does not know") from None
    check_size((count, layout.itemsize), np.uint8)
    rows = _rows(path, raw[end.end() :], header, layout, count)
    if not len(rows) == count == width * height:
        raise ValueError(f"its header promises {width * height:,} points, not {len(rows):,}")
    if len(viewpoint) != len(_NO_VIEWPOINT):
        raise ValueError("its VIEWPOINT does not have seven numbers")
    fields: dict[str, Array] = {}
    for name, key in zip(header["FIELDS"], layout.names or (), strict=True):
        if name in fields:
            raise ValueError(f"it has two fields named {name}")
        if name != _PADDING:
            fields[name] = rows[key][:, 0] if layout[key].shape == (1,) else rows[key]
    for name in {"rgb", "rgba"} & set(fields):
        packed = np.ascontiguousarray(fields.pop(name)).view(np.uint32)
        for channel in (*COLOURS, "alpha")[: len(name)]:
            fields[channel] = (packed >> _SHIFTS[channel]).astype(np.uint8)
    attributes = {
        "_pcd viewpoint": viewpoint,
        "_float32": fields.get("x", np.empty(0)).itemsize == 4,
    }
    attributes |= unread([SCANNER] * (viewpoint != _NO_VIEWPOINT))
    cloud = assemble(fields, (height, width), attributes=attributes)
    if cloud.grid is None:
        return cloud
    # A colour camera sees the cells that have no depth too.
    empty = cloud.grid.ravel() < 0
    seen = {n: v for n, v in fields.items() if n in cloud.features and _varies(v[empty])}
    return replace(cloud, attributes=attributes | {EMPTY_CELLS: seen}) if seen else cloud


def _varies(values: Array) -> bool:
    return len(np.unique(values)) > 1


def write(path: Path, cloud: PointCloud) -> None:
    """Write binary, in rows and columns if the cloud is organised."""
    height, width = 1, len(cloud.xyz)
    # Points that are in no cell would be lost.
    if cloud.grid is not None and len(cloud.grid) > 1 and (cloud.grid >= 0).sum() >= len(cloud.xyz):
        (height, width), cells = cloud.grid.shape, cloud.grid.ravel()
        stored, cloud = carry(cloud, EMPTY_CELLS, {}), cloud.take(cells)
        for name, values in cloud.features.items():
            fits = name in stored and stored[name].shape == values.shape
            values[cells < 0] = stored[name][cells < 0] if fits else blank(values, 1)
        cloud.xyz[cells < 0] = cloud.xyz[cells.argmax()]
    elif cloud.grid is not None:
        warn_not_kept(path, [GRID])
    # PCL takes fields of these names for packed colours, or for padding.
    columns = stacked_features(binary_columns(path, cloud, reserved=("rgb", "rgba", _PADDING)))
    if channels := colours_as(cloud, 8):
        stored_colours, colours = np.transpose([*channels.values()]) / 255, cloud.colours()
        if colours is not None and not np.allclose(stored_colours, colours):
            warn_not_kept(path, ["16 bits of the colours"])
        channels |= {"alpha": columns["alpha"]} if "alpha" in columns else {}
        packed = np.zeros(len(cloud.xyz), np.uint32)
        for name, values in channels.items():
            packed |= values.astype(np.uint32) << _SHIFTS[name]
            del columns[name]
        columns |= {"rgba": packed} if "alpha" in channels else {"rgb": packed.view(np.float32)}
    if height > 1:
        columns |= {axis: np.where(cells >= 0, columns[axis], np.nan) for axis in "xyz"}
    viewpoint = cloud.attributes.get("_pcd viewpoint", _NO_VIEWPOINT)
    if np.shape(scanner := cloud.attributes.get("_scanner", viewpoint[:3])) == (3,):
        keep(SCANNER)
        viewpoint = (*map(float, scanner), *viewpoint[3:])
    tables = [values.reshape(len(values), -1) for values in columns.values()]
    header = {
        "VERSION": ["0.7"],
        "FIELDS": columns,
        "SIZE": [table.itemsize for table in tables],
        "TYPE": [table.dtype.kind.upper() for table in tables],
        "COUNT": [table.shape[1] for table in tables],
        "WIDTH": [width],
        "HEIGHT": [height],
        "VIEWPOINT": viewpoint,
        "POINTS": [width * height],
        "DATA": ["binary"],
    }
    text = "".join(f"{key} {' '.join(map(str, words))}\n" for key, words in header.items())
    parts = [np.ascontiguousarray(t, t.dtype.newbyteorder("<")).view(np.uint8) for t in tables]
    path.write_bytes(text.encode() + np.hstack(parts).tobytes())


def _layout(header: dict[str, Any]) -> np.dtype[np.void]:
    """Return the type of a point, with a row of values for each field."""
    counts = header.get("COUNT", ["1"] * len(header["FIELDS"]))
    if not all(count.isdecimal() and int(count) for count in counts):
        raise ValueError("its COUNT line must hold whole numbers")
    if sum(map(int, counts)) > _MOST_VALUES:
        raise ValueError(f"its header gives a point more than {_MOST_VALUES:,} values")
    if len({len(header[key]) for key in ("FIELDS", "TYPE", "SIZE")} | {len(counts)}) > 1:
        raise ValueError("its header does not give each field a size, a type and a count")
    kinds = ({"F": "f", "U": "u", "I": "i"}[kind.upper()] for kind in header["TYPE"])
    described = zip(kinds, header["SIZE"], counts, strict=True)
    return np.dtype([("", f"<{kind}{int(size)}", (int(count),)) for kind, size, count in described])


def _rows(
    path: Path, body: bytes, header: dict[str, Any], layout: np.dtype[np.void], count: int
) -> Array:
    size, encoding = count * layout.itemsize, header["DATA"][0].lower()
    if encoding == "ascii":
        check_ending(body.decode("latin-1"), path, "table")
        return _read_text(body, layout, header["FIELDS"])
    check_promise(path, size, 1 if encoding == "binary" else _LZF_AT_BEST)
    if encoding == "binary":
        return np.frombuffer(body, layout, min(count, len(body) // layout.itemsize))
    if not encoding.startswith("binary_") or body[4:8] != size.to_bytes(8, "little")[:4]:
        raise ValueError("its compressed data is not of the size that its header promises")
    packed = body[8 : 8 + int.from_bytes(body[:4], "little")]
    if len(content := imagecodecs.lzf_decode(packed, out=size)) != size:
        raise ValueError("it is damaged or cut short")
    rows, at = np.empty(count, layout), 0
    for key in layout.names or ():  # One field comes after the other, each for all points.
        rows[key] = np.frombuffer(content, layout[key], count, at)
        at += count * layout[key].itemsize
    return rows


def _read_text(body: bytes, layout: np.dtype[np.void], names: list[str]) -> Array:
    """Read with any spacing. PCL writes a float `rgb` as the integer of the same bits."""
    keys = layout.names or ()
    ends = np.cumsum([layout[key].shape[0] for key in keys])
    table = np.loadtxt(io.BytesIO(body), ndmin=2)
    if table.shape[1] != ends[-1]:
        raise ValueError(f"its header promises {ends[-1]} values in a line, not {table.shape[1]}")
    rows = np.empty(len(table), layout)
    for name, key, values in zip(names, keys, np.split(table, ends[:-1], axis=1), strict=True):
        is_bits = (
            name in ("rgb", "rgba")
            and (values % 1 == 0).all()
            and 0 <= values.min() <= values.max() < 2**32
        )
        rows[key] = values.astype(np.uint32).view(layout[key].base) if is_bits else values
    return rows
