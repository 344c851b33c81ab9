"""The list of all that a record holds, against which each write is checked.

A reader puts each thing that it finds in a file into a field of the record or, under the words
that a user would know it by, into its `attributes`. What it cannot carry, it lists with `unread`.
A writer ticks off what it has stored with `keep`. A warning names everything else, so nothing
has to be done for a loss to be reported. Attributes whose key starts with "_" only say how the
values were stored, and are not listed.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record, released_keys
from napari_holefill.records.axes import stack_letters

POSITION = "position"
CRS = "CRS"
PIXEL_SIZE = "pixel size"
NODATA = "no-data value"
ALL_MARKERS = "further no-data values and valid range"
VALUE_UNIT = "value unit"
VALUE_SCALE = "value scale and offset"
ALPHA = "transparency"
COLOUR_KEY = "transparent colour"
PALETTE = "colour table"
CLASS_NAMES = "class names"
CHANNEL_NAMES = "channel names"
AXES = "meaning of the axes"
TIME_STEP = "time step"
HISTORY = "history of the fill"
HISTORY_TEXT = "_history"
"""The attribute that names the fills of a lazy record, whose writer does not get its history."""
GRID = "rows and columns"

_CHECKS_FIELDS = "_fields"
_kept: ContextVar[set[str]] = ContextVar("kept")


def unread(names: Iterable[str]) -> dict[str, Any]:
    """Return attributes for things that a file held and its record does not, such as "tag 700"."""
    return dict.fromkeys(names)


def keep(*items: str) -> None:
    """Say that the file being written holds these items. Call it in the writer's own thread."""
    _kept.get(set()).update(items)


def carry(record: Raster | PointCloud | Mesh, key: str, default: Any = None) -> Any:
    """Return one of the record's attributes, and say that the file being written holds it."""
    keep(key)
    return record.attributes.get(key, default)


def keep_fields(names: Iterable[str], of_faces: bool = False) -> None:
    """Say which features of the points, or of the faces, the file being written holds."""
    keep(_CHECKS_FIELDS, *(_field(name, of_faces) for name in names))


@contextmanager
def taking_stock(kept: set[str]) -> Iterator[None]:
    """Add to `kept` whatever the enclosed writer keeps."""
    token = _kept.set(kept)
    try:
        yield
    finally:
        _kept.reset(token)


def not_kept(record: Record, kept: set[str]) -> list[str]:
    """Return the items of the record that a write has lost."""
    items = inventory(record) + (_fields(record) if _CHECKS_FIELDS in kept else [])
    return [item for item in items if item not in kept]


def inventory(record: Record) -> list[str]:
    """Name what a record holds besides its values."""
    if isinstance(record, ImageMesh):
        return []
    held = {CRS: getattr(record, "crs", None) is not None}
    if isinstance(record, PointCloud):
        held[GRID] = record.grid is not None
    elif isinstance(record, Raster):
        held |= _of_raster(record)
    named = [key for key in record.attributes if key[:1] != "_" and key not in released_keys.KEYS]
    return [item for item, present in held.items() if present] + named


def _of_raster(raster: Raster) -> dict[str, bool]:
    marked = raster.nodata is not None and np.isfinite(raster.nodata)
    return {
        POSITION: raster.transform is not None,
        PIXEL_SIZE: raster.spacing is not None,
        NODATA: bool(marked and (is_lazy(raster.data) or raster.missing.any())),
        VALUE_UNIT: raster.value_unit is not None,
        VALUE_SCALE: (raster.value_scale, raster.value_offset) != (1, 0),
        ALPHA: raster.alpha is not None,
        COLOUR_KEY: raster.colour_key is not None,
        PALETTE: raster.palette is not None,
        CLASS_NAMES: bool(raster.class_names),
        CHANNEL_NAMES: any(raster.channel_names or ()),
        AXES: bool(stack_letters(raster)),
        TIME_STEP: raster.time_step is not None,
    }


def _fields(record: Record) -> list[str]:
    of_points = record.features if isinstance(record, PointCloud | Mesh) else ()
    of_faces = record.face_features if isinstance(record, Mesh) else ()
    return [_field(n, False) for n in of_points] + [_field(n, True) for n in of_faces]


def _field(name: str, of_faces: bool) -> str:
    return f"{'face ' if of_faces else ''}field {name}"
