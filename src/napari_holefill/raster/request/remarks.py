"""What a report says of the image itself, whatever the method did."""

from collections.abc import Iterator

from napari_holefill.core.options import Method
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.suggestions import (
    looks_like_classes,
    marker_sentence,
    suspect_marker,
)
from napari_holefill.records import Raster


def remarks_on_values(raster: Raster, method: Method, filled: bool) -> Iterator[str]:
    """Yield what the values of a loaded image, or of one tile, give reason to check."""
    if marker := suspect_marker(raster):
        yield f"{marker_sentence(marker.value)} They were taken as measured."
    if filled and method.name == "nearest" and raster.classes:
        yield "The values name classes, so each pixel got the nearest measured class."
    elif filled and method.name != "nearest" and (raster.classes or looks_like_classes(raster)):
        yield (
            f"The values {'name' if raster.classes else 'look like'} classes, and this method "
            "makes up values between them. The method nearest keeps to the classes."
        )


def remarks_on_whole(raster: Raster, tally: Tally) -> Iterator[str]:
    """Yield what is to be said of the image's edge and of its past. This reads no pixel."""
    if raster.transform and tally.frames_with_edge_gaps:
        yield "Some gaps reach the edge. If they continue on other tiles, fill all as one mosaic."
    if raster.history is not None:
        yield "An earlier fill made up some pixels. They stay marked, and keep their uncertainty."
