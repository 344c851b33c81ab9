"""What a fill did and what it left."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report, plain_settings
from napari_holefill.raster.estimate import LOWER_BOUND
from napari_holefill.raster.grid.packed import Mask, groups_of
from napari_holefill.raster.request.region import OUT_OF_REACH, Plan

_MOST_NOTES = 8


@dataclass(frozen=True)
class PixelsLeft:
    """The missing pixels that were left for one reason."""

    reason: str
    holes: int
    pixels: int

    def __str__(self) -> str:
        """Return one sentence."""
        return (
            f"Left {counted(self.holes, 'area')} ({counted(self.pixels, 'pixel')}): {self.reason}."
        )


@dataclass(frozen=True)
class RasterReport(Report):
    """The report on an image.

    Holes join by corners too, and are counted frame by frame. Channels with the same holes
    count once.
    """

    pixels_filled: int

    @property
    def error_is_lower_bound(self) -> bool:
        """Whether the real error may well be larger than `expected_rmse`; a note says why."""
        return any(LOWER_BOUND in note for note in self.notes)

    def _error_sentence(self, amount: str) -> str:
        return super()._error_sentence(
            f"at least {amount}" if self.error_is_lower_bound else amount
        )

    def _headline(self) -> str:
        if not self.pixels_filled:
            return "Nothing was filled." if self.left else "No pixel is missing."
        holes, pixels = counted(self.holes_filled, "hole"), counted(self.pixels_filled, "pixel")
        return f"Filled {holes} ({pixels}) with {self.method}."


@dataclass
class Tally:
    """Running counts over frames, from which a report is made."""

    holes: int = 0
    pixels: int = 0
    frames: int = 0
    frames_with_edge_gaps: int = 0
    left_holes: Counter[str] = field(default_factory=Counter)
    left_pixels: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of_plan(cls, plan: Plan) -> "Tally":
        """Count what a frame's plan fills and leaves."""
        tally = cls(len(plan.holes), int(plan.holes.sizes.sum()), 1, int(plan.reaches_edge))
        for reason, area in plan.left.items():
            if area.any():
                tally.leave(reason, area)
        return tally

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        """Add up the counts of several frames."""
        total = cls()
        for tally in tallies:
            for name, count in vars(tally).items():
                setattr(total, name, getattr(total, name) + count)
        return total

    @property
    def left(self) -> tuple[PixelsLeft, ...]:
        """What is left, by reason."""
        return tuple(
            PixelsLeft(why, n, self.left_pixels[why]) for why, n in self.left_holes.items()
        )

    def give_up(self, plan: Plan, beyond: Mask) -> None:
        """Count the pixels of the `plan` that are `beyond` the method as left after all."""
        self.leave(OUT_OF_REACH, beyond)
        self.holes -= int(plan.holes.meets(beyond).sum())
        self.pixels -= self.left_pixels[OUT_OF_REACH]

    def leave(self, reason: str, area: Mask) -> None:
        """Count `area` as left for `reason`."""
        areas = groups_of(area)
        self.left_holes[reason] += len(areas)
        self.left_pixels[reason] += int(areas.sizes.sum())

    def report(
        self,
        method: str,
        settings: Mapping[str, Any],
        expected_rmse: Callable[[], float | None],
        remarks: Iterable[str] = (),
    ) -> RasterReport:
        """Return the report. Of a long stack's notes, it keeps the commonest."""
        ranked = sorted(self.notes.most_common(), key=lambda n: not n[0].startswith(LOWER_BOUND))
        notes = tuple(
            note if count == self.frames else f"In {count} of {self.frames} frames: {note}"
            for note, count in ranked[:_MOST_NOTES]
        )
        plain, notes = plain_settings(settings), (*notes, *remarks)
        return RasterReport(method, plain, self.holes, self.left, notes, expected_rmse, self.pixels)
