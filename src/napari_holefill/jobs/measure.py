"""Fill an image that was read from a file, and measure regions of it with error bars."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.threads import stage
from napari_holefill.io.polygons import is_polygon_file, rasterise
from napari_holefill.jobs.images import image_keywords
from napari_holefill.jobs.job import Job, Notify
from napari_holefill.raster.in_memory import FillResult
from napari_holefill.raster.measurement.regions import Measurements, measure_regions
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.report import RasterReport
from napari_holefill.raster.request.alignment import values_on
from napari_holefill.raster.request.checks import check_keywords
from napari_holefill.raster.request.files import read_companion
from napari_holefill.raster.simulation.sampler import at_best_guess, lasting_settings
from napari_holefill.records import Raster


def measure_image(
    raster: Raster, job: Job, given: dict[str, Any], notify: Notify
) -> tuple[RasterReport, Measurements]:
    """Fill what is missing, and measure. What an earlier fill made up counts as made up too."""
    regions, level = given.pop("labels", None), given.pop("level", 0.0)
    samples = given.pop("samples", 50)
    labels = None if regions is None else read_labels(Path(regions), raster)
    keywords = image_keywords(raster, job, notify) | {"method": job.method}
    frame = keywords.pop("frame", None)
    with stage(0.0, 0.2):
        result = fill_to_measure(raster, frame=frame, **keywords)
    index = None if frame is None else tuple(np.atleast_1d(frame).tolist())
    with stage(0.2, 1.0):
        return result.report, measure_regions(
            result, labels, level=level, samples=samples, frame=index
        )


def fill_to_measure(raster: Raster, **keywords: Any) -> FillResult:
    """Do as `fill_stack`, and keep to the bounds and the period of a fill that the image has had.

    A saved sample is filled again, since an interval must be centred on the best guess.
    """
    raster = at_best_guess(raster)
    if (history := raster.history) is not None:
        lasting = lasting_settings(history)
        if keywords.get("method", "auto") != "auto":
            lasting.pop("measure", None)
        if keywords.get("saturated"):
            lasting.pop("lower", None)
        keywords = lasting | keywords
        if history.holds_sample:
            raster = replace(raster, history=None)
            mask, keywords["invert_mask"] = check_keywords(raster, keywords).mask, False
            keywords["mask"] = (
                history.filled if mask is None else _either(history.filled, mask, raster)
            )
    return fill_stack(raster, **keywords)


def _either(made_up: Any, mask: Any, raster: Raster) -> Any:
    if raster.channel_axis is not None and mask.ndim < made_up.ndim:
        pixels = np.delete(made_up.shape, raster.channel_axis).tolist()
        mask = np.expand_dims(np.broadcast_to(mask, pixels), raster.channel_axis)
    return made_up | (mask != 0)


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
