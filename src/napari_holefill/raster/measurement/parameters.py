"""The mean, the sum, the volume and the roughness of many regions of one frame at once.

With the heights z, and the residuals r of their least-squares plane in each region:

    volume = Σ max(z - level, 0) · pixel area
    Sa = mean |r|        Sq = √(mean r²)        Sdq = √(mean (∂r/∂x)² + mean (∂r/∂y)²)

Sa, Sq and Sdq are the areal parameters of ISO 25178-2. A slope is the difference between two
neighbouring pixels of the region over their distance. No filter is applied besides the levelling.
"""

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.raster.measurement.layout import Layout

QUANTITIES = ("mean", "sum", "volume", "Sa", "Sq", "Sdq")
"""In a volume, only the first two have a meaning."""


class Surfaces:
    """The `usable` pixels of each region, with all that does not depend on their values."""

    def __init__(self, regions: Ints, count: int, usable: Bools, layout: Layout, top: int) -> None:
        """Take an image of region numbers from 1 to `count`, whose first row is row `top`."""
        regions = np.where(usable, regions, 0)
        at = np.flatnonzero(regions)
        self._at = at[np.argsort(regions.take(at), kind="stable")]
        self.sizes = np.bincount(regions.take(at), minlength=count + 1)[1:]
        self._starts = (np.cumsum(self.sizes) - self.sizes)[self.sizes > 0]
        if layout.dims == 3:
            return
        rows, columns = np.divmod(self._at, regions.shape[1])
        self._areas, widths = layout.areas(rows + top), layout.widths(rows + top)
        self._axes = [axis - self._each(self._mean(axis)) for axis in (rows * 1.0, columns * 1.0)]
        moments = np.array([[self._sum(a * b) for a in self._axes] for b in self._axes])
        self._inverses = np.linalg.pinv(moments.T, 1e-10, hermitian=True)
        entries = np.full(np.add(regions.shape, 1), -1)
        entries[rows, columns] = np.arange(len(rows))
        numbers = regions.take(self._at) - 1
        self._pairs = []
        for after, lengths in (
            (entries[rows + 1, columns], np.full(len(rows), layout.steps[0])),
            (entries[rows, columns + 1], widths),
        ):
            first = np.flatnonzero((after >= 0) & (numbers[after] == numbers))
            counts = np.bincount(numbers[first], minlength=count)
            self._pairs.append((first, after[first], lengths[first], numbers[first], counts))

    def measure(self, image: Array, scale: float, offset: float, level: float) -> Floats:
        """Return (quantities, regions) for the heights `image` · `scale` + `offset`."""
        heights = image.take(self._at).astype(float) * scale + offset
        means = self._mean(heights)
        if image.ndim == 3:
            return np.array([means, self._sum(heights)])
        residuals = heights - self._each(means)
        products = np.array([self._sum(residuals * axis) for axis in self._axes])
        for axis, slopes in zip(
            self._axes, np.einsum("rij,jr->ir", self._inverses, products), strict=True
        ):
            residuals -= self._each(slopes) * axis
        squared_slopes = np.zeros(len(means))
        for first, second, lengths, numbers, counts in self._pairs:
            squares = ((residuals[second] - residuals[first]) / lengths) ** 2
            squared_slopes += np.bincount(numbers, squares, len(counts)) / np.where(
                counts, counts, np.nan
            )
        volumes = self._sum(np.maximum(heights - level, 0) * self._areas)
        roughness = self._mean(np.abs(residuals)), np.sqrt(self._mean(residuals**2))
        return np.array([means, self._sum(heights), volumes, *roughness, np.sqrt(squared_slopes)])

    def _sum(self, values: Floats) -> Floats:
        sums = np.zeros(len(self.sizes))
        sums[self.sizes > 0] = np.add.reduceat(values, self._starts)
        return sums

    def _mean(self, values: Floats) -> Floats:
        return self._sum(values) / np.where(self.sizes, self.sizes, np.nan)

    def _each(self, per_region: Floats) -> Floats:
        return np.repeat(per_region, self.sizes)
