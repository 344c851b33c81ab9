"""What a fill of labels makes of its arguments."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters

_BLANK_SLICES = NoteKind(
    "blank_slices", "Nothing was marked as missing, so blank slices between drawn ones were holes."
)


def stacked_axis(image: Raster) -> str:
    """Return "T" or "Z" if the axis before the rows is known to be one of these, or else ""."""
    letter = (letters(image) or "").replace("C", "")[-3:-2]
    return letter if letter in ("T", "Z") else ""


def for_labels(given: Arguments) -> Arguments:
    """Refuse what labels cannot have, and mark the slices that are yet to be drawn."""
    for name in ("guide", "lower", "upper", "period"):
        if getattr(given, name) is not None:
            raise ValueError(f"Labels are filled by their shapes alone; leave out {name}.")
    if given.dims < 3:
        return replace(given, linked=())
    if stacked_axis(given.raster) == "T":
        given = replace(given, thickness=1.0)
    raster = given.raster
    if given.mask is not None or raster.markers or raster.channel_axis is not None:
        return given
    if raster.data.dtype.kind == "f" or np.ma.isMaskedArray(raster.data):
        return given
    blank = blank_slices(raster.data)
    if not is_lazy(blank) and not blank.any():
        return given
    return replace(given, mask=blank, remarks=(*given.remarks, _BLANK_SLICES()))


def blank_slices(labels: Any) -> Any:
    """Return the mask of the slices that are all 0, and lie between others that are not."""
    labels = as_dask(labels) if is_lazy(labels) else load(labels)
    drawn = (labels != 0).any(axis=(-2, -1), keepdims=True)
    before = drawn.cumsum(axis=-3)
    return np.broadcast_to(~drawn & (before > 0) & (before < before[..., -1:, :, :]), labels.shape)
