"""Fill an image that was read from a file, and measure regions of it with error bars."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.threads import stage
from napari_holefill.io.polygons import is_polygon_file, rasterise
from napari_holefill.jobs.images import image_keywords
from napari_holefill.jobs.options import Notify, Options
from napari_holefill.raster.measurement.regions import Measurements, measure_regions
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.report import RasterReport
from napari_holefill.raster.request.alignment import values_on
from napari_holefill.raster.request.files import read_companion
from napari_holefill.records import Raster

# Samples of a saved fill keep to these of its settings, unless the caller names others.
_LASTING = ("lower", "upper", "period", "measure", "spatial_dims")


def measure_image(
    raster: Raster, given: Options, notify: Notify
) -> tuple[RasterReport, Measurements]:
    """Fill what is missing, and measure. What an earlier fill made up counts as made up too."""
    regions, level = given.pop("labels", None), given.pop("level", 0.0)
    samples = given.pop("samples", 50)
    labels = None if regions is None else read_labels(Path(regions), raster)
    keywords = _earlier_settings(raster, given) | image_keywords(raster, given, notify)
    frame = keywords.pop("frame", None)
    with stage(0.0, 0.2):
        result = fill_stack(raster, frame=frame, **keywords)
    index = None if frame is None else tuple(np.atleast_1d(frame).tolist())
    with stage(0.2, 1.0):
        return result.report, measure_regions(
            result, labels, level=level, samples=samples, frame=index
        )


def read_labels(path: Path, image: Raster) -> Any:
    """Read polygons as one region, or an image whose values number the regions."""
    if is_polygon_file(path):
        return rasterise(path, image)
    labels = values_on(f"regions {path.name}", read_companion(path), image, "nearest")
    values = np.nan_to_num(np.ma.filled(load(labels.data), 0))
    if labels.channel_axis is None:
        return values
    first, *others = np.moveaxis(values, labels.channel_axis, 0)
    if not all(np.array_equal(first, other) for other in others):
        raise ValueError(f"{path.name} has several channels; mark the regions with numbers in one.")
    return first


def _earlier_settings(raster: Raster, given: Options) -> Options:
    if raster.history is None or given.get("method", "auto") != "auto":
        return {}
    settings = raster.history.steps[-1].settings
    return {
        name: value
        for name in _LASTING
        if isinstance(value := settings.get(name), int | float) or (name == "measure" and value)
    }
