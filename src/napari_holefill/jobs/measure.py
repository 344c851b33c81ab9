"""Fill an image that was read from a file, and measure regions of it with error bars."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.threads import stage
from napari_holefill.jobs.images import image_keywords
from napari_holefill.jobs.job import Job, Notify
from napari_holefill.raster.in_memory import FillResult
from napari_holefill.raster.measurement.options import Options as MeasuringOptions
from napari_holefill.raster.measurement.places import as_labels
from napari_holefill.raster.measurement.table import Measurements
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.report import RasterReport
from napari_holefill.raster.request.checks import check_keywords
from napari_holefill.raster.request.files import read_companion
from napari_holefill.raster.simulation.sampler import at_best_guess, lasting_settings
from napari_holefill.records import Raster

MEASURING = ("labels", "reference", *(field.name for field in fields(MeasuringOptions)))


def measure_image(
    raster: Raster, job: Job, given: dict[str, Any], notify: Notify
) -> tuple[RasterReport, Measurements]:
    """Fill what is missing, and measure. What an earlier fill made up counts as made up too."""
    how = {name: given.pop(name) for name in MEASURING if name in given}
    # What is wrong with these is better said before a long fill.
    labels = as_labels(how.pop("labels", None), raster)
    MeasuringOptions(**{name: value for name, value in how.items() if name != "reference"})
    if isinstance(how.get("reference"), str | Path):
        how["reference"] = read_companion(how["reference"])
    keywords = image_keywords(raster, job, notify)
    keywords["method"] = job.method
    frame = keywords.pop("frame", None)
    with stage(0.0, 0.2):
        result = fill_to_measure(raster, frame=frame, **keywords)
    with stage(0.2, 1.0):
        return result.report, result.measure(labels, frame=frame, **how)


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
