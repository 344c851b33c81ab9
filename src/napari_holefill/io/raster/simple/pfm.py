"""Portable float maps. Pillow reads only the grey kind and drops the scale, hence this parser."""

import re
from pathlib import Path

import numpy as np

from napari_holefill.io.checks import check_size, single_frame, warn_not_kept
from napari_holefill.io.inventory import unread
from napari_holefill.records import Raster

_HEADER = re.compile(
    rb"P([fF])\s+(?:#[^\n]*\n\s*)*(\d+)\s+(\d+)\s+([-+]?\d*\.?\d+\.?(?:[eE][-+]?\d+)?)[ \t]*\r?\n"
)


def read(path: Path) -> Raster:
    """Read the values as stored, top row first."""
    with path.open("rb") as stream:
        header = _HEADER.match(stream.read(1024))
    if header is None or float(header[4]) == 0:
        raise ValueError("it does not start with Pf or PF, a width, a height and a scale")
    colour, scale = header[1] == b"F", float(header[4])
    shape = (int(header[3]), int(header[2]), *([3] if colour else []))
    check_size(shape, np.float32)
    expected, found = 4 * int(np.prod(shape)), path.stat().st_size - header.end()
    if not expected <= found <= expected + 2:
        raise ValueError(f"its header promises {expected:,} bytes of data, and it has {found:,}")
    values = np.fromfile(path, "<f4" if scale < 0 else ">f4", expected // 4, offset=header.end())
    data = values.reshape(shape)[::-1].astype(np.float32)
    # Stereo benchmarks mark holes with infinity, and their tools expect it back.
    nodata = np.inf if np.isposinf(data).any() else None
    attributes = {"_pfm scale": abs(scale)}
    attributes |= unread(["comments of the header"] * (b"#" in header[0]))
    axis = 2 if colour else None
    return Raster(data, nodata=nodata, channel_axis=axis, colour=colour, attributes=attributes)


def write(path: Path, record: Raster) -> None:
    """Write little-endian float32, with infinity or NaN in the holes."""
    values, missing = single_frame(record, (1, 3))
    with np.errstate(over="ignore"):
        floats = values.astype("<f4")
    if np.isinf(floats[~missing]).any():
        raise ValueError("the values are beyond the range of float32; use .tif")
    if (floats != values)[~missing].any():
        warn_not_kept(path, [f"full precision of {values.dtype}"])
    floats[missing] = np.inf if record.nodata == np.inf else np.nan
    kind, scale = "PF" if values.ndim == 3 else "Pf", record.attributes.get("_pfm scale", 1.0)
    with path.open("wb") as stream:
        stream.write(f"{kind}\n{values.shape[1]} {values.shape[0]}\n{-scale!r}\n".encode())
        stream.write(floats[::-1].tobytes())
