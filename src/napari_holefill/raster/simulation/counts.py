"""Samples of photon counts: Poisson draws from a rate that is itself in doubt.

What the dispersion has above 1 between neighbours is the detector's own noise. What it gains from
there to the depth of a hole is structure, which the fill cannot know.
"""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.raster.grid.dispersion import dispersion
from napari_holefill.raster.rounding import unrounded
from napari_holefill.raster.simulation.lattice import Lattice, spacings_for

_LAGS = (1, 2, 4, 8, 16, 32)
# The level of a fill rests on about this many measured pixels.
_AVERAGED = 100
# Above this, a Poisson draw overflows, and is as good as its mean.
_LARGEST_RATE = 1e18


class Photons:
    """Draws counts for the holes of one channel."""

    def __init__(
        self, values: Floats, known: Bools, holes: Bools, depth: Floats, greatest: Floats
    ) -> None:
        """Take each hole pixel's `depth`, and the `greatest` depth in its hole."""
        self._rate = np.maximum(unrounded(values, holes), 0)
        found = np.maximum.accumulate([max(dispersion(values, known, lag), 1) for lag in _LAGS])
        self._excess = found[0] - 1
        doubt = np.interp(depth + 1, _LAGS, found) - found[0] + found[0] / _AVERAGED
        self._spread = np.sqrt(np.log1p(doubt / np.maximum(self._rate, 1e-3)))
        self._lattice = Lattice(np.array(np.nonzero(holes)), spacings_for(greatest))

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return the counts, in raster order."""
        normal = self._lattice.draw(rng, 1)[0]
        rate = self._rate * np.exp(self._spread * normal - self._spread**2 / 2)
        if self._excess > 0:
            rate = rng.gamma(rate / self._excess, self._excess)
        counts = rng.poisson(np.minimum(rate, _LARGEST_RATE))
        return np.where(rate < _LARGEST_RATE, counts, rate)
