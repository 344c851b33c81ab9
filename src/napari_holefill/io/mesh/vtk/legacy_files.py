"""VTK's legacy files, of all versions up to 5.1, as text or binary."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.inventory import unread
from napari_holefill.io.mesh.common import COMMENTS, bytes_of
from napari_holefill.io.mesh.vtk import pieces
from napari_holefill.io.mesh.vtk.pieces import Piece
from napari_holefill.io.text.decoding import decoded
from napari_holefill.io.text.endings import check_ending

_TYPES = {"char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2", "int": "i4"}
_TYPES |= {"unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "float": "f4", "double": "f8"}
_NAMES = {code: name for name, code in _TYPES.items()}
_TYPES |= {"signed_char": "i1", "vtkidtype": "i4"}
_TYPES |= {f"vtktype{np.dtype(code).name}": code for code in _NAMES}
# In this order, the cells of polygonal data are numbered.
_CELLS = {"VERTICES": pieces.VERTICES, "LINES": pieces.LINES, "POLYGONS": pieces.POLYGON}
_CELLS |= {"TRIANGLE_STRIPS": pieces.STRIP}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1}
_WIDTHS |= {"PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_HEADER = re.compile(rb"\s*# vtk.*\n(.*)\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE)
_LINE = re.compile(rb"\s*([^\n]*)\n?")
# It ends at a blank line, but the name of a component may be blank too.
_METADATA = rb"(?i)\s*METADATA.*\n(?:COMPONENT_NAMES.*\n(?:.*\n){%d})?(?:.*\S.*\n)*"
_OWN_TITLE = "vtk output"


class _Stream:
    """Lines of keywords, each of which may be followed by numbers."""

    def __init__(self, raw: bytes, at: int, is_binary: bool) -> None:
        self._raw, self._at, self.is_binary = raw, at, is_binary

    def words(self) -> list[str]:
        """Return the next line that is not blank, or nothing at the end."""
        line = _LINE.match(self._raw, self._at)
        assert line is not None
        self._at = line.end()
        return decoded(line[1][:1000]).split()

    def is_at(self, keyword: str) -> bool:
        return bool(re.match(rf"(?i)\s*{keyword}\b".encode(), self._raw[self._at : self._at + 99]))

    def rows(self, count: int | str, width: int | str, kind: str) -> Array:
        count, width, kind = int(count), int(width), kind.lower()
        size = count * width
        if not 0 <= size <= 8 * (len(self._raw) - self._at):
            raise ValueError(f"it is cut short: its header promises {size:,} more values")
        if kind == "string":
            values = np.array([self._text() for _ in range(size)], object)
        elif kind == "bit" and self.is_binary:
            values = np.unpackbits(self._numbers(-(-size // 8), np.dtype("u1")))[:size]
        elif kind in (*_TYPES, "bit"):
            values = self._numbers(size, np.dtype(_TYPES.get(kind, "u1")))
        else:
            raise ValueError(f"it has an array of the type {kind[:20]}, which is not read")
        if block := re.compile(_METADATA % width).match(self._raw, self._at):
            self._at = block.end()
        return values.reshape(count, width)

    def _numbers(self, size: int, dtype: np.dtype[Any]) -> Array:
        if self.is_binary:
            raw = self._take(size * dtype.itemsize)
            return np.frombuffer(raw, dtype.newbyteorder(">")).astype(dtype)
        words = self._raw[self._at :].split(None, size)
        if len(words) < size:
            raise ValueError(f"it is cut short: its header promises {size:,} more values")
        self._at = len(self._raw) - (len(words.pop()) if len(words) > size else 0)
        return pieces.parsed_numbers(words, dtype)

    def _text(self) -> str:
        if self.is_binary:  # The top two bits tell how many bytes the length has.
            first = self._take(1)[0]
            length = bytes([first & 63]) + self._take((7, 3, 1, 0)[first >> 6])
            return decoded(self._take(int.from_bytes(length, "big")))
        end = self._raw.find(b"\n", self._at)
        return unquote(decoded(self._take(end + 1 - self._at if end >= 0 else 2**62)).strip())

    def _take(self, size: int) -> bytes:
        if self._at + size > len(self._raw):
            raise ValueError("it is cut short")
        self._at += size
        return self._raw[self._at - size : self._at]


def read(path: Path) -> tuple[list[Piece], dict[str, Any]]:
    """Return the file's one piece, and attributes for all else that it holds."""
    raw = bytes_of(path)
    if not (header := _HEADER.match(raw)):
        raise ValueError("it does not start as a VTK file does")
    if (kind := header[3].decode().lower()) not in ("polydata", "unstructured_grid"):
        raise ValueError(f"it holds {kind.replace('_', ' ')}, and no surface")
    stream, attributes = _Stream(raw, header.end(), header[2].upper() == b"BINARY"), {}
    if not stream.is_binary:
        check_ending(decoded(raw), path, "mesh")
    title = decoded(header[1]).strip()
    if title and not title.startswith((_OWN_TITLE, "written by meshio")):
        attributes[COMMENTS] = [title]
    piece, lost = _piece(stream)
    return [piece], attributes | unread(lost)


def _piece(stream: _Stream) -> tuple[Piece, list[str]]:
    points, types, lists, lost = None, np.zeros(0, np.int64), {}, []
    data: dict[str, dict[str, Array]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    section, count = "", 0
    while words := stream.words():
        match [words[0].upper(), *words[1:]]:
            case ["POINTS", size, kind]:
                points = stream.rows(size, 3, kind)
            case [name, size, total] if name in (*_CELLS, "CELLS"):
                lists[name] = _cell_lists(stream, int(size), int(total))
            case ["CELL_TYPES", size]:
                types = stream.rows(size, 1, "int")
            case ["POINT_DATA" | "CELL_DATA" as section, size]:
                count = int(size)
            case ["LOOKUP_TABLE", _, size]:
                stream.rows(size, 4, "unsigned_char" if stream.is_binary else "float")
                lost.append("colour table")
            case declaration:
                for name, values in _arrays(stream, declaration, count):
                    while name in data[section]:
                        name += "_"
                    data[section][name] = values
    if points is None:
        raise ValueError("it holds no point")
    blocks = [
        pieces.cells_of(_CELLS.get(name, types), *lists[name])
        for name in (*_CELLS, "CELLS")
        if name in lists
    ]
    piece = Piece(points, pieces.joined_cells(blocks), data["POINT_DATA"], data["CELL_DATA"])
    return piece, lost + [f"field data {name}" for name in data[""]]


def _cell_lists(stream: _Stream, count: int, total: int) -> tuple[Array, Array]:
    """Return where each cell ends, and the points of all."""
    if stream.is_at("OFFSETS"):
        offsets = stream.rows(count, 1, stream.words()[-1])
        return offsets[1:], stream.rows(total, 1, (stream.words() or ["int"])[-1])
    # Before version 5, each cell's points follow their number.
    numbers = stream.rows(total, 1, "int").ravel()
    listed, heads, at = numbers.tolist(), [], 0
    while at < total and listed[at] >= 0:
        heads.append(at)
        at += 1 + listed[at]
    if (len(heads), at) != (count, total):
        raise ValueError("it is damaged: its cells do not add up to their stated size")
    return np.cumsum(numbers[heads]), np.delete(numbers, heads)


def _arrays(stream: _Stream, declaration: list[str], count: int) -> Iterator[tuple[str, Array]]:
    """Yield the name and the rows of each array that a line declares."""
    match declaration:
        case ["SCALARS", name, kind, *width]:
            if stream.is_at("LOOKUP_TABLE"):
                stream.words()
            yield unquote(name), stream.rows(count, width[0] if width else 1, kind)
        case ["COLOR_SCALARS", name, size]:
            name = {"3": pieces.COLOURS, "4": pieces.COLOURS_WITH_ALPHA}.get(size, unquote(name))
            yield name, stream.rows(count, size, "unsigned_char" if stream.is_binary else "float")
        case ["TEXTURE_COORDINATES", _, size, kind]:
            yield pieces.TEXTURE, stream.rows(count, size, kind)
        case [keyword, name, kind] if keyword in _WIDTHS:
            name = pieces.NORMALS if keyword == "NORMALS" else unquote(name)
            yield name, stream.rows(count, _WIDTHS[keyword], kind)
        case ["FIELD", _, size]:
            for _ in range(int(size)):
                if len(words := stream.words()) == 4:
                    yield unquote(words[0]), stream.rows(words[2], words[1], words[3])
                elif words != ["NULL_ARRAY"]:
                    raise ValueError("it is damaged or cut short: an array of a field is absent")
        case _:
            line = " ".join(declaration)[:40]
            raise ValueError(f"it is damaged or cut short: it has the line {line!r}")


def write(path: Path, piece: Piece) -> None:
    """Write triangles as a binary grid of version 4.2, which programs other than VTK read too."""
    count = len(piece.cells.types)
    with path.open("wb") as stream:

        def put(line: str, values: Array | None = None) -> None:
            stream.write(f"{line}\n".encode())
            if values is not None:
                stream.write(values.astype(values.dtype.newbyteorder(">")).tobytes() + b"\n")

        put(f"# vtk DataFile Version 4.2\n{_OWN_TITLE}\nBINARY\nDATASET UNSTRUCTURED_GRID")
        put(f"POINTS {len(piece.points)} double", piece.points)
        cells = np.insert(piece.cells.corners.reshape(-1, 3), 0, 3, axis=1)
        put(f"CELLS {count} {cells.size}", cells.astype(np.int32))
        put(f"CELL_TYPES {count}", piece.cells.types.astype(np.int32))
        for section, arrays in (
            (f"POINT_DATA {len(piece.points)}", piece.of_points),
            (f"CELL_DATA {count}", piece.of_cells),
        ):
            if arrays:
                put(f"{section}\nFIELD FieldData {len(arrays)}")
            for name, rows in arrays.items():
                kind = _NAMES[rows.dtype.str[1:]]
                put(f"{quote(name, '[]()')} {rows.shape[1]} {len(rows)} {kind}", rows)
