"""Least squares on a padded frame, by a fixed number of accelerated steps.

The free pixels u minimise the squared responses of small filters whose weights sum to zero, which
is uᵀ·A·u for a sparse matrix A. The ν-method (Brakhage, "On ill-posed problems and the method of
conjugate gradients", 1987) takes the steps

    dₖ = μₖ·dₖ₋₁ - ωₖ·B⁻¹·A·uₖ₋₁,    uₖ = uₖ₋₁ + dₖ,

where B holds the absolute row sums of A, and μ and ω are fixed numbers. Unlike that of conjugate
gradients, the result is linear in the data, so stopping early does not amplify rounding.

Pixels are worked on in strips of `LANES` along a row. Frames are float32, in a `padded_shape`.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.simd import LANES, aligned_zeros, load, store, zeros_like
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.grid.factoring import solve_group

MARGIN = 8
"""The pixels around a padded frame that are neither data nor free."""

# A greater ν leaves less ripple, and a smaller one reaches further in as many steps.
_NU = 0.6
# Steps are a little shorter than the bound allows, so that rounding cannot make them grow.
_SAFETY = 0.97
_MOST_FACTORED = 600
_ONE_PRODUCT = np.array([[0, -1]], np.float32)
# Added to each pull, so that no number in a flat area fades into the slow, subnormal range.
_TINY = 1e-20


class Filters(NamedTuple):
    """(1 or 3, taps, sites, lanes) `weights` for the pixels at (taps, 2) steps from each site."""

    taps: Ints
    weights: Floats


def padded_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the shape that holds a frame and its margin."""
    # An odd number of strips keeps the rows of a hole from sharing a place in the cache.
    return shape[0] + 2 * MARGIN, ((shape[1] + 2 * MARGIN + LANES - 1) // LANES | 1) * LANES


class Unknowns:
    """The free pixels of a padded frame, in groups that filters of some reach do not join.

    Attributes
    ----------
    strips, sites
        The numbers of the strips that hold a free pixel, and of those from which a filter reads
        one. Both are listed group after group, and in raster order within each.
    depths
        The greatest distance to data in each group.
    """

    def __init__(self, free: Bools, depth: Floats, reach: int) -> None:
        """Find the groups."""
        near = free.copy()
        for step in range(1, reach + 1):
            near[:, step:] |= free[:, :-step]
            near[:, :-step] |= free[:, step:]
        near = near.view(np.uint64) != 0
        for _ in range(reach):
            near[1:] |= near[:-1]
            near[:-1] |= near[1:]
        labels, count = ndimage.label(near)
        sites = np.flatnonzero(near)
        sites = sites[np.argsort(labels.take(sites), kind="stable")]
        self.strips = sites[free.view(np.uint64).take(sites) != 0]
        # A filter's weights are read a little to either side of a site, so spare sites flank them.
        self.sites = np.concatenate([sites[:1], sites, sites[-1:]])
        self._number = np.zeros(near.shape, np.int64)
        self._number.put(sites, np.arange(1, len(sites) + 1))
        self._bounds = np.searchsorted(labels.take(self.strips), np.arange(1, count + 2))
        self._free = free.astype(np.float32)
        self._lanes = self._free.reshape(-1, LANES)[self.strips]
        depths = depth.reshape(-1, LANES)[self.strips] * self._lanes
        self.depths = np.maximum.reduceat(depths.ravel(), LANES * self._bounds[:-1])

    def at_sites(self, images: Array) -> Array:
        """Return (..., sites, lanes) from (..., height, width)."""
        return images.reshape(*images.shape[:-2], -1, LANES).take(self.sites, axis=-2)

    def relax(
        self, values: Floats, equations: Sequence[Filters], counts: Ints, exact: bool = False
    ) -> None:
        """Improve the free pixels of each channel's `values`, by `counts` steps in each group.

        With `exact`, small groups are solved outright, which is faster where filters are long.
        """
        footprints = tuple(filters.taps.tobytes() for filters in equations)
        lags, columns = _lags(footprints)
        lags = lags @ (self._free.shape[1], 1)
        matrix = aligned_zeros((len(self.strips), len(lags), LANES))
        for filters, column in zip(equations, columns, strict=True):
            _add_filters(
                *filters, column, self.strips, self._number.ravel(), self._number.shape[1], matrix
            )
        change, zeros = aligned_zeros(self._free.shape), np.zeros_like(self._lanes)

        def product(matrix: Floats, source: Floats, centred: float) -> Floats:
            plan = (np.ones_like(counts), _ONE_PRODUCT, self._lanes, zeros)
            _run(
                matrix,
                lags,
                source,
                centred,
                self.strips,
                self._bounds,
                *plan,
                (moves := zeros.copy()),
                change,
            )
            return moves

        sizes = np.add.reduceat(self._lanes.ravel(), LANES * self._bounds[:-1])
        small = exact & (sizes <= _MOST_FACTORED)
        counts, gains = np.where(small, 0, counts), zeros
        if not small.all():
            bound = product(np.abs(matrix), self._free, 0.0)
            gains = _SAFETY * self._lanes / np.where(bound > _TINY, bound, np.float32(np.inf))
        steps = _coefficients(int(counts.max()))
        for channel in values:
            checkpoint(0.0)
            start = product(matrix, channel, 1.0)
            change[...] = 0
            plan = (counts, steps, gains, start + np.float32(_TINY))
            _run(matrix, lags, change, 0.0, self.strips, self._bounds, *plan, zeros.copy(), change)
            if small.any():
                self._solve(np.flatnonzero(small), matrix, lags, start, change.ravel())
            channel += change

    def _solve(
        self, groups: Ints, matrix: Floats, lags: Ints, start: Floats, change: Floats
    ) -> None:
        entries = np.flatnonzero(self._lanes)
        places = self.strips[entries // LANES] * LANES + entries % LANES
        ends = np.searchsorted(entries, LANES * self._bounds)
        most = int(np.diff(ends)[groups].max())
        scratch = (
            np.zeros(len(change), np.int32),
            np.empty(most, int),
            np.empty((most + 1, most | 1)),
        )
        for first, stop in zip(ends[groups].tolist(), ends[groups + 1].tolist(), strict=True):
            solve_group(
                matrix, lags, entries[first:stop], places[first:stop], start, *scratch, change
            )


@cache
def _lags(footprints: tuple[bytes, ...]) -> tuple[Ints, list[Ints]]:
    """Return the steps between any two taps of a filter, and each pair's column."""
    every = [np.frombuffer(taps, np.int64).reshape(-1, 2) for taps in footprints]
    pairs = [(taps - taps[:, None]).reshape(-1, 2) for taps in every]
    lags, which = np.unique(np.concatenate(pairs), axis=0, return_inverse=True)
    # A row of the matrix has each lag beside its opposite, and the diagonal last.
    columns = np.minimum(2 * which, 2 * (len(lags) - which) - 1).ravel()
    return lags, np.split(columns, np.cumsum([len(p) for p in pairs])[:-1])


@cache
def _coefficients(count: int) -> Floats:
    """Return μ and ω for each step."""
    k = np.arange(1.0, count + 1)
    shared = (2 * k + 2 * _NU - 1) / ((k + 2 * _NU - 1) * (2 * k + 4 * _NU - 1))
    momentum = shared * (k - 1) * (2 * k - 3) / (2 * k + 2 * _NU - 3)
    return np.column_stack([momentum, 4 * shared * (k + _NU - 1)]).astype(np.float32)


@lean_kernel
def _add_filters(
    taps: Ints,
    weights: Floats,
    columns: Ints,
    strips: Ints,
    number: Ints,
    across: int,
    matrix: Floats,
) -> None:
    """Add to each strip's rows of the (strips, lags, lanes) matrix what every filter gives them."""
    filters, size, sites, _ = weights.shape
    plane, bank = sites * LANES, size * sites * LANES
    for i in range(len(strips)):
        row = i * matrix.shape[1]
        for a in range(size):
            site = number[strips[i] - taps[a, 0] * across] * LANES - taps[a, 1]
            mine, columns_of_a = site + a * plane, np.uint64(a * size)
            for b in range(size):
                entry, theirs = (
                    (row + columns[columns_of_a + np.uint64(b)]) * LANES,
                    site + b * plane,
                )
                total = load(matrix, entry) + load(weights, mine) * load(weights, theirs)
                if filters == 3:
                    total += load(weights, mine + bank) * load(weights, theirs + bank)
                    total += load(weights, mine + 2 * bank) * load(weights, theirs + 2 * bank)
                store(matrix, entry, total)


@lean_kernel
def _run(
    matrix: Floats,
    lags: Ints,
    source: Floats,
    centred: float,
    strips: Ints,
    bounds: Ints,
    counts: Ints,
    steps: Floats,
    gains: Floats,
    start: Floats,
    moves: Floats,
    target: Floats,
) -> None:
    """Repeat: moves = μ·moves - ω·gains·(start + A·source), and add them to `target`.

    If `centred` is 1, A reads differences to the pixel itself, which keeps large values exact.
    """
    half = len(lags) // 2
    for group in range(len(counts)):
        first, stop = bounds[group], bounds[group + 1]
        for step in range(counts[group]):
            for i in range(first, stop):
                at, row = strips[np.uint64(i)] * LANES, i * len(lags) * LANES
                level = centred * load(source, at)
                one, other = load(start, LANES * i), zeros_like(source)
                for k in range(half):
                    lag, entry = lags[k], row + 2 * k * LANES
                    one += load(matrix, entry) * (load(source, at + lag) - level)
                    other += load(matrix, entry + LANES) * (load(source, at - lag) - level)
                one += load(matrix, row + 2 * half * LANES) * (load(source, at) - level)
                pull = steps[step, 1] * load(gains, LANES * i) * (one + other)
                store(moves, LANES * i, steps[step, 0] * load(moves, LANES * i) - pull)
            for i in range(first, stop):
                at = strips[np.uint64(i)] * LANES
                store(target, at, load(target, at) + load(moves, LANES * i))
