"""A filled image as measuring sees it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.raster.measurement.excluded import record_to_measure
from napari_holefill.raster.measurement.layout import Layout
from napari_holefill.raster.measurement.propagation import caution_for
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.records import Raster

Fill = Callable[[Raster, Any, Any], Any]
"""Takes a record, a mask and an area to exclude, and returns the result of the default fill."""


@dataclass(frozen=True)
class Sampled:
    """A record in its `layout`, and a function that gives its values for each seed.

    `made_up` marks the pixels in which the samples differ, or is None. `caution` gives a sentence
    on why their spread may be too small, or nothing.
    """

    layout: Layout
    made_up: Any
    sample: Callable[[int], Any]
    caution: Callable[[], str]

    @classmethod
    def of(cls, result: Any, like: Layout) -> "Sampled":
        """Take the result of a fill, whose pixels lie `like` those of a layout."""
        history = result.record.history
        made_up, layout = (
            history and history.filled,
            replace(like, record=record_to_measure(result)),
        )
        return cls(layout, made_up, result.sample, partial(caution_for, result))

    def may_hide_more(self) -> bool:
        """Tell whether the holes arose by what they hide, and no bound or sensor says how much."""
        history = self.layout.record.history
        if history is None or not history.error_is_lower_bound:
            return False
        settings = [step.settings for step in history.steps]
        is_depth = any(one.get("measure") in ("depth", "disparity") for one in settings)
        return not is_depth and not self.is_bounded

    @property
    def is_bounded(self) -> bool:
        """Whether the hidden values lie beyond a bound, and so are unlike the measured ones."""
        history = self.layout.record.history
        steps = () if history is None else history.steps
        return any(step.settings.get(end) is not None for step in steps for end in BOUNDS)


def in_units(values: Any, record: Raster) -> Any:
    """Return the values that a record's stored ones stand for."""
    shape = [1] * values.ndim
    if record.channel_axis is not None:
        shape[record.channel_axis] = -1
    scale, offset = (np.reshape(term, shape) for term in (record.value_scale, record.value_offset))
    return values.astype(float) * scale + offset
