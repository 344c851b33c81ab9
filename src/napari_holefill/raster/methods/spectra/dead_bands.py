"""Fill a band that no pixel has, from the bands beside it."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.raster.methods.spectra.components import some_of
from napari_holefill.raster.methods.spectra.gaps import variance_at

_BESIDE, _LIKE_BANDS, _MOST_TAUGHT = 3, 12, 1000
# Bands are in order if the next one differs by under this share of what a distant one does.
_ORDERED = 0.7
_RIDGE = 1e-6


def are_ordered(spectra: Floats) -> bool:
    """Tell whether (pixels, bands) are spectra, and no channels whose order means nothing."""
    some = spectra[some_of(np.arange(len(spectra)), _MOST_TAUGHT)]
    near, far = (
        np.abs(some[:, lag:] - some[:, :-lag]).mean() for lag in (1, some.shape[1] // 3 + 1)
    )
    return bool(near <= _ORDERED * far)


def fill_dead_band(spectra: Floats, live: Ints, band: int) -> tuple[Floats, Floats]:
    """Return a band's values and deviations, from (pixels, bands) `spectra` of the `live` bands.

    The straight line between the two nearest bands is corrected as it would have to be at the live
    bands nearby, if they lay in such a gap.
    """
    at = int(np.searchsorted(live, band))
    beside = np.arange(max(at - _BESIDE, 0), min(at + _BESIDE, len(live)))
    line = np.array([np.interp(band, live[beside], row) for row in np.eye(len(beside))])
    offsets, own = live[beside] - band, spectra[:, beside]
    like = live[np.isin(live[:, None] + offsets, live).all(axis=1)]
    like = like[np.argsort(np.abs(like - band), kind="stable")[:_LIKE_BANDS]]
    guess = own @ line
    if len(like) < _LIKE_BANDS // 2:
        return guess, np.sqrt(variance_at(guess, guess, np.ptp(own, axis=1) ** 2 / 4))
    some = spectra[some_of(np.arange(len(spectra)), _MOST_TAUGHT)]
    terms = some[:, np.searchsorted(live, like[:, None] + offsets)].reshape(-1, len(beside))
    levels = terms @ line
    misses, terms = some[:, np.searchsorted(live, like)].ravel() - levels, terms - levels[:, None]
    products = terms.T @ terms
    products += (_RIDGE * np.trace(products) + 1e-300) * np.eye(len(beside))
    weights = np.linalg.solve(products, misses @ terms)
    correction = (own - guess[:, None]) @ weights
    variance = variance_at(guess, levels, (misses - terms @ weights) ** 2)
    # The band may be unlike those around it, so a part of the correction stays in doubt.
    return guess + correction, np.sqrt(variance + correction**2 / 4)
