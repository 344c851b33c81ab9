"""Equations of a spline in tension that is stiff along the local structure and slack across it."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.blur import bin_sum, blur
from napari_holefill.core.jit import kernel
from napari_holefill.core.leastsquares import Equations, LeastSquares
from napari_holefill.raster.texture.tile import SQUARE, Slopes, Tile

_CELL = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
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

    def __init__(self, tile: Tile) -> None:
        """Find where its equations lie."""
        self._tile = tile
        self._points = tile.sites(SQUARE, tile.domain).pixels
        self._cells = tile.sites(_CELL, tile.fits(_CELL)).pixels
        self.trust = 1 / (1 + tile.depth)

    def add(self, system: LeastSquares, slopes: Slopes, tension: float, weight: float) -> None:
        """Add bending and stretching, steered by `slopes`, to `system`."""
        binned = bin_sum(slopes.products, _WIDE_BIN) / np.float32(_WIDE_BIN**2)
        wide = np.float32(_WIDE_SHARE) * blur(binned, _WIDE_SIGMA)
        wide += np.float32(_MEAN_SHARE) * binned.mean(axis=(1, 2), keepdims=True)
        fields = (blur(slopes.products, _NARROW_SIGMA), wide, self.trust, slopes.energy)

        stiffness, ratio, energy = self._stiffness(_sample(*self._points, fields, 1), slopes)
        stiffness *= weight * (energy + _ROUGH) ** -0.2 * ratio**0.15
        weights = _bending(*self._points, stiffness, self._tile.domain, self._tile.interior)
        system.add(Equations(*self._points, SQUARE, weights))

        stiffness, ratio, energy = self._stiffness(_sample(*self._cells, fields, 2), slopes)
        scale = weight * np.sqrt(tension / (energy + _ROUGH)) * ratio**-0.1
        for weights in _stretching(stiffness, scale):
            system.add(Equations(*self._cells, _CELL, weights))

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
def _sample(rows: Ints, columns: Ints, fields: tuple[Floats, ...], side: int) -> Floats:
    """Return the structure tensor, the trust and the energy, averaged over `side`² pixels."""
    narrow, wide, trust, energy = fields
    samples, share = np.empty((5, len(rows)), np.float32), np.float32(1 / side**2)
    for e in range(len(rows)):
        y, x = np.uint64(rows[e]), np.uint64(columns[e])
        yy = xy = xx = trusted = rough = np.float32(0)
        for v in range(y, y + np.uint64(side)):
            for u in range(x, x + np.uint64(side)):
                yy, xy, xx = yy + narrow[0, v, u], xy + narrow[1, v, u], xx + narrow[2, v, u]
                trusted, rough = trusted + trust[v, u], rough + energy[v, u]
        v, u = y // np.uint64(_WIDE_BIN), x // np.uint64(_WIDE_BIN)
        samples[0, e] = share * yy + wide[0, v, u]
        samples[1, e] = share * xy + wide[1, v, u]
        samples[2, e] = share * xx + wide[2, v, u]
        samples[3, e], samples[4, e] = share * trusted, share * rough
    return samples


@kernel
def _bending(rows: Ints, columns: Ints, stiffness: Floats, domain: Bools, interior: Bools) -> Floats:
    """Return stiffness : Hessian as 3×3 filters, with the slope held level at the domain's edge."""
    height, width = domain.shape
    weights = np.empty((len(rows), 9))
    for e in range(len(rows)):
        yy, xy, xx = float(stiffness[0, e]), float(stiffness[1, e]), float(stiffness[2, e])
        slant = _DIAGONAL * abs(xy)
        weights[e, 0] = weights[e, 8] = 0.5 * (slant + xy)
        weights[e, 2] = weights[e, 6] = 0.5 * (slant - xy)
        weights[e, 1] = weights[e, 7] = yy - slant
        weights[e, 3] = weights[e, 5] = xx - slant
        weights[e, 4] = 2 * (slant - yy - xx)
        y, x = rows[e], columns[e]
        if not interior[y, x]:
            for tap in range(9):
                down, across = tap // 3 - 1, tap % 3 - 1
                v = down if 0 <= y + down < height and domain[y + down, x] else 0
                u = across if 0 <= x + across < width and domain[y + v, x + across] else 0
                if v != down or u != across:
                    weights[e, 4 + 3 * v + u] += weights[e, tap]
                    weights[e, tap] = 0.0
    return weights


@kernel
def _stretching(stiffness: Floats, scale: Floats) -> Floats:
    """Return gradientᵀ·stiffness·gradient on each 2×2 cell as the squares of two filters."""
    weights = np.empty((2, len(scale), 4))
    for e in range(len(scale)):
        gain = scale[e] / np.sqrt(float(stiffness[0, e]))
        for tap in range(4):
            in_y, in_x = (tap >> 1) - 0.5, (tap & 1) - 0.5
            weights[0, e, tap] = gain * (stiffness[0, e] * in_y + stiffness[1, e] * in_x)
            weights[1, e, tap] = gain * in_x
    return weights
