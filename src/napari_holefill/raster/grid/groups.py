"""Groups of pixels, or voxels, that lie within reach of each other."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.union_find import number_trees, unite


@dataclass(frozen=True)
class Groups:
    """Pixels of an array of `shape`, listed group after group and in raster order within each.

    Group g has the pixels from `bounds[g]` to `bounds[g + 1]`. The rows of a volume are numbered
    on through all its slices.
    """

    rows: Ints
    columns: Ints
    bounds: Ints
    shape: tuple[int, ...]

    def __len__(self) -> int:
        """Return the number of groups."""
        return len(self.bounds) - 1

    @cached_property
    def pixels(self) -> tuple[Ints, ...]:
        """An index that picks these pixels from an array."""
        if len(self.shape) == 2:
            return self.rows, self.columns
        slices = self.rows // self.shape[1]
        return slices, self.rows - slices * self.shape[1], self.columns

    @cached_property
    def flat(self) -> Ints:
        """The pixels' places in the flattened array."""
        return self.rows * np.int64(self.shape[-1]) + self.columns

    @property
    def sizes(self) -> Ints:
        """The number of pixels in each group."""
        return np.diff(self.bounds)

    @property
    def numbers(self) -> Ints:
        """Each pixel's group."""
        return np.repeat(np.arange(len(self), dtype=np.int32), self.sizes)

    def reduce(self, operation: np.ufunc, per_pixel: Array) -> Array:
        """Combine a value per pixel into one per group."""
        return operation.reduceat(per_pixel, self.bounds[:-1]) if len(self) else per_pixel

    def boxes(self) -> Ints:
        """Return each group's least position along each axis, then its greatest plus 1."""
        lows = [self.reduce(np.minimum, at) for at in self.pixels]
        highs = [self.reduce(np.maximum, at) + 1 for at in self.pixels]
        return np.stack(lows + highs, axis=1).astype(np.int64)

    def meets(self, mask: Bools) -> Bools:
        """Tell of each group whether it has a pixel in `mask`."""
        return self.reduce(np.logical_or, mask.take(self.flat))

    def holding(self, inner: "Groups") -> Ints:
        """Return the group in which each of the `inner` groups lies."""
        numbers = np.zeros(self.shape, np.int32)
        numbers.put(self.flat, self.numbers)
        return numbers.take(inner.flat[inner.bounds[:-1]])

    def draw(self, chosen: Bools) -> Bools:
        """Return a mask of the groups where `chosen` is true."""
        mask = np.zeros(self.shape, bool)
        mask.put(self.flat[np.repeat(chosen, self.sizes)], True)
        return mask

    def select(self, chosen: Bools) -> "Groups":
        """Return the groups where `chosen` is true."""
        keep = np.repeat(chosen, self.sizes)
        bounds = np.concatenate([[0], np.cumsum(self.sizes[chosen])])
        return Groups(self.rows[keep], self.columns[keep], bounds, self.shape)

    def batches(self, size: int) -> list["Groups"]:
        """Split into runs of whole groups with about `size` pixels; larger groups stand alone."""
        large = np.flatnonzero(self.sizes > size)
        even = np.searchsorted(self.bounds, np.arange(0, len(self.rows), size))
        cuts = np.unique(np.concatenate([even, large, large + 1, [len(self)]]))
        batches = []
        for first, last in pairwise(cuts):
            bounds = self.bounds[first : last + 1]
            part = slice(bounds[0], bounds[-1])
            rows, columns = self.rows[part], self.columns[part]
            batches.append(replace(self, rows=rows, columns=columns, bounds=bounds - bounds[0]))
        return batches


def find_groups(
    mask: Bools, reach: int = 1, diagonal: bool = True, by_slice: bool = False
) -> Groups:
    """Group the true pixels of `mask`, joining those at most `reach` apart.

    The distance is the largest of the steps along the axes, or without `diagonal` their sum.
    `by_slice` keeps the slices of a volume apart.
    """
    runs = find_runs(mask)
    earlier = _earlier_rows(reach, diagonal, mask.ndim == 3 and not by_slice)
    rows, columns, bounds = _list_pixels(runs, _join_runs(runs, earlier, mask.shape[-2]))
    return Groups(rows, columns, bounds, mask.shape)


def find_runs(mask: Bools) -> Ints:
    """Return the row, start and stop of each horizontal run; rows count as in `Groups`."""
    return _find_runs(np.ascontiguousarray(mask).reshape(-1, mask.shape[-1]))


@cache
def _earlier_rows(reach: int, diagonal: bool, deep: bool) -> Ints:
    """Return the slices back and the rows up of each row in reach, and the reach left along it."""
    steps = product(range(reach + 1 if deep else 1), range(-reach, reach + 1))
    rows = [(z, y, reach if diagonal else reach - z - abs(y)) for z, y in steps if (z, y) >= (0, 0)]
    return np.array([row for row in rows if row[2] >= 0])


@kernel
def _find_runs(mask: Bools) -> Ints:
    height, width = mask.shape
    count, empty = 0, np.empty(height, np.bool_)
    for y in range(height):
        in_row = int(mask[y, 0])
        for x in range(width - 1):
            in_row += mask[y, x + 1] > mask[y, x]
        count, empty[y] = count + in_row, in_row == 0
    runs, run = np.empty((count, 3), np.int32), 0
    for y in range(height):
        inside = False
        for x in range(0 if empty[y] else width):
            if mask[y, x] != inside:
                inside = not inside
                if inside:
                    runs[run, 0], runs[run, 1], runs[run, 2] = y, x, width
                    run += 1
                else:
                    runs[run - 1, 2] = x
    return runs


@kernel
def _join_runs(runs: Ints, earlier: Ints, height: int) -> Ints:
    """Return each run's group, numbered in order of first appearance."""
    parent = np.empty(len(runs), np.int64)
    cursors = np.zeros(len(earlier), np.int64)  # for each earlier row, the first run still in reach
    for run in range(len(runs)):
        parent[run] = run
        y, in_slice = runs[run, 0], runs[run, 0] % height
        for k in range(len(earlier)):
            if not 0 <= in_slice - earlier[k, 1] < height:
                continue
            up, sideways = earlier[k, 0] * height + earlier[k, 1], earlier[k, 2]
            left, right, other = runs[run, 1] - sideways, runs[run, 2] + sideways, cursors[k]
            while other < run and (
                runs[other, 0] < y - up or (runs[other, 0] == y - up and runs[other, 2] <= left)
            ):
                other += 1
            cursors[k] = other
            while other < run and runs[other, 0] == y - up and runs[other, 1] < right:
                unite(parent, run, other)
                other += 1
    return number_trees(parent)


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
