"""The description of ImageJ's TIFFs: lines of key=value, with the pixel size in TIFF's own tags."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import tifffile

from napari_holefill.io.inventory import (
    CHANNEL_NAMES,
    PIXEL_SIZE,
    TIME_STEP,
    VALUE_SCALE,
    VALUE_UNIT,
    keep,
)
from napari_holefill.io.raster.microscopy.axes import (
    keep_axes,
    spacing_of,
    steps_of,
)
from napari_holefill.io.units import converted_step, seconds_in, usual_name
from napari_holefill.records import Raster

_SOURCE, _SETTINGS = "_imagej", "ImageJ's settings"
_SHAPE_KEYS = ("images", "channels", "slices", "frames", "order")
_SIZE_KEYS = ("unit", "yunit", "zunit", "spacing")
_TIME_KEYS = ("finterval", "tunit")
_SCALE_KEYS = ("cf", "c0", "c1", "vunit")
_USUAL = {"hyperstack": "true", "mode": "grayscale", "loop": "false"}
_TYPES = ("uint8", "uint16", "int16", "float32")
_STRAIGHT_LINE = "0"


@dataclass(frozen=True)
class _Source:
    """The lines of a description, and the record's fields as they were read from them."""

    lines: dict[str, str]
    size: tuple[Any, ...]
    scale: tuple[Any, ...]
    channel_names: tuple[str, ...] | None


def describe(raster: Raster, file: Any, steps: dict[str, float], unit: str | None) -> Raster:
    """Return the raster with what ImageJ says of it. The TIFF's tags gave `steps` and `unit`."""
    text = file.pages.first.imagej_description
    pairs = (line.partition("=") for line in text.splitlines() if "=" in line)
    lines = {key.strip(): _unescaped(value.strip()) for key, _, value in pairs}
    raster = _with_size(raster, lines, steps, usual_name(lines.get("unit", unit or "pixel")))
    understood = [*_SHAPE_KEYS, *_SIZE_KEYS, "ImageJ"]
    if lines.get("cf") == _STRAIGHT_LINE and _number(lines, "c1"):
        scale = {"value_scale": _number(lines, "c1"), "value_offset": _number(lines, "c0")}
        raster = replace(raster, **scale)  # type: ignore[arg-type]
        understood += _SCALE_KEYS
    if (value_unit := lines.get("vunit", "Gray Value")) != "Gray Value" and (
        "cf" in understood or "cf" not in lines
    ):
        raster = replace(
            raster, value_unit=value_unit if value_unit == "A" else usual_name(value_unit)
        )
        understood.append("vunit")
    labels = file.imagej_metadata.get("Labels", ())
    if raster.axes == "CYX" and len(labels) == raster.channel_count:
        raster = replace(raster, channel_names=tuple(label.split("\n")[0] for label in labels))
    more: dict[str, Any] = {
        _SOURCE: _Source(lines, _size(raster), _scale(raster), raster.channel_names)
    }
    if seconds := _time_step(lines):
        raster = replace(raster, time_step=seconds)
        understood += _TIME_KEYS
    if any(key not in understood and _USUAL.get(key) != value for key, value in lines.items()):
        more[_SETTINGS] = None
    return replace(raster, attributes={**raster.attributes, **more})


def can_hold(record: Raster) -> bool:
    """Tell whether ImageJ knows the record's type, and its axes in their order."""
    axes, shape = record.axes or "", record.data.shape
    if len(axes) != len(shape) or not re.fullmatch("T?Z?C?YXS?", axes):
        return False
    is_rgb = record.data.dtype == "uint8" and shape[-1] in (3, 4) and record.is_colour
    return is_rgb if "S" in axes else record.data.dtype.name in _TYPES


def options(record: Raster, has_labels: bool) -> dict[str, Any]:
    """Return the arguments with which tifffile describes the record as ImageJ does."""
    source = record.attributes.get(_SOURCE) or _Source({}, (), (), None)
    lines: dict[str, Any] = {k: v for k, v in source.lines.items() if k not in _SHAPE_KEYS}
    found: dict[str, Any] = {}
    keep(_SETTINGS, TIME_STEP)
    keep_axes(record, record.axes or "")
    if record.time_step != _time_step(lines):
        lines = {key: value for key, value in lines.items() if key not in _TIME_KEYS}
        lines |= {"finterval": record.time_step} if record.time_step else {}
    if source.size == _size(record):
        keep(PIXEL_SIZE)
    else:
        lines = {key: value for key, value in lines.items() if key not in _SIZE_KEYS}
        steps = steps_of(record, record.axes or "")
        across = steps.get("X", 1)
        found = {"resolution": (1 / across, 1 / steps.get("Y", across)), "resolutionunit": "none"}
        lines |= {"unit": (record.unit or "pixel").replace("µ", "u")} if steps else {}
        lines |= {"spacing": steps["Z"]} if "Z" in steps else {}
    if source.scale == _scale(record):
        keep(VALUE_UNIT, VALUE_SCALE)
    else:
        lines = {key: value for key, value in lines.items() if key not in _SCALE_KEYS}
        lines |= _calibration(record)
    if has_labels and source.channel_names == record.channel_names:
        keep(CHANNEL_NAMES)
    lines = {
        key: _escaped(str(value))
        for key, value in lines.items()
        if key.isidentifier() or "." in key
    }
    # tifffile would add what is absent, and writes the mode only for a hyperstack.
    is_flat = "hyperstack" not in lines and "mode" not in lines and bool(source.lines)
    lines |= {"hyperstack": False if is_flat else None, "mode": lines.get("mode", "")}
    lines |= {"loop": lines["loop"] == "true"} if "loop" in lines else {}
    return found | {"metadata": lines | {"axes": record.axes}}


def _with_size(raster: Raster, lines: dict[str, str], steps: dict[str, float], unit: str) -> Raster:
    stated = {"X": steps["X"], "Y": steps["Y"], "Z": abs(_number(lines, "spacing"))}
    in_unit = {
        letter: converted_step(step, lines.get(f"{letter.lower()}unit", unit), unit)
        for letter, step in stated.items()
    }
    known = {letter: step for letter, step in in_unit.items() if step}
    is_unitless = unit in ("pixel", "pixels", "")
    if is_unitless and set(known.values()) == {1}:
        return raster
    spacing = spacing_of(known, raster.axes or "", raster.channel_axis)
    return replace(raster, spacing=spacing, unit=None if is_unitless or not spacing else unit)


def _calibration(record: Raster) -> dict[str, Any]:
    """ImageJ scales only integers, and all channels alike."""
    lines: dict[str, Any] = {}
    scale = record.value_scale, record.value_offset
    if record.data.dtype.kind == "u" and scale != (1, 0) and tuple not in map(type, scale):
        lines = {"cf": _STRAIGHT_LINE, "c0": record.value_offset, "c1": record.value_scale}
        keep(VALUE_SCALE)
    if isinstance(record.value_unit, str) and (lines or scale == (1, 0)):
        lines["vunit"] = record.value_unit
        keep(VALUE_UNIT)
    return lines


def _time_step(lines: dict[str, str]) -> float | None:
    return abs(_number(lines, "finterval")) * seconds_in(lines.get("tunit", "sec")) or None


def _size(record: Raster) -> tuple[Any, ...]:
    return record.spacing, record.unit, record.axes


def _scale(record: Raster) -> tuple[Any, ...]:
    return record.value_scale, record.value_offset, record.value_unit, record.data.dtype.name


def _number(lines: dict[str, str], key: str) -> float:
    try:
        number = float(lines.get(key, 0))
    except ValueError:
        return 0.0
    return number if math.isfinite(number) else 0.0


def _unescaped(text: str) -> str:
    """Undo the escapes of Java, in which ImageJ writes all but printable ASCII."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), text)


def _escaped(text: str) -> str:
    """Make those escapes, unless tifffile is recent enough to make them."""
    if tifffile.imagej_description((1, 1), probe="µ").isascii():
        return text
    return re.sub(r"[^ -~]|\\", lambda found: f"\\u{min(ord(found[0]), 0xFFFD):04X}", text)
