"""Refuse a map that is cut short, in the formats where GDAL would read zeros past its end."""

import math
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_holefill.io.checks import check_promise
from napari_holefill.io.raster.gdal.opening import is_readable, opened
from napari_holefill.io.text.endings import check_ending

# These hold bare values, after a header of at least so many bytes.
_RAW = {"EHdr": 0, "ENVI": 0, "RST": 0, "SAGA": 0, "PCRaster": 256}
_TEXT = ("GSAG", "GRASSASCIIGrid", "AAIGrid")
_IMAGINE_ENTRY = struct.Struct("<6I64s32s")
_IMAGINE_BLOCK = np.dtype([("file", "<u2"), ("start", "<u4"), ("size", "<u4"), ("flags", "<u2", 2)])


def check_length(dataset: Any) -> None:
    """Compare a dataset's file, or those of a mosaic's tiles, with what the header promises."""
    path, driver = Path(dataset.files[0] if dataset.files else dataset.name), dataset.driver
    if driver == "VRT":
        for tile in map(Path, dataset.files[1:]):
            if tile.suffix.lower() not in (".tif", ".tiff") and is_readable(tile):
                with opened(tile) as source:
                    check_length(source)
    elif driver in _RAW:
        _check_raw(path, dataset)
    elif driver in _TEXT:
        check_ending(path.read_text("latin-1"), path, "grid")
    elif measure := {"HFA": _of_imagine, "PCIDSK": _of_pcidsk, "GPKG": _of_sqlite}.get(driver):
        with path.open("rb") as stream:
            check_promise(path, measure(stream))


def _check_raw(path: Path, dataset: Any) -> None:
    header = dataset.tags(ns="ENVI")
    is_archive = path.suffix.lower() in (".zip", ".sg-grd-z")
    if header.get("file_compression", "0") == "0" and not is_archive:
        stated = dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS")
        bits = int(stated or 8 * np.dtype(dataset.dtypes[0]).itemsize)
        start = _RAW[dataset.driver] + int(header.get("header_offset", 0))
        check_promise(path, start + dataset.count * math.prod(dataset.shape) * bits // 8)


def _of_pcidsk(stream: IO[bytes]) -> int:
    return 512 * int(stream.read(32)[16:])


def _of_sqlite(stream: IO[bytes]) -> int:
    page_size, pages = struct.unpack(">16xH10xI", stream.read(32))
    return pages * (2**16 if page_size == 1 else page_size)


def _of_imagine(stream: IO[bytes]) -> int:
    """Return where the last entry of an ERDAS Imagine file ends, or its last block of pixels."""

    def part(start: int, size: int) -> bytes:
        stream.seek(start)
        if len(content := stream.read(size)) < size:
            raise ValueError("it is damaged or cut short")
        return content

    header = int.from_bytes(part(16, 4), "little")
    waiting, seen, end = {int.from_bytes(part(header + 8, 4), "little")}, {0}, 0
    while waiting := waiting - seen:
        seen.add(at := waiting.pop())
        after, _, _, child, start, size, _, kind = _IMAGINE_ENTRY.unpack(
            part(at, _IMAGINE_ENTRY.size)
        )
        waiting |= {after, child}
        if kind.startswith(b"Edms_State\0"):
            count = min(
                int.from_bytes(part(start + 14, 4), "little"), size // _IMAGINE_BLOCK.itemsize
            )
            blocks = np.frombuffer(
                part(start + 22, count * _IMAGINE_BLOCK.itemsize), _IMAGINE_BLOCK
            )
            stored = blocks[blocks["flags"][:, 0] > 0]
            end = max(end, int((stored["start"].astype(np.int64) + stored["size"]).max(initial=0)))
    return end
