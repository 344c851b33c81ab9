"""Local CSRBF: pixel by pixel along a scratch.

From Kojekine, Taniguchi, Hagiwara and Savchenko, "Using CSRBF for Surface Retouching" (2004). Each
pixel x gets f(x) = p(x) + Σ λᵢ φ(|x - xᵢ| / r0) as in `csrbf`, but the xᵢ are only the measured and
the already repaired pixels within M pixels of x. docs/rbf.md says where we depart from the paper.
"""

from typing import Annotated

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel as compiled
from napari_holefill.core.numerics.csrbf import SMOOTHNESS, Kernel, basis
from napari_holefill.core.numerics.dense import factor, substitute
from napari_holefill.core.options import Range
from napari_holefill.core.threads import checkpoint, map_threads, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.methods.trend import rim_planes
from napari_holefill.raster.patch import Patch

_BATCH, _PIXELS_PER_CHECKPOINT = 8_000, 5_000
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1))


def lcsrbf(
    patch: Patch, *, reach: Annotated[int, Range(2, 8)] = 3, kernel: Kernel = "paper"
) -> Estimate:
    """Walk along each scratch, repairing each pixel from a small fit that includes those before.

    Suits thin scratches, branching ones too. Smears across a wide hole.

    Parameters
    ----------
    reach
        The paper's M: the radius of the pixels that each fit uses.
    kernel
        'paper' is (1 - r/r0)². Wendland's kernels are smoother, but overshoot on noise.
    """
    # A thick scratch is peeled: layer 1 touches data, and so on inward.
    with stage(0.0, 0.05):
        layers = np.ceil(distance_to_known(patch.known) - 0.5).astype(np.int32)
    usable = patch.known.copy()
    square = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    offsets = np.ascontiguousarray(square[np.hypot(*square.T) <= reach])
    places = np.vstack([offsets, (0, 0)]) * [patch.aspect**0.5, patch.aspect**-0.5]
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    table = _tabulate(distances / (distances.max() + 1), SMOOTHNESS[kernel])
    number = np.zeros(usable.shape, np.int32)

    def repair(groups: Groups) -> None:
        number[groups.pixels] = np.arange(1, len(groups.rows) + 1)
        layer = layers[groups.pixels]
        starts = np.lexsort((_missing_neighbours(*groups.pixels, number), layer))
        order = _walk(*groups.pixels, layer, starts, number, patch.known)
        group = np.repeat(np.arange(len(groups)), groups.sizes)
        pixels = groups.rows, groups.columns, layer, group
        planes = rim_planes(patch, groups)
        for first in range(0, len(order), _PIXELS_PER_CHECKPOINT):
            checkpoint(first / len(order))
            some = order[first : first + _PIXELS_PER_CHECKPOINT]
            _repair(patch.values, usable, pixels, some, planes, offsets, table)

    batches = find_groups(patch.wanted, reach=reach).batches(_BATCH)
    with stage(0.05, 1.0):
        map_threads(repair, batches, [len(batch.rows) for batch in batches])
    return Estimate(patch.values)


@compiled
def _tabulate(shares: Floats, smoothness: int) -> Floats:
    table = np.empty_like(shares)
    for i in range(len(shares)):
        for j in range(len(shares)):
            table[i, j] = basis(shares[i, j], smoothness)
    return table


@compiled
def _number_at(number: Ints, y: int, x: int) -> int:
    """Return the pixel's place in its batch, or -1."""
    return number[y, x] - 1 if 0 <= y < number.shape[0] and 0 <= x < number.shape[1] else -1


@compiled
def _missing_neighbours(rows: Ints, columns: Ints, number: Ints) -> Ints:
    counts = np.zeros(len(rows), np.int64)
    for i in range(len(rows)):
        for down, across in _STEPS:
            counts[i] += _number_at(number, rows[i] + down, columns[i] + across) >= 0
    return counts


@compiled
def _walk(rows: Ints, columns: Ints, layer: Ints, starts: Ints, number: Ints, known: Bools) -> Ints:
    """Go from a scratch's end to the nearest pixel of the layer, and back to a fork when stuck.

    A pixel waits until a neighbour has a value, which only an excluded area can delay.
    """
    order, done = np.empty(len(rows), np.int64), np.zeros(len(rows), np.bool_)
    trail, count = np.empty(len(rows), np.int64), 0
    while count < len(rows):
        for start in starts:
            ready = False
            for down, across in _STEPS:
                y, x = rows[start] + down, columns[start] + across
                if 0 <= y < known.shape[0] and 0 <= x < known.shape[1]:
                    ready |= known[y, x] or (number[y, x] > 0 and done[number[y, x] - 1])
            if done[start] or not ready:
                continue
            trail[0], length, order[count], done[start] = start, 1, start, True
            count += 1
            while length > 0:
                at, length = trail[length - 1], length - 1
                for down, across in _STEPS:
                    to = _number_at(number, rows[at] + down, columns[at] + across)
                    if to >= 0 and not done[to] and layer[to] <= layer[start]:
                        trail[length + 1], length, order[count], done[to] = to, length + 2, to, True
                        count += 1
                        break
    return order


@compiled
def _repair(
    values: Floats,
    usable: Bools,
    pixels: tuple[Ints, Ints, Ints, Ints],
    order: Ints,
    planes: Floats,
    offsets: Ints,
    table: Floats,
) -> None:
    """Fit each pixel's disc. `table` holds the kernel between its offsets, the centre last."""
    rows, columns, layer, group = pixels
    size, (height, width) = len(offsets), usable.shape
    taken, matrix, sides = np.empty(size, np.int64), np.empty((size, size)), np.empty((4, size))
    terms, schur, multipliers = np.ones((3, size)), np.empty((3, 3)), np.empty(3)
    for i in order:
        count = 0
        for k in range(size):
            y, x = rows[i] + offsets[k, 0], columns[i] + offsets[k, 1]
            if 0 <= y < height and 0 <= x < width and usable[y, x]:
                taken[count], terms[1, count], terms[2, count] = k, offsets[k, 0], offsets[k, 1]
                count += 1
        for a in range(count):
            sides[0, a], sides[1, a], sides[2, a] = 1.0, terms[1, a], terms[2, a]
            sides[3, a] = table[size, taken[a]]
            for b in range(a + 1):
                matrix[a, b] = table[taken[a], taken[b]]
        factor(matrix, count, 1e-13)
        for side in range(4):
            substitute(matrix, sides[side], count)
        # Deep in a hole the disc is one-sided, and a plane's slope would feed on itself.
        order_of_plane = 3 if layer[i] <= 2 else 1
        for a in range(order_of_plane):
            multipliers[a] = -1.0 if a == 0 else 0.0
            for b in range(order_of_plane):
                schur[a, b] = 0.0
            for k in range(count):
                multipliers[a] += terms[a, k] * sides[3, k]
                for b in range(order_of_plane):
                    schur[a, b] += terms[a, k] * sides[b, k]
        factor(schur, order_of_plane, 1e-10)
        substitute(schur, multipliers, order_of_plane)
        for a in range(order_of_plane):
            for k in range(count):
                sides[3, k] -= multipliers[a] * sides[a, k]
        for c in range(len(values)):
            level, slope_y, slope_x = planes[group[i], c]
            total, least, most = 0.0, np.inf, -np.inf
            for k in range(count):
                down, across = offsets[taken[k], 0], offsets[taken[k], 1]
                rest = values[c, rows[i] + down, columns[i] + across] - level
                rest -= slope_y * down + slope_x * across
                total, least, most = total + sides[3, k] * rest, min(least, rest), max(most, rest)
            values[c, rows[i], columns[i]] = level + (
                total if layer[i] <= 2 else min(max(total, least), most)
            )
        usable[rows[i], columns[i]] = True
