"""Weighted least-squares polynomials of two variables, up to order 2.

A fit is kept as moments: `moments[i, j]` is the sum of w·yⁱ·xʲ over the samples, and `sums[c]`
holds the sums of w·value·term for channel c. The terms are 1, y, x, y², xy and x².
"""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute

_Y_POWERS = (0, 1, 0, 2, 1, 0)
_X_POWERS = (0, 0, 1, 0, 1, 2)


@kernel
def new_fit(channels: int) -> tuple[Floats, Floats, Floats]:
    """Return empty moments and sums, and scratch space for `solve_fit`."""
    return np.zeros((5, 5)), np.zeros((channels, 6)), np.zeros((6, 6))


@kernel
def clear_fit(moments: Floats, sums: Floats) -> None:
    """Forget all samples."""
    for i in range(5):
        for j in range(5):
            moments[i, j] = 0.0
    for channel in range(len(sums)):
        for term in range(6):
            sums[channel, term] = 0.0


@kernel
def add_weights(moments: Floats, y: float, along_x: tuple[float, ...]) -> None:
    """Add samples that share one `y`, given their sums of w·xʲ for j from 0 to 4."""
    power = 1.0
    for i in range(5):
        for j in range(5 - i):
            moments[i, j] += power * along_x[j]
        power *= y


@kernel
def add_values(sums: Floats, channel: int, y: float, along_x: tuple[float, ...]) -> None:
    """Add samples that share one `y`, given their sums of w·value·xʲ for j from 0 to 2."""
    sums[channel, 0] += along_x[0]
    sums[channel, 1] += along_x[0] * y
    sums[channel, 2] += along_x[1]
    sums[channel, 3] += along_x[0] * y * y
    sums[channel, 4] += along_x[1] * y
    sums[channel, 5] += along_x[2]


@kernel
def solve_fit(
    moments: Floats, sums: Floats, matrix: Floats, order: int, damping: tuple[float, float]
) -> None:
    """Overwrite `sums` with each channel's coefficients.

    `damping` pulls the linear and the quadratic terms toward zero, relative to the total weight.
    A term that the samples do not determine is zero.
    """
    size = (order + 1) * (order + 2) // 2
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = moments[_Y_POWERS[i] + _Y_POWERS[j], _X_POWERS[i] + _X_POWERS[j]]
        if i > 0:
            matrix[i, i] += moments[0, 0] * (damping[0] if i < 3 else damping[1])
    factor(matrix, size, 1e-10)
    for channel in range(len(sums)):
        substitute(matrix, sums[channel], size)
