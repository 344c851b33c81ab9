"""Cut the work into small fits: a hole each, or overlapping pieces of one with a long rim."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.threads import checkpoint, map_threads

# A fit's cost is cubic in its samples, so their number follows the sites that it serves.
_FEWEST_SAMPLES, _SAMPLES_PER_SITE, _MOST_SAMPLES = 60, 1.5, 240
_LONGEST_RIM = 90
_MOST_SITES = 20_000
_WORK_PER_TASK = 2000


class Targets(Protocol):
    """The places that need a height, sorted by hole, and their distances to data in spacings."""

    hole: Ints
    uv: Floats
    clearance: Floats


@dataclass(frozen=True)
class Support:
    """The measured points around holes, sorted by hole.

    `uvw` is in the hole's frame, and `depth` is the distance to its rim, both in spacings.
    """

    hole: Ints
    point: Ints
    uvw: Floats
    depth: Floats


@dataclass(frozen=True)
class Piece:
    """One fit: (3, samples) u, v and w, the (2, sites) places wanted, and their blending weights.

    Coordinates are relative to the middle of the sites, and heights to `level`.
    """

    samples: Floats
    places: Floats
    sites: Ints
    weights: Floats
    level: float


def least_by_code(codes: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Return the distinct `codes` in order, and the least of each one's `values`."""
    order = np.argsort(codes)
    starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    return codes[order[starts]], np.minimum.reduceat(values[order], starts)


def cut_pieces(sites: Targets, support: Support) -> list[Piece]:
    """Return pieces whose weights add up to 1 at every site."""
    holes = np.arange(support.hole[-1] + 2)
    site_bounds, bounds = np.searchsorted(sites.hole, holes), np.searchsorted(support.hole, holes)
    # A point has one lot in all pieces, so that neighbouring pieces choose alike.
    priorities = ((support.point * 0.6180339887498949) % 1) ** 0.5
    pieces: list[Piece] = []
    for own, pool in zip(pairwise(site_bounds), pairwise(bounds), strict=True):
        if own[0] < own[1]:
            chosen = np.arange(*own)
            pieces += _split(
                sites, support, priorities, chosen, np.ones(len(chosen)), np.arange(*pool)
            )
    return pieces


def blend_pieces(pieces: list[Piece], count: int, fit: Callable[[Piece], Floats]) -> Floats:
    """Run `fit`, which returns (rows, sites) with heights first, and blend at the `count` sites."""
    work = np.cumsum([len(piece.sites) + piece.samples.shape[1] for piece in pieces])
    cuts = [0, *(np.flatnonzero(np.diff(work // _WORK_PER_TASK)) + 1), len(pieces)]
    batches = map_threads(lambda at: [fit(p) for p in pieces[at[0] : at[1]]], list(pairwise(cuts)))
    blended = np.zeros((len(batches[0][0]), count))
    for piece, rows in zip(pieces, (rows for batch in batches for rows in batch), strict=True):
        rows[0] += piece.level
        blended[:, piece.sites] += piece.weights * rows
    return blended


def _split(
    sites: Targets, support: Support, priorities: Floats, chosen: Ints, weights: Floats, pool: Ints
) -> Iterator[Piece]:
    checkpoint(0.0)
    uv, uvw, depth = sites.uv[chosen], support.uvw[pool], support.depth[pool]
    low, high = uv.min(axis=0), uv.max(axis=0)
    beyond = np.hypot(*np.maximum(np.maximum(low - uvw[:, :2], uvw[:, :2] - high), 0).T)
    # Near points are all taken, and ever fewer of those farther away.
    ranking = np.argsort((beyond + depth + 0.5) * (0.2 + priorities[pool]), kind="stable")
    rim = np.count_nonzero((depth == 0) & (beyond < 2))
    axis = int(np.argmax(high - low))
    if (rim <= _LONGEST_RIM and len(chosen) <= _MOST_SITES) or high[axis] - low[axis] < 8:
        size = int(min(_FEWEST_SAMPLES + _SAMPLES_PER_SITE * len(chosen), _MOST_SAMPLES))
        samples = uvw[ranking[:size]]
        centre = np.append((low + high) / 2, samples[:, 2].mean())
        local = np.ascontiguousarray((samples - centre).T)
        yield Piece(local, np.ascontiguousarray((uv - centre[:2]).T), chosen, weights, centre[2])
        return
    pool = pool[ranking[: 3 * np.count_nonzero(beyond < 10) + 10 * _MOST_SAMPLES]]
    across = uv[:, axis] - (low[axis] + high[axis]) / 2
    # The farther from data, the more two pieces differ, and the wider they must overlap.
    deepest = sites.clearance[chosen][np.abs(across) < 2].max(initial=0.0)
    overlap = min(max(1.5, 0.5 * deepest), 0.15 * (high[axis] - low[axis]))
    upper = np.clip(0.5 + across / (2 * overlap), 0, 1)
    for share in (1 - upper, upper):
        part = share > 0
        yield from _split(sites, support, priorities, chosen[part], (weights * share)[part], pool)
