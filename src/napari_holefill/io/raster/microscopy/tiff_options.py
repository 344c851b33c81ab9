"""Choose how one image is stored in a TIFF, and tick off what of its record that keeps."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from napari_holefill.core.missing import stored_nodata
from napari_holefill.io import inventory
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.inventory import keep
from napari_holefill.io.raster.microscopy import imagej, own_note, tiff_tags
from napari_holefill.io.raster.microscopy.axes import level_shapes
from napari_holefill.io.raster.microscopy.tiff_reading import (
    NOTES,
    PLACE,
    PREMULTIPLIED,
    RESOLUTION,
    STORAGE,
    colour_model,
)
from napari_holefill.io.raster.microscopy.tiff_tags import Directory, Tags
from napari_holefill.io.units import converted_step
from napari_holefill.records import Raster
from napari_holefill.records.axes import stack_letters

_LOSSLESS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
_MODEL_SAMPLES = {"MINISWHITE": 1, "CFA": 1, "SEPARATED": 4, "YCBCR": 3, "CIELAB": 3, "ICCLAB": 3}


@dataclass(frozen=True)
class Plan:
    """How tifffile is to write one image.

    Attributes
    ----------
    shape
        Its pages, separate samples, rows, columns and adjacent samples.
    storage, first
        The arguments for every page and level, and the further ones for the image's first page.
    page_tags
        The tags of single pages, by their number. If there are any, pages are written one by one.
    shaped
        The JSON of its description, if it has one.
    levels, in_subifds
        The rows and columns of its smaller levels, and whether they hang below its pages.
    """

    shape: tuple[int, int, int, int, int]
    storage: dict[str, Any]
    first: dict[str, Any]
    tags: list[tuple[Any, ...]]
    page_tags: dict[int, list[tuple[Any, ...]]]
    directories: list[Directory]
    shaped: dict[str, Any]
    levels: list[tuple[int, int]]
    in_subifds: bool


def kind_of(path: Path, record: Raster) -> str:
    """Return "ome", "imagej" or "plain": what the name asks for, or else what the source was."""
    kind = record.attributes.get(PLACE, {}).get("kind", "plain")
    if path.name.lower().endswith((".ome.tif", ".ome.tiff")):
        return "ome"
    is_too_wide = record.data.dtype.name in ("int64", "uint64")
    if (kind == "imagej" and not imagej.can_hold(record)) or is_too_wide:
        return "plain"
    return str(kind)


def samples_axis(record: Raster) -> int | None:
    """Return the channel axis if its channels are to be the samples of one page."""
    if record.channel_axis is None or record.data.ndim < 3:
        return None
    axis, last = record.channel_axis % record.data.ndim, record.data.ndim - 1
    belong_together = record.colour or record.alpha is not None or "S" in (record.axes or "")
    were_samples = record.attributes.get(STORAGE, {}).get("separate")
    return (
        axis if axis == last or (axis == last - 2 and (belong_together or were_samples)) else None
    )


def plan(path: Path, record: Raster, kind: str, byteorder: str, is_shaped: bool) -> Plan:
    """Plan an image of a file of this kind. `record` has the type that is to be stored."""
    shape, axis = list(record.data.shape), samples_axis(record)
    samples = 1 if axis is None else shape.pop(axis)
    planes, adjacent = (1, samples) if axis == len(shape) else (samples, 1)
    pages = math.prod(shape[:-2])
    source = record.attributes.get(STORAGE, {})
    storage = _colours(record, kind, samples) | _compression(path, record) | {"software": False}
    if samples > 1:
        storage["planarconfig"] = "contig" if adjacent > 1 else "separate"
    tags, page_tags, directories = _carried(record, kind, pages, byteorder)
    notes = record.attributes.get(NOTES, {})
    texts = {code: notes[name] for name, code in tiff_tags.TEXT_TAGS.items() if name in notes}
    if (marker := stored_nodata(record.nodata, record.data.dtype)) is not None:
        texts[tiff_tags.GDAL_NODATA] = repr(marker.item())
    elif record.nodata is not None and record.data.dtype.kind == "f":
        texts[tiff_tags.GDAL_NODATA] = "nan"
    orientation = record.attributes.get(PLACE, {}).get("orientation", 1)
    if orientation != 1 and "orientation" not in record.attributes:  # A mask lies as its image.
        tags.append((tiff_tags.ORIENTATION, "H", 1, orientation, False))
    first = dict(zip(("resolution", "resolutionunit"), source.get("resolution", ()), strict=False))
    shaped: dict[str, Any] = {}
    if kind == "imagej":
        first |= imagej.options(record, any(tag[0] in tiff_tags.IMAGEJ_TAGS for tag in tags))
    elif kind == "plain":
        shaped = _shaped(record) if is_shaped else {}
        keep(*own_note.ITEMS.values())
        descriptions = filter(None, (notes.get("description"), json.dumps(shaped) * is_shaped))
        tags += [(tiff_tags.DESCRIPTION, "s", 0, text.encode(), True) for text in descriptions]
        first |= _resolution(record)
        if pages == 1 and (xml := _for_gdal(record)):
            texts[tiff_tags.GDAL_METADATA] = xml
        if page_tags and shaped and storage["compression"] == "NONE":
            storage["compression"] = "ADOBE_DEFLATE"  # tifffile could take them for one block.
    keep(inventory.NODATA)
    if first.get("resolutionunit") == source.get("resolution", (None, None))[1]:
        keep(RESOLUTION)
    if kind == "plain" or not notes.keys() & {"description", "metadata"}:
        keep(NOTES)
    tags += [(code, "s", 0, text.encode(), True) for code, text in texts.items()]
    full = (pages, planes, shape[-2], shape[-1], adjacent)
    levels = [] if kind == "imagej" else level_shapes(record, full[2:4])
    in_subifds = kind == "ome" or source.get("subifds", True)
    return Plan(full, storage, first, tags, page_tags, directories, shaped, levels, in_subifds)


def needs_json(record: Raster) -> bool:
    """Tell whether a plain TIFF must describe the record: its source did, or would now say less."""
    is_bare = record.attributes.get(STORAGE, {}).get("is_bare")
    is_described = _described(record) == (record.data.shape, own_note.note_of(record))
    return not is_bare or not is_described or bool(stack_letters(record))


def _compression(path: Path, record: Raster) -> dict[str, Any]:
    source = record.attributes.get(STORAGE, {})
    if (compression := source.get("compression", "NONE")) not in _LOSSLESS:
        warn_not_kept(path, [f"values exactly under {compression}, so it uses deflate"])
        compression = "ADOBE_DEFLATE"
    dtype, tile = record.data.dtype, source.get("tile")
    can_predict = compression != "NONE" and (
        dtype.kind == "f" or (dtype.kind in "iu" and dtype.itemsize <= 4)
    )
    found = {"compression": compression, "predictor": bool(source.get("predictor") and can_predict)}
    return found | {"tile": tile if tile and not (tile[0] % 16 or tile[1] % 16) else None}


def _colours(record: Raster, kind: str, samples: int) -> dict[str, Any]:
    source, dtype = record.attributes.get(STORAGE, {}), record.data.dtype
    model, alpha = source.get("photometric", ""), record.alpha if samples > 1 else None
    found: dict[str, Any] = {}
    if model in _MODEL_SAMPLES and samples == source["samples"] >= _MODEL_SAMPLES[model]:
        keep(colour_model(model))
    elif record.is_colour and samples >= 3 and alpha not in (0, 1, 2):
        model = "RGB"
    elif (
        record.palette is not None and samples == 1 and (table := _table(record, kind)) is not None
    ):
        # ImageJ spreads a table of 256 colours over the values of a deeper image.
        model = "PALETTE" if table.shape[1] == 256**dtype.itemsize else "MINISBLACK"
        found["colormap"] = table
        if all(colour[3] == 255 or v in record.markers for v, colour in record.palette.items()):
            keep(inventory.PALETTE)
    else:
        model = "MINISBLACK"
    first_extra = 3 if model == "RGB" else _MODEL_SAMPLES.get(model, 1)
    if samples > first_extra:
        meaning = "assocalpha" if PREMULTIPLIED in record.attributes else "unassalpha"
        extras = [meaning if n == alpha else "unspecified" for n in range(first_extra, samples)]
        found["extrasamples"] = extras
        keep(*([inventory.ALPHA, PREMULTIPLIED] if meaning in extras else []))
    return found | {"photometric": model}


def _table(record: Raster, kind: str) -> Any:
    """Return the colour table, with all its 16 bits if it is the source's."""
    source, dtype = record.attributes.get(STORAGE, {}), record.data.dtype
    table, size = source.get("colormap"), 256**dtype.itemsize
    is_same = np.ndim(table) == 2 and tiff_tags.palette_of(table) == record.palette
    if is_same and table.shape[1] == 256 and kind == "imagej" and dtype.name != "int16":
        return table
    if dtype.name not in ("uint8", "uint16") or (is_same and source["photometric"] != "PALETTE"):
        return None
    return table if is_same and table.shape[1] == size else tiff_tags.table_of(record, size)


def _carried(
    record: Raster, kind: str, pages: int, byteorder: str
) -> tuple[list[tuple[Any, ...]], dict[int, list[tuple[Any, ...]]], list[Directory]]:
    """Return the source's tags: those written with the image, those of single pages, and Exif's."""
    carried = {
        name: item
        for name, item in record.attributes.items()
        if isinstance(item, Tags | Directory) and item.byteorder == byteorder
    }
    directories = {name: item for name, item in carried.items() if isinstance(item, Directory)}
    groups = {name: item for name, item in carried.items() if isinstance(item, Tags)}
    is_same_kind = kind == record.attributes.get(PLACE, {}).get("kind")
    is_same_stack = (
        record.data.shape == record.attributes.get(STORAGE, {}).get("described", [()])[0]
    )
    tags, page_tags = [], dict[int, list[tuple[Any, ...]]]()
    for name, group in groups.items():
        first = group.entries.get(0, [])
        if first and first[0][0] in tiff_tags.IMAGEJ_TAGS and not (is_same_kind and is_same_stack):
            continue
        if group.is_everywhere or set(group.entries) == {0}:
            tags += [(*entry, not group.is_everywhere) for entry in first]
        elif group.pages == pages and kind != "imagej":  # ImageJ needs its pages in one block.
            for number, entries in group.entries.items():
                page_tags.setdefault(number, []).extend((*entry, True) for entry in entries)
        else:
            tags += [(*entry, True) for entry in first]
            continue
        keep(name)
    keep(*directories)
    return tags, page_tags, list(directories.values())


def _described(record: Raster) -> tuple[tuple[int, ...], dict[str, Any]]:
    """Return the shape and the fields that the record would have by its source's plain tags."""
    nothing = (), own_note.note_of(Raster(record.data))
    was_plain = record.attributes.get(PLACE, {}).get("kind") == "plain"
    return record.attributes.get(STORAGE, {}).get("described", nothing) if was_plain else nothing


def _shaped(record: Raster) -> dict[str, Any]:
    """Return the JSON with the shape, and with our note if the tags do not say it all."""
    notes, note = record.attributes.get(NOTES, {}), own_note.note_of(record)
    shaped = {"shape": list(record.data.shape), **notes.get("metadata", {})}
    if len(record.axes or "") == record.data.ndim > 2 and _fits_pages(record):
        shaped["axes"] = record.axes
        keep(inventory.AXES)
    if note != _described(record)[1]:
        shaped[own_note.KEY] = note
    return shaped


def _fits_pages(record: Raster) -> bool:
    axis, axes = samples_axis(record), record.axes or ""
    return (axes if axis is None else axes[:axis] + axes[axis + 1 :]).endswith("YX")


def _resolution(record: Raster) -> dict[str, Any]:
    """Return TIFF's own tags for a pixel size that is new. They round it, and know no depth."""
    (shape, described), note = _described(record), own_note.note_of(record)
    if shape and all(note[key] == described[key] for key in ("spacing", "unit")):
        return {}
    steps = np.broadcast_to((record.spacing or (0,))[-2:], 2)[::-1].tolist()
    in_cm = [converted_step(abs(step), record.unit, "cm") for step in steps]
    per_cm = [1 / step for step in in_cm if step and 2**-32 < step < 2**32]
    if len(per_cm) < 2:
        return {"resolution": (1, 1), "resolutionunit": "none"}
    return {"resolution": tuple(per_cm), "resolutionunit": "centimeter"}


def _for_gdal(record: Raster) -> str:
    """Return the unit and scale of the values in the tag where other programs look for them."""
    roles = {"unittype": (record.value_unit, None), "scale": (record.value_scale, 1)}
    items = [
        f'<Item name="{role.upper()}" sample="{band}" role="{role}">{escape(str(value))}</Item>'
        for role, (values, usual) in (roles | {"offset": (record.value_offset, 0)}).items()
        for band, value in enumerate(record.per_channel(values))
        if value != usual
    ]
    return f"<GDALMetadata>{''.join(items)}</GDALMetadata>" if items else ""
