"""Split a patch's triangles at their centroids down to the size of those around it.

This is step 3.1 in section 2.2.3 of Kojekine, Taniguchi, Hagiwara and Savchenko, "Using CSRBF for
Surface Retouching" (2004). We add edge flips and relaxation, without which it leaves slivers.
"""

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import flip_edge, following, split_triangle
from napari_holefill.core.threads import checkpoint
from napari_holefill.mesh.geometry import lengths

# A larger patch grows coarser away from its rim.
_MOST_VERTICES = 30_000
# Splitting in three leaves triangles between a third of this and this, so about 1 on average.
_SPLIT_ABOVE = 1.6
# A rim edge is long if its square is this many times the area of a face.
_LONG_EDGE = 12.0
_MOST_ROUNDS = 40


def subdivide(
    points: Floats, triangles: Ints, taken: Ints, face_area: float, area: float
) -> tuple[Floats, Ints]:
    """Return the rim's `points` with new ones after them, and the patch's triangles.

    Lengths are in rim edges. `taken` are the pairs that the mesh already joins, `face_area` is the
    size to reach, and `area` is the hole's.
    """
    rim = len(points)
    growth = rim / _MOST_VERTICES if area > 2 * face_area * _MOST_VERTICES else 0.0
    corners = triangles.ravel().copy()
    codes, reverse = (
        a * rim + b
        for a, b in (
            (corners, triangles[:, [1, 2, 0]].ravel()),
            (triangles[:, [1, 2, 0]].ravel(), corners),
        )
    )
    order = np.argsort(codes)
    found = order[np.minimum(np.searchsorted(codes[order], reverse), len(codes) - 1)]
    twins, barred = np.where(codes[found] == reverse, found, -1), np.sort(taken @ [rim, 1])
    ends = points[np.array([corners, triangles[:, [1, 2, 0]].ravel()])[:, twins < 0]]
    spans = lengths(ends[1] - ends[0])
    is_long = spans**2 > _LONG_EDGE * face_area
    long_edges = KDTree(ends.mean(axis=0)[is_long]) if is_long.any() else None
    _flip(points, corners, twins, barred, rim)
    for done in range(_MOST_ROUNDS):
        checkpoint(done / _MOST_ROUNDS)
        before = len(points)
        sizes = np.full(len(corners) // 3, face_area)
        if growth:
            middles = points[corners.reshape(-1, 3)].mean(axis=1)
            sizes *= (1 + growth * KDTree(points[:rim]).query(middles, eps=0.1)[0]) ** 2
        if long_edges is not None:  # Small faces beside a long edge would be slivers, and fold.
            gaps, near = long_edges.query(points[corners.reshape(-1, 3)].mean(axis=1))
            sizes = np.maximum(sizes, 0.25 * np.maximum(spans[is_long][near] - 0.7 * gaps, 0) ** 2)
        points, corners, twins = _split(points, corners, twins, sizes)
        for _ in range(2):
            _flip(points, corners, twins, barred, rim)
            _relax(points, corners, rim)
        if len(points) - before <= 0.01 * (before - rim) or len(points) > 3 * _MOST_VERTICES + rim:
            break
    _flip(points, corners, twins, barred, rim)
    return points, corners.reshape(-1, 3)


@kernel
def corner_products(points: Floats, at: int, a: int, b: int) -> tuple[float, float]:
    """Return the dot product and the length of the cross product of the sides at a corner."""
    dot = first = second = 0.0
    for axis in range(3):
        u, v = points[a, axis] - points[at, axis], points[b, axis] - points[at, axis]
        dot, first, second = dot + u * v, first + u * u, second + v * v
    return dot, np.sqrt(max(first * second - dot * dot, 0.0))


@kernel
def _split(points: Floats, corners: Ints, twins: Ints, sizes: Floats) -> tuple[Floats, Ints, Ints]:
    """Split the triangles that are well over their `sizes`."""
    count, used = len(points), len(corners)
    points = np.concatenate((points, np.empty((used // 3, 3))))
    corners, twins = (
        np.concatenate((corners, corners, corners)),
        np.concatenate((twins, twins, twins)),
    )
    for at in range(0, used, 3):
        a, b, c = corners[at], corners[at + 1], corners[at + 2]
        area = 0.5 * corner_products(points, a, b, c)[1]
        if area <= _SPLIT_ABOVE * sizes[at // 3]:
            continue
        for axis in range(3):
            points[count, axis] = (points[a, axis] + points[b, axis] + points[c, axis]) / 3
        split_triangle(corners, twins, at, count, used)
        count, used = count + 1, used + 6
    return points[:count], corners[:used], twins[:used]


@kernel
def _joined(corners: Ints, twins: Ints, edge: int, other: int) -> bool:
    """Tell whether the vertex at which `edge` starts is joined to `other` in this fan."""
    for clockwise in (False, True):
        at = edge
        while at >= 0:
            if other in (corners[following(at)], corners[following(following(at))]):
                return True
            if clockwise:
                at = following(twins[at]) if twins[at] >= 0 else -1
            else:
                at = twins[following(following(at))]
            if at == edge:
                return False
    return False


@kernel
def _flip(points: Floats, corners: Ints, twins: Ints, barred: Ints, rim: int) -> None:
    """Flip edges whose opposite angles add up to over 180°, unless the new edge exists."""
    pending, count = np.arange(len(corners)), len(corners)
    is_pending = np.ones(len(corners), np.bool_)
    for _ in range(200 * len(corners)):  # In space, flipping need not end.
        if count == 0:
            return
        count -= 1
        ab = pending[count]
        is_pending[ab], ba = False, twins[ab]
        if ba < 0:
            continue
        bp, aq = following(ab), following(ba)
        a, b, p, q = corners[ab], corners[bp], corners[following(bp)], corners[following(aq)]
        (cos_p, sin_p), (cos_q, sin_q) = (
            corner_products(points, p, a, b),
            corner_products(points, q, a, b),
        )
        size = (abs(cos_p) + sin_p) * (abs(cos_q) + sin_q)
        obtuse = cos_p * sin_q + sin_p * cos_q < -1e-6 * size
        if not obtuse or p == q or _joined(corners, twins, following(bp), q):
            continue
        if (
            max(p, q) < rim
            and barred[min(np.searchsorted(barred, p * rim + q), len(barred) - 1)] == p * rim + q
        ):
            continue
        flip_edge(corners, twins, ab)
        for edge in (ab, bp, ba, aq):
            if not is_pending[edge]:
                pending[count], is_pending[edge] = edge, True
                count += 1


@kernel
def _relax(points: Floats, corners: Ints, rim: int) -> None:
    """Move each new vertex within its tangent plane toward the middle of its neighbours."""
    sums = np.zeros((len(points), 7))
    for edge in range(len(corners)):
        a, b, c = corners[edge], corners[following(edge)], corners[following(following(edge))]
        sums[a, 6] += 1
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            sums[a, i] += points[b, i] - points[a, i]
            sums[a, 3 + i] += (points[b, j] - points[a, j]) * (points[c, k] - points[a, k])
            sums[a, 3 + i] -= (points[b, k] - points[a, k]) * (points[c, j] - points[a, j])
    for vertex in range(rim, len(points)):
        along, squared = 0.0, 1e-300
        for i in range(3):
            along += sums[vertex, i] * sums[vertex, 3 + i]
            squared += sums[vertex, 3 + i] ** 2
        for i in range(3):
            step = sums[vertex, i] - along / squared * sums[vertex, 3 + i]
            points[vertex, i] += 0.7 * step / sums[vertex, 6]
