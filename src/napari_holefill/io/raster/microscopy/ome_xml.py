"""The XML of an OME-TIFF. It is written back as it was, but for what describes the pixels.

The schema is that of Goldberg and others, "The Open Microscopy Environment (OME) Data Model and XML
file", 2005, in its version 2016-06. A file of an older version keeps its version.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any
from xml.dom import minidom

from napari_holefill.io.inventory import CHANNEL_NAMES, PIXEL_SIZE, TIME_STEP, keep
from napari_holefill.io.raster.microscopy.axes import (
    keep_axes,
    letters_of,
    spacing_of,
    steps_of,
)
from napari_holefill.io.units import METRES, converted, even_step, seconds_in, usual_name
from napari_holefill.records import Raster

_NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_EMPTY = (
    f'<OME xmlns="{_NAMESPACE}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
    f'xsi:schemaLocation="{_NAMESPACE} {_NAMESPACE}/ome.xsd"></OME>'
)
_SOURCE, _SET = "_tiff_ome", "links to the other files of its set"
_TYPES = {"float32": "float", "float64": "double"}
_TYPES |= {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
_NO_LENGTHS = ("pixel", "reference frame")
_OTHER_UNITS = ("dam", "hm", "Mm", "Gm", "am", "li", "ua", "ly", "pc", "pt", *_NO_LENGTHS)


@dataclass(frozen=True)
class Document:
    """The XML of those images that have pixels in one file, and the name of that file."""

    xml: str
    file_name: str
    is_of_a_set: bool


@dataclass(frozen=True)
class _Source:
    """Which image of a document a record is, and its fields as they were read from there."""

    document: Document
    number: int
    stack: tuple[Any, ...]
    size: tuple[Any, ...]
    channel_names: tuple[str, ...] | None
    records: str


def own_document(xml: str, path: Path) -> Document | None:
    """Leave out the images that lie wholly in other files. Return None if none is left."""
    root = _parsed(xml)
    uuid = root.getAttribute("UUID")
    for pointer in _children(root, "BinaryOnly"):
        root = _companion(path.with_name(Path(pointer.getAttribute("MetadataFile")).name))
    files = {_text(link): link.getAttribute("FileName") for link in _all(root, "UUID")}
    named = [key for key, name in files.items() if name.lower() == path.name.lower()]
    # A file that was renamed, or lacks its own UUID, must still find its pixels in itself.
    own = {uuid} if uuid in files else set(named or (files if len(files) == 1 else ()))
    for image in _children(root, "Image"):
        planes = _all(image, "TiffData")
        links = [link for plane in planes for link in _children(plane, "UUID")]
        mine = [link for link in links if _text(link) in own]
        if not mine and len(links) == len(planes):
            root.removeChild(image)
        for link in mine:
            link.parentNode.removeChild(link)
    if not _children(root, "Image"):
        return None
    root.setAttribute("UUID", next(iter(own), uuid))
    return Document(root.toxml(), path.name, bool(files.keys() - own))


def descriptions(document: Document) -> list[Any]:
    """Return the element of each image."""
    return _children(_parsed(document.xml), "Image")


def describe(raster: Raster, axes: str, document: Document, image: Any) -> Raster:
    """Return the raster with what its element `image` says of it."""
    (pixels,) = _children(image, "Pixels")
    unit = pixels.getAttribute("PhysicalSizeXUnit") or "µm"
    steps = {}
    for letter in "XYZ":
        step = _number(pixels, f"PhysicalSize{letter}")
        own_unit = pixels.getAttribute(f"PhysicalSize{letter}Unit") or "µm"
        if length := converted(step, own_unit, unit):
            steps[letter] = length
    spacing = spacing_of(steps, axes, raster.channel_axis)
    names = tuple(channel.getAttribute("Name") for channel in _children(pixels, "Channel"))
    is_named = any(names) and len(names) == raster.channel_count
    raster = replace(
        raster,
        spacing=spacing,
        unit=None if unit in _NO_LENGTHS or not spacing else usual_name(unit),
        channel_names=names if is_named else None,
        time_step=_time_step(pixels),
    )
    kinds = [*_record_kinds(image, pixels), *(["Channel"] if any(names) and not is_named else [])]
    kinds += ["PhysicalSize"] if steps and not spacing else []
    records = f"OME records ({', '.join(dict.fromkeys(kinds))})"
    number = _children(image.parentNode, "Image").index(image)
    source = _Source(document, number, _stack(raster), _size(raster), raster.channel_names, records)
    more: dict[str, Any] = {_SOURCE: source} | ({records: None} if kinds else {})
    more |= {_SET: None} if document.is_of_a_set else {}
    return replace(raster, attributes={**raster.attributes, **more})


class Writer:
    """Builds the XML of images whose pages follow one another in a file."""

    def __init__(self, first: Raster, file_name: str, is_big_endian: bool) -> None:
        """Start from the document that the `first` image came with, without its images."""
        self._document = getattr(first.attributes.get(_SOURCE), "document", None)
        self._root = root = _parsed(self._document.xml if self._document else _EMPTY)
        is_same_file = self._document and self._document.file_name == file_name
        if not (is_same_file and root.getAttribute("UUID")):
            _set(root, UUID=None)  # A UUID stands for one file.
        self._old, self._pages, self._is_big_endian = _children(root, "Image"), 0, is_big_endian
        self._following = self._old[-1].nextSibling if self._old else None
        for element in self._old:
            root.removeChild(element)

    def add(self, record: Raster, has_samples: bool) -> None:
        """Describe the next image, with its own element if that still fits it."""
        source = record.attributes.get(_SOURCE)
        if source and source.document == self._document and source.stack == _stack(record):
            element, axes = self._old[source.number], record.axes or "YX"
            keep(source.records)
        else:
            axes, source = letters_of(record, "S" if has_samples else "C"), None
            taken = [*self._old, *_children(self._root, "Image")]
            element = _new_image(self._root, record, axes, taken)
        (pixels,) = _children(self._root.insertBefore(element, self._following), "Pixels")
        keep_axes(record, axes)
        _set_time_step(pixels, record, axes)
        if source and source.size == _size(record):
            keep(PIXEL_SIZE)
        else:
            _set_size(pixels, record, axes)
        if source and source.channel_names == record.channel_names:
            keep(CHANNEL_NAMES)
        else:
            _set_names(pixels, record)
        self._pages += _set_planes(pixels, record, has_samples, self._pages, self._is_big_endian)

    def finished(self) -> bytes:
        """Return the XML, without references to images that it does not have."""
        present = {image.getAttribute("ID") for image in _children(self._root, "Image")}
        for reference in _all(self._root, "ImageRef"):
            if reference.getAttribute("ID") not in present:
                reference.parentNode.removeChild(reference)
        return f'<?xml version="1.0" encoding="UTF-8"?>{self._root.toxml()}'.encode()


def _new_image(root: Any, record: Raster, axes: str, others: Sequence[Any]) -> Any:
    if not re.fullmatch("[TZC]*(S?YX|YXS)", axes):
        raise ValueError("its channels must come before the rows, or after the columns")
    sizes, taken = (
        dict(zip(axes, record.data.shape, strict=True)),
        {e.getAttribute("ID") for e in others},
    )
    number = next(n for n in count() if f"Image:{n}" not in taken)
    order = [letter for letter in reversed(axes) if letter in "ZCT"]
    image = _add(root, "Image", ID=f"Image:{number}")
    pixels = _add(image, "Pixels", ID=f"Pixels:{number}")
    _set(pixels, DimensionOrder="XY" + "".join(dict.fromkeys([*order, *"CZT"])))
    _set(pixels, SizeZ=sizes.get("Z", 1), SizeT=sizes.get("T", 1))
    _set(pixels, SizeC=sizes.get("C", 1) * sizes.get("S", 1))
    _set(pixels, Interleaved="true" if axes.endswith("S") else None)
    for channel in range(sizes.get("C", 1)):
        _add(pixels, "Channel", ID=f"Channel:{number}:{channel}", SamplesPerPixel=sizes.get("S", 1))
    return image


def _time_step(pixels: Any) -> float | None:
    """Return the stated seconds between frames, or else those between their first planes."""

    def seconds(element: Any, name: str) -> float:
        return _number(element, name) * seconds_in(element.getAttribute(f"{name}Unit") or "s")

    firsts = (
        p for p in _children(pixels, "Plane") if _number(p, "TheZ") == _number(p, "TheC") == 0
    )
    times = {_number(plane, "TheT"): seconds(plane, "DeltaT") for plane in firsts}
    is_timed = len(times) == _number(pixels, "SizeT")
    between = even_step([times[number] for number in sorted(times)]) if is_timed else None
    return seconds(pixels, "TimeIncrement") or between


def _set_time_step(pixels: Any, record: Raster, axes: str) -> None:
    if record.time_step != _time_step(pixels):
        step = record.time_step if "T" in axes else None
        _set(pixels, TimeIncrement=step, TimeIncrementUnit="s" if step else None)
    if record.time_step == _time_step(pixels):
        keep(TIME_STEP)


def _set_size(pixels: Any, record: Raster, axes: str) -> None:
    unit = usual_name(record.unit or "pixel")
    # The schema has a list of units. A size in any other that is no length has to be left out.
    stated = "m" if unit == "survey_foot" else unit
    steps = steps_of(record, axes) if stated in (*METRES, *_OTHER_UNITS) else {}
    for letter in "XYZ":
        step = converted(abs(steps[letter]), unit, stated) if letter in steps else None
        name = f"PhysicalSize{letter}"
        _set(pixels, **{name: step, f"{name}Unit": stated if step else None})


def _set_names(pixels: Any, record: Raster) -> None:
    channels = _children(pixels, "Channel")
    if len(record.channel_names or ()) == len(channels):
        for channel, name in zip(channels, record.channel_names or (), strict=True):
            _set(channel, Name=re.sub(r"[\x00-\x1f]", " ", name) or None)
        keep(CHANNEL_NAMES)


def _set_planes(pixels: Any, record: Raster, has_samples: bool, first: int, big: bool) -> int:
    """Say where the planes lie and what they hold, and return their number."""
    if (kind := _TYPES.get(record.data.dtype.name)) is None:
        raise ValueError(f"OME knows no values of type {record.data.dtype}; use a plain .tif")
    shape = list(record.data.shape)
    if has_samples:
        del shape[record.channel_axis or 0]
    if kind != pixels.getAttribute("Type"):
        _set(pixels, Type=kind, SignificantBits=None)
    _set(pixels, SizeX=shape[-1], SizeY=shape[-2])
    if pixels.hasAttribute("BigEndian"):
        _set(pixels, BigEndian=str(big).lower())
    for old in _children(pixels, "TiffData"):
        pixels.removeChild(old)
    planes = _add(pixels, "TiffData", IFD=first, PlaneCount=math.prod(shape[:-2]))
    for plane in _children(pixels, "Plane")[:1]:
        pixels.insertBefore(planes, plane)
    return math.prod(shape[:-2])


def _record_kinds(image: Any, pixels: Any) -> Iterator[str]:
    """Name what the document says beyond the fields of a record."""
    if not re.fullmatch(r"(Image ?\d+)?", image.getAttribute("Name")):
        yield "Name"
    for parent in (image.parentNode, image, pixels):
        for kind in (child.localName for child in _children(parent)):
            if kind not in ("Image", "Pixels", "Channel", "TiffData") and not kind.endswith("Ref"):
                yield kind
    for channel in _children(pixels, "Channel"):
        parts = [part for part in _children(channel) if part.attributes or part.childNodes]
        if parts or set(channel.attributes.keys()) - {"ID", "Name", "SamplesPerPixel"}:
            yield "Channel"


def _companion(path: Path) -> Any:
    """Return the XML that a set of files keeps in one of them, or in a file of its own."""
    import tifffile

    if not path.is_file():
        raise ValueError(f"its axes and pixel size are in {path.name}, which must lie beside it")
    is_tiff = path.suffix.lower() in (".tif", ".tiff", ".btf", ".tf8")
    return _parsed(tifffile.tiffcomment(path) if is_tiff else path.read_bytes())


def _stack(record: Raster) -> tuple[Any, ...]:
    """Return what must stay the same for the records of planes and channels to apply."""
    sizes = zip(record.axes or "", record.data.shape, strict=False)
    return record.data.ndim, record.channel_axis, *(a if a in "YX" else (a, n) for a, n in sizes)


def _size(record: Raster) -> tuple[Any, ...]:
    return record.spacing, record.unit


def _parsed(xml: Any) -> Any:
    return minidom.parseString(xml).documentElement


def _children(parent: Any, name: str | None = None) -> list[Any]:
    elements = (child for child in parent.childNodes if child.nodeType == child.ELEMENT_NODE)
    return [child for child in elements if name in (None, child.localName)]


def _all(parent: Any, name: str) -> list[Any]:
    return list(parent.getElementsByTagNameNS("*", name))


def _text(element: Any) -> str:
    return "".join(getattr(child, "data", "") for child in element.childNodes).strip()


def _number(element: Any, name: str) -> float:
    try:
        number = abs(float(element.getAttribute(name)))
    except ValueError:
        return 0.0
    return number if math.isfinite(number) else 0.0


def _add(parent: Any, name: str, **values: object) -> Any:
    tag = f"{parent.prefix}:{name}" if parent.prefix else name
    element = parent.appendChild(parent.ownerDocument.createElementNS(parent.namespaceURI, tag))
    _set(element, **values)
    return element


def _set(element: Any, **values: object) -> None:
    """Set attributes, and remove those that are None."""
    for name, value in values.items():
        if value is not None:
            element.setAttribute(name, str(value))
        elif element.hasAttribute(name):
            element.removeAttribute(name)
