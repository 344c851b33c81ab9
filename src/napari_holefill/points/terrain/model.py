"""Make a terrain model of a cloud in one step."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.holes import HolesLeft
from napari_holefill.core.phrases import counted, figure
from napari_holefill.core.report import Report, plain_settings
from napari_holefill.core.threads import Progress, stage, watch
from napari_holefill.points.classes import GROUND, WATER, choose_points
from napari_holefill.points.detection.surfaces import recognise
from napari_holefill.points.ground import plan_spacing
from napari_holefill.points.methods import METHODS
from napari_holefill.points.result import root_mean
from napari_holefill.points.search import checked_cloud, distinct_points, water_of
from napari_holefill.points.terrain.gaps import Bridges, bridge_gaps
from napari_holefill.points.terrain.gridding import Gridder
from napari_holefill.points.terrain.lattice import Lattice, footprint, nearest
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.water import Water
from napari_holefill.records import PointCloud, Raster
from napari_holefill.records.history import FillStep, History

OUTSIDE = "outside the surveyed area"
NOT_BARE = "Trees or roofs seem to be in the model. Use the ground filter to remove them."
MOST_CELLS = 100_000_000
# A cell is in a gap if it is near a place that is this many spacings from all ground points.
_GAP = 1.6
# Points are averaged in squares of half a cell, but at least this many must fit across the survey.
_FEWEST_ACROSS = 16


@dataclass(frozen=True)
class AreaLeft(HolesLeft):
    """The cells that have no height."""

    def __str__(self) -> str:
        """Return one sentence."""
        return f"Left an area of {figure(self.area)} empty: {self.reason}."


@dataclass(frozen=True)
class TerrainReport(Report):
    """The report on a terrain model. Its expected error is that of the cells in gaps."""

    cells: int
    pixels_filled: int

    def _headline(self) -> str:
        size, gaps = self.settings["cell_size"], counted(self.holes_filled, "gap")
        return (
            f"Made a terrain model of {counted(self.cells, 'cell')} of size {size:g}. "
            f"Filled {gaps} ({counted(self.pixels_filled, 'cell')}) with {self.method}."
        )


@dataclass(frozen=True, eq=False)
class TerrainModel:
    """The ground's height in the middle of each cell.

    Attributes
    ----------
    record
        The heights, with their place on the map. They are NaN outside the surveyed area.
    filled
        True for the cells in gaps of the ground.
    uncertainty
        For every cell, the standard deviation of a measurement in its middle.
    wet
        True for the cells that are water.
    """

    record: Raster
    filled: Bools = field(repr=False)
    uncertainty: Floats = field(repr=False)
    report: TerrainReport
    wet: Bools = field(repr=False)


def terrain_model(
    points: ArrayLike | PointCloud,
    cell_size: float | None = None,
    *,
    method: str = "auto",
    classes: Sequence[int] | None = None,
    ground_filter: bool = False,
    region: str = "inside",
    measure: str | None = "terrain",
    lattice: Lattice | None = None,
    progress: Progress | None = None,
    **method_options: Any,
) -> TerrainModel:
    """Grid the ground of a survey, fill all its gaps, and make its water level.

    Parameters
    ----------
    points : (points, 3) array or PointCloud
        The survey. The patches of an earlier fill are kept, and count as gaps that were filled.
    cell_size
        The side of a cell, in the cloud's units. By default it is about the ground's spacing.
    method, classes, ground_filter, progress, **method_options
        As for `fill_points`. The method fills the gaps; measured ground is always kriged.
    region : {"inside", "all"}
        "inside" leaves the cells outside the surveyed area empty.
    measure : {"terrain", None}
        None leaves the dams that the fill of a gap may build across a valley.
    lattice
        The cells to compute, if they are not those around the points.

    Returns
    -------
    TerrainModel
        The heights, the mask of the gaps, the uncertainty and a report.

    Raises
    ------
    ValueError
        If there are fewer than 12 ground points, an option is wrong, or the grid would have more
        than 100 million cells.

    Examples
    --------
    >>> x, y = np.mgrid[0:31, 0:31].reshape(2, -1)
    >>> model = terrain_model(np.column_stack([x, y, 0.5 * x])[np.hypot(x - 15, y - 15) > 5], 1)
    >>> round(float(model.record.data[15, 15]), 3), bool(model.filled[15, 15])
    (7.75, True)
    """
    check_terrain_options(cell_size, region)
    if measure not in ("terrain", None):
        raise ValueError(f"A terrain model holds terrain, so it cannot measure {measure!r}.")
    chosen = METHODS.find(method)
    options, cloud = chosen.settings(method_options), checked_cloud(points)
    with watch(progress):
        with stage(0.0, 0.1):
            roles = choose_points(cloud, classes, ground_filter)
        raw, notes = cloud.xyz[distinct_points(cloud, roles.chosen)], list(roles.notes)
        if not roles.is_ground and recognise(raw, KDTree(raw, balanced_tree=False)) != "terrain":
            notes.append(NOT_BARE)
        size = float(cell_size or f"{plan_spacing(raw[:, :2]):.1g}")
        earlier = _earlier_patches(cloud, roles.is_ground)
        returns = np.vstack([cloud.xyz[roles.real | roles.chosen], earlier.xyz])
        lattice = lattice or checked_lattice(returns, size, MOST_CELLS)
        ground = _averaged(raw, min(size / 2, _width(raw) / _FEWEST_ACROSS))
        nodes = checked_lattice(returns, plan_spacing(ground[:, :2]), MOST_CELLS)
        surveyed = footprint(nodes, returns) | (region == "all")
        with stage(0.1, 0.5):
            fit = partial(chosen.function, **options)
            bridges = bridge_gaps(ground, earlier, nodes, surveyed, water_of(cloud, roles), fit)
        with stage(0.5, 1.0):
            heights, deviations, filled, wet = _grid(lattice, nodes, surveyed, raw, ground, bridges)
            heights = heights.astype(np.float32)
            if measure is not None:
                heights = drained(heights, filled & ~wet)
    settings = {"cell_size": size, "region": region, "ground_filter": ground_filter}
    settings |= {"classes": None if classes is None else np.atleast_1d(classes).tolist()}
    settings |= {"measure": measure}
    outside = np.isnan(heights)
    left = AreaLeft(OUTSIDE, ndimage.label(outside)[1], float(outside.sum() * size**2))
    report = TerrainReport(
        method,
        plain_settings(settings | options),
        ndimage.label(filled, np.ones((3, 3)))[1],
        (left,) if left.holes else (),
        (*notes, *bridges.notes),
        partial(root_mean, float(np.sum(deviations[filled] ** 2)), int(filled.sum())),
        int((~outside).sum()),
        int(filled.sum()),
    )
    layers = heights, filled, deviations.astype(np.float32)
    record = terrain_raster(layers, lattice, report, cloud.crs, cloud.unit)
    return TerrainModel(record, filled, layers[2], report, wet)


def drained(heights: Any, dry_gaps: Any) -> Any:
    """Return the heights, which may be lazy, with no dam or pit left in the `dry_gaps`."""
    return Water(drains=True, levels=False).shape(check_arguments(heights), heights, dry_gaps)[0]


def check_terrain_options(cell_size: float | None, region: str) -> None:
    """Refuse a cell size or a region that makes no sense."""
    if cell_size is not None and not (isinstance(cell_size, Real) and 0 < cell_size < np.inf):
        raise ValueError(f"The cell size must be a positive length, not {cell_size!r}.")
    if region not in ("inside", "all"):
        raise ValueError(f"region must be 'inside' or 'all', not {region!r}.")


def checked_lattice(points: Floats, size: float, most_cells: int) -> Lattice:
    """Return the lattice around the points, or refuse one that is too large."""
    if (cells := np.prod(np.ptp(points[:, :2], axis=0) / size + 1)) > most_cells:
        raise ValueError(
            f"Cells of size {size:.3g} make a grid of {cells:,.0f} cells, over the limit of "
            f"{most_cells:,}. Choose larger cells, and check the cloud for stray points."
        )
    return Lattice.around(points, size)


def terrain_raster(
    layers: tuple[Any, ...], lattice: Lattice, report: Report, crs: str | None, unit: str | None
) -> Raster:
    """Return the heights, gaps and deviations on a lattice as a record with its history."""
    heights, filled, deviations = layers
    step = FillStep(
        report.method, report.settings, error_is_lower_bound=report.error_is_lower_bound
    )
    has_gaps = is_lazy(filled) or filled.any()
    return Raster(
        heights,
        nodata=np.nan,
        spacing=(lattice.size, lattice.size),
        unit=unit,
        transform=lattice.transform,
        crs=crs,
        history=History(filled, (step,), deviations) if has_gaps else None,
    )


def _earlier_patches(cloud: PointCloud, is_ground: bool) -> Bridges:
    none = np.zeros(len(cloud.xyz))
    labels = cloud.features.get("classification", none + GROUND)
    taken = (cloud.features.get("hole_id", none) > 0) & np.isfinite(cloud.xyz).all(axis=1)
    taken &= (np.isin(labels, (GROUND, WATER)) | (not is_ground)) & (
        "fill_uncertainty" in cloud.features
    )
    deviations = cloud.features.get("fill_uncertainty", none)[taken].astype(float)
    return Bridges(cloud.xyz[taken], deviations, labels[taken] == WATER)


def _width(xyz: Floats) -> float:
    """Return the width of the points across their longest direction, or refuse a line."""
    narrow, wide = np.sqrt(12 * np.abs(np.linalg.eigvalsh(np.cov((xyz - xyz[0])[:, :2].T))))
    if narrow <= 1e-6 * wide:
        raise ValueError("Seen from above, the points lie on one line, so they make no terrain.")
    return float(narrow)


def _averaged(xyz: Floats, size: float) -> Floats:
    """Return the mean point of each square of this size, if the points are much closer."""
    if plan_spacing(xyz[:, :2]) > 0.7 * size:
        return xyz
    squares = Lattice.around(xyz, size)
    square = np.unique(
        np.ravel_multi_index(squares.cells(xyz), squares.shape), return_inverse=True
    )[1]
    sums = np.column_stack([np.bincount(square, column) for column in (xyz - xyz[0]).T])
    return xyz[0] + sums / np.bincount(square)[:, None]


def _grid(
    lattice: Lattice, nodes: Lattice, surveyed: Bools, raw: Floats, ground: Floats, bridges: Bridges
) -> tuple[Floats, Floats, Bools, Bools]:
    """Return the heights, their deviations, the cells in gaps, and those that are water."""
    spacing, every = nodes.size, np.ones(lattice.shape, bool)
    centres = lattice.centres(every)
    gridder = Gridder(np.vstack([ground, bridges.xyz]), len(ground), spacing)
    with stage(0.0, 0.05):
        distances, closest = nearest(gridder.tree, centres, 4 * spacing + lattice.size)
    wanted = surveyed[nodes.cells(centres)] & np.isfinite(distances)
    with stage(0.05, 0.9):
        heights, deviations = gridder.on_lattice(lattice, wanted.reshape(lattice.shape))
    with stage(0.9, 0.95):
        deviations *= gridder.tested_factor(raw)
    cells = np.flatnonzero(wanted & (closest >= len(ground)))
    bridge = closest[cells] - len(ground)
    deviations.flat[cells] = np.maximum(deviations.flat[cells], bridges.deviations[bridge])
    cells, bridge = cells[bridges.wet[bridge]], bridge[bridges.wet[bridge]]
    heights.flat[cells], deviations.flat[cells] = bridges.xyz[bridge, 2], bridges.deviations[bridge]
    wet = np.zeros(lattice.shape, bool)
    wet.put(cells, True)

    unit = max(spacing, lattice.size / 2)
    with stage(0.95, 1.0):
        to_ground = nearest(KDTree(ground[:, :2], balanced_tree=False), centres, _GAP * unit)[0]
    to_ground, wanted = to_ground.reshape(lattice.shape), wanted.reshape(lattice.shape)
    if not (deep := np.isinf(to_ground) & wanted).any():
        return heights, deviations, deep, wet
    near_deep = ndimage.distance_transform_edt(~deep) * lattice.size <= _GAP * unit
    return heights, deviations, wanted & near_deep & (to_ground > 0.7 * unit), wet
