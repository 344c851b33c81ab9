"""What a report says of the image itself, whatever the method did."""

from collections.abc import Iterator

from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.options import Method
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.suggestions import (
    looks_like_classes,
    marker_sentence,
    suspect_marker,
)
from napari_holefill.records import Raster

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
