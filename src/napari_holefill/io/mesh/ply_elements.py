"""The elements of a PLY file.

The parser is our own because PLY must work without an optional dependency, and because we need each
element as it is stored, such as the range grid of a scan. The library plyfile does that, but its
licence is the GPL.
"""

import io
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.io.text.decoding import decoded

TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
TYPES |= {"float": "f4", "double": "f8"}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}


class Lists(NamedTuple):
    """A list property: each row's length, and all items end to end."""

    lengths: Ints
    items: Array


@dataclass
class _Element:
    """`properties` maps each name to the type of its values, and for a list that of its length."""

    count: int
    properties: dict[str, tuple[str, str | None]] = field(default_factory=dict)


def read_header(stream: BinaryIO) -> tuple[str, dict[str, _Element], list[str]]:
    """Return the byte order ("=" for text), the elements, and the comment lines."""
    if stream.readline(20).removeprefix(b"\xef\xbb\xbf").strip().lower() != b"ply":
        raise ValueError("it does not start with 'ply'")
    order, elements, remarks, element = None, {}, [], _Element(0)
    while raw := stream.readline(10_000):
        line = decoded(raw).strip()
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
    sized = {np.dtype(code).name: code for code in TYPES.values()}
    if name not in TYPES | sized:
        raise ValueError(f"its header has the unknown type {name[:20]!r}")
    return (TYPES | sized)[name]


def read_body(body: bytes, order: str, elements: dict[str, _Element]) -> dict[str, dict[str, Any]]:
    """Return each element's properties. Those that are lists come as `Lists`."""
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
            key: Lists(column[0], column[1].astype(kind)) if length else column.astype(kind)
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


def _read_lists(raw: Array, at: int, count: int, stored: list[Any]) -> tuple[list[Any], int]:
    sizes = np.array([(kind.itemsize, length.itemsize if length else 0) for kind, length in stored])
    big_endian = any(t is not None and t.byteorder == ">" for pair in stored for t in pair)
    doubles = raw.view(np.float64) if sizes[:, 1].max() == 8 else np.empty(0)
    found = np.empty((2, len(stored), count), np.int64)
    if (at := _walk(raw, doubles.copy(), at, sizes, big_endian, found)) < 0:
        raise ValueError("it is cut short, or a list has an impossible length")
    columns: list[Any] = []
    for (kind, length), starts, lengths in zip(stored, *found, strict=True):
        before = np.cumsum(lengths) - lengths
        places = np.repeat(starts - before * kind.itemsize, lengths)
        places += np.arange(len(places)) * kind.itemsize
        items = np.lib.stride_tricks.sliding_window_view(raw, kind.itemsize)[places].view(kind)[
            :, 0
        ]
        columns.append((lengths, items) if length else items)
    return columns, at


@kernel
def _walk(raw: Array, doubles: Array, at: int, sizes: Ints, big_endian: bool, found: Ints) -> int:
    """Note the start and the length of each property of each row. Return the end, or -1."""
    for row in range(found.shape[2]):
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
            found[0, k, row], found[1, k, row] = at + width, int(length)
            at += width + int(length) * sizes[k, 0]
    return at
