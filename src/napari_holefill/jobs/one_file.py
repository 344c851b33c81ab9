"""Read a file, fill it and write the outputs, for each kind of data.

Options come in one dictionary, by the names of the shell's flags.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.lazy import as_dask, is_lazy, load
from napari_holefill.core.options import BOUND_RULES
from napari_holefill.core.report import Report
from napari_holefill.core.streams import on_cluster
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import find_format
from napari_holefill.io.reading import is_large, read
from napari_holefill.io.records import ImageMesh, Mesh, PointCloud, Raster, Record
from napari_holefill.io.writing import check_destination, check_folder, write, writing
from napari_holefill.jobs.inputs import read_bound, read_mask
from napari_holefill.mesh.fill import fill_mesh
from napari_holefill.mesh.methods import METHODS as MESH_METHODS
from napari_holefill.points.fill import fill_points
from napari_holefill.points.methods import METHODS as CLOUD_METHODS
from napari_holefill.points.range_images import is_scan, range_image, scan_cloud
from napari_holefill.raster.fill import report_streams
from napari_holefill.raster.hints import has_lost_slices, zero_hint
from napari_holefill.raster.methods import METHODS
from napari_holefill.raster.one_frame import fill_stack

Options = dict[str, Any]
Say = Callable[[str], None]

READING = ("nodata", "columns", "decimal", "depth_scale")
IMAGE_INPUTS = ("mask", "exclude", "lower", "upper")
IMAGE_OUTPUTS = ("filled_mask", "uncertainty")
SIDE_OUTPUTS = ("report", *IMAGE_OUTPUTS)
_IMAGE = {"region", "mask", "exclude", "max_hole_size", "channel_axis", "spacing"}
_IMAGE |= {"spatial_dims", "voxel_size", "frame"}
_MESH = {"holes", "min_area", "max_area"}
_CLOUD = _MESH | {"classes", "ground_filter", "surface", "max_edge", "fill_water", "new_only"}
_BY_KIND = {
    Raster: ("an image", _IMAGE | {*IMAGE_OUTPUTS, "scheduler"}),
    PointCloud: ("a point cloud", _CLOUD),
    Mesh: ("a mesh", _MESH),
}
SETTINGS = {"method", "as_image", *READING, *_IMAGE, *_CLOUD} | {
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
    inputs = [source, *(v for name in IMAGE_INPUTS if isinstance(v := given.get(name), str | Path))]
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


def fill_record(record: Record, target: Path, given: Options, say: Say) -> str:
    """Fill, write all outputs, and return the report's text. Hints for the user go to `say`."""
    if isinstance(record, ImageMesh):
        raise ValueError("An image mesh has no holes; use holefill restore-image.")
    noun, own = _BY_KIND[type(record)]
    for name in sorted(given.keys() & {n for _, names in _BY_KIND.values() for n in names} - own):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {noun}.")
    report_path = given.pop("report", None)
    with_error = isinstance(record, PointCloud) or bool(report_path or "uncertainty" in given)
    if isinstance(record, Raster):
        address = given.pop("scheduler", None)
        with nullcontext() if address is None else on_cluster(address):
            raster = record if address is None else replace(record, data=as_dask(record.data))
            report = _fill_image(raster, target, given, with_error, say)
    else:
        report = _fill_geometry(record, target, given)
    if report_path:
        write_text(report_path, report.to_json() + "\n")
    return str(report) if with_error else report.summary()


def image_keywords(raster: Raster, given: Options, say: Say) -> Options:
    """Return the keywords of `fill` or `compare`, with the masks read. Point out suspect zeros."""
    if hint := zero_hint(raster):
        say(f"{hint} They are kept as data; add --nodata 0 to fill them.")
    keywords = given | {name: read_mask(given[name]) for name in given.keys() & {"mask", "exclude"}}
    if "voxel_size" in keywords:
        keywords["spacing"] = keywords.pop("voxel_size")
    return _with_lists(keywords)


def _fill_image(raster: Raster, target: Path, given: Options, with_error: bool, say: Say) -> Report:
    mask_path, sigma_path = (given.pop(name, None) for name in IMAGE_OUTPUTS)
    method = METHODS.find(given.get("method", "auto"))
    if sigma_path and not method.has_uncertainty:
        raise ValueError(f"Method {method.name!r} gives no uncertainty; use auto.")
    as_cloud = is_scan(raster) and PointCloud in find_format(target).writes
    for path in filter(None, (None if as_cloud else target, mask_path, sigma_path)):
        check_destination(path, Raster)
    for name in given.keys() & {n for n, o in method.options.items() if o.kind == "bound"}:
        given[name] = read_bound(name, given[name])
    # A lazy image is filled while it is written.
    filled, calibrated = (0.0, 0.0) if is_lazy(raster.data) else (0.6 if with_error else 0.95, 0.95)
    with stage(0.0, filled):
        result = fill_stack(raster, **image_keywords(raster, given, say))
    with stage(filled, calibrated):
        sigma = result.uncertainty if with_error else None
    if sigma_path and sigma is None:
        raise ValueError("Too little is measured to calibrate an uncertainty; drop --uncertainty.")
    record = result.record
    outputs = [
        (target, scan_cloud(replace(record, data=load(record.data))) if as_cloud else record)
    ]
    if mask_path:
        outputs.append((mask_path, record.overlay(result.filled.astype(np.uint8))))
    if sigma_path and sigma is not None:
        outputs.append((sigma_path, record.overlay(sigma)))
    # The report is made before an output can replace the input that it may still read.
    with stage(calibrated, 1.0), writing(outputs, report_streams(result, with_error)):
        report = result.report
    if "spatial_dims" not in given and has_lost_slices(raster, report.left):
        say("To fill a lost slice from its neighbours, add --spatial-dims 3.")
    return report


def _fill_geometry(record: PointCloud | Mesh, target: Path, given: Options) -> Report:
    check_destination(target, type(record))
    if isinstance(record, Mesh):
        write(target, repaired := fill_mesh(record, **_with_lists(given)))
        return repaired.report
    new_only = given.pop("new_only", False)
    result = fill_points(record, **_with_lists(given))
    if new_only and not len(result.new_points):
        headline = result.report.summary().splitlines()[0]
        raise ValueError(f"There is no new point to write. {headline}")
    write(target, result.new_record if new_only else result)
    return result.report


def _with_lists(given: Options) -> Options:
    lists = {
        name: given[name].split(",")
        for name in given.keys() & {"classes", "holes", "frame"}
        if isinstance(given[name], str)
    }
    for name, parts in lists.items():
        if not all(part.strip().isdecimal() for part in parts):
            raise ValueError(f"--{name} takes whole numbers such as 2,9, not {given[name]!r}.")
    return given | {name: [int(part) for part in parts] for name, parts in lists.items()}
