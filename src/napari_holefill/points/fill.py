"""Fill the holes of a point cloud."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Ints
from napari_holefill.core.holes import Choice
from napari_holefill.core.threads import Progress, stage, watch
from napari_holefill.points.classes import GROUND, WATER, made_up
from napari_holefill.points.detection.found import FILLED_BEFORE, CloudHole, Found
from napari_holefill.points.features import comes_from_neighbours, new_points_like
from napari_holefill.points.methods import METHODS
from napari_holefill.points.patches import make_patches
from napari_holefill.points.result import Patches, PointsResult, report_on
from napari_holefill.points.scans.fill import fill_scan
from napari_holefill.points.scans.search import Scan
from napari_holefill.points.search import Search, search_cloud
from napari_holefill.records import PointCloud
from napari_holefill.records.cloud import EMPTY_CELLS

IS_WATER = "water, which is filled only on request"
TOO_NARROW = "too narrow for a new point"
_GRID_LOST = "The new points lie between the rows and columns, so the result has none."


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

    A patch must agree with the evidence. No point is added where a beam crossed, over or under a
    measured surface, across a jump in depth, or between separate things. Such a hole is left, and
    the report gives the reason. The points of an earlier fill are kept, but are not used as data.

    Parameters
    ----------
    xyz : (points, 3) array or PointCloud
        A record from `read` brings its classes, colours, CRS and the scanner's position.
    method
        See docs/points.md.
    classes
        The classes that make the surface. By default the ground class if there is one, else all.
    ground_filter
        Find the ground of unclassified lidar first.
    surface : {"auto", "terrain", "sheet", "object", "scan"}
        One layer seen from above, one layer in any orientation such as a wall, any shape, or the
        range image of an organised cloud.
    max_edge
        A triangle with a longer edge spans a hole. By default it follows the local spacing.
    holes
        Fill only the holes with these ids, as an earlier result's `holes` lists them. A hole that
        was filled before is then filled again.
    min_area, max_area
        Fill only the holes of such an area.
    fill_water
        Also fill lakes and rivers. They are made level.
    progress
        Called now and then with the share done. An exception that it raises cancels the work.
    **method_options
        The method's own options.

    Returns
    -------
    PointsResult
        The new points, their uncertainty, the holes and a report. `write` takes it.

    Raises
    ------
    ValueError
        If there are fewer than 12 distinct points, x and y are in degrees, an option is wrong, or
        the holes would take more than 20 million points.

    Examples
    --------
    >>> import numpy as np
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
    search: Found,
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
        reason or _reason_to_leave(hole, holes is not None, fill_water)
        for hole, reason in zip(search.holes, choice.reasons_to_leave(search.holes), strict=True)
    ]
    numbers = np.array([k for k, reason in enumerate(reasons) if reason is None], int)
    patches, fit = Patches.none({}), partial(chosen.function, **settings)
    if len(numbers) and isinstance(search, Scan):
        patches = fill_scan(search, numbers, None if method == "auto" else fit)
    elif len(numbers):
        assert isinstance(search, Search)
        staying = made_up(search.cloud) & ~_in_holes(search, numbers)
        staying &= np.isfinite(search.cloud.xyz).all(axis=1)
        patches = make_patches(search, numbers, fit, fill_water, search.cloud.xyz[staying])
    fates = _fates(search.holes, reasons, patches)
    loses_grid = search.cloud.grid is not None and patches.cells is None and len(patches.hole) > 0
    report = report_on(
        fates,
        search.at_edge,
        method,
        dict(search.settings) | choice.settings() | {"fill_water": fill_water} | settings,
        (*search.notes, *patches.notes, *[_GRID_LOST] * loses_grid),
    )
    given = _without(search.cloud, _in_holes(search, np.unique(patches.hole)))
    new = _new_record(search, patches)
    return PointsResult(
        patches.points, patches.deviations, fates, report, new, given, patches.cells
    )


def without_fills(cloud: PointCloud, hole_ids: Collection[int]) -> PointCloud:
    """Return the cloud without the points that a fill put in these holes."""
    ids = cloud.features.get("hole_id", np.zeros(len(cloud.xyz)))
    return _without(cloud, np.isin(ids, list(hole_ids)) & (ids > 0))


def _without(cloud: PointCloud, gone: Bools) -> PointCloud:
    if not gone.any():
        return cloud
    numbers = np.append(np.where(gone, -1, np.cumsum(~gone) - 1), -1)
    return replace(cloud.take(~gone), grid=None if cloud.grid is None else numbers[cloud.grid])


def _in_holes(search: Found, numbers: Ints) -> Bools:
    """Mark the points that earlier fills put in these holes."""
    ids = [earlier for k in numbers for earlier in search.holes[k].earlier_ids]
    return np.isin(search.cloud.features.get("hole_id", np.zeros(len(search.cloud.xyz))), ids)


def _reason_to_leave(hole: CloudHole, named: bool, fill_water: bool) -> str | None:
    if hole.earlier_ids and not named:
        return FILLED_BEFORE
    return hole.left or (IS_WATER if hole.holds_water and not fill_water else None)


def _fates(
    holes: Sequence[CloudHole], reasons: Sequence[str | None], patches: Patches
) -> tuple[CloudHole, ...]:
    counts = np.bincount(patches.hole, minlength=len(holes)).tolist()
    squares = np.bincount(patches.hole, patches.deviations**2, len(holes)).tolist()
    fates = []
    for k, (hole, count) in enumerate(zip(holes, counts, strict=True)):
        why = reasons[k] or patches.reasons.get(k)
        if count:
            error = (squares[k] / count) ** 0.5
            fates.append(replace(hole, new_points=count, expected_error=error, left_in_part=why))
        else:
            fates.append(replace(hole, left=why or TOO_NARROW))
    return tuple(fates)


def _new_record(search: Found, patches: Patches) -> PointCloud:
    xyz, cloud = patches.points, search.cloud
    near, weights = np.zeros((len(xyz), 1), int), np.ones((len(xyz), 1))
    if len(xyz) and any(map(comes_from_neighbours, cloud.features)):
        assert isinstance(search, Search | Scan)
        tree = search.surface.tree if isinstance(search, Search) else KDTree(cloud.xyz[search.used])
        distances, places = tree.query(xyz, 4)
        near, weights = search.used[places], np.maximum(distances / distances.max(), 1e-9) ** -2
    ids = np.array([hole.id for hole in search.holes], np.uint32)[patches.hole]
    new = new_points_like(cloud, xyz, near, weights, ids)
    features = dict(new.features) | {"fill_uncertainty": patches.deviations.astype(np.float32)}
    if patches.cells is not None:  # The camera may have seen the colour where it found no depth.
        for name, values in cloud.attributes.get(EMPTY_CELLS, {}).items():
            if name in features and comes_from_neighbours(name):
                features[name] = values[patches.cells]
    if "classification" in features:
        if search.settings["ground_filter"]:
            features["classification"][:] = GROUND
        features["classification"][patches.wet] = WATER
    return replace(new, features=features)
