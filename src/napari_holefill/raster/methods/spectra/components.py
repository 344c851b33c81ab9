"""The few components of which the spectra of an image are mixed."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import checkpoint

_MOST_COMPONENTS = 32
# Missing values and components are found in turn, with more of the latter in each round.
_RANKS = (1, 2, 4, 6, 6)
_POWER_STEPS = 2
_MOST_SAMPLES = 4000


@dataclass(frozen=True)
class Components:
    """A spectrum is `mean + unit * (basis @ scores)`. `basis` is (bands, components)."""

    mean: Floats
    unit: Floats
    basis: Floats

    @classmethod
    def of(cls, spectra: Floats, known: Bools) -> "Components":
        """Learn from (pixels, bands) `spectra`, and put a first guess where they are not known."""
        counts = np.maximum(known.sum(axis=0), 1)
        mean = spectra.sum(axis=0, where=known) / counts
        np.copyto(spectra, mean, where=~known)
        spread = np.sqrt(np.sum((spectra - mean) ** 2, axis=0) / counts)
        # The root of a band's spread is about its photon noise, and tames bands in other units.
        unit = np.sqrt(np.maximum(spread, 1e-6 * spread.max()) * spread.max())
        unit = np.where(unit > 0, unit, 1.0)
        partial = np.flatnonzero(~known.all(axis=1))
        sample = some_of(np.arange(len(spectra)), _MOST_SAMPLES)
        width = min(_MOST_COMPONENTS, len(sample), len(mean))
        basis: Floats = np.random.default_rng(0).normal(size=(len(mean), width))
        for done, rank in enumerate(_RANKS if len(partial) else ()):
            checkpoint(done / len(_RANKS))
            basis = _refined(basis, (spectra[sample] - mean) / unit)
            own, leading = spectra[partial], basis[:, :rank]
            guess = mean + unit * ((((own - mean) / unit) @ leading) @ leading.T)
            spectra[partial] = np.where(known[partial], own, guess)
        centred = (spectra[sample] - mean) / unit
        return cls(mean, unit, _refined(_refined(basis, centred), centred))

    def scaled(self, spectra: Floats) -> Floats:
        """Return spectra less the mean, in the unit of each band."""
        return (spectra - self.mean) / self.unit


def some_of(pixels: Ints, most: int) -> Ints:
    """Return the `pixels`, or `most` of them, the same in each call."""
    if len(pixels) <= most:
        return pixels
    return np.sort(np.random.default_rng(0).choice(pixels, most, replace=False))


def _refined(basis: Floats, centred: Floats) -> Floats:
    """Turn a basis towards the leading components. The time is linear in the number of bands."""
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    scores = centred @ basis
    return np.asarray(basis @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1])
