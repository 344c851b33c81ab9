"""Planar Delaunay triangulation.

Qhull takes ten times as long, needs several times the memory, and cannot be cancelled. Here points
are snapped to a fine integer grid, which makes the side test exact, and inserted with edge flips.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.threads import checkpoint

_GRID = 2**27
_FRAME = 2**29  # Differences then stay under 2³¹, and their products fit 64 bits.
_POINTS_PER_CHECKPOINT = 200_000


class Triangulation(NamedTuple):
    """Triangles as half-edges: edge e starts at `corners[e]`, and belongs to triangle e // 3.

    `twins[e]` is the same edge in the neighbouring triangle, or -1. Four more points, numbered
    after the given ones, make a wide frame. Of points at one place, only one is used.
    """

    corners: Ints
    twins: Ints


def triangulate(xy: Floats) -> Triangulation:
    """Triangulate (points, 2) coordinates. It is fastest if neighbours are near in the list."""
    count, low = len(xy), xy.min(axis=0)
    snapped = np.empty((count + 4, 2), np.int64)
    snapped[:count] = np.rint((xy - low) * (_GRID / ((xy.max(axis=0) - low).max() or 1.0)))
    snapped[count:] = _GRID // 2 + _FRAME * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    corners, twins = np.empty((2, 6 * count + 6), np.int32)
    corners[:6], twins[:6] = count + np.array([0, 1, 2, 0, 2, 3]), (-1, -1, 3, 2, -1, -1)
    # Coarse rounds first: in the list's own order, each point would flip a long fan of edges.
    rounds = np.random.default_rng(0).geometric(0.75, count).astype(np.int8)
    order, used = np.argsort(-rounds, kind="stable"), 6
    for start in range(0, count, _POINTS_PER_CHECKPOINT):
        checkpoint(start / count)
        some = order[start : start + _POINTS_PER_CHECKPOINT]
        used = _insert(snapped, some, corners, twins, used)
    return Triangulation(corners[:used], twins[:used])


def spatial_order(xy: Floats) -> Ints:
    """Return an order of the points along a Z-shaped curve, which keeps neighbours together."""
    low = xy.min(axis=0)
    cells = ((xy - low) * ((2**20 - 1) / ((xy.max(axis=0) - low).max() or 1.0))).astype(np.int64)
    return np.argsort(_interleave(cells), kind="stable")


@kernel
def following(edge: int) -> int:
    """Return the next half-edge of the same triangle."""
    return edge - 2 if edge % 3 == 2 else edge + 1


@kernel
def _interleave(cells: Ints) -> Ints:
    codes = np.zeros(len(cells), np.int64)
    for i in range(len(cells)):
        for axis in range(cells.shape[1]):
            for bit in range(20):
                codes[i] |= (cells[i, axis] >> bit & 1) << (cells.shape[1] * bit + axis)
    return codes


@kernel
def _side(xy: Ints, a: int, b: int, p: int) -> int:
    """Return twice the area of a, b, p: positive if p is left of the way from a to b."""
    first = (xy[b, 0] - xy[a, 0]) * (xy[p, 1] - xy[a, 1])
    return first - (xy[b, 1] - xy[a, 1]) * (xy[p, 0] - xy[a, 0])


@kernel
def _surely_in_circle(xy: Ints, a: int, b: int, c: int, p: int) -> bool:
    """Tell whether p is inside beyond all rounding, so that flipping always ends."""
    total = size = 0.0
    for first, second, third in ((a, b, c), (b, c, a), (c, a, b)):
        lift = float(xy[first, 0] - xy[p, 0]) ** 2 + float(xy[first, 1] - xy[p, 1]) ** 2
        term = lift * float(_side(xy, second, third, p))
        total, size = total + term, size + abs(term)
    return total > 1e-14 * size


@kernel
def _link(twins: Ints, a: int, b: int) -> None:
    twins[a] = b
    if b >= 0:
        twins[b] = a


@kernel
def split_triangle(corners: Ints, twins: Ints, at: int, p: int, used: int) -> None:
    """Split the triangle whose first half-edge is `at` around p, into it and two from `used`."""
    a, b, c = corners[at], corners[at + 1], corners[at + 2]
    beyond_bc, beyond_ca = np.int64(twins[at + 1]), np.int64(twins[at + 2])
    corners[at + 2] = corners[used + 2] = corners[used + 5] = p
    corners[used], corners[used + 1], corners[used + 3], corners[used + 4] = b, c, c, a
    _link(twins, used, beyond_bc)
    _link(twins, used + 3, beyond_ca)
    _link(twins, at + 1, used + 2)
    _link(twins, used + 1, used + 5)
    _link(twins, used + 4, at + 2)


@kernel
def flip_edge(corners: Ints, twins: Ints, ab: int) -> None:
    """Turn the triangles abp and baq into qbp and paq."""
    ba = np.int64(twins[ab])
    pa, qb = following(following(ab)), following(following(ba))
    beyond_pa, beyond_qb = np.int64(twins[pa]), np.int64(twins[qb])
    corners[ab], corners[ba] = corners[qb], corners[pa]
    _link(twins, ab, beyond_qb)
    _link(twins, ba, beyond_pa)
    _link(twins, pa, qb)


@kernel
def _insert(xy: Ints, points: Ints, corners: Ints, twins: Ints, used: int) -> int:
    """Insert `points`, and return the new number of half-edges."""
    pending, at = np.empty(len(xy), np.int32), used - 3
    for p in points:
        # Walk to the triangle that holds p.
        tried = on_edges = 0
        while tried < 3:
            side = _side(xy, np.int64(corners[at]), np.int64(corners[following(at)]), p)
            if side < 0:
                at, tried, on_edges = following(np.int64(twins[at])), 0, 0
            else:
                at, tried, on_edges = following(at), tried + 1, on_edges + (side == 0)
        if on_edges == 2:
            continue
        # Split it in three. If p is on an edge, one is flat, and the first flip removes it.
        at -= at % 3
        split_triangle(corners, twins, at, p, used)
        pending[0], pending[1], pending[2] = at, used, used + 3
        used += 6
        _restore(xy, p, corners, twins, pending)
    return used


@kernel
def _restore(xy: Ints, p: int, corners: Ints, twins: Ints, pending: Ints) -> None:
    """Flip the three `pending` edges that face p, and those behind them, until all are Delaunay."""
    count = 3
    while count > 0:
        count -= 1
        ab = np.int64(pending[count])
        ba = np.int64(twins[ab])
        if ba < 0:
            continue
        bp, aq = following(ab), following(ba)
        a, b, q = np.int64(corners[ab]), np.int64(corners[bp]), np.int64(corners[following(aq)])
        if _side(xy, a, b, p) == 0 or _surely_in_circle(xy, a, b, p, q):
            flip_edge(corners, twins, ab)
            pending[count], pending[count + 1] = ab, aq
            count += 2
