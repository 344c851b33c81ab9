"""The chunks of a PNG file: all but the pixels pass through as they are."""

import struct
import zlib
from collections.abc import Iterable, Mapping

import numpy as np

from napari_holefill.core.arrays import Array

SIGNATURE = b"\x89PNG\r\n\x1a\n"
TEXT = (b"tEXt", b"zTXt", b"iTXt")
DAMAGED = b"????"
"""The name given to a damaged chunk on which the pixels do not depend."""
Chunk = tuple[bytes, bytes]

_MOST_TEXT_BYTES = 2**26


def split(raw: bytes) -> list[Chunk]:
    """Return the name and the content of each chunk. Damage to the pixels is refused."""
    chunks, at = [], len(SIGNATURE)
    while at + 8 <= len(raw) and (name := raw[at + 4 : at + 8]) != b"IEND":
        end = at + 8 + int.from_bytes(raw[at : at + 4])
        if end + 4 > len(raw):
            raise ValueError(f"it is damaged or cut short: its header promises {end + 4:,} bytes")
        if zlib.crc32(raw[at + 4 : end]) != int.from_bytes(raw[end : end + 4]):
            if not name[:1].islower() or name == b"tRNS":
                raise ValueError(f"it is damaged: its chunk {label(name)} has the wrong checksum")
            name = DAMAGED
        chunks.append((name, raw[at + 8 : end]))
        at = end + 4
    return chunks


def joined(chunks: Iterable[Chunk]) -> bytes:
    """Return the file that has these chunks."""
    parts = (
        struct.pack(">I", len(body)) + name + body + struct.pack(">I", zlib.crc32(name + body))
        for name, body in (*chunks, (b"IEND", b""))
    )
    return SIGNATURE + b"".join(parts)


def packed(levels: Array, bits: int, kind: int) -> list[Chunk]:
    """Return the header and the pixels of an image that has several pixels in each byte."""
    rows, columns = levels.shape
    digits = np.unpackbits(levels[..., None], axis=2)[..., -bits:].reshape(rows, -1)
    lines = np.insert(np.packbits(digits, axis=1), 0, 0, axis=1)  # No line is filtered.
    header = struct.pack(">IIBB3x", columns, rows, bits, kind)
    return [(b"IHDR", header), (b"IDAT", zlib.compress(lines.tobytes()))]


def label(name: bytes) -> str:
    """Return a chunk's name as text."""
    if name == DAMAGED:
        return "that is damaged"
    return name.decode() if name.isalpha() else name.hex()


def texts(chunks: Iterable[Chunk]) -> dict[str, str]:
    """Return the text of the text chunks, by keyword."""
    found = {}
    for name, body in chunks:
        key, _, rest = body.partition(b"\0")
        if name == b"zTXt":
            rest = _inflated(rest[1:])
        elif name == b"iTXt":
            text = rest[2:].split(b"\0", 2)[-1]  # A language and a translated keyword come first.
            rest = _inflated(text) if rest[:1] == b"\1" else text
        if name in TEXT:
            encoding = "utf-8" if name == b"iTXt" else "latin-1"
            found[key.decode("latin-1")] = rest.decode(encoding, "replace")
    return found


def text_chunks(text: Mapping[str, str]) -> list[Chunk]:
    """Return chunks that hold these texts."""
    chunks = []
    for key, value in text.items():
        if not 0 < len(keyword := key.encode("latin-1", "replace")) < 80 or b"\0" in keyword:
            raise ValueError(f"the keyword {key!r} must have from 1 to 79 letters")
        name, gap = (b"tEXt", 1) if value.isascii() else (b"iTXt", 5)
        chunks.append((name, keyword + bytes(gap) + value.encode()))
    return chunks


def _inflated(packed: bytes) -> bytes:
    return zlib.decompressobj().decompress(packed, _MOST_TEXT_BYTES)
