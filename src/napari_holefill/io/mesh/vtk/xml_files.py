"""VTK's XML files of polygonal data or of an unstructured grid, in all their encodings."""

import base64
import lzma
import re
import zlib
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import imagecodecs
import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.checks import check_size
from napari_holefill.io.inventory import unread
from napari_holefill.io.mesh.vtk import pieces
from napari_holefill.io.mesh.vtk.pieces import Cells, Piece

# In this order, the cells of polygonal data are numbered.
_CELLS = {"Verts": pieces.VERTICES, "Lines": pieces.LINES, "Polys": pieces.POLYGON}
_CELLS |= {"Strips": pieces.STRIP}
_TYPES = {
    f"{kind}Int{bits}": f"{kind}int{bits}".lower() for kind in ("", "U") for bits in (8, 16, 32, 64)
}
_TYPES |= {"Float32": "float32", "Float64": "float64"}
_NAMES = {dtype: name for name, dtype in _TYPES.items()}
_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": lambda block, size: zlib.decompressobj().decompress(block, size + 1),
    "vtkLZMADataCompressor": lambda block, size: lzma.LZMADecompressor().decompress(
        block, size + 1
    ),
    "vtkLZ4DataCompressor": lambda block, size: imagecodecs.lz4_decode(block, out=size),
}


class _Decoder:
    """Gives the values of a file's arrays."""

    def __init__(self, root: Element, appended: bytes) -> None:
        self._order: Any = ">" if root.get("byte_order") == "BigEndian" else "<"
        self._count = np.dtype(
            self._order + ("u8" if root.get("header_type") == "UInt64" else "u4")
        )
        self._compressor, self._appended = root.get("compressor"), appended
        if self._compressor and self._compressor not in _UNPACKERS:
            raise ValueError(f"it is packed by {self._compressor}; save it with zlib")
        self._is_raw = root.find("AppendedData[@encoding='raw']") is not None
        starts = {int(array.get("offset", 0)) for array in root.iterfind(".//*[@offset]")}
        self._ends = dict(pairwise([*sorted(starts), len(appended)]))

    def rows(self, array: Element | None) -> Array:
        if array is None or array.get("type") not in _TYPES:
            raise ValueError("it is damaged: its points or its cells lack an array of numbers")
        dtype = np.dtype(_TYPES[array.attrib["type"]])
        if array.get("format", "ascii") == "ascii":
            values = pieces.parsed_numbers(_text(array).split(), dtype)
        else:
            content = self._content(self._stored(array))
            values = np.frombuffer(content, dtype.newbyteorder(self._order)).astype(dtype)
        return values.reshape(-1, int(array.get("NumberOfComponents") or 1))

    def _stored(self, array: Element) -> bytes:
        if array.get("format") != "appended":
            return _from_base64(_text(array).encode())
        start = int(array.get("offset", 0))
        stored = self._appended[start : self._ends.get(start)]
        return stored if self._is_raw else _from_base64(stored)

    def _content(self, stored: bytes) -> bytes:
        """Undo the header of sizes, and any compression."""
        width = self._count.itemsize
        (count,) = np.frombuffer(stored, self._count, 1).tolist()
        if not self._compressor:
            content, promised = stored[width : width + count], count
        else:
            _, full, last, *packed = np.frombuffer(stored, self._count, 3 + count).tolist()
            sizes = [*[full] * (count - 1), last or full][:count]
            check_size((max(promised := sum(sizes), 1),), np.uint8)
            spans = pairwise(accumulate(packed, initial=(3 + count) * width))
            content = b"".join(
                _UNPACKERS[self._compressor](stored[start:end], size)
                for (start, end), size in zip(spans, sizes, strict=True)
            )
        if len(content) != promised:
            raise ValueError("it is damaged or cut short: an array lacks some of its values")
        return content


def read(path: Path) -> tuple[list[Piece], dict[str, Any]]:
    """Return the file's pieces, and attributes for all else that it holds."""
    root, appended = _parsed(path.read_bytes())
    if (kind := root.get("type")) not in ("PolyData", "UnstructuredGrid"):
        raise ValueError(f"it holds {kind or root.tag}, and no surface")
    decoder, lost = _Decoder(root, appended), list[str]()
    found = [_piece(element, decoder, lost) for element in root.iterfind("*/Piece")]
    lost += [f"field data {array.get('Name')}" for array in root.iterfind("*/FieldData/*")]
    return [piece for piece in found if piece is not None], unread(lost)


def _parsed(raw: bytes) -> tuple[Element, bytes]:
    """Return the XML, and the appended data, which is no XML."""
    appended = b""
    if start := re.search(rb"<AppendedData[^>]*>\s*_", raw):
        if (end := raw.rfind(b"</AppendedData>")) < start.end():
            raise ValueError("it is cut short")
        raw, appended = raw[: start.end()] + raw[end:], raw[start.end() : end]
    try:
        return ElementTree.fromstring(raw), appended
    except ElementTree.ParseError as error:
        raise ValueError(f"it is damaged or cut short ({error})") from None


def _piece(element: Element, decoder: _Decoder, lost: list[str]) -> Piece | None:
    if not (count := int(element.get("NumberOfPoints", 0))):
        return None
    points, blocks = decoder.rows(element.find("Points/DataArray")), []
    if points.shape != (count, 3):
        raise ValueError(f"it promises {count:,} points, and has {points.size:,} coordinates")
    for tag in (*_CELLS, "Cells"):
        if count := int(element.get(f"NumberOf{tag}", 0)):
            blocks.append(_cells(element, tag, decoder))
            if len(blocks[-1].types) != count:
                raise ValueError(f"it promises {count:,} cells, and has {len(blocks[-1].types):,}")
    arrays = (_arrays(element.find(tag), decoder, lost) for tag in ("PointData", "CellData"))
    return Piece(points, pieces.joined_cells(blocks), *arrays)


def _cells(piece: Element, tag: str, decoder: _Decoder) -> Cells:
    def numbers(name: str) -> Array:
        return decoder.rows(piece.find(f"{tag}/DataArray[@Name='{name}']"))

    types = _CELLS[tag] if tag in _CELLS else numbers("types")
    return pieces.cells_of(types, numbers("offsets"), numbers("connectivity"))


def _arrays(holder: Element | None, decoder: _Decoder, lost: list[str]) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    if holder is None:
        return arrays
    roles = {holder.get(role): role for role in (pieces.NORMALS, pieces.TEXTURE)}
    for array in holder:
        name = array.get("Name") or "values"
        if array.get("type") not in _TYPES:
            lost.append(f"{array.get('type', 'unknown').lower()} array {name}")
            continue
        values = decoder.rows(array)
        if name == holder.get("Scalars") and values.dtype == np.uint8:
            name = {3: pieces.COLOURS, 4: pieces.COLOURS_WITH_ALPHA}.get(values.shape[1], name)
        name = roles.get(name, name)
        while name in arrays:
            name += "_"
        arrays[name] = values
    return arrays


def _text(array: Element) -> str:
    return " ".join([array.text or "", *(child.tail or "" for child in array)])


def _from_base64(text: bytes) -> bytes:
    """Decode text whose header and data may each be padded."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def write(path: Path, piece: Piece) -> None:
    """Write an unstructured grid, packed by zlib."""
    root = Element("VTKFile", type="UnstructuredGrid", version="0.1", byte_order="LittleEndian")
    root.set("compressor", "vtkZLibDataCompressor")
    element = SubElement(SubElement(root, "UnstructuredGrid"), "Piece")
    element.set("NumberOfPoints", str(len(piece.points)))
    element.set("NumberOfCells", str(len(piece.cells.types)))
    cells = {"connectivity": piece.cells.corners, "offsets": np.cumsum(piece.cells.lengths)}
    for tag, arrays in {
        "Points": {"Points": piece.points},
        "Cells": cells | {"types": piece.cells.types.astype(np.uint8)},
        "PointData": piece.of_points,
        "CellData": piece.of_cells,
    }.items():
        holder = SubElement(element, tag)
        for name, values in arrays.items():
            array = SubElement(holder, "DataArray", type=_NAMES[values.dtype.name], Name=name)
            array.attrib |= {"format": "binary"}
            if values.ndim == 2 and values.shape[1] > 1:
                array.set("NumberOfComponents", str(values.shape[1]))
            array.text = _packed(values.astype(values.dtype.newbyteorder("<")).tobytes())
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _packed(content: bytes, size: int = 2**15) -> str:
    blocks = [zlib.compress(content[at : at + size], 1) for at in range(0, len(content), size)]
    header = np.array([len(blocks), size, len(content) % size or size, *map(len, blocks)], "<u4")
    return (base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))).decode()
