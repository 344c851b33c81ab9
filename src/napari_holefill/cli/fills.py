"""`holefill fill`, for each kind of data."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import Progress as ProgressBar

from napari_holefill.cli import flags
from napari_holefill.core.arrays import Array
from napari_holefill.core.options import BOUND_RULES
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage, watch
from napari_holefill.io.formats import check_destination, check_folder, find_format, read, write
from napari_holefill.io.records import Mesh, PointCloud, Raster
from napari_holefill.mesh.fill import fill_mesh
from napari_holefill.points.fill import fill_points
from napari_holefill.points.range_images import is_scan, scan_cloud
from napari_holefill.raster.fill import fill
from napari_holefill.raster.hints import zero_hint
from napari_holefill.raster.methods import METHODS


def fill_image(raster: Raster, target: Path, given: dict[str, Any], with_error: bool) -> Report:
    """Fill an image and write the outputs. `with_error` has the expected error computed."""
    _refuse(given, flags.CHOICE | flags.CLOUD_HOLES | flags.CLOUD_OUTPUTS, "an image")
    mask_path, sigma_path = (given.pop(name, None) for name in flags.IMAGE_OUTPUTS)
    method = METHODS.find(given["method"])
    if sigma_path and not method.has_uncertainty:
        raise ValueError(f"Method {method.name!r} gives no uncertainty; use auto.")
    as_cloud = is_scan(raster) and PointCloud in find_format(target).writes
    for path in filter(None, (None if as_cloud else target, mask_path, sigma_path)):
        check_destination(path, Raster)
    for name in given.keys() & {
        n for n, option in method.options.items() if option.kind == "bound"
    }:
        given[name] = _read_bound(name, given[name])
    middle = 0.6 if with_error else 1.0
    with progress_bar("Filling"):
        with stage(0.0, middle):
            result = fill(raster, **image_keywords(raster, given))
        with stage(middle, 1.0):
            sigma = result.uncertainty if with_error else None
    if sigma_path and sigma is None:
        raise ValueError("Too little is measured to calibrate an uncertainty; drop --uncertainty.")
    write(target, scan_cloud(result.record) if as_cloud else result)
    if mask_path:
        write(mask_path, result.record.overlay(result.filled.astype(np.uint8)))
    if sigma_path and sigma is not None:
        write(sigma_path, result.record.overlay(sigma))
    return result.report


def fill_cloud(cloud: PointCloud, target: Path, given: dict[str, Any]) -> Report:
    """Fill a point cloud and write it."""
    _refuse(given, flags.IMAGE_HOLES | flags.IMAGE_OUTPUTS, "a point cloud")
    check_destination(target, PointCloud)
    new_only = given.pop("new_only", False)
    with progress_bar("Filling"):
        result = fill_points(cloud, **_with_lists(given))
    if new_only and not len(result.new_points):
        raise ValueError(
            f"There is no new point to write. {result.report.summary().splitlines()[0]}"
        )
    write(target, result.new_record if new_only else result)
    return result.report


def repair_mesh(mesh: Mesh, target: Path, given: dict[str, Any]) -> Report:
    """Fill a mesh and write it."""
    others = flags.IMAGE_HOLES | flags.IMAGE_OUTPUTS | flags.CLOUD_HOLES | flags.CLOUD_OUTPUTS
    _refuse(given, others, "a mesh")
    check_destination(target, Mesh)
    with progress_bar("Filling"):
        result = fill_mesh(mesh, **_with_lists(given))
    write(target, result)
    return result.report


def image_keywords(raster: Raster, given: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `fill` or `compare`, with the masks read. Point out suspect zeros."""
    if hint := zero_hint(raster):
        print(f"Note: {hint} They are kept as data; add --nodata 0 to fill them.", file=sys.stderr)
    return given | {name: read_mask(given[name]) for name in given.keys() & {"mask", "exclude"}}


def check_outputs(outputs: list[Path | None], inputs: list[Any], remedy: str) -> None:
    """Refuse, before any work, outputs that cannot be written or that would destroy something."""
    paths = [path for path in outputs if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Two outputs have the same name; give each its own.")
    for path in paths:
        check_folder(path)
        if path.exists() and any(i and Path(i).exists() and path.samefile(i) for i in inputs):
            raise ValueError(f"{path} is an input; {remedy}.")


def print_columns(rows: list[list[str]]) -> None:
    """Print a table of text, lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[None]:
    """Show the enclosed work's progress, if there is a terminal."""
    console = Console(stderr=True)
    with ProgressBar(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=1.0)
        with watch(lambda done: bar.update(task, completed=done)):
            yield


def _with_lists(given: dict[str, Any]) -> dict[str, Any]:
    lists = {name: given[name].split(",") for name in given.keys() & {"classes", "holes"}}
    for name, parts in lists.items():
        if not all(part.strip().isdecimal() for part in parts):
            raise ValueError(f"--{name} takes whole numbers such as 2,9, not {given[name]!r}.")
    return given | {name: [int(part) for part in parts] for name, parts in lists.items()}


def _refuse(given: dict[str, Any], others: flags.Flags, kind: str) -> None:
    for name in sorted(given.keys() & others.keys()):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}.")


def read_image(path: Path | str, nodata: float | None = None) -> Raster:
    """Read a file that must be an image."""
    if not isinstance(raster := read(path, nodata=nodata), Raster):
        raise ValueError(f"{path} must be an image.")
    return raster


def read_mask(path: Path) -> Array:
    """Read an image as True where it is not 0."""
    raster = read_image(path)
    marked = (np.ma.getdata(raster.data) != 0) & ~raster.missing
    if raster.channel_axis is None:
        return marked
    channels = np.moveaxis(marked, raster.channel_axis, 0)
    if len(channels) in (2, 4):  # The last one is opacity.
        return channels[:-1].any(axis=0) & channels[-1]
    return channels.any(axis=0)


def _read_bound(name: str, text: str) -> Any:
    try:
        return text if text in BOUND_RULES else float(text)
    except ValueError:
        if not Path(text).is_file():
            raise ValueError(
                f"--{name} takes a number, 'rows', 'columns' or an image file, not {text!r}."
            ) from None
    raster = read_image(text)
    return np.ma.MaskedArray(raster.data, raster.missing)
