"""Fill many files into a folder. A bad file does not stop the rest."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import NamedTuple

from napari_holefill.core.phrases import counted
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io.formats import FORMATS, format_of
from napari_holefill.io.polygons import is_polygon_file
from napari_holefill.io.raster.metrology.height_maps import other_channels
from napari_holefill.io.stores import is_store
from napari_holefill.jobs import clouds, images
from napari_holefill.jobs.journal import Journal
from napari_holefill.jobs.one_file import (
    SIDE_OUTPUTS,
    check_paths,
    fill_record,
    read_source,
)
from napari_holefill.jobs.options import Options, debugging
from napari_holefill.jobs.surveys import fill_survey, is_survey
from napari_holefill.raster.request.frames import NothingMeasuredError
from napari_holefill.records import PointCloud, Raster, Record

_NOTE = "Note: "


class Row(NamedTuple):
    """What happened to one file.

    It was "filled", "kept" from an earlier run, or "failed". Or it was written as it was: it has
    "no holes" or "no data", or all its gaps were "not filled".
    """

    file: str
    outcome: str
    report: str


def is_folder(path: Path) -> bool:
    """Tell a folder of files from a Zarr, which is one image."""
    return path.is_dir() and not is_store(path)


def list_sources(paths: Sequence[Path]) -> list[Path]:
    """Return the files, and the folders' files of known formats."""
    known = {suffix for format_ in FORMATS for suffix in format_.suffixes}
    sources = []
    for path in paths:
        inside = sorted(path.glob("[!.]*")) if is_folder(path) else []
        files = [file for file in inside if file.suffix.lower() in known and not is_folder(file)]
        files = [file for file in files if not is_polygon_file(file)]
        sources += files if is_folder(path) else [path]
    if not sources:
        raise ValueError(f"{paths[0]} holds no file of a known format.")
    name, count = Counter(source.name.lower() for source in sources).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} inputs are called {name}; fill them into separate folders.")
    return sources


def run_batch(sources: list[Path], folder: Path, given: Options, resume: bool) -> Iterator[Row]:
    """Fill each of the `sources`, and yield its row as soon as it is done."""
    make_folder(folder)
    journal = Journal(folder, given, resume)
    for done, source in enumerate(sources):
        with stage(done / len(sources), (done + 1) / len(sources)):
            row = _row(source, folder, given, journal)
        yield row


def closing_line(rows: Sequence[Row]) -> str:
    """Sum a run up."""
    failed, noted = sum(r.outcome == "failed" for r in rows), sum(_NOTE in r.report for r in rows)
    return f"{counted(len(rows), 'file')}, {failed} failed{f', {noted} with a note' * (noted > 0)}."


def make_folder(folder: Path) -> None:
    """Make the folder for a run's outputs, if it is not there."""
    if folder.is_file() or is_store(folder):
        raise ValueError(f"{folder} is a file; for several inputs, OUT must be a folder.")
    folder.mkdir(parents=True, exist_ok=True)


def side_outputs(source: Path, folder: Path, given: Options) -> Options:
    """Return the names in `folder` of one file's report, mask and the like."""
    return {n: folder / f"{source.name}.{given[n].name}" for n in SIDE_OUTPUTS if n in given}


def target_in(folder: Path, source: Path, record: Record, given: Options) -> Path:
    """Return the name of a file's result: its own, with another extension added if need be."""
    if "cell_size" in given and isinstance(record, PointCloud):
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


def _row(source: Path, folder: Path, given: Options, journal: Journal) -> Row:
    try:
        if (summary := journal.summary(source)) is not None:
            return Row(source.name, "kept", summary)
        inputs = journal.inputs(source)
        written, row = _fill(source, folder, dict(given))
        journal.note(source, inputs, written, row.report)
    except CancelledError:
        raise
    except Exception as error:  # Even a fault of ours must not cost the other files.
        if debugging.get():
            raise
        cause = "There is not enough memory." if isinstance(error, MemoryError) else str(error)
        return Row(source.name, "failed", " ".join(cause.split()) or type(error).__name__)
    return row


def _fill(source: Path, folder: Path, given: Options) -> tuple[list[Path], Row]:
    whole = folder / (source.name + ".tif" * ("cell_size" in given))
    if is_survey([source], whole, {k: v for k, v in given.items() if k != "scheduler"}, False):
        return _fill_in_windows(source, whole, given)
    record, remarks = read_source(source, given), list[str]()
    given = given if isinstance(record, Raster) else _for_geometry(given)
    sides, target = side_outputs(source, folder, given), target_in(folder, source, record, given)
    given |= sides
    check_paths(source, target, given)
    try:
        report = fill_record(record, target, given, remarks.append)
    except NothingMeasuredError:
        if not isinstance(record, Raster) or given.keys() & {"mask", "exclude"}:
            raise
        written = images.copy_empty_image(record, target, sides)
        return written, Row(source.name, "no data", "Nothing is measured in it, so it was copied.")
    text = " ".join([*str(report).splitlines(), *(_NOTE + remark for remark in remarks)])
    return [target, *sides.values()], Row(source.name, _outcome(report), text)


def _fill_in_windows(source: Path, target: Path, given: Options) -> tuple[list[Path], Row]:
    """Fill a LAS file that is too large for memory."""
    given = _for_geometry(given) | {name: given[name] for name in given.keys() & {"scheduler"}}
    sides = side_outputs(source, target.parent, given)
    text = fill_survey([source], target, given | sides, resume=False)
    outcome = "filled" if text.startswith("Filled") else "not filled"
    return [target, *sides.values()], Row(source.name, outcome, " ".join(text.splitlines()))


def _for_geometry(given: Options) -> Options:
    """Drop the outputs of images: a cloud or a mesh marks what was filled in itself."""
    own = clouds.OUTPUTS if "cell_size" in given else ()
    return {k: v for k, v in given.items() if k in own or k not in (*images.OUTPUTS, "scheduler")}


def _outcome(report: Report) -> str:
    if report.holes_filled or getattr(report, "pixels_filled", 0):
        return "filled"
    return "not filled" if report.left else "no holes"
