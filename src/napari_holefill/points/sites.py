"""Each hole's own frame, and the places in it that need a height."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.pieces import Support, least_by_code
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.points.detection.gaps import Gaps, unique_pairs

_FRAME_NEIGHBOURS = 12
# A new point keeps this many spacings away from measured ones.
_CLEARANCE = 0.6
# Beside a jump, a neighbour may rise by at most this share of its distance.
_STEEPEST = 0.3
_BATCH = 20_000


@dataclass(frozen=True)
class Surface:
    """Measured points, with a tree to find their neighbours.

    `curved` says that they lie on an object, whose surface may bend far out of a hole's plane.
    """

    xyz: Floats
    tree: KDTree
    curved: bool = False

    @classmethod
    def of(cls, xyz: Floats, curved: bool = False) -> "Surface":
        """Build the tree."""
        return cls(xyz, KDTree(xyz, balanced_tree=False, compact_nodes=False), curved)


@dataclass(frozen=True)
class SiteHeights:
    """A method's answer for each site, in spacings along its hole's normal."""

    values: Floats
    deviations: Floats | None = None


class Sites:
    """The places in holes that need a height, listed by hole.

    `uv` are their coordinates in the plane of their `hole`, and `clearance` their distances from
    its rim. Both are in units of the hole's `spacing`. `axes` has three rows for each hole, of
    which the last is its normal. That is the normal of its best plane, as in `best_normals`, unless
    the hole would fold over in that plane.
    """

    hole: Ints
    uv: Floats
    clearance: Floats

    def __init__(
        self,
        surface: Surface,
        rims: tuple[Ints, Ints],
        spacing: Floats,
        steps: Floats | None = None,
    ) -> None:
        """Find the best plane of each rim, which is given as holes and numbers of points.

        `steps` has, for a hole beside a jump, the jump's direction, and else zeros. Points beyond
        the jump are no neighbours.
        """
        self.surface, self.spacing, self.rims, self._steps = surface, spacing, rims, steps
        hole, point, _ = self._neighbours(_FRAME_NEIGHBOURS)
        starts = np.searchsorted(hole, np.arange(len(spacing)))
        offsets = surface.xyz[point] - surface.xyz[point[starts]][hole]
        means = np.add.reduceat(offsets, starts) / np.bincount(hole)[:, None]
        offsets -= means[hole]
        scatter = [np.add.reduceat(offsets * offsets[:, [k]], starts) for k in range(3)]
        self._origins = surface.xyz[point[starts]] + means
        self._around = hole, offsets
        self.best_normals = np.linalg.eigh(np.stack(scatter, 1))[1][..., 0]
        self._face(self.best_normals)

    @classmethod
    def in_gaps(cls, surface: Surface, gaps: Gaps, one_side: Bools | None = None) -> "Sites":
        """Lay a grid over each hole. For those of `one_side`, only as far as its own rim wraps."""
        beside_jump = np.bincount(gaps.hole, ~gaps.own.all(axis=1)) > 0
        steps = gaps.normals * beside_jump[:, None] if beside_jump.any() else None
        with stage(0.0, 0.7):
            sites = cls(surface, gaps.corners(only_own=True), gaps.spacing, steps)
        sites._face(_unfolded(sites.best_normals, surface.xyz, gaps))
        corners = sites.local(np.repeat(gaps.hole, 3), gaps.triangles.ravel())[:, :2]
        first = np.searchsorted(gaps.hole, np.arange(len(gaps)))
        low = np.minimum.reduceat(corners, 3 * first)
        corners = (corners - np.repeat(low[gaps.hole], 3, axis=0)).reshape(-1, 3, 2)
        cells = _grid_cells(corners, gaps.hole)
        # A node on an edge belongs to two triangles.
        cells = cells[np.lexsort(cells.T[::-1])]
        cells = cells[np.diff(cells, axis=0, prepend=-1).any(axis=1)]
        sites._place(cells[:, 0], cells[:, 1:] + low[cells[:, 0]], gaps.corners())
        kept = sites.clearance > _CLEARANCE
        for hole in () if one_side is None else np.flatnonzero(one_side):
            part = slice(*np.searchsorted(sites.hole, [hole, hole + 1]))
            rim = slice(*np.searchsorted(sites.rims[0], [hole, hole + 1]))
            outline = sites.local(sites.rims[0][rim], sites.rims[1][rim])[:, :2]
            kept[part] &= in_hull(outline, sites.uv[part])
        sites.hole, sites.uv = sites.hole[kept], sites.uv[kept]
        sites.clearance = sites.clearance[kept]
        return sites

    @classmethod
    def at_points(
        cls, surface: Surface, rims: tuple[Ints, Ints], spacing: Floats, hole: Ints, xyz: Floats
    ) -> tuple["Sites", Floats]:
        """Return the sites of known points, and the true heights there."""
        sites = cls(surface, rims, spacing)
        local = _to_frames(xyz, hole, np.arange(len(xyz)), sites._origins, sites.axes, spacing)
        sites._place(hole, local[:, :2], rims)
        return sites, local[:, 2]

    @classmethod
    def from_above(cls, surface: Surface, spacing: float, hole: Ints, xy: Floats) -> "Sites":
        """Return sites at given x and y. A hole's rim is the points nearest to its sites."""
        plan = KDTree(surface.xyz[:, :2], balanced_tree=False, compact_nodes=False)
        nearest = plan.query(xy, [1, 2, 3])[1]
        rims = unique_pairs(np.repeat(hole, 3), nearest.ravel())
        sites = cls(surface, rims, np.full(hole[-1] + 1, spacing))
        sites.axes = np.tile(np.eye(3), (len(sites.spacing), 1, 1))
        sites._place(hole, (xy - sites._origins[hole, :2]) / spacing, rims)
        return sites

    def support(self, neighbours: int) -> Support:
        """Return the rim points and that many nearest neighbours of each."""
        hole, point, distance = self._neighbours(neighbours)
        return Support(hole, point, self.local(hole, point), distance / self.spacing[hole])

    def to_world(self, heights: Floats) -> Floats:
        """Return the points at these heights."""
        local = np.column_stack([self.uv, heights]) * self.spacing[self.hole, None]
        return self._origins[self.hole] + np.einsum("nk,nkj->nj", local, self.axes[self.hole])

    def local(self, hole: Ints, point: Ints) -> Floats:
        """Return measured points in the frames of these holes."""
        return _to_frames(self.surface.xyz, hole, point, self._origins, self.axes, self.spacing)

    def _place(self, hole: Ints, uv: Floats, corners: tuple[Ints, Ints]) -> None:
        rim = Support(*corners, self.local(*corners), np.empty(0))
        self.hole, self.uv = hole, np.ascontiguousarray(uv)
        self.clearance = nearest_in_hole(rim, hole, uv, 1)[0][:, 0]

    def _face(self, normals: Floats) -> None:
        """Set the axes: toward the farthest point, across that, and the normal."""
        hole, offsets = self._around
        offsets = offsets - np.sum(offsets * normals[hole], axis=1, keepdims=True) * normals[hole]
        reach, numbers = np.sum(offsets**2, axis=1), np.arange(len(normals))
        longest = np.maximum.reduceat(reach, np.searchsorted(hole, numbers))
        # Of points that are equally far but for rounding, the first is taken.
        far = np.flatnonzero(reach >= (1 - 1e-6) * longest[hole])
        far = far[np.searchsorted(hole[far], numbers)]
        along = offsets[far] / np.sqrt(reach[far])[:, None]
        self.axes = np.stack([along, np.cross(normals, along), normals], axis=1)

    def _neighbours(self, count: int) -> tuple[Ints, Ints, Floats]:
        """Return hole, point and least distance for the neighbours of all rim points."""
        xyz, (hole, rim) = self.surface.xyz, self.rims
        ranks = list(range(1, min(count + 1, len(xyz)) + 1))

        def search(start: int) -> tuple[Ints, Floats]:
            part = slice(start, start + _BATCH)
            distances, points = self.surface.tree.query(xyz[rim[part]], ranks)
            taken = np.ones(points.shape, bool)
            if self._steps is not None:
                offsets = xyz[points] - xyz[rim[part], None]
                rise = np.abs(np.einsum("nkj,nj->nk", offsets, self._steps[hole[part]]))
                taken = rise <= np.maximum(self.spacing[hole[part], None], _STEEPEST * distances)
            return least_by_code((hole[part, None] << 32 | points)[taken], distances[taken])

        found = map_threads(search, range(0, len(rim), _BATCH))
        codes, distances = least_by_code(*map(np.concatenate, zip(*found, strict=True)))
        return codes >> 32, codes & 0xFFFFFFFF, distances


def nearest_in_hole(support: Support, hole: Ints, uv: Floats, count: int) -> tuple[Floats, Ints]:
    """Return the distances to the `count` nearest of each site's own support, and their places."""
    apart = 4 * (max(np.abs(support.uvw[:, :2]).max(), np.abs(uv).max(initial=0)) + 1)
    # Holes are stacked far apart, so that one tree serves them all.
    tree = KDTree(np.column_stack([support.uvw[:, :2], support.hole * apart]), balanced_tree=False)
    sites, ranks = np.column_stack([uv, hole * apart]), list(range(1, count + 1))

    def search(start: int) -> tuple[Floats, Ints]:
        return tree.query(sites[start : start + _BATCH], ranks, distance_upper_bound=0.9 * apart)

    found = map_threads(search, range(0, max(len(sites), 1), _BATCH))
    distances, places = map(np.concatenate, zip(*found, strict=True))
    return distances, np.minimum(places, len(support.hole) - 1)


def in_hull(outline: Floats, places: Floats, slack: float = 0.0) -> Bools:
    """Tell which (places, 2) lie in the convex hull of `outline`, or within `slack` of it."""
    inside = np.ones(len(places), bool)
    try:
        sides = ConvexHull(outline - outline[0]).equations
    except QhullError:  # The outline is a line.
        return ~inside
    x, y = (places - outline[0]).T
    for along_x, along_y, offset in sides:
        inside &= along_x * x + along_y * y + offset <= slack
    return inside


def _unfolded(normals: Floats, xyz: Floats, gaps: Gaps) -> Floats:
    """Return the normals, or the one that a hole was found in if it would fold over otherwise."""
    normals = normals * np.where(np.sum(normals * gaps.normals, axis=1) < 0, -1, 1)[:, None]
    a, b, c = xyz[gaps.triangles].transpose(1, 0, 2)
    faces = np.cross(b - a, c - a)
    found_in, fitted = (np.sum(faces * n[gaps.hole], axis=1) for n in (gaps.normals, normals))
    folded = np.bincount(gaps.hole, np.abs(fitted) * (found_in * fitted < 0))
    unusable = folded > 0.01 * np.bincount(gaps.hole, np.abs(fitted))
    unusable |= np.sum(normals * gaps.normals, axis=1) < 0.5
    return np.where(unusable[:, None], gaps.normals, normals)


@kernel
def _to_frames(
    xyz: Floats, hole: Ints, point: Ints, origins: Floats, axes: Floats, spacing: Floats
) -> Floats:
    local = np.zeros((len(point), 3))
    for i in range(len(point)):
        for j in range(3):
            offset = (xyz[point[i], j] - origins[hole[i], j]) / spacing[hole[i]]
            for k in range(3):
                local[i, k] += offset * axes[hole[i], k, j]
    return local


@kernel
def _grid_cells(corners: Floats, hole: Ints) -> Ints:
    """Return hole, u and v of the whole-numbered points in (triangles, 3, 2) `corners`."""
    cells = np.empty((0, 3), np.int64)
    for writing in (False, True):
        count = 0
        for t in range(len(corners)):
            least = min(corners[t, 0, 0], corners[t, 1, 0], corners[t, 2, 0])
            most = max(corners[t, 0, 0], corners[t, 1, 0], corners[t, 2, 0])
            for u in range(int(np.ceil(least)), int(most) + 1):
                low, high = np.inf, -np.inf
                for k in range(3):
                    u0, v0 = corners[t, k, 0], corners[t, k, 1]
                    u1, v1 = corners[t, (k + 1) % 3, 0], corners[t, (k + 1) % 3, 1]
                    if u0 != u1 and min(u0, u1) <= u <= max(u0, u1):
                        crossing = v0 + (u - u0) * (v1 - v0) / (u1 - u0)
                        low, high = min(low, crossing), max(high, crossing)
                if low <= high:
                    for v in range(int(np.ceil(low - 1e-9)), int(high + 1e-9) + 1):
                        if writing:
                            cells[count, 0], cells[count, 1], cells[count, 2] = hole[t], u, v
                        count += 1
        if not writing:
            cells = np.empty((count, 3), np.int64)
    return cells
