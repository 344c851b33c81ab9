"""Fill a point cloud that was read from a file, or make its terrain model, and write it."""

from dataclasses import replace
from pathlib import Path

from napari_holefill.core.report import Report
from napari_holefill.io.formats import find_format
from napari_holefill.io.writing import check_destination, write, writing
from napari_holefill.jobs.images import image_outputs
from napari_holefill.jobs.job import For, Job
from napari_holefill.points.fill import fill_points
from napari_holefill.points.terrain.model import terrain_model
from napari_holefill.records import PointCloud, Raster


def fill_cloud_file(cloud: PointCloud, target: Path, job: Job) -> Report:
    """Fill the cloud or make its terrain model, write that, and return the report."""
    check_target(target, job)
    if job.cell_size is not None:
        options = job.without(["fill_water"]).options(For.TERRAIN)  # A terrain model has no gaps.
        model = terrain_model(cloud, method=job.method, **options)
        with writing(image_outputs(target, model.record, job, model.uncertainty)):
            return model.report
    check_destination(target, PointCloud)
    result = fill_points(cloud, method=job.method, **job.options(For.POINTS))
    if job.new_only and not len(result.new_points):
        raise ValueError(f"There is no new point to write. {result.report.sentences(False)[0]}")
    write(target, result.new_record if job.new_only else result)
    return result.report


def check_target(target: Path, job: Job) -> None:
    """Refuse a format that cannot hold what the job makes of a cloud."""
    if job.cell_size is not None:
        for path in filter(None, (target, job.filled_mask, job.uncertainty)):
            check_destination(path, Raster)
    elif find_format(target).writes == (Raster,):
        raise ValueError(
            f"A point cloud cannot be written as {target.suffix}; use .las, .laz or .ply, or add "
            "--cell-size to make a terrain model."
        )


def with_terrain_sides(job: Job, target: Path) -> Job:
    """Put a terrain model's mask and uncertainty beside `target`, unless the job names them."""
    if job.cell_size is None:
        return job
    return replace(
        job,
        filled_mask=job.filled_mask or target.with_name(f"{target.stem}.mask.tif"),
        uncertainty=job.uncertainty or target.with_name(f"{target.stem}.uncertainty.tif"),
    )
