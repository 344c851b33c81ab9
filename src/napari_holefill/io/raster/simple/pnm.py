"""PGM and PPM images of up to 16 bits.

Pillow stretches the values when the largest allowed one is not 255 or 65535, hence this parser.
"""

import math
import re
from pathlib import Path

import numpy as np

from napari_holefill.io.checks import as_integers, check_size, free_marker, single_frame
from napari_holefill.io.inventory import NODATA, carry, keep, unread
from napari_holefill.io.text.endings import check_ending
from napari_holefill.records import Raster

_COMMENT = rb"#[^\r\n]*"
_GAP = rb"(?:\s|%s[\r\n])+" % _COMMENT
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?P([2356])%s(\d+)%s(\d+)%s(\d+)\s" % ((_GAP,) * 3))
_COMMENTS, _LAYOUT = "comments of the header", "_pnm"


def read(path: Path) -> Raster:
    """Read the values as stored, from the binary or the text form."""
    raw = path.read_bytes()
    if (header := _HEADER.match(raw)) is None:
        raise ValueError("it does not start with P2, P3, P5 or P6, a width, a height and a maximum")
    kind, width, height, top = map(int, header.groups())
    if not 0 < top < 2**16:
        raise ValueError(f"its header gives the maximum {top}, which is not from 1 to 65535")
    shape, dtype = (height, width, *[3] * (kind in (3, 6))), np.dtype(">u2" if top > 255 else "u1")
    check_size(shape, dtype)
    count, body, attributes = math.prod(shape), raw[header.end() :], {}
    if kind in (2, 3):
        check_ending(body.decode("latin-1"), path, "grid")
        words = re.sub(_COMMENT, b"", body).split()
        if len(words) != count or not all(map(bytes.isdigit, words)):
            raise ValueError(f"its header promises {count:,} whole numbers, and it has others")
        values = np.array(words, float)
    else:
        size = count * dtype.itemsize
        if header[0].endswith(b"\r") and body[:1] == b"\n" and len(body) > size:
            body = body[1:]
        if len(body) < size:
            raise ValueError(
                f"its header promises {size:,} bytes of data, and it has {len(body):,}"
            )
        values = np.frombuffer(body, dtype, count)
        attributes = unread(["further images in the file"] * bool(body[size:].strip()))
    if values.max() > top:
        raise ValueError(
            f"it has values above its maximum of {top}; perhaps its bytes are in the wrong order"
        )
    if comments := re.findall(_COMMENT, header[0]):
        attributes[_COMMENTS] = comments
    return Raster(
        values.astype(dtype.newbyteorder("=")).reshape(shape),
        channel_axis=2 if len(shape) == 3 else None,
        colour=len(shape) == 3,
        valid_range=None if top in (255, 65535) else (0, top),
        attributes=attributes | {_LAYOUT: (top, kind in (2, 3))},
    )


def write(path: Path, record: Raster) -> None:
    """Write one frame of whole numbers from 0 to 65535: grey for .pgm, and colours for .ppm."""
    counts = {".pgm": (1,), ".ppm": (3,)}.get(path.suffix.lower(), (1, 3))
    values, missing = single_frame(record, counts)
    dtype = np.dtype("u1" if values.dtype.itemsize == 1 else ">u2")
    pixels = as_integers(values, missing, dtype, free_marker(path, record, values, missing, dtype))
    top, as_text = record.attributes.get(_LAYOUT, (0, False))
    if top < pixels.max() or (top > 255) != (dtype.itemsize == 2) or not top:
        top = 256**dtype.itemsize - 1
    if _LAYOUT in record.attributes:  # The value stands in the holes, as it did in the input.
        keep(NODATA)
    kind = (2 if as_text else 5) + (pixels.ndim == 3)
    lines = [b"P%d" % kind, *carry(record, _COMMENTS, ()), b"%d %d" % pixels.shape[1::-1]]
    with path.open("wb") as stream:
        stream.write(b"\n".join([*lines, b"%d\n" % top]))
        if as_text:
            np.savetxt(stream, pixels.reshape(len(pixels), -1), "%d")
        else:
            stream.write(pixels.tobytes())
