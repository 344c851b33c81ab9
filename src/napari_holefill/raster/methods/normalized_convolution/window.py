"""Normalized convolution: a weighted polynomial fit to the window around one pixel."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.polyfit import add_values, add_weights, clear_fit
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.methods.trend import rim_planes
from napari_holefill.raster.patch import Patch

_BATCH = 8_000


def fit_each_pixel(patch: Patch, fit: Callable[..., None], order: int) -> Estimate:
    """Fill pixels that do not depend on each other, in threads.

    `fit([slices,] rows, columns, planes, filled)` gets a plane for each pixel, as `gather_window`
    takes it, and writes the (channels, pixels) array `filled`.
    """
    groups = find_groups(patch.wanted)
    planes = rim_planes(patch, groups)
    planes[..., 1:] *= order > 0
    values, pixels = patch.values.copy(), groups.pixels

    def fit_batch(start: int) -> None:
        at: list[Any] = [axis[start : start + _BATCH] for axis in pixels]
        group = np.searchsorted(groups.bounds, start + np.arange(len(at[0])), "right") - 1
        filled = np.empty((len(values), len(at[0])))
        fit(*at, planes[group], filled)
        values[:, *at] = filled

    map_threads(fit_batch, range(0, len(groups.rows), _BATCH))
    return Estimate(values)


@kernel
def applicability(radius: int, sigma: float, aspect: float) -> Floats:
    """Return the Gaussian weights along y and along x, for square pixels of the same area."""
    weights = np.empty((2, 2 * radius + 1))
    for k in range(2 * radius + 1):
        exponent = -0.5 * ((k - radius) / sigma) ** 2
        # The floor keeps a narrow Gaussian from underflowing to no weight at all.
        weights[0, k] = np.exp(max(exponent * aspect, -300.0))
        weights[1, k] = np.exp(max(exponent / aspect, -300.0))
    return weights


@kernel
def gather_window(
    values: Floats,
    certainty: Floats,
    at: tuple[int, int],
    gaussian: Floats,
    plane: Floats,
    moments: Floats,
    sums: Floats,
) -> None:
    """Start a fit to the window at pixel `at`, less a plane (level, y and x slope) per channel.

    Taking the plane out keeps an offset from costing precision, and gives its slope to the terms
    that the window cannot determine.
    """
    radius = gaussian.shape[1] // 2
    row, column = at
    height, width = certainty.shape
    first, last = max(column - radius, 0), min(column + radius + 1, width)
    clear_fit(moments, sums)
    for v in range(max(row - radius, 0), min(row + radius + 1, height)):
        y, in_y = float(v - row), gaussian[0, v - row + radius]
        for c in range(len(values)):
            level, slope = plane[c, 0] + plane[c, 1] * y, plane[c, 2]
            w0 = w1 = w2 = w3 = w4 = f0 = f1 = f2 = 0.0
            for u in range(first, last):
                x = float(u - column)
                weight = certainty[np.uint64(v), np.uint64(u)]
                weight *= in_y * gaussian[1, np.uint64(u - column + radius)]
                value = weight * (values[c, np.uint64(v), np.uint64(u)] - (level + slope * x))
                w0, w1, w2 = w0 + weight, w1 + weight * x, w2 + weight * x * x
                w3, w4 = w3 + weight * x * x * x, w4 + weight * x * x * x * x
                f0, f1, f2 = f0 + value, f1 + value * x, f2 + value * x * x
            if c == 0:
                add_weights(moments, y, (w0, w1, w2, w3, w4))
            add_values(sums, c, y, (f0, f1, f2))
