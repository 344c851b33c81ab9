"""Show images that are larger than memory, and keep their fills on disk."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.chunked.windows import Window
from napari_holefill.io.errors import explained
from napari_holefill.io.raster.lazy_files import Spool, lazy_array
from napari_holefill.raster.fill import report_streams
from napari_holefill.raster.in_memory import FillResult

_LARGEST_PLAIN_SIDE, _SMALLEST_LEVEL = 8192, 1024
_MOST_LOADED = 4096**2


def pyramid(data: Any, rgb: bool, levels: list[Any] | None = None) -> Any:
    """Return a lazy image as napari can draw it: a large frame in `levels`, given or made."""
    rest = (slice(None),) * rgb
    if max(data.shape[-2 - rgb :][:2]) <= _LARGEST_PLAIN_SIDE:
        return data
    if levels:
        return [data, *levels]
    made = [data]
    while max(made[-1].shape[-2 - rgb :][:2]) > _SMALLEST_LEVEL:
        level = made[-1][..., ::2, ::2, *rest]
        # Each view of a small level would otherwise read the whole file.
        made.append(_loaded(level) if is_lazy(level) and level.size <= _MOST_LOADED else level)
    return made


def on_disk(result: Any, with_uncertainty: bool) -> FillResult:
    """Compute a lazy result into temporary files, which last as long as it is in use."""
    sigma = result.uncertainty if with_uncertainty else None
    kept = [
        _Kept(array) for array in (result.record.data, result.filled, sigma) if array is not None
    ]
    run_streams(
        [*((one.array, one.put) for one in kept), *report_streams(result, with_uncertainty)]
    )
    data, filled, *deviations = (one.stored() for one in kept)
    record = replace(result.record, data=data)
    return FillResult(data, filled, result.report, record, lambda: next(iter(deviations), None))


def _loaded(array: Any) -> Array:
    loaded = np.empty(array.shape, array.dtype)
    run_streams([(array, loaded.__setitem__)])
    return loaded


class _Kept:
    """A lazy array on its way into a temporary file."""

    def __init__(self, array: Any) -> None:
        self.array, self._values = array, _spool(array.shape, array.dtype)
        self._mask: Spool | None = None

    def put(self, window: Window, block: Array) -> None:
        self._values.put(window, np.ma.getdata(block))
        if np.ma.is_masked(block):
            self._mask = self._mask or _spool(self.array.shape, np.dtype(bool))
            self._mask.put(window, np.ma.getmaskarray(block))

    def stored(self) -> Any:
        values, mask, like = self._values, self._mask, self.array

        def fetch(window: Window) -> Array:
            part = values.get(window)
            return part if mask is None else np.ma.MaskedArray(part, mask.get(window))

        return lazy_array(None, fetch, like.shape, like.dtype, like.chunksize, bool(mask))


def _spool(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Spool:
    folder = tempfile.gettempdir()
    with explained(f"Cannot keep the result in {folder}, which TMPDIR can move"):
        return Spool(Path(folder), shape, dtype)
