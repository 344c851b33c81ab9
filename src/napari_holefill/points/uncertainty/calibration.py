"""Scale a method's deviations so that they hold on test holes.

A new point's standard deviation is σ = s·f(d). Here s is the method's own deviation, or the
roughness around the hole if the method has none, and d is the distance from the rim. The factor f
is chosen, in a few bands of d, so that 95% of the errors in the test holes are within 2σ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.numerics.coverage import covering_factor
from napari_holefill.core.threads import stage
from napari_holefill.points.sites import SiteHeights, Sites, Surface
from napari_holefill.points.uncertainty.trials import cut_trials, radii_of

Fit = Callable[[Sites], SiteHeights]

UNTESTED = "The cloud is too small for test holes, so the uncertainty could not be checked."
TOO_WIDE = "Some holes are much wider than any test hole, so their uncertainty may be too small."
# The edges of the bands of distance from the rim, in spacings.
_BANDS = (1.5, 3.0, 6.0, 12.0, 24.0)
# A band's factor is drawn toward that of all bands as if by this many more test holes.
_PRIOR_HOLES = 4
# Test holes in a few easy places must not shrink a method's own deviations by more than this.
_LEAST_FACTOR = 0.7
_ROUNDING = 1e-9


class Calibrated(NamedTuple):
    """Heights and their standard deviations, in spacings, and any warning about the latter."""

    heights: Floats
    deviations: Floats
    notes: tuple[str, ...]


def fit_calibrated(sites: Sites, fit: Fit, measured: Surface | None = None) -> Calibrated:
    """Run a method on the sites and on test holes like theirs, by default in the same points."""
    with stage(0.0, 0.7):
        answer = fit(sites)
        deviations = _first_deviations(sites, answer)
    with stage(0.7, 0.75):
        trials = cut_trials(measured or sites.surface, radii_of(sites))
    if trials is None:
        return Calibrated(answer.values, deviations, (UNTESTED,))
    with stage(0.75, 1.0):
        tested = fit(trials.sites)
    misses = np.abs(tested.values - trials.truth) / _first_deviations(trials.sites, tested)
    distances, factors = _factors(misses, trials.sites.clearance, trials.sites.hole)
    factor = np.interp(np.log(np.maximum(sites.clearance, 0.1)), np.log(distances), factors)
    if answer.deviations is not None:
        factor = np.maximum(factor, _LEAST_FACTOR)
    too_wide = sites.clearance.max() > 2 * trials.sites.clearance.max()
    return Calibrated(answer.values, deviations * factor, (TOO_WIDE,) * bool(too_wide))


def _first_deviations(sites: Sites, answer: SiteHeights) -> Floats:
    if answer.deviations is not None:
        return answer.deviations + _ROUNDING
    support = sites.support(12)
    counts = np.bincount(support.hole)
    roughness = np.sqrt(np.bincount(support.hole, support.uvw[:, 2] ** 2) / counts)
    return roughness[sites.hole] * np.sqrt(np.maximum(sites.clearance, 1) / 2) + _ROUNDING


def _factors(misses: Floats, clearance: Floats, hole: Ints) -> tuple[Floats, Floats]:
    """Return the middle distance and the factor of each band."""
    overall, bands = np.log(covering_factor(misses)), np.digitize(clearance, _BANDS)
    distances, factors = [], []
    for band in np.unique(bands):
        own = bands == band
        # A hole counts in full only if enough of its points are in the band.
        holes = np.minimum(np.bincount(hole[own]) / 10, 1).sum()
        trust = holes / (holes + _PRIOR_HOLES)
        distances.append(max(np.median(clearance[own]), 0.1))
        factors.append(trust * np.log(covering_factor(misses[own])) + (1 - trust) * overall)
    return np.array(distances), np.exp(factors)
