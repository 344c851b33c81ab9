"""Prediction errors for the holes, copied in patches from measured places that are like them.

Patches keep what a variance alone would lose: the grain, the skew of pits or peaks, and the
agreement between channels. They need not match at their borders, since prediction errors are nearly
independent from pixel to pixel. The idea of patches is that of Efros and Freeman, "Image quilting
for texture synthesis and transfer", 2001.
"""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.raster.grid.stencil import strides
from napari_holefill.raster.simulation.texture.kernels import copy_patches
from napari_holefill.raster.simulation.texture.maps import BIN, Places, binned, local_mean

_SIDES = {2: 24, 3: 12}
# Places tried for each patch: some at about this many sides beyond the rim, and some anywhere.
_NEAR, _REACH, _ANYWHERE = 12, 1.0, 4
# A place scores by the share of it that is measured, and loses by each factor e in roughness, by
# being far away, and by chance.
_MEASURED, _UNLIKE, _FAR, _CHANCE = 3.0, 1.0, 0.7, 0.3
# The width, in cells, over which roughness is averaged.
_WIDTH = 2.0


class Quilt:
    """Draws prediction errors for the `sites` of a window from its measured `errors`."""

    def __init__(self, errors: Floats, sites: Ints) -> None:
        """Take (channels, the window's shape) errors, with NaN where there are none."""
        shape, dims = errors.shape[1:], errors.ndim - 1
        valid = ~np.isnan(errors[0])
        errors = np.where(valid, errors, np.float32(0))
        errors -= errors.sum(axis=tuple(range(1, dims + 1)), keepdims=True) / valid.sum()
        counts = binned(valid, dims)
        sizes = binned(np.abs(errors) * valid, dims)
        self.roughness = np.array([local_mean(own, counts, _WIDTH) for own in sizes])
        """A map for each channel of the mean absolute error."""
        typical = sizes.sum(axis=tuple(range(1, dims + 1)), keepdims=True) / valid.sum()
        levels = self.roughness + 0.01 * typical + np.float32(1e-30)
        self._likeness = np.log((levels / (typical + 1e-30)).mean(axis=0))
        self._side, self._strides = _SIDES[dims], strides(shape)
        self._measured = ndimage.uniform_filter(
            counts / BIN**dims, self._side // BIN, mode="constant"
        )
        self._depth = BIN * ndimage.distance_transform_edt(counts < max(counts.max() / 4, 1))
        self._sites, self.places = sites, Places(sites, shape)
        self.scales = levels.reshape(len(errors), -1)[:, self.places.cells]
        """(channels, sites): the mean absolute size of the errors that are drawn."""
        for axis, length in enumerate(shape, 1):
            levels = levels.take(np.arange(length) // BIN, axis)
        self._sources = np.where(valid, errors / levels, np.nan).reshape(len(errors), -1)
        pool = np.flatnonzero(valid)
        self._pool = pool[:: (len(pool) // 20_000) | 1].copy()
        self._shape = shape

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return (channels, sites) prediction errors."""
        dims, side = len(self._shape), self._side
        corner = rng.integers(side, size=dims)
        counts = tuple(length // side + 2 for length in self._shape)
        patches = np.zeros(len(self._sites), np.int64)
        for along, start, length, step in zip(
            self.places.positions, corner, self._shape, strides(counts), strict=True
        ):
            patches += ((np.arange(length) + start) // side * step).take(along)
        used = np.flatnonzero(np.bincount(patches))
        centres = np.array(np.unravel_index(used, counts)).T * side - corner + side // 2
        shifts = np.zeros((used[-1] + 1, _NEAR + _ANYWHERE), np.int64)
        shifts[used] = self._ranked_shifts(centres, rng)
        drawn = np.empty(self.scales.shape, np.float32)
        start = int(rng.integers(2**31))
        copy_patches(self._sources, self._sites, patches, shifts, self._pool, start, drawn)
        return drawn * self.scales

    def _ranked_shifts(self, centres: Ints, rng: np.random.Generator) -> Ints:
        """Return, for each patch, flat steps to the places that it may copy, the best first."""
        count, dims = centres.shape
        own = self._cells(centres[:, None])
        near = rng.standard_normal((count, _NEAR, dims))
        lengths = self._depth.take(own) + self._side * (
            0.5 + rng.exponential(_REACH, (count, _NEAR))
        )
        near *= (lengths / np.sqrt((near**2).sum(axis=2)))[..., None]
        picks = self._pool[rng.integers(len(self._pool), size=(count, _ANYWHERE))]
        far = np.stack(np.unravel_index(picks, self._shape), axis=2) - centres[:, None]
        shifts = np.concatenate([np.rint(near).astype(np.int64), far], axis=1)
        targets = centres[:, None] + shifts
        cells, inside = self._cells(targets), ((targets >= 0) & (targets < self._shape)).all(axis=2)
        scores = _MEASURED * self._measured.take(cells) * inside + _CHANCE * rng.random(cells.shape)
        scores -= _UNLIKE * np.abs(self._likeness.take(cells) - self._likeness.take(own))
        scores[:, _NEAR:] -= _FAR
        return np.take_along_axis(shifts @ self._strides, np.argsort(-scores, axis=1), axis=1)

    def _cells(self, positions: Ints) -> Ints:
        along = tuple(np.moveaxis(positions // BIN, -1, 0))
        return np.ravel_multi_index(along, self._depth.shape, mode="clip")
