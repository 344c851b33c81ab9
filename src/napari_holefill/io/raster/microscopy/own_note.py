"""Our own note in a TIFF or a Zarr, for the fields of a record that the format cannot hold.

It is JSON under the key "holefill". Version 1 always has the fields of the first release. The
others are there only if they are set, and a release that does not know them passes over them.
"""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from napari_holefill.io import inventory
from napari_holefill.records import Raster

KEY, VERSION = "holefill", 1
# Each field, and the item of the inventory that a note of it keeps.
ITEMS = {
    "channel_axis": "",
    "spacing": inventory.PIXEL_SIZE,
    "unit": inventory.PIXEL_SIZE,
    "value_unit": inventory.VALUE_UNIT,
    "value_scale": inventory.VALUE_SCALE,
    "value_offset": inventory.VALUE_SCALE,
    "heights": "",
    "alpha": inventory.ALPHA,
    "opaque": "",
    "classes": "",
    "class_names": inventory.CLASS_NAMES,
    "channel_names": inventory.CHANNEL_NAMES,
    "time_step": inventory.TIME_STEP,
}
ZARR_ITEMS = ITEMS | {
    "transform": inventory.POSITION,
    "crs": inventory.CRS,
    "nodata": inventory.NODATA,
    "more_nodata": "",
    "valid_range": "",
    "colour": "",
    "colour_key": inventory.COLOUR_KEY,
    "palette": inventory.PALETTE,
    "axes": inventory.AXES,
}
_ALWAYS = ("channel_axis", "spacing", "unit", "transform", "crs", "nodata")
_DEFAULTS = {field.name: field.default for field in fields(Raster)}


def note_of(record: Raster, names: Iterable[str] = ITEMS) -> dict[str, Any]:
    """Return these fields of a record as a note."""
    note = {"format_version": VERSION} | {name: _plain(getattr(record, name)) for name in names}
    return {k: v for k, v in note.items() if k in _ALWAYS or v != _plain(_DEFAULTS.get(k))}


def with_note(raster: Raster, note: Mapping[str, Any], names: Iterable[str] = ITEMS) -> Raster:
    """Return the raster with those of these fields that the note has."""
    if note.get("format_version", VERSION) != VERSION:
        raise ValueError("it is from a later release of napari-holefill")
    return replace(raster, **{name: _typed(note[name]) for name in names if name in note})


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def _typed(value: Any) -> Any:
    if isinstance(value, dict):
        return {int(key): _typed(entry) for key, entry in value.items()}
    return tuple(value) if isinstance(value, list) else value
