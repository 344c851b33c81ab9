"""Turn one image of a plain, ImageJ or OME TIFF into a record that lists all that it held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.io.raster.microscopy import imagej, ome_xml, own_note, tiff_tags
from napari_holefill.io.raster.microscopy.axes import PYRAMID, Pyramid, spacing_of
from napari_holefill.io.raster.microscopy.tiff_pixels import Address, OpenTiff
from napari_holefill.records import Raster

STORAGE, PLACE, NOTES = "_tiff", "_place in a TIFF", "TIFF metadata"
RESOLUTION, PREMULTIPLIED = "print resolution", "premultiplied colours"
_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # Inches describe a print, not the subject.
_ASSOCIATED_ALPHA, _UNASSOCIATED_ALPHA = 1, 2
_FEI = 34682


@dataclass(frozen=True)
class Series:
    """An image that travels with the one that was read, and its number in the file."""

    number: int
    raster: Raster


def colour_model(photometric: str) -> str:
    """Return the item of the inventory for colours that are neither grey, RGB nor a palette's."""
    return f"colour model {photometric.lower().replace('miniswhite', 'with 0 as white')}"


def own_note_of(page: Any) -> dict[str, Any]:
    """Return our note in a page's description, or an empty one."""
    return _shaped(page).get(own_note.KEY) or {}


def image(tiff: OpenTiff, frames: Sequence[list[Address]], ome_element: Any, lazy: bool) -> Raster:
    """Read an image from the levels of its series, or of several that are the frames of a stack."""
    series = tiff.at(frames[0][0])
    pages = [page for levels in frames for page in tiff.at(levels[0]).pages]
    # Another file of a set may have another byte order, and is closed.
    pages = pages if all(p and p.parent is tiff.file for p in pages) else [tiff.file.pages.first]
    page, axes = pages[0].aspage(), series.axes
    data = tiff.pixels(frames[0][0], lazy)
    if len(frames) > 1:
        data = np.stack([data, *(tiff.pixels(levels[0], lazy) for levels in frames[1:])])
        axes = "Q" + axes
    kind = series.kind if series.kind in ("ome", "imagej") else "plain"
    if kind == "imagej" and "Z" not in axes:
        axes = axes.replace("I", "Z")
    raster = _with_colours(data, axes, series.keyframe)
    # tifffile calls an axis Q, or a run of pages I, if the file does not name it.
    unnamed = "Q" if _shaped(page).get("axes") == axes else "QI"
    if set(axes) & set("TZ") or not set(axes) & set(unnamed):
        raster = replace(raster, axes=axes)
    notes, understood = _notes(page, kind)
    if any(
        _shaped(tiff.at(levels[0]).keyframe).keys() - {"shape", "axes"} for levels in frames[1:]
    ):
        raster = _with(raster, {"notes of single frames": None})
    raster = _with(
        raster,
        ({NOTES: notes} if notes else {}) | tiff_tags.read_tags(tiff.file, pages, understood),
    )
    steps, unit = _steps(page)
    if kind == "ome" and tiff.document is not None:
        raster = ome_xml.describe(raster, axes, tiff.document, ome_element)
    elif kind == "imagej":
        raster = imagej.describe(raster, tiff.file, steps, unit)
    elif unit or steps["X"] != steps["Y"]:
        raster = replace(raster, spacing=spacing_of(steps, axes, raster.channel_axis), unit=unit)
    raster = _with(raster, _layout(tiff, frames[0], page, kind, raster))
    raster = own_note.with_note(raster, own_note_of(page) if kind == "plain" else {})
    if len(frames[0]) > 1:
        raster = _with(raster, _pyramid(tiff, frames[0], data if len(frames) == 1 else None))
    return raster


def _with(raster: Raster, more: dict[str, Any]) -> Raster:
    return replace(raster, attributes={**raster.attributes, **more})


def _with_colours(data: Any, axes: str, page: Any) -> Raster:
    marker, model = page.tags.valueof(tiff_tags.GDAL_NODATA), _photometric(page)
    raster = Raster(
        data,
        nodata=None if marker is None else float(marker.replace(",", ".")),
        channel_axis=next((axes.index(letter) for letter in "SC" if letter in axes), None),
        colour=model == "RGB" and "S" in axes,
    )
    if model not in ("MINISBLACK", "RGB", "PALETTE") and data.dtype != bool:
        raster = _with(raster, {colour_model(model): None})
    extras = [int(meaning) for meaning in page.extrasamples] if "S" in axes else []
    for number, meaning in enumerate(extras, raster.channel_count - len(extras)):
        if meaning in (_ASSOCIATED_ALPHA, _UNASSOCIATED_ALPHA) and raster.alpha is None:
            raster = replace(raster, alpha=number, opaque=_opaque(raster, number))
            raster = _with(raster, {PREMULTIPLIED: None} if meaning == _ASSOCIATED_ALPHA else {})
    if page.colormap is not None and np.ndim(page.colormap) == 2:
        palette = tiff_tags.palette_of(page.colormap)
        is_of_classes = model == "PALETTE" and tiff_tags.is_of_classes(palette)
        raster = replace(raster, palette=palette, classes=is_of_classes)
    return raster


def _opaque(raster: Raster, number: int) -> float | None:
    """Return the alpha of an opaque pixel. Programs use 1, 255 or 65535 in any type of number."""
    if raster.data.dtype == np.uint8:
        return None
    alpha = np.take(raster.data, number, raster.channel_axis)
    if is_lazy(alpha):
        middle = tuple(slice(max(n // 2 - 256, 0), n // 2 + 256) for n in alpha.shape[-2:])
        alpha = alpha[(0,) * (alpha.ndim - 2) + middle].compute()
    top = float(np.max(alpha, where=np.isfinite(alpha), initial=0))
    if alpha.dtype.kind == "f":
        return next((value for value in (1, 255) if top <= value), top)
    return top if top in (255, 4095, 65535) else None


def _photometric(page: Any) -> str:
    model = getattr(page.photometric, "name", "MINISBLACK")
    return "RGB" if model == "YCBCR" and page.compression in (6, 7, 33007, 34892) else model


def _shaped(page: Any) -> dict[str, Any]:
    """Return the JSON in which tifffile, and we, describe an array."""
    text = page.shaped_description
    return dict(tifffile.tifffile.shaped_description_metadata(text)) if text else {}


def _notes(page: Any, kind: str) -> tuple[dict[str, Any], set[int]]:
    """Return the texts of the first page, and the tags that need not be carried as they are."""
    notes = {name: page.tags.valueof(code) for name, code in tiff_tags.TEXT_TAGS.items()}
    notes = {name: text for name, text in notes.items() if isinstance(text, str) and text.isascii()}
    understood = {tiff_tags.DESCRIPTION, *map(tiff_tags.TEXT_TAGS.__getitem__, notes)}
    known = (page.shaped_description, page.imagej_description if kind != "plain" else None)
    texts = [tag.value for tag in page.tags.getall(tiff_tags.DESCRIPTION, [])][kind == "ome" :]
    notes["description"] = "\n".join(
        text if isinstance(text, str) else text.decode("latin-1")
        for text in texts
        if text not in known
    )
    structure = ("shape", "axes", "truncated", own_note.KEY)
    notes["metadata"] = {key: value for key, value in _shaped(page).items() if key not in structure}
    understood |= {tiff_tags.GDAL_METADATA} if own_note_of(page) else set()
    return {name: note for name, note in notes.items() if note}, understood


def _steps(page: Any) -> tuple[dict[str, float], str | None]:
    """Return the pixel size by TIFF's own tags, or by that of an FEI electron microscope."""
    scan = fei.get("Scan", {}) if isinstance(fei := page.tags.valueof(_FEI), dict) else {}
    sizes = [scan.get(f"Pixel{side}", 0) for side in ("Width", "Height")]
    if all(isinstance(size, float) and size > 0 for size in sizes):
        return {a: float(f"{s * 1e9:.15g}") for a, s in zip("XY", sizes, strict=True)}, "nm"
    steps = {a: d / n for a, (n, d) in zip("XY", _resolution(page), strict=True)}
    return steps, _RESOLUTION_UNITS.get(int(page.resolutionunit))


def _resolution(page: Any) -> list[tuple[int, int]]:
    ratios = [page.tags.valueof(code) for code in (282, 283)]
    sound = [r for r in ratios if isinstance(r, tuple) and len(r) == 2 and min(r) > 0]
    return (sound * 2)[:2] or [(1, 1), (1, 1)]


def _layout(
    tiff: OpenTiff, levels: list[Address], page: Any, kind: str, raster: Raster
) -> dict[str, Any]:
    """Return how the image was stored. `described` is what its tags say without our note."""
    storage = {
        "compression": getattr(page.compression, "name", "UNKNOWN"),
        "predictor": page.predictor != 1,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "photometric": _photometric(page),
        "separate": page.planarconfig == 2 and page.samplesperpixel > 1,
        "samples": page.samplesperpixel,
        "colormap": page.colormap,
        "byteorder": tiff.file.byteorder,
        "bigtiff": tiff.file.is_bigtiff,
        "subifds": all(tiff.at(level).keyframe.is_subifd for level in levels[1:]),
        "is_bare": tiff.at(levels[0]).kind in ("generic", "uniform"),
        "described": (raster.data.shape, own_note.note_of(raster)),
    }
    unit = int(page.resolutionunit) if 1 <= page.resolutionunit <= 5 else 1
    resolution = tuple(_resolution(page)), unit
    place = {"kind": kind, "orientation": int(page.tags.valueof(tiff_tags.ORIENTATION, 1))}
    is_print = unit == 2 and resolution[0] != ((1, 1), (1, 1)) and kind == "plain"
    found = {STORAGE: storage | {"resolution": resolution}, PLACE: place}
    return found | ({RESOLUTION: None} if is_print else {})


def _pyramid(tiff: OpenTiff, levels: list[Address], data: Any) -> dict[str, Any]:
    pages = [tiff.at(level).keyframe for level in levels]
    found: dict[str, Any] = {PYRAMID: Pyramid(tuple((p.imagelength, p.imagewidth) for p in pages))}
    if is_lazy(data):
        # The name ties the smaller levels to this data, so they are never shown for other data.
        found["_levels"] = {data.name: [tiff.pixels(level, True) for level in levels[1:]]}
    return found
