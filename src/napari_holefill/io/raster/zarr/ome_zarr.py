"""The `multiscales` metadata of OME-Zarr 0.4 and 0.5.

See Moore and others, "OME-NGFF: a next-generation file format for expanding bioimaging
data-access strategies", 2021.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from napari_holefill.io.inventory import keep
from napari_holefill.io.raster.microscopy.axes import letters_of, stride
from napari_holefill.io.raster.zarr.arrays import Layout
from napari_holefill.io.units import FULL_NAMES, converted_step, seconds_in, usual_name
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters

GEOMETRY, METADATA = "_ome", "OME-Zarr metadata"
KEYS = ("ome", "multiscales", "omero", "image-label")
_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_RANKS = {"time": 0, "space": 2}


def describe(raster: Raster, ome: dict[str, Any]) -> Raster:
    """Return the first level's `raster` with what its group says of it."""
    scales, dims = ome["multiscales"][0], raster.data.ndim
    axes: list[Any] = [
        {"name": axis} if isinstance(axis, str) else dict(axis)
        for axis in scales.get("axes", list("tczyx")[-dims:])
    ]
    if len(axes) != dims:
        raise ValueError(f"it names {len(axes)} axes for the shape {raster.data.shape}")
    for axis in axes:
        axis |= (
            {"type": kind} if (kind := axis.get("type") or _TYPES.get(axis["name"].lower())) else {}
        )
    scale, shift = np.ones(dims), np.zeros(dims)
    for owner in (scales["datasets"][0], scales):
        for step in owner.get("coordinateTransformations", ()):
            factor = np.array(step.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + step.get("translation", 0.0)
    kinds = [axis.get("type") for axis in axes]
    channel_axis = kinds.index("channel") if "channel" in kinds else None
    geometry = {"axes": axes, "scale": scale.tolist(), "translation": shift.tolist()}
    attributes = {**raster.attributes, GEOMETRY: geometry | {"name": scales.get("name")}}
    more = {key: value for key, value in ome.items() if key in KEYS[2:]}
    if more or shift.any():
        attributes[METADATA] = more
    for axis, step in zip(axes, scale.tolist(), strict=True):
        if seconds := _seconds(axis, step):
            raster = replace(raster, time_step=seconds)
        elif axis.get("type") != "space" and step != 1:
            attributes[METADATA] = more
    raster = replace(raster, channel_axis=channel_axis, attributes=attributes)
    names = tuple(str(c.get("label") or "") for c in more.get("omero", {}).get("channels", ()))
    return replace(
        raster,
        axes=_letters(axes),
        channel_names=names if any(names) and len(names) == raster.channel_count else None,
        classes="image-label" in ome,
        colour=False,
        **_size(axes, scale.tolist(), channel_axis),
    )


def pyramids(ome: dict[str, Any]) -> list[list[str]]:
    """Return the paths of the first image's levels, and of each other pyramid of that image."""
    first, *others = ([level["path"] for level in m["datasets"]] for m in ome["multiscales"])
    return [first, *(paths for paths in others if paths[0] in first)]


def with_picked_levels(notes: dict[str, Any], levels: Sequence[Layout]) -> dict[str, Any]:
    """Return a group's attributes for smaller levels that are made anew, of single pixels.

    A level of means lies half a pixel aside from the larger one, and one of single pixels does not.
    """
    notes, shapes = copy.deepcopy(notes), {level.path: level.shape for level in levels}
    for scales in notes.get("ome", notes)["multiscales"]:
        first, *smaller = scales["datasets"]
        if first["path"] not in shapes or not smaller:
            continue
        if scales.get("type", "nearest") != "nearest":
            scales["type"] = "nearest"
            scales.pop("metadata", None)
        moves = first.get("coordinateTransformations") or [{}]
        if (steps := moves[0].get("scale")) is None:  # Versions before 0.4 state no places.
            continue
        for larger, level in pairwise(scales["datasets"]):
            sides = zip(steps, shapes[larger["path"]], shapes[level["path"]], strict=True)
            steps = [step * stride(full, part) for step, full, part in sides]
            level["coordinateTransformations"] = [{"type": "scale", "scale": steps}, *moves[1:]]
    return notes


def stored_order(record: Raster) -> list[int]:
    """Return the record's axes in the order that OME-Zarr asks for: time, channels, space."""
    axes = _geometry(record)["axes"]
    return sorted(range(len(axes)), key=lambda axis: _RANKS.get(axes[axis].get("type"), 1))


def metadata(record: Raster, order: list[int], paths: Sequence[str], version: int) -> Any:
    """Return a group's attributes in Zarr's format `version`, for `with_picked_levels`."""
    geometry = _geometry(record)
    axes, scale, shift = ([geometry[k][i] for i in order] for k in ("axes", "scale", "translation"))
    moves = [{"type": "scale", "scale": scale}]
    moves += [{"type": "translation", "translation": shift}] if any(shift) else []
    datasets = [{"path": path, "coordinateTransformations": moves} for path in paths]
    scales = {"name": geometry.get("name") or "image", "type": "nearest", "axes": axes}
    scales |= {"datasets": datasets} | ({"version": "0.4"} if version == 2 else {})
    keep(METADATA)
    ome = {"multiscales": [scales], **record.attributes.get(METADATA, {})}
    return ome if version == 2 else {"ome": {"version": "0.5", **ome}}


def with_names(notes: dict[str, Any], record: Raster, low: float, high: float) -> dict[str, Any]:
    """Name the channels. The format wants a colour and a range with each name."""
    ome = notes.get("ome", notes)
    if "omero" in ome or not any(record.channel_names or ()):
        return notes
    window = {"min": low, "max": high, "start": low, "end": high}
    names = record.channel_names or ()
    ome = ome | {
        "omero": {"channels": [{"label": n, "color": "FFFFFF", "window": window} for n in names]}
    }
    return notes | {"ome": ome} if "ome" in notes else ome


def _letters(axes: list[Any]) -> str:
    """Return a record's `axes`. Those of space that have other names count back from X."""
    names = [axis["name"].upper() for axis in axes if axis.get("type") == "space"]
    spatial = iter(
        names if set(names) <= set("ZYX") else "ZYX".rjust(len(names), "I")[-len(names) :]
    )
    others = {"time": "T", "channel": "C"}
    kinds = (axis.get("type") for axis in axes)
    return "".join(next(spatial) if kind == "space" else others.get(kind, "I") for kind in kinds)


def _seconds(axis: dict[str, Any], step: float) -> float | None:
    is_time = axis.get("type") == "time"
    return (abs(step) * seconds_in(axis.get("unit")) or None) if is_time else None


def _size(axes: list[Any], scale: list[float], channel_axis: int | None) -> dict[str, Any]:
    """Return `spacing` and `unit`. A depth without a unit, beside a width with one, is unknown."""
    frame = [
        (a, abs(s)) for n, (a, s) in enumerate(zip(axes, scale, strict=True)) if n != channel_axis
    ]
    unit, spacing = frame[-1][0].get("unit"), list[float]()
    for axis, step in reversed(frame):
        length = (
            converted_step(step, axis.get("unit"), unit) if axis.get("type") == "space" else 1.0
        )
        if not (length := length or (step if step != 1 and not axis.get("unit") else None)):
            break
        spacing.insert(0, length)
    if len(spacing) < 2 or (unit is None and set(spacing) == {1.0}):
        return {}
    return {"spacing": tuple(spacing), "unit": unit and usual_name(unit)}


def _geometry(record: Raster) -> dict[str, Any]:
    """Return each axis with its step and its start, in the record's own order."""
    dims, kept = record.data.ndim, record.attributes.get(GEOMETRY, {})
    channel_axis = None if record.channel_axis is None else record.channel_axis % dims
    if len(kept.get("axes", ())) == dims + 1 and channel_axis is None:  # One channel was chosen.
        stay = [n for n, axis in enumerate(kept["axes"]) if axis.get("type") != "channel"]
        kept = {k: [v[n] for n in stay] if isinstance(v, list) else v for k, v in kept.items()}
    meant = letters(record)
    if len(kept.get("axes", ())) != dims or meant not in (None, _letters(kept["axes"])):
        axes = [{"name": name, "type": _TYPES[name]} for name in letters_of(record).lower()]
        kept = {"axes": axes, "scale": [1.0] * dims, "translation": [0.0] * dims}
    axes, scale, shift = (list(kept[key]) for key in ("axes", "scale", "translation"))
    unit = record.unit and FULL_NAMES.get(usual_name(record.unit))
    others = [axis for axis in range(dims) if axis != channel_axis]
    for axis, step in zip(reversed(others), reversed(record.spacing or ()), strict=False):
        if axes[axis].get("type") == "space" and (meant is None or meant[axis] in "ZYX"):
            scale[axis] = float(np.copysign(step, scale[axis]))
            shift[axis] = converted_step(shift[axis], axes[axis].get("unit"), unit) or shift[axis]
            axes[axis] = {k: v for k, v in (axes[axis] | {"unit": unit}).items() if v}
    for axis in range(dims):
        is_timed = axes[axis].get("type") == "time" and record.time_step
        if is_timed and _seconds(axes[axis], scale[axis]) != record.time_step:
            shift[axis] *= seconds_in(axes[axis].get("unit"))
            axes[axis], scale[axis] = axes[axis] | {"unit": "second"}, record.time_step
    return {**kept, "axes": axes, "scale": scale, "translation": shift}
