"""Occlusion shadows of depth cameras, filled from the surface behind them.

Four lines pass through a missing pixel p: its row, its column and the two diagonals. Each ends at
two measured pixels, and a plane is fitted to the surface at each end q:

    z_q(p) = z(q) + g·(p - q) / √(1 + (|p - q| / R)²)

g is the plane's slope, and R the distance over which that slope stands out from the noise. If the
two planes meet, the line offers the straight join of its ends, and else the farther plane. The
pixel takes the farthest offer of the short lines, averaged with the offers that agree with it.

This extends the rule of filling a row from its farther end, which Scharstein and Szeliski use in
"A Taxonomy and Evaluation of Dense Two-Frame Stereo Correspondence Algorithms", 2002.
"""

from typing import Annotated, Literal

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.polyfit import (
    add_values,
    add_weights,
    clear_fit,
    new_fit,
    solve_fit,
)
from napari_holefill.core.options import Range
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.methods.depth.surfaces import NEGATIVE_DEPTHS, least_jump, nearer_sign
from napari_holefill.raster.patch import Patch

_LINES = ((0, 1), (1, 0), (1, 1), (1, -1))
_PLANE_RADIUS = 5
_BATCH = 20_000


def background(
    patch: Patch,
    *,
    measure: Literal["depth", "disparity"] = "depth",
    step: Annotated[float, Range(0.001, 0.5)] = 0.02,
) -> Estimate:
    """Continue the farther surface, slope included, into each hole that lies against a step.

    Suits frames whose holes are all shadows: no pixel floats between two surfaces. It is wrong
    where the nearer object gave no reading, as dark or slanted surfaces do. For most depth frames,
    `auto` with a `measure` is more accurate, and it gives an uncertainty.

    Parameters
    ----------
    measure
        What the values are. A larger depth is farther away; a larger disparity, or a height seen
        from above, is nearer. Depths that are all negative count by their size.
    step
        The least jump between two surfaces, as a share of the frame's range of values.
    """
    rows, columns = (at.astype(np.int32) for at in np.nonzero(patch.wanted))
    with stage(0.0, 0.2):
        ends = _line_ends(patch, rows, columns)
    rim, end_numbers = np.unique(ends, return_inverse=True)
    rim_rows, rim_columns = np.divmod(rim, patch.known.shape[1])
    end_numbers = np.where(ends < 0, -1, end_numbers.reshape(ends.shape))
    notes = set()
    for channel, values in enumerate(patch.values):
        sign = -nearer_sign(values, patch.known, measure)
        if measure == "depth" and sign < 0:
            notes.add(NEGATIVE_DEPTHS())
        farness = sign * values
        jump = least_jump(farness, patch.known, step * np.ptp(farness[patch.known]))
        planes = _surface_planes(farness, patch.known, rim_rows, rim_columns, jump)
        with stage(*(0.2 + 0.8 * (channel + k) / len(patch.values) for k in (0, 1))):
            values[rows, columns] = sign * _far_side(rows, columns, end_numbers, planes, jump)
    return Estimate(patch.values, tuple(notes))


def _line_ends(patch: Patch, rows: Ints, columns: Ints) -> Ints:
    """Return (pixels, lines, 2): the flat index of the known pixel met each way, or -1."""
    ends = np.empty((len(rows), len(_LINES), 2), np.int64)
    met = np.empty(patch.known.shape, np.int64)
    for line, (down, across) in enumerate(_LINES):
        for side, sign in enumerate((1, -1)):
            with stage(line / len(_LINES), line / len(_LINES)):
                _look(patch.known, patch.wanted, sign * down, sign * across, met)
            ends[:, line, side] = met[rows, columns]
    if (blind := (ends < 0).all(axis=(1, 2))).any():
        at = rows[blind], columns[blind]
        nearest = [at[k] + steps[at] for k, steps in enumerate(nearest_known(patch.known))]
        ends[blind, 0, 0] = np.ravel_multi_index(nearest, patch.known.shape)
    return ends


def _far_side(rows: Ints, columns: Ints, ends: Ints, planes: Floats, jump: float) -> Floats:
    def choose(start: int) -> Floats:
        part = slice(start, start + _BATCH)
        return _choose(rows[part], columns[part], ends[part], planes, jump)

    return np.concatenate(map_threads(choose, range(0, len(rows), _BATCH)))


@kernel
def _look(known: Bools, wanted: Bools, down: int, across: int, met: Ints) -> None:
    height, width = known.shape
    for i in range(height):
        y = height - 1 - i if down > 0 else i
        for j in range(width):
            x = width - 1 - j if across > 0 else j
            v, u = y + down, x + across
            if wanted[y, x]:
                if not (0 <= v < height and 0 <= u < width):
                    met[y, x] = -1
                else:
                    met[y, x] = v * width + u if known[v, u] else met[v, u] if wanted[v, u] else -1


@kernel
def _surface_planes(values: Floats, known: Bools, rows: Ints, columns: Ints, jump: float) -> Floats:
    """Fit each rim pixel's own surface. Return its row, column, level, two slopes and reach.

    The reach is how far the slope can be trusted; it is without limit on an exact plane.
    """
    height, width = known.shape
    planes = np.zeros((len(rows), 6))
    moments, sums, scratch = new_fit(1)
    for i in range(len(rows)):
        row, column = rows[i], columns[i]
        if row < 0:
            continue
        level, slope_y, slope_x, noise = values[row, column], 0.0, 0.0, 0.0
        for radius in (2, _PLANE_RADIUS, _PLANE_RADIUS):
            clear_fit(moments, sums)
            noise = 0.0
            for v in range(max(row - radius, 0), min(row + radius + 1, height)):
                for u in range(max(column - radius, 0), min(column + radius + 1, width)):
                    y, x = float(v - row), float(u - column)
                    rest = values[v, u] - (level + slope_y * y + slope_x * x)
                    if known[v, u] and (abs(rest) <= 0.5 * jump or (y == 0 and x == 0)):
                        add_weights(moments, y, (1.0, x, x * x, 0.0, 0.0))
                        add_values(sums, 0, y, (rest, rest * x, 0.0))
                        noise += rest * rest
            solve_fit(moments, sums, scratch, 1, (0.0, 0.0))
            level, slope_y, slope_x = level + sums[0, 0], slope_y + sums[0, 1], slope_x + sums[0, 2]
            noise = np.sqrt(noise / moments[0, 0])
        reach = 1 + 30 * np.hypot(slope_y, slope_x) / (noise + 1e-12 * jump + 1e-300)
        reach = reach if moments[0, 0] >= 8 else 1.0
        for k, entry in enumerate((float(row), float(column), level, slope_y, slope_x, reach)):
            planes[i, k] = entry
    return planes


@kernel
def _continued(planes: Floats, rim: int, y: float, x: float) -> tuple[float, float]:
    """Return the value of a rim pixel's surface at (y, x), and the distance to there."""
    down, across = y - planes[rim, 0], x - planes[rim, 1]
    distance = np.hypot(down, across)
    rise = planes[rim, 3] * down + planes[rim, 4] * across
    return planes[rim, 2] + rise / np.hypot(1.0, distance / planes[rim, 5]), distance


@kernel
def _choose(rows: Ints, columns: Ints, ends: Ints, planes: Floats, jump: float) -> Floats:
    """Take the farthest surface that a short line offers, and average the lines that agree."""
    filled, offers, lengths = np.empty(len(rows)), np.zeros(len(_LINES)), np.empty(len(_LINES))
    for i in range(len(rows)):
        y, x, shortest = float(rows[i]), float(columns[i]), np.inf
        for line in range(len(_LINES)):
            a, b = max(ends[i, line, 0], ends[i, line, 1]), min(ends[i, line, 0], ends[i, line, 1])
            lengths[line] = np.inf
            if a < 0:
                continue
            from_a, to_a = _continued(planes, a, y, x)
            # A line that is open at one end cannot tell near from far, so it comes last.
            offers[line], lengths[line] = from_a, 1e6 * to_a
            if b >= 0:
                from_b, to_b = _continued(planes, b, y, x)
                lengths[line] = to_a + to_b
                if abs(planes[a, 2] - planes[b, 2]) <= jump or _meet(planes, a, b, jump):
                    offers[line] = (planes[a, 2] * to_b + planes[b, 2] * to_a) / (to_a + to_b)
                elif planes[a, 2] > planes[b, 2]:
                    offers[line] = max(from_a, min(from_b, planes[a, 2]))
                else:
                    offers[line] = max(from_b, min(from_a, planes[b, 2]))
            shortest = min(shortest, lengths[line])
        farthest = -np.inf
        for line in range(len(_LINES)):
            if lengths[line] <= 2.1 * shortest:
                farthest = max(farthest, offers[line])
        total = weight = 0.0
        for line in range(len(_LINES)):
            if lengths[line] < np.inf and abs(offers[line] - farthest) <= jump:
                total += (offers[line] - farthest) / lengths[line] ** 2
                weight += 1 / lengths[line] ** 2
        filled[i] = farthest + total / weight
    return filled


@kernel
def _meet(planes: Floats, a: int, b: int, jump: float) -> bool:
    """Tell whether the slopes at two rim pixels explain the rise between them."""
    a_at_b, _ = _continued(planes, a, planes[b, 0], planes[b, 1])
    b_at_a, _ = _continued(planes, b, planes[a, 0], planes[a, 1])
    a_misses, b_misses = a_at_b - planes[b, 2], b_at_a - planes[a, 2]
    # Misses of one sign mean that the surfaces cross inside the hole, as in a crease.
    return min(abs(a_misses), abs(b_misses)) <= jump or a_misses * b_misses > 0
