"""Groups of pixels, or voxels, that lie within reach of each other."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.union_find import unite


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
    group = np.arange(len(runs))
    count = _join_runs(runs, earlier, mask.shape[-2], np.zeros(len(earlier), np.int64), group)
    sizes = np.bincount(group, runs[:, 2] - runs[:, 1], count)
    bounds = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
    rows, columns = np.empty((2, bounds[-1]), np.int32)
    _list_pixels(runs, group, bounds.copy(), rows, columns)
    return Groups(rows, columns, bounds, mask.shape)


def find_runs(mask: Bools) -> Ints:
    """Return the row, start and stop of each horizontal run; rows count as in `Groups`."""
    lines = mask.reshape(-1, mask.shape[-1])
    edges = np.empty((len(lines), lines.shape[1] + 1), bool)
    edges[:, 0], edges[:, -1] = lines[:, 0], lines[:, -1]
    np.not_equal(lines[:, 1:], lines[:, :-1], out=edges[:, 1:-1])
    starts, stops = np.flatnonzero(edges).reshape(-1, 2).T
    runs = np.empty((len(starts), 3), np.int32)
    runs[:, 0] = rows = starts // edges.shape[1]
    runs[:, 1], runs[:, 2] = starts - rows * edges.shape[1], stops - rows * edges.shape[1]
    return runs


@cache
def _earlier_rows(reach: int, diagonal: bool, deep: bool) -> Ints:
    """Return the slices back and the rows up of each row in reach, and the reach left along it."""
    steps = product(range(reach + 1 if deep else 1), range(-reach, reach + 1))
    rows = [(z, y, reach if diagonal else reach - z - abs(y)) for z, y in steps if (z, y) >= (0, 0)]
    return np.array([row for row in rows if row[2] >= 0])


@lean_kernel
def _join_runs(runs: Ints, earlier: Ints, height: int, cursors: Ints, parent: Ints) -> int:
    """Turn each run's own number in `parent` into its group's, and count the groups.

    `cursors` hold, for each earlier row, the first run that is still in reach.
    """
    for run in range(len(runs)):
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
    count = 0
    for run in range(len(runs)):
        # A parent comes before its children, so it has its group's number by now.
        is_root = parent[run] == run
        parent[run] = count if is_root else parent[parent[run]]
        count += is_root
    return count


@lean_kernel
def _list_pixels(runs: Ints, group: Ints, ends: Ints, rows: Ints, columns: Ints) -> None:
    for run in range(len(runs)):
        at = ends[group[run]]
        for x in range(runs[run, 1], runs[run, 2]):
            rows[at], columns[at] = runs[run, 0], x
            at += 1
        ends[group[run]] = at
