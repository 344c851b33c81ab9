"""The `multiscales` metadata of OME-Zarr 0.4 and 0.5."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.io.units import METRES
from napari_holefill.records import Raster

_UNITS = {"nanometer": "nm", "micrometer": "µm", "millimeter": "mm", "centimeter": "cm"}
_UNITS |= {"meter": "m", "angstrom": "Å", "picometer": "pm", "kilometer": "km", "foot": "ft"}
_TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_RANKS = {"time": 0, "space": 2}


def describe(raster: Raster, ome: dict[str, Any]) -> Raster:
    """Return the first level's `raster` with what its group says of it."""
    scales, dims = ome["multiscales"][0], raster.data.ndim
    axes: list[Any] = [
        {"name": axis, "type": _TYPES.get(axis)} if isinstance(axis, str) else axis
        for axis in scales.get("axes", list("tczyx")[-dims:])
    ]
    if len(axes) != dims:
        raise ValueError(f"it names {len(axes)} axes for the shape {raster.data.shape}")
    kinds = [axis.get("type") or _TYPES.get(axis["name"].lower()) for axis in axes]
    scale, shift = np.ones(dims), np.zeros(dims)
    for owner in (scales["datasets"][0], scales):
        for step in owner.get("coordinateTransformations", ()):
            factor = np.array(step.get("scale", 1.0))
            scale, shift = scale * factor, shift * factor + step.get("translation", 0.0)
    units = [_UNITS.get(axis.get("unit", ""), axis.get("unit")) for axis in axes]
    space = np.array([kind == "space" for kind in kinds])
    for axis in np.flatnonzero(space):
        if units[axis] != units[-1] and {units[axis], units[-1]} <= METRES.keys():
            ratio = METRES[units[axis]] / METRES[units[-1]]
            scale[axis], shift[axis] = ratio * scale[axis], ratio * shift[axis]
    channel_axis = kinds.index("channel") if "channel" in kinds else None
    spacing = [float(abs(scale[i])) if space[i] else 1.0 for i in range(dims) if i != channel_axis]
    axes = [axis | {"type": kind} if kind else axis for axis, kind in zip(axes, kinds, strict=True)]
    geometry = {"axes": axes, "scale": scale.tolist(), "translation": shift.tolist()}
    attributes = {**raster.attributes, "_ome": geometry | {"name": scales.get("name")}}
    if set(letters := "".join(axis["name"] for axis in axes)) <= set(_TYPES):
        attributes["_tiff"] = {"axes": letters.upper()}
    if "omero" in ome or shift.any() or (scale[~space] != 1).any():
        attributes["OME-Zarr metadata"] = {"omero": ome["omero"]} if "omero" in ome else {}
    scaled = units[-1] is not None or set(spacing) != {1.0}
    return replace(
        raster,
        channel_axis=channel_axis,
        spacing=tuple(spacing) if scaled else None,
        unit=units[-1],
        attributes=attributes,
    )


def stored_order(record: Raster) -> list[int]:
    """Return the record's axes in the order that OME-Zarr asks for: time, channels, space."""
    axes = _geometry(record)["axes"]
    return sorted(range(len(axes)), key=lambda axis: _RANKS.get(axes[axis].get("type"), 1))


def metadata(record: Raster, levels: int) -> dict[str, Any]:
    """Describe so many levels, each of every second row and column of the one before."""
    geometry, order = _geometry(record), stored_order(record)
    axes, scale, shift = ([geometry[k][i] for i in order] for k in ("axes", "scale", "translation"))
    datasets = [
        {
            "path": str(level),
            "coordinateTransformations": [
                {"type": "scale", "scale": [*scale[:-2], *(s * 2**level for s in scale[-2:])]},
                {"type": "translation", "translation": shift},
            ],
        }
        for level in range(levels)
    ]
    scales = {"name": geometry.get("name") or "image", "type": "nearest", "axes": axes}
    more = record.attributes.get("OME-Zarr metadata", {})
    return {"multiscales": [scales | {"datasets": datasets}], **more}


def _geometry(record: Raster) -> dict[str, Any]:
    """Return each axis with its step and its start, in the record's own order."""
    dims, kept = record.data.ndim, record.attributes.get("_ome", {})
    channel_axis = None if record.channel_axis is None else record.channel_axis % dims
    if len(kept.get("axes", ())) != dims:
        axes = [{"name": name, "type": _TYPES[name]} for name in _letters(record, channel_axis)]
        kept = {"axes": axes, "scale": [1.0] * dims, "translation": [0.0] * dims}
    axes, scale = list(kept["axes"]), list(kept["scale"])
    unit = {short: name for name, short in _UNITS.items()}.get(record.unit or "", record.unit)
    others = [axis for axis in range(dims) if axis != channel_axis]
    for axis, step in zip(reversed(others), reversed(record.spacing or ()), strict=False):
        if axes[axis].get("type") == "space":
            scale[axis] = float(np.copysign(step, scale[axis]))
            axes[axis] = axes[axis] | {"unit": unit} if unit else axes[axis]
    return {**kept, "axes": axes, "scale": scale}


def _letters(record: Raster, channel_axis: int | None) -> list[str]:
    dims = record.data.ndim
    named = list(record.attributes.get("_tiff", {}).get("axes", "").lower().replace("s", "c"))
    if len(set(named)) == len(named) == dims and set(named) <= set(_TYPES):
        return named
    if dims > 5:
        raise ValueError(f"OME-Zarr holds up to five axes, not the shape {record.data.shape}")
    if channel_axis is None:
        return list("tczyx" if dims == 5 else "tzyx"[-dims:])
    letters = list("tzyx"[1 - dims :])
    return [*letters[:channel_axis], "c", *letters[channel_axis:]]
