"""Grid a filled survey block by block, into one terrain model on disk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.points.result import root_mean
from napari_holefill.points.terrain.lattice import Lattice, nearest
from napari_holefill.points.terrain.model import (
    OUTSIDE,
    AreaLeft,
    TerrainReport,
    checked_lattice,
    drained,
    terrain_model,
)
from napari_holefill.points.tiled import plan
from napari_holefill.points.tiled.fill import CELL_SPACINGS, FilledSurvey, WindowPoints
from napari_holefill.points.tiled.store import Window
from napari_holefill.points.tiled.tasks import outcome, run_tasks
from napari_holefill.points.tiled.windows import Survey
from napari_holefill.records import PointCloud

_MOST_CELLS, _LONGEST_SIDE = 20_000_000_000, 1024
_LAYERS = ("heights", "filled", "uncertainty", "dry gaps")


@dataclass(frozen=True)
class SurveyTerrain:
    """The heights, the mask of the gaps and the uncertainty on a lattice, as dask arrays."""

    lattice: Lattice
    layers: tuple[Any, ...]
    report: TerrainReport

    def within(self, box: Floats) -> "SurveyTerrain":
        """Return the part that covers a box of west, south, east and north."""
        part, whole = Lattice.around(box.reshape(2, 2), self.lattice.size), self.lattice
        top, left = whole.north - part.north, part.west - whole.west
        cut = np.s_[top : top + part.shape[0], left : left + part.shape[1]]
        return replace(self, lattice=part, layers=tuple(layer[cut] for layer in self.layers))


def grid_survey(filled: FilledSurvey, cell_size: float, region: str) -> SurveyTerrain:
    """Grid the measured ground and the new points. The blocks stay in the survey's folder."""
    store = filled.store
    corners = store.boxes[np.isfinite(store.boxes[:, 0])].reshape(-1, 2)
    whole = checked_lattice(corners, cell_size, _MOST_CELLS)
    dense = np.quantile(store.counts[store.counts > 0], 0.9)
    side = store.cells.size * np.sqrt(plan.POINTS_PER_BLOCK / dense) / cell_size
    side = int(np.clip(side, 16, _LONGEST_SIDE))
    tasks = {}
    rows: list[list[tuple[Path, tuple[int, int]]]] = []
    for top in range(0, whole.shape[0], side):
        rows.append([])
        for left in range(0, whole.shape[1], side):
            shape = min(side, whole.shape[0] - top), min(side, whole.shape[1] - left)
            block = Lattice(cell_size, whole.west + left, whole.north - top, shape)
            path = store.folder / f"grid-{top}-{left}.npz"
            tasks[path] = _block_task(filled, block, region)
            rows[-1].append((path, shape))
    run_tasks(tasks)
    heights, gaps, deviations, dry_gaps = (
        da.block([[_lazy(path, shape, name) for path, shape in row] for row in rows])
        for name in _LAYERS
    )
    layers = drained(heights, dry_gaps), gaps, deviations
    cells, in_gaps, squares = np.sum([outcome(path, "sums")["sums"] for path in tasks], axis=0)
    empty = float(np.prod(whole.shape) - cells) * cell_size**2
    points = filled.report
    report = TerrainReport(
        points.method,
        {**points.settings, "cell_size": cell_size, "region": region, "measure": "terrain"},
        points.holes_filled,
        (AreaLeft(OUTSIDE, 1, empty),) if empty else (),
        points.general_notes,
        partial(root_mean, float(squares), int(in_gaps)),
        int(cells),
        int(in_gaps),
    )
    return SurveyTerrain(whole, layers, report)


def _block_task(filled: FilledSurvey, block: Lattice, region: str) -> Any:
    cells, margin = filled.store.cells, 2 * filled.store.cells.size
    low = np.array([block.west, block.north - block.shape[0]]) * block.size - margin
    high = np.array([block.west + block.shape[1], block.north]) * block.size + margin
    (west, east), (south, north) = np.unravel_index(cells.of(np.array([low, high])), cells.shape)
    numbers = np.arange(west, east + 1)[:, None] * cells.shape[1] + np.arange(south, north + 1)
    near = [
        part for part in filled.new if (part.box[:2] < high).all() and (part.box[2:] > low).all()
    ]
    window = filled.store.window(numbers.ravel())
    return partial(_grid_block, filled.survey, window, near, np.array([low, high]), block, region)


def _grid_block(
    survey: Survey,
    window: Window,
    near: Sequence[WindowPoints],
    box: Floats,
    block: Lattice,
    region: str,
) -> Mapping[str, Any]:
    measured = window.load()[0]
    new = [
        cloud.take(((cloud.xyz[:, :2] > box[0]) & (cloud.xyz[:, :2] < box[1])).all(axis=1))
        for cloud in (part.load() for part in near)
    ]
    cloud = reduce(PointCloud.joined, new, measured)
    roles = survey.roles(measured)
    if roles is None or np.ptp(measured.xyz[roles.chosen, :2], axis=0).min() == 0:
        heights, in_gaps, deviations = _from_new_points(cloud, block, survey.cells.size)
        dry_gaps = np.zeros_like(in_gaps)
    else:
        skipped = ("min_area", "max_area", "fill_water")
        model = terrain_model(
            cloud,
            block.size,
            classes=survey.classes,
            ground_filter=survey.ground_filter,
            region=region,
            measure=None,  # Rivers cross the blocks, so the whole is drained.
            lattice=block,
            **{name: value for name, value in survey.filling.items() if name not in skipped},
        )
        heights, in_gaps, deviations = model.record.data, model.filled, model.uncertainty
        dry_gaps = in_gaps & ~model.wet
    sums = np.isfinite(heights).sum(), in_gaps.sum(), np.sum(deviations[in_gaps] ** 2, dtype=float)
    return dict(zip(_LAYERS, (heights, in_gaps, deviations, dry_gaps), strict=True)) | {
        "sums": sums
    }


def _from_new_points(cloud: PointCloud, block: Lattice, cell: float) -> tuple[Array, Array, Array]:
    """Grid a block without ground, such as the middle of a lake, from its nearest new points."""
    heights, deviations = np.full((2, *block.shape), np.nan, np.float32)
    new = cloud.take(cloud.features.get("hole_id", np.zeros(len(cloud.xyz))) > 0)
    if len(new.xyz) and "fill_uncertainty" in new.features:
        centres = block.centres(np.ones(block.shape, bool))
        distances, point = nearest(KDTree(new.xyz[:, :2]), centres, 4 * cell / CELL_SPACINGS)
        reached = np.flatnonzero(np.isfinite(distances))
        heights.flat[reached] = new.xyz[point[reached], 2]
        deviations.flat[reached] = new.features["fill_uncertainty"][point[reached]]
    return heights, np.isfinite(heights), deviations


def _lazy(path: Path, shape: tuple[int, int], name: str) -> Any:
    load = dask.delayed(partial(_layer, path, name), name="layer")()
    return da.from_delayed(load, shape, bool if name in ("filled", "dry gaps") else np.float32)


def _layer(path: Path, name: str) -> Array:
    return outcome(path, name)[name]
