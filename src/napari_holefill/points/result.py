"""What a fill of a point cloud gives: its new points, and what it did and left."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.holes import HolesLeft, count_left
from napari_holefill.core.notes import NoteKind, is_note
from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report, plain_settings
from napari_holefill.points.detection.found import CloudHole
from napari_holefill.records import PointCloud

_LEFT_IN_PART = NoteKind("left_in_part", "Left a part of {holes}: {why}.")


@dataclass(frozen=True)
class Patches:
    """New points, with each one's place in the list of holes, deviation, and whether it is water.

    `reasons` says for some holes why all or part of them stays empty. In an organised cloud,
    `cells` are the places of the new points in the flattened grid.
    """

    points: Floats
    hole: Ints
    deviations: Floats
    wet: Bools
    reasons: Mapping[int, str]
    notes: tuple[str, ...] = ()
    cells: Ints | None = None

    @classmethod
    def none(cls, reasons: Mapping[int, str]) -> "Patches":
        """Return no points."""
        return cls(np.empty((0, 3)), np.empty(0, int), np.empty(0), np.empty(0, bool), reasons)


@dataclass(frozen=True)
class CloudReport(Report):
    """The report on a point cloud."""

    points_added: int

    @property
    def general_notes(self) -> tuple[str, ...]:
        """The notes, without those that count holes."""
        return tuple(note for note in self.notes if not is_note(note, _LEFT_IN_PART))

    def _headline(self) -> str:
        if not self.points_added:
            return "Nothing was filled." if self.left else "No hole was found."
        holes, points = counted(self.holes_filled, "hole"), counted(self.points_added, "new point")
        return f"Filled {holes} ({points}) with {self.method}."


@dataclass(frozen=True, eq=False)
class PointsResult:
    """The points that fill a cloud's holes.

    Attributes
    ----------
    new_points
        (points, 3) x, y and z, as float64.
    uncertainty
        For each new point, the standard deviation of a measurement there. It is vertical for
        terrain, along the beam for an organised scan, and else across the patch.
    holes
        Every hole that was found, filled or left, each with its `expected_error`.
    report
        The settings, the holes that were filled, and those that were left, with the reasons.
    new_record
        The new points with their features, among them `hole_id`, and the input's CRS.
    """

    new_points: Floats = field(repr=False)
    uncertainty: Floats = field(repr=False)
    holes: tuple[CloudHole, ...] = field(repr=False)
    report: CloudReport
    new_record: PointCloud = field(repr=False)
    _given: PointCloud = field(repr=False)
    _cells: Ints | None = field(default=None, repr=False)

    @property
    def record(self) -> PointCloud:
        """The given points, unchanged, then the new ones. `write` takes it, or this result.

        If a hole was filled again, its earlier points are not among them.
        """
        if not len(self.new_points):
            return self._given
        joined = self._given.joined(self.new_record)
        if self._cells is None or self._given.grid is None:
            return joined
        grid = self._given.grid.copy()
        grid.flat[self._cells] = len(self._given.xyz) + np.arange(len(self._cells))
        return replace(joined, grid=grid)


def report_on(
    holes: Sequence[CloudHole],
    at_edge: Sequence[HolesLeft],
    method: str,
    settings: Mapping[str, Any],
    notes: Sequence[str],
) -> CloudReport:
    """Count the holes by their fate."""
    in_part = Counter(hole.left_in_part for hole in holes if hole.left_in_part)
    partly = [_LEFT_IN_PART(holes=counted(n, "filled hole"), why=why) for why, n in in_part.items()]
    added = sum(hole.new_points for hole in holes)
    squares = sum(hole.new_points * (hole.expected_error or 0.0) ** 2 for hole in holes)
    return CloudReport(
        method,
        plain_settings(settings),
        sum(hole.left is None for hole in holes),
        (*count_left(holes), *at_edge),
        (*partly, *notes),
        partial(root_mean, squares, added),
        added,
    )


def root_mean(squares: float, count: int) -> float | None:
    """Return the root of the mean of summed squares, or None for none."""
    return float(np.sqrt(squares / count)) if count else None
