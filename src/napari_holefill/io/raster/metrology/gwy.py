"""Gwyddion's .gwy. One channel is read, and all the rest of the file is written back unchanged."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.io.checks import check_size
from napari_holefill.io.inventory import (
    CHANNEL_NAMES,
    PIXEL_SIZE,
    VALUE_UNIT,
    carry,
    keep,
    unread,
)
from napari_holefill.io.raster.metrology import height_maps
from napari_holefill.io.raster.metrology.gwy_objects import GwyObject, Items, pack, unpack
from napari_holefill.io.units import metres_in
from napari_holefill.records import Raster

_MAGIC, _SOURCE = b"GWYP", "_gwy"
_CHANNEL = re.compile(r"/(\d+)/data")
# The items that a channel's record holds, and two that only say how a window showed it.
_UNDERSTOOD = re.compile(r"/\d+/(data|data/title|mask|meta|data/visible|data/view/.*)|/filename")
_KINDS = {"graph": "graphs", "sps": "spectra", "brick": "volume data", "log": "processing log"}
_KINDS |= {"surface": "scattered points", "select": "selections", "show": "presentations"}
_KINDS |= {"lawn": "curve maps", "base": "colour scales", "mask": "colour scales"}
_PREFIXES = {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "u": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}


@dataclass(frozen=True)
class _Source:
    """The file that a channel came from, its key there, and the names of the file's other parts."""

    container: GwyObject
    key: str
    parts: tuple[str, ...]


def read(path: Path, channel: int | None = None) -> Raster:
    """Read one channel, by default the first heights. What its mask covers is missing."""
    container = _container(path)
    parts = tuple(dict.fromkeys(_parts(container)))
    channels = [_raster(_Source(container, key, parts)) for key in _keys(container)]
    return height_maps.with_attributes(height_maps.one_of(path, channels, channel), unread(parts))


def channel_names(path: Path, series: int | None) -> list[str]:
    """List the titles of the file's channels."""
    container = _container(path)
    return [container.text(f"{key}/data/title") for key in _keys(container)]


def write(path: Path, record: Raster) -> None:
    """Write each channel or frame as a channel of float64, with a mask on its holes."""
    source, others = record.attributes.get(_SOURCE), height_maps.other_channels(record)
    items: Items = dict(source.container.items) if source else {}
    keep(*others, *(source.parts if source else ()), CHANNEL_NAMES, VALUE_UNIT)
    if len(record.spacing or ()) <= 2:
        keep(PIXEL_SIZE)
    frames = _frames(record)
    if not source:
        taken = {channel.number: channel.raster for channel in others.values()}
        frames = [taken.get(n) or frames.pop(0) for n in range(len(taken) + len(frames))]
    free = (f"/{n}" for n in count() if f"/{n}/data" not in items)
    for number, frame in enumerate(frames):
        _store(items, source.key if source and number == 0 else next(free), frame)
    path.write_bytes(_MAGIC + GwyObject("GwyContainer", items).packed())


def _container(path: Path) -> GwyObject:
    check_size((path.stat().st_size,), np.uint8)
    if not (content := path.read_bytes()).startswith(_MAGIC):
        is_old = content.startswith(b"GWYO")
        raise ValueError(
            "it is from Gwyddion 1; save it again" if is_old else "it is of another kind"
        )
    return unpack(content, len(_MAGIC))


def _keys(container: GwyObject) -> list[str]:
    numbers = sorted(int(found[1]) for key in container.items if (found := _CHANNEL.fullmatch(key)))
    if not numbers:
        raise ValueError("it holds no image, at most graphs, spectra or volumes")
    return [f"/{number}" for number in numbers]


def _parts(container: GwyObject) -> Iterator[str]:
    for key in container.items:
        if not _UNDERSTOOD.fullmatch(key):
            kind = next((_KINDS[word] for word in key.split("/") if word in _KINDS), "other items")
            yield f"{kind} of Gwyddion"


def _values(field: GwyObject) -> Floats:
    shape, values = (int(field.number("yres")), int(field.number("xres"))), field.array("data")
    if min(shape) < 1 or shape[0] * shape[1] != values.size:
        raise ValueError(f"it is damaged: it lacks data for its shape {shape}")
    return values.reshape(shape)


def _masked(container: GwyObject, key: str, shape: tuple[int, ...]) -> Bools:
    mask = container.child(f"{key}/mask")
    if not mask.items:
        return np.zeros(shape, bool)
    if (masked := _values(mask) > 0.5).shape != shape:
        raise ValueError("it is damaged: a mask has another shape than its channel")
    return masked


def _raster(source: _Source) -> Raster:
    container, key = source.container, source.key
    field = container.child(f"{key}/data")
    values = _values(field)
    values[_masked(container, key, values.shape)] = np.nan
    unit, value_unit = (field.child(f"si_unit_{axes}").text("unitstr") for axes in ("xy", "z"))
    steps = [field.number(f"{axis}real") / n for axis, n in zip("yx", values.shape, strict=True)]
    raster = height_maps.height_map(
        values, value_unit, steps if unit or steps != [1, 1] else None, unit
    )
    down, across = (field.number(f"{axis}off") * (metres_in(unit) or 1) for axis in "yx")
    more = height_maps.origin_attributes(down, across) | {_SOURCE: source}
    if (meta := container.child(f"{key}/meta")).items:
        more[height_maps.SETTINGS] = {name: meta.text(name) for name in meta.items}
    title = container.text(f"{key}/data/title")
    return height_maps.with_attributes(
        replace(raster, channel_names=(title,) if title else None), more
    )


def _frames(record: Raster) -> list[Raster]:
    """Split a record into the images that Gwyddion calls channels."""
    record = record.without_alpha()
    values = height_maps.true_values(record)
    values = np.moveaxis(values, record.channel_axis or 0, 0) if values.ndim > 2 else values
    frames = values.reshape(-1, *values.shape[-2:])
    if len(frames) != record.channel_count:
        raise ValueError(
            f"it holds one frame of each channel, not the shape {record.data.shape} with "
            f"channel_axis={record.channel_axis}; use .tif"
        )
    return [
        replace(record.with_channels([number], frame), channel_axis=None)
        for number, frame in enumerate(frames)
    ]


def _store(items: Items, key: str, frame: Raster) -> None:
    """Put a channel into the items of a file, in the place of any that has this key."""
    container = GwyObject("", items)
    old = container.child(f"{key}/data")
    factor, value_unit = _without_prefix(str(frame.value_unit or ""))
    values = frame.data * factor
    holes, (rows, columns) = ~np.isfinite(values), values.shape
    field = old.items | {"xres": pack(columns), "yres": pack(rows), "si_unit_z": _unit(value_unit)}
    source = frame.attributes.get(_SOURCE)
    before = _raster(source) if source and old.items else None
    if before and _geometry(before) == _geometry(frame):
        height_maps.carry_origin(frame)
        # A hole that is left keeps the value that lay under the mask.
        unchanged = holes & before.missing
        values[unchanged] = _values(old)[unchanged] * (metres_in(_value_unit(old)) or 1)
        masked = holes & (_masked(container, key, values.shape) | ~unchanged)
    else:
        field |= _grid(frame)
        unchanged, masked = np.zeros_like(holes), holes
    # Gwyddion cannot work with NaN.
    values[holes & ~unchanged] = 0 if holes.all() else values[~holes].mean()
    items[f"{key}/data"] = pack(GwyObject("GwyDataField", field | {"data": pack(values)}))
    items.pop(f"{key}/mask", None)
    if masked.any():
        mask = field | {"si_unit_z": _unit(""), "data": pack(masked.astype(np.float64))}
        items[f"{key}/mask"] = pack(GwyObject("GwyDataField", mask))
    if frame.channel_names and frame.channel_names[0] != container.text(f"{key}/data/title"):
        items[f"{key}/data/title"] = pack(frame.channel_names[0])
    if (settings := carry(frame, height_maps.SETTINGS)) and f"{key}/meta" not in items:
        meta = {name: pack(text) for name, text in settings.items()}
        items[f"{key}/meta"] = pack(GwyObject("GwyContainer", meta))


def _geometry(frame: Raster) -> tuple[object, ...]:
    return frame.data.shape, frame.spacing, frame.unit


def _value_unit(field: GwyObject) -> str | None:
    return None if (unit := field.child("si_unit_z").text("unitstr")) == "A" else unit


def _grid(frame: Raster) -> Items:
    steps, unit = height_maps.steps_in_metres(frame), "m"
    if steps is None:
        steps, unit = np.broadcast_to((frame.spacing or (1,))[-2:], 2).tolist(), frame.unit or ""
    grid = {"si_unit_xy": _unit(unit)}
    origin = height_maps.carry_origin(frame)
    for axis, step, length, start in zip("yx", steps, frame.data.shape, origin, strict=True):
        grid |= {f"{axis}real": pack(float(step * length)), f"{axis}off": pack(float(start))}
    return grid


def _without_prefix(unit: str) -> tuple[float, str]:
    """Return a factor and a base unit: Gwyddion drops a prefix without scaling the values."""
    if metres := metres_in(unit):
        return metres, "m"
    if unit[:1] in _PREFIXES and unit[1:] in ("V", "A", "N", "Hz", "Pa", "W", "F", "S", "s", "rad"):
        return _PREFIXES[unit[0]], unit[1:]
    return 1.0, unit


def _unit(name: str) -> bytes:
    return pack(GwyObject("GwySIUnit", {"unitstr": pack(name)}))
