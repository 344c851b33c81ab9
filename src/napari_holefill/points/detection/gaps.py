"""Holes as sets of triangles that span them, and how they are found in a sheet of points."""

from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import (
    Triangulation,
    following,
    spatial_order,
    triangulate,
)
from napari_holefill.core.threads import stage
from napari_holefill.core.union_find import root

# An edge is long if it is this many times the usual longest edge of the triangles around it.
EDGE_FACTOR = 2.5
# A gap that opens to the outside is still a hole if its mouth is under this share of its width.
_MOUTH = 0.7
_SMOOTHING_ROUNDS = 8


@dataclass(frozen=True)
class Gaps:
    """Triangles across holes, sorted by hole.

    Attributes
    ----------
    triangles
        (triangles, 3) numbers of points.
    hole
        Each triangle's hole, counted from 0.
    on_rim
        (triangles, 3): whether the edge from each corner to the next borders on data.
    spacing
        For each hole, the side of the square that one point has to itself around it.
    normals
        For each hole, the direction from which its triangles do not overlap.
    """

    triangles: Ints
    hole: Ints
    on_rim: Bools
    spacing: Floats
    normals: Floats

    def __len__(self) -> int:
        """Return the number of holes."""
        return len(self.spacing)

    @classmethod
    def joined(cls, parts: list["Gaps"]) -> "Gaps":
        """Return the holes of all `parts`, which number the same points."""
        empty = cls(
            np.empty((0, 3), int),
            np.empty(0, int),
            np.empty((0, 3), bool),
            np.empty(0),
            np.empty((0, 3)),
        )
        firsts = np.cumsum([0, *map(len, parts)])
        parts = [empty, *(replace(p, hole=p.hole + f) for p, f in zip(parts, firsts, strict=False))]
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(empty)))

    def take(self, holes: Ints) -> "Gaps":
        """Return these holes, numbered in the order given."""
        number = np.full(len(self), -1)
        number[holes] = np.arange(len(holes))
        kept = np.flatnonzero(number[self.hole] >= 0)
        kept = kept[np.argsort(number[self.hole[kept]], kind="stable")]
        per_triangle = self.triangles[kept], number[self.hole[kept]], self.on_rim[kept]
        return Gaps(*per_triangle, self.spacing[holes], self.normals[holes])

    def corners(self) -> tuple[Ints, Ints]:
        """Return the hole and the number of each point on a rim or an island, sorted by hole."""
        return unique_pairs(np.repeat(self.hole, 3), self.triangles.ravel())

    def areas(self, xyz: Floats) -> Floats:
        """Return the holes' areas, seen along their normals."""
        a, b, c = xyz[self.triangles].transpose(1, 0, 2)
        doubled = np.abs(np.sum(np.cross(b - a, c - a) * self.normals[self.hole], axis=1))
        return np.bincount(self.hole, doubled, len(self)) / 2


def unique_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Return the distinct pairs of two lists of numbers under 2³¹, sorted."""
    codes = np.sort(first.astype(np.int64) << 32 | second)
    codes = codes[np.diff(codes, prepend=-1) != 0]
    return codes >> 32, codes & 0xFFFFFFFF


def find_in_sheet(xyz: Floats, axes: Floats, max_edge: float | None) -> Gaps:
    """Find the holes of points that make one layer when seen along the last of three `axes`."""
    flat = np.einsum("ij,kj->ik", xyz - xyz[0], axes[:2])
    order = spatial_order(flat)
    flat = flat[order]
    with stage(0.1, 0.7):
        mesh = triangulate(flat)
    with stage(0.7, 1.0):
        lengths, areas = _measure(flat, mesh.corners)
        longest = np.maximum(np.maximum(lengths[::3], lengths[1::3]), lengths[2::3])
    if max_edge is None:
        usual = np.exp(_smoothed(mesh, np.log(longest), np.isfinite(longest), len(flat)))
        long = _longer(mesh, lengths, EDGE_FACTOR * usual)
    else:
        long = lengths > max_edge
    edges = np.flatnonzero(long & (mesh.twins > np.arange(len(long), dtype=np.int32)))
    edges = edges[np.argsort(-lengths[edges], kind="stable")]
    basin = _basins(mesh, edges, lengths, longest, usual)
    spanning = np.flatnonzero(basin >= 0)
    spanning = spanning[np.argsort(basin[spanning], kind="stable")]
    hole = np.unique(basin[spanning], return_inverse=True)[1]
    triangles = mesh.corners.reshape(-1, 3)[spanning]
    on_rim = basin[mesh.twins.reshape(-1, 3)[spanning] // 3] != basin[spanning, None]

    closed = ~(long[::3] | long[1::3] | long[2::3])
    share = 2 * _smoothed(mesh, areas, closed, len(flat))[triangles]
    measured = np.isfinite(share)
    counts = np.bincount(hole, measured.sum(axis=1))
    logs = np.bincount(hole, np.log(np.where(measured, share, 1)).sum(axis=1))
    spacing = np.exp(0.5 * logs / np.maximum(counts, 1))
    gaps = Gaps(order[triangles], hole, on_rim, spacing, np.tile(axes[2], (len(spacing), 1)))
    return gaps.take(np.flatnonzero(counts))


@kernel
def _measure(xy: Floats, corners: Ints) -> tuple[Floats, Floats]:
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
def _smoothed(mesh: Triangulation, values: Floats, counted: Bools, points: int) -> Floats:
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
def _longer(mesh: Triangulation, lengths: Floats, limits: Floats) -> Bools:
    long = np.empty(len(lengths), np.bool_)
    for edge in range(len(lengths)):
        limit = max(limits[mesh.corners[edge]], limits[mesh.corners[following(edge)]])
        long[edge] = not lengths[edge] <= limit or lengths[edge] == np.inf
    return long


@kernel
def _basins(mesh: Triangulation, edges: Ints, lengths: Floats, longest: Floats, usual) -> Ints:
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
        if longest[a] < np.inf or lengths[edge] >= max(0.7 * longest[b], 0.95 * longest[b] - 1.5 * usual[mesh.corners[edge]]):
            parent[b] = a
    for edge in edges:
        for side in (edge // 3, np.int64(mesh.twins[edge]) // 3):
            if longest[root(parent, side)] < np.inf:
                basin[side] = root(parent, side)
    return basin
