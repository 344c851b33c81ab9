"""Height maps from profilers and scanning probe microscopes, through SurfaceTopography.

Heights are read in metres, which .x3p and .gwy store, so a fill keeps them bit for bit.
"""

import io
import re
import warnings
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import MOST_BYTES
from napari_holefill.core.extras import require
from napari_holefill.io.checks import check_size, single_frame
from napari_holefill.io.units import METRES, usual_name
from napari_holefill.records import Raster


def read(path: Path) -> Raster:
    """Read the file's main height channel, with rows along y."""
    require("SurfaceTopography", "instruments", "This format")
    from SurfaceTopography.Exceptions import CannotDetectFileFormat
    from SurfaceTopography.IO import open_topography

    is_x3p = path.suffix.lower() == ".x3p"
    try:
        reader = open_topography(_mended_x3p(path), "x3p") if is_x3p else open_topography(str(path))
    except CannotDetectFileFormat:
        raise ValueError("it is damaged, or from no instrument that is known") from None
    heights = [c for c in reader.channels if c.dim == 2 and _in_metres(c.unit) is not None]
    if not heights:
        raise ValueError("it holds no height map with a unit of length")
    channel = next((c for c in heights if c.index == reader.default_channel.index), heights[0])
    check_size(channel.nb_grid_pts, float)
    if others := [c.name for c in reader.channels if c.index != channel.index]:
        message = f"{path.name}: read the channel {channel.name}, and not {', '.join(others)}."
        warnings.warn(message, stacklevel=3)
    topography = reader.topography(channel.index)
    metres = _in_metres(topography.unit)
    assert metres is not None
    values = np.ma.filled(np.ma.asarray(topography.heights(), float), np.nan).T * metres
    across, down = (float(step) * (metres / 1e-6) for step in topography.pixel_size)
    return Raster(
        np.ascontiguousarray(values),
        spacing=(down, across),
        unit="µm",
        attributes={"height unit": "m"},
    )


def write(path: Path, record: Raster) -> None:
    """Write one frame as float64 .x3p or .gwy."""
    require("SurfaceTopography", "instruments", "This format")
    from SurfaceTopography import Topography

    values, missing = single_frame(record)
    if record.spacing is None or (pixel_unit := _in_metres(record.unit)) is None:
        raise ValueError("it needs a pixel size with a unit from pm to m; use .tif")
    if "value scale and offset" in record.attributes:
        raise ValueError("the values are counts with a scale, not heights; use .tif")
    named = record.attributes.get("height unit") or record.attributes.get("value unit", [None])[0]
    if (height_unit := _in_metres(named or "m")) is None:
        raise ValueError(f"it holds lengths from pm to m, and the values are in {named}")
    if not named:
        warnings.warn(f"The heights have no unit; {path.name} takes them as metres.", stacklevel=3)
    down, across = np.broadcast_to(record.spacing[-2:], 2) * pixel_unit * values.shape
    heights = np.ma.MaskedArray(values.astype(float) * height_unit, missing).T
    topography = Topography(heights, (across, down), unit="m")
    (topography.to_x3p if path.suffix.lower() == ".x3p" else topography.to_gwy)(str(path))


def _in_metres(unit: Any) -> float | None:
    """Return a unit's length. A channel that is no height has a pair of units, and gets None."""
    return METRES.get(usual_name(unit)) if isinstance(unit, str) else None


def _mended_x3p(path: Path) -> io.BytesIO:
    """Return the archive with main.xml at its top, and no empty offset: the library needs that."""
    if not zipfile.is_zipfile(path):
        raise ValueError("it is no zip archive, or is cut short")
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(flat := io.BytesIO(), "w") as target:
        members = {PurePosixPath(m.filename): m for m in source.infolist() if not m.is_dir()}
        folders = [name.parent for name in members if name.name == "main.xml"]
        if len(folders) != 1:
            raise ValueError(f"it must hold one main.xml, and holds {len(folders)}")
        if sum(member.file_size for member in members.values()) > MOST_BYTES:
            raise ValueError(f"it unpacks to more than the {MOST_BYTES // 2**30} GiB limit")
        for name, member in members.items():
            if name.is_relative_to(folders[0]):
                content = source.read(member)
                if name.name == "main.xml":
                    content = re.sub(
                        rb"<Offset\s*(/>|>\s*</Offset>)", b"<Offset>0</Offset>", content
                    )
                target.writestr(str(name.relative_to(folders[0])), content)
    flat.seek(0)
    return flat
