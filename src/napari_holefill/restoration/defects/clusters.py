"""Small clusters of hot or dead pixels. NaN is missing.

A cluster is grown from a local peak, highest neighbour first. It is a defect if a gap parts its
lowest pixel from the highest one around it, and that gap is large beside the unevenness of the
surroundings and of the cluster itself. Optics blur a real spot, so its flanks leave no such gap.
"""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel

_LARGEST = 9
# The gap must be this many times the range of the ring around, and this share of the peak.
_OVER_RING, _OF_PEAK = 3.0, 0.3
_LOOK = 3


@kernel
def mark_clusters(
    plane: Floats, top: int, bottom: int, floor: float, factor: float, out: Bools
) -> None:
    """Mark the clusters whose peaks lie in some rows of a plane with a margin of 3 NaN."""
    members = np.empty((_LARGEST + 1, 2), np.int64)
    for y in range(top, bottom):
        for x in range(_LOOK, plane.shape[1] - _LOOK):
            for sign in (1.0, -1.0):
                if _is_peak(plane, y, x, sign, factor * floor):
                    members[0, 0], members[0, 1] = y, x
                    for k in range(_grow(plane, members, sign, floor, factor)):
                        out[members[k, 0], members[k, 1]] = True


@kernel
def _is_peak(plane: Floats, y: int, x: int, sign: float, least: float) -> bool:
    """Tell whether a pixel tops its neighbours, and stands well above the ground a little away."""
    level, lower = sign * plane[y, x], 0
    for down, across in ((_LOOK, 0), (-_LOOK, 0), (0, _LOOK), (0, -_LOOK)):
        lower += level - sign * plane[y + down, x + across] > least
    if lower < 2:
        return False
    for v in range(y - 1, y + 2):
        for u in range(x - 1, x + 2):
            if sign * plane[v, u] > level:
                return False
    return True


@kernel
def _grow(plane: Floats, members: Ints, sign: float, floor: float, factor: float) -> int:
    """Grow a cluster from its first member, and return its size if it is a defect, or else 0."""
    peak = lowest = sign * plane[members[0, 0], members[0, 1]]
    for size in range(1, _LARGEST + 1):
        high, low = -np.inf, np.inf
        for k in range(size):
            for v in range(members[k, 0] - 1, members[k, 0] + 2):
                for u in range(members[k, 1] - 1, members[k, 1] + 2):
                    level = sign * plane[v, u]
                    if np.isnan(level) or _is_member(members, size, v, u):
                        continue
                    low = min(low, level)
                    if level > high:
                        high, members[size, 0], members[size, 1] = level, v, u
        if high < low:
            return 0
        gap = lowest - high
        if size > 1 and gap > max(
            factor * (floor + _OVER_RING * (high - low)), _OF_PEAK * (peak - high)
        ):
            return size
        lowest = min(lowest, high)
    return 0


@kernel
def _is_member(members: Ints, size: int, y: int, x: int) -> bool:
    found = False
    for k in range(size):
        found |= members[k, 0] == y and members[k, 1] == x
    return found
