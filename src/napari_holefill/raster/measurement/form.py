"""Remove the form of many regions of one frame at once: their least-squares polynomial."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import lean_kernel

HIGHEST_DEGREE = 12


class Form:
    """The polynomials of one total degree on each region.

    Their terms are products of Chebyshev polynomials over the region's box, which keeps the
    equations well conditioned at high degrees too.
    """

    def __init__(self, runs: Ints, count: int, degree: int) -> None:
        """Take the (row, start, stop, region) `runs` of `count` regions, numbered from 0."""
        self._runs, self._size = runs, degree + 1
        rows, starts, stops, regions = runs.T
        lows, highs = np.full((2, count), np.iinfo(np.int32).max), np.zeros((2, count))
        for axis, (first, last) in enumerate(((rows, rows), (starts, stops - 1))):
            np.minimum.at(lows[axis], regions, first)
            np.maximum.at(highs[axis], regions, last)
        self._boxes = np.vstack([(lows + highs) / 2, 2 / np.maximum(highs - lows, 1)]).T.copy()
        self._terms = i, j = np.nonzero(np.add.outer(*[np.arange(self._size)] * 2) <= degree)
        ones = np.ones((1, stops.max(initial=0)))
        sums = self._moments(ones, 2 * degree + 1)
        # The product of the polynomials m and n is the mean of those of m + n and |m - n|.
        down, across = ((k[:, None] + k, abs(k[:, None] - k)) for k in (i, j))
        products = np.mean([sums[:, a, b] for a in down for b in across], axis=0)
        self._inverses = np.linalg.pinv(products, 1e-11, hermitian=True)

    def remove(self, heights: Floats) -> None:
        """Subtract each region's polynomial from its `heights`, in place."""
        sums = self._moments(heights, self._size)
        weights = np.zeros_like(sums)
        i, j = self._terms
        weights[:, i, j] = (self._inverses @ sums[:, i, j, None])[..., 0]
        _subtract(heights, self._runs, self._boxes, weights, np.empty((3, self._size)))

    def _moments(self, heights: Floats, size: int) -> Floats:
        sums = np.zeros((len(self._boxes), size, size))
        _add_moments(heights, self._runs, self._boxes, sums, np.empty((3, size)))
        return sums


def runs_of(numbers: Ints) -> Ints:
    """Return (row, start, stop, number - 1) of each horizontal run of one number other than 0."""
    width = numbers.shape[1]
    is_first = np.ones(numbers.shape, bool)
    np.not_equal(numbers[:, 1:], numbers[:, :-1], out=is_first[:, 1:])
    firsts = np.flatnonzero(is_first)
    lengths = np.diff(firsts, append=numbers.size)
    inside = numbers.take(firsts) > 0
    firsts, lengths = firsts[inside], lengths[inside]
    runs = np.empty((len(firsts), 4), np.int32)
    runs[:, 0], runs[:, 1] = np.divmod(firsts, width)
    runs[:, 2], runs[:, 3] = runs[:, 1] + lengths, numbers.take(firsts) - 1
    return runs


def levelled(heights: Floats, degree: int) -> Floats:
    """Return a frame, which has NaN in its holes, less its form."""
    residuals = np.array(heights, float, order="C")
    Form(runs_of(np.isfinite(heights).view(np.uint8)), 1, degree).remove(residuals)
    return residuals


@lean_kernel
def _chebyshev(x: float, terms: Floats) -> None:
    before, now = x, 1.0
    for degree in range(len(terms)):
        terms[degree] = now
        before, now = now, 2 * x * now - before


@lean_kernel
def _add_moments(heights: Floats, runs: Ints, boxes: Floats, sums: Floats, room: Floats) -> None:
    """Add up the heights times each term. A single row of heights stands for all rows."""
    down, across, line = room[0], room[1], room[2]
    for run in range(len(runs)):
        row, region = runs[run, 0], runs[run, 3]
        values = heights[min(row, len(heights) - 1)]
        for j in range(len(line)):
            line[j] = 0.0
        for column in range(runs[run, 1], runs[run, 2]):
            _chebyshev((column - boxes[region, 1]) * boxes[region, 3], across)
            for j in range(len(line)):
                line[j] += values[column] * across[j]
        _chebyshev((row - boxes[region, 0]) * boxes[region, 2], down)
        for i in range(len(line)):
            for j in range(len(line)):
                sums[region, i, j] += down[i] * line[j]


@lean_kernel
def _subtract(heights: Floats, runs: Ints, boxes: Floats, weights: Floats, room: Floats) -> None:
    down, across, line = room[0], room[1], room[2]
    for run in range(len(runs)):
        row, region = runs[run, 0], runs[run, 3]
        _chebyshev((row - boxes[region, 0]) * boxes[region, 2], down)
        for j in range(len(line)):
            line[j] = 0.0
            for i in range(len(line)):
                line[j] += weights[region, i, j] * down[i]
        for column in range(runs[run, 1], runs[run, 2]):
            _chebyshev((column - boxes[region, 1]) * boxes[region, 3], across)
            for j in range(len(line)):
                heights[row, column] -= line[j] * across[j]
