"""Checks that several formats share."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import MOST_BYTES, is_lazy
from napari_holefill.core.missing import stored_nodata
from napari_holefill.io.history import to_bytes
from napari_holefill.records import Raster

DEFLATE_AT_BEST = 1032
MOST_LAZY_BYTES = 1024 * 2**30
# Some readers take in all metadata at once, and some refuse much more than this.
_MOST_EMBEDDED_BYTES = 2**19


def check_size(shape: Sequence[int], dtype: DTypeLike, lazy: bool = False) -> None:
    """Refuse an absurd shape before anything is allocated for it."""
    if min(shape, default=0) < 1:
        raise ValueError(f"its header gives the shape {tuple(shape)}, which holds nothing")
    limit = (MOST_LAZY_BYTES if lazy else MOST_BYTES) // 2**30
    if math.prod(map(int, shape)) * np.dtype(dtype).itemsize > limit * 2**30:
        raise ValueError(f"its header gives the shape {tuple(shape)}, over the {limit} GiB limit")


def check_promise(path: Path, size: int, compression: float = 1) -> None:
    """Refuse a header that promises more bytes than its file could hold, compressed at best."""
    if size > compression * path.stat().st_size:
        raise ValueError(f"it is damaged or cut short: its header promises {size:,} bytes")


def check_extent(page: Any, path: Path) -> None:
    """Refuse a TIFF page whose data would lie beyond the end of its file."""
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(ends, default=0) > path.stat().st_size:
        raise ValueError("it is cut short")


def warn_not_kept(path: Path, parts: Sequence[str]) -> None:
    """Name what a file was written without."""
    if parts:
        warnings.warn(f"{path.name} cannot hold the {', '.join(parts)}.", stacklevel=4)


def warn_of_new_names(path: Path, names: Mapping[str, str]) -> None:
    """Say which names a file holds in another spelling. `names` maps the given to the stored."""
    if changed := [f"{old!r} as {new!r}" for old, new in names.items() if old != new]:
        message = f"{path.name} cannot hold every name, so it stores {', '.join(changed[:20])}."
        warnings.warn(message, stacklevel=4)


def embedded_history(record: Raster, most_bytes: int | None = None) -> bytes | None:
    """Return the record's history as bytes, if it is small enough to go inside the image file."""
    limit = most_bytes or _MOST_EMBEDDED_BYTES
    if record.history is None or is_lazy(record.history.filled):
        return None
    if np.count_nonzero(record.history.filled) > limit // 4:  # Each has a float for its error.
        return None
    return content if len(content := to_bytes(record)) <= limit else None


def single_frame(record: Raster, channel_counts: Sequence[int] = (1,)) -> tuple[Array, Bools]:
    """Return the values and the missing pixels of one frame, with any channels last."""
    values, missing = np.ma.getdata(record.data), record.missing
    if record.channel_axis is not None:
        values, missing = (np.moveaxis(a, record.channel_axis, -1) for a in (values, missing))
    else:
        values, missing = values[..., None], missing[..., None]
    if math.prod(values.shape[:-3]) != 1 or values.shape[-1] not in channel_counts:
        channels = " or ".join(map(str, channel_counts))
        raise ValueError(
            f"it holds one frame of {channels} channel(s), not the shape {record.data.shape} with "
            f"channel_axis={record.channel_axis}; use .tif"
        )
    shape = values.shape[-3:] if values.shape[-1] > 1 else values.shape[-3:-1]
    return values.reshape(shape), missing.reshape(shape)


def free_marker(
    path: Path,
    record: Raster,
    values: Array,
    missing: Bools,
    dtype: np.dtype[Any],
    is_tagged: bool = False,
) -> int:
    """Return the value for the holes of unsigned integers: the record's own, or an unused one."""
    marker = stored_nodata(record.nodata, dtype.newbyteorder("="))
    if marker is not None or not missing.any():
        return int(marker or 0)
    free = [end for end in (0, 256**dtype.itemsize - 1) if not (values[~missing] == end).any()]
    if not free:
        raise ValueError("no value is free to mark the missing pixels; use .tif")
    if not is_tagged:
        warnings.warn(
            f"The missing pixels of {path.name} have the value {free[0]}, and nothing in the file "
            "says so.",
            stacklevel=4,
        )
    return free[0]


def as_integers(values: Array, missing: Bools, dtype: DTypeLike, marker: int) -> Array:
    """Return `values` in an integer type with `marker` where missing, if that changes no value."""
    limits, measured = np.iinfo(np.dtype(dtype).name), values[~missing]
    if ((measured < limits.min) | (measured > limits.max) | (measured % 1 != 0)).any():
        raise ValueError(
            f"it holds whole numbers from {limits.min} to {limits.max}, and the values do not "
            "fit; use .tif"
        )
    integers = np.full(values.shape, marker, dtype)
    integers[~missing] = measured
    return integers
