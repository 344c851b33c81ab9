"""The files of a survey, as their headers describe them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.io.cloud import las
from napari_holefill.io.errors import explained
from napari_holefill.io.georeference import coordinate_unit
from napari_holefill.points.classes import GROUND
from napari_holefill.points.features import comes_from_neighbours
from napari_holefill.points.ground import plan_spacing

_ROLES = ("classification", "withheld", "synthetic", "hole_id", "fill_uncertainty")
_SAMPLE = 50_000


@dataclass(frozen=True)
class Tiles:
    """LAS files that make one survey.

    The points are numbered through all files, from `firsts`. `row` is the type that holds what a
    fill needs of one point. `spacing` is that of all returns, and `ground_share` a rough share.
    """

    paths: tuple[Path, ...]
    firsts: Ints
    row: np.dtype[Any]
    crs: str | None
    unit: str | None
    spacing: float
    ground_share: float

    @classmethod
    def of(cls, paths: Sequence[Path]) -> "Tiles":
        """Read the headers, and refuse files that do not belong together."""
        counts, areas = [], []
        systems: dict[str | None, Path] = {}
        fields: dict[str, tuple[Any, ...]] = {}
        for path in paths:
            with explained(f"Cannot read {path} as LAS"), las.opened(path) as file:
                counts.append(file.header.point_count)
                areas.append(np.prod(file.header.maxs[:2] - file.header.mins[:2]))
                systems.setdefault(las.read_crs(path, file.header), path)
                fields |= _fields(file.read_points(1))
        crs = _common_crs(systems)
        if coordinate_unit(crs) == "degree":
            raise ValueError("x and y are in degrees, and z is not. Project the survey first.")
        if sum(counts) < 12:
            raise ValueError(
                f"Finding holes takes at least 12 points, and there are {sum(counts)}."
            )
        largest = int(np.argmax(counts))
        with explained(f"Cannot read {paths[largest]} as LAS"), las.opened(paths[largest]) as file:
            sample = file.read_points(_SAMPLE)
        # The first is too wide for points in random order, and the second for a corridor.
        spacing = plan_spacing(np.column_stack([sample.x, sample.y]))
        spacing = min(spacing, np.sqrt(areas[largest] / counts[largest]) or np.inf)
        share = float(np.mean(np.asarray(sample.classification) == GROUND)) or 1.0
        row = np.dtype([("_xyz", float, 3), ("_number", np.int64), *fields.values()])
        firsts = np.cumsum([0, *counts])
        return cls(tuple(paths), firsts, row, crs, coordinate_unit(crs), float(spacing), share)


def read_rows(path: Path, start: int, count: int, first: int, row: np.dtype[Any]) -> Array:
    """Return `count` points of a file from `start`, numbered from `first`."""
    with explained(f"Cannot read {path} as LAS"), las.opened(path) as file:
        file.seek(start)
        if len(points := file.read_points(count)) < count:
            raise ValueError("it is cut short")
    rows = np.zeros(count, row)
    rows["_xyz"] = np.column_stack([points.x, points.y, points.z])
    rows["_number"] = first + np.arange(count)
    for name in set(points.point_format.dimension_names) & set(row.names or ()):
        rows[name] = points[name]
    return rows


def _fields(points: Any) -> dict[str, tuple[Any, ...]]:
    names = [
        n for n in points.point_format.dimension_names if n in _ROLES or comes_from_neighbours(n)
    ]
    return {n: (n, (v := np.asarray(points[n])).dtype, v.shape[1:]) for n in names}


def _common_crs(systems: dict[str | None, Path]) -> str | None:
    stated = {crs: path for crs, path in systems.items() if crs}
    first = next(iter(stated), None)
    for crs, path in stated.items():
        if first and not pyproj.CRS(crs).equals(first, ignore_axis_order=True):
            raise ValueError(
                f"{stated[first].name} and {path.name} have different coordinate systems, so they "
                "make no mosaic. Project them to one first."
            )
    return first
