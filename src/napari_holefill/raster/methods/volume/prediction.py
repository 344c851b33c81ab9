"""A filter that predicts a voxel from those before it, and the fill that it predicts best.

It learns what the voxel size does not tell: the noise, the blur of the optics, and steady motion.
The weights a are those of `grid.prediction`. One filter serves the whole block, so that it can be
far longer than in a frame. The fill u minimises Σ(u - Σ aₖ·uₖ)² + Σ h·(u - u₀)², where h holds each
voxel near its first fill u₀.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.conjugate_gradients import conjugate_gradients
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.grid.groups import find_runs
from napari_holefill.raster.grid.prediction import (
    best_weights,
    covariance_of,
    earlier_taps,
    rises_at,
)
from napari_holefill.raster.grid.stencil import strides

LONG_REACH, SHORT_REACH = 6, 4
"""How far apart two voxels can be that one filter reads."""

_TAPS = {reach: earlier_taps(1.5 * reach, 3) for reach in (LONG_REACH, SHORT_REACH)}
_NEAR = 10
_CANDIDATES, _SAMPLES, _FEWEST_SAMPLES = 12_000, 6_000, 400
_MOST_FILLED_SHARE = 0.25
_RIDGE = 1e-6
_TOLERANCE, _MOST_ITERATIONS = 1e-4, 40
_VOXELS_PER_TASK = 100_000


class Filter(NamedTuple):
    """The `weights` of the predicted voxel and of the `taps`.

    `variance` is that of its errors, and `unexplained` is the same as a share of the
    taps' differences.
    """

    taps: Ints
    weights: Floats
    variance: float
    unexplained: float


def sample_near(known: Bools, holes: Ints) -> Ints:
    """Return measured voxels around `holes`, in random order. Both are flat places."""
    rng = np.random.default_rng(0)
    near = np.array(np.unravel_index(rng.choice(holes, _CANDIDATES), known.shape))
    near += rng.integers(-_NEAR, _NEAR + 1, near.shape)
    centres = np.unique(np.ravel_multi_index(tuple(near), known.shape, "clip"))
    return rng.permutation(centres[known.take(centres)])


def learn_filter(
    values: Floats, known: Bools, domain: Bools, centres: Ints, reach: int
) -> Filter | None:
    """Fit a filter to (channels, ...) `values` at `centres`, or return None if data is scarce."""
    along, taps = strides(known.shape), _TAPS[reach]
    most = _MOST_FILLED_SHARE * len(taps)
    filled = _filled_taps(known.ravel(), domain.ravel(), centres, taps @ along)
    # Filled voxels are too smooth to learn from, and take part only where they must.
    ranked = np.sort(filled)
    if len(ranked) < _FEWEST_SAMPLES or ranked[_FEWEST_SAMPLES - 1] > most:
        return None
    allowed = min(ranked[min(4 * _FEWEST_SAMPLES, len(ranked) - 1)], most)
    centres = centres[filled <= allowed][:_SAMPLES]
    covariance = covariance_of(rises_at(values, centres, taps @ along))
    if (size := np.trace(covariance) / len(taps)) < 1e-12:
        return None
    weights, variance = best_weights(covariance + _RIDGE * size * np.eye(len(taps)))
    return Filter(taps, np.concatenate([[1.0], -weights]), variance, variance / size)


def predict(values: Floats, free: Bools, model: Filter, hold: Floats) -> None:
    """Change the `free` voxels of one channel so that the filter's errors are least.

    `hold` is the weight of each one's change, in raster order. All within its reach need a value.
    """
    if not free.any():
        return
    taps = np.concatenate([[(0, 0, 0)], model.taps])
    lags, which = np.unique((taps[:, None] - taps) @ strides(free.shape), return_inverse=True)
    coupling = np.bincount(which.ravel(), np.outer(model.weights, model.weights).ravel())
    # The coupling is symmetric, so each pair of opposite lags costs one multiplication.
    centre, lags, coupling = coupling[len(lags) // 2], lags[lags > 0], coupling[lags > 0]
    runs = find_runs(free).astype(np.int64)
    starts, lengths = runs[:, 0] * free.shape[2] + runs[:, 1], runs[:, 2] - runs[:, 1]
    firsts = np.concatenate([[0], np.cumsum(lengths)])
    cuts = np.unique(np.searchsorted(firsts[:-1], np.arange(0, firsts[-1], _VOXELS_PER_TASK)))
    tasks = list(zip(cuts, [*cuts[1:], len(runs)], strict=True))
    places, field = np.flatnonzero(free), values.ravel()

    def couple(source: Floats) -> Floats:
        product = centre * source[places]
        with stage(0.0, 0.0):
            map_threads(
                lambda t: _couple(source, starts, firsts, *t, lags, coupling, product), tasks
            )
        return product

    def times_matrix(vector: Floats) -> Floats:
        spread[places] = vector
        return couple(spread) + hold * vector

    spread, diagonal = np.zeros(field.shape), centre + hold
    enough = _TOLERANCE * model.variance * len(places)
    change, _ = conjugate_gradients(
        times_matrix, lambda rest: rest / diagonal, -couple(field), _MOST_ITERATIONS, enough=enough
    )
    field[places] += change


@kernel
def _filled_taps(known: Bools, domain: Bools, centres: Ints, steps: Ints) -> Ints:
    """Count each centre's taps that are not measured; one beyond the domain counts as all."""
    counts = np.zeros(len(centres), np.int64)
    for i in range(len(centres)):
        for step in steps:
            if not known[centres[i] + step]:
                counts[i] += 1 if domain[centres[i] + step] else len(steps)
    return counts


@kernel
def _couple(
    source: Floats,
    starts: Ints,
    firsts: Ints,
    begin: int,
    end: int,
    lags: Ints,
    coupling: Floats,
    product: Floats,
) -> None:
    """Add the weighted neighbours of the runs from `begin` to `end`."""
    for run in range(begin, end):
        first, length = np.uint64(firsts[run]), np.uint64(firsts[run + 1] - firsts[run])
        if length < 12:
            for x in range(length):
                at, total = starts[run] + np.int64(x), 0.0
                for k in range(len(lags)):
                    pair = source[np.uint64(at + lags[k])] + source[np.uint64(at - lags[k])]
                    total += coupling[k] * pair
                product[first + x] += total
            continue
        for k in range(len(lags)):
            after, before = np.uint64(starts[run] + lags[k]), np.uint64(starts[run] - lags[k])
            weight = coupling[k]
            for x in range(length):
                product[first + x] += weight * (source[after + x] + source[before + x])
