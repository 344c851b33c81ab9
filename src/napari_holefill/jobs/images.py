"""Fill an image that was read from a file, and write its outputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy, load
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import find_format
from napari_holefill.io.writing import check_destination, writing
from napari_holefill.jobs.options import Notify, Options, with_lists
from napari_holefill.points.conversion.range_images import is_scan, scan_cloud
from napari_holefill.raster.fill import report_streams
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.request.files import read_bound, read_companion
from napari_holefill.raster.request.suggestions import has_lost_slices, spelled, suspect_marker
from napari_holefill.records import PointCloud, Raster

INPUTS = ("mask", "exclude", "lower", "upper", "guide")
OUTPUTS = ("filled_mask", "uncertainty", "holes_table")
SETTINGS = {"region", "max_hole_size", "channel_axis", "spacing"}
SETTINGS |= {"spatial_dims", "voxel_size", "frame", "max_distance", "period", "wrap", "saturated"}
SETTINGS |= {"sample", *INPUTS}


def image_keywords(raster: Raster, given: Options, notify: Notify) -> Options:
    """Return the keywords of `fill` or `compare`, with their files read."""
    if marker := suspect_marker(raster):
        value = spelled(marker.value)
        notify(f"To treat the pixels that are exactly {value} as holes, add --nodata {value}.")
    keywords = dict(given)
    keywords |= {name: read_bound(name, given[name]) for name in given.keys() & {"lower", "upper"}}
    if "guide" in given:
        keywords["guide"] = read_companion(given["guide"])
    if "voxel_size" in keywords:
        keywords["spacing"] = keywords.pop("voxel_size")
    return with_lists(keywords)


def fill_image(raster: Raster, target: Path, given: Options, notify: Notify) -> Report:
    """Fill the image, write all outputs but the report, and return that."""
    sides = {name: given.pop(name) for name in OUTPUTS if name in given}
    table_path, seed = sides.pop("holes_table", None), given.pop("sample", None)
    check_uncertainty(given, "uncertainty" in sides, raster)
    as_cloud = is_scan(raster) and PointCloud in find_format(target).writes
    for path in [*([] if as_cloud else [target]), *sides.values()]:
        check_destination(path, Raster)
    # A lazy image is filled while it is written.
    filled, calibrated = (0.0, 0.0) if is_lazy(raster.data) else (0.6, 0.95)
    with stage(0.0, filled):
        result = fill_stack(raster, **image_keywords(raster, given, notify))
    with stage(filled, calibrated):
        sigma = result.uncertainty
        record = result.record if seed is None else result.sample(seed, record=True)
        table = result.holes.to_csv() if table_path else ""
    if "uncertainty" in sides and sigma is None:
        raise ValueError("Too little is measured to calibrate an uncertainty; drop --uncertainty.")
    outputs: list[tuple[Path, Any]] = image_outputs(target, record, sides, result.filled, sigma)
    if as_cloud:
        outputs[0] = target, scan_cloud(replace(record, data=load(record.data)))
    # The report is made before an output can replace the input that it may still read.
    with stage(calibrated, 1.0), writing(outputs, report_streams(result, with_error=True)):
        report = result.report if seed is None else result.report.as_sample(seed)
    if table_path:
        write_text(table_path, table)
    if "spatial_dims" not in given and has_lost_slices(raster, report.left):
        notify("To fill a lost slice from its neighbours, add --spatial-dims 3.")
    return report


def copy_empty_image(raster: Raster, target: Path, sides: Options) -> list[Path]:
    """Write an image in which nothing is measured as it is, and return the files."""
    nothing = np.zeros_like(raster.data, bool)
    outputs = image_outputs(
        target, raster, sides, nothing, np.where(nothing, 0, np.float32(np.nan))
    )
    with writing(outputs):
        return [path for path, _ in outputs]


def check_uncertainty(given: Options, is_wanted: bool, raster: Raster) -> None:
    """Refuse, before any work, to write an uncertainty that the fill will not have."""
    method = METHODS.find(given.get("method", "auto"))
    if is_wanted and not method.has_uncertainty:
        raise ValueError(f"Method {method.name!r} gives no uncertainty; use auto.")
    if is_wanted and raster.classes and method.name == "auto":
        raise ValueError("A map of classes has no standard deviation; drop --uncertainty.")


def image_outputs(
    target: Path, record: Raster, sides: Options, filled: Any, sigma: Any
) -> list[tuple[Path, Raster]]:
    """Return the result, and the mask and the uncertainty if `sides` names files for them."""
    outputs = [(target, record)]
    if "filled_mask" in sides:
        # The mask tells all that was made up, by an earlier fill too.
        marks = filled if record.history is None else record.history.filled
        outputs.append((sides["filled_mask"], record.overlay(marks.astype(np.uint8))))
    if "uncertainty" in sides:
        outputs.append((sides["uncertainty"], record.overlay(sigma, in_units=True)))
    return outputs
