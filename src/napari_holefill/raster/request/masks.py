"""Signs that a mask does not mean what the fill takes it to mean."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.missing import equals_marker
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.request.suggestions import _is_usual_marker, measured_sample, spelled
from napari_holefill.records import Raster

INVERT = NoteKind(
    "invert_mask",
    "If the mask marks the valid pixels, add --invert-mask, or invert_mask=True in Python.",
    "If the mask marks the valid pixels, tick “the marks are the valid pixels”.",
)
_ONLY_MARKER_LEFT = NoteKind(
    "only_marker_left",
    "The mask leaves only pixels that are exactly {value} as data, so the image would become all "
    "{value}. {remedy}",
)
# Fewer pixels than this are specks on a blank ground, which one may well want to erase.
_FEWEST_REPLACED = 64


class MaskEffect(NamedTuple):
    """The least and the greatest value that a mask leaves, and the same of those it replaces."""

    left: list[Any]
    replaced: list[Any]
    count_replaced: int

    @classmethod
    def of(cls, data: Array, left: Bools, forced: Bools, markers: Sequence[float]) -> "MaskEffect":
        """Look at a frame or a tile. What is replaced matters only if what is left is level."""
        ends = _ends(data[left])
        if ends and ends[0] != ends[1]:
            return cls(ends, [], 0)
        replaced = data[forced & np.isfinite(data)]
        for marker in markers:
            replaced = replaced[~equals_marker(replaced, marker)]
        return cls(ends, _ends(replaced), len(replaced))


def check_mask(effects: Iterable[MaskEffect | None]) -> None:
    """Refuse a mask that replaces a picture by what seems to be its no-data value."""
    parts = [effect for effect in effects if effect is not None]
    left = {end for part in parts for end in part.left}
    replaced = {end for part in parts for end in part.replaced}
    is_picture = len(replaced) > 1 and sum(p.count_replaced for p in parts) >= _FEWEST_REPLACED
    if is_picture and len(left) == 1 and _is_usual_marker(value := left.pop()):
        raise ValueError(_ONLY_MARKER_LEFT(value=spelled(value), remedy=INVERT()))


def marker_in_mask(mask: Raster) -> float | None:
    """Return a value that seems to mean "unknown" in a mask, as 255 does beside 0 and 1."""
    if mask.data.dtype == bool or not mask.data.ndim or mask.is_colour:
        return None
    levels = sorted(np.unique(measured_sample(mask)), key=lambda level: abs(float(level)))
    if len(levels) < 2 or not _is_usual_marker(levels[-1]):
        return None
    below, end = abs(float(levels[-2])), float(levels[-1])
    # Beside 0 alone, a high value is just the mask's way to say True.
    return end if abs(end) >= 99 and abs(end) > 4 * below and (below or end < 0) else None


def _ends(values: Array) -> list[Any]:
    return [values.min(), values.max()] if values.size else []
