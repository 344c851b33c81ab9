"""Fill an image that was read from a file, and write its outputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.report import Report
from napari_holefill.core.threads import stage
from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import find_format
from napari_holefill.io.frames import frame_names
from napari_holefill.io.writing import check_destination, writing
from napari_holefill.jobs.job import For, Job, Notify, wrong_type
from napari_holefill.points.conversion.range_images import is_scan, scan_cloud
from napari_holefill.raster.fill import report_streams
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.raster.request.files import read_companion
from napari_holefill.raster.request.suggestions import has_lost_slices, spelled, suspect_marker
from napari_holefill.records import PointCloud, Raster

_OFFER_MARKER = NoteKind(
    "offer_marker",
    "To treat the pixels that are exactly {value} as holes, add --nodata {value}.",
    "To treat the pixels that are exactly {value} as holes, give {value} as the no-data value.",
)
_OFFER_VOLUME = NoteKind(
    "offer_volume",
    "To fill a lost slice from its neighbours, name the stack's --axes, or add --spatial-dims 3.",
    "To fill a lost slice from its neighbours, use settings that fill in 3-D.",
)
_NO_UNCERTAINTY = NoteKind(
    "no_uncertainty", "{why}; drop --uncertainty.", "{why}; do not ask for the uncertainty."
)


def image_keywords(raster: Raster, job: Job, notify: Notify) -> dict[str, Any]:
    """Return the keywords of `fill` or `compare`, but for the method. Images are read."""
    if marker := suspect_marker(raster):
        notify(_OFFER_MARKER(value=spelled(marker.value)))
    keywords = job.options(For.IMAGE)
    for name in ("guide", *BOUNDS):
        if isinstance(path := keywords.get(name), Path):
            if name in BOUNDS and not path.exists():
                raise wrong_type(name, str(path))
            keywords[name] = read_companion(path, frame_names(raster))
    if job.voxel_size:
        keywords["spacing"] = keywords.pop("voxel_size")
    return keywords


def fill_for(raster: Raster, job: Job, notify: Notify) -> Any:
    """Fill an image as the job says. Refuse first to write an uncertainty that it will not have."""
    method = METHODS.find(job.method)
    if job.uncertainty and not method.has_uncertainty:
        raise ValueError(f"Method {method.name!r} gives no uncertainty; use auto.")
    if (
        job.uncertainty
        and method.name == "auto"
        and (raster.classes or job.method_options.get("measure") == "labels")
    ):
        raise ValueError(_NO_UNCERTAINTY(why="A map of classes has no standard deviation"))
    return fill_stack(raster, method=job.method, **image_keywords(raster, job, notify))


def fill_image(raster: Raster, target: Path, job: Job, notify: Notify) -> Report:
    """Fill the image, write all outputs but the report, and return that."""
    as_cloud = is_scan(raster) and PointCloud in find_format(target).writes
    for path in filter(None, (None if as_cloud else target, job.filled_mask, job.uncertainty)):
        check_destination(path, Raster)
    # A lazy image is filled while it is written.
    filled, calibrated = (0.0, 0.0) if is_lazy(raster.data) else (0.6, 0.95)
    with stage(0.0, filled):
        result = fill_for(raster, job, notify)
    with stage(filled, calibrated):
        sigma = result.uncertainty
        record = result.record if job.sample is None else result.sample(job.sample, record=True)
        table = result.holes.to_csv() if job.holes_table else ""
    if job.uncertainty and sigma is None:
        raise ValueError(_NO_UNCERTAINTY(why="Too little is measured to calibrate an uncertainty"))
    outputs: list[tuple[Path, Any]] = image_outputs(target, record, job, sigma)
    if as_cloud:
        outputs[0] = target, scan_cloud(replace(record, data=load(record.data)))
    # The report is made before an output can replace the input that it may still read.
    with stage(calibrated, 1.0), writing(outputs, report_streams(result, with_error=True)):
        report = result.report if job.sample is None else result.report.as_sample(job.sample)
    if job.holes_table:
        write_text(job.holes_table, table)
    if job.spatial_dims is None and has_lost_slices(raster, report.left):
        notify(_OFFER_VOLUME())
    return report


def copy_empty_image(raster: Raster, target: Path, job: Job) -> list[Path]:
    """Write an image in which nothing is measured as it is, and return the files."""
    outputs = image_outputs(target, raster, job, _all(raster, np.float32(np.nan)))
    with writing(outputs):
        return [path for path, _ in outputs]


def image_outputs(target: Path, record: Raster, job: Job, sigma: Any) -> list[tuple[Path, Any]]:
    """Return the result, and the mask and the uncertainty if the job names files for them."""
    outputs = [(target, record)]
    if job.filled_mask:
        # The mask tells all that was made up, by an earlier fill too.
        marks = _all(record, False) if record.history is None else record.history.filled
        outputs.append((job.filled_mask, record.overlay(marks.astype(np.uint8))))
    if job.uncertainty:
        outputs.append((job.uncertainty, record.overlay(sigma, in_units=True)))
    return outputs


def _all(record: Raster, value: Any) -> Any:
    """Return one value in the shape of an image; lazily if that is lazy."""
    return np.broadcast_to(
        as_dask(np.array(value)) if is_lazy(record.data) else value, record.data.shape
    )
