"""An organised cloud as a range image, and a filled range image as a cloud again.

A pixel's point is its value along its ray. The rays are those of a camera (the value is z), a
parallel scanner (z again) or a rotating one (the distance): whichever vary most smoothly.
"""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.points.features import new_points_like
from napari_holefill.raster.fill import fill
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.records import PointCloud, Raster

_SCAN_KEY = "_scan"


def range_image(cloud: PointCloud) -> Raster:
    """Return the range image of an organised cloud, with NaN where it has no point."""
    if cloud.grid is None:
        raise ValueError("The cloud has no rows and columns, so it is no range image.")
    xyz = _gridded(cloud)
    values = _split(xyz, _model(xyz))[0]
    return Raster(values, attributes={_SCAN_KEY: cloud})


def is_scan(raster: Raster) -> bool:
    """Tell whether the raster came from `range_image`."""
    return _SCAN_KEY in raster.attributes


def scan_cloud(raster: Raster) -> PointCloud:
    """Return the cloud of a range image: the given points, and a new one for each filled pixel."""
    cloud = raster.attributes[_SCAN_KEY]
    xyz, measured = _gridded(cloud), cloud.grid >= 0
    model = _model(xyz)
    before, rays = _split(xyz, model)
    values, present = np.ma.getdata(raster.data), ~raster.missing
    made_up = present & (values != before)
    rays = fill(rays, method="spline", region="all", channel_axis=-1).data[made_up]
    new_xyz = _joined(values[made_up], rays, model) + cloud.attributes.get("_scanner", 0)

    rows, columns = np.nonzero(made_up)
    down, across = nearest_known(measured)
    nearest = cloud.grid[rows + down[made_up], columns + across[made_up]]
    ids = hole_numbers(made_up)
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


def _gridded(cloud: PointCloud) -> Floats:
    assert cloud.grid is not None
    xyz = cloud.xyz[cloud.grid] - cloud.attributes.get("_scanner", 0)
    return np.where(cloud.grid[..., None] >= 0, xyz, np.nan)


def _split(xyz: Floats, model: str) -> tuple[Floats, Floats]:
    """Return each pixel's value and ray."""
    values = np.linalg.norm(xyz, axis=-1) if model == "rotating" else xyz[..., 2]
    if model == "parallel":
        return values, xyz[..., :2]
    with np.errstate(invalid="ignore", divide="ignore"):
        return values, xyz[..., : 3 if model == "rotating" else 2] / values[..., None]


def _joined(values: Floats, rays: Floats, model: str) -> Floats:
    if model == "rotating":
        return values[:, None] * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return np.column_stack([rays * values[:, None] if model == "camera" else rays, values])


def _model(xyz: Floats) -> str:
    def roughness(model: str) -> float:
        rays = _split(xyz, model)[1]
        if model == "camera" and np.nanmin(xyz[..., 2]) * np.nanmax(xyz[..., 2]) <= 0:
            return np.inf
        bends, steps = (
            sum(np.nansum(np.abs(np.diff(rays, order, axis))) for axis in (0, 1))
            for order in (2, 1)
        )
        return float(bends / steps) if steps else np.inf

    return min(("camera", "parallel", "rotating"), key=roughness)
