"""Prediction-error filters, learned block by block from the data around the holes.

A filter predicts a pixel from the 18 nearest that come before it in a scan. Its weights sum to 1,
so it works on the differences d to that pixel: they minimise aᵀ·E[d dᵀ]·a. A reversed scan has the
same covariance, so two covariances serve four scan directions.
"""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute
from napari_holefill.raster.grid.blur import blur, blur_vectors
from napari_holefill.raster.grid.leastsquares import Equations, LeastSquares
from napari_holefill.raster.methods.texture.canvas import Canvas, Slopes

_BY_ROWS = np.array(
    [(y, x) for y in range(-3, 1) for x in range(-3, 4) if (y, x) < (0, 0) and y * y + x * x <= 10]
)
_SUPPORTS = (_BY_ROWS, np.ascontiguousarray(_BY_ROWS[:, ::-1] * [1, -1]))
_TAPS = len(_BY_ROWS)
_BLOCK = 8
_SITES_IN_CACHE = 8192
_FIRST, _SECOND = np.tril_indices(_TAPS)
_DIAGONAL = np.flatnonzero(_FIRST == _SECOND)

_WIDE_SIGMA, _WIDE_SHARE = 16.0, 0.15
_ROUGH_SHARE, _RIDGE = 3e-4, 1e-5
# What a filled pixel still teaches, beside a measured one.
_LEAST_TRUST = 0.1


@dataclass(frozen=True)
class Pooling:
    """Where a block's filter is learned: within `sigma` pixels, plus a share of the whole tile."""

    sigma: float
    tile_share: float


def _footprint(support: Ints) -> tuple[Ints, Ints]:
    """Return a support and its centre in raster order, and where each came from."""
    taps = np.concatenate([support, [(0, 0)]])
    order = np.lexsort(taps.T[::-1])
    return taps[order], order


FOOTPRINTS = [_footprint(support)[0] for support in _SUPPORTS]
REACH = 6


def add_predictions(system: LeastSquares, tile: Canvas, slopes: Slopes, pooling: Pooling) -> None:
    """Learn filters from the tile, and add their errors in four scan directions to `system`."""
    guessed = blur(np.sqrt(np.minimum(tile.depth, 8)), 1.2)
    trust = _LEAST_TRUST + (1 - _LEAST_TRUST) * (1 + 15 * guessed) ** -1.5
    # Without this, a few edges would decide the filters of all the smooth surface around them.
    trust *= (1 + slopes.energy) ** -0.7
    strength = 1 / np.sqrt(1 + slopes.energy)
    values = tile.values.astype(np.float32)
    for support in _SUPPORTS:
        scans = [_footprint(sign * support) for sign in (1, -1)]
        usable = [tile.fits(taps) for taps, _ in scans]
        sites = [
            tile.sites(taps, fits).pixels for (taps, _), fits in zip(scans, usable, strict=True)
        ]
        blocks = _block_covariances(values, np.sqrt(trust * usable[0]), support)
        needed = np.zeros(blocks.shape[:2], bool)
        for rows, columns in sites:
            needed[rows // _BLOCK, columns // _BLOCK] = True
        near, wide = (blur_vectors(blocks, s / _BLOCK) for s in (pooling.sigma, _WIDE_SIGMA))
        filters = _solve_filters(near, wide, _prior(blocks, support, pooling), needed)
        for (taps, order), (rows, columns) in zip(scans, sites, strict=True):
            ordered = filters.take(order, axis=-1)
            for start in range(0, len(rows), _SITES_IN_CACHE):
                some = (
                    rows[start : start + _SITES_IN_CACHE],
                    columns[start : start + _SITES_IN_CACHE],
                )
                system.add(Equations(*some, taps, _site_filters(*some, ordered, strength)))


def _prior(blocks: Floats, support: Ints, pooling: Pooling) -> Floats:
    """Return the covariance that decides where a block's surroundings teach nothing."""
    whole = blocks.sum(axis=(0, 1)).astype(float)
    # That of a rough surface without direction, whose variogram is the distance.
    radii = np.hypot(*support.T)
    rough = radii[_FIRST] + radii[_SECOND] - np.hypot(*(support[_FIRST] - support[_SECOND]).T)
    prior = pooling.tile_share * whole / (whole[_DIAGONAL].sum() + 1e-30)
    prior += _ROUGH_SHARE * rough / rough[_DIAGONAL].sum()
    prior[_DIAGONAL] += _RIDGE / _TAPS
    return prior


@kernel
def _block_covariances(values: Floats, weight: Floats, support: Ints) -> Floats:
    """Sum the products of each pixel's weighted differences, as a packed triangle per block.

    The innermost loops run across a row of blocks, so that they fill the processor's vectors.
    """
    channels, height, width = values.shape
    across = (width + _BLOCK - 1) // _BLOCK
    sums = np.empty(((height + _BLOCK - 1) // _BLOCK, across, len(_FIRST)), np.float32)
    lanes = np.uint64((across + 15) // 16 * 16)
    # Columns are dealt out by their place in a block, with a block of margin on either side.
    dealt = np.zeros((_BLOCK + 6, _BLOCK, np.int64(lanes) + 2), np.float32)
    dealt_weight = np.zeros((_BLOCK, _BLOCK, np.int64(lanes) + 2), np.float32)
    steps = np.empty((_TAPS, _BLOCK, np.int64(lanes)), np.float32)
    totals = np.empty((len(_FIRST), np.int64(lanes)), np.float32)
    for block in range(len(sums)):
        _deal(weight, block * _BLOCK, dealt_weight)
        for entry in range(len(_FIRST)):
            for x in range(lanes):
                totals[entry, x] = 0
        for c in range(channels):
            _deal(values[c], block * _BLOCK - 3, dealt)
            for v in range(_BLOCK):
                for k in range(_TAPS):
                    for u in range(_BLOCK):
                        row, column = v + 3 + support[k, 0], u + support[k, 1] + _BLOCK
                        place, shift, one = (
                            column % _BLOCK,
                            np.uint64(column // _BLOCK),
                            np.uint64(1),
                        )
                        for x in range(lanes):
                            step = dealt[row, place, x + shift] - dealt[v + 3, u, x + one]
                            steps[k, u, x] = step * dealt_weight[v, u, x + one]
                for entry in range(len(_FIRST)):
                    i, j = _FIRST[entry], _SECOND[entry]
                    for x in range(lanes):
                        part = totals[entry, x]
                        for u in range(_BLOCK):
                            part += steps[i, u, x] * steps[j, u, x]
                        totals[entry, x] = part
        for x in range(across):
            for entry in range(len(_FIRST)):
                sums[block, x, entry] = totals[entry, x]
    return sums


@kernel
def _deal(image: Floats, top: int, dealt: Floats) -> None:
    for v in range(len(dealt)):
        inside = np.float32(0 <= top + v < len(image))
        y = min(max(top + v, 0), len(image) - 1)
        for x in range(image.shape[1]):
            dealt[v, x % _BLOCK, x // _BLOCK + 1] = inside * image[y, x]


@kernel
def _solve_filters(near: Floats, wide: Floats, prior: Floats, needed: Bools) -> Floats:
    """Return each needed block's filter, with the weight of the predicted pixel last."""
    filters = np.zeros((near.shape[0], near.shape[1], _TAPS + 1))
    matrix, vector = np.empty((_TAPS, _TAPS)), np.empty(_TAPS)
    for y in range(near.shape[0]):
        for x in range(near.shape[1]):
            if not needed[y, x]:
                continue
            near_trace = wide_trace = 1e-20
            for square in _DIAGONAL:
                near_trace += near[y, x, square]
                wide_trace += wide[y, x, square]
            a, b = 1 / near_trace, _WIDE_SHARE / wide_trace
            for entry in range(len(_FIRST)):
                pooled = a * near[y, x, entry] + b * wide[y, x, entry] + prior[entry]
                matrix[np.uint64(_FIRST[entry]), np.uint64(_SECOND[entry])] = pooled
            for i in range(_TAPS):
                vector[i] = 1.0
            factor(matrix, _TAPS, 1e-12)
            substitute(matrix, vector, _TAPS)
            precision = 0.0
            for i in range(_TAPS):
                precision += vector[i]
            # A filter that predicts well counts for more.
            gain = np.sqrt(np.sqrt(precision / 100))
            for i in range(_TAPS):
                filters[y, x, i] = -gain * vector[i] / precision
            filters[y, x, _TAPS] = gain
    return filters


@kernel
def _site_filters(rows: Ints, columns: Ints, filters: Floats, strength: Floats) -> Floats:
    weights = np.empty((len(rows), 1, _TAPS + 1))
    for e in range(len(rows)):
        y, x = np.uint64(rows[e]), np.uint64(columns[e])
        scale, v, u = strength[y, x], y // np.uint64(_BLOCK), x // np.uint64(_BLOCK)
        for tap in range(_TAPS + 1):
            weights[e, 0, tap] = scale * filters[v, u, tap]
    return weights
