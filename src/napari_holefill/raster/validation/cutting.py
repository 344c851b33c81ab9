"""Test holes that are shaped like the real ones, and cut near them."""

from functools import reduce

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import grown
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.grid.stencil import cube

# The shares of the measured pixels that all test holes take, and that the largest may take.
_CUT_SHARE, _LARGEST_SHARE = 0.1, 0.12
_CLEARANCE = 2
_TRIES = 10
_MOST_HOLES = 100
_AROUND = {dims: cube(1, dims).T[..., None] for dims in (2, 3)}

Moves = list[tuple[Ints, Ints]]


def cut_like(
    known: Bools, holes: Bools, depth: Floats, rng: np.random.Generator, moves: Moves | None = None
) -> Bools:
    """Return some `known` pixels, in shapes like the `holes`. `depth` is the distance to data.

    `moves` is told where each test hole's pixels came from, and where they went.
    """
    moves = [] if moves is None else moves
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
            if move := _place(shapes[turn % len(shapes)], turn // len(shapes), room, rng):
                moves.append(move)
                cut[*move[1]] = True
                done += move[1].shape[1]
            if done >= target:
                break
        if done >= min(0.25 * target, np.count_nonzero(holes)) and done > 0:
            return cut
    return cut | _thin_out(known, depth[holes], target, rng)


def _shapes(holes: Bools, largest: float, rng: np.random.Generator) -> list[Ints]:
    """Return each hole's (axes, pixels) positions, in random order and no larger than `largest`."""
    groups = find_groups(holes)
    shapes: list[Ints] = []
    pixels = np.array(groups.pixels, np.int64)
    for group in rng.permutation(len(groups))[:_MOST_HOLES]:
        shapes.append(pixels[:, groups.bounds[group] : groups.bounds[group + 1]])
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


def _place(
    shape: Ints, repeat: int, room: Bools, rng: np.random.Generator
) -> tuple[Ints, Ints] | None:
    """Take room for most of `shape` near its own place. Return those pixels, before and after."""
    size = np.array(room.shape)[:, None]
    width, tries = shape.shape[1] ** (1 / room.ndim), _TRIES * (1 + shape.shape[1] // 300)
    reach = np.minimum((12 + 2.5 * width) * (1 + repeat) ** 0.5, 0.8 * size)
    shifts = np.rint(rng.uniform(-reach, reach, (room.ndim, tries))[:, :60])
    # Some of the shape's pixels are enough to tell which place has the most room.
    probes = shape[:, None, :: 1 + shape.shape[1] // 200] + shifts.astype(int)[..., None]
    moved = shape + shifts.astype(int)[:, [_has_room(room, probes).sum(axis=1).argmax()]]
    fits = _has_room(room, moved)
    best = moved[:, fits]
    if best.shape[1] < 0.4 * shape.shape[1]:
        return None
    steps = _AROUND[room.ndim]
    room.put(np.ravel_multi_index(tuple(best[:, None] + steps), room.shape, "clip"), False)
    return shape[:, fits], best


def _has_room(room: Bools, places: Ints) -> Bools:
    # Unsigned, a place before the first is beyond the last.
    inside = (places.T.view(np.uint64) < room.shape).all(axis=-1).T
    found: Bools = inside & room.take(np.ravel_multi_index(tuple(places), room.shape, "clip"))
    return found


def _thin_out(known: Bools, depths: Floats, target: float, rng: np.random.Generator) -> Bools:
    """Remove measured pixels where no hole has room, as in a sparse scan.

    A pixel goes with its neighbours nearer than the depth of a random real missing pixel, so that
    filling it is about as hard.
    """
    cut, done = np.zeros(known.shape, bool), 0
    measured = np.argwhere(known)
    picks = measured[rng.permutation(len(measured))[: max(int(target), 1)]]
    radii = rng.choice(depths, len(picks)) if len(depths) else np.zeros(len(picks))
    radii[::2] = 0
    radii = np.minimum(radii, 0.15 * min(known.shape))
    cut[tuple(picks[: len(picks) // 2 + 1].T)] = True
    for pick, radius in zip(picks[1::2].tolist(), radii[1::2].tolist(), strict=True):
        box = grown(tuple(slice(at, at + 1) for at in pick), int(radius), known.shape)
        steps = [
            np.arange(part.start - at, part.stop - at) for part, at in zip(box, pick, strict=True)
        ]
        squares = reduce(np.add.outer, [step * step for step in steps])
        disc = known[box] & (np.sqrt(squares) < radius - 1e-3)
        cut[box] |= disc
        if (done := done + int(disc.sum())) > target:
            break
    return cut
