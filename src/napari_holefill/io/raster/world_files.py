"""The files beside a picture or a text grid that put it on the map, or name its classes."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from napari_holefill.io import inventory
from napari_holefill.records import Raster

_WORLD_FILE = "_place picture"
_ENDINGS = {".png": (".pgw", ".pngw", ".wld", ".PGW")}


def read(path: Path, raster: Raster, driver: str) -> Raster:
    """Add what a world file or an .aux.xml file says about the image in `path`."""
    files = [path.with_suffix(ending) for ending in _ENDINGS.get(path.suffix.lower(), ())]
    if not any(file.is_file() for file in (*files, _notes_of(path))):
        return raster
    from napari_holefill.io.raster.gdal import metadata  # GDAL is slow to load.
    from napari_holefill.io.raster.gdal.opening import opened

    with opened(path, driver=driver) as dataset:
        fields = metadata.read(path, dataset)
        if raster.nodata is None and raster.colour_key is None:
            raster = replace(raster, nodata=dataset.nodata)
    attributes = fields.pop("attributes") | dict(raster.attributes)
    if "PNG text" in attributes:  # GDAL gives the text as its metadata.
        attributes.pop("GDAL metadata", None)
    attributes.pop("metadata of the domain COLOR_PROFILE", None)
    if raster.transform is not None:
        fields = {k: v for k, v in fields.items() if k not in ("transform", "spacing", "unit")}
        fields["crs"] = raster.crs or fields["crs"]
    elif fields["transform"] is not None:
        attributes[_WORLD_FILE] = True
    if raster.channel_axis is not None:
        fields = {
            key: fields[key] for key in ("transform", "crs", "spacing", "unit", "class_names")
        }
    fields.pop("colour_key", None)
    return replace(raster, attributes=attributes, **fields)


def write(path: Path, record: Raster) -> None:
    """Write such files for an image that came with them."""
    from_gdal = "_gdal" in record.attributes
    notes = ElementTree.Element("PAMDataset")
    if _WORLD_FILE in record.attributes and record.transform and path.suffix.lower() in _ENDINGS:
        a, b, c, d, e, f = map(float, record.transform)
        centre = (c + (a + b) / 2, f + (d + e) / 2)
        text = "".join(f"{number!r}\n" for number in (a, d, b, e, *centre))
        path.with_suffix(_ENDINGS[path.suffix.lower()][0]).write_text(text, encoding="ascii")
        inventory.keep(inventory.POSITION, inventory.PIXEL_SIZE, inventory.CRS)
        if record.crs is not None:
            ElementTree.SubElement(notes, "SRS").text = record.crs
    if len(notes):
        _notes_of(path).write_text(ElementTree.tostring(notes, "unicode"), encoding="utf-8")
    if from_gdal or record.class_names:
        from napari_holefill.io.raster.gdal import sidecars

        sidecars.write(path, record)


def _notes_of(path: Path) -> Path:
    return path.with_name(path.name + ".aux.xml")
