"""Fill many files into a folder. A bad file does not stop the rest."""

from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import NamedTuple

from napari_holefill.core.phrases import counted
from napari_holefill.core.threads import stage
from napari_holefill.io.formats import FORMATS, find_format
from napari_holefill.io.stores import is_store
from napari_holefill.jobs.images import OUTPUTS as IMAGE_OUTPUTS
from napari_holefill.jobs.journal import Journal
from napari_holefill.jobs.one_file import (
    SIDE_OUTPUTS,
    check_paths,
    fill_record,
    read_source,
)
from napari_holefill.jobs.options import Options
from napari_holefill.records import Raster, Record

_NOTE = "Note: "


class Row(NamedTuple):
    """What happened to one file: it was "filled", "kept" from an earlier run, or "failed"."""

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
        sources += files if is_folder(path) else [path]
    if not sources:
        raise ValueError(f"{paths[0]} holds no file of a known format.")
    name, count = Counter(source.name.lower() for source in sources).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} inputs are called {name}; fill them into separate folders.")
    return sources


def run_batch(sources: list[Path], folder: Path, given: Options, resume: bool) -> Iterator[Row]:
    """Fill each of the `sources`, and yield its row as soon as it is done."""
    if folder.is_file() or is_store(folder):
        raise ValueError(f"{folder} is a file; for several inputs, OUT must be a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    journal = Journal(folder, given, resume)
    for done, source in enumerate(sources):
        with stage(done / len(sources), (done + 1) / len(sources)):
            row = _row(source, folder, given, journal)
        yield row


def closing_line(rows: Sequence[Row]) -> str:
    """Sum a run up."""
    failed, noted = sum(r.outcome == "failed" for r in rows), sum(_NOTE in r.report for r in rows)
    return f"{counted(len(rows), 'file')}, {failed} failed{f', {noted} with a note' * (noted > 0)}."


def _row(source: Path, folder: Path, given: Options, journal: Journal) -> Row:
    try:
        if (summary := journal.summary(source)) is not None:
            return Row(source.name, "kept", summary)
        inputs = journal.inputs(source)
        written, summary = _fill(source, folder, dict(given))
        journal.note(source, inputs, written, summary)
    except CancelledError:
        raise
    except Exception as error:  # Even a fault of ours must not cost the other files.
        cause = "There is not enough memory." if isinstance(error, MemoryError) else str(error)
        return Row(source.name, "failed", " ".join(cause.split()) or type(error).__name__)
    return Row(source.name, "filled", summary)


def _fill(source: Path, folder: Path, given: Options) -> tuple[list[Path], str]:
    record, hints = read_source(source, given), list[str]()
    if not isinstance(record, Raster):  # A cloud or a mesh marks what was filled in itself.
        given = {k: v for k, v in given.items() if k not in (*IMAGE_OUTPUTS, "scheduler")}
    sides = {n: folder / f"{source.name}.{given[n].name}" for n in SIDE_OUTPUTS if n in given}
    target = folder / (source.name + _added_suffix(source, record))
    given |= sides
    check_paths(source, target, given)
    report = fill_record(record, target, given, hints.append)
    return [target, *sides.values()], " ".join(
        [*report.splitlines(), *(_NOTE + hint for hint in hints)]
    )


def _added_suffix(source: Path, record: Record) -> str:
    """Return the extension of a format that can be written, if the source's cannot."""
    if is_store(source):
        return "" if source.suffix.lower() == ".zarr" else ".zarr"
    if type(record) in find_format(source).writes:
        return ""
    if isinstance(record, Raster):
        return ".x3p" if "height unit" in record.attributes else ".tif"
    return ".ply"
