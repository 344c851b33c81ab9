"""Tell which holes in the ground are water."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.points.detection.gaps import Gaps
from napari_holefill.points.sites import Surface
from napari_holefill.points.water import Water, shore_level

_MOST_POINTS = 200_000
# A hole is no lake if trees or roofs were seen in more than this share of its triangles.
_MOST_COVER = 0.5


def find_lakes(surface: Surface, gaps: Gaps, water: Water) -> tuple[Bools, Floats]:
    """Return which holes hold returns from water, and the shore height of empty lakes, or NaN."""
    wet, shores = _share_holding(surface.xyz, gaps, water.returns) > 0, np.full(len(gaps), np.nan)
    hole, point = gaps.corners()
    for k, rim in enumerate(np.split(point, np.flatnonzero(np.diff(hole)) + 1)[: len(gaps)]):
        if not wet[k]:
            shores[k] = shore_level(surface, rim, gaps.spacing[k])
    level = np.flatnonzero(np.isfinite(shores))
    shores[level[_share_holding(surface.xyz, gaps.take(level), water.cover) > _MOST_COVER]] = np.nan
    return wet, shores


def _share_holding(xyz: Floats, gaps: Gaps, points: Floats) -> Floats:
    """Return the share of each hole's triangles that hold one of the points, seen from above."""
    if not len(gaps) or not len(points):
        return np.zeros(len(gaps))
    points = points[:: 1 + len(points) // _MOST_POINTS, :2]
    points = points[np.argsort(points[:, 0])]
    corners = np.ascontiguousarray(xyz[gaps.triangles, :2])
    x = corners[..., 0]
    ranges = np.searchsorted(points[:, 0], [x.min(axis=1), x.max(axis=1)])
    return np.bincount(gaps.hole, _hold_any(corners, points, ranges)) / np.bincount(gaps.hole)


@kernel
def _hold_any(corners: Floats, points: Floats, ranges: Ints) -> Bools:
    """Tell which triangles hold one of the `points` in their range."""
    holds = np.zeros(len(corners), np.bool_)
    for t in range(len(corners)):
        for i in range(ranges[0, t], ranges[1, t]):
            lefts = 0
            for k in range(3):
                x, y = corners[t, k, 0], corners[t, k, 1]
                dx, dy = corners[t, (k + 1) % 3, 0] - x, corners[t, (k + 1) % 3, 1] - y
                lefts += dx * (points[i, 1] - y) > dy * (points[i, 0] - x)
            if lefts % 3 == 0:
                holds[t] = True
                break
    return holds
