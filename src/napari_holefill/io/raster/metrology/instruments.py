"""Height maps from profilers and scanning probe microscopes, through SurfaceTopography."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.extras import require
from napari_holefill.io.checks import check_size
from napari_holefill.io.inventory import unread
from napari_holefill.io.quiet import quiet
from napari_holefill.io.raster.metrology.height_maps import (
    SETTINGS,
    height_map,
    one_of,
    with_attributes,
)
from napari_holefill.records import Raster

# The library passes over camera pictures and the like, and does not say whether there were any.
_REST = "instrument's other records and pictures"
_NANOFOCUS_STEPS, _NANOFOCUS_COUNTS = 1376, 3468
_LONGEST_SETTING = 1000


def read(path: Path, channel: int | None = None) -> Raster:
    """Read one channel, by default the main heights, with rows along y."""
    with _opened(path) as reader:
        maps = _maps(reader)
        profiles = [f"profile {c.name}" for c in reader.channels if c.dim != 2]
        check_size((len(maps), *max(c.nb_grid_pts for c in maps)), float)
        channels = [_raster(c, named=len(maps) > 1) for c in maps]
        usual = next((n for n, c in enumerate(maps) if c.index == reader.default_channel.index), 0)
        if reader.format() == "nms":
            channels = [_mended_nanofocus(path, channels[0])]
    return with_attributes(one_of(path, channels, channel, usual), unread([*profiles, _REST]))


def channel_names(path: Path, series: int | None) -> list[str]:
    """List the file's maps."""
    with _opened(path) as reader:
        return [channel.name for channel in _maps(reader)]


def _opened(path: Path) -> Any:
    require("SurfaceTopography", "instruments", "This format")
    with quiet():  # It warns that mpi4py is absent.
        from SurfaceTopography.Exceptions import CannotDetectFileFormat
        from SurfaceTopography.IO import open_topography

    try:
        # NanoFocus files have no signature, so a reader that is tried earlier could claim them.
        return open_topography(str(path), "nms" if path.suffix.lower() == ".nms" else None)
    except CannotDetectFileFormat:
        raise ValueError("it is damaged, or from no instrument that is known") from None


def _maps(reader: Any) -> list[Any]:
    if not (maps := [channel for channel in reader.channels if channel.dim == 2]):
        raise ValueError("it holds no map, at most profiles along a line")
    return maps


def _raster(channel: Any, named: bool) -> Raster:
    is_sized = channel.physical_sizes is not None
    topography = channel.topography(physical_sizes=None if is_sized else channel.nb_grid_pts)
    values: Floats = np.ma.filled(np.ma.asarray(topography.heights(), float), np.nan).T
    # A Nanoscope channel that is no height has a pair of units, and comes as unscaled counts.
    is_pair = isinstance(channel.unit, tuple)
    unit, value_unit = (channel.unit[0], None) if is_pair else (channel.unit, channel.data_unit)
    if channel.is_height_channel and value_unit == "A":
        value_unit = "Å"
    raster = height_map(values, value_unit, topography.pixel_size[::-1] if is_sized else None, unit)
    settings = dict(_as_text(channel.info, ""))
    names = (channel.name,) if named else None
    return with_attributes(
        replace(raster, channel_names=names), {SETTINGS: settings} if settings else {}
    )


def _as_text(entry: Any, name: str) -> Iterator[tuple[str, str]]:
    """Flatten nested settings."""
    if isinstance(entry, Mapping):
        for key, value in entry.items():
            yield from _as_text(value, name if key == "raw_metadata" else f"{name}/{key}")
    elif isinstance(entry, bytes | np.ndarray) or entry is None or callable(entry):
        return
    elif 0 < len(text := str(entry).replace("\0", "")) <= _LONGEST_SETTING:
        yield name.lstrip("/"), text


def _mended_nanofocus(path: Path, raster: Raster) -> Raster:
    """Take the step in nanometres, not the library's millimetres, and the count 0 as no height."""
    across, down = np.fromfile(path, "<f8", 2, offset=_NANOFOCUS_STEPS).tolist()
    counts = np.fromfile(path, "<u2", raster.data.size, offset=_NANOFOCUS_COUNTS)
    heights = np.where(counts.reshape(raster.data.shape) == 0, np.nan, raster.data)
    return replace(raster, data=heights, spacing=(down / 1000, across / 1000), unit="µm")
