"""Sparse symmetric matrices, and their direct solution."""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel


class Symmetric(NamedTuple):
    """A symmetric matrix: its diagonal, and the part below it in compressed rows.

    Columns ascend within a row. Indices are unsigned, which spares numba a check at each use.
    """

    diagonal: Floats
    starts: Ints
    columns: Ints
    values: Floats

    def block(self, start: int, stop: int) -> "Symmetric":
        """Return the diagonal block of rows `start` to `stop`, which no other row may touch."""
        if stop - start == len(self.diagonal):
            return self
        starts = self.starts[start : stop + 1]
        entries = slice(starts[0], starts[-1])
        return Symmetric(
            self.diagonal[start:stop],
            starts - starts[0],
            self.columns[entries] - np.uint32(start),
            self.values[entries],
        )


@kernel
def multiply(matrix: Symmetric, vector: Floats, product: Floats) -> float:
    """Set `product` to `matrix @ vector`, and return `vector @ product`."""
    diagonal, starts, columns, values = matrix
    energy = 0.0
    for i in range(len(diagonal)):
        own, total = vector[i], 0.0
        for entry in range(starts[i], starts[i + 1]):
            total += values[entry] * vector[columns[entry]]
            product[columns[entry]] += values[entry] * own
        product[i] = total + diagonal[i] * own
        energy += own * (2 * total + diagonal[i] * own)
    return energy


@kernel
def envelope_widths(matrix: Symmetric) -> Ints:
    """Return how far left of the diagonal each row starts. Its factor starts there too."""
    widths = np.zeros(len(matrix.diagonal), np.int64)
    for i in range(len(widths)):
        if matrix.starts[i] < matrix.starts[i + 1]:
            widths[i] = i - np.int64(matrix.columns[matrix.starts[i]])
    return widths


@kernel
def factor_envelope(matrix: Symmetric, widths: Ints, start: int, factor: Floats) -> None:
    """Write the Cholesky factor of the block of `len(widths)` rows at `start` into `factor`.

    Rows lie end to end, each closed by the reciprocal of its diagonal entry.
    """
    diagonal, starts, columns, values = matrix
    origins = np.empty(len(widths), np.int64)  # where column 0 of each row would lie
    end = 0
    for i in range(len(widths)):
        first = i - widths[i]
        row = origins[i] = end - first
        for j in range(first, i):
            factor[np.uint64(row + j)] = 0.0
        for entry in range(starts[start + i], starts[start + i + 1]):
            factor[row + np.int64(columns[entry]) - start] = values[entry]
        pivot = diagonal[start + i]
        for j in range(first, i):
            shared = max(first, j - widths[j])
            mine, theirs = np.uint64(row + shared), np.uint64(origins[j] + shared)
            length, total = np.uint64(j - shared), 0.0
            for k in range(length):
                total += factor[mine + k] * factor[theirs + k]
            value = (factor[mine + length] - total) * factor[theirs + length]
            factor[mine + length] = value
            pivot -= value * value
        factor[row + i] = 1 / np.sqrt(pivot) if pivot > 1e-14 * diagonal[start + i] else 0.0
        end = row + i + 1


@kernel
def substitute_envelope(factor: Floats, widths: Ints, vector: Floats) -> None:
    """Overwrite the right-hand side `vector` with the solution, given `factor_envelope`'s."""
    row = 0
    for i in range(len(widths)):
        total, at, first = 0.0, np.uint64(row), np.uint64(i - widths[i])
        for k in range(np.uint64(widths[i])):
            total += factor[at + k] * vector[first + k]
        row += widths[i] + 1
        vector[i] = (vector[i] - total) * factor[row - 1]
    for i in range(len(widths) - 1, -1, -1):
        value = vector[i] = vector[i] * factor[row - 1]
        row -= widths[i] + 1
        at, first = np.uint64(row), np.uint64(i - widths[i])
        for k in range(np.uint64(widths[i])):
            vector[first + k] -= factor[at + k] * value


@kernel
def solve_blocks(matrix: Symmetric, bounds: Ints, sides: Floats, effort: float) -> Ints:
    """Solve the independent blocks between `bounds` in place, for each row of `sides`.

    A block that would take more than `effort` multiplications per matrix entry is skipped. The
    numbers of the skipped blocks are returned.
    """
    widths, factor = envelope_widths(matrix), np.empty(0)
    skipped, count = np.empty(len(bounds), np.int64), 0
    for block in range(len(bounds) - 1):
        start, stop = bounds[block], bounds[block + 1]
        size, work = 0, 0.0
        for i in range(start, stop):
            size += widths[i] + 1
            work += 0.5 * widths[i] * widths[i]
        entries = np.int64(matrix.starts[stop] - matrix.starts[start]) + stop - start
        if work > effort * entries:
            skipped[count] = block
            count += 1
            continue
        if size > len(factor):
            factor = np.empty(size)
        factor_envelope(matrix, widths[start:stop], start, factor)
        for side in range(len(sides)):
            substitute_envelope(factor, widths[start:stop], sides[side, start:stop])
    return skipped[:count]
