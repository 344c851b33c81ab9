"""A survey's points on disk, sorted into square cells so that any window can be read quickly."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.io.atomic import replacing
from napari_holefill.points.tiled.tasks import Task, outcome, run_tasks
from napari_holefill.points.tiled.tiles import Tiles, read_rows
from napari_holefill.records import PointCloud

POINTS_PER_PART = 500_000
_MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Cells:
    """Squares of one `size`, numbered row by row from the one at `corner`, in whole cells."""

    size: float
    corner: Ints
    shape: tuple[int, int]

    def of(self, xyz: Floats) -> Ints:
        """Return the number of each point's cell, or of the nearest one."""
        places = np.floor(xyz[:, :2] / self.size).astype(np.int64) - self.corner
        return np.ravel_multi_index(tuple(places.T), self.shape, mode="clip")


@dataclass(frozen=True)
class Window:
    """Where the points of some cells are: (runs, 3) of part, first row and number of rows."""

    folder: Path
    runs: Ints
    row: np.dtype[Any]
    crs: str | None
    unit: str | None

    def load(self) -> tuple[PointCloud, Ints]:
        """Return the points in the order of their files, and their numbers in the survey."""
        parts = [np.empty(0, self.row)]
        for part, start, count in self.runs.tolist():
            path = self.folder / f"points-{part}.bin"
            parts.append(np.fromfile(path, self.row, count, offset=start * self.row.itemsize))
        rows = np.concatenate(parts)
        order = np.argsort(rows["_number"])
        features = {name: rows[name][order] for name in self.row.names or () if name[0] != "_"}
        cloud = PointCloud(rows["_xyz"][order], features=features, crs=self.crs, unit=self.unit)
        return cloud, rows["_number"][order]


class Store:
    """The sorted points.

    `counts` is an image of the points in each cell, `boxes` has west, south, east and north of
    each tile, and `classes` are those that occur.
    """

    def __init__(self, tiles: Tiles, folder: Path, size: float) -> None:
        """Sort the tiles' points into `folder`, part by part."""
        self.tiles, self.folder = tiles, folder
        tasks: dict[Path, Task] = {}
        owners = []
        for tile, (path, first) in enumerate(zip(tiles.paths, tiles.firsts, strict=False)):
            total = int(tiles.firsts[tile + 1] - first)
            for start in range(0, total, POINTS_PER_PART):
                count = min(POINTS_PER_PART, total - start)
                read = partial(read_rows, path, start, count, first + start, tiles.row)
                target = folder / f"points-{len(tasks)}.bin"
                tasks[target.with_suffix(".npz")] = partial(_sort, read, size, target)
                owners.append(tile)
        run_tasks(tasks)
        parts = [outcome(path) for path in tasks]
        self.boxes = np.tile([np.inf, np.inf, -np.inf, -np.inf], (len(tiles.paths), 1))
        np.minimum.at(self.boxes[:, :2], owners, [part["low"] for part in parts])
        np.maximum.at(self.boxes[:, 2:], owners, [part["high"] for part in parts])
        self.classes = np.unique(np.concatenate([part["classes"] for part in parts]))
        self.last_hole_id = max(int(part["last_hole_id"]) for part in parts)
        places = np.concatenate([part["places"] for part in parts])
        wide, high = (np.ptp(places, axis=0) + 1).tolist()
        if wide * high > _MOST_CELLS:
            raise ValueError(
                f"The points lie up to {max(wide, high) * size:,.0f} apart, with mostly nothing "
                "between. Fill each survey by itself, and check the files for stray points."
            )
        self.cells = Cells(size, places.min(axis=0), (wide, high))
        cell = np.ravel_multi_index(tuple((places - self.cells.corner).T), self.cells.shape)
        runs = np.concatenate(
            [np.insert(part["runs"], 0, k, axis=1) for k, part in enumerate(parts)]
        )
        order = np.argsort(cell, kind="stable")
        self._cell, self._runs = cell[order], runs[order]
        self.counts = np.bincount(cell, runs[:, 2], wide * high).reshape(wide, high)

    def window(self, cells: Ints) -> Window:
        """Return what reads the points of these cells."""
        first, last = (np.searchsorted(self._cell, cells, side) for side in ("left", "right"))
        counts = last - first
        runs = self._runs[np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)]
        runs = runs[np.lexsort((runs[:, 1], runs[:, 0]))]
        starts: Bools = np.ones(len(runs), bool)
        starts[1:] = (runs[1:, 0] != runs[:-1, 0]) | (runs[1:, 1] != runs[:-1, 1] + runs[:-1, 2])
        joined = runs[starts]
        joined[:, 2] = np.bincount(np.cumsum(starts) - 1, runs[:, 2], len(joined))
        return Window(self.folder, joined, self.tiles.row, self.tiles.crs, self.tiles.unit)


def _sort(read: Any, size: float, target: Path) -> dict[str, Any]:
    rows: Array = read()
    xy = rows["_xyz"][:, :2]
    places = np.floor(xy / size).astype(np.int64)
    order = np.lexsort(places.T[::-1])
    places = places[order]
    starts = np.flatnonzero(np.append(True, np.diff(places, axis=0).any(axis=1)))
    with replacing(target) as draft:
        rows[order].tofile(draft)
    return {
        "places": places[starts],
        "runs": np.column_stack([starts, np.diff(starts, append=len(rows))]),
        "low": xy.min(axis=0),
        "high": xy.max(axis=0),
        "classes": np.flatnonzero(np.bincount(rows["classification"])),
        "last_hole_id": rows["hole_id"].max() if "hole_id" in (rows.dtype.names or ()) else 0,
    }
