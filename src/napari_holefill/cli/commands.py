"""The subcommands."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_holefill.cli import flags, restoration
from napari_holefill.cli.batch import run_batch
from napari_holefill.cli.fills import (
    check_outputs,
    fill_cloud,
    fill_image,
    image_keywords,
    progress_bar,
    repair_mesh,
)
from napari_holefill.cli.info import describe
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import find_format, read
from napari_holefill.io.records import ImageMesh, Mesh, PointCloud, Raster, Record
from napari_holefill.mesh.methods import METHODS as MESH_METHODS
from napari_holefill.points.methods import METHODS as CLOUD_METHODS
from napari_holefill.points.range_images import range_image
from napari_holefill.raster.compare import compare
from napari_holefill.raster.methods import METHODS as IMAGE_METHODS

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
_SIDE_OUTPUTS = ("report", *flags.IMAGE_OUTPUTS)
_FILL_FLAGS = {
    "report": flags.flag(Path, "Write the report, with the expected error.", "JSON"),
    "overwrite": flags.flag(bool, "Allow an output to replace an input.", switch="--overwrite"),
    "resume": flags.flag(bool, "In a batch, keep what is done already.", switch="--resume"),
    "as_image": flags.flag(bool, "Fill an organised cloud as a range image.", switch="--as-image"),
    **flags.READING,
    **flags.IMAGE_HOLES,
    **flags.IMAGE_OUTPUTS,
    **flags.CHOICE,
    **flags.CLOUD_HOLES,
    **flags.CLOUD_OUTPUTS,
    **flags.method_flags(IMAGE_METHODS, CLOUD_METHODS, MESH_METHODS),
}
_COMPARE_FLAGS = {
    "method": flags.flag(list[str], "A method to try; repeat it for more. Default: all."),
    "csv": flags.flag(Path, "Write the table, with errors by distance."),
    "plot": flags.flag(Path, "Draw error against distance (.png, .svg or .pdf)."),
    **flags.READING,
    **flags.IMAGE_HOLES,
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
) -> None:
    """Repair missing data in images, elevation models, point clouds and meshes."""


@app.command("fill")
@flags.with_flags(_FILL_FLAGS)
def _fill(
    paths: Annotated[list[Path], typer.Argument(metavar="IN... OUT", help="Files or folders.")],
    method: Annotated[str, typer.Option(help=_METHOD_HELP)] = "auto",
    **given: Any,
) -> None:
    """Fill the holes of IN and write the result to OUT, in the format of its extension.

    With several files or a folder, OUT is a folder, and each file keeps its name.
    """
    given = {name: value for name, value in given.items() if value is not None} | {"method": method}
    resume, (*sources, target) = given.pop("resume", False), paths
    if not sources:
        raise ValueError(f"Name OUT too: the file or folder in which to put {target}.")
    if len(sources) == 1 and not sources[0].is_dir():
        if resume:
            raise ValueError("--resume needs several files or a folder.")
        _check_fill(sources[0], target, given)
        find_format(target)
        record = _read(sources[0], given, given.pop("as_image", False))
        print(_fill_record(record, target, given))
        return

    def fill_one(source: Path) -> tuple[list[Path], str]:
        sides = {n: target / f"{source.name}.{given[n].name}" for n in _SIDE_OUTPUTS if n in given}
        own: dict[str, Any] = given | sides
        record = _read(source, own, own.pop("as_image", False))
        filled = target / (source.name + _added_suffix(source, record))
        _check_fill(source, filled, own)
        return [filled, *sides.values()], " ".join(_fill_record(record, filled, own).splitlines())

    if not run_batch(sources, target, given, resume, fill_one):
        raise typer.Exit(1)


def _check_fill(source: Path, target: Path, given: dict[str, Any]) -> None:
    inputs = [source, *map(given.get, ("mask", "exclude", "lower", "upper"))]
    check_outputs(
        [target, *map(given.get, _SIDE_OUTPUTS)],
        [] if given.pop("overwrite", False) else inputs,
        "add --overwrite if you mean to replace it",
    )


def _added_suffix(source: Path, record: Record) -> str:
    """Return the extension of a format that can be written, if the source's cannot."""
    if type(record) in find_format(source).writes:
        return ""
    if isinstance(record, Raster):
        return ".x3p" if "height unit" in record.attributes else ".tif"
    return ".ply"


def _fill_record(record: Record, target: Path, given: dict[str, Any]) -> str:
    """Fill, write all outputs, and return the report's text."""
    report_path = given.pop("report", None)
    with_error = isinstance(record, PointCloud) or bool(report_path or "uncertainty" in given)
    if isinstance(record, PointCloud):
        report = fill_cloud(record, target, given)
    elif isinstance(record, Mesh):
        report = repair_mesh(record, target, given)
    elif isinstance(record, ImageMesh):
        raise ValueError("An image mesh has no holes; use holefill restore-image.")
    else:
        report = fill_image(record, target, given, with_error)
    if report_path:
        write_text(report_path, report.to_json() + "\n")
    return str(report) if with_error else report.summary()


@app.command("info")
@flags.with_flags(flags.READING)
def _info(source: Source, **given: Any) -> None:
    """Describe IN and its holes."""
    given = {name: value for name, value in given.items() if value is not None}
    with progress_bar("Searching"):
        lines = describe(_read(source, given, as_image=False))
    print("\n".join(lines))


@app.command("compare")
@flags.with_flags(_COMPARE_FLAGS)
def _compare(source: Source, **given: Any) -> None:
    """Rank the image methods by their error on holes cut in the measured part of IN."""
    given = {name: value for name, value in given.items() if value is not None}
    methods, csv, plot = (given.pop(name, None) for name in ("method", "csv", "plot"))
    check_outputs([csv, plot], [source, *map(given.get, ("mask", "exclude"))], "name another file")
    raster = _read(source, given, as_image=True)
    if not isinstance(raster, Raster):
        raise ValueError(f"{source} is a mesh, and compare takes images.")
    with progress_bar("Comparing"):
        comparison = compare(raster, methods=methods or None, **image_keywords(raster, given))
    print(comparison)
    if csv:
        write_text(csv, comparison.to_csv())
    if plot:
        from napari_holefill.raster.plots import save_error_plot  # matplotlib is slow to load.

        save_error_plot(plot, comparison)


app.add_typer(restoration.app)


def _read(source: Path, given: dict[str, Any], as_image: bool) -> Record:
    """Read `source`, and take the flags that this uses out of `given`."""
    record = read(source, **{name: given.pop(name) for name in given.keys() & flags.READING.keys()})
    return range_image(record) if as_image and isinstance(record, PointCloud) else record
