"""Zeiss's CZI. czifile lists its blocks of pixels, and gives its XML.

We unpack the blocks ourselves: the czifile for Python 3.11 knows no Zstandard, which ZEN now uses,
and no version reads a block without first listing all others.
"""

import math
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import imagecodecs
import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.core.chunked.windows import Window, overlap, shape_of, within
from napari_holefill.core.extras import require
from napari_holefill.io.checks import check_size
from napari_holefill.io.raster.vendors.stacks import Reader, Stack
from napari_holefill.io.units import even_step

_PLAIN, _JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 0, 1, 2, 4, 5, 6
_BLOCK_HEADER, _LEAST_HEADER_BYTES = struct.Struct("<16s16xi4xq"), 256


@dataclass(frozen=True)
class _Block:
    """A box of pixels, in the dimensions of its scene, and where and how it is stored."""

    box: dict[str, slice]
    dtype: np.dtype[Any]
    position: int
    entry_bytes: int
    compression: int


def _stacks(path: Path) -> list[Stack]:
    """Return each scene. The tiles of a mosaic are laid together, a later one over an earlier."""
    require("czifile", "microscopes", "This format")
    import czifile

    scenes = defaultdict(list)
    with czifile.CziFile(str(path)) as file:
        entries = sorted(file.subblock_directory, key=lambda entry: max(entry.mosaic_index or 0, 0))
        if file.header.file_part or any(entry.file_part for entry in entries):
            raise ValueError("it is spread over several files; save it as one")
        root = ElementTree.fromstring(file.metadata() or "<none/>")
        attached = file.attachments() if file.header.attachment_directory_position else ()
        stamps = [a.data() for a in attached if a.attachment_entry.name == "TimeStamps"]
    for entry in entries:
        if tuple(entry.shape) == tuple(entry.stored_shape):  # The others are a pyramid's.
            scene, block = _block(entry)
            scenes[scene].append(block)
    if entries and not scenes:
        raise ValueError("all its pixels are stored at another scale; export it as OME-TIFF")
    times = [float(stamp) for each in stamps[:1] for stamp in each]
    return [_stack(path, root, times, scene, scenes[scene]) for scene in sorted(scenes)]


def _block(entry: Any) -> tuple[int, _Block]:
    """Return the scene and the block of a directory entry, from either generation of czifile."""
    dims = list(getattr(entry, "dims", None) or entry.axes)[:-1]
    spans = [slice(at, at + size) for at, size in zip(entry.start, entry.shape, strict=True)]
    box = dict(zip(dims, spans, strict=False))
    scene = box.pop("S").start if "S" in box else max(getattr(entry, "scene_index", 0), 0)
    stored = entry.file_position, entry.storage_size, int(entry.compression)
    return scene, _Block(box | {"S": spans[-1]}, np.dtype(entry.dtype).base, *stored)


def _stack(path: Path, root: Any, times: list[float], scene: int, blocks: list[_Block]) -> Stack:
    dims = tuple(blocks[0].box)
    if any(tuple(b.box) != dims or b.box["S"] != blocks[0].box["S"] for b in blocks):
        raise ValueError("its blocks differ in their dimensions or colours; export it as OME-TIFF")
    ends = np.array([[(part.start, part.stop) for part in b.box.values()] for b in blocks])
    firsts = dict(zip(dims, ends[..., 0].min(axis=0).tolist(), strict=True))
    ends -= np.array([*firsts.values()])[:, None]
    sizes = dict(zip(dims, ends[..., 1].max(axis=0).tolist(), strict=True))
    is_mosaic = any(np.ptp(ends[:, dims.index(dim)], axis=0).any() for dim in "YX" if dim in dims)
    covered = np.diff(np.unique(ends, axis=0))[..., 0].prod(axis=1, dtype=float).sum()
    has_gaps = bool(is_mosaic or covered < math.prod(sizes.values()))
    dtype = np.result_type(*{block.dtype for block in blocks})
    if dtype.kind == "c":
        raise ValueError("it holds complex numbers; save their amplitude or phase as an image")
    described = root.find("Metadata/Information/Image/Dimensions")
    described = ElementTree.Element("none") if described is None else described
    names = [channel.get("Name", "") for channel in described.iterfind("Channels/Channel")]
    times = [*map(float, described.findtext("T/Positions/List/Offsets", "").split())] or times
    interval = float(described.findtext("T/Positions/Interval/Increment") or 0)
    named = described.find(f"S/Scenes/Scene[@Index='{scene}']")
    distance = "Metadata/Scaling/Items/Distance[@Id='{}']/Value".format
    return Stack(
        "" if named is None else named.get("Name", ""),
        sizes | {"S": min(sizes["S"], 3)},  # A fourth colour is never used.
        dtype,
        partial(_fetch, path, blocks, ends, dtype, has_gaps),
        {letter: 1e6 * float(root.findtext(distance(letter)) or 0) for letter in "ZYX"},
        even_step(times) if len(times) == sizes.get("T") else abs(interval) or None,
        names[firsts.get("C", 0) :][: sizes.get("C", 1)],
        has_gaps,
        is_mosaic,
    )


def _fetch(
    path: Path,
    blocks: Sequence[_Block],
    ends: Ints,
    dtype: np.dtype[Any],
    has_gaps: bool,
    window: Window,
) -> Array:
    starts, stops = np.array([(part.start, part.stop) for part in window]).T
    values, gaps = np.zeros(shape_of(window), dtype), np.ones(shape_of(window), bool)
    meets = ((ends[..., 0] < stops) & (ends[..., 1] > starts)).all(axis=1)
    with path.open("rb") as stream:
        for number in np.flatnonzero(meets).tolist():
            box = tuple(slice(*pair) for pair in ends[number].tolist())
            shared = overlap(box, window)
            values[within(shared, window)] = _pixels(stream, blocks[number])[within(shared, box)]
            gaps[within(shared, window)] = False
    return np.ma.MaskedArray(values, gaps) if has_gaps else values


def _pixels(stream: IO[bytes], block: _Block) -> Array:
    """Return a block's values, with any colours in the order red, green, blue."""
    check_size(shape := shape_of(tuple(block.box.values())), block.dtype)
    stream.seek(block.position)
    header = stream.read(_BLOCK_HEADER.size).ljust(_BLOCK_HEADER.size)
    kind, note_bytes, stored_bytes = _BLOCK_HEADER.unpack(header)
    size = math.prod(shape) * block.dtype.itemsize
    if not kind.startswith(b"ZISRAWSUBBLOCK") or not 0 <= stored_bytes <= 2 * size + 2**16:
        raise ValueError("it is damaged or cut short")
    stream.seek(block.position + 32 + max(_LEAST_HEADER_BYTES, 16 + block.entry_bytes) + note_bytes)
    if len(stored := stream.read(stored_bytes)) < stored_bytes:
        raise ValueError("it is cut short")
    if block.compression in (_JPEG, _JPEG_XR):
        codec = (
            imagecodecs.jpeg8_decode if block.compression == _JPEG else imagecodecs.jpegxr_decode
        )
        return codec(stored).reshape(shape)
    if len(content := _unpacked(stored, block.compression, size)) < size:
        raise ValueError("it is damaged: a block lacks some of its pixels")
    values = np.frombuffer(content, block.dtype, math.prod(shape)).reshape(shape)
    return values if shape[-1] == 1 else values[..., 2::-1]


def _unpacked(stored: bytes, compression: int, size: int) -> bytes:
    if compression == _PLAIN:
        return stored
    if compression == _LZW:
        return bytes(imagecodecs.lzw_decode(stored, out=size))
    if compression == _ZSTD:
        return bytes(imagecodecs.zstd_decode(stored, out=size))
    if compression != _ZSTD_WITH_HEADER:
        raise ValueError(f"its compression, number {compression}, is not read; save it without")
    content = bytes(imagecodecs.zstd_decode(stored[stored[0] :], out=size))
    if stored[0] < 3 or not stored[2] & 1:
        return content
    return np.frombuffer(content, np.uint8).reshape(2, -1).T.tobytes()  # All low bytes came first.


_READER = Reader(_stacks)
read, read_lazily = _READER.read, _READER.read_lazily
series_names, shape = _READER.series_names, _READER.shape
