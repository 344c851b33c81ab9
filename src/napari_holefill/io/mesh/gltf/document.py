"""The JSON of a glTF file, and the arrays and pictures that it points to."""

import base64
import json
import struct
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.checks import check_size
from napari_holefill.io.text.decoding import decode

MATERIALS, COPYRIGHT = "materials and textures", "copyright notice"
# Our key among a mesh's "extras", and the version of what it holds.
EXTRAS, VERSION = "holefill", 1
TYPES = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}
JSON_CHUNK, BINARY_CHUNK = b"JSON", b"BIN\0"
LOOKS = ("materials", "textures", "samplers", "images")
_PICTURES = {b"\x89PNG": "png", b"\xff\xd8\xff": "jpeg", b"RIFF": "webp", b"\xabKTX": "ktx2"}


@dataclass(frozen=True)
class Looks:
    """A file's materials, textures, samplers and images, which are written back as they were.

    Attributes
    ----------
    tree
        Those parts of the JSON, with the extensions that they use.
    names
        The label of each material's faces.
    pictures
        The bytes of each image, by its number.
    """

    tree: dict[str, Any]
    names: list[str]
    pictures: dict[int, bytes]


class Document:
    """An open file."""

    def __init__(self, path: Path) -> None:
        """Read the JSON. Buffers in other files are read when they are needed."""
        self._path, self._buffers = path, dict[int, bytes]()
        raw = path.read_bytes()
        if raw.startswith(b"glTF"):
            chunks = _chunks(raw)
            raw, self._binary = chunks.get(JSON_CHUNK, b""), chunks.get(BINARY_CHUNK, b"")
        elif path.suffix.lower() == ".glb":
            raise ValueError("it does not start with 'glTF'")
        else:
            self._binary = b""
        try:
            text = decode(raw.rstrip(b"\0"))[0]
            self.tree: dict[str, Any] = json.loads(text, parse_float=_number)
        except json.JSONDecodeError as error:
            raise ValueError(f"it is damaged or cut short ({error})") from None
        if not str(self.tree["asset"]["version"]).startswith("2"):
            raise ValueError("it is not of glTF's version 2")

    def entry(self, kind: str, number: int) -> dict[str, Any]:
        """Return one of the file's nodes, meshes, accessors or the like."""
        if not 0 <= number < len(self.tree.get(kind, ())):
            raise ValueError(f"it names number {number} of its {kind}, which is not there")
        return self.tree[kind][number]

    def rows(self, number: int) -> Array:
        """Return an accessor's values. Normalised ones are scaled, to 1 at the most."""
        accessor = self.entry("accessors", number)
        shape = accessor["count"], WIDTHS[accessor["type"]]
        check_size(shape, dtype := np.dtype(TYPES[accessor["componentType"]]))
        is_stored = "bufferView" in accessor
        values = self._array(accessor, shape, dtype) if is_stored else np.zeros(shape, dtype)
        if sparse := accessor.get("sparse"):
            count, kind = sparse["count"], np.dtype(TYPES[sparse["indices"]["componentType"]])
            places = self._array(sparse["indices"], (count, 1), kind)[:, 0]
            values[places] = self._array(sparse["values"], (count, shape[1]), dtype)
        if accessor.get("normalized") and dtype.kind in "iu":
            return np.maximum(values / np.iinfo(dtype).max, -1)
        return values

    def picture(self, image: dict[str, Any]) -> bytes | None:
        """Return an image's bytes, or None with a warning if its own file cannot be had."""
        if "uri" not in image:
            return bytes(self._view(image))
        try:
            if picture_type(content := self._fetched(image["uri"])) is None:
                raise ValueError("a texture is no picture of a known type")
        except ValueError as error:
            warnings.warn(f"{self._path.name} is read without a texture: {error}.", stacklevel=2)
            return None
        return content

    def _array(self, holder: dict[str, Any], shape: tuple[int, int], dtype: np.dtype[Any]) -> Array:
        view, start = self._view(holder), holder.get("byteOffset", 0)
        row = shape[1] * dtype.itemsize
        stride = self.entry("bufferViews", holder["bufferView"]).get("byteStride") or row
        if stride < row or not 0 <= start <= len(view) - (shape[0] - 1) * stride - row:
            raise ValueError("it is damaged: an array reaches beyond its part of the buffer")
        return np.ndarray(shape, dtype, view, start, (stride, dtype.itemsize)).copy()

    def _view(self, holder: dict[str, Any]) -> memoryview:
        view = self.entry("bufferViews", holder["bufferView"])
        buffer = self.entry("buffers", number := view["buffer"])
        if number not in self._buffers:
            self._buffers[number] = (
                self._fetched(buffer["uri"]) if "uri" in buffer else self._binary
            )
        content, start = memoryview(self._buffers[number]), view.get("byteOffset", 0)
        if len(content) < max(start + view["byteLength"], buffer["byteLength"]) or start < 0:
            raise ValueError("its buffer is cut short")
        return content[start : start + view["byteLength"]]

    def _fetched(self, uri: str) -> bytes:
        if uri.startswith("data:"):
            kind, _, text = uri.partition(",")
            return base64.b64decode(text) if kind.endswith("base64") else unquote_to_bytes(text)
        name = Path(unquote(uri).replace("\\", "/"))
        if "://" in uri or name.anchor or ".." in name.parts:
            raise ValueError(f"it names {uri[:120]}, and only files in its own folder are read")
        if not (self._path.parent / name).is_file():
            raise ValueError(f"its file {name} is missing; it must lie beside it")
        return (self._path.parent / name).read_bytes()


def picture_type(content: bytes) -> str | None:
    """Return the media type of an image, by its first bytes."""
    return next((f"image/{k}" for start, k in _PICTURES.items() if content.startswith(start)), None)


def _number(text: str) -> float:
    """Return a whole number as an integer: glTF allows 1.0 for a count or an index."""
    return int(value) if (value := float(text)).is_integer() and abs(value) < 2**53 else value


def _chunks(raw: bytes) -> dict[bytes, bytes]:
    length = int.from_bytes(raw[8:12], "little")
    if not 20 <= length <= len(raw):
        raise ValueError("it is cut short")
    chunks, at = dict[bytes, bytes](), 12
    while at + 8 <= length:
        size, kind = struct.unpack_from("<I4s", raw, at)
        chunks.setdefault(kind, raw[at + 8 : at + 8 + size])
        at += 8 + size
    return chunks
