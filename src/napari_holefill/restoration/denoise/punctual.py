"""Punctual kriging of a pixel from its eight neighbours. NaN is missing."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import eliminate

_SINGULAR = 1e-9


@kernel
def _semivariances(plane: Floats, y: int, x: int, radius: int, gamma: Floats) -> None:
    """Write the window's semivariances into `gamma[0]`, by squared lag: 1, 2, 4, 5 and 8."""
    top, bottom = max(y - radius, 0), min(y + radius + 1, plane.shape[0])
    left, right = max(x - radius, 0), min(x + radius + 1, plane.shape[1])
    gamma[:] = 0.0
    for down in range(3):
        for across in range(-2 if down else 1, 3):
            lag = down * down + across * across
            for v in range(top, bottom - down):
                for u in range(left - min(across, 0), right - max(across, 0)):
                    step = plane[v + down, u + across] - plane[v, u]
                    if not np.isnan(step):
                        gamma[0, lag] += step * step
                        gamma[1, lag] += 2
    largest = 0.0
    for lag in range(9):
        gamma[0, lag] /= max(gamma[1, lag], 1.0)
        largest = max(largest, gamma[0, lag])
    for lag in range(9):  # Their scale leaves the weights alone, and would upset the pivots' test.
        gamma[0, lag] /= largest if largest > 0 else 1.0


@kernel
def _solve(gamma: Floats, around: Floats, size: int, system: Floats) -> bool:
    """Write the weights into column `size + 1`, and tell whether there are any."""
    for i in range(size):
        for j in range(size):
            lag = (around[i, 0] - around[j, 0]) ** 2 + (around[i, 1] - around[j, 1]) ** 2
            system[i, j] = gamma[0, int(lag)]
        system[i, size] = system[size, i] = 1.0
        system[i, size + 1] = gamma[0, int(around[i, 0] ** 2 + around[i, 1] ** 2)]
    system[size, size], system[size, size + 1] = 0.0, 1.0
    return eliminate(system, size + 1, 1, _SINGULAR)


@kernel
def _solve_eight(gamma: Floats, system: Floats) -> bool:
    """Do as `_solve` for all eight: by symmetry the sides share one weight, and the corners one."""
    sides, corners = 2 * gamma[0, 2] + gamma[0, 4], 2 * gamma[0, 4] + gamma[0, 8]
    mixed = 2 * gamma[0, 1] + 2 * gamma[0, 5]
    pivot = sides - 2 * mixed + corners
    side = (gamma[0, 1] - gamma[0, 2] - (mixed - corners) / 4) / pivot
    for i in range(8):
        system[i, 9] = side if i in (1, 3, 4, 6) else 0.25 - side
    return abs(pivot) > _SINGULAR


@kernel
def krige_pixel(
    plane: Floats, y: int, x: int, radius: int, gamma: Floats, system: Floats, around: Floats
) -> tuple[float, bool]:
    """Return the estimate, NaN if the system is singular, and whether a weight was negative.

    `gamma` (2, 9), `system` (9, 10) and `around` (8, 3) are scratch space.
    """
    _semivariances(plane, y, x, radius, gamma)
    size = 0
    for v in range(max(y - 1, 0), min(y + 2, plane.shape[0])):
        for u in range(max(x - 1, 0), min(x + 2, plane.shape[1])):
            if (v != y or u != x) and not np.isnan(plane[v, u]):
                around[size, 0], around[size, 1], around[size, 2] = v - y, u - x, plane[v, u]
                size += 1
    if not (_solve_eight(gamma, system) if size == 8 else _solve(gamma, around, size, system)):
        return np.nan, False
    total, weights, negative = 0.0, 0.0, False
    for i in range(size):
        weight = system[i, size + 1]
        negative |= weight < -_SINGULAR
        total, weights = total + max(weight, 0.0) * around[i, 2], weights + max(weight, 0.0)
    return total / weights, negative
