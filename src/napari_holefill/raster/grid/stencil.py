"""Matrices whose unknowns are pixels or voxels, each coupled to those near it."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.sparse import Symmetric


def cube(radius: int, dims: int) -> Ints:
    """Return the offsets of a square or a cube, in raster order."""
    return np.indices((2 * radius + 1,) * dims).reshape(dims, -1).T.copy() - radius


def strides(shape: tuple[int, ...]) -> Ints:
    """Return how far a step along each axis leads in the flattened array."""
    return np.cumprod([1, *shape[:0:-1]], dtype=np.int64)[::-1].copy()


def compress(table: Floats, offsets: Ints, flat: Ints, number: Ints) -> Symmetric:
    """Build the matrix in which `table[i, k]` couples pixel i to the pixel at `offsets[k]` from it.

    `number` is the image of the pixels' numbers, in which they lie at `flat`. The last offset is 0.
    """
    diagonal = table[:, -1].copy()
    count = np.count_nonzero(table) - np.count_nonzero(diagonal)
    starts = np.zeros(len(table) + 1, np.uint64)
    matrix = Symmetric(diagonal, starts, np.empty(count, np.uint32), np.empty(count))
    _compress(table, offsets @ strides(number.shape), flat, number.ravel(), matrix)
    return matrix


@kernel
def _compress(table: Floats, steps: Ints, flat: Ints, number: Ints, matrix: Symmetric) -> None:
    entry = 0
    for i in range(len(table)):
        for k in range(len(steps) - 1):
            if table[i, k] != 0:
                matrix.columns[entry] = number[flat[i] + steps[k]]
                matrix.values[entry] = table[i, k]
                entry += 1
        matrix.starts[i + 1] = entry
