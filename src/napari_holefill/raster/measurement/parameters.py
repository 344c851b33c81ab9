"""The mean, the sum, the volume and the roughness of many regions of one frame at once.

With the heights z, and what is left of them, r, after the form is removed and the filters applied:

    volume = Σ max(z - level, 0) · pixel area
    Sa = mean |r|        Sq = √(mean r²)        Sz = max r - min r
    Ssk = mean r³ / Sq³        Sku = mean r⁴ / Sq⁴
    Sdq = √(mean (∂r/∂x)² + mean (∂r/∂y)²)        Sdr = mean √(1 + (∂r/∂x)² + (∂r/∂y)²) - 1

These are the areal parameters of ISO 25178-2. A slope is the difference between two neighbouring
pixels of the region over their distance. Sdr takes the four triangles that have their right angle
at each pixel.
"""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.jit import lean_kernel
from napari_holefill.raster.measurement.filters import ALIGNING_ROUNDS, Gaussian, align_rows
from napari_holefill.raster.measurement.form import Form, runs_of
from napari_holefill.raster.measurement.options import Options

INTENSITIES = ("mean", "sum")
TOTALS = (*INTENSITIES, "volume")
ROUGHNESS = ("Sa", "Sq", "Sdq", "Sz", "Ssk", "Sku", "Sdr")
CHANGES = ("cut", "fill", "net")

# A roughness below this share of the heights is rounding.
_FLAT = 1e-13


class Regions:
    """The pixels of each region, with all that does not depend on their values."""

    def __init__(self, numbers: Ints, count: int, steps: Floats, options: Options) -> None:
        """Take an image of region numbers from 1 to `count`, and the (2, rows) sides of its pixels.

        The rows of a volume are numbered on through its slices.
        """
        self._numbers, self._count, self._steps, self._options = numbers, count, steps, options
        self._runs = runs_of(numbers)
        self.sizes = np.bincount(self._runs[:, 3], self._runs[:, 2] - self._runs[:, 1], count)
        self._divisors = np.where(self.sizes, self.sizes, np.nan)

    def totals(self, values: Floats, level: float) -> Floats:
        """Return (4, regions): the mean, the sum, and the volumes above and below the `level`."""
        sums = np.zeros((3, self._count))
        _add_totals(values, self._runs, self._steps.prod(axis=0), float(level), sums)
        return np.vstack([sums[0] / self._divisors, sums])

    def roughness(self, heights: Floats, length: float) -> Floats:
        """Return (`ROUGHNESS`, regions). This overwrites the `heights`.

        `length` is that of one unit of height, in the unit of the pixel size.
        """
        rounding = _FLAT * np.abs(self.totals(heights, 0)[0])
        self._flatten(heights)
        sums, slopes = np.zeros((6, self._count)), np.zeros((6, self._count))
        sums[4], sums[5] = np.inf, -np.inf
        _add_powers(heights, self._runs, sums)
        _add_slopes(heights, self._numbers, self._runs, length / self._steps, slopes)
        sa, squares, cubes, fourths = sums[:4] / self._divisors
        down, across, added_area = slopes[:3] / np.where(slopes[3:], slopes[3:], np.nan)
        sq, sz = np.sqrt(squares), np.where(self.sizes, sums[5] - sums[4], np.nan)
        spread = np.where(sq > rounding, sq, np.nan)
        shape = cubes / spread**3, fourths / spread**4
        return np.array([sa, sq, np.sqrt(down + across), sz, *shape, 100 * added_area])

    def _flatten(self, heights: Floats) -> None:
        """Leave the roughness. The form goes first, or its slopes would bend the filters' edges."""
        options = self._options
        if options.form > 2:  # At high degrees, a large offset would cost digits.
            self._mean.remove(heights)
        for _ in range(ALIGNING_ROUNDS if options.align_rows else 0):
            for number, box in self._boxes:
                align_rows(heights[box], self._numbers[box] == number)
            self._form.remove(heights)
        if not options.align_rows:
            self._form.remove(heights)
        if not (options.short_cutoff or options.long_cutoff):
            return
        for box, inside, short, long in self._filters:
            own = heights[box]
            if short is not None:
                np.copyto(own, short(own), where=inside)
            if long is not None:
                np.subtract(own, long(own), out=own, where=inside)
        self._mean.remove(heights)

    @cached_property
    def _form(self) -> Form:
        return Form(self._runs, self._count, self._options.form)

    @cached_property
    def _mean(self) -> Form:
        return Form(self._runs, self._count, 0)

    @cached_property
    def _boxes(self) -> list[tuple[int, Window]]:
        boxes = enumerate(ndimage.find_objects(self._numbers), 1)
        return [(number, box) for number, box in boxes if box is not None]

    @cached_property
    def _filters(self) -> list[tuple[Window, Bools, Gaussian | None, Gaussian | None]]:
        filters = []
        for number, box in self._boxes:
            inside, steps = self._numbers[box] == number, self._steps[:, box[0]].mean(axis=1)
            short, long = (
                Gaussian(inside, cutoff, tuple(steps)) if cutoff else None
                for cutoff in (self._options.short_cutoff, self._options.long_cutoff)
            )
            filters.append((box, inside, short, long))
        return filters


@lean_kernel
def _add_totals(values: Floats, runs: Ints, areas: Floats, level: float, sums: Floats) -> None:
    for run in range(len(runs)):
        row, region = runs[run, 0], runs[run, 3]
        total = above = below = 0.0
        for column in range(runs[run, 1], runs[run, 2]):
            total += values[row, column]
            above += max(values[row, column] - level, 0.0)
            below += max(level - values[row, column], 0.0)
        sums[0, region] += total
        sums[1, region] += above * areas[row]
        sums[2, region] += below * areas[row]


@lean_kernel
def _add_powers(heights: Floats, runs: Ints, sums: Floats) -> None:
    """Add up |r|, r², r³ and r⁴, and keep the least and the greatest r."""
    for run in range(len(runs)):
        row, region = runs[run, 0], runs[run, 3]
        first = second = third = fourth = 0.0
        least, greatest = sums[4, region], sums[5, region]
        for column in range(runs[run, 1], runs[run, 2]):
            r = heights[row, column]
            first, second = first + abs(r), second + r * r
            third, fourth = third + r * r * r, fourth + r * r * r * r
            least, greatest = min(least, r), max(greatest, r)
        sums[0, region] += first
        sums[1, region] += second
        sums[2, region] += third
        sums[3, region] += fourth
        sums[4, region], sums[5, region] = least, greatest


@lean_kernel
def _add_slopes(heights: Floats, numbers: Ints, runs: Ints, scales: Floats, sums: Floats) -> None:
    """Add up the squared slopes down and across and the added area, and then count each."""
    for run in range(len(runs)):
        row, start, stop, region = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        for column in range(start, stop - 1):
            step = heights[row, column + 1] - heights[row, column]
            sums[1, region] += (step * scales[1, row]) ** 2
        sums[4, region] += stop - 1 - start
        for other in range(row - 1 if row else 1, min(row + 2, len(heights)), 2):
            for column in range(start, stop):
                if numbers[other, column] != region + 1:
                    continue
                here = heights[row, column]
                down = ((heights[other, column] - here) * scales[0, row]) ** 2
                sums[0, region] += down
                sums[3, region] += 1
                left = column - 1 if column > start else column + 1
                for beside in range(left, min(column + 2, stop), 2):
                    square = down + ((heights[row, beside] - here) * scales[1, row]) ** 2
                    # This is √(1 + square) - 1, which would lose the digits of gentle slopes.
                    sums[2, region] += square / (1 + math.sqrt(1 + square))
                    sums[5, region] += 1
