"""Fill a folder of frames as one stack."""

from dataclasses import replace
from pathlib import Path

from napari_holefill.core.chunked.lazy import is_large_shape, load
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.io.frames import frame_names, images_in
from napari_holefill.io.writing import write
from napari_holefill.jobs.batch import make_folder
from napari_holefill.jobs.images import fill_for, image_outputs
from napari_holefill.jobs.job import For, Job, Notify
from napari_holefill.jobs.one_file import fill_record, read_source, write_report
from napari_holefill.records import Raster


def is_stack_of_files(folder: Path, job: Job) -> bool:
    """Tell whether the job's axes count the folder's files as one more than each of them has."""
    if job.axes is None or job.mosaic or not (paths := images_in(folder)):
        return False
    first = read_source(paths[0], job, lazy=True)
    return isinstance(first, Raster) and first.data.ndim == len(job.axes) - 1


def fill_folder(source: Path, target: Path, job: Job, notify: Notify) -> Report:
    """Fill the stack into one file, or into a folder with a file for each frame."""
    if job.resume:
        raise ValueError("A stack is filled as a whole, so it cannot be resumed; drop --resume.")
    guides = images_in(job.guide) if job.guide else []
    inputs, sides = job.protecting([*images_in(source), *guides]), job.outputs(target)[1:]
    stack = read_source(source, job, lazy=True)
    assert isinstance(stack, Raster)
    if job.scheduler is None and not is_large_shape(stack.data.shape):
        stack = replace(stack, data=load(stack.data))
    if target.suffix and not target.is_dir():
        inputs.check([target, *sides])
        return fill_record(stack, target, job, notify)
    job.check_applies(For.IMAGE)
    make_folder(target)
    inputs.check([*(target / name for name in frame_names(stack) or ()), *sides])
    with job.cluster():
        with stage(0.0, 0.6):
            result = fill_for(stack, job, notify)
        with stage(0.6, 0.9):
            sigma, report, record = result.uncertainty, result.report, result.record
            if job.sample is not None:
                report, record = (
                    report.as_sample(job.sample),
                    result.sample(job.sample, record=True),
                )
        if job.uncertainty and sigma is None:
            raise ValueError(
                "Too little is measured to calibrate an uncertainty; do not ask for it."
            )
        with stage(0.9, 1.0):
            for path, output in image_outputs(target, record, job, sigma):
                write(path, output)
        if job.holes_table:
            write_text(job.holes_table, result.holes.to_csv())
        write_report(job, report)
    return report
