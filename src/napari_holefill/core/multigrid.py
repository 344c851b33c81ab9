"""Conjugate gradients with a multigrid preconditioner, for unknowns that are pixels.

Coarse grids use quadratic B-splines, which are smooth enough for fourth-order equations, and
Galerkin operators, which need no knowledge of the equation or of the hole's shape.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.sparse import (
    Symmetric,
    envelope_widths,
    factor_envelope,
    multiply,
    substitute_envelope,
)
from napari_holefill.core.stencil import compress, lower_offsets
from napari_holefill.core.threads import checkpoint

_COARSEST = 600
_MOST_ITERATIONS = 1000
# A pixel's share of its own coarse cell, of the nearer cell in y, in x, and of the diagonal one.
_SHARES = (9 / 16, 3 / 16, 3 / 16, 1 / 16)


class _Level(NamedTuple):
    matrix: Symmetric
    parents: Ints
    coarse_size: int


class Multigrid:
    """A solver for one positive definite matrix, with memory linear in the number of pixels."""

    def __init__(self, matrix: Symmetric, rows: Ints, columns: Ints, radius: int) -> None:
        """Take the pixels' positions, in raster order, and the reach of their couplings."""
        self._matrix = matrix
        self._levels: list[_Level] = []
        while len(rows) > _COARSEST:
            checkpoint(0.0)
            rows, columns = rows - rows.min() + 2, columns - columns.min() + 2
            number = np.full((rows.max() // 2 + 2, columns.max() // 2 + 2), -1, np.int32)
            number[rows // 2, columns // 2] = 0
            coarse_rows, coarse_columns = (at.astype(np.int32) for at in np.nonzero(number == 0))
            number[coarse_rows, coarse_columns] = np.arange(len(coarse_rows))
            parents = _find_parents(rows, columns, number)
            self._levels.append(_Level(matrix, parents, len(coarse_rows)))
            rows, columns, radius = coarse_rows, coarse_columns, (radius + 3) // 2
            offsets = lower_offsets(radius)
            table = np.zeros((len(rows), len(offsets)))
            _galerkin(matrix, parents, rows * (2 * radius + 1) + columns, table)
            matrix = compress(table, offsets, rows, columns, number)
        self._widths = envelope_widths(matrix)
        self._factor = np.empty(self._widths.sum() + len(rows))
        factor_envelope(matrix, self._widths, 0, self._factor)

    def solve(self, side: Floats, tolerance: float) -> Floats:
        """Return the solution, once the error's energy norm has shrunk by `tolerance`."""
        solution, product = np.zeros_like(side), np.empty_like(side)
        scale = np.abs(side).max()
        if scale == 0:
            return solution
        residual = side / scale
        direction = self._cycle(0, residual)
        first = energy = _dot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            if energy <= tolerance**2 * first:
                return np.multiply(solution, scale, out=solution)
            checkpoint(np.log(energy / first) / np.log(tolerance**2))
            step = energy / multiply(self._matrix, direction, product)
            _combine(solution, 1.0, direction, step)
            _combine(residual, 1.0, product, -step)
            correction = self._cycle(0, residual)
            previous, energy = energy, _dot(residual, correction)
            _combine(direction, energy / previous, correction, 1.0)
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
        _sweep_down(matrix, parents, side, solution, scratch, coarse_side)
        coarse = self._cycle(depth + 1, coarse_side)
        # A second visit keeps the iteration count level as holes grow. It is affordable only
        # where the grid really shrinks, which it does not along a thin line.
        if depth > 0 and depth + 1 < len(self._levels) and 3 * coarse_size < len(side):
            product = np.empty(coarse_size)
            multiply(self._levels[depth + 1].matrix, coarse, product)
            coarse += self._cycle(depth + 1, coarse_side - product)
        _sweep_up(matrix, parents, side, solution, scratch, coarse)
        return solution


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _combine(target: Floats, keep: float, other: Floats, add: float) -> None:
    for i in range(len(target)):
        target[i] = keep * target[i] + add * other[i]


@kernel
def _find_parents(rows: Ints, columns: Ints, number: Ints) -> Ints:
    """Return each pixel's four coarse cells; a near one stands in for any that is absent."""
    parents = np.empty((len(rows), 4), np.uint32)
    for i in range(len(rows)):
        y, x = rows[i] // 2, columns[i] // 2
        next_y, next_x = y + 2 * (rows[i] % 2) - 1, x + 2 * (columns[i] % 2) - 1
        own, in_y, in_x = number[y, x], number[next_y, x], number[y, next_x]
        diagonal = number[next_y, next_x]
        parents[i, 0] = own
        parents[i, 1] = in_y if in_y >= 0 else own
        parents[i, 2] = in_x if in_x >= 0 else own
        parents[i, 3] = diagonal if diagonal >= 0 else parents[i, 1 if in_y >= 0 else 2]
    return parents


@kernel
def _galerkin(matrix: Symmetric, parents: Ints, places: Ints, table: Floats) -> None:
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
            for corner in range(4):
                cell = parents[j, corner]
                if seen_in[cell] != i:
                    seen_in[cell], row_sums[cell], touched[count] = i, 0.0, cell
                    count += 1
                row_sums[cell] += value * _SHARES[corner]
        for corner in range(4):
            mine = parents[i, corner]
            for k in range(count):
                other = touched[k]
                value = row_sums[other] * _SHARES[corner]
                column = np.uint64(centre - abs(places[mine] - places[other]))
                table[max(mine, other), column] += 2 * value if mine == other else value


@kernel
def _sweep_down(
    matrix: Symmetric, parents: Ints, side: Floats, guess: Floats, rest: Floats, coarse: Floats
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
        for corner in range(4):
            coarse[parents[i, corner]] += _SHARES[corner] * rest[i]


@kernel
def _sweep_up(
    matrix: Symmetric, parents: Ints, side: Floats, guess: Floats, rest: Floats, coarse: Floats
) -> None:
    """Add the `coarse` correction, and make one backward Gauss-Seidel sweep."""
    diagonal, starts, columns, values = matrix
    for i in range(len(side)):
        total = guess[i]
        for corner in range(4):
            total += _SHARES[corner] * coarse[parents[i, corner]]
        guess[i] = total
        total = side[i]
        for entry in range(starts[i], starts[i + 1]):
            total -= values[entry] * guess[columns[entry]]
        rest[i] = total
    for i in range(len(side) - 1, -1, -1):
        value = guess[i] = rest[i] * (1 / diagonal[i])
        for entry in range(starts[i], starts[i + 1]):
            rest[columns[entry]] -= values[entry] * value
