"""The serialised objects of a Gwyddion file.

An object is a type name, a size and a list of items. An item is a name, a letter for its type and
a value. Values stay the bytes that they were, so whatever we do not change is written back exactly.
The gwyfile library cannot do that: it fails on arrays of bytes, and on text that is not UTF-8.
"""

import struct
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats

# An item's value starts with the letter of its type. A capital stands for an array.
Items = dict[str, bytes]

_SIZES = {"b": 1, "c": 1, "i": 4, "q": 8, "d": 8}
_DAMAGED = "it is damaged or cut short"


class GwyObject(NamedTuple):
    """An object, with the values of its items still packed."""

    kind: str
    items: Items

    def packed(self) -> bytes:
        """Return the object as it is stored."""
        body = b"".join(_text(name) + value for name, value in self.items.items())
        if len(body) >= 2**32:
            raise ValueError("it holds up to 4 GiB; use .tif")
        return _text(self.kind) + struct.pack("<I", len(body)) + body

    def number(self, name: str, default: float = 0.0) -> float:
        """Return an item that is an integer or a real number."""
        value = self.items.get(name)
        return default if value is None else struct.unpack("<" + chr(value[0]), value[1:])[0]

    def text(self, name: str) -> str:
        """Return an item that is text, or an empty string."""
        raw = self.items.get(name, b"")[1:-1]
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode("latin-1")

    def array(self, name: str) -> Floats:
        """Return a copy of an item that is an array of real numbers."""
        if not self.items.get(name, b"").startswith(b"D"):
            raise ValueError(_DAMAGED)
        return np.frombuffer(self.items[name], "<f8", offset=5).astype(np.float64)

    def child(self, name: str) -> "GwyObject":
        """Return an item that is an object, or an empty object."""
        value = self.items.get(name, b"")
        return unpack(value, 1) if value.startswith(b"o") else GwyObject("", {})


def unpack(content: bytes, start: int) -> GwyObject:
    """Split the object at `start` into its items."""
    kind, at = _read_text(content, start)
    end, at, items = _end_of(content, start, "o"), at + 4, {}
    while at < end:
        name, first = _read_text(content, at)
        at = _end_of(content, first + 1, content[first : first + 1].decode("latin-1"))
        items[name] = content[first:at]
    if at != end:
        raise ValueError(_DAMAGED)
    return GwyObject(kind, items)


def pack(value: GwyObject | Floats | str | float) -> bytes:
    """Return a value as an item stores it."""
    if isinstance(value, GwyObject):
        return b"o" + value.packed()
    if isinstance(value, np.ndarray):
        return b"D" + struct.pack("<I", value.size) + value.astype("<f8").tobytes()
    if isinstance(value, str):
        return b"s" + _text(value)
    return (
        b"i" + struct.pack("<i", value) if type(value) is int else b"d" + struct.pack("<d", value)
    )


def _text(text: str) -> bytes:
    return text.replace("\0", "").encode(errors="surrogateescape") + b"\0"


def _read_text(content: bytes, at: int) -> tuple[str, int]:
    if (end := content.find(b"\0", at)) < 0:
        raise ValueError(_DAMAGED)
    return content[at:end].decode(errors="surrogateescape"), end + 1


def _read_count(content: bytes, at: int) -> tuple[int, int]:
    return int.from_bytes(content[at : at + 4], "little"), at + 4


def _end_of(content: bytes, at: int, letter: str) -> int:
    """Return where the value that starts at `at` ends."""
    if letter in _SIZES:
        at += _SIZES[letter]
    elif letter == "s":
        at = _read_text(content, at)[1]
    elif letter == "o":
        at = sum(_read_count(content, _read_text(content, at)[1]))
    elif letter.lower() in _SIZES:
        count, at = _read_count(content, at)
        at += count * _SIZES[letter.lower()]
    elif letter in ("S", "O"):
        count, at = _read_count(content, at)
        for _ in range(count):
            at = _end_of(content, at, letter.lower())
    else:
        raise ValueError(_DAMAGED)
    if at > len(content):
        raise ValueError(_DAMAGED)
    return at
