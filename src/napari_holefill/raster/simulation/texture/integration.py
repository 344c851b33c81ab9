"""Turn prediction errors back into a field that vanishes on the measured pixels.

With the prediction-error filter a and the errors w, the field e minimises Σ (a ⋆ e - w)² over the
free pixels. That is the linear system Q e = aᵀ w, in which Q is the filter's autocorrelation. It is
solved from coarse to fine in one pass, with a few conjugate-gradient steps at each level (Bornemann
and Deuflhard, "The cascadic multigrid method for elliptic problems", 1996). The cost is the same
for each free pixel, whatever the size of its hole.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.grid.stencil import strides
from napari_holefill.raster.simulation.texture.kernels import correlate, relax

STENCIL_REACH = 4
"""How far from the edge of its array a free pixel must be."""

# Steps at the finest level. A coarser one is cheaper, and takes this many times more.
_ROUNDS, _MORE_ROUNDS, _MOST_ROUNDS = 6, 1.6, 24
# A coarse pixel is free if this share of the fine pixels that it spreads to is.
_FREE_SHARE = 0.8
# The broad part of a field is what has been solved at this level, counted from 0 at the finest.
_BROAD = 2
_SPREAD = np.array([1, 3, 3, 1]) / 4


@dataclass(frozen=True)
class _Level:
    """The free pixels at one scale, Q there, and the interpolation from the next coarser scale."""

    size: int
    at: Ints
    steps: Ints
    weights: Floats
    enlarge: sparse.csr_array | None


class Integrator:
    """Solves for the `free` pixels of a window, with the filter of `weights` at `taps`."""

    def __init__(self, free: Bools, taps: Ints, weights: Floats) -> None:
        """Prepare the levels; `taps` is (taps, axes)."""
        self._back = (-taps @ strides(free.shape), weights.astype(np.float32))
        stencil: Floats = np.zeros((2 * STENCIL_REACH + 1,) * free.ndim)
        lags = (taps[:, None] - taps + STENCIL_REACH).reshape(-1, free.ndim)
        np.add.at(stencil, tuple(lags.T), np.outer(weights, weights).ravel())
        self._levels: list[_Level] = []
        at: Ints = np.flatnonzero(free)
        shape = free.shape
        while len(at):
            enlarge, coarse_at, coarse_shape = _coarsened(at, shape)
            used = np.abs(stencil) > 1e-9 * stencil.max()
            steps = (np.argwhere(used) - STENCIL_REACH) @ strides(shape)
            values = stencil[used].astype(np.float32)
            self._levels.append(_Level(int(np.prod(shape)), at, steps, values, enlarge))
            at, shape, stencil = coarse_at, coarse_shape, _coarse_stencil(stencil)
        self._shrink = [None if (e := level.enlarge) is None else e.T for level in self._levels]

    @property
    def at(self) -> Ints:
        """The free pixels' places in the flattened window."""
        return self._levels[0].at

    def integrate(self, errors: Floats) -> tuple[Floats, Floats]:
        """Return the field at the free pixels and its broad part, for a flat image of `errors`."""
        sides = [np.empty(len(self.at), np.float32)]
        correlate(errors, self.at, *self._back, sides[0])
        for shrink in self._shrink[:-1]:
            assert shrink is not None
            sides.append(shrink @ sides[-1])
        field, broad = np.zeros_like(sides[-1]), np.zeros_like(sides[-1])
        for number, level in reversed(list(enumerate(self._levels))):
            if level.enlarge is not None:
                field = level.enlarge @ field
                broad = field.copy() if number >= _BROAD - 1 else level.enlarge @ broad
            rounds = int(min(_ROUNDS * _MORE_ROUNDS**number, _MOST_ROUNDS))
            scratch = np.zeros(level.size + 4, np.float32)
            relax(scratch, level.at, level.steps, level.weights, sides[number], field, rounds)
        return field, broad


def _coarsened(
    at: Ints, shape: tuple[int, ...]
) -> tuple[sparse.csr_array | None, Ints, tuple[int, ...]]:
    """Return the interpolation from a grid half as fine, its free pixels, and its shape."""
    coarse_shape = tuple(length // 2 + 1 + 2 * STENCIL_REACH for length in shape)
    steps, positions = strides(coarse_shape), np.unravel_index(at, shape)
    own = sum(((p >> 1) + STENCIL_REACH) * s for p, s in zip(positions, steps, strict=True))
    toward = [(2 * (p & 1) - 1) * s for p, s in zip(positions, steps, strict=True)]
    corners = list(product((0, 1), repeat=len(shape)))
    parents = np.empty((len(at), len(corners)), np.int32 if np.prod(shape) < 2**31 else np.int64)
    for k, corner in enumerate(corners):
        parents[:, k] = own + sum(step for step, far in zip(toward, corner, strict=True) if far)
    shares = np.tile(np.where(corners, 0.25, 0.75).prod(axis=1, dtype=np.float32), len(at))
    free = np.bincount(parents.ravel(), shares) >= _FREE_SHARE * len(corners)
    if not free.any():
        return None, at[:0], coarse_shape
    kept = free[parents.ravel()]
    numbers = (np.cumsum(free, dtype=np.int32) - 1)[parents.ravel()[kept]]
    starts = np.zeros(len(at) + 1, np.int32)
    starts[1:] = np.cumsum(kept, dtype=np.int32)[len(corners) - 1 :: len(corners)]
    matrix = sparse.csr_array((shares[kept], numbers, starts), shape=(len(at), free.sum()))
    return matrix, np.flatnonzero(free), coarse_shape


def _coarse_stencil(stencil: Floats) -> Floats:
    """Return PᵀQP, where P interpolates linearly between the centres of pixels twice as wide."""
    wide = np.pad(stencil, STENCIL_REACH)
    for axis in range(stencil.ndim):
        wide = ndimage.correlate1d(wide, np.convolve(_SPREAD, _SPREAD), axis, mode="constant")
    return wide[(slice(None, None, 2),) * stencil.ndim]
