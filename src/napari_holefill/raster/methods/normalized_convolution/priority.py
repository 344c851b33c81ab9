"""The order in which PINC fills pixels: highest summed confidence of the neighbours first.

Neighbours are the 3×3 around a pixel, or the 3×3×3 around a voxel.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.grid.groups import Groups

# Priorities are whole multiples of 1/_ONE, so that equal sums are equal in any order of adding.
# The factor 720720 makes 1/2, 1/3 ... 1/16 exact.
_ONE = 720720 * 2**20
_PIXELS_PER_CHECKPOINT = 100_000


class _Queue(NamedTuple):
    """A binary max-heap of pixels. `place` is -1 before a pixel joins it and -2 after it leaves."""

    pixels: Ints
    priorities: Ints
    place: Ints
    size: Ints


def fill_order(known: Bools, number: Ints, groups: Groups, confidence: Floats) -> tuple[Ints, Ints]:
    """Return the order of the groups' pixels, and where each step of equal priority starts in it.

    `confidence` is what each pixel has once filled. `number` is a scratch image of zeros.
    """
    count = len(groups.rows)
    number[groups.pixels] = np.arange(1, count + 1, dtype=np.int32)
    heap = np.full((3, count), -1, np.int64)
    queue = _Queue(heap[0], heap[1], heap[2], size=np.zeros(1, np.int64))
    sequence, starts_step = np.empty(count, np.int64), np.zeros(count + 1, bool)
    gains = np.rint(confidence * _ONE).astype(np.int64)
    slices = groups.pixels[0] if known.ndim == 3 else np.zeros(count, np.int32)
    pixels, done = (slices, *groups.pixels[-2:], groups.bounds, gains), 0
    known, number = known.reshape(-1, *known.shape[-2:]), number.reshape(-1, *known.shape[-2:])
    while done < count:
        checkpoint(done / count)
        done = _advance(known, number, pixels, queue, sequence, starts_step, done)
    starts_step[count] = True
    return sequence, np.flatnonzero(starts_step)


@kernel
def _advance(
    known: Bools,
    number: Ints,
    pixels: tuple[Ints, Ints, Ints, Ints, Ints],
    queue: _Queue,
    sequence: Ints,
    starts_step: Bools,
    done: int,
) -> int:
    """Extend `sequence` from `done`, one group at a time, and return its new length."""
    slices, rows, columns, bounds, gains = pixels
    depth, height, width = known.shape
    pause = min(done + _PIXELS_PER_CHECKPOINT, len(rows))
    group = 0
    while done < pause:
        if queue.size[0] == 0:
            while bounds[group + 1] <= done:
                group += 1
            for i in range(bounds[group], bounds[group + 1]):
                measured = 0
                for w in range(max(slices[i] - 1, 0), min(slices[i] + 2, depth)):
                    for v in range(max(rows[i] - 1, 0), min(rows[i] + 2, height)):
                        for u in range(max(columns[i] - 1, 0), min(columns[i] + 2, width)):
                            measured += known[w, v, u]
                if measured > 0:
                    _raise(queue, i, measured * _ONE)
        first, highest = done, queue.priorities[0]
        starts_step[first] = True
        while queue.size[0] > 0 and queue.priorities[0] == highest:
            sequence[done] = _pop(queue)
            done += 1
        for k in range(first, done):
            i = sequence[k]
            for w in range(max(slices[i] - 1, 0), min(slices[i] + 2, depth)):
                for v in range(max(rows[i] - 1, 0), min(rows[i] + 2, height)):
                    for u in range(max(columns[i] - 1, 0), min(columns[i] + 2, width)):
                        if number[w, v, u] > 0 and queue.place[number[w, v, u] - 1] != -2:
                            _raise(queue, np.int64(number[w, v, u] - 1), gains[i])
    return done


@kernel
def _raise(queue: _Queue, pixel: int, gain: int) -> None:
    pixels, priorities, place, size = queue
    at = place[pixel]
    if at < 0:
        at, priority = size[0], gain
        size[0] += 1
    else:
        priority = priorities[at] + gain
    while at > 0 and priorities[(at - 1) >> 1] < priority:
        parent = (at - 1) >> 1
        pixels[at], priorities[at] = pixels[parent], priorities[parent]
        place[pixels[at]] = at
        at = parent
    pixels[at], priorities[at], place[pixel] = pixel, priority, at


@kernel
def _pop(queue: _Queue) -> int:
    pixels, priorities, place, size = queue
    size[0] -= 1
    top, end, at = pixels[0], size[0], 0
    while 2 * at + 1 < end:
        child = 2 * at + 1
        child += priorities[child + 1] > priorities[child]
        if priorities[child] <= priorities[end]:
            break
        pixels[at], priorities[at] = pixels[child], priorities[child]
        place[pixels[at]] = at
        at = child
    pixels[at], priorities[at] = pixels[end], priorities[end]
    place[pixels[at]] = at
    place[top] = -2
    return top
