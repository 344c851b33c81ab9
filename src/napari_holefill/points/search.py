"""Choose the points that make the surface, find its holes, and judge their rims."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.holes import HolesLeft
from napari_holefill.core.notes import wrong_value
from napari_holefill.core.threads import stage
from napari_holefill.points.classes import Roles, choose_points, made_up
from napari_holefill.points.detection.found import (
    CloudHole,
    Found,
    describe,
    edge_gaps,
    largest_first,
    with_earlier_fills,
)
from napari_holefill.points.detection.gaps import Gaps
from napari_holefill.points.detection.lakes import find_lakes
from napari_holefill.points.detection.sheets import find_in_sheet
from napari_holefill.points.detection.surfaces import best_axes, find_on_object, recognise
from napari_holefill.points.evidence.beams import Station, stations
from napari_holefill.points.evidence.rims import judge_rims
from napari_holefill.points.scans.search import search_scan
from napari_holefill.points.sites import Surface
from napari_holefill.points.water import Water
from napari_holefill.records import PointCloud

SURFACES = ("auto", "terrain", "sheet", "object", "scan")
FEWEST_POINTS = 12
UNCLOSED = "the scan's own edge, or a rim that lies in no one plane"
VEGETATION = "The cloud seems to hold vegetation. To repair the ground, use the ground filter."


@dataclass(frozen=True)
class Search(Found):
    """The holes of scattered points. `surface` and the gaps hold only the points `used`.

    `bays` are the gaps at the outer edge. For each hole, `one_side` says that only the far side of
    a jump is filled, and `shores` has the height of a lake without returns, or NaN.
    """

    roles: Roles
    used: Ints
    surface: Surface
    gaps: Gaps
    bays: Gaps
    one_side: Bools
    shores: Floats
    water: Water
    stations: list[Station]


def search_cloud(
    points: ArrayLike | PointCloud,
    *,
    classes: Sequence[int] | None = None,
    ground_filter: bool = False,
    surface: str = "auto",
    max_edge: float | None = None,
) -> Found:
    """Find the holes; the arguments are those of `fill_points`."""
    if surface not in SURFACES:
        raise ValueError(f"surface must be one of {', '.join(SURFACES)}, not {surface!r}.")
    check_max_edge(max_edge)
    cloud = checked_cloud(points)
    settings: dict[str, object] = {"surface": surface, "max_edge": max_edge}
    settings["classes"] = None if classes is None else np.atleast_1d(classes).tolist()
    settings["ground_filter"] = ground_filter
    plain = classes is None and not ground_filter and max_edge is None
    if plain and surface in ("auto", "scan") and (scan := search_scan(cloud, settings)):
        return scan
    if surface == "scan":
        raise ValueError(
            "Only a cloud in a scanner's rows and columns can be filled as a scan, and then "
            "without classes, the ground filter or a longest edge."
        )
    with stage(0.0, 0.2):
        roles = choose_points(cloud, classes, ground_filter)
    with stage(0.2, 1.0):
        return search_points(cloud, roles, settings, surface, max_edge)


def check_max_edge(max_edge: float | None) -> None:
    """Refuse a longest edge that is no length."""
    if max_edge is not None and not (isinstance(max_edge, Real) and 0 < max_edge < np.inf):
        raise wrong_value("max_edge", "longest edge", "a positive length", max_edge)


def checked_cloud(points: ArrayLike | PointCloud) -> PointCloud:
    """Return the points as a sound record whose three coordinates are lengths."""
    cloud = points if isinstance(points, PointCloud) else PointCloud(np.asanyarray(points))
    if cloud.unit == "degree":
        raise ValueError(
            "x and y are in degrees, and z is not. Project the cloud first, as to UTM."
        )
    return cloud.checked()


def distinct_points(cloud: PointCloud, chosen: Bools) -> Ints:
    """Return the numbers of the chosen points without repeats, or refuse too few."""
    used = _distinct(cloud.xyz, np.flatnonzero(chosen))
    if len(used) < FEWEST_POINTS:
        raise ValueError(
            f"Finding holes takes at least {FEWEST_POINTS} distinct points, and there are "
            f"{len(used)}. Check the file, and the classes chosen."
        )
    return used


def water_of(cloud: PointCloud, roles: Roles) -> Water:
    """Return the returns that are not on the surface."""
    return Water(cloud.xyz[roles.water], cloud.xyz[roles.real & ~roles.chosen & ~roles.water])


def search_points(
    cloud: PointCloud, roles: Roles, settings: dict[str, object], kind: str, max_edge: float | None
) -> Search:
    """Find the holes among the chosen points, which make a surface of this `kind`."""
    used, notes = distinct_points(cloud, roles.chosen), list(roles.notes)
    surface, scanners = Surface.of(cloud.xyz[used]), stations(cloud, roles.real)
    with stage(0.1, 0.8):
        if kind == "auto":
            kind = "terrain" if roles.is_ground else recognise(surface.xyz, surface.tree)
        if kind == "cluttered":
            kind, notes = "terrain", [*notes, VEGETATION]
        gaps, bays, at_edge = _find(surface, kind, max_edge)
    surface = replace(surface, curved=kind == "object")
    gaps = gaps.take(largest_first(gaps.areas(surface.xyz)))
    faces_scanner = kind == "terrain" or len(scanners) == 1
    if kind != "terrain":
        gaps = _facing(gaps, surface.xyz, scanners[0].position if faces_scanner else None)
    gaps, reasons, one_side = judge_rims(
        surface, gaps, faces_scanner, roles.is_ground or max_edge is not None
    )
    water = water_of(cloud, roles)
    wet, shores = np.zeros(len(gaps), bool), np.full(len(gaps), np.nan)
    if kind == "terrain":
        wet, shores = find_lakes(surface, gaps, water)
        # Without other returns, an empty hole may as well be one from which trees were removed.
        wet |= np.isfinite(shores) & (len(water.cover) > 0)
    holes = [
        replace(hole, holds_water=is_wet, left=None if is_wet else reason)
        for hole, is_wet, reason in zip(
            _holes(surface.xyz, gaps), wet.tolist(), reasons, strict=True
        )
    ]
    return Search(
        cloud,
        with_earlier_fills(holes, cloud, *_earlier_points(cloud, surface, gaps)),
        at_edge,
        settings | {"surface": kind},
        tuple(notes),
        roles,
        used,
        surface,
        replace(gaps, own=gaps.own | wet[gaps.hole, None]),
        bays,
        one_side & ~wet,
        shores,
        water,
        scanners,
    )


def _find(
    surface: Surface, kind: str, max_edge: float | None
) -> tuple[Gaps, Gaps, tuple[HolesLeft, ...]]:
    xyz = surface.xyz
    if kind != "object":
        axes = np.eye(3) if kind == "terrain" else best_axes(xyz[:: 1 + len(xyz) // 100_000])
        gaps, bays = find_in_sheet(xyz, axes, max_edge)
        return gaps, bays, edge_gaps(bays.areas(xyz))
    gaps, unclosed = find_on_object(xyz, surface.tree, max_edge)
    return gaps, Gaps.joined([]), edge_gaps(unclosed, UNCLOSED)


def _facing(gaps: Gaps, xyz: Floats, scanner: Floats | None) -> Gaps:
    """Turn the normals toward the scanner, or else away from the middle of the cloud."""
    corner = xyz[gaps.triangles[np.searchsorted(gaps.hole, np.arange(len(gaps))), 0]]
    outward = corner - xyz.mean(axis=0) if scanner is None else scanner - corner
    turned = np.sum(outward * gaps.normals, axis=1, keepdims=True) < 0
    return replace(gaps, normals=np.where(turned, -gaps.normals, gaps.normals))


def _holes(xyz: Floats, gaps: Gaps) -> list[CloudHole]:
    ends = np.stack([gaps.triangles, np.roll(gaps.triangles, -1, axis=1)], axis=-1)[gaps.on_rim]
    owner = np.repeat(gaps.hole, 3)[gaps.on_rim.ravel()]
    return describe(xyz[ends], owner, gaps.areas(xyz), gaps.normals)


def _earlier_points(cloud: PointCloud, surface: Surface, gaps: Gaps) -> tuple[Ints, Ints]:
    """Pair each made-up point with the holes whose rim has its nearest measured point."""
    earlier = np.flatnonzero(made_up(cloud) & np.isfinite(cloud.xyz).all(axis=1))
    nearest = surface.tree.query(cloud.xyz[earlier])[1]
    hole, point = gaps.corners()
    order = np.argsort(point, kind="stable")
    first, last = (np.searchsorted(point[order], nearest, side) for side in ("left", "right"))
    counts = last - first
    places = np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)
    return np.repeat(earlier, counts), hole[order[places]]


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
