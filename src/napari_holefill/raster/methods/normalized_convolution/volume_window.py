"""Normalized convolution in a volume: a weighted polynomial of three variables around a voxel.

Its sums are put together from those of each slice of the window.
"""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute
from napari_holefill.core.numerics.polyfit import new_fit
from napari_holefill.raster.methods.normalized_convolution.window import (
    applicability,
    gather_window,
)
from napari_holefill.raster.patch import Patch

# The terms are 1, z, y, x, z², zy, zx, y², xy and x²: a power of z times a term of `core.polyfit`.
_Z_POWERS = (0, 1, 0, 0, 2, 1, 1, 0, 0, 0)
_Y_POWERS = (0, 0, 1, 0, 0, 1, 0, 2, 1, 0)
_X_POWERS = (0, 0, 0, 1, 0, 0, 1, 0, 1, 2)
_IN_SLICE = (0, 0, 1, 2, 0, 1, 2, 3, 4, 5)

VolumeWeights = tuple[Floats, Floats, Floats]
"""The Gaussian weights along z, those along y and x, and each term's length in cubic voxels."""


def volume_weights(patch: Patch, radius: int, sigma: float) -> VolumeWeights:
    """Return the weights for cubic voxels of the same volume."""
    steps = patch.steps
    exponents = -0.5 * (np.arange(-radius, radius + 1) * steps[0] / sigma) ** 2
    in_slice = applicability(radius, sigma * steps[0] ** 0.5, patch.aspect)
    lengths = steps[0] ** np.array(_Z_POWERS) * steps[1] ** np.array(_Y_POWERS)
    # The floor keeps the product of three weights from underflowing.
    floor = np.exp(-200.0)
    weights = np.maximum(np.exp(exponents), floor), np.maximum(in_slice, floor)
    return *weights, lengths * steps[2] ** np.array(_X_POWERS)


def by_slice(patch: Patch) -> Floats:
    """Return the values as `fit_voxel` takes them: (depth, channels, height, width)."""
    return np.ascontiguousarray(patch.values.swapaxes(0, 1))


@kernel
def new_voxel_fit(channels: int) -> tuple[Floats, ...]:
    """Return scratch space for `fit_voxel`."""
    moments, sums, _ = new_fit(channels)
    return moments, sums, np.zeros((channels, 3)), np.zeros((10, 10)), np.zeros((channels, 10))


@kernel
def fit_voxel(
    volume: tuple[Floats, Floats],
    at: tuple[int, int, int],
    weights: VolumeWeights,
    ramp: Floats,
    model: tuple[int, float, float],
    scratch: tuple[Floats, ...],
    estimate: Floats,
) -> None:
    """Write each channel's estimate at a voxel, or NaN if its window holds no data.

    `volume` is the values and their certainty. `ramp` is taken out first, as by `gather_window`.
    `model` is the order, and the damping of the linear and of the quadratic terms.
    """
    (values, certainty), (in_depth, in_slice, lengths) = volume, weights
    moments, sums, plane, matrix, sides = scratch
    radius, size = len(in_depth) // 2, (1, 4, 10)[model[0]]
    matrix[:], sides[:] = 0.0, 0.0
    for w in range(max(at[0] - radius, 0), min(at[0] + radius + 1, len(values))):
        z, weight = float(w - at[0]), in_depth[w - at[0] + radius]
        for c in range(len(ramp)):
            plane[c, 0] = ramp[c, 0] + ramp[c, 1] * z
            plane[c, 1], plane[c, 2] = ramp[c, 2], ramp[c, 3]
        gather_window(values[w], certainty[w], (at[1], at[2]), in_slice, plane, moments, sums)
        powers = (weight, weight * z, weight * z**2, weight * z**3, weight * z**4)
        for a in range(size):
            for b in range(a + 1):
                moment = moments[_Y_POWERS[a] + _Y_POWERS[b], _X_POWERS[a] + _X_POWERS[b]]
                matrix[a, b] += powers[_Z_POWERS[a] + _Z_POWERS[b]] * moment
            for c in range(len(ramp)):
                sides[c, a] += powers[_Z_POWERS[a]] * sums[c, _IN_SLICE[a]]
    total = matrix[0, 0]
    for a in range(1, size):
        matrix[a, a] += total * (model[1] if a < 4 else model[2]) / lengths[a] ** 2
    factor(matrix, size, 1e-7)
    for c in range(len(ramp)):
        substitute(matrix, sides[c], size)
        estimate[c] = ramp[c, 0] + sides[c, 0] if total > 0 else np.nan
