"""Groups of pixels that lie within reach of each other."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Ints
from napari_holefill.core.jit import kernel


@dataclass(frozen=True)
class Groups:
    """Pixels listed group after group, in raster order within each.

    Group g has the pixels from `bounds[g]` to `bounds[g + 1]`.
    """

    rows: Ints
    columns: Ints
    bounds: Ints

    def __len__(self) -> int:
        """Return the number of groups."""
        return len(self.bounds) - 1

    @property
    def pixels(self) -> tuple[Ints, Ints]:
        """An index that picks these pixels from an image."""
        return self.rows, self.columns

    @property
    def sizes(self) -> Ints:
        """The number of pixels in each group."""
        return np.diff(self.bounds)

    def reduce(self, operation: np.ufunc, per_pixel: Array) -> Array:
        """Combine a value per pixel into one per group."""
        return operation.reduceat(per_pixel, self.bounds[:-1]) if len(self) else per_pixel

    def boxes(self) -> Ints:
        """Return each group's top, left, bottom and right, the last two exclusive."""
        left, right = (self.reduce(end, self.columns) for end in (np.minimum, np.maximum))
        top, bottom = self.rows[self.bounds[:-1]], self.rows[self.bounds[1:] - 1]
        return np.stack([top, left, bottom + 1, right + 1], axis=1).astype(np.int64)

    def select(self, chosen: Bools) -> "Groups":
        """Return the groups where `chosen` is true."""
        keep = np.repeat(chosen, self.sizes)
        bounds = np.concatenate([[0], np.cumsum(self.sizes[chosen])])
        return Groups(self.rows[keep], self.columns[keep], bounds)

    def batches(self, size: int) -> list["Groups"]:
        """Split into runs of whole groups with about `size` pixels; larger groups stand alone."""
        large = np.flatnonzero(self.sizes > size)
        even = np.searchsorted(self.bounds, np.arange(0, len(self.rows), size))
        cuts = np.unique(np.concatenate([even, large, large + 1, [len(self)]]))
        batches = []
        for first, last in pairwise(cuts):
            bounds = self.bounds[first : last + 1]
            part = slice(bounds[0], bounds[-1])
            batches.append(Groups(self.rows[part], self.columns[part], bounds - bounds[0]))
        return batches


def find_groups(mask: Bools, reach: int = 1, diagonal: bool = True) -> Groups:
    """Group the true pixels of `mask`, joining those at most `reach` apart.

    The distance is the larger of the steps in y and x, or without `diagonal` their sum.
    """
    runs = _find_runs(np.ascontiguousarray(mask))
    return Groups(*_list_pixels(runs, _join_runs(runs, reach, diagonal)))


@kernel
def _find_runs(mask: Bools) -> Ints:
    """Return the row, start and stop of each horizontal run."""
    height, width = mask.shape
    count = 0
    for y in range(height):
        count += mask[y, 0]
        for x in range(width - 1):
            count += mask[y, x + 1] > mask[y, x]
    runs, run = np.empty((count, 3), np.int32), 0
    for y in range(height):
        inside = False
        for x in range(width):
            if mask[y, x] != inside:
                inside = not inside
                if inside:
                    runs[run, 0], runs[run, 1], runs[run, 2] = y, x, width
                    run += 1
                else:
                    runs[run - 1, 2] = x
    return runs


@kernel
def root(parent: Ints, item: int) -> int:
    """Return the representative of an item in a union-find forest, shortening the way there."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@kernel
def _join_runs(runs: Ints, reach: int, diagonal: bool) -> Ints:
    """Return each run's group, numbered in order of first appearance."""
    parent = np.empty(len(runs), np.int64)
    cursors = np.zeros(reach + 1, np.int64)  # for each row above, the first run still in reach
    for run in range(len(runs)):
        parent[run] = run
        for up in range(reach + 1):
            sideways = reach if diagonal else reach - up
            y, left, right = runs[run, 0], runs[run, 1] - sideways, runs[run, 2] + sideways
            other = cursors[up]
            while other < run and (
                runs[other, 0] < y - up or (runs[other, 0] == y - up and runs[other, 2] <= left)
            ):
                other += 1
            cursors[up] = other
            while other < run and runs[other, 0] == y - up and runs[other, 1] < right:
                a, b = root(parent, run), root(parent, other)
                parent[max(a, b)] = min(a, b)
                other += 1
    group, count = np.empty(len(runs), np.int64), 0
    for run in range(len(runs)):
        first = root(parent, run)
        group[run] = count if first == run else group[first]
        count += first == run
    return group


@kernel
def _list_pixels(runs: Ints, group: Ints) -> tuple[Ints, Ints, Ints]:
    count = 0
    for run in range(len(runs)):
        count = max(count, group[run] + 1)
    bounds = np.zeros(count + 2, np.int64)
    for run in range(len(runs)):
        bounds[group[run] + 2] += runs[run, 2] - runs[run, 1]
    for g in range(count + 1):
        bounds[g + 1] += bounds[g]
    rows, columns = np.empty(bounds[-1], np.int32), np.empty(bounds[-1], np.int32)
    for run in range(len(runs)):
        at = bounds[group[run] + 1]
        for x in range(runs[run, 1], runs[run, 2]):
            rows[at], columns[at] = runs[run, 0], x
            at += 1
        bounds[group[run] + 1] = at
    return rows, columns, bounds[:-1]
