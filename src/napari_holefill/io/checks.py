"""Checks that several formats share."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import MOST_BYTES
from napari_holefill.records import Raster

DEFLATE_AT_BEST = 1032
MOST_LAZY_BYTES = 1024 * 2**30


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
