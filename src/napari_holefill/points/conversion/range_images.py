"""An organised cloud as a range image, and a filled range image as a cloud again."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Bools, Ints
from napari_holefill.points.features import new_points_like
from napari_holefill.points.scans.rays import Rays
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.records import PointCloud, Raster

_SCAN_KEY = "_scan"


def range_image(cloud: PointCloud) -> Raster:
    """Return the range image of an organised cloud, with NaN where it has no point."""
    if cloud.grid is None:
        raise ValueError("The cloud has no rows and columns, so it is no range image.")
    return Raster(Rays.of(cloud, cloud.grid).values, attributes={_SCAN_KEY: cloud})


def is_scan(raster: Raster) -> bool:
    """Tell whether the raster came from `range_image`."""
    return _SCAN_KEY in raster.attributes


def scan_cloud(raster: Raster) -> PointCloud:
    """Return the cloud of a range image: the given points, and a new one for each filled pixel."""
    cloud = raster.attributes[_SCAN_KEY]
    rays, measured = Rays.of(cloud, cloud.grid), cloud.grid >= 0
    values, present = np.ma.getdata(raster.data), ~raster.missing
    made_up = present & (values != rays.values)
    new_xyz = rays.completed(made_up).points(values[made_up], made_up)

    rows, columns = np.nonzero(made_up)
    down, across = nearest_known(measured)
    nearest = cloud.grid[rows + down[made_up], columns + across[made_up]]
    ids = hole_numbers(made_up) + np.uint32(np.max(cloud.features.get("hole_id", 0)))
    new = new_points_like(cloud, new_xyz, nearest[:, None], np.ones((len(rows), 1)), ids[made_up])
    kept = measured & present & ~made_up
    grid = np.full(kept.shape, -1)
    grid[kept], grid[made_up] = np.arange(kept.sum()), kept.sum() + np.arange(len(rows))
    return replace(cloud.take(cloud.grid[kept]).joined(new), grid=grid)


def hole_numbers(filled: Bools) -> Ints:
    """Return an image of the holes' numbers from 1, and 0 where nothing was `filled`."""
    holes, numbers = find_groups(filled), np.zeros(filled.shape, np.uint32)
    numbers[holes.pixels] = np.repeat(np.arange(1, len(holes) + 1), holes.sizes)
    return numbers
