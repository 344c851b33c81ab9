"""Files as dask arrays, and a scratch array on disk."""

import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window, shape_of
from napari_holefill.io.errors import explained

TILE = 1024


def lazy_array(
    path: Path | None,
    fetch: Callable[[Window], Array],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    chunks: Sequence[int],
    masked: bool = False,
) -> Any:
    """Return a dask array whose parts come from `fetch`, which must work in any process.

    Once the file at `path` is replaced, reading is refused: parts of two images must not mix.
    """
    import dask.array as da

    like = (np.ma if masked else np).empty((0,) * len(shape), dtype)
    source = _Source(path and path.absolute(), _stamp(path), fetch, shape, dtype)
    return da.from_array(source, tuple(chunks), name=False, asarray=False, fancy=False, meta=like)


@dataclass(frozen=True)
class _Source:
    path: Path | None
    stamp: tuple[int, ...]
    fetch: Callable[[Window], Array]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picks = [range(length)[part] for length, part in zip(self.shape, key, strict=True)]
        spans = [range(at, at + 1) if isinstance(at, int) else at for at in picks]
        window = tuple(
            slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) if s else slice(0, 0) for s in spans
        )
        rest = tuple(0 if isinstance(at, int) else slice(None, None, at.step) for at in picks)
        if 0 in shape_of(window):
            return np.empty(shape_of(window), self.dtype)[rest]
        with explained(f"Cannot read {self.path or 'a temporary file'}"):
            if _stamp(self.path) != self.stamp:
                raise ValueError("it has changed since it was opened; open it again")
            part = self.fetch(window)[rest]
        return part if part.shape == shape_of(window) else part.copy()  # A view keeps all alive.


def _stamp(path: Path | None) -> tuple[int, ...]:
    return () if path is None else (path.stat().st_size, path.stat().st_mtime_ns)


class Spool:
    """An array in a nameless file. It is mapped only while in use, so it takes no memory."""

    def __init__(self, folder: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        """Claim its room in `folder` now: a mapped file on a full disk would end the process."""
        self._shape, self._dtype = shape, dtype
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        size, zeros = math.prod(shape) * dtype.itemsize, bytes(2**24)
        try:
            for done in range(0, size, len(zeros)):
                self._file.write(zeros[: size - done])
            self._file.flush()
        except BaseException:
            self._file.raw.close()
            raise

    def __enter__(self) -> Self:
        """Return the spool."""
        return self

    def __exit__(self, *_: object) -> None:
        """Delete the file."""
        self._file.close()

    def put(self, window: Window, block: Array) -> None:
        """Store a block."""
        np.memmap(self._file, self._dtype, "r+", shape=self._shape)[window] = block

    def get(self, window: Window) -> Array:
        """Return a copy of a part."""
        return np.array(self.mapped()[window])

    def mapped(self) -> Array:
        """Return the whole array. What is read of it takes memory until the result is let go."""
        return np.memmap(self._file, self._dtype, "r", shape=self._shape)
