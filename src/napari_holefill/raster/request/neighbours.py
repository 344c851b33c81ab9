"""Which frames of a stack are neighbours in time or depth, and whether they are alike."""

from collections.abc import Callable, Sequence

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.raster.patch import LAGS
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters

Index = tuple[int, ...]


def linked_axes(raster: Raster) -> Index:
    """Return the leading axes of a stack of frames that are time or depth."""
    named = enumerate(zip(letters(raster) or "", raster.data.shape, strict=False))
    leading = [axis for number, axis in named if number != raster.channel_axis][:-2]
    return tuple(n for n, (letter, size) in enumerate(leading) if letter in "TZ" and size > 1)


def neighbours_of(
    read: Callable[[Index], Floats], index: Index, shape: Index, axes: Sequence[int]
) -> Floats | None:
    """Return the frames at `LAGS` along the most telling of the `axes`, or None if all are empty.

    `read` gives (channels, height, width) of any frame, with NaN where it is not measured.
    """
    own, offers = read(index), []
    for axis in axes:
        frames = np.full((len(LAGS), *own.shape), np.nan, own.dtype)
        for frame, lag in zip(frames, LAGS, strict=True):
            if 0 <= index[axis] + lag < shape[axis]:
                frame[...] = read((*index[:axis], index[axis] + lag, *index[axis + 1 :]))
        if len(own) > 1:
            np.copyto(frames, np.nan, where=np.isnan(frames).any(axis=1, keepdims=True))
        if not np.isnan(frames).all():
            offers.append(frames)
    if len(offers) > 1:
        offers.sort(key=lambda frames: _unlikeness(own[0], frames[:, 0]))
    return offers[0].reshape(-1, *own.shape[1:]) if offers else None


def _unlikeness(own: Floats, frames: Floats) -> tuple[bool, float]:
    """Tell whether the frames miss most of the holes, and how much they change in a step."""
    holes: Bools = np.isnan(own)
    seen = np.isfinite(frames[:, holes]).any(axis=0)
    changes = np.abs(np.diff(np.insert(frames, len(LAGS) // 2, own, axis=0), axis=0))
    changes = changes[np.isfinite(changes)]
    return bool(2 * seen.sum() < seen.size), float(changes.mean()) if len(changes) else np.inf
