"""Least squares over missing pixels or voxels, for equations that are small filters."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.sparse import solve_blocks
from napari_holefill.core.threads import checkpoint, stage
from napari_holefill.raster.grid.groups import Groups
from napari_holefill.raster.grid.multigrid import Multigrid
from napari_holefill.raster.grid.stencil import compress, strides

# What multigrid costs for each digit gained, in the direct solver's multiplications per entry.
_EFFORT_PER_DIGIT = 130.0


class Equations(NamedTuple):
    """Filters whose responses should be zero.

    Equation e reads the pixels at `taps` from (`rows[e]`, `columns[e]`) with each row of
    `weights[e]`. Taps are in raster order. A tap whose weights are 0 is not read, so it may lie
    outside the image. In a volume, taps have three steps and rows count as in `Groups`.
    """

    rows: Ints
    columns: Ints
    taps: Ints
    weights: Floats


class LeastSquares:
    """The normal equations for some groups of unknown pixels, which no equation may join.

    `field` is (channels, height, width) and holds a first guess at the unknowns. `number` is a
    scratch image of zeros. Other threads may use both for groups that are out of reach. A volume
    needs a margin in which no tap is read, as wide as the taps.
    """

    def __init__(
        self,
        field: Floats,
        number: Ints,
        unknowns: Groups,
        footprints: Sequence[Ints],
        slopes: Floats | None = None,
    ) -> None:
        """Prepare for equations whose taps are among `footprints`.

        `slopes` (groups, channels, axes) is a tilt of each group that the equations do not see.
        """
        self._field = field.reshape(len(field), -1, field.shape[-1])
        self._number, self._unknowns = number, unknowns
        number.put(unknowns.flat, np.arange(1, len(unknowns.rows) + 1, dtype=np.int32))
        steps = np.concatenate([(t[:, None] - t).reshape(-1, number.ndim) for t in footprints])
        self._radius = int(np.abs(steps).max())
        self._coding = strides((2 * self._radius + 1,) * number.ndim)
        codes, first = np.unique(steps @ self._coding, return_index=True)
        self._codes, self._offsets = codes[codes <= 0], steps[first[codes <= 0]]
        self._table = np.zeros((len(unknowns.rows) + 1, len(self._codes)))
        self._sides = np.zeros((len(field), len(unknowns.rows) + 1))
        self._slopes = np.zeros((0, 0, number.ndim)) if slopes is None else slopes
        self._group = unknowns.numbers

    def sites(self, taps: Ints) -> tuple[Ints, Ints]:
        """Return the pixels of the image from which `taps` reach an unknown."""
        unknowns = self._unknowns
        return _find_sites(unknowns.rows, unknowns.columns, self._rows(), self.by_rows(taps))

    def add(self, equations: Equations) -> None:
        """Add the squared responses of `equations` to the sum that is minimised."""
        checkpoint(0.0)
        places = equations.taps @ self._coding
        slots = np.searchsorted(self._codes, -np.abs(places[:, None] - places)).astype(np.uint32)
        tilt = (self._slopes @ equations.taps.T.astype(float), self._group)
        equations = equations._replace(taps=self.by_rows(equations.taps))
        accumulate = _accumulator(*equations.weights.shape[1:])
        accumulate(equations, slots, self._field, self._rows(), tilt, self._table, self._sides)

    def hold(self, weights: Floats | float) -> None:
        """Add each unknown's squared change from the first guess, times `weights`."""
        self._table[1:, -1] += weights

    def solve(self, tolerance: float, steps: Floats | None = None) -> None:
        """Write the minimiser into the field: directly for small groups, else by multigrid.

        `steps` are the lengths of a voxel's sides.
        """
        unknowns, sides = self._unknowns, self._sides[:, 1:].copy()
        self._number.put(unknowns.flat, np.arange(len(unknowns.rows), dtype=np.int32))
        matrix = compress(self._table[1:], self._offsets, unknowns.flat, self._number)
        self._number.put(unknowns.flat, 0)
        del self._table, self._sides, self._group
        effort = _EFFORT_PER_DIGIT * (1 - np.log10(tolerance))
        large = solve_blocks(matrix, unknowns.bounds, sides, effort)
        share = 1 / max(len(large) * len(sides), 1)
        for turn, group in enumerate(large):
            start, stop = unknowns.bounds[group : group + 2]
            positions = np.array([at[start:stop] for at in unknowns.pixels])
            with stage(turn / len(large), turn / len(large)):
                solver = Multigrid(matrix.block(start, stop), positions, self._radius, steps)
            for done, side in enumerate(sides, turn * len(sides)):
                with stage(done * share, (done + 1) * share):
                    side[start:stop] = solver.solve(side[start:stop], tolerance)
        self._field[:, unknowns.rows, unknowns.columns] += sides

    def _rows(self) -> Ints:
        return self._number.reshape(self._field.shape[1:])

    def by_rows(self, taps: Ints) -> Ints:
        """Return taps as steps in rows and columns, where a slice is so many rows."""
        if taps.shape[1] == 2:
            return taps
        return np.column_stack([taps[:, 0] * self._number.shape[1] + taps[:, 1], taps[:, 2]])


@kernel
def _find_sites(rows: Ints, columns: Ints, number: Ints, taps: Ints) -> tuple[Ints, Ints]:
    """List each site once: for the last of its taps that is an unknown."""
    height, width = number.shape
    sites, count = np.empty((2, 2 * len(rows) + len(taps)), np.int32), 0
    for i in range(len(rows)):
        if count + len(taps) > sites.shape[1]:
            full, sites = sites, np.empty((2, 2 * sites.shape[1]), np.int32)
            for k in range(count):
                sites[0, k], sites[1, k] = full[0, k], full[1, k]
        for tap in range(len(taps)):
            y, x = rows[i] - taps[tap, 0], columns[i] - taps[tap, 1]
            listed = not (0 <= y < height and 0 <= x < width)
            later = tap + 1
            while later < len(taps) and not listed:
                v, u = y + taps[later, 0], x + taps[later, 1]
                listed = 0 <= v < height and 0 <= u < width and number[v, u] > 0
                later += 1
            if not listed:
                sites[0, count], sites[1, count] = y, x
                count += 1
    return sites[0, :count], sites[1, :count]


@cache
def _accumulator(count: int, size: int) -> Callable[..., None]:
    """Return the kernel for `count` filters of `size` taps, which the compiler then unrolls."""

    def accumulate(
        equations: Equations,
        slots: Ints,
        field: Floats,
        number: Ints,
        tilt: tuple[Floats, Ints],
        table: Floats,
        sides: Floats,
    ) -> None:
        """Add equations to the matrix `table`, and their responses to the guess to `sides`."""
        rows, columns, taps, weights = equations
        rises, group = tilt
        width, numbers, values = number.shape[1], number.ravel(), field.reshape(len(field), -1)
        steps, at = np.empty(size, np.int64), np.empty(size, np.uint64)
        for tap in range(size):
            steps[tap] = taps[tap, 0] * width + taps[tap, 1]
        row, free = np.empty(size, np.uint64), np.empty((count, size))
        guess, responses = np.empty(size), np.empty(count)
        for e in range(len(rows)):
            site, last = np.int64(rows[e]) * width + columns[e], 0
            # Branches would be mispredicted at every rim. So a known tap takes part as well, with
            # the weight 0, in the table's spare row 0.
            for tap in range(size):
                used = False
                for k in range(count):
                    used |= weights[e, k, tap] != 0
                at[tap] = site + (steps[tap] if used else 0)
                row[tap] = numbers[at[tap]] if used else 0
                for k in range(count):
                    free[k, tap] = weights[e, k, tap] if row[tap] != 0 else 0.0
                last = max(last, int(np.int64(row[tap])))
            for a in range(size):
                if size < 10 or row[a] != 0:
                    mine = row[a]
                    for b in range(a + 1):
                        product = 0.0
                        for k in range(count):
                            product += free[k, a] * free[k, b]
                        table[mine, slots[a, b]] += product
            for c in range(len(field)):
                for tap in range(size):
                    guess[tap] = values[c, at[tap]]
                if len(rises) > 0:
                    for tap in range(size):
                        guess[tap] -= rises[group[last - 1], c, tap]
                for k in range(count):
                    responses[k] = 0.0
                    for tap in range(size):
                        responses[k] += weights[e, k, tap] * guess[tap]
                for tap in range(size):
                    pull = 0.0
                    for k in range(count):
                        pull += free[k, tap] * responses[k]
                    sides[c, row[tap]] -= pull

    return kernel(accumulate)
