"""PNG images of up to 16 bits. The transparent grey value is the no-data value, as in GDAL."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.io import history, inventory
from napari_holefill.io.checks import (
    DEFLATE_AT_BEST,
    as_integers,
    check_promise,
    check_size,
    embedded_history,
    free_marker,
    single_frame,
)
from napari_holefill.io.inventory import carry, keep, unread
from napari_holefill.io.raster import png_chunks, world_files
from napari_holefill.io.raster.png_chunks import Chunk
from napari_holefill.records import Raster

_GREY, _RGB, _INDEXED, _GREY_ALPHA, _RGBA = 0, 2, 3, 4, 6
_CHANNELS = {_GREY: 1, _RGB: 3, _INDEXED: 1, _GREY_ALPHA: 2, _RGBA: 4}
_SOURCE, _TEXT, _FEW_BITS = "_png", "PNG text", "small number of bits for each pixel"
# Its letters say: optional, private, and not to be copied by a program that changes the pixels.
_HISTORY = b"hoLF"
_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", _HISTORY)
_ITEMS = dict.fromkeys(png_chunks.TEXT, _TEXT) | {b"pHYs": "print resolution"}
_ITEMS |= dict.fromkeys((b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"mDCV"), "colour profile")
_ITEMS |= {b"eXIf": "Exif record", b"tIME": "time stamp", b"bKGD": "background colour"}
_ITEMS |= {b"sBIT": "number of significant bits", b"sCAL": "physical scale"}
_ITEMS |= {b"pCAL": "calibration of the values", b"sPLT": "suggested palette"}
_OF_PIXEL_TYPE = (b"bKGD", b"sBIT", b"pCAL", b"iCCP")
_AFTER_PALETTE = (b"bKGD",)


@dataclass(frozen=True)
class _Source:
    """How a file stored its pixels. `indices` are those of a palette."""

    bits: int
    kind: int
    chunks: list[Chunk]
    indices: Array | None

    def chunk(self, name: bytes) -> bytes | None:
        return next((body for other, body in self.chunks if other == name), None)

    def colours(self) -> Array:
        """Return the palette, with opacity if it has any."""
        table = np.frombuffer(self.chunk(b"PLTE") or b"", np.uint8).reshape(-1, 3)
        if (opacity := self.chunk(b"tRNS")) is None:
            return table
        return np.c_[table, np.frombuffer(opacity.ljust(256, b"\xff"), np.uint8)[: len(table)]]


def read(path: Path) -> Raster:
    """Read all bits of the image. A palette becomes colours, which count as classes."""
    raw = path.read_bytes()
    if not raw.startswith(png_chunks.SIGNATURE) or raw[12:16] != b"IHDR" or len(raw) < 33:
        raise ValueError("it does not start as a PNG file does")
    width, height, bits, kind = struct.unpack(">IIBB", raw[16:26])
    check_size((height, width, _CHANNELS.get(kind, 1)), np.uint16 if bits == 16 else np.uint8)
    check_promise(path, height * width * bits // 8, DEFLATE_AT_BEST)
    chunks = png_chunks.split(raw)
    if any(name == b"acTL" for name, _ in chunks):
        raise ValueError("it is animated; save the frames as a TIFF stack")
    data = _decoded(chunks, bits, kind)
    others = [chunk for chunk in chunks if chunk[0] != b"IDAT"]
    source = _Source(bits, kind, others, data if kind == _INDEXED else None)
    fields: dict[str, Any] = {"classes": bits == 1}
    if kind == _INDEXED:
        if data.max() >= len(colours := source.colours()):
            raise ValueError("it is damaged: a pixel names a colour that its palette lacks")
        data, fields["classes"] = colours[data], True
    elif (key := source.chunk(b"tRNS")) and len(key) == 2 * _CHANNELS[kind]:
        values = np.frombuffer(key, ">u2").tolist()
        stretch = 255 // (2**bits - 1) if bits < 8 else 1
        fields |= (
            {"nodata": values[0] * stretch} if kind == _GREY else {"colour_key": tuple(values)}
        )
    if data.ndim == 3:
        count = data.shape[2]
        fields |= {"channel_axis": 2, "alpha": None if count == 3 else count - 1}
    colour = data.ndim == 3 and data.shape[2] > 2
    raster = Raster(data, colour=colour, attributes=_attributes(source), **fields)
    raster = world_files.read(path, raster, "PNG")
    stored = source.chunk(_HISTORY)
    return history.from_bytes(stored, raster, path) if stored else raster


def write(path: Path, record: Raster) -> None:
    """Write one frame of whole numbers from 0 to 65535."""
    source: _Source | None = record.attributes.get(_SOURCE)
    values, missing = single_frame(record, (1, 2, 3, 4))
    if (indexed := _indexed(record, source, values, missing)) is not None:
        indices, colours = indexed
        bits = source.bits if source and len(colours) <= 2**source.bits < 256 else 8
        chunks = png_chunks.packed(indices, bits, _INDEXED)
        chunks.insert(1, (b"PLTE", colours[:, :3].tobytes()))
        if colours.shape[1] == 4:
            chunks.insert(2, (b"tRNS", colours[:, 3].tobytes().rstrip(b"\xff") or b"\xff"))
        keep(inventory.PALETTE, inventory.ALPHA, inventory.NODATA)
        if values.ndim == 2 and record.history is not None:  # It will be read as colours.
            shape = (*values.shape, colours.shape[1])
            past = record.history.rearranged(
                lambda one: np.broadcast_to(one.reshape(*values.shape, 1), shape)
            )
            record = replace(record, data=colours[indices], channel_axis=2, history=past)
    else:
        chunks = _direct(path, record, source, values, missing)
    early, late = _other_chunks(record, source, chunks[0])
    # A history inside the file vouches for the record's values, and opacity may have been rescaled.
    is_as_given = record.opaque in (None, 255 if values.dtype.itemsize == 1 else 65535)
    if is_as_given and (content := embedded_history(record)):
        chunks.append((_HISTORY, content))
        keep(inventory.HISTORY)
    start = [name for name, _ in chunks].index(b"IDAT")
    path.write_bytes(
        png_chunks.joined([chunks[0], *early, *chunks[1:start], *late, *chunks[start:]])
    )
    world_files.write(path, record)


def without_entries(record: Raster, numbers: Sequence[float]) -> Raster:
    """Mask the pixels of a palette image that have such a grey, or else such an entry."""
    holes = np.zeros(record.data.shape, bool)
    for number in numbers:
        grey = (record.data[..., :3] == number).all(axis=2)
        holes[grey if grey.any() else record.attributes[_SOURCE].indices == number] = True
    return replace(record, data=np.ma.MaskedArray(record.data, holes))


def _decoded(chunks: list[Chunk], bits: int, kind: int) -> Array:
    """Return the stored values. Greys of fewer than 8 bits are stretched to 8."""
    header, pixels = chunks[0][1], [chunk for chunk in chunks if chunk[0] == b"IDAT"]
    if kind == _INDEXED and bits <= 8:  # Read as greys, the indices are not turned into colours.
        header = header[:9] + bytes([_GREY]) + header[10:]
    data = imagecodecs.png_decode(png_chunks.joined([(b"IHDR", header), *pixels]))
    return data // np.uint8(255 // (2**bits - 1)) if kind == _INDEXED else data


def _encoded(pixels: Array) -> list[Chunk]:
    chunks = png_chunks.split(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    return [chunk for chunk in chunks if chunk[0] in (b"IHDR", b"IDAT")]


def _attributes(source: _Source) -> dict[str, Any]:
    attributes: dict[str, Any] = {_SOURCE: source}
    for name, _ in source.chunks:
        if name not in _PIXELS:
            attributes[_item(name)] = True
    if _TEXT in attributes:
        attributes[_TEXT] = png_chunks.texts(source.chunks)
    if source.kind == _GREY and source.bits < 8:
        attributes[_FEW_BITS] = source.bits
    if source.kind == _INDEXED:
        attributes[inventory.PALETTE] = True
    elif source.chunk(b"PLTE"):
        attributes |= unread(["suggested palette"])
    return attributes


def _item(name: bytes) -> str:
    return _ITEMS.get(name, f"PNG chunk {png_chunks.label(name)}")


def _other_chunks(
    record: Raster, source: _Source | None, header: Chunk
) -> tuple[list[Chunk], list[Chunk]]:
    """Return the chunks to put before the palette, and those to put after it."""
    bits, kind = header[1][8:10]
    same_type = source is not None and source.kind == kind
    same_type = same_type and source is not None and (source.bits == bits or kind == _INDEXED)
    chunks, lost = [], set()
    for name, body in source.chunks if source else ():
        if name in _PIXELS or _item(name) not in record.attributes:
            continue
        # By its last letter, an unknown chunk says whether it holds for other pixels too.
        if (name in _ITEMS or name[3:].islower()) and (same_type or name not in _OF_PIXEL_TYPE):
            chunks.append((name, body))
        else:
            lost.add(_item(name))
    if (text := carry(record, _TEXT, {})) != png_chunks.texts(chunks):
        chunks = [c for c in chunks if c[0] not in png_chunks.TEXT] + png_chunks.text_chunks(text)
    keep(*{_item(name) for name, _ in chunks} - lost)
    late = [chunk for chunk in chunks if chunk[0] in _AFTER_PALETTE]
    return [chunk for chunk in chunks if chunk[0] not in _AFTER_PALETTE], late


def _direct(
    path: Path, record: Raster, source: _Source | None, values: Array, missing: Bools
) -> list[Chunk]:
    """Return the chunks of an image that stores its values, and not indices into a palette."""
    dtype = np.dtype(np.uint8 if values.dtype.itemsize == 1 else np.uint16)
    count = 1 if values.ndim == 2 else values.shape[2]
    if count in (2, 4):
        if record.alpha is None and record.colour is False:
            raise ValueError(f"it would take the last of {count} bands for transparency; use .tif")
        holes = missing[..., :-1].all(axis=2)
        if record.alpha in (None, count - 1) and (missing[..., :-1].any(axis=2) == holes).all():
            pixels = as_integers(values, missing & ~np.isfinite(values), dtype, 0)
            if record.opaque is not None and 0 < record.opaque < (top := 256**dtype.itemsize - 1):
                pixels[..., -1] = np.rint(np.minimum(pixels[..., -1] / record.opaque, 1) * top)
            pixels[holes, -1] = 0
            keep(inventory.ALPHA, inventory.NODATA)
            return _encoded(pixels)
        raise ValueError("its transparency cannot mark holes that differ by band; use .tif")
    # A program that expects one channel gets two from libpng if there is a transparent value.
    was_keyed = source is not None and source.chunk(b"tRNS") is not None
    by_pixel = count == 1 or bool((missing.any(axis=2) == missing.all(axis=2)).all())
    has_marker = record.nodata is not None or record.colour_key is not None
    is_keyed = by_pixel and (was_keyed or (source is None and bool(missing.any())))
    key = (
        record.colour_key or (free_marker(path, record, values, missing, dtype, is_keyed),) * count
    )
    pixels = as_integers(values, missing, dtype, 0)
    pixels[missing] = np.broadcast_to(np.array(key, dtype).squeeze(), pixels.shape)[missing]
    bits = source.bits if source and source.kind == _GREY and source.bits < 8 else 8
    stretch = 255 // (2**bits - 1)
    if bits < 8 and count == 1 and dtype == np.uint8 and not (pixels % stretch).any():
        chunks, key = png_chunks.packed(pixels // stretch, bits, _GREY), (key[0] // stretch,)
        keep(_FEW_BITS)
    else:
        chunks = _encoded(pixels)
    if (is_keyed and (has_marker or missing.any())) or record.colour_key:
        chunks.insert(1, (b"tRNS", np.array(key, ">u2").tobytes()))
        keep(inventory.NODATA, inventory.COLOUR_KEY)
    elif source is not None:  # The value stands in the holes, untagged, as it did in the input.
        keep(inventory.NODATA)
    return chunks


def _indexed(
    record: Raster, source: _Source | None, values: Array, missing: Bools
) -> tuple[Array, Array] | None:
    """Return the image as indices and their colours, if it has a palette that holds them all."""
    if record.palette is not None and values.ndim == 2 and values.dtype == np.uint8:
        colours = np.array([record.palette.get(n, (0, 0, 0, 255)) for n in range(256)], np.uint8)
        if record.nodata is not None and 0 <= record.nodata < 256:
            colours[int(record.nodata), 3] = 0
            values = np.where(missing, np.uint8(record.nodata), values)
        elif missing.any():
            return None
        return values, colours if (colours[:, 3] < 255).any() else colours[:, :3]
    if source is None or source.indices is None or values.dtype != np.uint8:
        return None
    colours = source.colours()
    if values.shape != (*source.indices.shape, colours.shape[1]):
        return None
    indices = source.indices.copy()
    changed = (colours[indices] != values).any(axis=2)
    # Of two entries with one colour, a filled pixel gets the one that the image uses more.
    uses = np.bincount(source.indices.ravel(), minlength=len(colours))
    is_visible = np.asarray(colours[:, 3:].all(axis=1))
    entries = {bytes(colours[n, :3]): n for n in np.argsort(uses, kind="stable") if is_visible[n]}
    wanted, which = np.unique(values[changed][:, :3], axis=0, return_inverse=True)
    if any(bytes(colour) not in entries for colour in wanted) or not values[changed][:, 3:].all():
        return None
    indices[changed] = np.array([entries[bytes(c)] for c in wanted], np.uint8)[which.ravel()]
    return indices, colours
