"""Fill a point cloud that was read from a file, and write it."""

from pathlib import Path

from napari_holefill.core.report import Report
from napari_holefill.io.writing import check_destination, write
from napari_holefill.jobs.options import Options, with_lists
from napari_holefill.points.fill import fill_points
from napari_holefill.records import PointCloud

INPUTS: tuple[str, ...] = ()
OUTPUTS: tuple[str, ...] = ()
SETTINGS = {"holes", "min_area", "max_area", "new_only"}
SETTINGS |= {"classes", "ground_filter", "surface", "max_edge", "fill_water"}


def fill_cloud_file(cloud: PointCloud, target: Path, given: Options) -> Report:
    """Fill the cloud, write it, and return the report."""
    check_destination(target, PointCloud)
    new_only = given.pop("new_only", False)
    result = fill_points(cloud, **with_lists(given))
    if new_only and not len(result.new_points):
        headline = result.report.summary().splitlines()[0]
        raise ValueError(f"There is no new point to write. {headline}")
    write(target, result.new_record if new_only else result)
    return result.report
