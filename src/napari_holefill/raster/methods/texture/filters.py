"""Prediction-error filters, learned block by block from the data around the holes.

Each block has its own filters of `grid.prediction`, with 10 or 22 taps, solved side by side
here. The missing pixels are then those for which the errors of all filters are least. A reversed
scan has the same covariance, so two covariances serve four scan directions.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.simd import LANES, lane_sum, load, store, zeros_like
from napari_holefill.raster.grid.blur import blur, blur_vectors
from napari_holefill.raster.grid.relaxation import Filters, Unknowns
from napari_holefill.raster.methods.texture.canvas import Canvas, Slopes

_BLOCK = LANES

# Each covariance has a share of that within this many pixels, and of that of a rough surface.
_WIDE_SIGMA, _WIDE_SHARE = 16.0, 0.15
_ROUGH_SHARE, _RIDGE = 3e-4, 1e-5
# What a filled pixel still teaches, beside a measured one, and how soon near a hole that applies.
_LEAST_TRUST, _DISTRUST = 0.4, 15.0
# The powers of the local energy by which a pixel teaches less, and its error counts less. Without
# them, a few edges would decide the filters and the fill of all the smooth surface around them.
_TEACHING_FADE, _STRENGTH_FADE = 0.25, 0.45
# A filter that predicts well counts for more, by this power of its precision.
_PRECISION_GAIN = 0.25


@dataclass(frozen=True)
class Learning:
    """How a block's filter is learned.

    Attributes
    ----------
    support
        The (taps, 2) steps to the pixels that it reads, in a scan by rows.
    sigma, canvas_share
        It learns within `sigma` pixels, and by this share from all of the canvas.
    """

    support: Ints
    sigma: float
    canvas_share: float

    @property
    def reach(self) -> int:
        """The longest step along an axis."""
        return int(np.abs(self.support).max())


def learn_filters(
    canvas: Canvas, unknowns: Unknowns, slopes: Slopes, learning: Learning
) -> list[Filters]:
    """Learn the filters of four scan directions, for the sites of the `unknowns`."""
    height, width = canvas.domain.shape
    guessed = 1 + _DISTRUST * blur(np.sqrt(np.minimum(canvas.depth, 8)), 1.2)
    trust = _LEAST_TRUST + (1 - _LEAST_TRUST) / (guessed * np.sqrt(guessed))
    trust = np.sqrt(trust) * (1 + slopes.energy) ** -_TEACHING_FADE
    strength = (1 + unknowns.at_sites(slopes.energy)) ** -_STRENGTH_FADE
    rows, columns = np.divmod(unknowns.sites, width // LANES)
    needed = np.zeros((-(-height // _BLOCK), width // _BLOCK), bool)
    needed[rows // _BLOCK, columns] = True
    own_block = (np.cumsum(needed).reshape(needed.shape) - 1)[rows // _BLOCK, columns]
    teaching, found = ndimage.maximum_filter(needed, 5), []
    diagonal = _diagonal(len(learning.support))
    by_columns = np.multiply(learning.support[:, ::-1], [1, -1], dtype=np.int64)
    for support in (learning.support, by_columns):
        scans = [np.vstack([sign * support, (0, 0)]) for sign in (1, -1)]
        fits = [canvas.fits(taps) for taps in scans]
        blocks = block_covariances(canvas.values, trust * fits[0], support, teaching)
        pooled = _prior(blocks, support, learning)[None]
        for sigma, share in ((learning.sigma, 1.0), (_WIDE_SIGMA, _WIDE_SHARE)):
            around = blur_vectors(blocks, sigma / _BLOCK)[needed]
            around *= share / (around[:, diagonal].sum(axis=1, keepdims=True) + 1e-20)
            pooled = pooled + around
        weights = (
            _best_filters(pooled, len(support))
            .T.astype(np.float32)
            .take(own_block, axis=1)
            .repeat(LANES, axis=1)
        )
        weights = weights.reshape(1, len(weights), -1, LANES)
        found += [
            Filters(taps, weights * (strength * unknowns.at_sites(fit)))
            for taps, fit in zip(scans, fits, strict=True)
        ]
    return found


def block_covariances(values: Floats, weight: Floats, support: Ints, chosen: Bools) -> Floats:
    """Sum the products of weighted differences, as a packed triangle for each `chosen` block."""
    height, width = weight.shape
    sums = np.zeros((*chosen.shape, len(support) * (len(support) + 1) // 2), np.float32)
    # The outermost blocks lie in the margin, but for some rows of the last but one.
    blocks = np.flatnonzero(np.pad(chosen[1 : (height - 1) // _BLOCK, 1:-1], ((1, 0), (1, 1))))
    corners = blocks // chosen.shape[1] * _BLOCK * width + blocks % chosen.shape[1] * _BLOCK
    inside = corners + (_BLOCK + np.abs(support).max() + 1) * width < weight.size
    scratch = np.empty((len(support), _BLOCK, LANES), np.float32)
    for channel in values:
        places = (blocks[inside], corners[inside], support @ (width, 1))
        _add_products(channel, weight, *places, scratch, sums.reshape(-1, sums.shape[-1]))
    return sums


def _prior(blocks: Floats, support: Ints, learning: Learning) -> Floats:
    """Return the covariance that decides where a block's surroundings teach nothing."""
    whole = blocks.sum(axis=0).sum(axis=0, dtype=float)
    # That of a rough surface without direction, whose variogram is the distance.
    (first, second), diagonal = np.tril_indices(len(support)), _diagonal(len(support))
    radii = np.hypot(*support.T)
    rough = radii[first] + radii[second] - np.hypot(*(support[first] - support[second]).T)
    prior: Floats = learning.canvas_share * whole / (whole[diagonal].sum() + 1e-30)
    prior += _ROUGH_SHARE * rough / rough[diagonal].sum()
    prior[diagonal] += _RIDGE / len(support)
    return prior


def _diagonal(taps: int) -> Ints:
    """Return where a packed triangle has its diagonal."""
    return np.cumsum(np.arange(1, taps + 1)) - 1


def _best_filters(covariances: Floats, taps: int) -> Floats:
    """Return a filter for each packed covariance, with the weight of the predicted pixel last."""
    count = len(covariances)
    padded = covariances.take(np.arange(count + -count % LANES), axis=0, mode="clip")
    systems = np.ascontiguousarray(padded.reshape(-1, LANES, padded.shape[1]).swapaxes(1, 2))
    solutions = np.ones((len(systems), taps, LANES))
    _solve(systems, solutions)
    solved = solutions.swapaxes(1, 2).reshape(-1, taps)[:count]
    precision = np.maximum(solved.sum(axis=1, keepdims=True), 1e-30)
    gain = (precision / 100) ** _PRECISION_GAIN
    return np.hstack([-gain * solved / precision, gain])


@lean_kernel
def _add_products(
    values: Floats,
    weight: Floats,
    blocks: Ints,
    corners: Ints,
    lags: Ints,
    steps: Floats,
    sums: Floats,
) -> None:
    width = values.shape[1]
    for i in range(len(blocks)):
        for k in range(len(lags)):
            for row in range(_BLOCK):
                at = corners[i] + row * width
                step = (load(values, at + lags[k]) - load(values, at)) * load(weight, at)
                store(steps, (k * _BLOCK + row) * LANES, step)
        block, entry = np.uint64(blocks[i]), 0
        for a in range(len(lags)):
            for b in range(a + 1):
                total = zeros_like(steps)
                for row in range(_BLOCK):
                    one = load(steps, (a * _BLOCK + row) * LANES)
                    total += one * load(steps, (b * _BLOCK + row) * LANES)
                sums[block, np.uint64(entry)] += lane_sum(total)
                entry += 1


@lean_kernel
def _solve(systems: Floats, sides: Floats) -> None:
    """Solve packed symmetric systems in place by Gaussian elimination, one in each lane."""
    count, entries, _ = systems.shape
    size = sides.shape[1]
    for n in range(count):
        matrix, side = n * entries * LANES, n * size * LANES
        for k in range(size - 1, -1, -1):
            pivot_row = matrix + k * (k + 1) // 2 * LANES
            inverse = 1.0 / load(systems, pivot_row + k * LANES)
            for i in range(k):
                row = matrix + i * (i + 1) // 2 * LANES
                share = load(systems, pivot_row + i * LANES) * inverse
                for j in range(0, (i + 1) * LANES, LANES):
                    store(
                        systems,
                        row + j,
                        load(systems, row + j) - share * load(systems, pivot_row + j),
                    )
                at = side + i * LANES
                store(sides, at, load(sides, at) - share * load(sides, side + k * LANES))
        for k in range(size):
            row, total = matrix + k * (k + 1) // 2 * LANES, load(sides, side + k * LANES)
            for j in range(0, k * LANES, LANES):
                total -= load(systems, row + j) * load(sides, side + j)
            store(sides, side + k * LANES, total / load(systems, row + k * LANES))
