"""PLY clouds. The libraries that we may use drop range grids or refuse big-endian files."""

import io
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.io.clouds import assemble, binary_columns
from napari_holefill.io.records import PointCloud

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_GRID_SIZE = ("num_rows", "num_cols")


@dataclass
class _Element:
    """`properties` maps each name to the type of its values, and for a list that of its length."""

    count: int
    properties: dict[str, tuple[str, str | None]] = field(default_factory=dict)


def read(path: Path) -> PointCloud:
    """Read the vertices with all their properties, and a Stanford range grid."""
    with path.open("rb") as stream:
        order, elements, remarks = _read_header(stream)
        body = stream.read()
    if "vertex" not in elements:
        raise ValueError("it has no vertex element")
    if any(elements.get(name, _Element(0)).count for name in ("face", "tristrips")):
        raise ValueError("it holds a mesh, and only point clouds can be read")
    values = _read_body(body, order, elements)
    fields = {name.lower() if name in "XYZ" else name: v for name, v in values["vertex"].items()}
    info = dict(
        line.split()[1:3]
        for line in remarks
        if line.startswith("obj_info") and len(line.split()) == 3
    )
    single = fields.get("x", np.empty(0)).dtype.itemsize == 4
    attributes = {
        "_ply remarks": [r for r in remarks if not any(key in r for key in _GRID_SIZE)],
        "_float32": single,
    }
    if "range_grid" not in elements or not set(_GRID_SIZE) <= info.keys():
        return assemble(fields, attributes=attributes)
    cloud, grid = assemble(fields, attributes=attributes), next(iter(values["range_grid"].values()))
    shape = tuple(int(info[key]) for key in _GRID_SIZE)
    if (
        grid.size != shape[0] * shape[1]
        or grid.max() >= len(cloud.xyz)
        or len(cloud.xyz) < len(fields["x"])
    ):
        raise ValueError("its range grid does not fit its vertices")
    return replace(cloud, grid=np.maximum(grid, -1).reshape(shape))


def write(path: Path, cloud: PointCloud) -> None:
    """Write little-endian binary, with a range grid if the cloud is organised."""
    columns = binary_columns(path, cloud)
    names = {code: name for name, code in _TYPES.items()}
    lines = ["ply", "format binary_little_endian 1.0", *cloud.attributes.get("_ply remarks", ())]
    if cloud.grid is not None:
        lines += [
            f"obj_info {key} {n}" for key, n in zip(_GRID_SIZE, cloud.grid.shape, strict=True)
        ]
    lines.append(f"element vertex {len(cloud.xyz)}")
    lines += [f"property {names[values.dtype.str[1:]]} {name}" for name, values in columns.items()]
    body = np.rec.fromarrays(
        [v.astype(v.dtype.newbyteorder("<")) for v in columns.values()]
    ).tobytes()
    if cloud.grid is not None:
        lines += [f"element range_grid {cloud.grid.size}", "property list uchar int vertex_indices"]
        cells = np.rec.fromarrays(
            [(cloud.grid.ravel() >= 0).astype("u1"), cloud.grid.ravel().astype("<i4")]
        )
        raw = np.frombuffer(cells.tobytes(), np.uint8).reshape(-1, 5)
        body += raw[(np.arange(5) == 0) | (raw[:, :1] == 1)].tobytes()
    path.write_bytes("\n".join([*lines, "end_header\n"]).encode("latin-1", "replace") + body)


def _read_header(stream: BinaryIO) -> tuple[str, dict[str, _Element], list[str]]:
    if stream.readline(20).removeprefix(b"\xef\xbb\xbf").strip().lower() != b"ply":
        raise ValueError("it does not start with 'ply'")
    order, elements, remarks, element = None, {}, [], _Element(0)
    while raw := stream.readline(10_000):
        line = raw.decode("latin-1").strip()
        match line.split():
            case ["end_header"] if order is not None:
                return order, elements, remarks
            case ["format", name, _] if name in _ORDERS:
                order = _ORDERS[name]
            case ["comment" | "obj_info", *_]:
                remarks.append(line)
            case ["element", name, count] if count.isdecimal():
                element = elements[name] = _Element(int(count))
            case ["property", "list", length, kind, name]:
                element.properties[name] = _type(kind), _type(length)
            case ["property", kind, name]:
                element.properties[name] = _type(kind), None
            case [_, *_]:
                raise ValueError(f"its header has the line {line[:40]!r}")
    raise ValueError("its header has no end")


def _type(name: str) -> str:
    sized = {np.dtype(code).name: code for code in _TYPES.values()}
    if name not in _TYPES | sized:
        raise ValueError(f"its header has the unknown type {name[:20]!r}")
    return (_TYPES | sized)[name]


def _read_body(
    body: bytes, order: str, elements: dict[str, _Element]
) -> dict[str, dict[str, Array]]:
    """Return each element's properties. Of a list it keeps the first item, or -1."""
    is_text = order == "="
    if is_text:  # With every number as a double, text is laid out as binary is.
        body = b"".join(np.array(line.split(), float).tobytes() for line in _chunks(body))
    raw, at, values = np.frombuffer(body, np.uint8), 0, {}
    for name, element in elements.items():
        stored = [
            (
                np.dtype("f8" if is_text else order + kind),
                length and np.dtype("f8" if is_text else order + length),
            )
            for kind, length in element.properties.values()
        ]
        least = sum((length or kind).itemsize for kind, length in stored)
        if at + element.count * least > len(raw):
            raise ValueError(f"it is cut short: its header promises {element.count:,} of {name}")
        if all(length is None for _, length in stored):
            rows = np.frombuffer(
                body, [(f"f{k}", t) for k, (t, _) in enumerate(stored)], element.count, at
            )
            columns, at = [rows[f"f{k}"] for k in range(len(stored))], at + element.count * least
        else:
            columns, at = _read_lists(raw, at, element.count, stored)
        values[name] = {
            key: column.astype(np.int64 if length else kind)
            for (key, (kind, length)), column in zip(
                element.properties.items(), columns, strict=True
            )
        }
    if is_text and at != len(raw):
        raise ValueError("it holds more numbers than its header promises")
    return values


def _chunks(body: bytes) -> list[bytes]:
    stream = io.BytesIO(body)
    return [b"".join(lines) for lines in iter(lambda: stream.readlines(1 << 22), [])]


def _read_lists(raw: Array, at: int, count: int, stored: list[Any]) -> tuple[list[Array], int]:
    sizes = np.array([(kind.itemsize, length.itemsize if length else 0) for kind, length in stored])
    big_endian = any(t is not None and t.byteorder == ">" for pair in stored for t in pair)
    doubles = raw.view(np.float64) if sizes[:, 1].max() == 8 else np.empty(0)
    starts = np.empty((len(stored), count), np.int64)
    if (at := _walk(raw, doubles.copy(), at, sizes, big_endian, starts)) < 0:
        raise ValueError("it is cut short, or a list has an impossible length")
    columns = []
    for (kind, _), where in zip(stored, starts, strict=True):
        items = raw[
            np.minimum(np.maximum(where, 0)[:, None] + np.arange(kind.itemsize), len(raw) - 1)
        ]
        columns.append(np.where(where < 0, -1, items.view(kind)[:, 0].astype(np.float64)))
    return columns, at


@kernel
def _walk(raw: Array, doubles: Array, at: int, sizes: Ints, big_endian: bool, starts: Ints) -> int:
    """Note where each property of each row starts, -1 for an empty list. Return the end, or -1."""
    for row in range(starts.shape[1]):
        for k in range(len(sizes)):
            length, width = 1.0, sizes[k, 1]
            if at + width > len(raw):
                return -1
            if width == 8:
                length = doubles[at // 8]
            elif width > 0:
                length = 0.0
                for byte in range(width):
                    length = 256 * length + raw[at + (byte if big_endian else width - 1 - byte)]
            if not 0 <= length * sizes[k, 0] <= len(raw) - at - width:
                return -1
            starts[k, row] = at + width if length >= 1 else -1
            at += width + int(length) * sizes[k, 0]
    return at
