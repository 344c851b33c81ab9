"""The axes, pixel size and descriptions of plain, ImageJ and OME TIFFs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.units import METRES, usual_name
from napari_holefill.records import Raster

_RESOLUTION_UNITS = {3: "cm", 4: "mm", 5: "µm"}  # Inches describe a print, not the subject.
_TEXT_TAGS = ("Artist", "Copyright", "DateTime", "DocumentName", "Make", "Model")
_IMAGEJ_SHAPE = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")
_OME_PIXELS = ("TimeIncrement", "TimeIncrementUnit", "SignificantBits")
_OWN_KEY, _OWN_VERSION = "holefill", 1


def describe(file: Any, raster: Raster, axes: str, layout: dict[str, Any]) -> Raster:
    """Return `raster` with what the open `file` says about it."""
    page = file.series[0].keyframe
    channel_axis = next((axes.index(axis) for axis in "SC" if axis in axes), None)
    per_unit = page.resolution if "XResolution" in page.tags else (1, 1)
    steps = {axis: 1 / (count or 1) for axis, count in zip("XY", per_unit, strict=True)}
    unit = _RESOLUTION_UNITS.get(int(page.resolutionunit))
    notes: dict[str, Any] = {name: page.tags.valueof(name) for name in _TEXT_TAGS}
    kind, own = "plain", {}
    if file.is_ome:
        kind, (notes["metadata"], ome_steps, unit) = "ome", _read_ome(file.ome_metadata)
        steps = ome_steps
        layout["rich"] = any(
            f"<{t}" in file.ome_metadata for t in ("Instrument", "Structured", "ROI")
        )
    elif file.is_imagej:
        metadata = {k: v for k, v in file.imagej_metadata.items() if k not in _IMAGEJ_SHAPE}
        kind, notes["metadata"], unit = "imagej", metadata, metadata.get("unit", unit)
        steps["Z"] = abs(metadata.get("spacing", 1.0)) or 1.0
    elif file.is_shaped:
        metadata = {k: v for k, v in file.shaped_metadata[0].items() if k != "shape"}
        own, notes["metadata"] = metadata.pop(_OWN_KEY, {}), metadata
    else:
        notes["description"] = page.description
    spacing = tuple(float(steps.get(a, 1.0)) for i, a in enumerate(axes) if i != channel_axis)
    scaled = unit not in (None, "pixel") or steps.get("X", 1) != steps.get("Y", 1)
    layout |= {"kind": kind, "axes": axes, "resolution": (per_unit, page.resolutionunit)}
    attributes: dict[str, Any] = {"_tiff": layout}
    if notes := {name: note for name, note in notes.items() if note}:
        attributes["TIFF metadata"] = notes
    raster = replace(raster, channel_axis=channel_axis, attributes=attributes)
    if own:
        spacing = own["spacing"] and tuple(own["spacing"])
        return replace(raster, channel_axis=own["channel_axis"], spacing=spacing, unit=own["unit"])
    return replace(raster, spacing=spacing, unit=_unit(unit)) if scaled else raster


def options(path: Path, record: Raster) -> dict[str, Any]:
    """Return the arguments of `tifffile.imwrite` that describe `record`."""
    data, layout = record.data, record.attributes.get("_tiff", {})
    notes = record.attributes.get("TIFF metadata", {})
    if len(layout.get("axes", "")) != data.ndim:
        layout = {}
    kind, axes = layout.get("kind", "plain"), layout.get("axes", "")
    if kind == "imagej" and data.dtype.name not in ("uint8", "uint16", "int16", "float32"):
        kind = "plain"
    if path.name.lower().endswith((".ome.tif", ".ome.tiff")):
        kind = "ome"
    samples = _samples_axis(record, axes)
    texts = [(name, "s", 0, notes[name].encode(), True) for name in _TEXT_TAGS if name in notes]
    found: dict[str, Any] = {"photometric": "minisblack", "extratags": texts, "ome": kind == "ome"}
    if samples is not None:
        found["planarconfig"] = "contig" if samples == data.ndim - 1 else "separate"
        if data.shape[samples] in (3, 4) and layout.get("photometric") != "MINISBLACK":
            found["photometric"] = "rgb"
    elif layout.get("photometric") == "MINISWHITE":
        found["photometric"] = "miniswhite"
    elif layout.get("colormap") is not None and data.dtype == np.uint8:
        found |= {"photometric": None if kind == "imagej" else "palette"}
        found["colormap"] = layout["colormap"]
    same_kind = kind == layout.get("kind")
    metadata = dict(notes.get("metadata", {})) if same_kind else {}
    warn_not_kept(path, ["ImageJ or OME metadata"] if "metadata" in notes and not same_kind else [])
    frame_axes = [axis for i, axis in enumerate(axes) if i != record.channel_axis] or "ZYX"
    steps = dict(zip(reversed(frame_axes), reversed(record.spacing or ()), strict=False))
    if kind == "plain":
        return found | _plain_options(record, steps, metadata, notes.get("description"), layout)
    if axes and "Q" not in axes and "I" not in axes:
        metadata["axes"] = axes
    elif kind == "ome" and data.ndim - (samples is not None) <= 5:  # tifffile would guess channels.
        metadata["axes"] = _usual_axes(record, samples)
    if kind == "ome":
        lost = ["OME instrument, region and annotation records"] if layout.get("rich") else []
        warn_not_kept(path, lost)
        for axis in set(steps) & set("XYZ"):
            metadata[f"PhysicalSize{axis}"] = steps[axis]
            metadata[f"PhysicalSize{axis}Unit"] = record.unit or "pixel"
        return found | {"metadata": metadata}
    if steps:
        found["resolution"] = 1 / steps["X"], 1 / steps.get("Y", steps["X"])
        metadata["unit"] = (record.unit or "pixel").replace("µ", "u")
        metadata |= {"spacing": steps["Z"]} if "Z" in steps else {}
    return found | {"imagej": True, "metadata": metadata}


def _plain_options(
    record: Raster,
    steps: dict[str, float],
    metadata: dict[str, Any],
    description: str | None,
    layout: dict[str, Any],
) -> dict[str, Any]:
    found: dict[str, Any] = {"metadata": metadata}
    if description:
        found["description"] = description.encode()
        if record.spacing is None and record.data.ndim == 2 + (record.channel_axis is not None):
            found["metadata"] = None
    if record.spacing is not None or record.channel_axis is not None:
        # TIFF's own tags round the pixel size, and know neither depth nor a channel axis.
        spacing = record.spacing and [float(step) for step in record.spacing]
        own = {"spacing": spacing, "unit": record.unit, "channel_axis": record.channel_axis}
        metadata[_OWN_KEY] = {"format_version": _OWN_VERSION, **own}
    if steps and (metres := METRES.get(_unit(record.unit) or "")):
        per_cm = [0.01 / (steps.get(axis, steps["X"]) * metres) for axis in "XY"]
        if max(per_cm) < 2**32:
            found |= {"resolution": tuple(per_cm), "resolutionunit": "centimeter"}
    elif "resolution" in layout:
        found["resolution"], found["resolutionunit"] = layout["resolution"]
    return found


def _usual_axes(record: Raster, samples: int | None) -> str:
    """Name the axes of an image that came without names."""
    others = record.data.ndim - (record.channel_axis is not None)
    letters = list("TCZYX" if others == 5 else "TZYX"[-others:])
    if record.channel_axis is not None:
        letters.insert(record.channel_axis % record.data.ndim, "C" if samples is None else "S")
    return "".join(letters)


def _samples_axis(record: Raster, axes: str) -> int | None:
    """Return the axis to store as the samples of a pixel, if any."""
    if "S" in axes:
        return axes.index("S")
    last = record.data.ndim - 1
    is_last = record.channel_axis in (-1, last) and record.data.shape[-1] > 1
    return last if is_last and not axes and last >= 2 else None


def _read_ome(xml: str) -> tuple[dict[str, Any], dict[str, float], str | None]:
    """Return the metadata to write back, the steps in the unit of x, and that unit."""
    image = _as_list(tifffile.xml2dict(xml)["OME"]["Image"])[0]
    pixels = image["Pixels"]
    metadata = {key: pixels[key] for key in _OME_PIXELS if key in pixels}
    metadata |= {k: str(image[k]) for k in ("Name", "Description", "AcquisitionDate") if k in image}
    for element, skipped in (("Channel", ("ID", "SamplesPerPixel")), ("Plane", ("The",))):
        entries = _as_list(pixels.get(element, []))
        columns = {
            key: [str(entry[key]) for entry in entries]
            for key in (entries[0] if entries else ())
            if not key.startswith(skipped)
            and all(
                key in e and e[key] is not None and not isinstance(e[key], dict) for e in entries
            )
        }
        metadata |= {element: columns} if columns else {}
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"}
    steps = {
        axis: float(pixels[f"PhysicalSize{axis}"])
        * METRES.get(units[axis], 1.0)
        / METRES.get(units["X"], 1.0)
        if units[axis] != units["X"]
        else float(pixels[f"PhysicalSize{axis}"])
        for axis in "XYZ"
        if pixels.get(f"PhysicalSize{axis}")
    }
    return metadata, steps, units["X"] if "X" in steps else None


def _as_list(element: Any) -> list[Any]:
    return element if isinstance(element, list) else [element]


def _unit(name: str | None) -> str | None:
    return None if name in (None, "pixel") else usual_name(str(name))
