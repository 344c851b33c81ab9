"""Fill the holes of a point cloud."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.holes import Choice
from napari_holefill.core.threads import Progress, stage, watch
from napari_holefill.points.classes import GROUND
from napari_holefill.points.detection.search import CloudHole, Search, search_cloud
from napari_holefill.points.features import new_points_like, takes_from_neighbours
from napari_holefill.points.methods import METHODS
from napari_holefill.points.report import CloudReport, report_on
from napari_holefill.points.sites import Sites
from napari_holefill.records import PointCloud

MOST_NEW_POINTS = 20_000_000
WATER = "water, which fill_water would fill"
TOO_NARROW = "too narrow for a new point"


@dataclass(frozen=True, eq=False)
class PointsResult:
    """The points that fill a cloud's holes.

    Attributes
    ----------
    new_points
        (points, 3) x, y and z, as float64.
    uncertainty
        For each, the standard deviation of a measurement there, along its hole's normal. None if
        the method has none.
    holes
        Every hole that was found, filled or left.
    new_record
        The new points with their features, among them `hole_id`, and the input's CRS.
    """

    new_points: Floats = field(repr=False)
    uncertainty: Floats | None = field(repr=False)
    holes: tuple[CloudHole, ...] = field(repr=False)
    report: CloudReport
    new_record: PointCloud = field(repr=False)
    _given: PointCloud = field(repr=False)

    @property
    def record(self) -> PointCloud:
        """The given points, unchanged, then the new ones. `write` takes it, or this result."""
        return self._given.joined(self.new_record) if len(self.new_points) else self._given


def fill_points(
    xyz: ArrayLike | PointCloud,
    *,
    method: str = "auto",
    classes: Sequence[int] | None = None,
    ground_filter: bool = False,
    surface: str = "auto",
    max_edge: float | None = None,
    holes: Collection[int] | None = None,
    min_area: float | None = None,
    max_area: float | None = None,
    fill_water: bool = False,
    progress: Progress | None = None,
    **method_options: Any,
) -> PointsResult:
    """Find the holes of a point cloud, and fill them at the density of their surroundings.

    Parameters
    ----------
    xyz : (points, 3) array or PointCloud
        A record from `read` brings its classes, colours and CRS.
    method
        See docs/points.md.
    classes
        The classes that make the surface. By default the ground class if there is one, else all.
    ground_filter
        Find the ground of unclassified lidar with a cloth simulation first.
    surface : {"auto", "terrain", "sheet", "object"}
        One layer seen from above, one layer in any orientation such as a wall, or any shape.
    max_edge
        A triangle with a longer edge spans a hole. By default it follows the local spacing.
    holes
        Fill only the holes with these ids, as an earlier result's `holes` lists them.
    min_area, max_area
        Fill only the holes of such an area.
    fill_water
        Also fill holes that hold points of the water class.
    progress
        Called now and then with the share done. An exception that it raises cancels the work.
    **method_options
        The method's own options.

    Examples
    --------
    >>> x, y = np.mgrid[-20:20, -20:20].reshape(2, -1)
    >>> slope = np.column_stack([x, y, 0.5 * x])[np.hypot(x, y) > 6]
    >>> new = fill_points(slope).new_points
    >>> len(new) > 80 and bool(np.allclose(new[:, 2], 0.5 * new[:, 0]))
    True
    """
    METHODS.find(method).settings(method_options)
    choice = {"holes": holes, "min_area": min_area, "max_area": max_area, "fill_water": fill_water}
    with watch(progress):
        with stage(0.0, 0.3):
            search = search_cloud(
                xyz,
                classes=classes,
                ground_filter=ground_filter,
                surface=surface,
                max_edge=max_edge,
            )
        with stage(0.3, 1.0):
            return fill_found(search, method=method, **choice, **method_options)


def fill_found(
    search: Search,
    *,
    method: str = "auto",
    holes: Any = None,
    min_area: Any = None,
    max_area: Any = None,
    fill_water: Any = False,
    **method_options: Any,
) -> PointsResult:
    """Fill the holes of a finished search; the arguments are those of `fill_points`."""
    chosen = METHODS.find(method)
    settings = chosen.settings(method_options)
    choice = Choice(holes, min_area, max_area)
    reasons = [
        reason or (WATER if hole.holds_water and not fill_water else None)
        for hole, reason in zip(search.holes, choice.reasons_to_leave(search.holes), strict=True)
    ]
    numbers = np.array([k for k, reason in enumerate(reasons) if reason is None], int)
    points: Floats = np.empty((0, 3))
    owner = numbers[:0]
    deviations: Floats | None = np.empty(0) if chosen.has_uncertainty else None
    if len(numbers):
        _check_count(search, numbers)
        with stage(0.0, 0.15):
            sites = Sites(search.xyz, search.tree, search.gaps.take(numbers))
        if len(sites.hole):
            with stage(0.15, 0.95):
                points, deviations = sites.to_world(chosen.function(sites, **settings))
            owner = numbers[sites.hole]
    counts = np.bincount(owner, minlength=len(reasons)).tolist()
    fates = tuple(
        replace(hole, new_points=count, left=None if count else reason or TOO_NARROW)
        for hole, count, reason in zip(search.holes, counts, reasons, strict=True)
    )
    hole_ids = np.array([hole.id for hole in fates], np.uint32)[owner]
    settings = search.settings | choice.settings() | {"fill_water": fill_water} | settings
    report = report_on(fates, method, settings, search.notes, deviations)
    new = _new_record(search, points, hole_ids, deviations)
    return PointsResult(points, deviations, fates, report, new, search.cloud)


def _check_count(search: Search, numbers: Ints) -> None:
    areas = np.array([hole.area for hole in search.holes])
    if (count := np.sum(areas[numbers] / search.gaps.spacing[numbers] ** 2)) > MOST_NEW_POINTS:
        raise ValueError(
            f"The holes would take {count:,.0f} new points, over the limit of "
            f"{MOST_NEW_POINTS:,}. Leave the largest with max_area, or thin the cloud."
        )


def _new_record(search: Search, xyz: Floats, ids: Ints, deviations: Floats | None) -> PointCloud:
    near, weights = np.zeros((len(xyz), 1), int), np.ones((len(xyz), 1))
    if len(xyz) and takes_from_neighbours(search.cloud):
        distances, near = search.tree.query(xyz, 4)
        weights = np.maximum(distances / distances.max(), 1e-9) ** -2
    new = new_points_like(search.cloud, xyz, search.used[near], weights, ids)
    features = dict(new.features)
    if search.settings["ground_filter"] and "classification" in features:
        features["classification"] = np.full_like(features["classification"], GROUND)
    if deviations is not None:
        features["fill_uncertainty"] = deviations.astype(np.float32)
    return replace(new, features=features)
