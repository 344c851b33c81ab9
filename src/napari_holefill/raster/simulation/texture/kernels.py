"""The inner loops of a sample. Images are flat, with a margin that spares them bounds checks."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel

# A row of this many neighbouring places is long enough for vector instructions.
_LONG_RUN = 32


@kernel
def _correlate_row(image: Floats, first: int, steps: Ints, weights: Floats, sums: Floats) -> None:
    """Do as `correlate` for the neighbouring places from `first`, two steps at a time."""
    for x in range(len(sums)):
        sums[x] = 0
    for k in range(0, len(steps), 2):
        other = min(k + 1, len(steps) - 1)
        one, two = image[first + steps[k] :], image[first + steps[other] :]
        weight, other_weight = weights[k], weights[other] * np.float32(other > k)
        for x in range(len(sums)):
            sums[x] += weight * one[x] + other_weight * two[x]


@kernel
def correlate(image: Floats, at: Ints, steps: Ints, weights: Floats, out: Floats) -> None:
    """Write Σ weights[k] · image[at + steps[k]] for each place; `at` ascends."""
    i = 0
    while i < len(at):
        stop = i
        while stop + _LONG_RUN <= len(at):
            if at[stop + _LONG_RUN - 1] - at[i] != stop + _LONG_RUN - 1 - i:
                break
            stop += _LONG_RUN
        if stop > i:
            _correlate_row(image, at[i], steps, weights, out[i:stop])
            i = stop
            continue
        # Four neighbours in a row share the loads of the steps and the weights.
        a = b = c = d = np.float32(0)
        for k in range(len(steps)):
            place, weight = np.uint64(at[i] + steps[k]), weights[k]
            a += weight * image[place]
            b += weight * image[place + np.uint64(1)]
            c += weight * image[place + np.uint64(2)]
            d += weight * image[place + np.uint64(3)]
        sums, first = (a, b, c, d), at[i]
        while i < len(at) and at[i] - first < 4:
            out[i] = sums[at[i] - first]
            i += 1


@kernel
def relax(
    image: Floats, at: Ints, steps: Ints, weights: Floats, side: Floats, x: Floats, rounds: int
) -> None:
    """Improve `x` by conjugate gradients, so that its correlation with the stencil nears `side`.

    `image` is scratch, and holds 0 away from `at`.
    """
    count = len(at)
    product, residual = np.empty(count, np.float32), np.empty(count, np.float32)
    direction, norm = np.empty(count, np.float32), 0.0
    for i in range(count):
        image[np.uint64(at[i])] = x[i]
    correlate(image, at, steps, weights, product)
    for i in range(count):
        direction[i] = residual[i] = side[i] - product[i]
        norm += residual[i] * residual[i]
    least = 1e-10 * norm
    for _ in range(rounds):
        for i in range(count):
            image[np.uint64(at[i])] = direction[i]
        correlate(image, at, steps, weights, product)
        curvature, earlier, norm = 0.0, norm, 0.0
        for i in range(count):
            curvature += direction[i] * product[i]
        if not (earlier > least and curvature > 0):
            break
        length = np.float32(earlier / curvature)
        for i in range(count):
            x[i] += length * direction[i]
            residual[i] -= length * product[i]
            norm += residual[i] * residual[i]
        turn = np.float32(norm / earlier)
        for i in range(count):
            direction[i] = residual[i] + turn * direction[i]


@kernel
def copy_patches(
    sources: Floats, sites: Ints, cells: Ints, shifts: Ints, pool: Ints, start: int, out: Floats
) -> None:
    """Give each site the (channels) values at the first of its cell's `shifts` that is not NaN.

    Failing that, they come from a random place in `pool`.
    """
    turn = start
    for i in range(len(sites)):
        found = -1
        for k in range(shifts.shape[1]):
            place = sites[i] + shifts[cells[i], k]
            if 0 <= place < sources.shape[1] and not np.isnan(sources[0, place]):
                found = place
                break
        if found < 0:
            turn = (turn * 48271 + 11) % 2147483647
            found = pool[turn % len(pool)]
        for channel in range(len(sources)):
            out[channel, i] = sources[channel, found]
