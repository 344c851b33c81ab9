"""Class names, attribute tables and the files beside a raster, for which rasterio has no calls."""

import copy
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio.shutil
from rasterio.io import MemoryFile

from napari_holefill.io.inventory import CLASS_NAMES, carry, keep, unread
from napari_holefill.records import Raster

TABLE = "attribute table"

_COMPANION = "sidecar file "
_WORLD_FILE = "_place world file"
# These follow the whole name of the image, and those replace its extension.
_ADDED, _REPLACING = (".vat.dbf", ".vat.cpg", ".xml"), (".qml", ".clr")
_MOST_COMPANION_BYTES = 2**26
# GDAL's numbers for what a column of an attribute table means.
_PIXEL_COUNT, _NAME, _VALUE = "1", "2", "5"
_TEXT = "2"  # GDAL's number for the type of a column of text
_MOST_CLASSES = 2**16


def read(path: Path, dataset: Any) -> tuple[dict[int, str] | None, dict[str, Any]]:
    """Return the first band's class names, and attributes for the other things that are there."""
    attributes = companions(path)
    if any(Path(file).suffix.lower() in (".tfw", ".wld", ".tifw") for file in dataset.files):
        attributes[_WORLD_FILE] = True
    if np.dtype(dataset.dtypes[0]).kind not in "iu":
        return None, attributes
    bands = _band_descriptions(path, dataset)
    for number, band in enumerate(bands[1:], 2):
        if any(band.find(tag) is not None for tag in ("CategoryNames", "GDALRasterAttributeTable")):
            attributes |= unread([f"classes of band {number}"])
    if not bands:
        return None, attributes
    categories = bands[0].iterfind("CategoryNames/Category")
    names = {value: entry.text for value, entry in enumerate(categories) if entry.text}
    if (table := bands[0].find("GDALRasterAttributeTable")) is not None:
        counted = _drop_counts(table)
        if table.find("FieldDefn") is not None:
            attributes[TABLE] = ElementTree.tostring(table, "unicode")
            attributes |= unread(["pixel counts of the attribute table"] * counted)
            names = names or _names_in(table)
    return names or None, attributes


def describes_classes(table: str | None) -> bool:
    """Tell whether an attribute table has text. One for integer heights only lists their values."""
    fields = [] if table is None else ElementTree.fromstring(table).findall("FieldDefn")
    return any(field.findtext("Type") == _TEXT for field in fields)


def companions(path: Path) -> dict[str, Any]:
    """Return the contents of the files that map programs keep beside an image."""
    attributes: dict[str, Any] = {}
    for ending in (*_ADDED, *_REPLACING):
        if (file := _beside(path, ending)).is_file():
            small = file.stat().st_size <= _MOST_COMPANION_BYTES
            attributes[_COMPANION + ending] = file.read_bytes() if small else None
    if _COMPANION + ".vat.dbf" in attributes:
        attributes |= unread(["new pixel counts for the .vat.dbf table"])
    return attributes


def write(path: Path, record: Raster) -> None:
    """Write the files that go beside a finished raster."""
    for ending in (*_ADDED, *_REPLACING):
        if record.attributes.get(_COMPANION + ending) is not None:
            _beside(path, ending).write_bytes(carry(record, _COMPANION + ending))
    names, table = record.class_names or {}, record.attributes.get(TABLE)
    parts = [] if table is None else [ElementTree.fromstring(table)]
    in_table = bool(parts) and _names_in(parts[0]) == names
    if names and not in_table and min(names) >= 0 and max(names) < _MOST_CLASSES:
        parts.append(categories := ElementTree.Element("CategoryNames"))
        for value in range(max(names) + 1):
            ElementTree.SubElement(categories, "Category").text = names.get(value, "")
    if not parts:
        return
    keep(TABLE, *[CLASS_NAMES] * (in_table or parts[-1].tag == "CategoryNames"))
    file = path.with_name(path.name + ".aux.xml")
    root = ElementTree.parse(file).getroot() if file.exists() else ElementTree.Element("PAMDataset")
    if (band := root.find("PAMRasterBand[@band='1']")) is None:
        band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
    band.extend(copy.copy(part) for part in parts if band.find(part.tag) is None)
    file.write_text(ElementTree.tostring(root, "unicode"), encoding="utf-8")


def had_world_file(record: Raster) -> bool:
    """Tell whether the record's position came from a world file, which some programs need."""
    return _WORLD_FILE in record.attributes


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending) if ending in _ADDED else path.with_suffix(ending)


def _band_descriptions(path: Path, dataset: Any) -> list[ElementTree.Element]:
    """Return GDAL's XML for each band. A VRT copy of a dataset has it, and no pixels."""
    pam = path.with_name(path.name + ".aux.xml")
    if dataset.driver == "GTiff" and len(dataset.files) == 1 and not pam.exists():
        return []
    with MemoryFile(ext="vrt") as view:
        rasterio.shutil.copy(dataset, view.name, driver="VRT")
        text = bytes(view.getbuffer()).decode(errors="replace")
    return ElementTree.fromstring(text).findall("VRTRasterBand")


def _drop_counts(table: ElementTree.Element) -> bool:
    """Remove the columns that count pixels, which a fill makes wrong; tell if there were any."""
    fields = table.findall("FieldDefn")
    counts = [
        number
        for number, field in enumerate(fields)
        if field.findtext("Usage") == _PIXEL_COUNT
        or field.findtext("Name", "").lower() in ("count", "histogram")
    ]
    for row in table.iterfind("Row"):
        for cell in [cell for number, cell in enumerate(row) if number in counts]:
            row.remove(cell)
    for number in counts:
        table.remove(fields[number])
    for number, field in enumerate(table.iterfind("FieldDefn")):
        field.set("index", str(number))
    return bool(counts)


def _names_in(table: ElementTree.Element) -> dict[int, str]:
    usages = [field.findtext("Usage") for field in table.iterfind("FieldDefn")]
    if _NAME not in usages:
        return {}
    names = {}
    for number, row in enumerate(table.iterfind("Row")):
        cells = [cell.text or "" for cell in row]
        value = int(float(cells[usages.index(_VALUE)] or 0)) if _VALUE in usages else number
        names[value] = cells[usages.index(_NAME)]
    return {value: name for value, name in names.items() if name}
