"""The subcommands that denoise, find defects, measure quality, and mesh or restore an image."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from napari_holefill.cli.console import print_columns, progress_bar
from napari_holefill.core.phrases import counted
from napari_holefill.io.atomic import replacing, write_text
from napari_holefill.io.reading import read
from napari_holefill.io.writing import check_destination, write
from napari_holefill.jobs.files import check_outputs
from napari_holefill.raster.request.files import read_image, read_mask
from napari_holefill.records import ImageMesh, Raster
from napari_holefill.restoration.defects.find import SENSITIVITY, find_defects
from napari_holefill.restoration.denoise.fuzzy_kriging import WINDOW, denoise
from napari_holefill.restoration.imagemesh.meshing import RATIO, mesh_image
from napari_holefill.restoration.imagemesh.restore import (
    KERNEL,
    METHOD,
    SCALE,
    placed,
    restore_image,
)
from napari_holefill.restoration.metrics.table import measure_quality

app = typer.Typer(rich_markup_mode=None)

Source = Annotated[Path, typer.Argument(metavar="IN", help="The file to read.")]
Target = Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.")]
NoData = Annotated[float | None, typer.Option(help="The value of missing pixels.", metavar="V")]
ChannelAxis = Annotated[int | None, typer.Option(help="The axis of colours, if not in the file.")]


@app.command("denoise")
def _denoise(
    source: Source,
    target: Target,
    *,
    window: Annotated[int, typer.Option(help=f"{WINDOW.help} 3, 5 or 7.")] = WINDOW.default,
    kriged: Annotated[
        Path | None, typer.Option(help="Write an image that is 1 where kriged.")
    ] = None,
    nodata: NoData = None,
    channel_axis: ChannelAxis = None,
) -> None:
    """Reduce the noise of the image IN by fuzzy punctual kriging."""
    _check([target, kriged], source, Raster)
    with progress_bar("Denoising"):
        result = denoise(read_image(source, nodata), window, channel_axis=channel_axis)
    write(target, result)
    if kriged:
        write(kriged, result.record.overlay(result.kriged.astype(np.uint8)))
    print(result)


@app.command("find-defects")
def _find_defects(
    source: Source,
    target: Target,
    *,
    sensitivity: Annotated[float, typer.Option(help=SENSITIVITY.help)] = SENSITIVITY.default,
    persistent: Annotated[
        bool, typer.Option("--persistent", help="Only those of every frame.")
    ] = False,
    nodata: NoData = None,
    channel_axis: ChannelAxis = None,
) -> None:
    """Write a mask of the spikes and bad pixels, lines and frames of IN, for fill --mask."""
    _check([target], source, Raster)
    raster = read_image(source, nodata)
    with progress_bar("Searching"):
        found = find_defects(raster, sensitivity, persistent=persistent, channel_axis=channel_axis)
    write(target, raster.overlay(found.astype(np.uint8)))
    print(f"Marked {counted(int(found.sum()), 'pixel')} ({found.mean():.3%}).")


@app.command("quality")
def _quality(
    reference: Annotated[Path, typer.Argument(help="The true image.")],
    images: Annotated[list[Path], typer.Argument(help="The images to measure.")],
    *,
    mask: Annotated[Path | None, typer.Option(help="Measure only where this is not 0.")] = None,
    csv: Annotated[Path | None, typer.Option(help="Write the figures and variograms.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the variograms (.png, .svg, .pdf).")
    ] = None,
    nodata: NoData = None,
) -> None:
    """Measure how like a reference some images are."""
    check_outputs([csv, plot], [reference, *images, mask])
    named = [(str(path), read_image(path, nodata)) for path in (reference, *images)]
    with progress_bar("Measuring"):
        quality = measure_quality(named, read_mask(mask, named[0][1]) if mask else None)
    print_columns(quality.cells())
    if caution := quality.caution():
        print(caution)
    if csv:
        write_text(csv, quality.to_csv())
    if plot:
        from matplotlib.figure import Figure  # slow to load

        figure = Figure(figsize=(6, 4), layout="constrained")
        quality.draw(figure.subplots())
        with replacing(plot) as draft:
            figure.savefig(draft, dpi=150)


@app.command("mesh-image")
def _mesh_image(
    source: Source,
    target: Target,
    *,
    ratio: Annotated[float, typer.Option(help=RATIO.help)] = RATIO.default,
    channel_axis: ChannelAxis = None,
) -> None:
    """Turn the image IN into an adaptive mesh, and write that to an .imesh file."""
    _check([target], source, ImageMesh)
    with progress_bar("Meshing"):
        mesh = mesh_image(read_image(source), ratio, channel_axis=channel_axis)
    write(target, mesh)
    size = counted(target.stat().st_size, "byte")
    print(f"{len(mesh.vertices):,} vertices and {len(mesh.faces):,} faces, in {size}.")


@app.command("restore-image")
def _restore_image(
    source: Source,
    target: Target,
    *,
    method: Annotated[str, typer.Option(help=f"Takes {METHOD.accepts}.")] = METHOD.default,
    kernel: Annotated[str, typer.Option(help=f"Takes {KERNEL.accepts}.")] = KERNEL.default,
    shape: Annotated[float | None, typer.Option(help="The kernel's relative width.")] = None,
    scale: Annotated[float, typer.Option(help=SCALE.help)] = SCALE.default,
) -> None:
    """Turn the .imesh file IN back into an image."""
    _check([target], source, Raster)
    if not isinstance(mesh := read(source), ImageMesh):
        raise ValueError(f"{source} is no image mesh; holefill mesh-image makes one.")
    with progress_bar("Restoring"):
        image = restore_image(mesh, method, scale, kernel=kernel, shape=shape)
    write(target, placed(mesh, image))
    print(f"Restored {image.shape[0]:,} × {image.shape[1]:,} pixels.")


def _check(outputs: list[Path | None], source: Path, kind: type) -> None:
    check_outputs(outputs, [source])
    for path in filter(None, outputs):
        check_destination(path, kind)
