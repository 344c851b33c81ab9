"""Cut a survey into windows.

The first windows are blocks with a buffer, which hold nearly all holes whole. A gap that runs out
of its window, such as a lake, gets a second window, made only of the cells along its rim.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Bools, Ints

POINTS_PER_BLOCK = 500_000
# A second window holds at most this many blocks' worth of points.
_MOST_BLOCKS = 3
# In cells: the buffer of a block, and that of a part of a very long gap.
_BUFFER, _LONG_BUFFER = 2, 12
_AROUND = np.ones((3, 3), bool)

Box = tuple[slice, slice]


@dataclass(frozen=True)
class Job:
    """The numbers of the cells that a window reads, of those that are its own, and of its border.

    A border cell has unread points beside it, so a gap that reaches it may go on.
    """

    loaded: Ints
    own: Ints
    border: Ints


def blocks(counts: Array) -> list[Job]:
    """Return the first windows, given the number of points in each cell."""
    whole = (slice(0, counts.shape[0]), slice(0, counts.shape[1]))
    return [_job(counts, None, box, _BUFFER) for box in _halved(counts, whole, POINTS_PER_BLOCK)]


def around_gaps(counts: Array, unsettled: Ints, together: bool) -> tuple[list[Job], bool]:
    """Return the second windows, and whether a gap was too long for one.

    They surround the `unsettled` cells and all enclosed empty ones. Several may go `together`.
    """
    marked = ndimage.binary_fill_holes(counts > 0, _AROUND) & (counts == 0)
    marked.flat[unsettled] = True
    labels = ndimage.label(ndimage.binary_dilation(marked, _AROUND, _BUFFER), _AROUND)[0]
    jobs: list[Job] = []
    room, was_cut = 0.0, False
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        own = np.where(labels[box] == label, counts[box], 0)
        parts = list(
            _halved(own, np.s_[0 : len(own), 0 : own.shape[1]], _MOST_BLOCKS * POINTS_PER_BLOCK)
        )
        was_cut |= len(parts) > 1
        for part in parts:
            down, across = (
                slice(b.start + p.start, b.start + p.stop) for b, p in zip(box, part, strict=True)
            )
            job = _job(counts, (labels, label), (down, across), _LONG_BUFFER * (len(parts) > 1))
            points = counts.flat[job.loaded].sum()
            if together and len(parts) == 1 and points <= room:
                pairs = zip(vars(jobs[-1]).values(), vars(job).values(), strict=True)
                jobs[-1], room = Job(*map(np.concatenate, pairs)), room - points
            else:
                jobs.append(job)
                room = (POINTS_PER_BLOCK - points) * (len(parts) == 1)
    return jobs, was_cut


def _halved(counts: Array, box: Box, most: float) -> Iterator[Box]:
    """Cut a box across its longer side until each part has at most so many points."""
    inside = counts[box]
    if not (total := inside.sum()):
        return
    if total <= most or inside.size == 1:
        yield box
        return
    axis, parts = int(np.argmax(inside.shape)), np.ceil(total / most)
    sums = np.cumsum(inside.sum(axis=1 - axis))
    at = np.argmin(np.abs(sums[:-1] - total * (parts // 2) / parts)) + 1 + box[axis].start
    for half in (slice(box[axis].start, at), slice(at, box[axis].stop)):
        yield from _halved(counts, (box[0], half) if axis else (half, box[1]), most)


def _job(counts: Array, region: tuple[Ints, int] | None, box: Box, buffer: int) -> Job:
    """Return the window of a box, with only the cells that have the `region`'s label."""
    wide = tuple(slice(max(side.start - buffer - 1, 0), side.stop + buffer + 1) for side in box)
    rows, columns = np.indices(counts[wide].shape) + np.reshape([s.start for s in wide], (2, 1, 1))

    def within(margin: int) -> Bools:
        inside = (rows >= box[0].start - margin) & (rows < box[0].stop + margin)
        inside &= (columns >= box[1].start - margin) & (columns < box[1].stop + margin)
        return inside if region is None else inside & (region[0][wide] == region[1])

    loaded, numbers = within(buffer), rows * counts.shape[1] + columns
    border = loaded & ndimage.binary_dilation(~loaded & (counts[wide] > 0), _AROUND)
    return Job(numbers[loaded], numbers[within(0)], numbers[border])
