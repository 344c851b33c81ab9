"""Read a file, fill it and write the outputs, for each kind of data."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_holefill.core.chunked.lazy import as_dask
from napari_holefill.core.chunked.streams import on_cluster
from napari_holefill.core.report import Report
from napari_holefill.io.atomic import write_text
from napari_holefill.io.reading import is_large, read
from napari_holefill.io.writing import check_folder
from napari_holefill.jobs import clouds, images, meshes
from napari_holefill.jobs.options import Notify, Options
from napari_holefill.mesh.methods import METHODS as MESH_METHODS
from napari_holefill.points.conversion.range_images import range_image
from napari_holefill.points.methods import METHODS as CLOUD_METHODS
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.request.bounds import BOUND_RULES
from napari_holefill.records import ImageMesh, Mesh, PointCloud, Raster, Record

READING = ("nodata", "columns", "decimal", "depth_scale", "channel", "series")
_KINDS = (images, clouds, meshes)
INPUTS = tuple(dict.fromkeys(name for kind in _KINDS for name in kind.INPUTS))
SIDE_OUTPUTS = ("report", *dict.fromkeys(name for kind in _KINDS for name in kind.OUTPUTS))
_BY_KIND = {
    Raster: ("an image", {*images.SETTINGS, *images.OUTPUTS, "scheduler"}),
    PointCloud: ("a point cloud", {*clouds.SETTINGS, *clouds.OUTPUTS}),
    Mesh: ("a mesh", {*meshes.SETTINGS, *meshes.OUTPUTS}),
}
SETTINGS = {
    "method",
    "as_image",
    "mosaic",
    *READING,
    *images.SETTINGS,
    *clouds.SETTINGS,
    *meshes.SETTINGS,
} | {
    name
    for table in (METHODS, CLOUD_METHODS, MESH_METHODS)
    for method in table.values()
    for name in method.options
}
"""The options that say how to fill, and not where to."""


def read_source(source: Path, given: Options, lazy: bool | None = None) -> Record:
    """Read `source`, and take the options that this uses out of `given`.

    A large image is read lazily, unless a bound needs whole rows or columns.
    """
    if lazy is None:
        in_lines = any(given.get(name) in BOUND_RULES for name in ("lower", "upper"))
        lazy = ("scheduler" in given or is_large(source)) and not in_lines
    record = read(source, lazy=lazy, **{name: given.pop(name, None) for name in READING})
    as_image = given.pop("as_image", False) and isinstance(record, PointCloud)
    return range_image(record) if as_image else record


def check_paths(source: Path, target: Path, given: Options) -> None:
    """Refuse outputs that would replace an input, and take "overwrite" out of `given`."""
    inputs = [source, *(v for name in INPUTS if isinstance(v := given.get(name), str | Path))]
    check_outputs(
        [target, *map(given.get, SIDE_OUTPUTS)],
        [] if given.pop("overwrite", False) else inputs,
        "add --overwrite if you mean to replace it",
    )


def check_outputs(outputs: list[Path | None], inputs: list[Any], remedy: str) -> None:
    """Refuse, before any work, outputs that cannot be written or that would destroy something."""
    paths = [path for path in outputs if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("Two outputs have the same name; give each its own.")
    present = [Path(one).resolve() for one in inputs if one and Path(one).exists()]
    for path in paths:
        check_folder(path)
        if path.exists() and any(path.samefile(p) for one in present for p in (one, *one.parents)):
            raise ValueError(f"{path} is an input; {remedy}.")


def check_options(kind: type, given: Options) -> None:
    """Refuse the options that belong to another kind of data."""
    noun, own = _BY_KIND[kind]
    for name in sorted(given.keys() & {n for _, names in _BY_KIND.values() for n in names} - own):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {noun}.")


def fill_record(record: Record, target: Path, given: Options, notify: Notify) -> Report:
    """Fill, write all outputs, and return the report. Remarks for the user go to `notify`."""
    if isinstance(record, ImageMesh):
        raise ValueError("An image mesh has no holes; use holefill restore-image.")
    check_options(type(record), given)
    report_path, address = given.pop("report", None), given.pop("scheduler", None)
    with nullcontext() if address is None else on_cluster(address):
        if isinstance(record, Raster):
            raster = record if address is None else replace(record, data=as_dask(record.data))
            report = images.fill_image(raster, target, given, notify)
        elif isinstance(record, Mesh):
            report = meshes.fill_mesh_file(record, target, given)
        else:
            report = clouds.fill_cloud_file(record, target, given)
    if report_path:
        write_text(report_path, report.to_json() + "\n")
    return report
