"""Predict a frame from its aligned neighbours, by kriging across frames in each band of detail.

    w(p) = (C + s(p)·11ᵀ + D(p))⁻¹ (c + s(p)·1)

w weighs the neighbours at the pixel p. C is their covariance, and c that with the frame, so noise
and detail that does not last are averaged away. D is large for a neighbour that has a hole at p.
s is the power of the detail that two neighbours share at p beyond the usual: a cell that they both
show is kept, even if the rest of the frame is empty.
"""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.jit import lean_kernel
from napari_holefill.raster.methods.neighbours.pyramid import levels_of, smoothed

# A band's covariance is drawn toward that of the finer band, which counts as this many pixels.
_PRIOR_PIXELS = 60
_ENOUGH_PIXELS = 20_000
_RIDGE = 2e-3
# Shared detail counts from this many times the band's mean power.
_UNUSUAL = 3.0


@dataclass(frozen=True)
class Band:
    """One band of (frames, height, width) `detail`, and the share of each pixel that was `seen`."""

    detail: Floats
    seen: Floats

    def products(self) -> tuple[Floats, float]:
        """Return the sums of products where all frames were seen, and how many pixels those are."""
        some = np.s_[:, :: 1 + self.detail[0].size // _ENOUGH_PIXELS]
        weights = np.prod(self.seen[some] ** 2 + np.float32(0.01), axis=0).ravel()
        rows = self.detail[some].reshape(len(self.detail), -1).astype(float)
        return (rows * weights) @ rows.T, float(weights.sum())


def with_seen(bands: list[Floats], seen: Bools) -> list[Band]:
    """Pair `bands_of` some frames with their masks. The last band loses its mean."""
    details = [*bands[:-1], bands[-1] - bands[-1].mean(axis=(1, 2), keepdims=True)]
    return list(map(Band, details, levels_of(seen.astype(np.float32))))


def covariances(bands: list[Band]) -> list[Floats]:
    """Return a matrix for each band of some frames, of which the first is the one to predict."""
    found: list[Floats] = []
    for products, pixels in map(Band.products, bands):
        matrix = products / pixels + 1e-12 * np.eye(len(products))
        if found:
            prior = found[-1] * np.trace(matrix) / np.trace(found[-1])
            matrix += (prior - matrix) * _PRIOR_PIXELS / (_PRIOR_PIXELS + pixels)
        found.append(matrix)
    return found


def usual_weights(covariance: Floats) -> Floats:
    """Return the weights where all neighbours are seen, and show nothing unusual."""
    return np.linalg.solve(_steadied(covariance)[1:, 1:], covariance[0, 1:])


def weighted(band: Band, covariance: Floats, terms: Floats, at: Bools, pair: list[int]) -> Floats:
    """Return Σ w·terms `at` some pixels, and 0 elsewhere.

    `band` and `terms` hold the neighbours alone. `pair` are the two whose shared detail counts.
    """
    shared = np.zeros(at.shape, np.float32)
    if pair[0] != pair[1]:
        product = band.detail[pair].prod(axis=0) * band.seen[pair].prod(axis=0)
        usual = np.float32(_UNUSUAL * covariance[0, 0])
        shared = np.maximum(smoothed(product, 2.0) - usual, 0)
    total, work = np.zeros(at.shape, np.float32), np.empty((len(terms), len(terms) + 2))
    _weigh(_steadied(covariance), band.seen, shared, terms, at, work, total)
    return total


def _steadied(covariance: Floats) -> Floats:
    return covariance + _RIDGE * np.diag(covariance.diagonal())


@lean_kernel
def _weigh(
    matrix: Floats,
    seen: Floats,
    shared: Floats,
    terms: Floats,
    at: Bools,
    work: Floats,
    total: Floats,
) -> None:
    """Eliminate in the system with both c and the terms beside it, which gives termsᵀ·w."""
    count = len(terms)
    for y in range(at.shape[0]):
        for x in range(at.shape[1]):
            if not at[y, x]:
                continue
            for i in range(count):
                for j in range(i, count):
                    work[i, j] = matrix[i + 1, j + 1] + shared[y, x]
                unseen = max(1 - seen[i, y, x], 0.0)
                work[i, i] *= 1 + unseen * unseen / (seen[i, y, x] ** 2 + 1e-4)
                work[i, count] = matrix[0, i + 1] + shared[y, x]
                work[i, count + 1] = terms[i, y, x]
            value = 0.0
            for i in range(count):
                inverse = 1 / work[i, i]
                value += work[i, count] * work[i, count + 1] * inverse
                for k in range(i + 1, count):
                    factor = work[i, k] * inverse
                    for j in range(k, count + 2):
                        work[k, j] -= factor * work[i, j]
            total[y, x] = value
