"""Fill an image that was read from a file, and write its outputs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy, load
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io.formats import find_format
from napari_holefill.io.writing import check_destination, writing
from napari_holefill.jobs.inputs import read_bound, read_companion, read_mask
from napari_holefill.jobs.options import Notify, Options, with_lists
from napari_holefill.points.conversion.range_images import is_scan, scan_cloud
from napari_holefill.raster.fill import report_streams
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.request.suggestions import has_lost_slices, spelled, suspect_marker
from napari_holefill.records import PointCloud, Raster

INPUTS = ("mask", "exclude", "lower", "upper", "guide")
OUTPUTS = ("filled_mask", "uncertainty")
SETTINGS = {"region", "max_hole_size", "channel_axis", "spacing"}
SETTINGS |= {"spatial_dims", "voxel_size", "frame", "max_distance", "period", "wrap", "saturated"}
SETTINGS |= {*INPUTS}


def image_keywords(raster: Raster, given: Options, notify: Notify) -> Options:
    """Return the keywords of `fill` or `compare`, with their files read."""
    if marker := suspect_marker(raster):
        value = spelled(marker.value)
        notify(f"To treat the pixels that are exactly {value} as holes, add --nodata {value}.")
    keywords = dict(given)
    keywords |= {
        name: read_mask(given[name], raster) for name in given.keys() & {"mask", "exclude"}
    }
    keywords |= {name: read_bound(name, given[name]) for name in given.keys() & {"lower", "upper"}}
    if "guide" in given:
        keywords["guide"] = read_companion(given["guide"])
    if "voxel_size" in keywords:
        keywords["spacing"] = keywords.pop("voxel_size")
    return with_lists(keywords)


def fill_image(
    raster: Raster, target: Path, given: Options, with_error: bool, notify: Notify
) -> Report:
    """Fill the image, write all outputs but the report, and return that."""
    mask_path, sigma_path = (given.pop(name, None) for name in OUTPUTS)
    method = METHODS.find(given.get("method", "auto"))
    if sigma_path and not method.has_uncertainty:
        raise ValueError(f"Method {method.name!r} gives no uncertainty; use auto.")
    as_cloud = is_scan(raster) and PointCloud in find_format(target).writes
    for path in filter(None, (None if as_cloud else target, mask_path, sigma_path)):
        check_destination(path, Raster)
    # A lazy image is filled while it is written.
    filled, calibrated = (0.0, 0.0) if is_lazy(raster.data) else (0.6 if with_error else 0.95, 0.95)
    with stage(0.0, filled):
        result = fill_stack(raster, **image_keywords(raster, given, notify))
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
        notify("To fill a lost slice from its neighbours, add --spatial-dims 3.")
    return report
