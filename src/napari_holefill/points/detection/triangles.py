"""Kernels that measure and group the triangles between a sheet's points."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import Triangulation, following
from napari_holefill.core.union_find import root, unite

_SMOOTHING_ROUNDS = 8
# A gap that opens to the outside is still a hole if its mouth is under the first share of its
# width. In a wide gap the second share holds, less this many usual edges for the ragged rim.
_MOUTH, _WIDE_MOUTH, _RAGGED = 0.7, 0.95, 1.5


@kernel
def measure(xy: Floats, corners: Ints) -> tuple[Floats, Floats]:
    """Return the edges' lengths, infinite to the frame, and the triangles' areas."""
    lengths, areas = np.empty(len(corners)), np.zeros(len(corners) // 3)
    for edge in range(len(corners)):
        a, b, c = corners[edge], corners[following(edge)], corners[following(following(edge))]
        if max(a, b) >= len(xy):
            lengths[edge] = np.inf
            continue
        dx, dy = xy[b, 0] - xy[a, 0], xy[b, 1] - xy[a, 1]
        lengths[edge] = np.sqrt(dx * dx + dy * dy)
        if c < len(xy):
            areas[edge // 3] = 0.5 * abs(dx * (xy[c, 1] - xy[a, 1]) - dy * (xy[c, 0] - xy[a, 0]))
    return lengths, areas


@kernel
def smoothed(mesh: Triangulation, values: Floats, counted: Bools, points: int) -> Floats:
    """Return, at each point, the mean of the `counted` triangles' values around it; else NaN."""
    sums, spread = np.zeros((points + 4, 2)), np.zeros((points + 4, 2))
    for edge in range(len(mesh.corners)):
        if counted[edge // 3]:
            sums[mesh.corners[edge], 0] += values[edge // 3]
            sums[mesh.corners[edge], 1] += 1
    for _ in range(_SMOOTHING_ROUNDS):
        for triangle in range(len(counted)):
            if counted[triangle]:
                a, b = (
                    np.uint32(mesh.corners[3 * triangle]),
                    np.uint32(mesh.corners[3 * triangle + 1]),
                )
                c = np.uint32(mesh.corners[3 * triangle + 2])
                for k in range(2):
                    total = sums[a, k] + sums[b, k] + sums[c, k]
                    spread[a, k] += total
                    spread[b, k] += total
                    spread[c, k] += total
        for point in range(points):
            sums[point, 0] = spread[point, 0] / max(spread[point, 1], 1.0)
            sums[point, 1] = min(spread[point, 1], 1.0)
            spread[point, 0] = spread[point, 1] = 0.0
    return sums[:, 0] / sums[:, 1]


@kernel
def longer(mesh: Triangulation, lengths: Floats, limits: Floats) -> Bools:
    """Tell which edges are longer than the limits at both their ends."""
    long = np.empty(len(lengths), np.bool_)
    for edge in range(len(lengths)):
        limit = max(limits[mesh.corners[edge]], limits[mesh.corners[following(edge)]])
        long[edge] = not lengths[edge] <= limit or lengths[edge] == np.inf
    return long


@kernel
def basins(
    mesh: Triangulation, edges: Ints, lengths: Floats, longest: Floats, usual: Floats
) -> Ints:
    """Join triangles across the long `edges`, longest first. Return each one's hole, or -1.

    A set's root is the triangle with its longest edge, which is infinite for the outside.
    """
    parent = np.empty(len(longest), np.int32)
    basin = np.empty(len(longest), np.int32)
    for triangle in range(len(longest)):
        parent[triangle], basin[triangle] = triangle, -1
    for edge in edges:
        a, b = root(parent, edge // 3), root(parent, np.int64(mesh.twins[edge]) // 3)
        if longest[a] < longest[b]:
            a, b = b, a
        ragged = _RAGGED * max(usual[mesh.corners[edge]], usual[mesh.corners[following(edge)]])
        widest_mouth = max(_MOUTH * longest[b], _WIDE_MOUTH * longest[b] - ragged)
        if longest[a] < np.inf or not lengths[edge] < widest_mouth:
            parent[b] = a
    for edge in edges:
        for side in (edge // 3, np.int64(mesh.twins[edge]) // 3):
            if longest[root(parent, side)] < np.inf:
                basin[side] = root(parent, side)
    return basin


@kernel
def bays(mesh: Triangulation, xy: Floats, long: Bools, basin: Ints, least_depth: Floats) -> Ints:
    """Return each triangle's bay, or -1. A bay is a deep gap that opens to the outside.

    The outside is followed inward over `long` edges, from each edge of the points' convex hull.
    A triangle is deep if a corner is farther than its `least_depth` from that edge.
    """
    count = len(basin)
    entry, queue, waiting = np.full(count, -1, np.int32), np.empty(count, np.int32), 0
    for edge in range(len(long)):
        apex = mesh.corners[following(following(edge))]
        inner = max(mesh.corners[edge], mesh.corners[following(edge)], apex) < len(xy)
        if inner and long[edge] and basin[edge // 3] < 0 and entry[edge // 3] < 0:
            beyond = following(following(np.int64(mesh.twins[edge])))
            if mesh.corners[beyond] >= len(xy):
                entry[edge // 3], queue[waiting], waiting = edge, edge // 3, waiting + 1
    bay, done = np.full(count, -1, np.int32), 0
    while done < waiting:
        triangle, done = np.int64(queue[done]), done + 1
        hull_edge = np.int64(entry[triangle])
        a, b = mesh.corners[hull_edge], mesh.corners[following(hull_edge)]
        dx, dy = xy[b, 0] - xy[a, 0], xy[b, 1] - xy[a, 1]
        for edge in range(3 * triangle, 3 * triangle + 3):
            p, other = mesh.corners[edge], np.int64(mesh.twins[edge]) // 3
            depth = abs(dx * (xy[p, 1] - xy[a, 1]) - dy * (xy[p, 0] - xy[a, 0]))
            if depth > least_depth[p] * np.sqrt(dx * dx + dy * dy):
                bay[triangle] = triangle
            apex = mesh.corners[following(following(np.int64(mesh.twins[edge])))]
            if long[edge] and basin[other] < 0 and entry[other] < 0 and apex < len(xy):
                entry[other], queue[waiting], waiting = hull_edge, other, waiting + 1
    for triangle in queue[:waiting]:
        for edge in range(3 * triangle, 3 * triangle + 3):
            other = np.int64(mesh.twins[edge]) // 3
            if long[edge] and bay[triangle] >= 0 and bay[other] >= 0:
                unite(bay, np.int64(triangle), other)
    for triangle in queue[:waiting]:
        if bay[triangle] >= 0:
            bay[triangle] = root(bay, np.int64(triangle))
    return bay


@kernel
def bodies(mesh: Triangulation, long: Bools, points: int) -> Ints:
    """Return a number for each point, shared by all that short edges connect."""
    parent = np.empty(points, np.int32)
    for point in range(points):
        parent[point] = point
    for edge in range(len(long)):
        if not long[edge]:
            unite(parent, np.int64(mesh.corners[edge]), np.int64(mesh.corners[following(edge)]))
    for point in range(points):
        parent[point] = root(parent, point)
    return parent
