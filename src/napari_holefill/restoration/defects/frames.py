"""Whole frames of a stack that are black, blurred or repeated.

A black frame has lost its contrast, and a blurred one its detail at some scale. The loss must be
abrupt, and too large for chance by how much the frames around differ from each other. Where
they usually differ by as much as a blur would take, they are unrelated images, and none is marked.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.request.frames import Frames
from napari_holefill.restoration.defects.outliers import (
    abrupt_peaks,
    chance_limit,
    local_spread,
    running_median,
)
from napari_holefill.restoration.noise import plane_of

_OCTAVES, _FEWEST_ROWS = 4, 12
_FEWEST_FRAMES, _LONGEST_RUN, _COMPARED_FRAMES = 5, 4, 21
# However steady a film is, a frame is sound if it keeps these shares of its contrast and detail.
_LEAST_CONTRAST, _LEAST_DETAIL = 0.5, 0.8
# Labels and drawings may well repeat. A frame in which this share of pixels is a peak cannot.
_GRAINY = 0.01


class _Summary(NamedTuple):
    """What is compared among frames. `sizes` has the contrast, and then each scale's detail."""

    measured: int
    sizes: Floats
    is_grainy: bool
    digest: bytes


def bad_frames(frames: Frames, factor: float) -> Bools:
    """Tell for each frame and channel whether it is lost, along any axis of the stack."""
    bad = np.zeros(frames.data.shape[:-2], bool)
    if max(bad.shape[:-1], default=0) < 3 or min(frames.data.shape[-2:]) < _FEWEST_ROWS:
        return bad
    indices = [index for index in np.ndindex(bad.shape) if index[-1] in frames.data_channels]
    summaries = map_threads(lambda index: _summary(plane_of(frames, index)), indices)
    for axis in range(bad.ndim - 1):
        series: dict[tuple[int, ...], list[int]] = {}
        for number, index in enumerate(indices):
            series.setdefault(index[:axis] + index[axis + 1 :], []).append(number)
        for numbers in series.values():
            # A frame that is mostly missing shows another part of the scene than the rest.
            least = np.median([summaries[k].measured for k in numbers]) / 2
            whole = [k for k in numbers if summaries[k].measured > least]
            own = [summaries[k] for k in whole]
            for k in np.flatnonzero(_repeated(own) | _faded(own, factor)):
                bad[indices[whole[k]]] = True
    return bad


def _summary(plane: Floats) -> _Summary:
    measured, digest = int(np.isfinite(plane).sum()), hashlib.sha256(plane.data).digest()
    steps = np.sign(np.diff(plane, axis=1))
    is_grainy = bool((steps[:, 1:] * steps[:, :-1] < 0).sum() > _GRAINY * measured)
    details = []
    for octave in range(_OCTAVES):
        if octave:
            if min(plane.shape) < 2 * _FEWEST_ROWS:
                break
            plane = _halved(plane)
        details += [_mean_size(np.diff(plane, 2, axis=axis)) for axis in (0, 1)]
    values = plane[np.isfinite(plane)]
    contrast = _mean_size(values - np.median(values)) if len(values) else np.nan
    return _Summary(measured, np.array([contrast, *details]), is_grainy, digest)


def _halved(plane: Floats) -> Floats:
    return _between(_between(plane).T).T


def _between(plane: Floats) -> Floats:
    """Return the mean of each pair of rows, or the one value that is measured."""
    first, second = plane[:-1:2], plane[1::2]
    return (np.fmin(first, second) + np.fmax(first, second)) / 2


def _mean_size(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    return float(sizes.mean()) if len(sizes) else np.nan


def _repeated(series: list[_Summary]) -> Bools:
    """Tell which frames are copies of earlier ones, unless the stack is made of copies."""
    firsts: dict[bytes, int] = {}
    again = [firsts.setdefault(s.digest, k) < k and s.is_grainy for k, s in enumerate(series)]
    return np.array(again, bool) & (2 * sum(again) < len(series))


def _faded(series: list[_Summary], factor: float) -> Bools:
    """Tell which frames have abruptly lost their contrast, or their detail beside that."""
    faded = np.zeros(len(series), bool)
    if len(series) < _FEWEST_FRAMES:
        return faded
    sizes = np.array([summary.sizes for summary in series]).T
    is_usable = np.median(sizes, axis=1) > 0
    if not is_usable[0]:
        return faded
    sizes = sizes[is_usable]
    losses = -np.log(np.maximum(sizes / np.median(sizes, axis=1)[:, None], 1e-9))
    heights = np.array([loss - running_median(loss, 2 * _LONGEST_RUN + 1) for loss in losses])
    # A frame that is only a little dimmer loses as much contrast as detail.
    heights[1:] -= np.maximum(heights[0], 0)
    chance = chance_limit(heights.size, min(len(series) - 1, _COMPARED_FRAMES))
    changes = np.diff(losses, prepend=losses[:, 1:2]) / np.sqrt(2)
    spreads = np.array([local_spread(change, _COMPARED_FRAMES) for change in changes])
    for k in range(len(losses)):
        least = -np.log(_LEAST_DETAIL if k else _LEAST_CONTRAST)
        limits = factor * np.maximum(chance * spreads[k], least)
        for start, stop in abrupt_peaks(losses[k], heights[k], limits):
            faded[start:stop] = True
    is_one_scene = np.median(spreads, axis=0) < -np.log(_LEAST_DETAIL)
    return faded & is_one_scene
