"""Slowly varying quantities, such as the roughness around a hole, kept on a coarse grid."""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.raster.grid.blur import bin_sum, blur

BIN = 4
"""The side of a map's cell, in pixels."""

# Each cell counts the next coarser map as this many more observations.
_PRIOR = 0.3


def binned(images: Array, dims: int) -> Floats:
    """Sum images in the cells of a map."""
    return bin_sum(images.astype(np.float32), BIN, dims)


class Places:
    """Some pixels of a window, and the cells of a map in which they lie."""

    def __init__(self, at: Ints, shape: tuple[int, ...]) -> None:
        """Take the pixels' places in the flattened window."""
        self.positions = np.array(np.unravel_index(at, shape), np.int32)
        self._shape = tuple(-(-length // BIN) for length in shape)
        self.cells = np.ravel_multi_index(tuple(self.positions // BIN), self._shape)

    def sums(self, values: Array) -> Floats:
        """Return the map of the sums of a value for each pixel."""
        sums = np.bincount(self.cells, values, int(np.prod(self._shape)))
        return sums.astype(float, copy=False).reshape(self._shape)

    def read(self, cells: Floats) -> Floats:
        """Interpolate a map at the pixels."""
        at = (self.positions + 0.5) / BIN - 0.5
        return ndimage.map_coordinates(cells, at, np.float32, order=1, mode="nearest")


def local_mean(sums: Floats, counts: Floats, width: float) -> Floats:
    """Return the mean of the observations within about `width` cells, or further if there are none.

    `sums` and `counts` are maps of the observations.
    """
    dims = sums.ndim
    if max(sums.shape) <= 2:
        return np.full(sums.shape, sums.sum() / max(counts.sum(), 1e-30), np.float32)
    halved = bin_sum(np.array([sums, counts], np.float32), 2, dims)
    wider = local_mean(halved[0], halved[1], max(width / 2, 1.0))
    for axis, length in enumerate(sums.shape):
        wider = wider.take(np.arange(length) // 2, axis)
    if width > 2:  # Beyond what `blur` reaches; the coarser map has done the averaging.
        sums, counts, width = 0 * sums, 0 * counts, 1.0
    total, weight = blur(np.array([sums + _PRIOR * wider, counts + _PRIOR]), width, dims)
    return total / weight
