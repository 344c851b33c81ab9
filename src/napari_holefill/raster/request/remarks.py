"""What a report says of the image itself, whatever the method did."""

from collections.abc import Iterator

import numpy as np

from napari_holefill.core.chunked.windows import grown
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.options import Method
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.frames import measured_in
from napari_holefill.raster.request.neighbours import linked_axes
from napari_holefill.raster.request.suggestions import (
    looks_like_classes,
    marker_sentence,
    suspect_marker,
)
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters

_MARKER = NoteKind("marker", "{why} They were taken as measured.")
_NEAREST_CLASS = NoteKind(
    "nearest_class", "The values name classes, so each pixel got the nearest measured class."
)
_MIXED_CLASSES = NoteKind(
    "mixed_classes",
    "The values {verb} classes, and this method makes up values between them. The method nearest "
    "keeps to the classes, and so does auto if it is told that the values are labels.",
)
GAPS_AT_EDGE = NoteKind(
    "gaps_at_edge",
    "Some gaps reach the edge. If they continue on other tiles, fill all as one mosaic.",
)
_EARLIER_FILL = NoteKind(
    "earlier_fill",
    "An earlier fill made up some pixels. They were not used as data. They stay marked, and keep "
    "their uncertainty.",
)
_ALIKE_FRAMES = NoteKind(
    "alike_frames",
    "Each frame was filled alone, but neighbouring frames are alike and may fill it better. If the "
    "stack is a film or sections, give its axes, such as TYX or ZYX, and no spatial_dims.",
    "Each slice was filled alone, but neighbouring slices are alike and may fill it better. Set "
    "the axis to time or depth, and fill the slices with their neighbours.",
)
# Frames are alike if a pixel differs less from the next frame than from a pixel so far away.
_DISTANCE, _COMPARED_SIDE = 4, 128


def remarks_on_stack(given: Arguments, method: Method, tally: Tally) -> Iterator[Note]:
    """Yield whether frames that were filled alone might gain from their neighbours.

    This reads a small window of two frames.
    """
    if method.name != "auto" or given.linked or given.dims == 3 or given.period or not tally.pixels:
        return
    named = linked_axes(given.raster) if letters(given.raster) else range(len(given.stack_shape))
    middle = tuple(length // 2 for length in given.stack_shape)
    centre = tuple(slice(length // 2, length // 2) for length in given.frame_shape)
    window = grown(centre, _COMPARED_SIDE // 2, given.frame_shape)
    for axis in (axis for axis in named if middle[axis]):
        before = (*middle[:axis], middle[axis] - 1, *middle[axis + 1 :])
        one, other = (
            measured_in(given, window, given.data_channels[:1], index)[0].astype(float)
            for index in (middle, before)
        )
        across = np.abs(one - other)[:, _DISTANCE:]
        within = np.abs(one[:, _DISTANCE:] - one[:, :-_DISTANCE])
        both = np.isfinite(across + within)
        if across[both].sum() < 0.9 * within[both].sum():
            yield _ALIKE_FRAMES()
            return


def remarks_on_values(raster: Raster, method: Method, filled: bool) -> Iterator[Note]:
    """Yield what the values of a loaded image, or of one tile, give reason to check."""
    if method.name == "auto" and method.in_tiles == "stepped":
        return  # The values are labels, and all of them are meant.
    if marker := suspect_marker(raster):
        yield _MARKER(value=marker.value, why=marker_sentence(marker.value))
    if filled and method.name == "nearest" and raster.classes:
        yield _NEAREST_CLASS()
    elif filled and method.name != "nearest" and (raster.classes or looks_like_classes(raster)):
        yield _MIXED_CLASSES(verb="name" if raster.classes else "look like")


def remarks_on_whole(raster: Raster, tally: Tally) -> Iterator[Note]:
    """Yield what is to be said of the image's edge and of its past. This reads no pixel."""
    if raster.transform and tally.frames_with_edge_gaps:
        yield GAPS_AT_EDGE()
    if raster.history is not None:
        yield _EARLIER_FILL()
