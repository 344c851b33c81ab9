"""Windows of a frame with test holes in them, in which the truth is known."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.estimate import Cutter
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.grid.unwrapping import shortest
from napari_holefill.raster.patch import LAGS, Patch
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.validation.cutting import Moves, cut_like

# The least and the greatest side of a window, by its number of axes.
_SIDES = {2: (96, 176), 3: (56, 96)}
# A window's side, over the distance to data that nine missing pixels in ten lie within.
_SIDE_PER_DEPTH = 12
_RIM = 4
_FEWEST_TRIALS, _MOST_TRIALS = 4, 8


@dataclass(frozen=True)
class Trial:
    """A `window` of a frame with more holes cut in it.

    `truth` is (channels, cut pixels) and `depth` their distance to data, both in raster order.
    `by_cause` tells whether a cutter made the holes the way that the real ones arose.
    """

    window: Window
    damaged: Patch
    cut: Bools
    truth: Floats
    depth: Floats
    by_cause: bool = False

    @cached_property
    def holes(self) -> Ints:
        """Each cut pixel's test hole."""
        groups = find_groups(self.cut)
        return groups.numbers[np.argsort(groups.flat)]

    def errors(self, filled: Floats) -> Floats:
        """Return (channels, cut pixels): how far a fill of the window lies above the truth."""
        errors, period = filled[:, self.cut] - self.truth, self.damaged.period
        return errors if period is None else shortest(errors, period)


def trials_for(
    frames: Frames,
    candidates: Sequence[Frame],
    cutter_of: Callable[[Frame, Patch], Cutter | None] = lambda *_: None,
    thorough: bool = False,
) -> list[tuple[Frame, Trial]]:
    """Cut a bounded number of trials, spread over the `candidates` by the size of their holes.

    `thorough` ones are wider, since telling methods apart takes more tests than scaling an error.
    """
    if not candidates:
        return []
    rng, window = np.random.default_rng(0), _SIDES[frames.dims][0] ** frames.dims
    # The windows of a small image overlap, and it takes more of them to see a few holes.
    small = math.prod(frames.frame_shape) * len(candidates) < window / 4
    count = _MOST_TRIALS if small or len(candidates) > 1 else _FEWEST_TRIALS
    sizes = np.cumsum([len(frame.plan.holes.rows) + 1 for frame in candidates])
    picks = Counter(np.searchsorted(sizes, (np.arange(count) + 0.5) / count * sizes[-1]).tolist())
    trials, widening = [], 2.5 if thorough and frames.dims == 2 else 1.0
    for pick, share in picks.items():
        checkpoint(0.0)
        patch = frames.patch(frame := candidates[pick])
        found = trials_in(patch, share, rng, cutter_of(frame, patch), widening)
        trials += [(frame, trial) for trial in found]
    return trials


def trials_in(
    patch: Patch,
    count: int,
    rng: np.random.Generator,
    cutter: Cutter | None = None,
    widening: float = 1.0,
) -> list[Trial]:
    """Cut up to `count` trials in windows that suit the size of the patch's holes."""
    depth = patch.depth()
    return cut_trials(patch, depth, count, int(widening * _side_for(patch, depth)), rng, cutter)


def _side_for(patch: Patch, depth: Floats) -> float:
    usual = np.quantile(depth[patch.wanted], 0.9) if patch.wanted.any() else 0.0
    return float(np.clip(_SIDE_PER_DEPTH * usual, *_SIDES[depth.ndim]))


def trials_to_choose(patch: Patch) -> list[Trial]:
    """Cut the trials by which fills of a patch are weighed, in the widest windows.

    A film has many frames to fill, so each gets fewer trials, and no wider than its holes need.
    """
    depth, rng = patch.depth(), np.random.default_rng(0)
    if patch.neighbours is None:
        side = _SIDES[depth.ndim][1]
        count = int(np.clip(depth.size / side**depth.ndim / 2, 2, _FEWEST_TRIALS))
        return cut_trials(patch, depth, count, side, rng)
    side = int(_side_for(patch, depth))
    trials = cut_trials(patch, depth, _FEWEST_TRIALS // 2, side, rng)
    deepest = np.unravel_index(np.argmax(depth * patch.wanted), depth.shape)
    return trials + _in_another_frame(patch, _window(deepest, depth.shape, side), rng)


def _in_another_frame(patch: Patch, window: Window, rng: np.random.Generator) -> list[Trial]:
    """Cut the real holes out of a neighbour that shows what they hide, if there is one.

    Test holes beside a real one cannot tell that it hides the only cell in sight.
    """
    part, middle = patch.cropped(window), len(LAGS) // 2
    own = np.where(part.known, part.values, np.nan)
    film = np.insert(part.neighbour_frames.astype(float), middle, own, axis=0)
    cover = np.isfinite(film[:, 0, part.wanted]).mean(axis=1)
    # The frames on both sides of the tested one should see the place too.
    sides = np.convolve(cover, [1, 0, 1], "same") - 0.01 * np.abs(np.arange(len(film)) - middle)
    if cover[at := int(np.argmax(np.where(cover > 0.5, sides, -1)))] <= 0.5:
        return []
    padded = np.pad(film, [(middle, middle), (0, 0), (0, 0), (0, 0)], constant_values=np.nan)
    others = padded[at + middle + np.array(LAGS)]
    present = np.isfinite(part.neighbour_frames).any(axis=(1, 2, 3), keepdims=True)
    others[np.isnan(part.neighbour_frames) & part.wanted & present] = np.nan
    seen, neighbours = np.isfinite(film[at, 0]), others.reshape(-1, *part.known.shape)
    other = replace(part.bare(np.nan_to_num(film[at])), known=seen, neighbours=neighbours)
    trial = trial_in(other, whole(seen.shape), lambda p, _: replace(p, known=seen & ~p.wanted), rng)
    return [replace(trial, window=window)] if trial else []


def cut_trials(
    patch: Patch,
    depth: Floats,
    count: int,
    side: int,
    rng: np.random.Generator,
    cutter: Cutter | None = None,
) -> list[Trial]:
    """Cut up to `count` trials, each in a window about `side` pixels wide around a real hole.

    `depth` is the patch's distance to data. A patch without holes gets round ones of several sizes.
    If the `cutter` finds no room in any window, the real holes' shapes are cut instead.
    """
    centres = np.flatnonzero(patch.wanted & (depth <= side / 4))
    if not len(centres):
        centres = np.flatnonzero(patch.known)
    trials: list[Trial] = []
    for number in range(3 * count):
        if len(trials) == count:
            break
        # One from each part of the frame, so that few windows still see all of it.
        centre = centres[int((number % count + rng.random()) / count * len(centres))]
        window = _window(np.unravel_index(centre, patch.known.shape), patch.known.shape, side)
        cut = cutter or partial(_cut_shapes, depth[window])
        if trial := trial_in(patch, window, cut, rng):
            trials.append(replace(trial, by_cause=cutter is not None))
    return trials if trials or cutter is None else cut_trials(patch, depth, count, side, rng)


def trial_in(
    patch: Patch, window: Window, cutter: Cutter, rng: np.random.Generator
) -> Trial | None:
    """Cut test holes in one window, or return None if there is no room."""
    if (damaged := cutter(patch.cropped(window), rng)) is None:
        return None
    cut = patch.known[window] & ~damaged.known
    wanted = touching((damaged.wanted | cut) & ~damaged.known, damaged.known)
    if not (cut := cut & wanted).any():
        return None
    damaged = replace(damaged, values=damaged.values * damaged.known, wanted=wanted)
    return Trial(window, damaged, cut, patch.values[:, *window][:, cut], damaged.depth()[cut])


def _cut_shapes(depth: Floats, part: Patch, rng: np.random.Generator) -> Patch:
    moves: Moves = []
    cut = cut_like(part.known, part.wanted, depth, rng, moves)
    if part.neighbours is not None:  # A test hole lasts for as many frames as the real one.
        neighbours = part.neighbours.copy()
        for real, test in moves:
            neighbours[:, *test] += 0 * part.neighbours[:, *real]
        part = replace(part, neighbours=neighbours)
    # A bound speaks of the real holes. It must not be held against a test pixel that breaks it.
    bounds: dict[str, Any] = {
        name: np.where(cut & breaks(part.values, bound), np.nan, bound)
        for name, breaks in (("lower", np.less), ("upper", np.greater))
        if (bound := getattr(part, name)) is not None
    }
    # The middle of a real void does not bear on the test holes, and takes long to fill.
    wanted = (
        part.wanted & ((depth <= _RIM) | (distance_to_known(cut) <= _RIM))
        if cut.any()
        else part.wanted
    )
    return replace(part, known=part.known & ~cut, wanted=wanted, **bounds)


def _window(centre: Sequence[Any], shape: tuple[int, ...], side: int) -> Window:
    def around(middle: int, length: int) -> slice:
        size = length if length < 1.3 * side else side
        start = min(max(middle - size // 2, 0), length - size)
        return slice(start, start + size)

    return tuple(map(around, centre, shape))
