"""Each hole's own frame, and the grid of new points in it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.pieces import Support, least_by_code
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.points.detection.gaps import Gaps

_FRAME_NEIGHBOURS = 12
# A new point keeps this many spacings away from measured ones.
_CLEARANCE = 0.6
_BATCH = 20_000


@dataclass(frozen=True)
class SiteHeights:
    """A method's answer for each site, in spacings along its hole's normal."""

    values: Floats
    deviations: Floats | None = None


class Sites:
    """The places in holes that need a height. `hole` and `uv`, in spacings, list them by hole."""

    def __init__(self, xyz: Floats, tree: KDTree, gaps: Gaps) -> None:
        """Fit each hole's frame, and lay a grid over its triangles."""
        self._xyz, self._tree, self._spacing = xyz, tree, gaps.spacing
        self._rim_hole, self._rim = gaps.corners()
        with stage(0.0, 0.7):
            hole, point, _ = self._neighbours(_FRAME_NEIGHBOURS)
        self._origins, self._axes = _frames(xyz, hole, point, gaps)
        corners = self._local(np.repeat(gaps.hole, 3), gaps.triangles.ravel())[:, :2]
        first = np.searchsorted(gaps.hole, np.arange(len(gaps)))
        low = np.minimum.reduceat(corners, 3 * first)
        corners = (corners - np.repeat(low[gaps.hole], 3, axis=0)).reshape(-1, 3, 2)
        cells = _grid_cells(corners, gaps.hole)
        # A node on an edge belongs to two triangles.
        cells = cells[np.lexsort(cells.T[::-1])]
        cells = cells[np.diff(cells, axis=0, prepend=-1).any(axis=1)]
        hole, uv = cells[:, 0], cells[:, 1:] + low[cells[:, 0]]
        rim = Support(
            self._rim_hole, self._rim, self._local(self._rim_hole, self._rim), np.empty(0)
        )
        clearance = nearest_in_hole(rim, hole, uv, 1)[0][:, 0]
        clear = clearance > _CLEARANCE
        self.hole, self.uv, self.clearance = hole[clear], uv[clear], clearance[clear]

    def support(self, neighbours: int) -> Support:
        """Return the rim points and that many nearest neighbours of each."""
        hole, point, distance = self._neighbours(neighbours)
        return Support(hole, point, self._local(hole, point), distance / self._spacing[hole])

    def to_world(self, heights: SiteHeights) -> tuple[Floats, Floats | None]:
        """Return the new points, and their deviations in the cloud's units."""
        spacing = self._spacing[self.hole]
        local = np.column_stack([self.uv, heights.values]) * spacing[:, None]
        points = self._origins[self.hole] + np.einsum("nk,nkj->nj", local, self._axes[self.hole])
        return points, None if heights.deviations is None else heights.deviations * spacing

    def _local(self, hole: Ints, point: Ints) -> Floats:
        return _to_frames(self._xyz, hole, point, self._origins, self._axes, self._spacing)

    def _neighbours(self, count: int) -> tuple[Ints, Ints, Floats]:
        """Return hole, point and least distance for the neighbours of all rim points."""
        ranks = list(range(1, min(count + 1, len(self._xyz)) + 1))

        def search(start: int) -> tuple[Ints, Floats]:
            part = slice(start, start + _BATCH)
            distances, points = self._tree.query(self._xyz[self._rim[part]], ranks)
            return least_by_code(
                (self._rim_hole[part, None] << 32 | points).ravel(), distances.ravel()
            )

        found = map_threads(search, range(0, len(self._rim), _BATCH))
        codes, distances = least_by_code(*map(np.concatenate, zip(*found, strict=True)))
        return codes >> 32, codes & 0xFFFFFFFF, distances


def nearest_in_hole(support: Support, hole: Ints, uv: Floats, count: int) -> tuple[Floats, Ints]:
    """Return the distances to the `count` nearest of each site's own support, and their places."""
    apart = 4 * (np.abs(support.uvw[:, :2]).max() + 1)
    # Holes are stacked far apart, so that one tree serves them all.
    tree = KDTree(np.column_stack([support.uvw[:, :2], support.hole * apart]), balanced_tree=False)
    sites, ranks = np.column_stack([uv, hole * apart]), list(range(1, count + 1))

    def search(start: int) -> tuple[Floats, Ints]:
        return tree.query(sites[start : start + _BATCH], ranks, distance_upper_bound=0.9 * apart)

    found = map_threads(search, range(0, max(len(sites), 1), _BATCH))
    distances, places = map(np.concatenate, zip(*found, strict=True))
    return distances, np.minimum(places, len(support.hole) - 1)


def _frames(xyz: Floats, hole: Ints, point: Ints, gaps: Gaps) -> tuple[Floats, Floats]:
    """Return each hole's centre of gravity, and its axes: to the farthest point, across, normal."""
    starts = np.searchsorted(hole, np.arange(len(gaps)))
    offsets = xyz[point] - xyz[point[starts]][hole]
    means = np.add.reduceat(offsets, starts) / np.bincount(hole)[:, None]
    offsets -= means[hole]
    scatter = np.stack([np.add.reduceat(offsets * offsets[:, [k]], starts) for k in range(3)], 1)
    normals = np.linalg.eigh(scatter)[1][..., 0]
    normals *= np.where(np.sum(normals * gaps.normals, axis=1) < 0, -1, 1)[:, None]
    # Beside a cliff the best plane can be one in which the hole folds over; then it is not used.
    a, b, c = xyz[gaps.triangles].transpose(1, 0, 2)
    faces = np.cross(b - a, c - a)
    found_in, fitted = (np.sum(faces * n[gaps.hole], axis=1) for n in (gaps.normals, normals))
    folded = np.bincount(gaps.hole, np.abs(fitted) * (found_in * fitted < 0))
    unusable = folded > 0.01 * np.bincount(gaps.hole, np.abs(fitted))
    unusable |= np.sum(normals * gaps.normals, axis=1) < 0.5
    normals[unusable] = gaps.normals[unusable]
    offsets -= np.sum(offsets * normals[hole], axis=1, keepdims=True) * normals[hole]
    reach = np.sum(offsets**2, axis=1)
    # Of points that are equally far but for rounding, the first is taken.
    far = np.flatnonzero(reach >= (1 - 1e-6) * np.maximum.reduceat(reach, starts)[hole])
    far = far[np.searchsorted(hole[far], np.arange(len(gaps)))]
    along = offsets[far] / np.sqrt(reach[far])[:, None]
    return xyz[point[starts]] + means, np.stack([along, np.cross(normals, along), normals], axis=1)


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
