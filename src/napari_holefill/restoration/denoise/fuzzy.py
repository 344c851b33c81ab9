"""The fuzzy parts of denoising. Values are in units of the noise, and NaN is missing."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel

_OUTPUT_STEPS = 10
_FAR = (1.0, 3.0)
_MIXED = (1.0, 3.0)
_RADIUS = 2
_SPATIAL = np.exp(-0.5 * (np.arange(-_RADIUS, _RADIUS + 1) / 1.5) ** 2)
_UNLIKE_MEANS, _UNLIKE_VALUES = 2.0, 6.0


@kernel
def _rising(value: float, start: float, stop: float) -> float:
    return min(max((value - start) / (stop - start), 0.0), 1.0)


@kernel
def need_to_krige(distance: float, spread: float) -> float:
    """Return Mamdani's verdict from 0 to 1: rules by minimum, joined by maximum, then the centroid.

    `distance` is a pixel's from its neighbours' mean, and `spread` is their standard deviation.
    """
    mixed, far = _rising(spread, *_MIXED), _rising(distance, *_FAR)
    very_far = _rising(distance / max(spread, 1.0), _FAR[1] - 1, _FAR[1] + 1)
    krige = max(min(far, 1 - mixed), min(very_far, mixed))
    keep = max(1 - far, min(1 - very_far, mixed))
    area = moment = 0.0
    for step in range(_OUTPUT_STEPS + 1):
        need = step / _OUTPUT_STEPS
        membership = max(min(krige, need), min(keep, 1 - need))
        area, moment = area + membership, moment + need * membership
    return moment / area


@kernel
def neighbourhood(plane: Floats, y: int, x: int) -> tuple[int, float, float]:
    """Return the number, mean and standard deviation of a pixel's measured 8-neighbours."""
    count, total, squares = 0, 0.0, 0.0
    for v in range(max(y - 1, 0), min(y + 2, plane.shape[0])):
        for u in range(max(x - 1, 0), min(x + 2, plane.shape[1])):
            step = plane[v, u] - plane[y, x]
            if (v != y or u != x) and not np.isnan(step):
                count, total, squares = count + 1, total + step, squares + step * step
    mean = total / max(count, 1)
    return count, plane[y, x] + mean, np.sqrt(max(squares / max(count, 1) - mean * mean, 0.0))


@kernel
def weighted_mean(plane: Floats, means: Floats, y: int, x: int) -> float:
    """Average the pixels around one, by how near they are and how alike in value and local mean.

    A pixel whose opposite is missing does not count, so slopes keep their level beside holes.
    """
    height, width = plane.shape
    total = weights = 0.0
    for down in range(-min(_RADIUS, y, height - 1 - y), min(_RADIUS, y, height - 1 - y) + 1):
        for across in range(-min(_RADIUS, x, width - 1 - x), min(_RADIUS, x, width - 1 - x) + 1):
            step = plane[y + down, x + across] - plane[y, x]
            if np.isnan(step) or np.isnan(plane[y - down, x - across]):
                continue
            alike = min(
                1 - _rising(abs(means[y + down, x + across] - means[y, x]), 0.0, _UNLIKE_MEANS),
                1 - _rising(abs(step), 0.0, _UNLIKE_VALUES),
            )
            weight = alike * _SPATIAL[down + _RADIUS] * _SPATIAL[across + _RADIUS]
            total, weights = total + weight * step, weights + weight
    return plane[y, x] + total / weights
