"""The subcommands."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_holefill.cli import measure, restoration
from napari_holefill.cli.console import note, print_columns, progress_bar
from napari_holefill.cli.flags.clouds import CLOUD_FLAGS, SEARCH_FLAGS
from napari_holefill.cli.flags.declare import flag, method_flags, with_flags
from napari_holefill.cli.flags.images import IMAGE_HOLES, IMAGE_OUTPUTS
from napari_holefill.cli.flags.meshes import MESH_FLAGS
from napari_holefill.cli.flags.reading import READING
from napari_holefill.cli.info import describe, describe_choices
from napari_holefill.comparing import compare
from napari_holefill.io.atomic import write_text
from napari_holefill.jobs.batch import closing_line, is_folder, list_sources, run_batch
from napari_holefill.jobs.files import check_outputs
from napari_holefill.jobs.frame_folders import fill_folder, is_stack_of_files
from napari_holefill.jobs.images import image_keywords
from napari_holefill.jobs.job import Job, debugging
from napari_holefill.jobs.journal import COLUMNS, Row
from napari_holefill.jobs.one_file import fill_file, kind_of, read_source
from napari_holefill.jobs.settings import job_of
from napari_holefill.jobs.surveys import fill_survey, is_survey
from napari_holefill.mesh.methods import METHODS as MESH_METHODS
from napari_holefill.points.conversion.range_images import range_image
from napari_holefill.points.methods import METHODS as CLOUD_METHODS
from napari_holefill.raster.methods.table import METHODS as IMAGE_METHODS
from napari_holefill.raster.one_frame import frame_of
from napari_holefill.records import PointCloud, Raster

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)

Source = Annotated[Path, typer.Argument(metavar="IN", help="The file to read.")]
_METHOD_HELP = " ".join(
    f"{kind}: {', '.join(table)}."
    for kind, table in (
        ("Images", IMAGE_METHODS),
        ("Clouds", CLOUD_METHODS),
        ("Meshes", MESH_METHODS),
    )
)
_FILL_FLAGS = {
    "method": flag(str, f"{_METHOD_HELP} [default: auto]"),
    "settings": flag(Path, "Replay what a widget saved. Flags overrule it.", "JSON"),
    "report": flag(Path, "Write the report, with the expected error.", "JSON"),
    "overwrite": flag(bool, "Allow an output to replace an input.", switch="--overwrite"),
    "resume": flag(bool, "In a batch or a survey, keep what is done already.", switch="--resume"),
    "mosaic": flag(bool, "Fill image or LAS tiles as one surface.", switch="--mosaic"),
    "as_image": flag(bool, "Fill an organised cloud as a range image.", switch="--as-image"),
    **READING,
    **IMAGE_HOLES,
    "frame": flag(str, "Images: fill only this frame of a stack, counted from 0.", "T,Z"),
    "scheduler": flag(str, "Work on this dask.distributed cluster (images, LAS).", "ADDRESS"),
    **IMAGE_OUTPUTS,
    **MESH_FLAGS,
    **CLOUD_FLAGS,
    **method_flags(IMAGE_METHODS, CLOUD_METHODS, MESH_METHODS),
}
_COMPARE_FLAGS = {
    "method": flag(list[str], "A method to try; repeat it for more. Default: all."),
    "measure": _FILL_FLAGS["measure"],
    "cause": _FILL_FLAGS["cause"],
    "csv": flag(Path, "Write the table, with errors by distance."),
    "plot": flag(Path, "Draw error against distance (.png, .svg or .pdf)."),
    **READING,
    **IMAGE_HOLES,
    **SEARCH_FLAGS,
}


def _show_version(asked: bool) -> None:
    if asked:
        print(version("napari-holefill"))
        raise typer.Exit


@app.callback()
def _holefill(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
    debug: Annotated[
        bool, typer.Option("--debug", help="Show an error with all its causes, for a bug report.")
    ] = False,
) -> None:
    """Repair missing data in images, elevation models, point clouds and meshes."""
    debugging.set(debug)


@app.command("fill")
@with_flags(_FILL_FLAGS)
def _fill(
    paths: Annotated[list[Path], typer.Argument(metavar="IN... OUT", help="Files or folders.")],
    **given: Any,
) -> None:
    """Fill the holes of IN and write the result to OUT, in the format of its extension.

    With several files or a folder, OUT is a folder, and each file keeps its name.
    """
    job, (*sources, target) = job_of(given), paths
    if not sources:
        raise ValueError(f"Name OUT too: the file or folder in which to put {target}.")
    is_many = len(sources) > 1 or is_folder(sources[0])
    files = list_sources(sources) if is_many else sources
    if len(sources) == 1 and is_many and is_stack_of_files(sources[0], job):
        with progress_bar("Filling"):
            report = fill_folder(sources[0], target, job, note)
        print(report)
    elif (job.mosaic or not is_many) and is_survey(files, target, job):
        with progress_bar("Filling"):
            text = fill_survey(files, target, job)
        print(text)
    elif job.mosaic:
        from napari_holefill.jobs.mosaic import run_mosaic  # dask is slow to load.

        with _table_of(files) as show:
            text = run_mosaic(files, target, job, show, note)
        print(text, end="\n" if text else "")
    elif is_many:
        with _table_of(files) as show:
            for row in run_batch(files, target, job):
                show(row)
    elif job.resume:
        raise ValueError("--resume needs several files, a folder or a LAS survey.")
    else:
        with progress_bar("Filling"):
            report = fill_file(files[0], target, job, note)
        print(report)


@contextmanager
def _table_of(sources: list[Path]) -> Iterator[Callable[[Row], None]]:
    """Yield what takes each file's row, and print them all at the end."""
    rows: list[Row] = []

    def show(row: Row) -> None:
        rows.append(row)
        print(f"{len(rows)}/{len(sources)} {row.file!r} {row.outcome}", file=sys.stderr)

    try:
        with progress_bar("Filling"):
            yield show
    finally:  # An interrupted run too says how far it came.
        if rows:
            print_columns([COLUMNS, *(row[:3] for row in rows)])
            print(closing_line(rows))
    if any(row.outcome == "failed" for row in rows):
        raise typer.Exit(1)


@app.command("info")
@with_flags(READING)
def _info(source: Source, **given: Any) -> None:
    """Describe IN and its holes."""
    with progress_bar("Searching"):
        choices = describe_choices(source, given.get("series"))
        lines = describe(read_source(source, Job.of(given))) + choices
    print("\n".join(lines))


@app.command("compare")
@with_flags(_COMPARE_FLAGS)
def _compare(source: Source, **given: Any) -> None:
    """Rank the methods by their error on holes cut in the measured part of IN."""
    methods, csv, plot = (given.pop(name, None) for name in ("method", "csv", "plot"))
    job = Job.of(given)
    check_outputs([csv, plot], [source, *job.inputs])
    record = read_source(source, job, lazy=False)
    if (
        isinstance(record, PointCloud)
        and record.grid is not None
        and not given.keys() & SEARCH_FLAGS
    ):
        record = range_image(record)
    if not isinstance(record, Raster | PointCloud):
        raise ValueError(f"{source} is a mesh, and compare takes images and point clouds.")
    job.check_applies(kind := kind_of(record, job))
    with progress_bar("Comparing"):
        options = job.options(kind)
        if isinstance(record, Raster):
            record, options = frame_of(record, None, image_keywords(record, job, note))
        comparison = compare(record, methods=methods or None, **options)
    print(comparison)
    if csv:
        write_text(csv, comparison.to_csv())
    if plot:
        from napari_holefill.raster.plots import save_error_plot  # matplotlib is slow to load.

        save_error_plot(plot, comparison)


app.add_typer(measure.app)
app.add_typer(restoration.app)
