"""Round the fill of a noisy image to whole numbers, and keep its sum.

The best guess in noise is level, so plain rounding errs the same way in a whole hole: a rate of 0.3
photons becomes none. Instead a share of the pixels is rounded up that equals the fraction, by
thresholds that are spread evenly over any small area, along any line, and from frame to frame.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.request.frames import Frame, Frames

# The plastic number's inverse powers, whose multiples cover a plane evenly, and the golden ratio's.
_ALONG, _ACROSS, _ONWARD = 0.7548776662466927, 0.5698402909980532, 0.6180339887498949
# From one pixel to the next, white noise turns back twice as often as it goes on. A rough surface
# does both alike, and a smooth one hardly turns, however it was rounded.
_TURNS_IN_NOISE = 1.4
_FEWEST_TURNS, _LEAST_SHARE = 8, 0.004
_SAMPLE = 20_000
_LAGS = (-1, 1, -2, 2, -3, 3, -4, 4)
# A mean over this width, in pixels, undoes the rounding.
_GRAIN = 1.5


def rounded_in_noise(
    frames: Frames, index: tuple[int, ...], channels: list[int], flat: Ints, values: Floats
) -> Floats:
    """Return (channels, pixels) `values` at `flat` places, whole in the channels that are noisy."""
    if not (_may_be_noisy(frames) and len(flat)):
        return values
    *slices, rows, columns = np.unravel_index(flat, frames.frame_shape)
    # A frame and its transpose get the same thresholds.
    places = _ALONG * np.maximum(rows, columns) + _ACROSS * np.minimum(rows, columns)
    places += 2**0.5 * sum(slices)
    rounded = values.copy()
    for row, channel in zip(rounded, channels, strict=True):
        lines = _measured_lines(frames, (*index, channel))
        if _is_noisy(lines):
            # The data sets the phase, or a dead pixel would be rounded alike in each frame.
            total = sum(int(line.sum(dtype=np.int64)) for line in lines)
            row[:] = np.floor(row + (places + _ONWARD * (total % 2**20)) % 1)
    return rounded


def _measured_lines(frames: Frames, image: tuple[int, ...]) -> list[Array]:
    """Return the measured values of some rows and of some columns, each set joined end to end.

    A frame or a band that is lost borrows those of the next ones.
    """
    if sum(map(len, lines := _lines_of(frames, image))):
        return lines
    stack, index, window = frames.origin or (frames, (), None)
    own, lengths = (*index, *image), stack.shape[: -stack.dims]
    for axis, lag in product([*stack.linked, len(own) - 1], _LAGS):
        if 0 <= own[axis] + lag < lengths[axis]:
            *at, channel = (n + lag * (k == axis) for k, n in enumerate(own))
            if window is None:
                lines = _lines_of(frames, (*at, channel))
            else:
                lines = _lines_of(Frames.of(stack.holes_only().part(tuple(at), window)), (channel,))
            if sum(map(len, lines)):
                break
    return lines


def _lines_of(frames: Frames, image: tuple[int, ...]) -> list[Array]:
    masks = [m[image] for m in (frames.missing, frames.excluded, frames.made_up) if m is not None]
    data, lines = frames.data[image], []
    some = np.s_[..., :: 1 + data.size // _SAMPLE, :]
    for axis in (-1, -2):
        unusable: Bools = np.logical_or.reduce([mask.swapaxes(axis, -1)[some] for mask in masks])
        lines.append(data.swapaxes(axis, -1)[some][~unusable])
    return lines


def _is_noisy(lines: list[Array]) -> bool:
    signs = [np.sign(np.diff(line.astype(float))) for line in lines]
    pairs = np.concatenate([own[1:] * own[:-1] for own in signs])
    turns, runs = np.count_nonzero(pairs < 0), np.count_nonzero(pairs > 0)
    return bool(turns > max(_TURNS_IN_NOISE * runs, _LEAST_SHARE * len(pairs), _FEWEST_TURNS))


def unrounded(values: Floats, holes: Bools) -> Floats:
    """Return one channel's fill at its `holes`, without the grain of having been rounded."""
    guess: Floats = values[holes]
    if (guess % 1).any():
        return guess
    total, weight = (ndimage.gaussian_filter(one, _GRAIN) for one in (values * holes, 1.0 * holes))
    return np.asarray(np.clip(total[holes] / weight[holes], guess - 1, guess + 1))


def without_grain(frames: Frames, frame: Frame) -> Patch:
    """Return the `filled_patch` of a frame, as it was before any rounding in noise."""
    patch = frames.filled_patch(frame)
    if _may_be_noisy(frames):
        for values, channel in zip(patch.values, frame.channels, strict=True):
            if _is_noisy(_measured_lines(frames, (*frame.index, channel))):
                values[patch.wanted] = unrounded(values, patch.wanted)
    return patch


def _may_be_noisy(frames: Frames) -> bool:
    return frames.data.dtype.kind != "f" and not frames.raster.heights and frames.period is None
