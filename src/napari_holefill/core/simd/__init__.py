"""Vectors of eight numbers, for kernels whose loops are too short for the compiler to vectorise.

Inside a kernel, `load` gives a vector, and vectors add, subtract, multiply and divide lane by lane,
with each other or with a number. Places count through a C-contiguous array of any shape, and
nothing checks them: give arrays a margin. They are `native` where numba allows, and else `plain`.
"""

import math
from importlib import import_module
from types import ModuleType
from typing import Any

import numba
import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.internals import is_usable
from napari_holefill.core.simd import plain

LANES = plain.LANES


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    """Return float32 zeros that start on a cache line, so that fewer vectors straddle two."""
    spare = np.zeros(math.prod(shape) + 16, np.float32)
    first = -spare.ctypes.data % 64 // 4
    return spare[first : first + math.prod(shape)].reshape(shape)


def _native() -> ModuleType:
    return import_module("napari_holefill.core.simd.native")


def _exercised(vectors: ModuleType) -> Floats:
    """Compile and run a kernel that uses every operation of these vectors."""
    load, store = vectors.load, vectors.store
    zeros_like, lane_sum = vectors.zeros_like, vectors.lane_sum

    @numba.njit
    def exercise(numbers: Floats) -> None:
        one, other, total = load(numbers, 1), load(numbers, 6), zeros_like(numbers)
        total += one * other - 2 / one
        total -= (other + 0.5) / one
        total *= 3 - other
        total /= other * 2
        store(numbers, 3, total)
        store(numbers, 12, lane_sum(total))

    numbers = np.arange(24, dtype=np.float32).reshape(4, 6)
    exercise(numbers)
    return numbers


def native_matches_plain() -> bool:
    """Tell whether both kinds of vectors compute the same."""
    return np.allclose(_exercised(_native()), _exercised(plain), rtol=1e-5)


IS_NATIVE = is_usable("vector instructions", native_matches_plain)
_chosen: Any = _native() if IS_NATIVE else plain
load, store = _chosen.load, _chosen.store
zeros_like, lane_sum = _chosen.zeros_like, _chosen.lane_sum
