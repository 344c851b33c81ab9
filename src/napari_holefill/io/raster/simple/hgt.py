"""SRTM height tiles: big-endian int16 with no header, placed by the file's name."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from napari_holefill.io import inventory
from napari_holefill.io.checks import as_integers, single_frame
from napari_holefill.io.georeference import ground_spacing
from napari_holefill.io.inventory import keep
from napari_holefill.records import Raster

_VOID = -32768
# (rows, columns): 3 and 1 arc seconds, and the 1 by 2 arc seconds of high latitudes.
_SHAPES = ((1201, 1201), (3601, 3601), (3601, 1801))
_NAME = re.compile(r"(?<![A-Z0-9])([NS])(\d\d)([EW])(\d\d\d)(?!\d)", re.IGNORECASE)


def read(path: Path) -> Raster:
    """Read a tile, and its position if the name gives one."""
    size = path.stat().st_size
    shape = next((shape for shape in _SHAPES if 2 * math.prod(shape) == size), None)
    if shape is None:
        raise ValueError(f"{size:,} bytes is not the size of a tile of 1201² or 3601² heights")
    data = np.fromfile(path, ">i2").reshape(shape).astype(np.int16)
    transform = _transform_from_name(path, shape)
    if transform is None:
        warnings.warn(
            f"{path.name} has no position: that comes from a name like N42E001.hgt.", stacklevel=3
        )
        return Raster(data, nodata=_VOID, value_unit="m")
    crs = CRS.from_epsg(4326).to_wkt()
    spacing, unit = ground_spacing(transform, crs, shape)
    place: dict[str, Any] = {"spacing": spacing, "unit": unit, "transform": transform, "crs": crs}
    return Raster(data, nodata=_VOID, value_unit="m", **place)


def write(path: Path, record: Raster) -> None:
    """Write a tile. A name that would put it in the wrong place is refused."""
    values, missing = single_frame(record)
    if values.shape not in _SHAPES:
        raise ValueError(f"a tile has 1201² or 3601² heights, not {values.shape}; use .tif")
    if (record.value_scale, record.value_offset) != (1, 0):
        raise ValueError("it holds whole metres, and the values are counts with a scale; use .tif")
    heights = as_integers(values, missing, ">i2", _VOID)
    named = _transform_from_name(path, values.shape)
    if record.transform is not None and named is None:
        warnings.warn(
            f"{path.name} cannot hold the position: that comes from a name like N42E001.hgt.",
            stacklevel=3,
        )
    elif record.transform and named and not np.allclose(named, record.transform, 0, 1e-7):
        raise ValueError("the name gives another position than the data has; keep the tile's name")
    path.write_bytes(heights.tobytes())
    if record.transform is not None:  # If the name does not hold it, that has been said.
        keep(inventory.POSITION, inventory.PIXEL_SIZE)
    if record.crs is not None and CRS.from_wkt(record.crs).to_epsg() == 4326:
        keep(inventory.CRS)
    if record.value_unit in ("m", "metre", "meter"):
        keep(inventory.VALUE_UNIT)


def _transform_from_name(path: Path, shape: tuple[int, ...]) -> tuple[float, ...] | None:
    if (name := _NAME.search(path.name)) is None:
        return None
    south = int(name[2]) * (1 if name[1].upper() == "N" else -1)
    west = int(name[4]) * (1 if name[3].upper() == "E" else -1)
    down, across = 1 / (shape[0] - 1), 1 / (shape[1] - 1)
    return across, 0.0, west - across / 2, 0.0, -down, south + 1 + down / 2
