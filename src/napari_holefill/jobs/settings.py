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
from napari_holefill.jobs.one_file import INPUTS, SETTINGS
from napari_holefill.raster.request.bounds import BOUND_RULES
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


def load_settings(path: Path) -> dict[str, Any]:
    """Return the settings as `fill_record` takes them."""
    with explained(f"Cannot read {path} as settings"):
        saved = json.loads(path.read_bytes())
        if not isinstance(saved, dict) or saved.keys() != {"format_version", "settings"}:
            raise ValueError("it must hold just format_version and settings")
        if saved["format_version"] != _VERSION:
            raise ValueError(f"its format_version is not {_VERSION}; is it from a later release?")
        settings = {k: v for k, v in dict(saved["settings"]).items() if v is not None}
        for name in sorted(settings.keys() - SETTINGS):
            raise ValueError(f"there is no setting {name!r}")
        for name in settings.keys() & INPUTS:
            if isinstance(text := settings[name], str) and text not in (
                *BOUND_RULES,
                "inf",
                "-inf",
            ):
                settings[name] = path.parent / text
            elif name in ("mask", "exclude", "guide"):
                raise ValueError(f"{name} must name a file")
        for name in settings.keys() & {"min_area", "max_area", "max_edge"}:
            settings[name] = float(settings[name])
    return settings
