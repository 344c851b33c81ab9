"""The tags of a GeoTIFF that GDAL passes over, such as an instrument's or Exif's."""

import struct
from pathlib import Path
from typing import Any

import tifffile

from napari_holefill.io.inventory import keep
from napari_holefill.io.raster.microscopy.tiff_tags import Directory, Tags, packed, read_tags
from napari_holefill.records import Raster

# GDAL turns these into a position, a colour profile or metadata.
_OF_GDAL = {269, 270, 280, 281, 301, 305, 306, 315, 316, 318, 319, 342, 529, 531, 532, 700, 33432}
_OF_GDAL |= {33550, 33922, 34264, 34675, 34735, 34736, 34737, 42112, 50844}
_POINTER_TYPES = {4: 4, 8: 16}  # by the size of a pointer


def read(path: Path) -> dict[str, Any]:
    """Return an attribute for each such tag of the first page."""
    with tifffile.TiffFile(path) as file:
        return read_tags(file, [file.pages[0]], _OF_GDAL)


def byte_order(record: Raster) -> dict[str, str]:
    """Return the option that gives a new file the byte order of the record's tags."""
    is_big = any(tags.byteorder == ">" for tags in _carried(record).values())
    return {"endianness": "BIG"} if is_big else {}


def append(path: Path, record: Raster) -> None:
    """Give a finished file a new first directory: its own entries, and the record's tags."""
    if not (carried := _carried(record)):
        return
    with tifffile.TiffFile(path) as file:
        layout, first = file.tiff, file.pages[0].offset
    with path.open("r+b") as stream:

        def add(entries: Any) -> bytes:
            """Write a directory at the end of the file, and return a pointer to it."""
            stream.write(bytes(stream.seek(0, 2) % 2))
            start = stream.tell()
            stream.write(packed(entries, layout, start))
            return struct.pack(layout.offsetformat, start)

        stream.seek(first)
        (count,) = struct.unpack(layout.tagnoformat, stream.read(layout.tagnosize))
        # An entry ends in its value or in a pointer to that, which is still good.
        form = f"{layout.byteorder}HH{layout.offsetformat[-1]}{layout.offsetsize}s"
        entries = {e[0]: e for e in struct.iter_unpack(form, stream.read(count * layout.tagsize))}
        next_page = stream.read(layout.offsetsize)
        for name, tags in carried.items():
            if tags.byteorder != layout.byteorder:
                continue
            if isinstance(tags, Directory):
                new = [(tags.code, _POINTER_TYPES[layout.offsetsize], 1, add(tags.entries))]
            else:
                new = tags.entries[0]
            if not any(entry[0] in entries for entry in new):
                entries |= {entry[0]: entry for entry in new}
                keep(name)
        pointer = add(sorted(entries.values()))
        (start,) = struct.unpack(layout.offsetformat, pointer)
        stream.seek(start + layout.tagnosize + len(entries) * layout.tagsize)
        stream.write(next_page)
        stream.seek(layout.offsetsize)  # Here the header points to the first directory.
        stream.write(pointer)


def _carried(record: Raster) -> dict[str, Tags | Directory]:
    return {
        name: tags
        for name, tags in record.attributes.items()
        if isinstance(tags, Directory) or (isinstance(tags, Tags) and list(tags.entries) == [0])
    }
