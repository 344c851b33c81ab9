"""Settings in a file, which a widget saves and the shell or a batch replays."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.io.atomic import write_text
from napari_holefill.io.errors import explained
from napari_holefill.io.writing import check_folder, write
from napari_holefill.jobs.job import SETTINGS, Job
from napari_holefill.records import Raster

_VERSION = 1
_COMPRESSED = {"_tiff": {"compression": "ADOBE_DEFLATE"}}


def save_settings(path: Path, settings: Mapping[str, Any]) -> None:
    """Write the keywords of a fill. Masks, guides and image bounds become TIFFs beside the file."""
    check_folder(path)
    plain: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Raster) or getattr(value, "ndim", 0) > 1:
            write(beside := path.with_suffix(f".{name}.tif"), _as_file(value))
            plain[name] = beside.name
        elif isinstance(value, float) and not np.isfinite(value):
            plain[name] = None if name == "nodata" else str(value)  # Always missing, or no limit.
        else:
            plain[name] = value
    kept = {name: value for name, value in plain.items() if value is not None}
    write_text(path, json.dumps({"format_version": _VERSION, "settings": kept}, indent=2) + "\n")


def _as_file(image: Any) -> Raster:
    record = image if isinstance(image, Raster) else Raster(image, attributes=_COMPRESSED)
    return (
        replace(record, data=record.data.astype(np.uint8)) if record.data.dtype == bool else record
    )


def job_of(given: Mapping[str, Any]) -> Job:
    """Return the job with these options. They overrule those in the file that "settings" names."""
    return Job.of((_load(given["settings"]) if given.get("settings") else {}) | dict(given))


def _load(path: Path) -> dict[str, Any]:
    with explained(f"Cannot read {path} as settings"):
        saved = json.loads(path.read_bytes())
        if not isinstance(saved, dict) or saved.keys() != {"format_version", "settings"}:
            raise ValueError("it must hold just format_version and settings")
        if saved["format_version"] != _VERSION:
            raise ValueError(f"its format_version is not {_VERSION}; is it from a later release?")
        if not isinstance(saved["settings"], dict):
            raise ValueError("its settings must have names")
        settings = {name: value for name, value in saved["settings"].items() if value is not None}
        for name in sorted(settings.keys() - SETTINGS):
            raise ValueError(f"there is no setting {name!r}")
        checked = Job.of(settings).given()
    return settings | {name: path.parent / v for name, v in checked.items() if isinstance(v, Path)}
