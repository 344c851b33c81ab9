"""The subcommands."""

from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_holefill.cli import flags, restoration
from napari_holefill.cli.fills import (
    check_outputs,
    fill_cloud,
    fill_image,
    image_keywords,
    progress_bar,
    repair_mesh,
)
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
_FILL_FLAGS = {
    "report": flags.flag(Path, "Write the report, with the expected error.", "JSON"),
    "overwrite": flags.flag(bool, "Allow an output to replace an input.", switch="--overwrite"),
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
    source: Source,
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")],
    method: Annotated[str, typer.Option(help=_METHOD_HELP)] = "auto",
    **given: Any,
) -> None:
    """Fill the holes of IN and write the result to OUT, in the format of its extension."""
    given = {name: value for name, value in given.items() if value is not None} | {"method": method}
    report_path, overwrite, as_image = (
        given.pop(n, None) for n in ("report", "overwrite", "as_image")
    )
    outputs = [target, report_path, *map(given.get, flags.IMAGE_OUTPUTS)]
    inputs = [] if overwrite else [source, *map(given.get, ("mask", "exclude", "lower", "upper"))]
    check_outputs(outputs, inputs, "add --overwrite if you mean to replace it")
    find_format(target)
    record = _read(source, given, as_image)
    with_error = isinstance(record, PointCloud) or bool(report_path or "uncertainty" in given)
    if isinstance(record, PointCloud):
        report = fill_cloud(record, target, given)
    elif isinstance(record, Mesh):
        report = repair_mesh(record, target, given)
    elif isinstance(record, ImageMesh):
        raise ValueError(f"{source} is an image mesh and has no holes; use holefill restore-image.")
    else:
        report = fill_image(record, target, given, with_error)
    if report_path:
        write_text(report_path, report.to_json() + "\n")
    print(report if with_error else report.summary())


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
