"""Preconditioned conjugate gradients, for symmetric positive definite systems A·x = b.

See Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems", 1952.
"""

from collections.abc import Callable

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.threads import checkpoint


def conjugate_gradients(
    multiply: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    side: Floats,
    most_steps: int,
    tolerance: float = 0.0,
    enough: float = 0.0,
) -> tuple[Floats, bool]:
    """Return x, and whether it converged within `most_steps`. The right `side` is overwritten.

    It has converged once the error's energy is under `enough`, or its norm has shrunk by the
    factor `tolerance`. `precondition` must return a new array.
    """
    solution, residual = np.zeros_like(side), side
    direction = precondition(residual)
    first = energy = _dot(residual, direction)
    goal = max(enough, tolerance**2 * first)
    for _ in range(most_steps):
        if energy <= goal:
            break
        checkpoint(np.log(energy / first) / np.log(goal / first))
        product = multiply(direction)
        step = energy / _dot(direction, product)
        _combine(solution, 1.0, direction, step)
        _combine(residual, 1.0, product, -step)
        correction = precondition(residual)
        previous, energy = energy, _dot(residual, correction)
        _combine(direction, energy / previous, correction, 1.0)
    return solution, energy <= goal


# numpy's own would start the threads of its linear algebra, whose sums depend on their number.
@lean_kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@lean_kernel
def _combine(target: Floats, keep: float, other: Floats, add: float) -> None:
    for i in range(len(target)):
        target[i] = keep * target[i] + add * other[i]
