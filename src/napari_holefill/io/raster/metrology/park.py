"""The TIFF of Park Systems' microscopes. Its page is a preview, and the scan lies in two tags.

SurfaceTopography reads only those scans whose values are lengths.
"""

import struct
from dataclasses import replace
from typing import Any

import numpy as np

from napari_holefill.io.inventory import unread
from napari_holefill.io.raster.metrology.height_maps import (
    height_map,
    origin_attributes,
    with_attributes,
)
from napari_holefill.records import Raster

_MAGIC_TAG, _VERSION_TAG, _DATA_TAG, _HEADER_TAG = 50432, 50433, 50434, 50435
_MAGIC, _FIRST_VERSION = 0x0E031301, 0x01000001
_LINE_PROFILE = 1
_TYPES = {0: "<i2", 1: "<i4", 2: "<f4"}


def is_park(page: Any) -> bool:
    """Tell whether the first page of a TIFF carries a scan."""
    return page.tags.valueof(_MAGIC_TAG) == _MAGIC and _HEADER_TAG in page.tags


def read(page: Any) -> Raster:
    """Read the scan: gain · (scale · count + offset), with the first line at the bottom."""
    if _DATA_TAG not in page.tags:
        raise ValueError("it is from Park Systems, and holds only the preview of a scan")
    header, content = (page.tags[code].astuple()[3] for code in (_HEADER_TAG, _DATA_TAG))
    if struct.unpack_from("<I", header)[0] == _LINE_PROFILE:
        raise ValueError("it holds a profile along a line from Park Systems, and no map")
    columns, rows = struct.unpack_from("<II", header, 100)
    width, height, left, top = struct.unpack_from("<4d", header, 140)
    gain, scale, offset = struct.unpack_from("<3d", header, 220)
    is_first = page.tags.valueof(_VERSION_TAG) == _FIRST_VERSION
    dtype = _TYPES.get(0 if is_first else struct.unpack_from("<I", header, 348)[0])
    if dtype is None or not 0 < rows * columns * np.dtype(dtype).itemsize <= len(content):
        raise ValueError("it is a damaged scan from Park Systems")
    counts = np.frombuffer(content, dtype, rows * columns).reshape(rows, columns)[::-1]
    values = gain * ((scale or 1.0) * counts.astype(np.float64) + offset)
    unit = _text(header[244:260]) or "µm"
    raster = height_map(values, unit, (height / rows, width / columns), "µm")
    more = origin_attributes(top * 1e-6, left * 1e-6) | unread(
        ["preview and header of Park's file"]
    )
    return with_attributes(replace(raster, channel_names=(_text(header[4:68]),)), more)


def _text(raw: bytes) -> str:
    return raw.decode("utf-16-le", "replace").partition("\0")[0]
