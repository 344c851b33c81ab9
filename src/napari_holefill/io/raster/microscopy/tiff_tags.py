"""Carry the tags of a TIFF that we do not understand into the file that we write."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_holefill.records import Raster
from napari_holefill.records.raster import Colour

DESCRIPTION, ORIENTATION, SOFTWARE, COLOUR_TABLE = 270, 274, 305, 320
GDAL_METADATA, GDAL_NODATA = 42112, 42113
IMAGEJ_TAGS = (50838, 50839)
TEXT_TAGS = {"Artist": 315, "Copyright": 33432, "DateTime": 306, "DocumentName": 269}
TEXT_TAGS |= {"Make": 271, "Model": 272}

# These say how the pixels were stored. The writer makes its own.
_STORAGE = {254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 288, 289}
_STORAGE |= {
    292,
    293,
    296,
    317,
    322,
    323,
    324,
    325,
    330,
    338,
    339,
    340,
    341,
    347,
    530,
    32997,
    32998,
}
_STORAGE |= {*range(512, 522), 50674, GDAL_NODATA}
_YCBCR = (529, 531, 532)
# Each of these points to a directory of further tags: Exif's, GPS's and that of interoperability.
_DIRECTORIES = (34665, 34853, 40965)
# These hold places in the old file, which mean nothing in a new one. They come from TIFF-FX,
# Olympus, MetaMorph, FluoView, Zeiss LSM, cameras' maker notes, TVIPS and Hamamatsu.
_UNMOVABLE = {400, 33471, 33560, 33628, 33629, 33630, 33631, 34361, 34412, 37500, 37706, 65420}
_UNMOVABLE |= {65426, 65432}
# A gradient has this many colours or more, and most differ from the next by at most so much.
_FEWEST_SHADES, _LARGEST_SHADE_STEP = 6, 24
_POINTER_TYPES, _LONG, _LONG8 = (13, 18), 4, 16
_NAMES = {34665: "Exif tags", 34853: "GPS tags", ORIENTATION: "orientation"}
_NAMES |= dict.fromkeys(IMAGEJ_TAGS, "ImageJ's lookup tables, labels and overlays")

# A tag's number, type, count and bytes, as tifffile writes them.
Entry = tuple[int, int, int, bytes]


@dataclass(frozen=True)
class Tags:
    """Tags in their file's byte order, by the number of their page, of so many `pages`."""

    byteorder: str
    pages: int
    entries: dict[int, list[Entry]] = field(default_factory=dict)

    @property
    def is_everywhere(self) -> bool:
        """Whether all pages have the same."""
        first = self.entries.get(0)
        return len(self.entries) == self.pages and all(e == first for e in self.entries.values())


@dataclass(frozen=True)
class Directory:
    """Tags that lie apart from a page, which points to them with the tag `code`."""

    byteorder: str
    code: int
    entries: tuple[Entry, ...]


def read_tags(file: Any, pages: Sequence[Any], understood: set[int]) -> dict[str, Any]:
    """Return attributes for all tags of an image's pages but the `understood` ones of its first."""
    found: dict[str, Any] = {}
    # Parsing every page of a long stack is slow, and most have tags only on the first.
    probed = {min(1, len(pages) - 1), len(pages) // 2, len(pages) - 1} - {0}
    has_more = any(next(_foreign(pages[n].aspage(), set()), None) for n in probed)
    for number, page in enumerate(pages if has_more else pages[:1]):
        for tag in _foreign(page.aspage(), set() if number else understood):
            name = _name(tag.code, number)
            if tag.code in _DIRECTORIES and number == 0:
                found |= _read_directory(file, tag)
            elif tag.code in (*_UNMOVABLE, *_DIRECTORIES) or tag.dtype in _POINTER_TYPES:
                found[name] = None
            else:
                tags = found.setdefault(name, Tags(file.byteorder, len(pages)))
                tags.entries.setdefault(number, []).append(_entry(file, tag))
    return found


def stand_ins(directories: Sequence[Directory], bigtiff: bool) -> list[tuple[Any, ...]]:
    """Return tags that hold the place of pointers, which tifffile does not write."""
    return [(d.code - 1, _LONG8 if bigtiff else _LONG, 1, 0, True) for d in directories]


def append_directories(path: Path, page: int, directories: Sequence[Directory]) -> None:
    """Add the directories to a finished file, and turn a page's stand-ins into pointers."""
    if not directories:
        return
    with tifffile.TiffFile(path) as file:
        layout, tags = file.tiff, file.pages[page].aspage().tags
        places = [tags[directory.code - 1].offset for directory in directories]
    with path.open("r+b") as stream:
        for directory, place in zip(directories, places, strict=True):
            stream.write(bytes(stream.seek(0, 2) % 2))
            start = stream.tell()
            stream.write(packed(directory.entries, layout, start))
            stream.seek(place)
            stream.write(struct.pack(layout.byteorder + "H", directory.code))
            stream.seek(place + 4 + layout.offsetsize)
            stream.write(struct.pack(layout.offsetformat, start))


def palette_of(table: Any) -> dict[int, Colour]:
    """Return a TIFF's colour table, whose numbers some programs leave at 8 bits, as a palette."""
    colours = np.asarray(table).T >> (8 if np.max(table) > 255 else 0)
    return {value: (r, g, b, 255) for value, (r, g, b) in enumerate(colours.tolist())}


def table_of(record: Raster, size: int) -> Any:
    """Return the record's palette as a colour table of so many entries."""
    table = np.zeros((3, size), np.uint16)
    for value, colour in (record.palette or {}).items():
        if 0 <= value < size:
            table[:, value] = np.multiply(colour[:3], 257)
    return table


def is_of_classes(palette: dict[int, Colour]) -> bool:
    """Tell the colours of classes from a lookup table for intensities, which changes gradually."""
    colours = np.array([colour[:3] for colour in palette.values() if any(colour[:3])], int)
    if len(np.unique(colours, axis=0)) < _FEWEST_SHADES:
        return True
    steps = np.abs(np.diff(colours, axis=0)).max(axis=1)
    # The unused entries of a table of classes all have one colour.
    return bool(np.median(steps[steps > 0]) > _LARGEST_SHADE_STEP)


def _foreign(page: Any, understood: set[int]) -> Iterator[Any]:
    for tag in page.tags:
        is_ours = tag.code == SOFTWARE and tag.value == "tifffile.py"
        is_shape = tag.code == DESCRIPTION and (
            not tag.value or tag.value == page.shaped_description
        )
        is_upright = tag.code == ORIENTATION and tag.value == 1
        is_decoded = tag.code in _YCBCR and page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS
        is_known = tag.code in _STORAGE or tag.code in understood or tag.code == COLOUR_TABLE
        if not (is_ours or is_shape or is_upright or is_decoded or is_known):
            yield tag


def _name(code: int, page: int) -> str:
    if code == DESCRIPTION:
        return "descriptions of single pages"
    if code in _DIRECTORIES and page:
        return "Exif tags of single pages"
    known = tifffile.TIFF.TAGS.get(code)
    return _NAMES.get(code) or f"tag {code}" + (f" ({known})" if known else "")


def _entry(file: Any, tag: Any) -> Entry:
    size = tag.count * struct.calcsize("<" + tifffile.TIFF.DATA_FORMATS[tag.dtype])
    file.filehandle.seek(tag.valueoffset)
    return tag.code, int(tag.dtype), tag.count, file.filehandle.read(size)


def _read_directory(file: Any, pointer: Any) -> dict[str, Any]:
    layout, name, entries = file.tiff, _name(pointer.code, 0), []
    found: dict[str, Any] = {}
    try:
        # tifffile gives such a tag the place of its directory.
        file.filehandle.seek(start := pointer.valueoffset)
        (count,) = struct.unpack(layout.tagnoformat, file.filehandle.read(layout.tagnosize))
        for number in range(count):
            place = start + layout.tagnosize + number * layout.tagsize
            tag = tifffile.TiffTag.fromfile(file, offset=place)
            if tag.code in _UNMOVABLE or tag.code in _DIRECTORIES:
                found[f"Exif tag {tag.code}"] = None
            else:
                entries.append(_entry(file, tag))
    except (ValueError, struct.error, tifffile.TiffFileError):
        return {name: None}
    return found | {name: Directory(file.byteorder, pointer.code, tuple(entries))}


def packed(entries: Sequence[Entry], layout: Any, start: int) -> bytes:
    """Return a directory as it is stored at `start`, followed by its longer values."""
    head, values = struct.pack(layout.tagnoformat, len(entries)), b""
    after = start + len(head) + len(entries) * layout.tagsize + layout.offsetsize
    for code, kind, count, value in entries:
        head += struct.pack(layout.byteorder + "HH", code, kind)
        head += struct.pack(layout.offsetformat, count)
        if len(value) <= layout.offsetsize:
            head += value.ljust(layout.offsetsize, b"\0")
        else:
            head += struct.pack(layout.offsetformat, after + len(values))
            values += value + bytes(len(value) % 2)
    return head + bytes(layout.offsetsize) + values
