"""Equations of a spline in tension that is stiff along the local structure and slack across it."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.raster.grid.blur import bin_sum, blur
from napari_holefill.raster.grid.leastsquares import Equations, LeastSquares
from napari_holefill.raster.methods.texture.canvas import SQUARE, Canvas, Slopes

_SLOPE_Y = np.outer([-0.5, 0, 0.5], [0.15, 0.7, 0.15]).ravel()
_SLOPE_X = _SLOPE_Y.reshape(3, 3).T.ravel()
_WIDE_BIN = 4

# The structure tensor is a narrow average, plus a little of a wide one and of the tile's mean.
_NARROW_SIGMA, _WIDE_SIGMA = 1.3, 1.5
_WIDE_SHARE, _MEAN_SHARE = 0.05, 0.001
# The stiffness is elongated by this power of the ratio of the tensor's eigenvalues. Floors under
# both keep faint structure round, and the elongation below about 30.
_ELONGATION = 0.625
_FAINT, _RELATIVE_FLOOR = 0.01, 0.009
# An equation counts less where the surface is rougher than this many times the typical energy.
_ROUGH = 2.5
# How much of a slanted stiffness goes along the pixel diagonal: 0 is the usual stencil.
_DIAGONAL = 0.6


class Steering:
    """The steered spline of one tile."""

    def __init__(self, tile: Canvas) -> None:
        """Find where its equations lie."""
        self._tile = tile
        sites = tile.sites(SQUARE, tile.domain)
        self._points = sites.rows, sites.columns
        self.trust = 1 / (1 + tile.depth)

    def add(self, system: LeastSquares, slopes: Slopes, tension: float, weight: float) -> None:
        """Add bending and stretching, steered by `slopes`, to `system`."""
        binned = bin_sum(slopes.products, _WIDE_BIN) / np.float32(_WIDE_BIN**2)
        wide = np.float32(_WIDE_SHARE) * blur(binned, _WIDE_SIGMA)
        wide += np.float32(_MEAN_SHARE) * binned.mean(axis=(1, 2), keepdims=True)
        fields = (blur(slopes.products, _NARROW_SIGMA), wide, self.trust, slopes.energy)

        stiffness, ratio, energy = self._stiffness(_sample(*self._points, fields), slopes)
        bending = weight * (energy + _ROUGH) ** -0.2 * ratio**0.15
        stretching = weight * np.sqrt(tension / (energy + _ROUGH) / stiffness[0]) * ratio**-0.1
        weights = _filters(stiffness, bending, stretching)
        _fold_at_edges(*self._points, self._tile.domain, self._tile.interior, weights)
        system.add(Equations(*self._points, SQUARE, weights))

    def _stiffness(self, samples: Floats, slopes: Slopes) -> tuple[Floats, Floats, Floats]:
        """Return the yy, xy and xx of a stiffness of determinant 1, its elongation, and energy."""
        yy, xy, xx = samples[:3] / np.float32(slopes.typical)
        trust, energy = samples[3:]
        mean, half = 0.5 * (yy + xx), 0.5 * (yy - xx)
        spread = np.sqrt(half * half + xy * xy) + 1e-20
        floor = _FAINT * trust + _RELATIVE_FLOOR * mean
        ratio = ((mean + spread + floor) / (np.maximum(mean - spread, 0) + floor)) ** _ELONGATION
        even, odd = 0.5 * (ratio + 1 / ratio), 0.5 * (ratio - 1 / ratio) / spread
        aspect = self._tile.aspect
        stiffness = [(even - odd * half) / aspect, -odd * xy, (even + odd * half) * aspect]
        return np.array(stiffness), ratio, energy


@kernel
def _sample(rows: Ints, columns: Ints, fields: tuple[Floats, ...]) -> Floats:
    """Return the structure tensor, the trust and the energy at some pixels."""
    narrow, wide, trust, energy = fields
    samples = np.empty((5, len(rows)), np.float32)
    for e in range(len(rows)):
        y, x = np.uint64(rows[e]), np.uint64(columns[e])
        for k in range(3):
            around = wide[k, y // np.uint64(_WIDE_BIN), x // np.uint64(_WIDE_BIN)]
            samples[k, e] = narrow[k, y, x] + around
        samples[3, e], samples[4, e] = trust[y, x], energy[y, x]
    return samples


@kernel
def _filters(stiffness: Floats, bending: Floats, stretching: Floats) -> Floats:
    """Return three 3×3 filters for each site.

    The first is stiffness : Hessian. The squares of the others add up to ∇ᵀ·stiffness·∇.
    """
    weights = np.empty((len(bending), 3, 9))
    for e in range(len(bending)):
        yy, xy, xx = float(stiffness[0, e]), float(stiffness[1, e]), float(stiffness[2, e])
        slant, bend = _DIAGONAL * abs(xy), bending[e]
        weights[e, 0, 0] = weights[e, 0, 8] = bend * 0.5 * (slant + xy)
        weights[e, 0, 2] = weights[e, 0, 6] = bend * 0.5 * (slant - xy)
        weights[e, 0, 1] = weights[e, 0, 7] = bend * (yy - slant)
        weights[e, 0, 3] = weights[e, 0, 5] = bend * (xx - slant)
        weights[e, 0, 4] = bend * 2 * (slant - yy - xx)
        for tap in range(9):
            weights[e, 1, tap] = stretching[e] * (yy * _SLOPE_Y[tap] + xy * _SLOPE_X[tap])
            weights[e, 2, tap] = stretching[e] * _SLOPE_X[tap]
    return weights


@kernel
def _fold_at_edges(
    rows: Ints, columns: Ints, domain: Bools, interior: Bools, weights: Floats
) -> None:
    """Move each weight beyond the domain to the nearest tap inside, as on a level surface."""
    height, width = domain.shape
    for e in range(len(rows)):
        y, x = rows[e], columns[e]
        for tap in range(0 if interior[y, x] else 9):
            down, across = tap // 3 - 1, tap % 3 - 1
            v = down if 0 <= y + down < height and domain[y + down, x] else 0
            u = across if 0 <= x + across < width and domain[y + v, x + across] else 0
            if v != down or u != across:
                for k in range(3):
                    weights[e, k, 4 + 3 * v + u] += weights[e, k, tap]
                    weights[e, k, tap] = 0.0
