"""Narrow Gaussian smoothing in float32, several times as fast as scipy's, and binning."""

from functools import cache

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.simd import LANES, load, store, zeros_like

_RADIUS = 4


def blur(images: Floats, sigma: float, dims: int = 2) -> Floats:
    """Smooth the last two or three axes, taking all beyond them as zero.

    The kernel ends 4 pixels out, so `sigma` should be about 2 at most; for more, bin first.
    """
    smooth = _smoothed(images, (-1, *images.shape[-2:]), sigma, 1)
    if dims == 2:
        return smooth
    return ndimage.correlate1d(smooth, _gaussian(sigma), -3, mode="constant")


def blur_vectors(image: Floats, sigma: float) -> Floats:
    """Do as `blur` for an image of shape (height, width, components)."""
    return _smoothed(image, (1, len(image), -1), sigma, image.shape[-1])


def bin_sum(images: Floats, side: int, dims: int = 2) -> Floats:
    """Sum the last two or three axes in bins of `side` pixels; the last ones may be cut short."""
    for axis in range(-dims, 0):
        images = images.swapaxes(axis, -1)
        sums = images[..., ::side].copy("K")
        for first in range(1, side):
            part = images[..., first::side]
            sums[..., : part.shape[-1]] += part
        images = sums.swapaxes(axis, -1)
    return np.ascontiguousarray(images)


def doubled(images: Floats, shape: tuple[int, ...]) -> Floats:
    """Spread bins of 2 pixels smoothly over a frame of `shape`, taking all beyond it as zero."""
    enlarged = np.empty((*images.shape[:-2], *shape), np.float32)
    enlarged[..., ::2, ::2] = images
    enlarged[..., ::2, 1::2] = images[..., : shape[1] // 2]
    enlarged[..., 1::2, :] = enlarged[..., :-1:2, :]
    return blur(enlarged, 1.0)


@cache
def _gaussian(sigma: float) -> Floats:
    weights = np.exp(np.maximum(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / sigma) ** 2, -20))
    return (weights / weights.sum()).astype(np.float32)


def _smoothed(images: Floats, shape: tuple[int, ...], sigma: float, stride: int) -> Floats:
    stack = np.require(images, np.float32, ["C", "W"]).reshape(shape)
    width = stack.shape[2]
    if width < LANES:
        stack = np.pad(stack, ((0, 0), (0, 0), (0, LANES - width)))
    smooth = np.empty_like(stack)
    line = np.zeros(stack.shape[2] + 2 * _RADIUS * stride, np.float32)
    _blur(stack, _gaussian(sigma), stride, line, smooth)
    return np.ascontiguousarray(smooth[..., :width]).reshape(images.shape)


@lean_kernel
def _blur(images: Floats, weights: Floats, stride: int, line: Floats, smooth: Floats) -> None:
    """Smooth each row's columns into `line`, and then that along itself."""
    count, height, width = images.shape
    last = width - LANES  # The last strip overlaps the one before.
    for row in range(count * height):
        y = row % height
        first = _RADIUS - y if y < _RADIUS else 0
        stop = _RADIUS + height - y if y + _RADIUS >= height else 2 * _RADIUS + 1
        for strip in range(0, width, LANES):
            x, total = strip if strip < last else last, zeros_like(line)
            for k in range(2 * _RADIUS + 1):
                if first <= k < stop:
                    total += weights[k] * load(images, (row + k - _RADIUS) * width + x)
            store(line, _RADIUS * stride + x, total)
        for strip in range(0, width, LANES):
            x, total = strip if strip < last else last, zeros_like(line)
            for k in range(2 * _RADIUS + 1):
                total += weights[k] * load(line, x + k * stride)
            store(smooth, row * width + x, total)
