"""Narrow Gaussian smoothing in float32, several times as fast as scipy's."""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel

_RADIUS = 4


def blur(images: Floats, sigma: float, dims: int = 2) -> Floats:
    """Smooth the last two or three axes, taking all beyond them as zero.

    The kernel ends 4 pixels out, so `sigma` should be about 2 at most; for more, bin first.
    """
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    half = _half_gaussian(sigma)
    smooth = _blur(stack, half, 1).reshape(images.shape)
    if dims == 2:
        return smooth
    return ndimage.correlate1d(smooth, np.concatenate([half[:0:-1], half]), -3, mode="constant")


def blur_vectors(image: Floats, sigma: float) -> Floats:
    """Do as `blur` for an image of shape (height, width, components)."""
    rows = np.ascontiguousarray(image, np.float32).reshape(1, len(image), -1)
    return _blur(rows, _half_gaussian(sigma), image.shape[-1]).reshape(image.shape)


def bin_sum(images: Floats, side: int, dims: int = 2) -> Floats:
    """Sum the last two or three axes in bins of `side` pixels; the last ones may be cut short."""
    if dims == 3:
        return np.add.reduceat(bin_sum(images, side), range(0, images.shape[-3], side), -3)
    stack = np.ascontiguousarray(images).reshape(-1, *images.shape[-2:])
    height, width = (-(-length // side) for length in images.shape[-2:])
    sums = np.zeros((len(stack), height, width), images.dtype)
    _bin_sum(stack, side, sums)
    return sums.reshape(*images.shape[:-2], height, width)


def _half_gaussian(sigma: float) -> Floats:
    weights = np.exp(np.maximum(-0.5 * (np.arange(_RADIUS + 1) / sigma) ** 2, -20))
    return (weights / (2 * weights.sum() - weights[0])).astype(np.float32)


@kernel
def _bin_sum(images: Floats, side: int, sums: Floats) -> None:
    count, height, width = images.shape
    line = np.zeros(sums.shape[2] * side, images.dtype)
    for n in range(count):
        for y in range(height):
            for x in range(width):
                line[x] += images[n, y, x]
            if y % side == side - 1 or y == height - 1:
                for x in range(sums.shape[2]):
                    for k in range(x * side, (x + 1) * side):
                        sums[n, y // side, x] += line[k]
                        line[k] = 0


@kernel
def _blur(images: Floats, weights: Floats, stride: int) -> Floats:
    count, height, width = images.shape
    out = np.empty((count, height, width), np.float32)
    line = np.zeros(width + 2 * _RADIUS * stride, np.float32)
    w0, w1, w2, w3, w4 = weights[0], weights[1], weights[2], weights[3], weights[4]
    in_y, step = np.empty(2 * _RADIUS + 1, np.float32), np.uint64(stride)
    centre = np.uint64(_RADIUS) * step
    for n in range(count):
        for y in range(height):
            for k in range(2 * _RADIUS + 1):
                in_y[k] = weights[abs(k - _RADIUS)] * (0 <= y + k - _RADIUS < height)
            for k in range(0, 2 * _RADIUS + 1, 3):
                a, b, c = in_y[k], in_y[k + 1], in_y[k + 2]
                first = min(max(y + k - _RADIUS, 0), height - 1)
                second = min(max(y + k + 1 - _RADIUS, 0), height - 1)
                third = min(max(y + k + 2 - _RADIUS, 0), height - 1)
                for x in range(np.uint64(width)):
                    part = a * images[n, first, x] + b * images[n, second, x]
                    line[centre + x] += part + c * images[n, third, x]
            s1, s2, s3 = step, step + step, step + step + step
            for x in range(np.uint64(width)):
                at = centre + x
                total = w0 * line[at] + w1 * (line[at - s1] + line[at + s1])
                total += w2 * (line[at - s2] + line[at + s2]) + w3 * (line[at - s3] + line[at + s3])
                out[n, y, x] = total + w4 * (line[x] + line[at + centre])
            for x in range(np.uint64(width)):
                line[centre + x] = 0
    return out
