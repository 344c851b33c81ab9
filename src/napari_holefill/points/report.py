"""What a fill of a point cloud did and what it left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.holes import count_left
from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report, plain_settings
from napari_holefill.points.detection.search import CloudHole


@dataclass(frozen=True)
class CloudReport(Report):
    """The report on a point cloud."""

    points_added: int

    def _headline(self) -> str:
        if not self.points_added:
            return "Nothing was filled." if self.left else "No hole was found."
        holes, points = counted(self.holes_filled, "hole"), counted(self.points_added, "new point")
        return f"Filled {holes} ({points}) with {self.method}."


def report_on(
    holes: Sequence[CloudHole],
    method: str,
    settings: Mapping[str, Any],
    notes: tuple[str, ...],
    deviations: Floats | None,
) -> CloudReport:
    """Count the holes by their fate."""
    return CloudReport(
        method,
        plain_settings(settings),
        sum(hole.left is None for hole in holes),
        count_left(holes),
        notes,
        partial(_root_mean_square, deviations),
        sum(hole.new_points for hole in holes),
    )


def _root_mean_square(deviations: Floats | None) -> float | None:
    if deviations is None or not len(deviations):
        return None
    return float(np.sqrt(np.mean(deviations**2)))
