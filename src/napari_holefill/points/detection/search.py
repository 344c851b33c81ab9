"""Choose the points that make the surface, and find its holes."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.holes import Hole
from napari_holefill.core.jit import kernel
from napari_holefill.core.phrases import counted
from napari_holefill.core.threads import stage
from napari_holefill.points.classes import WATER, choose_points
from napari_holefill.points.detection.gaps import Gaps, find_in_sheet
from napari_holefill.points.detection.surfaces import best_axes, find_on_object, recognise
from napari_holefill.records import PointCloud

SURFACES = ("auto", "terrain", "sheet", "object")
_FEWEST_POINTS = 12
_MOST_WATER_POINTS = 200_000


@dataclass(frozen=True, eq=False, kw_only=True)
class CloudHole(Hole):
    """A hole of a cloud: whether it holds water-class points, and how many points it was given."""

    holds_water: bool
    new_points: int = 0

    @property
    def remark(self) -> str:
        """A word on why it is not filled unasked, or nothing."""
        return "water" if self.holds_water else ""


@dataclass(frozen=True)
class Search:
    """A cloud's holes. `xyz`, `tree` and `gaps` hold only the points `used`."""

    cloud: PointCloud
    used: Ints
    xyz: Floats
    tree: KDTree
    gaps: Gaps
    holes: tuple[CloudHole, ...]
    settings: dict[str, object]
    notes: tuple[str, ...]


def search_cloud(
    points: ArrayLike | PointCloud,
    *,
    classes: Sequence[int] | None = None,
    ground_filter: bool = False,
    surface: str = "auto",
    max_edge: float | None = None,
) -> Search:
    """Find the holes; the arguments are those of `fill_points`."""
    if surface not in SURFACES:
        raise ValueError(f"surface must be one of {', '.join(SURFACES)}, not {surface!r}.")
    if max_edge is not None and not (isinstance(max_edge, Real) and 0 < max_edge < np.inf):
        raise ValueError(f"max_edge must be a positive length, not {max_edge!r}.")
    cloud = (
        points if isinstance(points, PointCloud) else PointCloud(np.asanyarray(points))
    ).checked()
    if cloud.unit == "degree":
        raise ValueError(
            "x and y are in degrees, and z is not. Project the cloud first, as to UTM."
        )
    with stage(0.0, 0.2):
        chosen, is_ground, notes = choose_points(cloud, classes, ground_filter)
        used = _distinct(cloud.xyz, np.flatnonzero(chosen))
        if len(used) < _FEWEST_POINTS:
            raise ValueError(
                f"Finding holes takes at least {_FEWEST_POINTS} distinct points, and there are "
                f"{len(used)}. Check the file, and the classes chosen."
            )
        xyz = cloud.xyz[used]
        tree = KDTree(xyz, balanced_tree=False, compact_nodes=False)
    with stage(0.2, 0.95):
        if surface == "auto":
            surface = "terrain" if is_ground else recognise(xyz, tree)
        gaps, surface, more_notes = _find(xyz, tree, surface, max_edge)
    areas = gaps.areas(xyz)
    # Areas that differ only by rounding keep their order.
    gaps = gaps.take(np.argsort(-np.round(areas / areas.max(initial=1e-300), 8), kind="stable"))
    first_id = int(np.max(cloud.features.get("hole_id", 0), initial=0)) + 1
    holes = _describe(xyz, gaps, _holding_water(cloud, chosen, xyz, gaps), first_id)
    settings: dict[str, object] = {"surface": surface, "max_edge": max_edge}
    settings["classes"] = None if classes is None else np.atleast_1d(classes).tolist()
    settings["ground_filter"] = ground_filter
    return Search(cloud, used, xyz, tree, gaps, holes, settings, (*notes, *more_notes))


def _find(
    xyz: Floats, tree: KDTree, surface: str, max_edge: float | None
) -> tuple[Gaps, str, list[str]]:
    notes = []
    if surface == "cluttered":
        surface = "terrain"
        notes.append("The cloud seems to hold vegetation. To repair the ground, use ground_filter.")
    if surface == "object":
        gaps, unclosed = find_on_object(xyz, tree, max_edge)
        if unclosed:
            rims = counted(unclosed, "rim")
            notes.append(f"Left {rims}: the scan's own edge, or a hole that lies in no one plane.")
        return gaps, surface, notes
    axes = np.eye(3) if surface == "terrain" else best_axes(xyz[:: 1 + len(xyz) // 100_000])
    return find_in_sheet(xyz, axes, max_edge), surface, notes


def _distinct(xyz: Floats, among: Ints) -> Ints:
    """Drop repeats of a point, which would pass for measurements without noise."""
    x, y, z = ((xyz[among, k] + 0.0).view(np.uint64) for k in range(3))
    mixer = np.uint64(0x9E3779B97F4A7C15)
    for column in (y, z):
        x = ((x ^ (x >> np.uint64(31))) * mixer) ^ column
    order = np.argsort(x, kind="stable")
    same = np.flatnonzero(np.diff(x[order]) == 0)
    repeats = same[(xyz[among[order[same]]] == xyz[among[order[same + 1]]]).all(axis=1)]
    return np.delete(among, order[repeats + 1])


def _describe(xyz: Floats, gaps: Gaps, water: Bools, first_id: int) -> tuple[CloudHole, ...]:
    if not len(gaps):
        return ()
    ends = np.stack([gaps.triangles, np.roll(gaps.triangles, -1, axis=1)], axis=-1)[gaps.on_rim]
    owner = np.repeat(gaps.hole, 3)[gaps.on_rim.ravel()]
    edges, starts = xyz[ends], np.searchsorted(owner, np.arange(len(gaps)))
    low, high = (end.reduceat(edges[:, 0], starts) for end in (np.minimum, np.maximum))
    columns = gaps.areas(xyz), np.linalg.norm(high - low, axis=1), (low + high) / 2, water
    rows = zip(*(column.tolist() for column in columns), np.split(edges, starts[1:]), strict=True)
    return tuple(
        CloudHole(
            id=first_id + k,
            area=area,
            size=size,
            centre=tuple(centre),
            outline=outline,
            holds_water=wet,
        )
        for k, (area, size, centre, wet, outline) in enumerate(rows)
    )


def _holding_water(cloud: PointCloud, chosen: Bools, xyz: Floats, gaps: Gaps) -> Bools:
    if "classification" not in cloud.features or not len(gaps):
        return np.zeros(len(gaps), bool)
    water = cloud.xyz[(cloud.features["classification"] == WATER) & ~chosen, :2]
    water = water[:: 1 + len(water) // _MOST_WATER_POINTS]
    water = water[np.argsort(water[:, 0])]
    corners = np.ascontiguousarray(xyz[gaps.triangles, :2])
    ranges = np.searchsorted(
        water[:, 0], [corners[..., 0].min(axis=1), corners[..., 0].max(axis=1)]
    )
    return np.bincount(gaps.hole, _hold_any(corners, water, ranges)) > 0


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
