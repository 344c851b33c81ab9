"""The subcommand that measures an image with error bars."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_holefill.cli.console import note, print_columns, progress_bar
from napari_holefill.cli.flags.declare import flag, method_flags, with_flags
from napari_holefill.cli.flags.images import IMAGE_HOLES
from napari_holefill.cli.flags.reading import READING
from napari_holefill.io.atomic import write_text
from napari_holefill.jobs.files import check_outputs
from napari_holefill.jobs.job import For
from napari_holefill.jobs.measure import measure_image
from napari_holefill.jobs.one_file import read_source
from napari_holefill.jobs.settings import job_of
from napari_holefill.raster.measurement.propagation import rounded
from napari_holefill.raster.measurement.regions import Measurements
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.paragraph import percent
from napari_holefill.records import Raster

app = typer.Typer(rich_markup_mode=None)

_FLAGS = {
    "labels": flag(Path, "The regions: polygons, or an image that numbers them. Default: all."),
    "level": flag(float, "The volume is that above this height, in the values' unit. [default: 0]"),
    "samples": flag(int, "How many random samples of the fill to measure. [default: 50]"),
    "csv": flag(Path, "Write the table, with all digits."),
    "method": flag(str, f"How to fill: {', '.join(METHODS)}. [default: auto]"),
    "settings": flag(Path, "Fill as a widget did. Flags overrule it.", "JSON"),
    "frame": flag(str, "Measure only this frame of a stack, counted from 0.", "T,Z"),
    **READING,
    **IMAGE_HOLES,
    **method_flags(METHODS),
}


@app.command("measure")
@with_flags(_FLAGS)
def _measure(
    source: Annotated[
        Path, typer.Argument(metavar="IN", help="An image with holes, or a saved fill.")
    ],
    **given: Any,
) -> None:
    """Measure the mean, sum, volume and roughness of IN, with the error that filling adds."""
    csv = given.pop("csv", None)
    how: dict[str, Any] = {
        name: given.pop(name) for name in ("labels", "level", "samples") if name in given
    }
    job = job_of(given | {"as_image": True})
    check_outputs([csv], [source, job.settings, how.get("labels"), *job.inputs])
    if not isinstance(raster := read_source(source, job), Raster):
        raise ValueError(f"{source} is a mesh, and measure takes images.")
    job.check_applies(For.IMAGE)
    with progress_bar("Measuring"):
        report, table = measure_image(raster, job, how, note)
    if csv:
        write_text(csv, table.to_csv())
    print(
        report.summary() if report.holes_filled or not raster.history else raster.history,
        end="\n\n",
    )
    print_columns(_cells(table))
    print("", *table.notes, sep="\n")


def _cells(table: Measurements) -> list[list[str]]:
    places = table.varying()
    cells = [[*places, "quantity", "unit", "measured only", "filled", "95% interval", "made up"]]
    for row in table.rows:
        alone, value, low, high = (
            rounded(figure, row.std) for figure in (row.measured_only, row.value, row.low, row.high)
        )
        place = [str(getattr(row, name)) for name in places]
        interval, share = f"{low} to {high}", percent(row.share_made_up)
        cells.append([*place, row.quantity, row.unit, alone, value, interval, share])
    return cells
