"""Read a file, fill it and write the outputs, for each kind of data."""

from dataclasses import replace
from pathlib import Path

from napari_holefill.core.chunked.lazy import as_dask
from napari_holefill.core.options import BOUND_RULES
from napari_holefill.core.report import Report
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import find_format
from napari_holefill.io.reading import is_large, read
from napari_holefill.jobs import clouds, images, meshes
from napari_holefill.jobs.job import For, Job, Notify
from napari_holefill.points.conversion.range_images import range_image
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record


def read_source(source: Path, job: Job, lazy: bool | None = None) -> Record:
    """Read `source`. A large image is read lazily, unless a bound needs whole rows or columns."""
    if lazy is None:
        in_lines = job.lower in BOUND_RULES or job.upper in BOUND_RULES
        lazy = (job.scheduler is not None or is_large(source)) and not in_lines
    record = read(source, lazy=lazy, **job.given(For.READING))
    return range_image(record) if job.as_image and isinstance(record, PointCloud) else record


def kind_of(record: Record, job: Job) -> For:
    """Return what the job makes of this record."""
    if isinstance(record, ImageMesh):
        raise ValueError("An image mesh has no holes; use holefill restore-image.")
    if isinstance(record, PointCloud):
        return job.cloud_kind
    return For.IMAGE if isinstance(record, Raster) else For.MESH


def fill_file(source: Path, target: Path, job: Job, notify: Notify) -> Report:
    """Fill one file into another, and return the report. Remarks for the user go to `notify`."""
    job = clouds.with_terrain_sides(job, target)
    job.protecting([source]).check(job.outputs(target))
    find_format(target)
    return fill_record(read_source(source, job), target, job, notify)


def fill_record(record: Record, target: Path, job: Job, notify: Notify) -> Report:
    """Fill, write all outputs, and return the report."""
    job.check_applies(kind_of(record, job))
    with job.cluster():
        if isinstance(record, Raster):
            raster = replace(record, data=as_dask(record.data)) if job.scheduler else record
            report = images.fill_image(raster, target, job, notify)
        elif isinstance(record, Mesh):
            report = meshes.fill_mesh_file(record, target, job)
        else:
            assert isinstance(record, PointCloud)
            report = clouds.fill_cloud_file(record, target, job)
        write_report(job, report)
    return report


def write_report(job: Job, report: Report) -> None:
    """Write the report, if the job names a file for it."""
    if job.report:
        write_text(job.report, report.to_json() + "\n")
