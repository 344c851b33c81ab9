"""Fill a point cloud that was read from a file, or make its terrain model, and write it."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.report import Report
from napari_holefill.io.formats import find_format
from napari_holefill.io.writing import check_destination, write, writing
from napari_holefill.jobs.options import Options, with_lists
from napari_holefill.points.fill import fill_points
from napari_holefill.points.terrain.model import terrain_model
from napari_holefill.records import PointCloud, Raster

INPUTS: tuple[str, ...] = ()
OUTPUTS = ("filled_mask", "uncertainty")
_FOR_POINTS = {"holes", "min_area", "max_area", "new_only", "surface", "max_edge"}
SETTINGS = _FOR_POINTS | {"classes", "ground_filter", "fill_water", "cell_size", "region"}
_SIDE_NAMES = {"filled_mask": "mask", "uncertainty": "uncertainty"}


def fill_cloud_file(cloud: PointCloud, target: Path, given: Options) -> Report:
    """Fill the cloud or make its terrain model, write that, and return the report."""
    if makes_terrain(target, given):
        sides = terrain_sides(target, given)
        model = terrain_model(cloud, **with_lists(given))
        with writing(terrain_outputs(target, sides, model.record, model.filled, model.uncertainty)):
            return model.report
    check_destination(target, PointCloud)
    new_only = given.pop("new_only", False)
    result = fill_points(cloud, **with_lists(given))
    if new_only and not len(result.new_points):
        headline = result.report.summary().splitlines()[0]
        raise ValueError(f"There is no new point to write. {headline}")
    write(target, result.new_record if new_only else result)
    return result.report


def makes_terrain(target: Path, given: Options) -> bool:
    """Tell whether a terrain model is asked for, and refuse the options of the other job."""
    if "cell_size" in given:
        for name in sorted(given.keys() & _FOR_POINTS):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to a terrain model.")
        given.pop("fill_water", None)  # A terrain model has no gaps.
        return True
    if target.suffix and not target.is_dir() and find_format(target).writes == (Raster,):
        raise ValueError(
            f"A point cloud cannot be written as {target.suffix}; use .las, .laz or .ply, or add "
            "--cell-size to make a terrain model."
        )
    for name in sorted(given.keys() & {"region", *OUTPUTS}):
        flag = f"--{name.replace('_', '-')}"
        raise ValueError(f"{flag} does not apply to a point cloud, unless you add --cell-size.")
    return False


def terrain_sides(target: Path, given: Options) -> dict[str, Path]:
    """Take the mask's and the uncertainty's paths out of `given`, or put them beside `target`."""
    sides = {
        name: given.pop(name, None) or target.with_name(f"{target.stem}.{ending}.tif")
        for name, ending in _SIDE_NAMES.items()
    }
    for path in (target, *sides.values()):
        check_destination(path, Raster)
    return sides


def terrain_outputs(
    target: Path, sides: dict[str, Path], record: Raster, filled: Any, uncertainty: Any
) -> list[tuple[Path, Raster]]:
    """Return a terrain model's three files with their records."""
    return [
        (target, record),
        (sides["filled_mask"], record.overlay(filled.astype(np.uint8))),
        (sides["uncertainty"], record.overlay(uncertainty, in_units=True)),
    ]
