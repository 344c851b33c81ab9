"""Split images into bands of detail and join them again, and bridge gaps smoothly."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.raster.grid.blur import bin_sum, blur, doubled

_FINEST_BLUR, _COARSEST_SIDE = 0.7, 6
_ENOUGH_WEIGHT = 0.4


def smoothed(images: Floats, sigma: float) -> Floats:
    """Blur the last two axes, without darkening the border."""
    return blur(images, sigma) / _blurred_ones(images.shape[-2:], sigma)


def halved(images: Floats) -> Floats:
    """Return smooth images of half the size."""
    return bin_sum(blur(images, 1.0), 2) / _halved_ones(images.shape[-2:])


def enlarged(images: Floats, shape: tuple[int, ...]) -> Floats:
    """Undo `halved`, or do nothing to images that have the `shape` already."""
    return images if images.shape[-2:] == shape else doubled(images, shape) / _doubled_ones(shape)


def levels_of(images: Floats) -> list[Floats]:
    """Return the images, a slight blur of them, and then ever smaller ones."""
    levels = [images, smoothed(images, _FINEST_BLUR)]
    while min(levels[-1].shape[-2:]) >= 2 * _COARSEST_SIDE:
        levels.append(halved(levels[-1]))
    return levels


def bands_of(images: Floats) -> list[Floats]:
    """Return what each level has beyond the next, and then the last level."""
    levels = levels_of(images)
    pairs = pairwise(levels)
    return [*(fine - enlarged(coarse, fine.shape[-2:]) for fine, coarse in pairs), levels[-1]]


def joined(bands: list[Floats]) -> Floats:
    """Undo `bands_of`."""
    total = bands[-1]
    for band in bands[-2::-1]:
        total = band + enlarged(total, band.shape[-2:])
    return total


def bridged(images: Floats) -> Floats:
    """Return the images with each NaN replaced by a mean of the nearest values, or else by 0."""
    seen = np.isfinite(images)
    if seen.all():
        return images
    sums = [bin_sum(np.where(seen, images, 0), 2), bin_sum(seen.astype(np.float32), 2)]
    return np.where(seen, images, enlarged(_means(np.array(sums) / 4), images.shape[-2:]))


def _means(sums: Floats) -> Floats:
    """Return local means from the sums of values and of weights. Wider ones stand in for few."""
    total, weight = near = blur(sums, 1.0)
    if max(total.shape[-2:]) <= 2 or weight.min() >= _ENOUGH_WEIGHT:
        return np.asarray(total / (weight + 1e-20))
    wider = enlarged(_means(bin_sum(near, 2) / 2), total.shape[-2:])
    lacking = np.maximum(_ENOUGH_WEIGHT - weight, 0)
    return np.asarray((total + lacking * wider) / (weight + lacking))


@lru_cache(32)
def _blurred_ones(shape: tuple[int, ...], sigma: float) -> Floats:
    return blur(np.ones(shape), sigma)


@lru_cache(32)
def _halved_ones(shape: tuple[int, ...]) -> Floats:
    return bin_sum(blur(np.ones(shape), 1.0), 2)


@lru_cache(32)
def _doubled_ones(shape: tuple[int, ...]) -> Floats:
    return doubled(np.ones([-(-length // 2) for length in shape]), shape)
