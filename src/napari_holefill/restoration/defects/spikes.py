"""Single pixels that do not belong: spikes and flying pixels. NaN is missing."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.jit import kernel

MARGIN = 3
"""The kernels take planes that have this many more pixels on each side."""

_LINES = ((0, 1), (1, 0), (1, 1), (1, -1))
_LOCAL_QUANTILE, _LOCAL_WEIGHT = 0.75, 1.5
# The sharpest edges of photographs stay under these.
_FLYING_JUMP, _FLYING_FLOOR = 80.0, 0.1


@kernel
def _on_line(plane: Floats, y: int, x: int, down: int, across: int) -> float:
    """Predict a pixel from two opposite neighbours; at a border or a hole, from one side."""
    ahead, behind = plane[y + down, x + across], plane[y - down, x - across]
    if np.isnan(ahead):
        return 2 * behind - plane[y - 2 * down, x - 2 * across]
    if np.isnan(behind):
        return 2 * ahead - plane[y + 2 * down, x + 2 * across]
    return (ahead + behind) / 2


@kernel
def residuals(plane: Floats, top: int, bottom: int, out: Floats) -> None:
    """Write each pixel's least departure from a line through it, in `out[0]`, and its median.

    The least is 0 unless the pixel is above all four lines or below all, so thin lines and edges
    have none.
    """
    found = np.empty(4)
    for y in range(top, bottom):
        for x in range(MARGIN, plane.shape[1] - MARGIN):
            count = 0
            for down, across in _LINES:
                departure = plane[y, x] - _on_line(plane, y, x, down, across)
                if not np.isnan(departure):
                    at = count
                    while at and found[at - 1] > departure:
                        found[at], at = found[at - 1], at - 1
                    found[at], count = departure, count + 1
            if count >= 2:
                out[0, y, x] = max(found[0], 0.0) + min(found[count - 1], 0.0)
                out[1, y, x] = abs(found[count // 2] + found[(count - 1) // 2]) / 2


@kernel
def mark(
    plane: Floats, residual: Floats, top: int, bottom: int, floor: float, factor: float, out: Bools
) -> None:
    """Mark what stands out from its surroundings and from `floor`, both taken `factor` times."""
    local = np.empty((2 * MARGIN + 1) ** 2)
    for y in range(top, bottom):
        for x in range(MARGIN, plane.shape[1] - MARGIN):
            if abs(residual[0, y, x]) > factor * floor:
                limit = floor + _LOCAL_WEIGHT * _usual_departure(residual[1], y, x, local)
                out[y, x] = _strength(plane, residual, y, x) > factor * limit
            if not out[y, x]:
                out[y, x] = _is_flying(plane, y, x, _FLYING_FLOOR * floor, factor * _FLYING_JUMP)


@kernel
def _usual_departure(departures: Floats, y: int, x: int, local: Floats) -> float:
    count = 0
    for v in range(y - MARGIN, y + MARGIN + 1):
        for u in range(x - MARGIN, x + MARGIN + 1):
            if (v != y or u != x) and not np.isnan(departures[v, u]):
                local[count], count = departures[v, u], count + 1
    return np.sort(local[:count])[int(_LOCAL_QUANTILE * count)] if count >= 8 else np.inf


@kernel
def _strength(plane: Floats, residual: Floats, y: int, x: int) -> float:
    """Return a pixel's departure, lessened by each sign that its neighbours share in it.

    A true spike departs as far from every line, from all but one neighbour, and from a quadratic.
    A real peak or the corner of an object does not.
    """
    nearest = second = np.inf
    from_quadratic = 0.0
    for v in range(y - 1, y + 2):
        for u in range(x - 1, x + 2):
            step = plane[v, u] - plane[y, x]
            from_quadratic += step * (0.5 if v == y or u == x else -0.25)
            if (v != y or u != x) and abs(step) < second:
                nearest, second = min(nearest, abs(step)), max(nearest, abs(step))
    size = residual[1, y, x]
    curved = 1.0 if np.isnan(from_quadratic) else min(abs(from_quadratic) / size, 1.0)
    return abs(residual[0, y, x]) * np.sqrt(min(second / size, 1.0)) * curved**0.7


@kernel
def _is_flying(plane: Floats, y: int, x: int, floor: float, factor: float) -> bool:
    """Tell whether a pixel hangs in a jump between two smooth surfaces."""
    for down, across in _LINES[:2]:
        a, b = plane[y - down, x - across], plane[y + down, x + across]
        jump = abs(a - b)
        if not (jump > factor * floor and 0.1 < (plane[y, x] - a) / (b - a) < 0.9):
            continue
        unevenness = 0.0
        for k in (-3, -2, 1, 2):
            v, u = y + k * down, x + k * across
            unevenness += abs(plane[v + down, u + across] - plane[v, u]) / 4
        if jump > factor * (unevenness + floor):
            return True
    return False
