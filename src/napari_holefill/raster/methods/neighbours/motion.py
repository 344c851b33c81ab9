"""How a scene moves from frame to frame: a shift of each whole frame, and a field of velocities.

What lies at p in the frame to fill lies at p + shift + lag·v(p) in the frame `lag` steps later.
The velocity v is fitted to all the frames at once, so it is known inside a hole too. The fit is
that of Lucas and Kanade, from coarse to fine. All images are float32, with NaN in their holes.
"""

import numpy as np
from scipy import fft

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.raster.grid.blur import bin_sum, blur
from napari_holefill.raster.methods.neighbours.pyramid import enlarged

# A shift is believed if it makes the frames' detail correlate so much.
_LEAST_CORRELATION = 0.12
# Chance alone gives a correlation of up to this, over the root of the number of pixels.
_CHANCE = 20
_WIDEST_COMPARED = 256
_COARSEST_SIDE, _MOST_LEVELS, _ROUNDS = 8, 4, 3
# How much a mismatch that no motion explains holds the velocity back.
_DAMPING = 0.3


def shifts_from(one: Floats, others: Floats) -> Floats:
    """Return (others, 2): how many pixels further the scene lies in each of the others."""
    starts = [max(length - _WIDEST_COMPARED, 0) // 2 for length in one.shape]
    middle = tuple(slice(start, start + _WIDEST_COMPARED) for start in starts)
    images = np.array([one[middle], *others[:, *middle]])
    seen = np.isfinite(images)
    sums = np.array([np.where(seen, images, 0), seen], np.float32)
    fine = blur(sums, 1.0)
    coarse = blur(blur(fine, 2.0), 2.0)
    detail = (fine[0] / (fine[1] + 1e-9) - coarse[0] / (coarse[1] + 1e-9)) * seen
    detail /= np.sqrt(np.sum(detail**2, axis=(1, 2), keepdims=True)) + 1e-4
    shape = [fft.next_fast_len(length, real=True) for length in detail.shape[1:]]
    spectra = fft.rfft2(detail, shape)
    matches = fft.irfft2(spectra[1:] * spectra[0].conj(), shape)
    least = max(_LEAST_CORRELATION, _CHANCE / np.sqrt(detail[0].size))
    smooth = np.where(seen, fine[0] / (fine[1] + 1e-9), np.float32(np.nan))
    shifts = np.zeros((len(others), 2))
    for shift, match, other in zip(shifts, matches, smooth[1:], strict=True):
        peak, half = np.array(np.unravel_index(match.argmax(), shape)), np.array(shape) // 2
        peak = (peak + half) % shape - half
        if match.max() > least and (np.abs(peak) <= half / 2).all():
            # A match with the edge of something that a hole hides would move all else astray.
            moved = shifted(other[None], peak[None])[0]
            if not peak.any() or _mismatch(smooth[0], moved) < _mismatch(smooth[0], other):
                shift[:] = peak + _between_pixels(np.roll(match, 1 - peak, (0, 1))[:3, :3])
    return shifts


def _mismatch(one: Floats, other: Floats) -> float:
    differences = (one - other)[np.isfinite(one + other)]
    return float(differences.var()) if len(differences) else np.inf


def _between_pixels(around: Floats) -> Floats:
    """Return where the top of a parabola lies from the middle of 3 by 3 values."""
    if around.shape != (3, 3):
        return np.zeros(2)
    before, middle, after = np.array([around[:, 1], around[1]], float).T
    return np.asarray((after - before) / (2 * (2 * middle - before - after) + 1e-9))


def shifted(frames: Floats, shifts: Floats) -> Floats:
    """Return (frames, ..., height, width) with the whole pixels of their shifts undone."""
    moved = np.full(frames.shape, np.nan, frames.dtype)
    for frame, target, shift in zip(frames, moved, np.rint(shifts).astype(int), strict=True):
        steps = list(zip(shift, frame.shape[-2:], strict=True))
        source = (slice(max(step, 0), max(length + step, 0)) for step, length in steps)
        place = (slice(max(-step, 0), max(length - step, 0)) for step, length in steps)
        target[..., *place] = frame[..., *source]
    return moved


def velocities(frames: Floats, lags: Ints) -> Floats:
    """Return (2, height, width): the pixels moved in a step, down and across. `lags` must rise."""
    seen = np.isfinite(frames)
    levels: list[Floats] = [np.array([np.where(seen, frames, 0), seen], np.float32)]
    while len(levels) <= _MOST_LEVELS and min(levels[-1].shape[2:]) >= 2 * _COARSEST_SIDE:
        levels.append(bin_sum(blur(levels[-1], 1.0), 2) / 4)
    field, times = np.zeros((2, *levels[-1].shape[2:]), np.float32), lags.astype(np.float32)
    for total, weight in levels[:0:-1]:
        field = 2 * enlarged(field, total.shape[1:])
        images = np.where(weight > 0.7, total / (weight + 1e-9), np.float32(np.nan))
        for _ in range(_ROUNDS):
            field = _improved(images, times, field)
    return 2 * enlarged(field, frames.shape[1:])


def _improved(images: Floats, times: Floats, field: Floats) -> Floats:
    sums = np.zeros((6, *field.shape[1:]), np.float32)
    _normal_equations(followed(images, times, field), times, sums)
    yy, xy, xx, yt, xt, tt = blur(blur(sums, 2.0), 2.0)
    damping = _DAMPING * tt + 0.02 * (yy + xx) + 1e-6
    yy, xx = yy + damping, xx + damping
    step = np.array([xy * xt - xx * yt, xy * yt - yy * xt]) / (yy * xx - xy * xy)
    # Where there is no detail, the velocity is that of the detail nearby.
    trust = (yy + xx) / damping - 1.98
    means = blur(np.array([*((field + np.clip(step, -1, 1)) * trust), trust]), 2.0)
    return np.asarray(means[:2] / means[2])


def followed(
    frames: Floats, lags: Floats | Ints, field: Floats, shifts: Floats | None = None
) -> Floats:
    """Return the frames with the motion and any shifts undone, by cubic interpolation."""
    moved = np.empty(frames.shape, np.float32)
    shifts = np.zeros((len(frames), 2)) if shifts is None else shifts
    _follow(np.ascontiguousarray(frames), lags.astype(np.float32), field, shifts, moved)
    return moved


@lean_kernel
def _cubic(a: float, b: float, c: float, d: float, t: float) -> float:
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


@lean_kernel
def _along_row(row: Floats, left: int, t: float) -> float:
    return _cubic(row[left - 1], row[left], row[left + 1], row[left + 2], t)


@lean_kernel
def _follow(frames: Floats, lags: Floats, field: Floats, shifts: Floats, moved: Floats) -> None:
    count, height, width = frames.shape
    for k in range(count):
        frame = frames[k]
        for row in range(height):
            for column in range(width):
                y = row + shifts[k, 0] + lags[k] * field[0, row, column]
                x = column + shifts[k, 1] + lags[k] * field[1, row, column]
                value = np.nan
                if 1 <= y < height - 2 and 1 <= x < width - 2:
                    top, left = int(y), int(x)
                    value = _cubic(
                        _along_row(frame[top - 1], left, x - left),
                        _along_row(frame[top], left, x - left),
                        _along_row(frame[top + 1], left, x - left),
                        _along_row(frame[top + 2], left, x - left),
                        y - top,
                    )
                if np.isnan(value) and -0.5 < y < height - 0.5 and -0.5 < x < width - 0.5:
                    value = frame[int(y + 0.5), int(x + 0.5)]
                moved[k, row, column] = value


@lean_kernel
def _normal_equations(frames: Floats, lags: Floats, sums: Floats) -> None:
    """At each pixel, compare each frame that sees it with the last one that did."""
    count, height, width = frames.shape
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            last, last_down, last_across = -1, 0.0, 0.0
            for k in range(count):
                down = frames[k, y + 1, x] - frames[k, y - 1, x]
                across = frames[k, y, x + 1] - frames[k, y, x - 1]
                if np.isnan(down + across + frames[k, y, x]):
                    continue
                if last >= 0:
                    change = (frames[k, y, x] - frames[last, y, x]) / (lags[k] - lags[last])
                    dy, dx = (down + last_down) / 4, (across + last_across) / 4
                    sums[0, y, x] += dy * dy
                    sums[1, y, x] += dy * dx
                    sums[2, y, x] += dx * dx
                    sums[3, y, x] += dy * change
                    sums[4, y, x] += dx * change
                    sums[5, y, x] += change * change
                last, last_down, last_across = k, down, across
