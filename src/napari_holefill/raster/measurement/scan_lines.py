"""Samples of a scan whose lines have offsets.

A fill blurs the offsets from line to line. Aligned afterwards, its holes would be full of stripes,
and far too rough. So the measured pixels are aligned first, and the same holes are filled in those.
"""

from dataclasses import replace

import numpy as np

from napari_holefill.raster.measurement.filters import ALIGNING_ROUNDS, align_rows
from napari_holefill.raster.measurement.form import Form, runs_of
from napari_holefill.raster.measurement.sampled import Fill, Sampled, in_units
from napari_holefill.raster.request.alignment import with_nan


def with_aligned_rows(image: Sampled, degree: int, fill: Fill) -> Sampled:
    """Return an image that is in memory, less its lines' offsets and its form of this `degree`."""
    record = image.layout.record
    heights = in_units(with_nan(record), record)
    left_out = np.isnan(heights)
    heights[image.made_up] = np.nan
    frames = image.layout.arrange(heights)
    for index in np.ndindex(frames.shape[:-2]):
        frame = np.array(frames[index], order="C")
        measured = np.isfinite(frame)
        form = Form(runs_of(measured.view(np.uint8)), 1, degree)
        for _ in range(ALIGNING_ROUNDS):
            align_rows(frame, measured)
            form.remove(frame)
        frames[index] = frame
    aligned = replace(record.overlay(heights, in_units=True), value_scale=1.0)
    return Sampled.of(fill(aligned, image.made_up, left_out), image.layout)
