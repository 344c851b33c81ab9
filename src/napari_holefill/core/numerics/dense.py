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
def eliminate(system: Floats, size: int, sides: int, tolerance: float) -> bool:
    """Solve a system that need not be definite; return False if a pivot is under `tolerance`.

    The right-hand `sides` are the columns after the matrix, and are overwritten by the solutions.
    """
    end = size + sides
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        if not abs(system[best, k]) > tolerance:
            return False
        scale = 1 / system[best, k]
        for j in range(np.uint64(k), np.uint64(end)):
            system[best, j], system[k, j] = system[k, j], system[best, j] * scale
        for i in range(k + 1, size):
            share = system[i, k]
            for j in range(np.uint64(k + 1), np.uint64(end)):
                system[i, j] -= share * system[k, j]
    for j in range(size, end):
        for i in range(size - 2, -1, -1):
            for k in range(i + 1, size):
                system[i, j] -= system[i, k] * system[k, j]
    return True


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
