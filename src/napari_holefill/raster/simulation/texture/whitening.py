"""Learn a filter that leaves only what cannot be predicted of a pixel from its neighbours.

The prediction error of pixel x is w(x) = Σ aₖ (u(x + dₖ) - u(x)), where the steps dₖ lead to
neighbours that come earlier in raster order and the weights aₖ add up to -1. They are fitted to the
measured pixels by least squares (Claerbout, "Multidimensional recursive filters via a helix",
1998).
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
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


@dataclass(frozen=True)
class Whitening:
    """A filter, with its own pixel as the last of `taps`.

    `whole` marks the pixels at which all its taps were measured. It is None if there are too few
    of them to learn from. Nothing within 2 pixels of a window's edge may be measured or filled.
    """

    taps: Ints
    weights: Floats
    period: float | None
    whole: Bools | None = None

    def fits_in(self, area: Bools) -> Bools:
        """Return the pixels at which all taps lie in `area`."""
        fits, flat = area.copy(), area.ravel()
        for step in self._steps(area.shape):
            fits.reshape(-1)[-step:] &= flat[:step]
        return fits

    def rises(self, values: Floats, at: Ints) -> Floats:
        """Return (channels, places, taps): how far the other taps lie above the pixel itself."""
        flat = values.reshape(len(values), -1)
        others = flat.take(at[:, None] + self._steps(values.shape[1:]), axis=1)
        return self._shortest(others - flat[:, at, None])

    def at(self, values: Floats, at: Ints) -> Floats:
        """Return the (channels, places) prediction errors."""
        parts = np.array_split(at, 1 + len(at) // 100_000)
        return np.concatenate([self.rises(values, part) @ self.weights[:-1] for part in parts], 1)

    def errors(self, values: Floats, where: Bools) -> Floats:
        """Return images of the prediction errors, with NaN except `where` they are wanted."""
        flat, steps = values.reshape(len(values), -1), self._steps(where.shape)
        errors, first = np.zeros(flat.shape, np.float32), -steps.min()
        rise = np.empty_like(errors[:, first:])
        for step, weight in zip(steps, self.weights[:-1].astype(np.float32), strict=True):
            np.subtract(flat[:, first + step : step], flat[:, first:], out=rise)
            errors[:, first:] += weight * self._shortest(rise)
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
            rises = blank.rises(values, places[:: (len(places) // _MOST_EQUATIONS) | 1])
            return replace(blank, weights=_fitted(rises, blank.taps), whole=whole)
    # The data is too scattered to learn from, so a pixel is predicted by its nearest neighbours.
    taps = _earlier_taps(2, known.ndim)
    weights = 1 / (taps[:-1] ** 2).sum(axis=1) ** 2
    return Whitening(taps, np.append(-weights / weights.sum(), 1), period)


def _earlier_taps(reach: int, dims: int) -> Ints:
    taps = cube(2, dims)[: 5**dims // 2 + 1]
    near = (taps**2).sum(axis=1) <= reach
    return taps[near & (np.abs(taps).sum(axis=1) <= 2)] if dims == 3 else taps[near]


def _fitted(rises: Floats, taps: Ints) -> Floats:
    """Return the weights of `taps` that leave least of the (channels, places, taps) rises."""
    rises = rises - rises.mean(axis=1, keepdims=True)
    rises /= np.abs(rises).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    energy = (rises**2).mean(axis=2)
    # Each place counts about alike, or a few sharp edges would decide the filter.
    rises = rises / np.sqrt(energy + energy.mean(axis=1, keepdims=True) + 1e-30)[..., None]
    rows = rises.reshape(-1, rises.shape[-1])
    products, ones = rows.T @ rows / len(rows), np.ones(rows.shape[1])
    # The waves that are too fine for a grid of half the resolution.
    waves = np.pi / 4 * cube(4, taps.shape[1])
    phases = np.exp(1j * waves[np.abs(waves).max(axis=1) > 1.5] @ taps.T)
    for ridge in _RIDGES:
        weights = np.linalg.solve(products + ridge * (np.eye(len(ones)) + 1), ones)
        weights = np.append(-weights / weights.sum(), 1)
        powers = np.abs(phases @ weights) ** 2
        if powers.min() >= _LEAST_POWER * powers.max():
            break
    return weights
