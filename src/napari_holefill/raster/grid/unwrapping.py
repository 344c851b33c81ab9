"""Turn periodic values into a continuous surface, by adding whole periods to them.

Neighbours are joined along a minimum spanning tree, so that the steps which are most like those
around them are trusted first. This follows Herráez, Burton, Lalor and Gdeisat, "Fast
two-dimensional phase-unwrapping algorithm based on sorting by reliability following a noncontinuous
path" (2002). Unlike there, parts that a hole separates are joined too, along the local slope.
"""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel

_SLOPE_WINDOW = 5


def shortest(differences: Floats, period: float) -> Floats:
    """Return differences of periodic values, within half a period of 0."""
    return differences - period * np.rint(differences / period)


def unwrapped(values: Floats, known: Bools, period: float) -> Floats:
    """Return one channel with whole periods added to its `known` pixels, and 0 elsewhere."""
    slopes = np.array([_slope(values, known, axis, period) for axis in range(known.ndim)])
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    sources = np.ravel_multi_index(tuple(nearest), known.shape)
    first, second = np.concatenate(
        [_neighbours(sources.swapaxes(0, axis)) for axis in range(known.ndim)], axis=1
    )
    steps = np.subtract(np.unravel_index(second, known.shape), np.unravel_index(first, known.shape))
    slopes = slopes.reshape(known.ndim, -1)
    expected = (steps * (slopes[:, first] + slopes[:, second]) / 2).sum(axis=0)
    misfit = (values.take(second) - values.take(first) - expected) / period
    jumps = np.rint(misfit)
    # The misfit is under 1, so it only orders links of the same length.
    order = np.argsort(np.abs(steps).sum(axis=0) + np.abs(misfit - jumps), kind="stable")
    turns = _count_turns(known.size, first[order], second[order], jumps[order].astype(np.int64))
    turns = turns.reshape(known.shape)
    return np.where(known, values + period * (turns - turns.take(sources.flat[0])), 0.0)


def cuts(values: Floats, known: Bools, period: float) -> Bools:
    """Return the known pixels at which unwrapped values still jump, as they do around a vortex."""
    jumps = np.zeros(known.shape, bool)
    for axis in range(known.ndim):
        level, seen = values.swapaxes(0, axis), known.swapaxes(0, axis)
        marks = jumps.swapaxes(0, axis)
        marks[1:] |= seen[1:] & seen[:-1] & (np.abs(level[1:] - level[:-1]) > period / 2)
    return jumps


def _neighbours(sources: Ints) -> Ints:
    """Return (2, pairs): the different sources that meet along the first axis."""
    differ = sources[1:] != sources[:-1]
    return np.array([sources[:-1][differ], sources[1:][differ]])


def _slope(values: Floats, known: Bools, axis: int, period: float) -> Floats:
    """Return the local mean of the steps between known neighbours; 0 where there are none."""
    steps, counts = np.zeros((2, *known.shape))
    level, seen = values.swapaxes(0, axis), known.swapaxes(0, axis)
    both = seen[1:] & seen[:-1]
    counts.swapaxes(0, axis)[1:] = both
    steps.swapaxes(0, axis)[1:] = both * shortest(level[1:] - level[:-1], period)
    steps, counts = (ndimage.uniform_filter(array, _SLOPE_WINDOW) for array in (steps, counts))
    return steps / np.maximum(counts, _SLOPE_WINDOW**-known.ndim)


@kernel
def _count_turns(count: int, first: Ints, second: Ints, jumps: Ints) -> Ints:
    """Return the periods to add to each pixel, so that the earliest links have no jump."""
    parent, turns = np.arange(count), np.zeros(count, np.int64)
    for link in range(len(first)):
        a, turns_a = _root_and_turns(parent, turns, first[link])
        b, turns_b = _root_and_turns(parent, turns, second[link])
        if a != b:
            parent[b], turns[b] = a, turns_a - turns_b - jumps[link]
    total = np.empty(count, np.int64)
    for pixel in range(count):
        total[pixel] = _root_and_turns(parent, turns, pixel)[1]
    return total


@kernel
def _root_and_turns(parent: Ints, turns: Ints, item: int) -> tuple[int, int]:
    """Follow a union-find forest whose `turns` count from each item's parent, and shorten it."""
    total = 0
    while parent[item] != item:
        turns[item] += turns[parent[item]]
        parent[item] = parent[parent[item]]
        total += turns[item]
        item = parent[item]
    return item, total
