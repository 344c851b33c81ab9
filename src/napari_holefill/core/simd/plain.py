"""Vectors as small arrays: what `native` must compute, in numba's documented NumPy alone."""

import numba
import numpy as np

from napari_holefill.core.arrays import Floats

LANES = 8


@numba.njit
def load(array: Floats, place: int) -> Floats:
    """Return the numbers from `place` on."""
    return array.reshape(-1)[place : place + LANES].copy()


@numba.njit
def store(array: Floats, place: int, vector: Floats | float) -> None:
    """Write a vector, or eight times a number, from `place` on."""
    array.reshape(-1)[place : place + LANES] = vector


@numba.njit
def zeros_like(array: Floats) -> Floats:
    """Return a vector of zeros that can be added to those of `array`."""
    return np.zeros(LANES, array.dtype)


@numba.njit
def lane_sum(vector: Floats) -> float:
    """Return the sum of a vector's numbers."""
    return vector.sum()
