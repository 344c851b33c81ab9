"""Test holes, shaped like the real ones and cut near them, in which the truth is known."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window, grown
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.estimate import Cutter
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.grid.stencil import cube
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.request.frames import Frame, Frames

# The least and the greatest side of a window, by its number of axes.
_SIDES = {2: (256, 640), 3: (56, 96)}
_CUT_SHARE = 0.1
_LARGEST_SHARE = 0.12
_CLEARANCE = 2
_TRIES = 10
_MOST_HOLES = 600


@dataclass(frozen=True)
class Trial:
    """A window of a frame with more holes cut in it.

    `truth` is (channels, cut pixels) and `depth` their distance to data, both in raster order.
    """

    damaged: Patch
    cut: Bools
    truth: Floats
    depth: Floats

    def patch(self) -> Patch:
        """Return the damaged window, for one method to write in."""
        return replace(self.damaged, values=self.damaged.values.copy())


def trials_for(
    frames: Frames,
    candidates: Sequence[Frame],
    cutter_of: Callable[[Frame, Patch], Cutter | None] = lambda *_: None,
) -> list[tuple[Frame, Trial]]:
    """Cut a bounded number of trials, spread over the `candidates` by the size of their holes."""
    if not candidates:
        return []
    rng = np.random.default_rng(0)
    area, window = (
        math.prod(frames.frame_shape) * len(candidates),
        _SIDES[frames.dims][0] ** frames.dims,
    )
    count = int(np.clip(1.5 * area / window, 3, 8)) if area > window / 4 else 8
    sizes = np.cumsum([len(frame.plan.holes.rows) + 1 for frame in candidates])
    picks = Counter(np.searchsorted(sizes, (np.arange(count) + 0.5) / count * sizes[-1]).tolist())
    trials = []
    for pick, share in picks.items():
        checkpoint(0.0)
        frame = candidates[pick]
        patch = frames.patch(frame)
        trials += [(frame, t) for t in trials_in(patch, share, rng, cutter_of(frame, patch))]
    return trials


def trials_in(
    patch: Patch, count: int, rng: np.random.Generator, cutter: Cutter | None = None
) -> list[Trial]:
    """Cut up to `count` trials in windows that suit the size of the patch's holes."""
    depth = patch.depth()
    side = np.clip(8 * depth.max(where=patch.wanted, initial=0), *_SIDES[depth.ndim])
    return cut_trials(patch, depth, count, int(side), rng, cutter)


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
    """
    centres = np.flatnonzero(patch.wanted & (depth <= side / 4))
    if not len(centres):
        centres = np.flatnonzero(patch.known)
    trials = []
    for number in range(count):
        # One from each part of the frame, so that few windows still see all of it.
        centre = centres[int((number + rng.random()) / count * len(centres))]
        window = _window(np.unravel_index(centre, patch.known.shape), patch.known.shape, side)
        part = patch.cropped(window)
        damaged = cutter(patch.cropped(window), rng) if cutter else None
        if damaged is None:
            cut = _cut_holes(part.known, part.wanted, depth[window], rng)
            damaged = replace(part, known=part.known & ~cut)
        cut = part.known & ~damaged.known
        wanted = touching(part.wanted | cut, damaged.known)
        if (cut := cut & wanted).any():
            damaged = replace(damaged, values=damaged.values * damaged.known, wanted=wanted)
            trials.append(Trial(damaged, cut, part.values[:, cut], damaged.depth()[cut]))
    return trials


def _window(centre: Sequence[Any], shape: tuple[int, ...], side: int) -> Window:
    def around(middle: int, length: int) -> slice:
        size = length if length < 1.3 * side else side
        start = min(max(middle - size // 2, 0), length - size)
        return slice(start, start + size)

    return tuple(map(around, centre, shape))


def _cut_holes(known: Bools, holes: Bools, depth: Floats, rng: np.random.Generator) -> Bools:
    measured = np.count_nonzero(known)
    cut = np.zeros(known.shape, bool)
    if measured < 16:
        return cut
    target = _CUT_SHARE * measured
    shapes = _shapes(holes, _LARGEST_SHARE * measured, rng)
    # Test holes keep clear of the real ones, or the two would merge into harder ones.
    room = known.copy() if known.all() else distance_to_known(~known) > _CLEARANCE
    if np.count_nonzero(room) > 0.2 * measured:
        done = 0
        for turn in range(min(_MOST_HOLES, 40 * len(shapes))):
            done += _place(shapes[turn % len(shapes)], turn // len(shapes), room, cut, rng)
            if done >= target:
                break
        if done >= min(0.25 * target, np.count_nonzero(holes)) and done > 0:
            return cut
    return cut | _thin_out(known, depth[holes], target, rng)


def _shapes(holes: Bools, largest: float, rng: np.random.Generator) -> list[Ints]:
    """Return each hole's (axes, pixels) positions, in random order and no larger than `largest`."""
    groups = find_groups(holes)
    shapes: list[Ints] = []
    for group in rng.permutation(len(groups))[:_MOST_HOLES]:
        part = slice(*groups.bounds[group : group + 2])
        shapes.append(np.array([at[part] for at in groups.pixels], np.int64))
    if not shapes:
        for radius in (1, 2, 3, 5, 8):
            square = cube(radius, holes.ndim).T
            disc = square[:, (square**2).sum(axis=0) <= radius**2]
            shapes.append(disc + np.array(holes.shape)[:, None] // 2)
    for number, shape in enumerate(shapes):
        while shape.shape[1] > max(largest, 4):
            centre = shape.mean(axis=1, keepdims=True).astype(int)
            smaller = centre + (0.7 * (shape - centre)).astype(int)
            corner = smaller.min(axis=1, keepdims=True)
            drawn = np.zeros(np.ptp(smaller, axis=1) + 1, bool)
            drawn[*(smaller - corner)] = True
            shape = shapes[number] = np.array(np.nonzero(drawn)) + corner
    return shapes


def _place(shape: Ints, repeat: int, room: Bools, cut: Bools, rng: np.random.Generator) -> int:
    """Cut `shape` near its own place, where most of it has room. Return the pixels cut."""
    size = np.array(room.shape)[:, None]
    width, tries = shape.shape[1] ** (1 / room.ndim), _TRIES * (1 + shape.shape[1] // 300)
    reach = np.minimum((12 + 2.5 * width) * (1 + repeat) ** 0.5, 0.8 * size)
    shifts = np.rint(rng.uniform(-reach, reach, (room.ndim, tries))[:, :60])
    best = shape[:, :0]
    for shift in shifts.astype(int).T:
        moved = shape + shift[:, None]
        moved = moved[:, ((moved >= 0) & (moved < size)).all(axis=0)]
        moved = moved[:, room[*moved]]
        if moved.shape[1] > best.shape[1]:
            best = moved
            if best.shape[1] == shape.shape[1]:
                break
    if best.shape[1] < 0.4 * shape.shape[1]:
        return 0
    cut[*best] = True
    steps = cube(1, room.ndim).T[..., None]
    room[tuple(np.clip(best[:, None] + steps, 0, size[..., None] - 1))] = False
    return best.shape[1]


def _thin_out(known: Bools, depths: Floats, target: float, rng: np.random.Generator) -> Bools:
    """Remove measured pixels where no hole has room, as in a sparse scan.

    A pixel goes with its neighbours out to the depth of a random real missing pixel, so that
    filling it is about as hard.
    """
    cut, done = np.zeros(known.shape, bool), 0
    measured = np.argwhere(known)
    picks = measured[rng.permutation(len(measured))[: max(int(target), 1)]]
    radii = rng.choice(depths, len(picks)) if len(depths) else np.zeros(len(picks))
    radii[::2] = 0
    radii = np.minimum(radii, 0.15 * min(known.shape))
    cut[tuple(picks[: len(picks) // 2 + 1].T)] = True
    for pick, radius in zip(picks[1::2], radii[1::2], strict=True):
        box = grown(tuple(slice(at, at + 1) for at in pick), int(radius), known.shape)
        squares = sum((along - at) ** 2 for along, at in zip(np.ogrid[box], pick, strict=True))
        disc = known[box] & (np.sqrt(squares) <= radius)
        cut[box] |= disc
        if (done := done + int(disc.sum())) > target:
            break
    return cut
