"""Kriging with a linear trend, and a covariance that is fitted by restricted likelihood.

The height at a place p is predicted from the measured heights z as

    ẑ(p) = f(p)ᵀβ + c(p)ᵀ C⁻¹ (z − Fβ).

Here f(p) is (1, x, y), F holds f at the samples, and β is the generalised least-squares plane.
C holds the covariances among the samples, and c(p) those between the samples and p. The covariance
is a weighted sum of noise and of fixed parts, each of which is exp(−h) or the Matérn function
(1 + h)·exp(−h). The distance h is divided by one range along the part's direction and by another
across it. Lengths are in sample spacings. Only the weights are fitted, so no part is evaluated
twice, and a few steps from a good start avoid overfitting.

References
----------
G. Matheron, "Principles of geostatistics", 1963.
H. D. Patterson and R. Thompson, "Recovery of inter-block information when block sizes are
unequal", 1971.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute


class Covariance(NamedTuple):
    """The parts of a covariance, and the weights from which their fit starts.

    A row of `shapes` has 1 for a smooth part, the range along, the range across and the direction.
    `weights` has the noise first. The last `directions` parts differ only in their direction.
    """

    shapes: Floats
    weights: Floats
    directions: int


def with_grain(directions: int, along: float, across: float, weight: float) -> Covariance:
    """Return a covariance with parts of five ranges, and one long part in each direction."""
    round_parts = [(0, 2, 2, 0), (1, 3, 3, 0), (1, 9, 9, 0), (1, 27, 27, 0), (1, 100, 100, 0)]
    long_parts = [(1, along, across, np.pi * turn / directions) for turn in range(directions)]
    weights = [0.05, 0.05, 0.1, 0.5, 3.0, 20.0] + [weight] * directions
    return Covariance(np.array(round_parts + long_parts, float), np.array(weights), directions)


COARSE_GRAIN = with_grain(6, 30, 6, 0.05)
FIRST_WEIGHTS = COARSE_GRAIN.weights
# This share of each part counts as noise, which keeps the matrix positive definite.
_LEAST_NOISE = 1e-9
# The weights that a fit starts from count as this many samples.
_PRIOR = 0.5
# The likelihood is flat along these steps, so longer ones converge sooner.
_STEP = 1.4


def adapted(parts: Floats, start: Floats, samples: Floats, steps: int) -> Floats:
    """Return the weights after some `steps` from `start` toward the likeliest for the samples."""
    weights = start
    for _ in range(steps):
        shown, expected = evidence(parts, weights, *samples)
        weights = weights * ((shown + _PRIOR * start / weights) / (expected + _PRIOR)) ** _STEP
    return weights


@kernel
def _correlations(
    x: Floats, y: Floats, at_x: float, at_y: float, shape: Floats, out: Floats
) -> None:
    """Write a part's correlation between one place and the first `len(out)` samples."""
    smooth, cosine, sine = shape[0], np.cos(shape[3]), np.sin(shape[3])
    per_along, per_across = 1 / shape[1], 1 / shape[2]
    for j in range(len(out)):
        along = ((x[j] - at_x) * cosine + (y[j] - at_y) * sine) * per_along
        across = ((y[j] - at_y) * cosine - (x[j] - at_x) * sine) * per_across
        h = min(np.sqrt(along * along + across * across), 40.0)
        # exp(-h) as a series raised to the 64th power: a call to exp would not be vectorised.
        t = h * (-1 / 64)
        e = 1 / 24 + t * (1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320))))
        e = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * e)))
        for _ in range(6):
            e *= e
        out[j] = (1 + smooth * h) * e


def part_matrices(x: Floats, y: Floats, covariance: Covariance = COARSE_GRAIN) -> Floats:
    """Return each part's correlations among the samples, as packed lower triangles."""
    return _part_matrices(x, y, covariance.shapes)


@kernel
def _part_matrices(x: Floats, y: Floats, shapes: Floats) -> Floats:
    parts = np.empty((len(shapes), len(x) * (len(x) + 1) // 2))
    for part in range(len(shapes)):
        for i in range(len(x)):
            start = i * (i + 1) // 2
            _correlations(x, y, x[i], y[i], shapes[part], parts[part, start : start + i + 1])
    return parts


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def _whitener(parts: Floats, weights: Floats, size: int) -> Floats:
    """Return the inverse of the covariance's Cholesky factor.

    It is built row by row from the rows above, four of them at a time, so that all the work is in
    long loops over adjacent numbers.
    """
    noise = weights[0]
    for part in range(len(parts)):
        noise += _LEAST_NOISE * weights[part + 1]
    inverse, row = np.zeros((size + 3, size)), np.empty(size)
    for i in range(size):
        start = np.uint64(i * (i + 1) // 2)
        for j in range(i + 1):
            row[j] = 0.0
        for part in range(len(parts)):
            weight = weights[part + 1]
            for j in range(np.uint64(i + 1)):
                row[j] += weight * parts[part, start + j]
        rest, new = row[i] + noise, np.zeros(i)
        for k in range(0, i, 4):
            a = b = c = d = 0.0
            length = np.uint64(min(k + 4, i))
            for j in range(length):
                a, b = a + inverse[k, j] * row[j], b + inverse[k + 1, j] * row[j]
                c, d = c + inverse[k + 2, j] * row[j], d + inverse[k + 3, j] * row[j]
            rest -= a * a + b * b + c * c + d * d
            for j in range(length):
                first = a * inverse[k, j] + b * inverse[k + 1, j]
                new[j] += first + c * inverse[k + 2, j] + d * inverse[k + 3, j]
        scale = 1 / np.sqrt(max(rest, 0.5 * noise))
        for j in range(i):
            inverse[i, j] = -scale * new[j]
        inverse[i, i] = scale
    return inverse


@kernel
def _whiten(whitener: Floats, vector: Floats, out: Floats) -> None:
    for i in range(len(vector)):
        total = 0.0
        for j in range(np.uint64(i + 1)):
            total += whitener[i, j] * vector[j]
        out[i] = total


@kernel
def _unwhiten(whitener: Floats, vector: Floats) -> Floats:
    """Multiply by the whitener's transpose."""
    out = np.zeros(len(vector))
    for i in range(len(vector)):
        for j in range(np.uint64(i + 1)):
            out[j] += whitener[i, j] * vector[i]
    return out


@kernel
def _fit_trend(whitener: Floats, x: Floats, y: Floats, z: Floats) -> tuple[Floats, ...]:
    """Return the whitened terms 1, x, y and residual, the factored normal matrix, and the plane."""
    white, normal, plane = np.empty((4, len(z))), np.empty((3, 3)), np.empty(3)
    for k, column in enumerate((np.ones(len(z)), x, y, z)):
        _whiten(whitener, column, white[k])
    for i in range(3):
        plane[i] = _dot(white[i], white[3])
        for j in range(i + 1):
            normal[i, j] = _dot(white[i], white[j])
    factor(normal, 3, 1e-10)
    substitute(normal, plane, 3)
    for j in range(len(z)):
        white[3, j] -= plane[0] * white[0, j] + plane[1] * white[1, j] + plane[2] * white[2, j]
    return white, normal, plane


@kernel
def evidence(parts: Floats, weights: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    """Return (2, parts): the variance that the samples show in each part, and that expected.

    They are equal at the maximum of the restricted likelihood. The weights' scale does not matter.
    """
    size = len(z)
    whitener = _whitener(parts, weights, size)
    white, normal, _ = _fit_trend(whitener, x, y, z)
    variance = _dot(white[3], white[3]) / max(size - 3, 1) + 1e-300
    dual = _unwhiten(whitener, white[3]) / np.sqrt(variance)
    for i in range(3):  # Orthonormal terms, whose share of the precision is taken out below.
        for j in range(size):
            for k in range(i):
                white[i, j] -= normal[i, k] * white[k, j]
            white[i, j] *= normal[i, i]
    t0, t1 = _unwhiten(whitener, white[0]), _unwhiten(whitener, white[1])
    t2, sums, row = _unwhiten(whitener, white[2]), np.zeros((2, len(weights))), np.empty(size)
    for i in range(size):
        length, start = np.uint64(i + 1), np.uint64(i * (i + 1) // 2)
        for j in range(length):
            row[j] = -(t0[i] * t0[j] + t1[i] * t1[j] + t2[i] * t2[j])
        for k in range(i, size, 4):
            a, b, c, d = whitener[k, i], whitener[k + 1, i], whitener[k + 2, i], whitener[k + 3, i]
            for j in range(length):
                first = a * whitener[k, j] + b * whitener[k + 1, j]
                row[j] += first + c * whitener[k + 2, j] + d * whitener[k + 3, j]
        sums[0, 0], sums[1, 0] = sums[0, 0] + dual[i] * dual[i], sums[1, 0] + row[i]
        for part in range(len(parts)):
            shown = expected = 0.0
            for j in range(length):
                shown += dual[j] * parts[part, start + j]
                expected += row[j] * parts[part, start + j]
            sums[0, part + 1] += dual[i] * (2 * shown - dual[i])
            sums[1, part + 1] += 2 * expected - row[i]
    for part in range(len(weights)):
        for k in range(2):
            sums[k, part] = max(sums[k, part], 0.0) * weights[part]
    return sums


def predict(
    parts: Floats,
    weights: Floats,
    samples: Floats,
    x: Floats,
    y: Floats,
    out: Floats,
    covariance: Covariance = COARSE_GRAIN,
) -> None:
    """Write the heights into `out`, and into any second row the deviations of a measurement.

    `samples` is (3, samples): x, y and z.
    """
    _predict(parts, weights, samples, x, y, out, covariance.shapes)


@kernel
def _predict(
    parts: Floats,
    weights: Floats,
    samples: Floats,
    x: Floats,
    y: Floats,
    out: Floats,
    shapes: Floats,
) -> None:
    size = samples.shape[1]
    whitener = _whitener(parts, weights, size)
    white, normal, plane = _fit_trend(whitener, samples[0], samples[1], samples[2])
    variance, sill = _dot(white[3], white[3]) / max(size - 3, 1), weights[0]
    for part in range(len(parts)):
        sill += weights[part + 1]
    covariance, one_part, seen = np.empty(size), np.empty(size), np.empty(size)
    unseen, solved, dual = np.empty(3), np.empty(3), _unwhiten(whitener, white[3])
    for q in range(len(x)):
        for j in range(size):
            covariance[j] = 0.0
        for part in range(len(parts)):
            _correlations(samples[0], samples[1], x[q], y[q], shapes[part], one_part)
            for j in range(size):
                covariance[j] += weights[part + 1] * one_part[j]
        out[0, q] = plane[0] + plane[1] * x[q] + plane[2] * y[q] + _dot(covariance, dual)
        if len(out) == 1:
            continue
        _whiten(whitener, covariance, seen)
        for k, term in enumerate((1.0, x[q], y[q])):
            unseen[k] = solved[k] = term - _dot(white[k], seen)
        substitute(normal, solved, 3)
        spread = sill - _dot(seen, seen) + _dot(unseen, solved)
        out[1, q] = np.sqrt(variance * max(spread, weights[0]))
