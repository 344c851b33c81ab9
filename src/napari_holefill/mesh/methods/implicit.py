"""The surface around a hole as the zero set of a smooth function of space.

The function is a cubic radial basis function with Hermite data,

    f(x) = Σᵢ aᵢ |x - pᵢ|³ - Σⱼ bⱼ nⱼ · ∇|x - qⱼ|³ + c₀ + c · x,

which is nearly 0 at the vertices pᵢ of the wall, and nearly has the slope 1 along the normals nⱼ at
some of them, the qⱼ. It needs no direction from which the hole can be seen whole, so it suits tips
and ridges. See Carr and others, "Reconstruction and representation of 3D objects with radial basis
functions" (2001), and Macêdo, Gois and Velho, "Hermite radial basis functions implicits" (2011).
"""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import eliminate

# The variances of the errors that we allow in the values and in the slopes. Lengths are in edges.
_VALUE_NOISE, _SLOPE_NOISE = 0.02, 10.0
# Every second sample also gives its normal.
_NORMAL_EVERY = 2
_STEPS = 4
# Far from the samples f is flat, so Newton's steps assume at least this slope.
_LEAST_SLOPE = 0.25


def rises(samples: Floats, normals: Floats, starts: Floats, along: Floats, most: float) -> Floats:
    """Return how far each start is from the surface, up to `most`, `along` a direction."""
    poles = np.ascontiguousarray(samples[::_NORMAL_EVERY])
    axes = np.ascontiguousarray(normals[::_NORMAL_EVERY])
    weights = _fit(samples, poles, axes)
    return _walk(samples, poles, axes, weights, starts, along, most / _STEPS)


@kernel
def _basis(
    samples: Floats, poles: Floats, axes: Floats, at: Floats, along: Floats, out: Floats
) -> None:
    """Write the value of each term of f at a place into `out[0]`, and its slope into `out[1]`."""
    count, (x, y, z), (u, v, w) = len(samples), at, along
    for i in range(count):
        dx, dy, dz = x - samples[i, 0], y - samples[i, 1], z - samples[i, 2]
        r = np.sqrt(dx * dx + dy * dy + dz * dz)
        out[0, i], out[1, i] = r * r * r, 3 * r * (dx * u + dy * v + dz * w)
    for j in range(len(poles)):
        dx, dy, dz = x - poles[j, 0], y - poles[j, 1], z - poles[j, 2]
        r = np.sqrt(dx * dx + dy * dy + dz * dz) + 1e-12
        outward = dx * axes[j, 0] + dy * axes[j, 1] + dz * axes[j, 2]
        alike = u * axes[j, 0] + v * axes[j, 1] + w * axes[j, 2]
        out[0, count + j] = -3 * r * outward
        out[1, count + j] = -3 * (r * alike + outward * (dx * u + dy * v + dz * w) / r)
    first = count + len(poles)
    out[0, first], out[1, first] = 1.0, 0.0
    for axis in range(3):
        out[0, first + 1 + axis], out[1, first + 1 + axis] = at[axis], along[axis]


@kernel
def _fit(samples: Floats, poles: Floats, axes: Floats) -> Floats:
    """Return the weights of the terms, or zeros if the samples do not determine them."""
    data = len(samples) + len(poles)
    system, terms = np.zeros((data + 4, data + 5)), np.empty((2, data + 4))
    for i in range(data):
        j, is_slope = max(i - len(samples), 0), i >= len(samples)
        _basis(samples, poles, axes, poles[j] if is_slope else samples[i], axes[j], terms)
        for k in range(data + 4):
            system[i, k] = terms[int(is_slope), k]
        for k in range(data, data + 4):
            system[k, i] = system[i, k]
        system[i, i] += _SLOPE_NOISE if is_slope else _VALUE_NOISE
        system[i, data + 4] = is_slope
    weights = np.zeros(data + 4)
    if eliminate(system, data + 4, 1, 1e-12):
        for k in range(data + 4):
            weights[k] = system[k, data + 4]
    return weights


@kernel
def _walk(
    samples: Floats,
    poles: Floats,
    axes: Floats,
    weights: Floats,
    starts: Floats,
    along: Floats,
    stride: float,
) -> Floats:
    walked, at, terms = np.zeros(len(starts)), np.empty(3), np.empty((2, len(weights)))
    for q in range(len(starts)):
        for _ in range(_STEPS):
            for axis in range(3):
                at[axis] = starts[q, axis] + walked[q] * along[q, axis]
            _basis(samples, poles, axes, at, along[q], terms)
            value = slope = 0.0
            for k in range(len(weights)):
                value, slope = value + weights[k] * terms[0, k], slope + weights[k] * terms[1, k]
            walked[q] -= min(max(value / max(slope, _LEAST_SLOPE), -stride), stride)
    return walked
