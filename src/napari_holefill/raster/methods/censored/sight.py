"""Tell from its holes whether a height map was seen from one side, and from which.

Along a line of sight, a shadow starts at a crest and ends where the ray over that crest meets the
ground. So every gap falls from its near rim to its far rim at about the slope of the rays, and no
measured stretch falls more steeply. Holes of other causes rise as often as they fall.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints

_SAMPLED_LINES, _SAMPLED_PIXELS = 64, 10_000
_DIRECTIONS = 48
_FEWEST_GAPS, _FEWEST_SHADOWS = 20, 6
# Falling gaps must outnumber rising ones by this share before any direction is searched for.
_LEAST_BALANCE = 0.25
# At least this share of the missing pixels must lie in gaps that fall at about the rays' slope.
_LEAST_FIT = 0.25
# How many gaps may rise as steeply, for each that falls, and how much data may lie under the rays.
_MOST_RISING, _MOST_HIDDEN = 0.2, 0.04
# The evidence that it takes to read the values as distances, since heights are far more common.
_GOOD_FIT, _CLEARLY = 0.6, 0.03


@dataclass(frozen=True)
class View:
    """Parallel rays that advance by (`down`, `across`) pixels a step, the larger of which is ±1.

    With each step they fall by `fall`, and the ground as a whole falls by `trend`. `up` is -1
    if the values are distances, whose negatives are the heights that all this speaks of.
    """

    down: float
    across: float
    fall: float = 0.0
    trend: float = 0.0
    up: float = 1.0

    def opposite(self) -> "View":
        """Return the view from the other side, at the same height above the ground."""
        return View(-self.down, -self.across, self.fall - 2 * self.trend, -self.trend, self.up)

    def slope(self, aspect: float) -> float:
        """Return the rays' fall over the side of a square pixel of the same area."""
        return self.fall / float(np.hypot(self.down * aspect**0.5, self.across / aspect**0.5))

    def lines(self, shape: tuple[int, ...], through: Ints | None = None) -> Ints:
        """Return the flat pixels of each line of sight, with -1 beyond the frame.

        By default these cover the frame once; else they are some that pass `through` flat pixels.
        """
        upright = abs(self.down) > abs(self.across)
        sideways, forward = (self.across, self.down) if upright else (self.down, self.across)
        breadth, length = shape[::-1] if upright else shape
        along = np.arange(length)[:: 1 if forward > 0 else -1]
        drift = np.rint(np.arange(length) * sideways + 1e-6).astype(int)
        if through is None:
            starts = np.arange(-drift.max(), breadth - drift.min())
        else:
            aside, ahead = np.divmod(through, shape[1])[:: -1 if upright else 1]
            starts = np.unique(aside - drift[along[ahead]])
            starts = starts[:: -(-len(starts) // _SAMPLED_LINES)]
        side = starts[:, None] + drift
        flat = along * shape[1] + side if upright else side * shape[1] + along
        return np.where((side >= 0) & (side < breadth), flat, -1)

    def hidden(self, heights: Floats, solid: Bools) -> Bools:
        """Return the `solid` pixels that others hide from this view."""
        lines = self.lines(heights.shape)
        there = (lines >= 0) & solid.take(lines)
        raised = heights.take(lines) + self.fall * np.arange(lines.shape[1])
        horizon = np.maximum.accumulate(np.where(there, raised, -np.inf), axis=1)
        hidden = np.zeros(heights.shape, bool)
        hidden.put(lines[there & (raised < horizon)], True)
        return hidden

    @property
    def side(self) -> str:
        """Where the viewer stands, as the image is shown."""
        rows = "top" if self.down > 0.4 else "bottom" if self.down < -0.4 else ""
        columns = "left" if self.across > 0.4 else "right" if self.across < -0.4 else ""
        return f"{rows} {columns}".strip()


@dataclass(frozen=True)
class Gaps:
    """The runs of missing pixels on some `lines` that follow a measured pixel, their near rim.

    `near` is that rim's place in the flattened lines, and `steps` lead from it to the pixel after
    the gap. A gap is `closed` if that pixel is measured; it then falls by `fall` a step.
    """

    lines: Ints
    near: Ints
    steps: Ints
    closed: Bools
    fall: Floats

    def steepness(self, view: View) -> Floats:
        """Return each gap's fall, where 0 is that of the whole ground and 1 that of the rays."""
        return np.where(self.closed, (self.fall - view.trend) / (view.fall - view.trend), 0)

    def pixels(self) -> tuple[Ints, Ints, Ints]:
        """Return each missing pixel's flat position, its gap, and its steps from the near rim."""
        gap = np.repeat(np.arange(len(self.near)), self.steps - 1)
        ahead = 1 + np.arange(len(gap)) - (np.cumsum(self.steps - 1) - (self.steps - 1))[gap]
        return self.lines[self.near[gap] + ahead], gap, ahead


@dataclass(frozen=True)
class Ground:
    """A height map with its holes."""

    heights: Floats
    known: Bools
    wanted: Bools

    @cached_property
    def _scanned(self) -> tuple[Bools, Bools]:
        return np.asarray(self.known.any(axis=1)), np.asarray(self.known.any(axis=0))

    def some_holes(self) -> Ints:
        """Return the flat missing pixels, or those on some diagonals if they are many."""
        holes = np.flatnonzero(self.wanted)
        if len(holes) <= 2 * _SAMPLED_PIXELS:
            return holes
        diagonal = np.sum(np.divmod(holes, self.known.shape[1]), axis=0)
        period = min(len(holes) // _SAMPLED_PIXELS, 64)
        return np.asarray(holes[diagonal % period == diagonal.min() % period])

    def gaps(self, lines: Ints) -> Gaps:
        """Return the gaps on `lines`, but for those that only cross rows that a scanner skips."""
        lines = np.pad(lines, ((0, 0), (1, 1)), constant_values=-1).ravel()
        ends = np.flatnonzero(np.diff(self.wanted.take(lines) & (lines >= 0)))
        near, far = ends[::2], ends[1::2] + 1
        kept = self._measured(lines[near])
        if not (self._scanned[0].all() and self._scanned[1].all()):
            rows, columns = np.divmod(lines, self.known.shape[1])
            passed = np.cumsum(self._scanned[0][rows] & self._scanned[1][columns])
            kept &= passed[far - 1] > passed[near]
        near, far = near[kept], far[kept]
        closed = self._measured(lines[far])
        fall = (self.heights.take(lines[near]) - self.heights.take(lines[far])) / (far - near)
        return Gaps(lines, near, far - near, closed, np.where(closed, fall, 0))

    def falls(self, lines: Ints, lag: int) -> Floats:
        """Return the fall per step between measured pixels that are `lag` steps apart."""
        there, values = self._measured(lines), self.heights.take(lines)
        return (values[:, :-lag] - values[:, lag:])[there[:, :-lag] & there[:, lag:]] / lag

    def steepness_from(self, gaps: Gaps, places: Ints, view: View) -> Floats:
        """Return the steepness of one step from `places` in the gaps' lines; 0 if not measured."""
        here, ahead = gaps.lines[places], gaps.lines[np.minimum(places + 1, len(gaps.lines) - 1)]
        falls = self.heights.take(here) - self.heights.take(ahead) - view.trend
        return falls * (self._measured(here) & self._measured(ahead)) / (view.fall - view.trend)

    def trend(self, lines: Ints) -> float:
        """Return the mean fall from the first to the last measured pixel of the lines."""
        there = self._measured(lines)
        lines, there = lines[there.any(axis=1)], there[there.any(axis=1)]
        first, last = there.argmax(axis=1), there.shape[1] - 1 - there[:, ::-1].argmax(axis=1)
        start, end = (self.heights.take(lines[np.arange(len(lines)), at]) for at in (first, last))
        return float(np.sum(start - end) / max(np.sum(last - first), 1))

    def ends_unmeasured(self, lines: Ints) -> float:
        """Return the share of the lines whose last pixel is not measured."""
        last = lines.shape[1] - 1 - (lines[:, ::-1] >= 0).argmax(axis=1)
        return float(np.mean(~self._measured(lines[np.arange(len(lines)), last])))

    def _measured(self, flat: Ints) -> Bools:
        return self.known.take(flat) & (flat >= 0)


def find_view(ground: Ground, surely: bool = False) -> View | None:
    """Return the view whose shadows the holes are, or None. It samples lines, and costs little.

    If the holes are `surely` shadows, the view that fits best is taken on less evidence.
    """
    if len(holes := ground.some_holes()) < _FEWEST_GAPS:
        return None
    down, across = (_balance(View(*steps), ground, holes) for steps in ((1, 0), (0, 1)))
    if np.hypot(down, across) < _LEAST_BALANCE and not surely:
        return None

    @cache
    def fitted(number: int) -> tuple[float, View]:
        angle = 2 * np.pi * number / _DIRECTIONS
        steps = np.round([np.sin(angle), np.cos(angle)], 12)
        fit, view = _fit(View(*(steps / np.abs(steps).max()).tolist()), ground, holes)
        # Scanners mostly look along an axis, and a line that drifts sideways is less exact.
        return fit * (1.0 if steps.all() else 1.1), view

    guess = 2 * round(np.arctan2(down, across) / (4 * np.pi) * _DIRECTIONS)
    best = max(range(guess - 8, guess + 9, 2), key=lambda number: fitted(number)[0])
    fit, view = max(map(fitted, (best, best - 1, best + 1)), key=lambda pair: pair[0])
    if fit == 0 or not (surely or (fit >= _LEAST_FIT and _explains(view, ground))):
        return None
    if fit > _GOOD_FIT and _crests_at_far_rim(view, ground, holes) > _CLEARLY:
        return View(-view.down, -view.across, view.fall, view.trend, up=-1.0)
    return view


def _balance(view: View, ground: Ground, holes: Ints) -> float:
    """Return by what share the gaps that fall outweigh those that rise."""
    lines = view.lines(ground.known.shape, holes)
    gaps = ground.gaps(lines)
    if np.count_nonzero(gaps.closed) < _FEWEST_GAPS:
        return 0.0
    falls = (gaps.fall - ground.trend(lines))[gaps.closed]
    weights = np.sqrt(gaps.steps[gaps.closed] - 1) * np.sqrt(np.abs(falls))
    return float(np.sign(falls) @ weights / (weights.sum() or 1.0))


def _fit(view: View, ground: Ground, holes: Ints) -> tuple[float, View]:
    """Return the share of the holes that shadows along `view` explain, and it with its slopes."""
    lines = view.lines(ground.known.shape, holes)
    gaps = ground.gaps(lines)
    if np.count_nonzero(gaps.closed) < _FEWEST_GAPS:
        return 0.0, view
    sizes = np.where(gaps.closed, gaps.steps - 1, 0)
    # A far rim lies at or above the ray, so the steepest gaps show its slope.
    fall, trend = float(np.quantile(gaps.fall.repeat(sizes), 0.93)), ground.trend(lines)
    if fall - trend <= 1e-12 * np.abs(ground.heights.take(gaps.lines[gaps.near])).max():
        return 0.0, view
    view = View(view.down, view.across, fall, trend)
    steep = gaps.steepness(view)
    measured = ground.falls(lines, int(min(np.median(gaps.steps[steep > 0.5]), 6)))
    rising = sizes[steep < -0.5].sum() > _MOST_RISING * sizes[steep > 0.5].sum()
    if rising or np.count_nonzero(measured > 0.99 * fall + 0.01 * trend) >= _MOST_HIDDEN * len(
        measured
    ):
        return 0.0, view
    return float(sizes @ np.exp(-(((steep - 1) / 0.35) ** 2)) / sizes.sum()), view


def _explains(view: View, ground: Ground) -> bool:
    """Tell whether many separate holes fit the view, and little that it hides was measured."""
    gaps = ground.gaps(view.lines(ground.known.shape))
    flat, gap, _ = gaps.pixels()
    fitting = np.zeros(ground.known.shape, bool)
    fitting.put(flat[(np.abs(gaps.steepness(view) - 1) < 0.3)[gap]], True)
    joined = ndimage.maximum_filter(fitting, 5) & ground.wanted
    # A few holes on one hillside prove nothing.
    if ndimage.label(joined, np.ones((3, 3)))[1] < _FEWEST_SHADOWS:
        return False
    higher = replace(view, fall=view.trend + 1.3 * (view.fall - view.trend))
    return bool(higher.hidden(ground.heights, ground.known).sum() < fitting.sum())


def _crests_at_far_rim(view: View, ground: Ground, holes: Ints) -> float:
    """Return how much more nearly the ground falls like the rays after a gap than before it.

    A ray grazes its crest. Distances, seen from the other side, leave gaps that fall alike, and
    differ only in the end at which they are grazed.
    """
    gaps = ground.gaps(view.lines(ground.known.shape, holes))
    steep = gaps.steepness(view) > 0.5
    before, after = (
        np.clip(ground.steepness_from(gaps, first[steep], view), 0, 1)
        for first in (gaps.near - 1, gaps.near + gaps.steps)
    )
    return float(np.mean(after - before) - 2 * np.std(after - before) / np.sqrt(len(after)))
