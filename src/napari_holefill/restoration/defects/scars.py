"""Scars: stretches of one or a few scan lines that jump away from the surface and back.

A scanning probe leaves them when its tip loses contact. With s(y) the step from row y - 1 to row y,
averaged along the row, a scar of w rows has s(y) and s(y + w) of opposite signs, and both are far
larger than the steps between them and next to them. A real ridge rises over several rows, so it is
not marked. NaN is missing.
"""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.jit import kernel

_WIDEST, _AVERAGED, _BESIDE = 8, 7, 4
# Scan lines are nearly always rows, so a stretch of a column must be longer to count.
_SHORTEST_IN_ROW, _SHORTEST_IN_COLUMN = 12, 32
# How many times a scar's edges exceed the spread of the steps around. Where it fades, half will do.
_SHARPNESS = 8.0
_UNEQUAL = 0.2


def find_scars(plane: Floats, floor: float, factor: float) -> Bools:
    """Mark the scars whose edges pass `floor`, with all thresholds taken `factor` times."""
    in_rows = _scars_in_rows(plane, floor, factor, _SHORTEST_IN_ROW)
    return in_rows | _scars_in_rows(plane.T, floor, factor, _SHORTEST_IN_COLUMN).T


def _scars_in_rows(plane: Floats, floor: float, factor: float, shortest: int) -> Bools:
    steps = np.zeros((len(plane) + 1, plane.shape[1]))
    steps[1:-1] = np.nan_to_num(np.diff(plane, axis=0))
    averaged = ndimage.uniform_filter1d(steps, _AVERAGED, axis=1)
    marked = np.zeros(plane.shape, bool)
    _mark_scars(steps, averaged, factor * floor, factor * _SHARPNESS, shortest, marked)
    return marked


@kernel
def _strength(steps: Floats, y: int, x: int, width: int, floor: float, sharpness: float) -> float:
    """Return the lower edge of a scar over the least that counts, and 0 if there is none."""
    if abs(steps[y, x] - steps[y + width, x]) < floor:
        return 0.0
    total, squares, count = 0.0, 0.0, 0
    for row in range(max(y - _BESIDE, 1), min(y + width + _BESIDE + 1, len(steps) - 1)):
        if row != y and row != y + width:
            total, squares, count = total + steps[row, x], squares + steps[row, x] ** 2, count + 1
    slope = total / max(count, 1)
    unevenness = np.sqrt(max(squares / max(count, 1) - slope * slope, 0.0))
    top, bottom = steps[y, x] - slope, slope - steps[y + width, x]
    # The surface must go on at the level that it had.
    if top * bottom <= 0 or abs(top - bottom) > _UNEQUAL * abs(top + bottom):
        return 0.0
    return min(abs(top), abs(bottom)) / (floor + sharpness * unevenness)


@kernel
def _mark_scars(
    steps: Floats, averaged: Floats, floor: float, sharpness: float, shortest: int, out: Bools
) -> None:
    height, length = out.shape
    for y in range(1, height - 1):
        for width in range(1, min(_WIDEST, height - 1 - y) + 1):
            start = strong = 0
            for x in range(length + 1):
                strength = _strength(averaged, y, x, width, floor, sharpness) if x < length else 0.0
                if strength > 0.5:
                    # Averaging spreads a single spike over several pixels, which show no step.
                    own = steps[y, x] - steps[y + width, x]
                    mean = averaged[y, x] - averaged[y + width, x]
                    strong += strength > 1 and own / mean > 0.25
                    continue
                if strong >= shortest:
                    _mark_stretch(steps, y, width, start, x, out)
                start, strong = x + 1, 0


@kernel
def _mark_stretch(steps: Floats, y: int, width: int, start: int, stop: int, out: Bools) -> None:
    """Mark a scar. Averaging has blurred its ends, so each is found again in the plain steps."""
    first, last = start + _AVERAGED // 2 + 1, stop - _AVERAGED // 2 - 2
    for end, step in ((first, -1), (last, 1)):
        least = (steps[y, end] - steps[y + width, end]) / 3
        x = end
        while 0 <= x + step < out.shape[1] and abs(x - end) < 2 * _AVERAGED:
            if not (steps[y, x + step] - steps[y + width, x + step]) / least > 1:
                break
            x += step
        first, last = min(first, x), max(last, x)
    for row in range(y, y + width):
        for x in range(first, last + 1):
            out[row, x] = True
