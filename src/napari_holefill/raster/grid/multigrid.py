"""Conjugate gradients with a multigrid preconditioner, for unknowns that are pixels or voxels.

Coarse grids use quadratic B-splines, which are smooth enough for fourth-order equations, and
Galerkin operators, which need no knowledge of the equation or of the hole's shape.
"""

import itertools
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.conjugate_gradients import conjugate_gradients
from napari_holefill.core.numerics.sparse import (
    Symmetric,
    envelope_widths,
    factor_envelope,
    multiply,
    substitute_envelope,
)
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.grid.stencil import compress, cube, strides

_COARSEST = 600
_MOST_ITERATIONS = 1000
_ALIKE = 1.5

_Shares = tuple[float, ...]


def _shares(dims: int) -> _Shares:
    """Return a pixel's share of its own coarse cell, and of the nearer ones around it."""
    return tuple(map(prod, itertools.product((3 / 4, 1 / 4), repeat=dims)))


class _Level(NamedTuple):
    matrix: Symmetric
    parents: Ints
    coarse_size: int


class Multigrid:
    """A solver for one positive definite matrix, with memory linear in the number of pixels."""

    def __init__(
        self, matrix: Symmetric, pixels: Ints, radius: int, steps: Floats | None = None
    ) -> None:
        """Take the (axes, pixels) positions, in raster order, and the reach of their couplings.

        An axis whose `steps` are long is weakly coupled, and is halved only when the others have
        caught up with it.
        """
        self._matrix, self._shares = matrix, _shares(len(pixels))
        self._levels: list[_Level] = []
        while pixels.shape[1] > _COARSEST:
            checkpoint(0.0)
            pixels = (pixels - pixels.min(axis=1, keepdims=True) + 2).astype(np.int32)
            halved = np.ones(len(pixels), np.int32)
            if steps is not None:
                halved[:] = steps < _ALIKE * steps[np.ptp(pixels, axis=1) > 1].min()
                steps = steps * (1 + halved)
            cells = pixels >> halved[:, None]
            number = np.full(cells.max(axis=1) + 2, -1, np.int32)
            number[*cells] = 0
            flat = np.flatnonzero(number == 0)
            number.put(flat, np.arange(len(flat)))
            parents = _find_parents(pixels, halved, strides(number.shape), number.ravel())
            self._levels.append(_Level(matrix, parents, len(flat)))
            pixels = np.array(np.unravel_index(flat, number.shape), np.int32)
            radius = (radius + 3) // 2 if halved.all() else max(radius, 2)
            offsets = cube(radius, len(pixels))
            table = np.zeros((len(flat), len(offsets) // 2 + 1))
            places = strides((2 * radius + 1,) * len(pixels)) @ pixels
            _galerkin(matrix, parents, self._shares, places, table)
            matrix = compress(table, offsets[: table.shape[1]], flat, number)
        self._widths = envelope_widths(matrix)
        self._factor = np.empty(self._widths.sum() + pixels.shape[1])
        factor_envelope(matrix, self._widths, 0, self._factor)

    def solve(self, side: Floats, tolerance: float) -> Floats:
        """Return the solution, once the error's energy norm has shrunk by `tolerance`."""
        product, scale = np.empty_like(side), np.abs(side).max() or 1.0

        def times_matrix(vector: Floats) -> Floats:
            multiply(self._matrix, vector, product)
            return product

        solution, converged = conjugate_gradients(
            times_matrix, partial(self._cycle, 0), side / scale, _MOST_ITERATIONS, tolerance
        )
        if converged:
            return np.multiply(solution, scale, out=solution)
        raise ValueError(
            f"The equations of a hole of {len(side):,} pixels did not converge. "
            "Check the pixel spacing, or choose another method."
        )

    def _cycle(self, depth: int, side: Floats) -> Floats:
        if depth == len(self._levels):
            solution = side.copy()
            substitute_envelope(self._factor, self._widths, solution)
            return solution
        matrix, parents, coarse_size = self._levels[depth]
        solution, scratch = np.empty_like(side), np.empty_like(side)
        coarse_side = np.zeros(coarse_size)
        _sweep_down(matrix, parents, self._shares, side, solution, scratch, coarse_side)
        coarse = self._cycle(depth + 1, coarse_side)
        # A second visit keeps the iteration count level as holes grow. It is affordable only
        # where the grid really shrinks, which it does not along a thin line.
        if depth > 0 and depth + 1 < len(self._levels) and 3 * coarse_size < len(side):
            product = np.empty(coarse_size)
            multiply(self._levels[depth + 1].matrix, coarse, product)
            coarse += self._cycle(depth + 1, coarse_side - product)
        _sweep_up(matrix, parents, self._shares, side, solution, scratch, coarse)
        return solution


@kernel
def _find_parents(pixels: Ints, halved: Ints, strides: Ints, number: Ints) -> Ints:
    """Return each pixel's coarse cells; a near one stands in for any that is absent.

    Bit k of a cell's corner is set if it is the next one along axis k.
    """
    dims, count = pixels.shape
    parents, cells = np.empty((count, 1 << dims), np.uint32), np.empty(1 << dims, np.int64)
    for i in range(count):
        cells[0] = 0
        for k in range(dims):
            cells[0] += (pixels[k, i] >> halved[k]) * strides[k]
        parents[i, 0] = number[cells[0]]
        for k in range(dims):
            step, bit = halved[k] * (2 * (pixels[k, i] & 1) - 1) * strides[k], 1 << k
            for near in range(bit):
                cells[bit + near] = cells[near] + step
                if number[cells[bit + near]] >= 0:
                    parents[i, bit + near] = number[cells[bit + near]]
                else:
                    parents[i, bit + near] = parents[i, near if number[cells[near]] >= 0 else bit]
    return parents


@kernel
def _galerkin(
    matrix: Symmetric, parents: Ints, shares: _Shares, places: Ints, table: Floats
) -> None:
    """Add PᵀAP to `table`. The difference of two cells' `places` is their offset's column."""
    diagonal, starts, columns, values = matrix
    centre = table.shape[1] - 1
    row_sums = np.zeros(len(table))
    touched, seen_in = np.empty(len(table), np.uint32), np.full(len(table), -1, np.int32)
    for i in range(len(diagonal)):
        count = 0
        for entry in range(np.int64(starts[i]), np.int64(starts[i + 1]) + 1):
            if entry < starts[i + 1]:
                j, value = np.int64(columns[entry]), values[entry]
            else:
                j, value = np.int64(i), 0.5 * diagonal[i]
            for corner in range(len(shares)):
                cell = parents[j, corner]
                if seen_in[cell] != i:
                    seen_in[cell], row_sums[cell], touched[count] = i, 0.0, cell
                    count += 1
                row_sums[cell] += value * shares[corner]
        for corner in range(len(shares)):
            mine = parents[i, corner]
            for k in range(count):
                other = touched[k]
                value = row_sums[other] * shares[corner]
                column = np.uint64(centre - abs(places[mine] - places[other]))
                table[max(mine, other), column] += 2 * value if mine == other else value


@kernel
def _sweep_down(
    matrix: Symmetric,
    parents: Ints,
    shares: _Shares,
    side: Floats,
    guess: Floats,
    rest: Floats,
    coarse: Floats,
) -> None:
    """Make one forward Gauss-Seidel sweep from zero, and restrict its residual to `coarse`."""
    diagonal, starts, columns, values = matrix
    for i in range(len(side)):
        total, inverse = side[i], 1 / diagonal[i]
        for entry in range(starts[i], starts[i + 1]):
            total -= values[entry] * guess[columns[entry]]
        value = guess[i] = total * inverse
        rest[i] = 0.0
        for entry in range(starts[i], starts[i + 1]):
            rest[columns[entry]] -= values[entry] * value
    for i in range(len(side)):
        for corner in range(len(shares)):
            coarse[parents[i, corner]] += shares[corner] * rest[i]


@kernel
def _sweep_up(
    matrix: Symmetric,
    parents: Ints,
    shares: _Shares,
    side: Floats,
    guess: Floats,
    rest: Floats,
    coarse: Floats,
) -> None:
    """Add the `coarse` correction, and make one backward Gauss-Seidel sweep."""
    diagonal, starts, columns, values = matrix
    for i in range(len(side)):
        total = guess[i]
        for corner in range(len(shares)):
            total += shares[corner] * coarse[parents[i, corner]]
        guess[i] = total
        total = side[i]
        for entry in range(starts[i], starts[i + 1]):
            total -= values[entry] * guess[columns[entry]]
        rest[i] = total
    for i in range(len(side) - 1, -1, -1):
        value = guess[i] = rest[i] * (1 / diagonal[i])
        for entry in range(starts[i], starts[i + 1]):
            rest[columns[entry]] -= values[entry] * value
