"""PNG images of 8 or 16 bits. The transparent grey value is the no-data value, as in GDAL."""

import struct
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from napari_holefill.core.missing import stored_nodata
from napari_holefill.io.checks import (
    DEFLATE_AT_BEST,
    as_integers,
    check_promise,
    check_size,
    single_frame,
    warn_not_kept,
)
from napari_holefill.records import Raster

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_CHANNELS = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}


def read(path: Path) -> Raster:
    """Read all bits of the image. A palette becomes colours."""
    raw = path.read_bytes()
    if not raw.startswith(_SIGNATURE) or len(raw) < 33:
        raise ValueError("it does not start as a PNG file does")
    width, height, bits, kind = struct.unpack(">IIBB", raw[16:26])
    channels = _CHANNELS.get(kind, 1)
    check_size((height, width, channels), np.uint16 if bits == 16 else np.uint8)
    check_promise(path, height * width * bits // 8, DEFLATE_AT_BEST)
    at = len(_SIGNATURE)
    while at + 8 <= len(raw) and raw[at + 4 : at + 8] != b"IEND":
        check_promise(path, at := at + 12 + int.from_bytes(raw[at : at + 4]))
    # Opened by its class, because Image.open refuses large images.
    with PngImagePlugin.PngImageFile(path) as image:
        if bits == 16 and channels > 1:  # Pillow would keep 8 bits of these.
            data = imagecodecs.png_decode(raw)[..., :channels]
        elif image.is_animated:
            raise ValueError("it is animated; save the frames as a TIFF stack")
        elif image.mode == "P":
            data = np.array(image.convert("RGBA" if "transparency" in image.info else "RGB"))
        else:
            data = np.array(image.convert("L") if image.mode == "1" else image)
        info, text = dict(image.info), dict(image.text)
    attributes: dict[str, Any] = {"PNG text": text} if text else {}
    attributes["_png"] = {key: info[key] for key in ("dpi", "icc_profile") if key in info}
    nodata = info.get("transparency") if channels == 1 and bits >= 8 else None
    channel_axis = 2 if data.ndim == 3 else None
    return Raster(data, nodata=nodata, channel_axis=channel_axis, attributes=attributes)


def write(path: Path, record: Raster) -> None:
    """Write one frame of whole numbers from 0 to 65535."""
    values, missing = single_frame(record, (1, 2, 3, 4))
    dtype = np.dtype(np.uint8 if values.dtype.itemsize == 1 else np.uint16)
    marker = stored_nodata(record.nodata, dtype)
    if marker is None and missing.any():
        free = [end for end in (0, 256**dtype.itemsize - 1) if not (values[~missing] == end).any()]
        if not free:
            raise ValueError("no value is free to mark the missing pixels; use .tif")
        marker = free[0]
    pixels = as_integers(values, missing, dtype, marker or 0)
    options = dict(record.attributes.get("_png", {}))
    text = record.attributes.get("PNG text", {})
    if pixels.ndim == 3 and missing.any():
        warn_not_kept(path, ["no-data value of a colour image"])
    if pixels.ndim == 3 and dtype == np.uint16:
        warn_not_kept(path, ["text of a 16-bit colour image"] if text else [])
        path.write_bytes(imagecodecs.png_encode(pixels))
        return
    if marker is not None and pixels.ndim == 2:
        options["transparency"] = int(marker)
    chunks = PngImagePlugin.PngInfo()
    for key, value in text.items():
        chunks.add_text(key, value)
    Image.fromarray(pixels).save(path, "PNG", pnginfo=chunks, **options)
