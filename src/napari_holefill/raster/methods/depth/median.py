"""Choose one surface among weighted offers, without averaging across a jump."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel

NEARNESS, SLOPE_DOWN, SLOPE_ACROSS, VARIANCE = range(4)
"""The rows of a table of offers, and the planes of a chosen surface."""

_HALVINGS = 16


@kernel
def choose_surface(offers: Floats, odds: Floats, count: int, chosen: Floats) -> None:
    """Write the mean of the offers within a least jump of their weighted median.

    `odds` are the logarithms of the weights, and are overwritten. The variance is that of all the
    offers about the result, with their own variances added.
    """
    best, low, high = -np.inf, np.inf, -np.inf
    for k in range(count):
        best = max(best, odds[k])
        low, high = min(low, offers[NEARNESS, k]), max(high, offers[NEARNESS, k])
    total = 0.0
    for k in range(count):
        odds[k] = np.exp(odds[k] - best)
        total += odds[k]
    for _ in range(_HALVINGS):
        middle, below = (low + high) / 2, 0.0
        for k in range(count):
            below += odds[k] if offers[NEARNESS, k] <= middle else 0.0
        # An even split goes to the far side, whatever the rounding.
        low, high = (low, middle) if below >= 0.49999 * total else (middle, high)
    weight = level = down = across = 0.0
    for k in range(count):
        share = odds[k] * max(
            1 - (offers[NEARNESS, k] - high) ** 2 / (1 + 4 * (high - low) ** 2), 0
        )
        weight += share
        level += share * offers[NEARNESS, k]
        down += share * offers[SLOPE_DOWN, k]
        across += share * offers[SLOPE_ACROSS, k]
    level, variance = level / weight, 0.0
    for k in range(count):
        variance += odds[k] * ((offers[NEARNESS, k] - level) ** 2 + offers[VARIANCE, k])
    chosen[NEARNESS], chosen[VARIANCE] = level, variance / total
    chosen[SLOPE_DOWN], chosen[SLOPE_ACROSS] = down / weight, across / weight
