"""What a fill did and what it left."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report, plain_settings
from napari_holefill.raster.grid.packed import Mask, groups_of
from napari_holefill.raster.paragraph import methods_paragraph
from napari_holefill.raster.request.region import OUT_OF_REACH, Plan
from napari_holefill.records import Raster
from napari_holefill.records.history import FillStep

_MOST_NOTES = 8
_SAMPLE = NoteKind(
    "sample", "The filled values are a random sample with seed {seed}, and not the best guess."
)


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
    count once. `share_filled` is the share of all the image's values that was made up. `cause` is
    why most of the filled pixels were taken to be missing, or None if the method names no cause.
    """

    notes: tuple[Note, ...]
    pixels_filled: int
    share_filled: float = 0.0
    _unit: str | None = field(default=None, repr=False)
    _scale: float = field(default=1.0, repr=False)
    cause: str | None = None

    @property
    def methods_paragraph(self) -> str:
        """A paragraph on this fill for the methods section of a paper."""
        return methods_paragraph(
            self,
            self.share_filled,
            unit=self._unit,
            scale=self._scale,
            at_least=self.error_is_lower_bound,
        )

    def as_step(self, seed: int | None = None) -> FillStep:
        """Return what an image's history keeps of this fill."""
        at_least = self.error_is_lower_bound
        return FillStep(self.method, self.settings, seed, error_is_lower_bound=at_least)

    def as_sample(self, seed: int) -> "RasterReport":
        """Return the report on a random sample of this fill."""
        notes = (*self.notes, _SAMPLE(seed=seed))
        return replace(self, settings={**self.settings, "sample": seed}, notes=notes)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values that `json` can write."""
        return super().to_dict() | {"methods_paragraph": self.methods_paragraph}

    def _headline(self) -> str:
        if not self.pixels_filled:
            return "Nothing was filled." if self.left else "No pixel is missing."
        holes, pixels = counted(self.holes_filled, "hole"), counted(self.pixels_filled, "pixel")
        cause = f" Cause of the holes: {self.cause}." if self.cause else ""
        return f"Filled {holes} ({pixels}) with {self.method}.{cause}"


@dataclass
class Tally:
    """Running counts over frames, from which a report is made."""

    holes: int = 0
    pixels: int = 0
    frames: int = 0
    frames_with_edge_gaps: int = 0
    values: int = 0
    left_holes: Counter[str] = field(default_factory=Counter)
    left_pixels: Counter[str] = field(default_factory=Counter)
    notes: Counter[Note] = field(default_factory=Counter)
    causes: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of_plan(cls, plan: Plan, channels: int = 1) -> "Tally":
        """Count what a frame's plan fills and leaves, in some channels that have the same holes."""
        tally = cls(len(plan.holes), int(plan.holes.sizes.sum()), 1, int(plan.reaches_edge))
        tally.values = tally.pixels * channels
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

    @property
    def is_lower_bound(self) -> bool:
        """Whether a note makes the expected error a lower bound."""
        return any(note.kind.is_lower_bound for note in self.notes)

    def give_up(self, plan: Plan, beyond: Mask) -> None:
        """Count the pixels of the `plan` that are `beyond` the method as left after all."""
        self.leave(OUT_OF_REACH, beyond)
        self.holes -= int(plan.holes.meets(beyond).sum())
        lost = self.left_pixels[OUT_OF_REACH]
        self.values -= lost * (self.values // self.pixels)
        self.pixels -= lost

    def leave(self, reason: str, area: Mask) -> None:
        """Count `area` as left for `reason`."""
        areas = groups_of(area)
        self.left_holes[reason] += len(areas)
        self.left_pixels[reason] += int(areas.sizes.sum())

    def report(
        self,
        image: Raster,
        method: str,
        settings: Mapping[str, Any],
        expected_rmse: Callable[[], float | None],
        remarks: Iterable[Note] = (),
    ) -> RasterReport:
        """Return the report. Of a long stack's notes, it keeps the commonest."""
        ranked = sorted(self.notes.most_common(), key=lambda pair: not pair[0].kind.is_lower_bound)
        notes = tuple(
            note if count == self.frames else note.about(f"In {count} of {self.frames} frames")
            for note, count in ranked[:_MOST_NOTES]
        )
        plain, notes = plain_settings(settings), (*notes, *remarks)
        count = image.channel_count
        share = self.values / (image.data.size // count * (count - (image.alpha is not None)))
        unit, scale = image.value_unit, image.value_scale
        if isinstance(unit, tuple) or isinstance(scale, tuple):  # No one unit suits all channels.
            unit, scale = None, 1.0
        return RasterReport(
            method,
            plain,
            self.holes,
            self.left,
            notes,
            expected_rmse,
            self.pixels,
            share,
            unit,
            scale,
            max(sorted(self.causes), key=self.causes.__getitem__, default=None),
        )
