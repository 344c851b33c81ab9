"""The exact solution for a small group of `relaxation`'s unknowns, by Cholesky factoring."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.simd import LANES

# The matrix is in single precision. This share more on its diagonal keeps its rounding harmless.
_RIDGE = 1e-5


@lean_kernel
def solve_group(
    matrix: Floats,
    lags: Ints,
    entries: Ints,
    places: Ints,
    start: Floats,
    number: Ints,
    firsts: Ints,
    factor: Floats,
    change: Floats,
) -> None:
    """Write the x of A·x = -start into `change`, at the `places` of one group's pixels.

    `entries` are those pixels' positions in the flattened strips. `number` is a flat frame of
    zeros, `firsts` has room for an integer for each pixel, and `factor` for one row more.
    """
    size, half = len(places), len(lags) // 2
    for i in range(size):
        number[places[i]] = i + 1
        strip, lane, first = entries[i] // LANES, entries[i] % LANES, i
        for k in range(half):
            if 0 < number[places[i] + lags[k]] <= first:
                first = number[places[i] + lags[k]] - 1
        firsts[i] = first
        for j in range(first, i):
            factor[i, j] = 0.0
        for k in range(half):
            if number[places[i] + lags[k]] > 0:
                factor[i, number[places[i] + lags[k]] - 1] += matrix[strip, 2 * k, lane]
        pivot, side = (1 + _RIDGE) * matrix[strip, 2 * half, lane], -1.0 * start[strip, lane]
        for j in range(first, i):
            total = factor[i, j]
            for m in range(np.uint64(first if first > firsts[j] else firsts[j]), np.uint64(j)):
                total -= factor[i, m] * factor[j, m]
            value = factor[i, j] = total * factor[j, j]
            pivot -= value * value
            side -= value * factor[size, j]
        # A pixel that no equation determines keeps its value.
        factor[i, i] = pivot**-0.5 if pivot > _RIDGE * matrix[strip, 2 * half, lane] / 2 else 0.0
        factor[size, i] = side * factor[i, i]
    for i in range(size - 1, -1, -1):
        value = factor[size, i] * factor[i, i]
        change[places[i]], number[places[i]] = value, 0
        for j in range(firsts[i], i):
            factor[size, j] -= factor[i, j] * value
