"""The level of a void that is water, from the heights of its shore and of the banks behind it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats

BANK = 6
"""The banks are the ground up to this many cells from the void."""

FEWEST_ON_A_SHORE = 20
# A shore varies in height by less than this share of the rise of its banks.
_LEVEL_SHORE = 0.4
# Of the banks, this share is not below the water. The rest may be an outflow or a dam.
_RISING = 0.85


class Shore(NamedTuple):
    """The `level` of the water, its standard deviation, and whether the void looks like a lake."""

    level: float
    error: float
    is_lake: bool


def shore_of(heights: Floats, void: Bools, measured: Bools) -> Shore | None:
    """Look at the ground around one void. Return None if none is measured beside it."""
    distance = ndimage.distance_transform_cdt(~void, "chessboard")
    shore = heights[measured & (distance == 1)]
    banks = heights[measured & (distance > BANK // 2) & (distance <= BANK)]
    if not len(shore):
        return None
    # The shore stands a little above the water.
    level, low, high = np.quantile(shore, [0.05, 0.1, 0.7])
    is_lake = len(shore) >= FEWEST_ON_A_SHORE and len(banks) > 0
    is_lake = is_lake and np.mean(banks >= level) > _RISING
    is_lake = is_lake and high - low <= _LEVEL_SHORE * (np.median(banks) - np.median(shore))
    return Shore(float(level), float(high - level) / 2, bool(is_lake))
