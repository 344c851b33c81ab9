"""Matrices whose unknowns are pixels, each coupled to the pixels near it."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.sparse import Symmetric


def lower_offsets(radius: int) -> Ints:
    """Return the offsets of a square that come before its centre in raster order, then (0, 0)."""
    square = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    return np.ascontiguousarray(square[: len(square) // 2 + 1])


def compress(table: Floats, offsets: Ints, rows: Ints, columns: Ints, number: Ints) -> Symmetric:
    """Build the matrix in which `table[i, k]` couples pixel i to the pixel at `offsets[k]` from it.

    `number` is the image of the pixels' numbers, and the last offset is (0, 0).
    """
    diagonal = table[:, -1].copy()
    count = np.count_nonzero(table) - np.count_nonzero(diagonal)
    starts = np.zeros(len(table) + 1, np.uint64)
    matrix = Symmetric(diagonal, starts, np.empty(count, np.uint32), np.empty(count))
    _compress(table, offsets, rows, columns, number, matrix)
    return matrix


@kernel
def _compress(
    table: Floats, offsets: Ints, rows: Ints, columns: Ints, number: Ints, matrix: Symmetric
) -> None:
    entry = 0
    for i in range(len(table)):
        for k in range(len(offsets) - 1):
            if table[i, k] != 0:
                matrix.columns[entry] = number[rows[i] + offsets[k, 0], columns[i] + offsets[k, 1]]
                matrix.values[entry] = table[i, k]
                entry += 1
        matrix.starts[i + 1] = entry
