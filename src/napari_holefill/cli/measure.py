"""The subcommand that measures an image with error bars."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_holefill.cli.console import note, progress_bar
from napari_holefill.cli.flags.declare import flag, method_flags, with_flags
from napari_holefill.cli.flags.images import IMAGE_HOLES
from napari_holefill.cli.flags.reading import READING
from napari_holefill.io.atomic import write_text
from napari_holefill.io.writing import write
from napari_holefill.jobs.files import check_outputs
from napari_holefill.jobs.job import For
from napari_holefill.jobs.measure import MEASURING, measure_image
from napari_holefill.jobs.one_file import read_source
from napari_holefill.jobs.settings import job_of
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.records import Raster

app = typer.Typer(rich_markup_mode=None)

_FLAGS = {
    "labels": flag(Path, "The regions: polygons, or an image that numbers them. Default: all."),
    "level": flag(float, "The volume is that above this height, in the values' unit. [default: 0]"),
    "reference": flag(Path, "Another survey, or IN itself with --mask. It adds cut, fill and net."),
    "form": flag(int, "The degree of the polynomial to remove before the roughness. [default: 1]"),
    "short_cutoff": flag(float, "Filter out shorter waves than this, in the pixel size's unit."),
    "long_cutoff": flag(float, "Filter out longer waves than this, in the pixel size's unit."),
    "align_rows": flag(bool, "Remove the offsets between scan lines before the roughness."),
    "samples": flag(int, "How many random samples of the fill to measure. [default: 50]"),
    "csv": flag(Path, "Write the table, with all digits."),
    "plot": flag(Path, "Plot each region's mean, or its net change, over the frames."),
    "difference": flag(Path, "Write IN less the reference."),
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
    """Measure the intensity, roughness, volume or change of IN, with the fill's error."""
    csv, plot, difference = (given.pop(name, None) for name in ("csv", "plot", "difference"))
    how = {name: given.pop(name) for name in MEASURING if name in given}
    if difference and not how.get("reference"):
        raise ValueError("--difference needs a --reference to subtract.")
    job = job_of(given | {"as_image": True})
    inputs = [source, job.settings, how.get("labels"), how.get("reference"), *job.inputs]
    check_outputs([csv, plot, difference], inputs)
    if not isinstance(raster := read_source(source, job), Raster):
        raise ValueError(f"{source} is a mesh, and measure takes images.")
    job.check_applies(For.IMAGE)
    with progress_bar("Measuring"):
        report, table = measure_image(raster, job, how, note)
    if csv:
        write_text(csv, table.to_csv())
    if difference and table.difference is not None:
        write(difference, table.difference)
    print(
        report.summary() if report.holes_filled or not raster.history else raster.history,
        end="\n\n",
    )
    print(table)
    if plot:
        from napari_holefill.raster.plots import (  # matplotlib is slow to load.
            draw_traces,
            save_plot,
        )

        quantity = "mean" if table.difference is None else "net"
        save_plot(plot, lambda axes: draw_traces(axes, table, quantity))
