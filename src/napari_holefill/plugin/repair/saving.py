"""Write a repaired image together with its mask, its uncertainty and its report."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.io.atomic import write_text
from napari_holefill.io.formats import find_format, writable_suffixes
from napari_holefill.io.writing import writing
from napari_holefill.plugin.repair.account import to_dict
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.listing import Listing
from napari_holefill.plugin.repair.state import Assembly
from napari_holefill.plugin.repair.windows import in_any_channel
from napari_holefill.points.conversion.range_images import is_scan, scan_cloud
from napari_holefill.records import PointCloud, Raster


def suffixes_for(record: Raster, source: Path | None) -> list[str]:
    """Return the extensions that take this image. The first is its file's, or the next best."""
    suffixes = [".x3p" if record.heights else ".tif", *writable_suffixes(Raster)]
    if is_scan(record):
        suffixes = [".pcd", ".ply", *suffixes]
    own = [source.suffix.lower()] if source and source.suffix.lower() in suffixes else []
    return list(dict.fromkeys([*own, *suffixes]))


def save_repair(path: Path, now: Assembly, holes: Holes | None) -> list[Path]:
    """Write the files, and return their paths. No image is replaced unless all can be written."""
    record, sigma = now.record, now.uncertainty()
    stem = path.name.removesuffix(path.suffix).removesuffix(".ome")
    mask_suffix = ".png" if path.suffix.lower() == ".png" else ".tif"
    mask_path, sigma_path, report_path, list_path = (
        path.with_name(f"{stem}.{ending}")
        for ending in (f"mask{mask_suffix}", "uncertainty.tif", "report.json", "holes.csv")
    )
    mask = in_any_channel(now.filled, record) if record.is_colour else now.filled
    as_cloud = is_scan(record) and PointCloud in find_format(path).writes
    outputs: list[tuple[Path, Any]] = [
        (path, scan_cloud(replace(record, history=None)) if as_cloud else record),
        (mask_path, record.overlay(mask.astype(np.uint8))),
    ]
    if sigma is not None:
        outputs.append((sigma_path, record.overlay(sigma, in_units=True)))
    listing = None
    if now.origin is not None:
        listing = Listing.of(now.state.source, now, None, now.state.dims, holes)
    with writing(outputs):
        write_text(report_path, json.dumps(to_dict(now, listing), indent=2, allow_nan=False) + "\n")
        if listing is not None:
            write_text(list_path, listing.to_csv())
    if sigma is None:  # That of an earlier save would be taken for this one's.
        sigma_path.unlink(missing_ok=True)
    return [*(written for written, _ in outputs), report_path, *[list_path] * (listing is not None)]
