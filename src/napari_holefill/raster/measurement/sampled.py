"""A filled image as measuring sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from napari_holefill.raster.measurement.layout import Layout


@dataclass(frozen=True)
class Sampled:
    """A record in its `layout`, and a function that gives its values for each seed.

    `made_up` marks the pixels in which the samples differ, or is None.
    """

    layout: Layout
    made_up: Any
    sample: Callable[[int], Any]

    @classmethod
    def of(cls, result: Any, layout: Layout) -> "Sampled":
        """Take the result of a fill."""
        history = result.record.history
        return cls(layout, None if history is None else history.filled, result.sample)
