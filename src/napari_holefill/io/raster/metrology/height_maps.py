"""What the formats of height maps share.

Heights are read in metres, which .x3p and .gwy store, so a fill keeps them bit for bit.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.io.inventory import NODATA, VALUE_SCALE, keep
from napari_holefill.io.units import converted_step, metres_in
from napari_holefill.records import Raster

SETTINGS = "instrument's settings"
_ORIGIN, _ORIGIN_ON_MASKS = "offset of the scan", "_place of the scan"


@dataclass(frozen=True)
class Channel:
    """A channel that travels with the one that was read, and its number in the file."""

    number: int
    raster: Raster


def height_map(
    values: Floats, value_unit: str | None, steps: Sequence[float] | None, unit: str | None
) -> Raster:
    """Return a scan with its heights in metres and its pixel size in µm, where they are lengths."""
    if metres := metres_in(value_unit):
        values, value_unit = values * metres, "m"
    if steps is not None and converted_step(1, unit, "µm"):
        steps, unit = [converted_step(step, unit, "µm") or 0.0 for step in steps], "µm"
    is_sized = steps is not None and all(0 < abs(step) < np.inf for step in steps)
    return Raster(
        np.ascontiguousarray(values),
        spacing=tuple(abs(float(step)) for step in steps or ()) if is_sized else None,
        unit=(unit or None) if is_sized else None,
        value_unit=value_unit or None,
        heights=bool(metres),
        colour=False,
    )


def with_attributes(raster: Raster, more: Mapping[str, Any]) -> Raster:
    """Return the raster with more attributes."""
    return replace(raster, attributes={**raster.attributes, **more})


def origin_attributes(down: float, across: float) -> dict[str, Any]:
    """Return the attributes of a scan whose first pixel lies so many metres from the origin."""
    return {_ORIGIN: None, _ORIGIN_ON_MASKS: (down, across)} if down or across else {}


def carry_origin(record: Raster) -> tuple[float, float]:
    """Return what `origin_attributes` was given, for a file that holds it."""
    keep(_ORIGIN)
    return record.attributes.get(_ORIGIN_ON_MASKS, (0.0, 0.0))


def one_of(path: Path, channels: Sequence[Raster], chosen: int | None, usual: int = 0) -> Raster:
    """Return the chosen channel, or else the main heights, with the others as its attributes."""
    names = [(c.channel_names or ("",))[0] or str(n) for n, c in enumerate(channels)]
    number = chosen
    if number is None:
        number = next((n for n in (usual, *range(len(channels))) if channels[n].heights), usual)
    others = {
        f"channel {name}" + f" ({n})" * (names.count(name) > 1): Channel(n, channels[n])
        for n, name in enumerate(names)
        if n != number
    }
    if others and chosen is None:
        rest = ", ".join(name for n, name in enumerate(names) if n != number)
        message = f"{path.name}: the channel {names[number]} is read. You can also choose {rest}."
        warnings.warn(message, stacklevel=4)
    return with_attributes(channels[number], others)


def other_channels(record: Raster) -> dict[str, Channel]:
    """Return the channels that travel with a record, under their keys in its attributes."""
    return {key: item for key, item in record.attributes.items() if isinstance(item, Channel)}


def true_values(record: Raster) -> Floats:
    """Return the values in `value_unit`, with NaN in the holes, for a file that stores them so."""
    keep(NODATA, VALUE_SCALE)
    values = np.where(record.missing, np.nan, np.ma.getdata(record.data).astype(np.float64))
    if (record.value_scale, record.value_offset) == (1, 0):
        return values
    channels = np.moveaxis(values, record.channel_axis or 0, -1)
    channels *= record.value_scale
    channels += record.value_offset
    return values


def steps_in_metres(record: Raster) -> tuple[float, float] | None:
    """Return the pixel's height and width, or None if they are no known lengths."""
    if not record.spacing or not converted_step(1, record.unit, "m"):
        return None
    down, across = (
        converted_step(step, record.unit, "m") or 0.0
        for step in np.broadcast_to(record.spacing[-2:], 2)
    )
    return down, across
