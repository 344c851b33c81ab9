"""An organised cloud as a range image, and a filled range image as a cloud again."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.lazy import load
from napari_holefill.points.classes import made_up
from napari_holefill.points.features import new_points_like
from napari_holefill.points.scans.rays import Rays
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.records import PointCloud, Raster
from napari_holefill.records.history import FillStep, History

_SCAN_KEY = "_scan"


def range_image(cloud: PointCloud) -> Raster:
    """Return the range image of an organised cloud, with NaN where it has no point."""
    if cloud.grid is None:
        raise ValueError("The cloud has no rows and columns, so it is no range image.")
    filled = _made_up_cells(cloud)
    history = history_of_points(filled, np.append(deviations_of(cloud), np.nan)[cloud.grid])
    return Raster(Rays.of(cloud, cloud.grid).values, history=history, attributes={_SCAN_KEY: cloud})


def _made_up_cells(cloud: PointCloud) -> Bools:
    return np.append(made_up(cloud), False)[cloud.grid]


def deviations_of(cloud: PointCloud) -> Floats:
    """Return the standard deviation that a fill stated for each point, or NaN."""
    stated = cloud.features.get("fill_uncertainty", np.zeros(len(cloud.xyz)))
    return np.where(stated > 0, stated, np.nan)


def history_of_points(filled: Bools, deviations: Floats) -> History | None:
    """Return the history of an image whose `filled` pixels come from points that were made up."""
    step = FillStep("a fill of points", {}, release="unknown")
    return History(filled, (step,), deviations) if filled.any() else None


def is_scan(raster: Raster) -> bool:
    """Tell whether the raster came from `range_image`."""
    return _SCAN_KEY in raster.attributes


def scan_cloud(raster: Raster) -> PointCloud:
    """Return the cloud of a range image: the given points, and a new one for each filled pixel."""
    cloud = raster.attributes[_SCAN_KEY]
    rays, measured = Rays.of(cloud, cloud.grid), cloud.grid >= 0
    values, present = np.ma.getdata(raster.data), ~raster.missing
    filled = present & (values != rays.values)
    if raster.history is not None:  # A fill may hit the very value that it replaces.
        filled |= present & load(raster.history.filled) & ~_made_up_cells(cloud)
    rays = rays.completed(filled)
    new_xyz = rays.points(values[filled], filled)

    rows, columns = np.nonzero(filled)
    down, across = nearest_known(measured)
    nearest = cloud.grid[rows + down[filled], columns + across[filled]]
    ids = hole_numbers(filled) + np.uint32(np.max(cloud.features.get("hole_id", 0)))
    new = new_points_like(cloud, new_xyz, nearest[:, None], np.ones((len(rows), 1)), ids[filled])
    if raster.history is not None and (sigma := raster.history.uncertainty) is not None:
        along = rays.deviations(values[filled], load(sigma)[filled], filled).astype(np.float32)
        new = replace(new, features={**new.features, "fill_uncertainty": along})
    kept = measured & present & ~filled
    grid = np.full(kept.shape, -1)
    grid[kept], grid[filled] = np.arange(kept.sum()), kept.sum() + np.arange(len(rows))
    return replace(cloud.take(cloud.grid[kept]).joined(new), grid=grid)


def hole_numbers(filled: Bools) -> Ints:
    """Return an image of the holes' numbers from 1, and 0 where nothing was `filled`."""
    holes, numbers = find_groups(filled), np.zeros(filled.shape, np.uint32)
    numbers[holes.pixels] = np.repeat(np.arange(1, len(holes) + 1), holes.sizes)
    return numbers
