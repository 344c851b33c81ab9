"""Small dense solves."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel


@kernel
def factor(matrix: Floats, size: int, tolerance: float) -> None:
    """Overwrite the lower triangle of a symmetric `matrix` with its Cholesky factor.

    The diagonal holds reciprocals. An unknown whose pivot is under `tolerance` times its diagonal
    entry is not determined by the data; it gets a zero there, and `substitute` then sets it to 0.
    """
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total * matrix[j, j]
            elif total > tolerance * matrix[i, i]:
                matrix[i, i] = 1 / np.sqrt(total)
            else:
                matrix[i, i] = 0.0


@kernel
def substitute(factored: Floats, vector: Floats, size: int) -> None:
    """Overwrite the right-hand side `vector` with the solution, given `factor`'s output."""
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= factored[i, k] * vector[k]
        vector[i] = total * factored[i, i]
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for k in range(i + 1, size):
            total -= factored[k, i] * vector[k]
        vector[i] = total * factored[i, i]
