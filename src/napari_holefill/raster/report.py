"""What a fill did and what it left."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from napari_holefill.core.groups import Groups, find_groups
from napari_holefill.core.words import counted
from napari_holefill.raster.region import Plan

FORMAT_VERSION = 1
_MOST_NOTES = 5


@dataclass(frozen=True)
class Left:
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
class Report:
    """The method and settings used, the holes filled, and the holes left and why.

    Holes are 8-connected and counted frame by frame. Channels with the same holes count once.
    """

    method: str
    settings: Mapping[str, Any]
    holes_filled: int
    pixels_filled: int
    left: tuple[Left, ...]
    notes: tuple[str, ...]
    _expected_rmse: Callable[[], float | None] = field(repr=False, compare=False)

    @property
    def expected_rmse(self) -> float | None:
        """The error to expect over the filled pixels, or None. It is computed on first use."""
        return self._expected_rmse()

    def summary(self) -> str:
        """Say what was filled and left, without computing the expected error."""
        holes, pixels = counted(self.holes_filled, "hole"), counted(self.pixels_filled, "pixel")
        lines = [f"Filled {holes} ({pixels}) with {self.method}."]
        if not self.pixels_filled:
            lines = ["Nothing was filled." if self.left else "No pixel is missing."]
        return "\n".join([*lines, *map(str, self.left), *self.notes])

    def __str__(self) -> str:
        """Return the summary and the expected error."""
        if self.expected_rmse is None:
            return self.summary()
        error = f"Expected error of the filled pixels: {self.expected_rmse:.3g} (RMSE)."
        return f"{self.summary()}\n{error}"

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values that `json` can write."""
        return {
            "format_version": FORMAT_VERSION,
            "method": self.method,
            "settings": dict(self.settings),
            "holes_filled": self.holes_filled,
            "pixels_filled": self.pixels_filled,
            "left": [asdict(left) for left in self.left],
            "notes": list(self.notes),
            "expected_rmse": self.expected_rmse,
        }

    def to_json(self) -> str:
        """Return the report as JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)


@dataclass
class Tally:
    """Running counts over frames, from which a report is made."""

    holes: int = 0
    pixels: int = 0
    frames: int = 0
    left_holes: Counter[str] = field(default_factory=Counter)
    left_pixels: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of_plan(cls, plan: Plan) -> "Tally":
        """Count what a frame's plan fills and leaves."""
        tally = cls(len(plan.holes), len(plan.holes.rows), frames=1)
        for reason, area in plan.left.items():
            if area.any():
                tally.leave(reason, find_groups(area))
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
    def left(self) -> tuple[Left, ...]:
        """What is left, by reason."""
        return tuple(Left(why, n, self.left_pixels[why]) for why, n in self.left_holes.items())

    def leave(self, reason: str, areas: Groups) -> None:
        """Count `areas` as left for `reason`."""
        self.left_holes[reason] += len(areas)
        self.left_pixels[reason] += len(areas.rows)

    def report(
        self, method: str, settings: Mapping[str, Any], expected_rmse: Callable[[], float | None]
    ) -> Report:
        """Return the report. Of a long stack's notes, it keeps the commonest."""
        notes = tuple(
            note if count == self.frames else f"In {count} of {self.frames} frames: {note}"
            for note, count in self.notes.most_common(_MOST_NOTES)
        )
        plain = {name: _plain(value) for name, value in settings.items()}
        return Report(method, plain, self.holes, self.pixels, self.left, notes, expected_rmse)


def _plain(setting: Any) -> Any:
    """Return a setting as JSON can hold it."""
    if isinstance(setting, np.ndarray):
        return f"an image of shape {setting.shape}"
    value = setting.item() if isinstance(setting, np.generic) else setting
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value
