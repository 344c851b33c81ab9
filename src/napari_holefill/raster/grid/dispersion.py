"""How much counts vary for their size."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats


def dispersion(values: Floats, known: Bools, lag: int) -> float:
    """Return Σ(a - b)² / Σ(a + b) over known pairs `lag` apart: 1 for photons at an even rate."""
    squares = total = 0.0
    for axis in (-1, -2):
        own, measured = values.swapaxes(axis, -1), known.swapaxes(axis, -1)
        both = measured[..., lag:] & measured[..., :-lag]
        one, other = own[..., lag:][both], own[..., :-lag][both]
        squares, total = squares + np.sum((one - other) ** 2), total + np.sum(np.abs(one + other))
    return squares / total if total else 1.0
