"""Fill many files into a folder. A bad file does not stop the rest."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from napari_holefill.core.notes import Note, NoteKind, joined, message_of
from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io import frames
from napari_holefill.io.formats import FORMATS, format_of, suffix_of
from napari_holefill.io.polygons import is_polygon_file
from napari_holefill.io.raster.metrology.height_maps import other_channels
from napari_holefill.io.stores import is_store
from napari_holefill.jobs import clouds, images
from napari_holefill.jobs.files import Inputs
from napari_holefill.jobs.job import For, Job, debugging
from napari_holefill.jobs.journal import Journal, Row
from napari_holefill.jobs.one_file import fill_record, kind_of, read_source
from napari_holefill.jobs.surveys import is_survey, run_survey
from napari_holefill.raster.request.frames import NothingMeasuredError
from napari_holefill.records import PointCloud, Raster, Record

_REMARK = NoteKind("remark", "Note: {remark}")
NO_DATA = "no data", "Nothing is measured in it, so it was copied."


def is_folder(path: Path) -> bool:
    """Tell a folder of files from a Zarr, which is one image."""
    return path.is_dir() and not is_store(path)


def list_sources(paths: Sequence[Path]) -> list[Path]:
    """Return the files, and the folders' files of known formats."""
    known = {suffix for format_ in FORMATS for suffix in format_.suffixes}
    sources = []
    for path in paths:
        inside = sorted(path.glob("[!.]*")) if is_folder(path) else []
        files = [file for file in inside if suffix_of(file) in known and not is_folder(file)]
        files = [file for file in files if not is_polygon_file(file)]
        sources += files if is_folder(path) else [path]
    if not sources:
        raise ValueError(f"{paths[0]} holds no file of a known format.")
    name, count = Counter(source.name.lower() for source in sources).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} inputs are called {name}; fill them into separate folders.")
    return sources


def run_batch(sources: list[Path], folder: Path, job: Job) -> Iterator[Row]:
    """Fill each of the `sources`, and yield its row as soon as it is done."""
    make_folder(folder)
    inputs = job.protecting(sources)
    with closing(Journal(folder, job)) as journal:
        for done, source in enumerate(sources):
            with stage(done / len(sources), (done + 1) / len(sources)):
                row = _row(source, folder, job, journal, inputs)
            yield row


def closing_line(rows: Sequence[Row]) -> str:
    """Sum a run up."""
    failed, noted = sum(r.outcome == "failed" for r in rows), sum(r.has_remark for r in rows)
    return f"{counted(len(rows), 'file')}, {failed} failed{f', {noted} with a note' * (noted > 0)}."


def make_folder(folder: Path) -> None:
    """Make the folder for a run's outputs, if it is not there."""
    if folder.is_file() or is_store(folder):
        raise ValueError(f"{folder} is a file; for several inputs, OUT must be a folder.")
    folder.mkdir(parents=True, exist_ok=True)


def target_in(folder: Path, source: Path, record: Record, job: Job) -> Path:
    """Return the name of a file's result: its own, with another extension added if need be."""
    if job.cell_size is not None and isinstance(record, PointCloud):
        added = ".tif"
    elif is_store(source):
        added = "" if source.suffix.lower() == ".zarr" else ".zarr"
    elif type(record) in format_of(source).writes:
        added = ""
    elif isinstance(record, Raster) and other_channels(record):
        added = ".gwy"
    elif isinstance(record, Raster):
        added = ".x3p" if record.heights and record.spacing else ".tif"
    else:
        added = ".ply"
    return folder / (source.name + added)


def _row(source: Path, folder: Path, job: Job, journal: Journal, inputs: Inputs) -> Row:
    try:
        if row := journal.kept(source):
            return row
        stamps = journal.inputs(source)
        written, row = _fill(source, folder, job.beside(source, folder), inputs)
        journal.note(stamps, written, row)
    except CancelledError:
        raise
    except Exception as error:  # Even a fault of ours must not cost the other files.
        if debugging.get():
            raise
        cause = (
            "There is not enough memory." if isinstance(error, MemoryError) else message_of(error)
        )
        cause = cause if isinstance(cause, Note) else " ".join(cause.split())
        return Row(source.name, "failed", cause or type(error).__name__)
    return row


def _fill(source: Path, folder: Path, job: Job, inputs: Inputs) -> tuple[list[Path], Row]:
    remarks, job = list[Note](), replace(job, resume=None)
    target = folder / (source.name + ("" if job.cell_size is None else ".tif"))
    if is_survey([source], target, replace(job, scheduler=None)):  # It is too large for memory.
        job = clouds.with_terrain_sides(job.without(_not_for(job.cloud_kind, job)), target)
        inputs.check(job.outputs(target))
        return job.outputs(target), _row_of(source, run_survey([source], target, job), remarks)
    if job.guide and frames.is_folder(job.guide):
        job = replace(job, guide=frames.partners(job.guide, [source.name])[0])
    record = read_source(source, job)
    target, kind = target_in(folder, source, record, job), kind_of(record, job)
    if kind != For.IMAGE:
        job = clouds.with_terrain_sides(job.without([*_not_for(kind, job), "scheduler"]), target)
    inputs.check(job.outputs(target))
    try:
        report = fill_record(record, target, job, remarks.append)
    except NothingMeasuredError:
        if not isinstance(record, Raster) or job.mask or job.exclude:
            raise
        return images.copy_empty_image(record, target, job), Row(source.name, *NO_DATA)
    return job.outputs(target), _row_of(source, report, remarks)


def _not_for(kind: For, job: Job) -> list[str]:
    """Return the outputs that only images have: a cloud or a mesh marks its fill in itself."""
    return list(job.given(For.OUTPUT, without=kind))


def _row_of(source: Path, report: Report, remarks: list[Note]) -> Row:
    if report.holes_filled or getattr(report, "pixels_filled", 0):
        outcome = "filled"
    else:
        outcome = "not filled" if report.left else "no holes"
    text = joined(" ", [*report.sentences(), *(_REMARK(remark=one) for one in remarks)])
    return Row(source.name, outcome, text, bool(remarks))
