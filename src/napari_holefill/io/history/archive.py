"""A fill history as a ZIP archive, which is written and read block by block.

`history.json` holds the format version, the image's shape and channel axis, the fills, and the
window of each block that has a made-up pixel. Block n has two members: `n.filled` is its mask with
eight pixels to a byte, and `n.sigma` the standard deviations of its made-up pixels, as
little-endian floats. Both are in C order.
"""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask, is_lazy
from napari_holefill.core.chunked.streams import Stream
from napari_holefill.core.chunked.windows import Tiling, Window, overlap, shape_of, whole, within
from napari_holefill.io.raster.lazy_files import lazy_array
from napari_holefill.records.history import FillStep, History

FORMAT_VERSION = 1
_HEADER = "history.json"
_BLOCK_PIXELS, _BLOCK_SIDE = 2**22, 2048
_MEASURED = -1  # Stands for a measured pixel where the mask and σ travel as one array.


class ArchiveWriter:
    """Writes a history into an open file. Run its `streams`, and then call `finish`."""

    def __init__(self, file: IO[bytes], history: History, channel_axis: int | None) -> None:
        """Write at once what is in memory; what is lazy comes by `streams`."""
        self._archive = zipfile.ZipFile(file, "w")
        self._windows: dict[str, list[list[int]]] = {}
        filled, sigma = history.filled, history.uncertainty
        self._sigma_type = None if sigma is None else f"<f{max(sigma.dtype.itemsize, 4)}"
        self._header = {
            "format_version": FORMAT_VERSION,
            "shape": list(map(int, filled.shape)),
            "channel_axis": None if channel_axis is None else int(channel_axis) % filled.ndim,
            "fills": [asdict(step) for step in history.steps],
            "sigma_type": self._sigma_type,
        }
        self.streams: list[Stream] = []
        if is_lazy(filled) or is_lazy(sigma):
            both = np.where(as_dask(filled), np.int8(0) if sigma is None else sigma, _MEASURED)
            self.streams.append((both, lambda at, block: self._put(at, block != _MEASURED, block)))
            return
        tiling = Tiling(filled.shape, _block_sides(filled.shape))
        for window in map(tiling.window, tiling.tiles()):
            self._put(window, filled[window], None if sigma is None else sigma[window])

    def finish(self, checks: Mapping[str, Any]) -> None:
        """Write the header, with the `checks` that tell later whether the image is the same."""
        header = self._header | dict(checks) | {"blocks": dict(sorted(self._windows.items()))}
        self._store(_HEADER, json.dumps(header, allow_nan=False).encode(), zipfile.ZIP_DEFLATED)
        self.close()

    def close(self) -> None:
        """Let go of the file."""
        self._archive.close()

    def _put(self, window: Window, filled: Array, sigma: Any) -> None:
        if not (filled := np.asarray(filled, bool)).any():
            return
        name = "_".join(str(part.start) for part in window)
        self._windows[name] = [[int(part.start), int(part.stop)] for part in window]
        self._store(f"{name}.filled", np.packbits(filled).tobytes(), zipfile.ZIP_DEFLATED)
        if self._sigma_type:
            # Floats hardly shrink, and trying takes longer than writing the image.
            values = np.asarray(sigma)[filled].astype(self._sigma_type)
            self._store(f"{name}.sigma", values.tobytes(), zipfile.ZIP_STORED)

    def _store(self, name: str, content: bytes, compression: int) -> None:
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
        sigma_type = self.header["sigma_type"]
        sigma = sigma_type and self._image(np.dtype(sigma_type).newbyteorder("="), lazy)
        return History(self._image(np.dtype(bool), lazy), steps, sigma)

    def _image(self, dtype: np.dtype[Any], lazy: bool) -> Any:
        if not lazy:
            return self._fetch(dtype, whole(self.shape))
        path = self.source if isinstance(self.source, Path) else None
        fetch = partial(self._fetch, dtype)
        return lazy_array(path, fetch, self.shape, dtype, _block_sides(self.shape))

    def _fetch(self, dtype: np.dtype[Any], window: Window) -> Array:
        """Return a window of the mask if `dtype` is bool, and else of the standard deviations."""
        part = np.zeros(shape_of(window), dtype)
        with _opened(self.source) as archive:
            for name, ends in self.header["blocks"].items():
                box = tuple(slice(*pair) for pair in ends)
                if min(shape_of(shared := overlap(box, window))) <= 0:
                    continue
                if min(map(min, ends)) < 0 or any(np.array(ends)[:, 1] > self.shape):
                    raise ValueError("a block lies outside the image")
                bits = np.frombuffer(archive.read(f"{name}.filled"), np.uint8)
                filled = np.unpackbits(bits)[: math.prod(shape_of(box))].view(bool)
                block = filled = filled.reshape(shape_of(box))
                if dtype.kind == "f":
                    block, stored = np.zeros(filled.shape, dtype), archive.read(f"{name}.sigma")
                    block[filled] = np.frombuffer(stored, self.header["sigma_type"])
                part[within(shared, window)] = block[within(shared, box)]
        return part


def _opened(source: Path | bytes) -> zipfile.ZipFile:
    return zipfile.ZipFile(source if isinstance(source, Path) else io.BytesIO(source))


def _block_sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    sides, room = [], _BLOCK_PIXELS
    for length in shape[::-1]:
        sides.append(max(min(length, _BLOCK_SIDE, room), 1))
        room //= sides[-1]
    return tuple(sides[::-1])
