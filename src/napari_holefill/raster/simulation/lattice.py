"""Smooth random fields of unit variance, whose wavelength follows the width of each hole."""

from itertools import product

import numpy as np
from scipy import sparse

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.raster.grid.stencil import strides

# Lattice points lie at least this many times a hole's greatest depth apart, and this many pixels.
_DEPTHS_APART, _CLOSEST = 3.0, 8


def spacings_for(greatest_depths: Floats) -> Ints:
    """Return the lattice spacing, a power of 2, for holes of these depths."""
    return 2 ** np.ceil(np.log2(np.maximum(_DEPTHS_APART * greatest_depths, _CLOSEST))).astype(int)


class Lattice:
    """Interpolates independent normal numbers on a lattice, with weights whose squares sum to 1."""

    def __init__(self, positions: Ints, spacings: Ints) -> None:
        """Take (axes, pixels) positions, and the lattice spacing for each pixel."""
        dims, count = positions.shape
        kinds, kind = np.unique(spacings, return_inverse=True)
        cells, rests = np.divmod(positions, spacings)
        share = (rests + 0.5) / spacings
        turn = np.pi / 2 * share * share * (3 - 2 * share)
        weights = np.array([np.cos(turn), np.sin(turn)], np.float32)
        shape = (len(kinds), *(cells.max(axis=1, initial=0) + 2))
        steps = strides(shape)
        first = kind * steps[0] + steps[1:] @ cells
        corners = np.array(list(product((0, 1), repeat=dims)))
        points = (first[:, None] + corners @ steps[1:]).ravel()
        used = np.zeros(int(np.prod(shape)), bool)
        used[points] = True
        values = weights[corners, np.arange(dims)].prod(axis=1).T.ravel()
        starts = np.arange(count + 1) * len(corners)
        numbers = (np.cumsum(used) - 1)[points]
        self._matrix = sparse.csr_array((values, numbers, starts), shape=(count, used.sum()))

    def draw(self, rng: np.random.Generator, fields: int) -> Floats:
        """Return (fields, pixels) values."""
        normal = rng.standard_normal((fields, self._matrix.shape[1]), np.float32)
        return np.array([self._matrix @ row for row in normal])
