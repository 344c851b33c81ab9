"""A fill history as a ZIP archive, which is written and read block by block.

`history.json` holds the format version, the image's shape and channel axis, the fills, the window
of each block that has a made-up or an excluded pixel, and checksums of each block's made-up values.
The members of block n are in C order. `n.filled` and `n.excluded` are masks with eight pixels to a
byte. `n.sigma`, `n.lower`, `n.upper` and `n.guess` have a little-endian float for each made-up
pixel. The header's `sigma_type` and `layers` say which of them there are, and in which type.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.chunked.streams import Stream
from napari_holefill.core.chunked.windows import Tiling, Window, overlap, shape_of, whole, within
from napari_holefill.io.raster.lazy_files import lazy_array
from napari_holefill.records import Raster
from napari_holefill.records.history import EXCLUDED, PENDING, VALUE_LAYERS, FillStep, History

FORMAT_VERSION = 1
_HEADER = "history.json"
_BLOCK_PIXELS, _BLOCK_SIDE = 2**22, 2048
_MASK = "|b1"
_CHECKED_AS = ("<f4", "<f8")  # A format may have only the shorter type.


class _Block(NamedTuple):
    members: dict[str, bytes]
    checksums: dict[str, int]
    pending: int


def _packed(types: Mapping[str, str], values: Array, *arrays: Array) -> _Block:
    """Pack a block of the image's `values`, and of the arrays that `types` names."""
    named = dict(zip(types, map(np.ma.getdata, arrays), strict=True))
    filled, pending = named["filled"].astype(bool), int(np.max(named.pop(PENDING, 0)))
    if not filled.any() and not np.any(named.get(EXCLUDED, False)):
        return _Block({}, {}, pending)
    members = {
        name: np.packbits(one != 0) if types[name] == _MASK else one[filled].astype(types[name])
        for name, one in named.items()
    }
    checksums = {kind: _checksum(values[filled], kind) for kind in _CHECKED_AS}
    return _Block({name: one.tobytes() for name, one in members.items()}, checksums, pending)


def _checksum(values: Array, kind: str) -> int:
    with np.errstate(over="ignore"):
        plain = np.ma.filled(values.astype(kind), np.nan) + 0  # There is only one zero.
    return zlib.crc32(np.where(np.isnan(plain), np.nan, plain).astype(kind).tobytes())


class ArchiveWriter:
    """Writes a record's history into an open file. Run its `streams`, and then call `finish`."""

    def __init__(self, file: IO[bytes], record: Raster) -> None:
        """Write at once what is in memory; what is lazy comes by `streams`."""
        assert record.history is not None
        self._archive, self._record, history = zipfile.ZipFile(file, "w"), record, record.history
        self._windows: dict[str, list[list[int]]] = {}
        self._checksums: dict[str, dict[str, int]] = {}
        self._pending = 0
        named = {"filled": history.filled, "sigma": history.uncertainty, **history.layers}
        named = {name: array for name, array in named.items() if array is not None}
        self._types = {
            name: f"<f{np.promote_types(one.dtype, 'f4').itemsize}" for name, one in named.items()
        }
        self._types |= dict.fromkeys(named.keys() & {"filled", EXCLUDED}, _MASK)
        arrays, pack = [record.data, *named.values()], partial(_packed, self._types)
        self.streams: list[Stream] = []
        if model := [as_dask(array) for array in (history.filled, *arrays) if is_lazy(array)]:
            values, *others = (as_dask(array).rechunk(model[0].chunks) for array in arrays)
            blocks = values.map_blocks(pack, *others, meta=np.empty(0, object))
            self.streams.append((blocks, self._put))
            return
        tiling = Tiling(history.filled.shape, _block_sides(history.filled.shape))
        for window in map(tiling.window, tiling.tiles()):
            self._put(window, pack(*(array[window] for array in arrays)))

    @property
    def steps(self) -> tuple[FillStep, ...]:
        """The fills, once the streams have run. There is none if nothing was made up."""
        assert self._record.history is not None
        return self._record.history.settled(self._pending) if self._windows else ()

    def finish(self, checks: Mapping[str, Any]) -> None:
        """Write the header, with the `checks` that tell later whether the file is the same."""
        shape, axis = self._record.data.shape, self._record.channel_axis
        header = {
            "format_version": FORMAT_VERSION,
            "shape": list(map(int, shape)),
            "channel_axis": None if axis is None else int(axis) % len(shape),
            "fills": [asdict(step) for step in self.steps],
            "sigma_type": self._types.get("sigma"),
            "layers": {n: t for n, t in self._types.items() if n in (*VALUE_LAYERS, EXCLUDED)},
            **checks,
            "blocks": dict(sorted(self._windows.items() if self.steps else ())),
            "checksums": dict(sorted(self._checksums.items())),
        }
        self._store(_HEADER, json.dumps(header, allow_nan=False).encode())
        self.close()

    def close(self) -> None:
        """Let go of the file."""
        self._archive.close()

    def _put(self, window: Window, block: Any) -> None:
        self._pending = max(self._pending, block.pending)
        if block.members:
            name = "_".join(str(part.start) for part in window)
            self._windows[name] = [[int(part.start), int(part.stop)] for part in window]
            self._checksums[name] = block.checksums
            for member, content in block.members.items():
                self._store(f"{name}.{member}", content)

    def _store(self, name: str, content: bytes) -> None:
        # Deviations hardly shrink, and trying takes longer than writing the image.
        compression = zipfile.ZIP_STORED if name.endswith(".sigma") else zipfile.ZIP_DEFLATED
        # A bare ZipInfo has a fixed date, so that the same fill gives the same bytes.
        self._archive.writestr(zipfile.ZipInfo(name), content, compression, compresslevel=1)


@dataclass(frozen=True)
class Archive:
    """A stored history whose header has been read."""

    source: Path | bytes
    header: Mapping[str, Any]

    @classmethod
    def open(cls, source: Path | bytes) -> "Archive":
        """Read the header. One of a later format raises a ValueError."""
        with _opened(source) as archive:
            header = json.loads(archive.read(_HEADER))
        if header["format_version"] > FORMAT_VERSION:
            raise ValueError("it comes from a later release; update napari-holefill")
        return cls(source, header)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image that it was written for."""
        return tuple(self.header["shape"])

    def history(self, lazy: bool) -> History:
        """Return the history, with dask arrays if it is to be `lazy`."""
        names = {entry.name for entry in fields(FillStep)}
        steps = tuple(
            FillStep(**{name: fill[name] for name in names & fill.keys()})
            for fill in self.header["fills"]
        )
        if not steps or not all(isinstance(step.settings, dict) for step in steps):
            raise ValueError("it is damaged: its list of fills is empty or incomplete")
        types = {"filled": _MASK, "sigma": self.header["sigma_type"]}
        types = {n: t for n, t in (types | self.header.get("layers", {})).items() if t is not None}
        with _opened(self.source) as archive:
            if {f"{b}.{name}" for b in self._boxes() for name in types} - {*archive.namelist()}:
                raise ValueError("it is damaged: some of its blocks are missing")
        images = {name: self._image(name, np.dtype(kind), lazy) for name, kind in types.items()}
        return History(images.pop("filled"), steps, images.pop("sigma", None), images)

    def describes(self, values: Any) -> bool:
        """Tell whether an image of its shape still has the made-up values. Only those are read."""
        kind = _CHECKED_AS[values.dtype.kind != "f" or values.dtype.itemsize > 4]
        with _opened(self.source) as archive:
            for name, box in self._boxes().items():
                filled = _unpacked(archive.read(f"{name}.filled"), box)
                made_up = np.empty(0)
                for used in ndimage.find_objects(filled.view(np.uint8)):
                    made_up = load(values[box], used)[filled[used]]
                if _checksum(made_up, kind) != self.header["checksums"][name][kind]:
                    return False
        return True

    def _boxes(self) -> dict[str, Window]:
        blocks = self.header["blocks"]
        for ends in blocks.values():
            if not all(0 <= a < b <= n for (a, b), n in zip(ends, self.shape, strict=True)):
                raise ValueError("a block lies outside the image")
        return {name: tuple(slice(*pair) for pair in ends) for name, ends in blocks.items()}

    def _image(self, member: str, stored: np.dtype[Any], lazy: bool) -> Any:
        fetch = partial(self._fetch, self._boxes(), member, stored)
        if not lazy:
            return fetch(whole(self.shape))
        path, dtype = (
            self.source if isinstance(self.source, Path) else None,
            stored.newbyteorder("="),
        )
        return lazy_array(path, fetch, self.shape, dtype, _block_sides(self.shape))

    def _fetch(
        self, boxes: dict[str, Window], member: str, stored: np.dtype[Any], window: Window
    ) -> Array:
        blank = np.nan if member in VALUE_LAYERS else 0
        part = np.full(shape_of(window), blank, stored.newbyteorder("="))
        with _opened(self.source) as archive:
            for name, box in boxes.items():
                if min(shape_of(shared := overlap(box, window))) <= 0:
                    continue
                content = archive.read(f"{name}.{member}")
                if stored.kind == "b":
                    block = _unpacked(content, box)
                else:
                    block = np.full(shape_of(box), blank, part.dtype)
                    filled = _unpacked(archive.read(f"{name}.filled"), box)
                    block[filled] = np.frombuffer(content, stored)
                part[within(shared, window)] = block[within(shared, box)]
        return part


def _unpacked(content: bytes, box: Window) -> Array:
    bits = np.unpackbits(np.frombuffer(content, np.uint8))
    return bits[: math.prod(shape_of(box))].view(bool).reshape(shape_of(box))


def _opened(source: Path | bytes) -> zipfile.ZipFile:
    return zipfile.ZipFile(source if isinstance(source, Path) else io.BytesIO(source))


def _block_sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    sides, room = [], _BLOCK_PIXELS
    for length in shape[::-1]:
        sides.append(max(min(length, _BLOCK_SIDE, room), 1))
        room //= sides[-1]
    return tuple(sides[::-1])
