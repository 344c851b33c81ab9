"""The history of an image's fills, stored after the last byte of its TIFF.

No reader looks there, and no program copies it from there into a file with other pixels. Each
history is followed by its length, the number of its image, and a mark.
"""

import struct
from collections.abc import Sequence
from pathlib import Path

from napari_holefill.io import history
from napari_holefill.records import Raster

_MARK = b"\0holefill history\0"
_TAIL = struct.Struct(f"<QI{len(_MARK)}s")
_SEARCHED_BYTES = 2**18  # A program that edits tags adds a little to the end of the file.


def append(path: Path, images: Sequence[Raster]) -> None:
    """Add the histories of a finished file's images."""
    with path.open("ab") as stream:
        for number, image in enumerate(images):
            if image.history is not None:
                content = history.to_bytes(image)
                stream.write(content + _TAIL.pack(len(content), number, _MARK))


def stored(path: Path) -> dict[int, bytes]:
    """Return the histories in a file, by the numbers of their images."""
    found = {}
    with path.open("rb") as stream:
        start = stream.seek(max(stream.seek(0, 2) - _SEARCHED_BYTES, 0))
        end = start + stream.read().rfind(_MARK) + len(_MARK)
        while (end := end - _TAIL.size) > 0:
            stream.seek(end)
            size, number, mark = _TAIL.unpack(stream.read(_TAIL.size))
            if mark != _MARK or size > end:
                break
            stream.seek(end := end - size)
            found[number] = stream.read(size)
    return found
