"""Equations of a spline in tension that is stiff along the local structure and slack across it.

The fill u minimises the sum over pixels of

    b²·(S : ∇∇u)² + s²·∇uᵀ·S·∇u,

where ∇∇u is the Hessian, b and s weight bending and stretching, and the stiffness S is a 2×2 matrix
of determinant 1. S is long along the structure: its axes are those of the structure tensor, the
local mean of ∇u·∇uᵀ. This is the steering of Weickert, "Coherence-enhancing diffusion filtering",
1999, applied to the spline of Smith and Wessel, "Gridding with continuous curvature splines in
tension", 1990.
"""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.simd import LANES
from napari_holefill.raster.grid.blur import bin_sum, blur
from napari_holefill.raster.grid.relaxation import Filters, Unknowns
from napari_holefill.raster.methods.texture.canvas import SQUARE, Canvas, Slopes

# The structure tensor is a narrow average, plus a little of a wide one and of the canvas's mean.
# The wide one is taken in bins.
_NARROW_SIGMA, _WIDE_SIGMA, _WIDE_BIN = 1.7, 1.5, 4
_WIDE_SHARE, _MEAN_SHARE = 0.05, 0.001
# The stiffness is elongated by this power of the ratio of the tensor's eigenvalues. Floors under
# both keep faint structure round, and the elongation below about 14.
_ELONGATION = 0.48
_FAINT, _RELATIVE_FLOOR = 0.01, 0.009
# An equation counts less where the surface is rougher than this many times the typical energy.
_ROUGH = 2.5
# The powers of that energy by which bending and stretching fade.
_BENDING_FADE, _STRETCHING_FADE = 0.15, 0.5
# The powers of the elongation by which bending counts more, and stretching less.
_BENDING_GAIN, _STRETCHING_LOSS = 0.15, 0.1
# How much of a slanted stiffness goes along the pixel diagonal: 0 is the usual stencil.
_DIAGONAL = 0.6

# A weight beyond the domain moves to the nearest tap inside, as on a level surface: first along y,
# then along x. Each entry has some taps, those that take their weights, and those to be inside.
_FOLDS = (
    ([0, 1, 2], [3, 4, 5], [1]),
    ([6, 7, 8], [3, 4, 5], [7]),
    ([0, 3, 6], [1, 4, 7], [0, 3, 6]),
    ([2, 5, 8], [1, 4, 7], [2, 5, 8]),
)
# A central difference, smoothed across its direction.
_SLOPE_Y = np.outer([-0.5, 0, 0.5], [0.15, 0.7, 0.15]).astype(np.float32)


class Steering:
    """The filters of the steered spline on one padded canvas."""

    def __init__(self, canvas: Canvas, unknowns: Unknowns) -> None:
        """Prepare what all rounds share."""
        self._aspect, self._at_sites = canvas.aspect, unknowns.at_sites
        self._trust, self._inside = self._at_sites(canvas.trust), self._at_sites(canvas.domain)
        width, firsts = canvas.domain.shape[1], unknowns.sites * LANES
        rows, columns = np.divmod(firsts, width)
        bins = rows // _WIDE_BIN * (width // _WIDE_BIN) + columns // _WIDE_BIN
        self._bins = bins[:, None] + np.arange(LANES) // _WIDE_BIN
        self._edges = np.flatnonzero(self._inside > self._at_sites(canvas.interior))
        places = firsts[self._edges // LANES] + self._edges % LANES
        self._around_edges = canvas.domain.take((SQUARE @ (width, 1))[:, None] + places)

    def unsteered(self, tension: float) -> Filters:
        """Return the filters of a spline that is as stiff in every direction."""
        one, aspect = np.ones_like(self._trust), self._aspect
        stiffness = (one / aspect, 0 * one, one * aspect)
        return self._filters(stiffness, one * (1 - tension) ** 0.5, one * (tension * aspect) ** 0.5)

    def steered(self, slopes: Slopes, tension: float, weight: float = 1.0) -> Filters:
        """Return the filters of bending and stretching, steered by `slopes`."""
        binned = bin_sum(slopes.products, _WIDE_BIN) / np.float32(_WIDE_BIN**2)
        wide = np.float32(_WIDE_SHARE) * blur(binned, _WIDE_SIGMA)
        wide += np.float32(_MEAN_SHARE) * binned.mean(axis=(1, 2), keepdims=True)
        tensor = self._at_sites(blur(slopes.products, _NARROW_SIGMA))
        tensor += wide.reshape(3, -1).take(self._bins, axis=1)
        stiffness, ratio = self._stiffness(tensor / np.float32(slopes.typical))
        energy = self._at_sites(slopes.energy) + _ROUGH
        bending = weight * energy**-_BENDING_FADE * ratio**_BENDING_GAIN
        stretching = (
            weight
            * np.sqrt(tension / stiffness[0])
            * energy**-_STRETCHING_FADE
            * ratio**-_STRETCHING_LOSS
        )
        return self._filters(stiffness, bending, stretching)

    def _stiffness(self, tensor: Floats) -> tuple[tuple[Floats, ...], Floats]:
        """Return the yy, xy and xx of the stiffness, and its elongation."""
        yy, xy, xx = tensor
        mean, half = 0.5 * (yy + xx), 0.5 * (yy - xx)
        spread = np.sqrt(half * half + xy * xy) + 1e-20
        floor = _FAINT * self._trust + _RELATIVE_FLOOR * mean
        ratio = ((mean + spread + floor) / (np.maximum(mean - spread, 0) + floor)) ** _ELONGATION
        even, odd = 0.5 * (ratio + 1 / ratio), 0.5 * (ratio - 1 / ratio) / spread
        aspect = self._aspect
        return ((even - odd * half) / aspect, -odd * xy, (even + odd * half) * aspect), ratio

    def _filters(self, stiffness: tuple[Floats, ...], bend: Floats, stretch: Floats) -> Filters:
        """Return three filters: S : Hessian, and two whose squares add up to ∇ᵀ·S·∇."""
        bend, stretch = bend * self._inside, stretch * self._inside
        yy, xy, xx = (bend * part for part in stiffness)
        slant, weights = _DIAGONAL * np.abs(xy), np.empty((3, 9, *yy.shape), np.float32)
        weights[0, 0], weights[0, 2] = 0.5 * (slant + xy), 0.5 * (slant - xy)
        weights[0, 1], weights[0, 3] = yy - slant, xx - slant
        weights[0, 4], weights[0, 5:] = 2 * (slant - yy - xx), weights[0, 3::-1]
        along_y, along_x = (slope.ravel()[:5, None, None] for slope in (_SLOPE_Y, _SLOPE_Y.T))
        weights[1, :5] = along_y * (stretch * stiffness[0]) + along_x * (stretch * stiffness[1])
        np.multiply(along_x, stretch, out=weights[2, :5])
        np.negative(weights[1:, 3::-1], out=weights[1:, 5:])
        if len(self._edges):
            self._fold(weights.reshape(3, 9, -1))
        return Filters(SQUARE, weights)

    def _fold(self, weights: Floats) -> None:
        folded = weights.take(self._edges, axis=2)
        for sources, targets, needed in _FOLDS:
            moved = folded[:, sources] * ~self._around_edges[needed]
            folded[:, targets] += moved
            folded[:, sources] -= moved
        weights[..., self._edges] = folded
