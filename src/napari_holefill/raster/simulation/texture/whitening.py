"""Learn a filter that leaves only what cannot be predicted of a pixel from its neighbours.

The prediction error of pixel x is w(x) = Σ aₖ (u(x + dₖ) - u(x)) + λ (u(x) - m(x)). The steps dₖ
lead to neighbours that come earlier in raster order, and m is a wide mean, which is fitted as one
more neighbour by `grid.prediction`. Without that pull toward m, the level of an even grain would
wander like that of a landscape, and its samples would have blotches.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.grid.prediction import (
    best_weights,
    covariance_of,
    earlier_taps,
    rises_at,
)
from napari_holefill.raster.grid.stencil import cube, strides

# The squared lengths of the longest step, by the number of axes: the widest filter that fits is
# used.
_REACHES = {2: (5, 2, 1), 3: (4, 2, 1)}
# A filter needs this many places where all its taps were measured, and this share of the data.
_FEWEST_PLACES, _LEAST_SHARE = 40, 0.02
_MOST_EQUATIONS = 4000
# The filter is fitted as if the data had white noise of one of these shares of its squared steps:
# the least for which it weakens no fine detail below this share of the power of any other. A
# sharper filter could not be undone in a few steps. The patches supply the smoothness that it
# misses.
_RIDGES, _LEAST_POWER = (0.016, 0.03, 0.06, 0.12, 0.24), 0.025
# The width of m, and the least λ that is told from the chance of a rough surface.
_WIDE, _LEAST_PULL = 33, 0.05


@dataclass(frozen=True)
class Whitening:
    """A filter, with its own pixel as the last of `taps`.

    `level` is m, if the filter pulls toward it. `whole` marks the pixels at which all its taps were
    measured, and is None if there are too few of them to learn from. Nothing within 2 pixels of a
    window's edge may be measured or filled.
    """

    taps: Ints
    weights: Floats
    period: float | None
    whole: Bools | None = None
    level: Floats | None = None

    def fits_in(self, area: Bools) -> Bools:
        """Return the pixels at which all taps lie in `area`."""
        fits, flat = area.copy(), area.ravel()
        for step in self._steps(area.shape):
            fits.reshape(-1)[-step:] &= flat[:step]
        return fits

    def rises(self, values: Floats, at: Ints) -> Floats:
        """Return (channels, places, taps): how far the other taps lie above the pixel itself."""
        return self._shortest(rises_at(values, at, self._steps(values.shape[1:])))

    def at(self, values: Floats, at: Ints) -> Floats:
        """Return the (channels, places) prediction errors."""
        parts = np.array_split(at, 1 + len(at) // 100_000)
        errors = np.concatenate([self.rises(values, part) @ self.weights[:-1] for part in parts], 1)
        if self.level is not None:
            errors += self.weights.sum() * (values - self.level).reshape(len(values), -1)[:, at]
        return errors

    def errors(self, values: Floats, where: Bools) -> Floats:
        """Return images of the prediction errors, with NaN except `where` they are wanted."""
        flat, steps = values.reshape(len(values), -1), self._steps(where.shape)
        errors, first = np.zeros(flat.shape, np.float32), -steps.min()
        rise = np.empty_like(errors[:, first:])
        for step, weight in zip(steps, self.weights[:-1].astype(np.float32), strict=True):
            np.subtract(flat[:, first + step : step], flat[:, first:], out=rise)
            errors[:, first:] += weight * self._shortest(rise)
        if self.level is not None:
            errors += self.weights.sum() * (values - self.level).reshape(flat.shape)
        return np.where(where, errors.reshape(values.shape), np.float32(np.nan))

    def _steps(self, shape: tuple[int, ...]) -> Ints:
        return self.taps[:-1] @ strides(shape)

    def _shortest(self, rises: Floats) -> Floats:
        return rises if self.period is None else rises - self.period * np.rint(rises / self.period)


def whiten(values: Floats, known: Bools, period: float | None) -> Whitening:
    """Learn one filter for all channels of `values`."""
    enough = max(_FEWEST_PLACES, _LEAST_SHARE * np.count_nonzero(known))
    for reach in _REACHES[known.ndim]:
        blank = Whitening(_earlier_taps(reach, known.ndim), np.empty(0), period)
        places = np.flatnonzero(whole := blank.fits_in(known))
        if len(places) >= enough:
            places = places[:: (len(places) // _MOST_EQUATIONS) | 1]
            return _learned(replace(blank, whole=whole), values, known, places)
    # The data is too scattered to learn from, so a pixel is predicted by its nearest neighbours.
    taps = _earlier_taps(2, known.ndim)
    weights = 1 / (taps[:-1] ** 2).sum(axis=1) ** 2
    return Whitening(taps, np.append(-weights / weights.sum(), 1), period)


def _earlier_taps(reach: int, dims: int) -> Ints:
    taps = np.vstack([earlier_taps(reach, dims), np.zeros(dims, int)])
    return taps[np.abs(taps).sum(axis=1) <= 2] if dims == 3 else taps


def _learned(blank: Whitening, values: Floats, known: Bools, places: Ints) -> Whitening:
    rises = blank.rises(values, places)
    if blank.period is None:
        sums = np.concatenate([values * known, known[None]])
        sums = ndimage.uniform_filter(sums, _WIDE, mode="constant", axes=range(1, sums.ndim))
        level = np.divide(sums[:-1], sums[-1], out=values.astype(float), where=sums[-1] > 1e-9)
        to_level = (level - values).reshape(len(values), -1)[:, places, None]
        weights = _fitted(np.concatenate([rises, to_level], axis=-1), blank.taps)
        if weights.sum() > _LEAST_PULL:
            return replace(blank, weights=weights, level=level)
    return replace(blank, weights=_fitted(rises, blank.taps))


def _fitted(rises: Floats, taps: Ints) -> Floats:
    """Return the weights of `taps` that leave least of the (channels, places, taps) rises.

    One more rise may follow those of the taps. Its weight is what theirs lack of adding up to 0.
    """
    rises = rises - rises.mean(axis=1, keepdims=True)
    rises /= np.abs(rises).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    energy = (rises**2).mean(axis=2)
    # Each place counts about alike, or a few sharp edges would decide the filter.
    rises = rises / np.sqrt(energy + energy.mean(axis=1, keepdims=True) + 1e-30)[..., None]
    products = covariance_of(rises)
    # The waves that are too fine for a grid of half the resolution.
    waves = np.pi / 4 * cube(4, taps.shape[1])
    phases = np.exp(1j * waves[np.abs(waves).max(axis=1) > 1.5] @ taps.T)
    for ridge in _RIDGES:
        weights = best_weights(products + ridge * (np.eye(len(products)) + 1))[0]
        weights = np.append(-weights[: len(taps) - 1], 1)
        powers = np.abs(phases @ weights) ** 2
        if powers.min() >= _LEAST_POWER * powers.max():
            break
    return weights
