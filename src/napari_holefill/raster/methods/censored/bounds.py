"""Bounds as evidence: the mean of a normal distribution that is truncated at them.

    z = m + σ·(φ(α) - φ(β)) / (Φ(β) - Φ(α)),    α = (lower - m) / σ,    β = (upper - m) / σ

m and σ are a fill that knows nothing of the bounds and its error. φ and Φ are the density and the
distribution function of the standard normal distribution. A pixel thus comes out inside its bounds
by about as much as the fill is uncertain, where a clip would leave it on one.

References
----------
Johnson, Kotz and Balakrishnan, "Continuous Univariate Distributions", volume 1, 1994, chapter 13.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from napari_holefill.core.arrays import Floats
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.model import usual_deviations

_MOVED = NoteKind("bounded", "The bounds moved {share:.0%} of the filled values.")
# A fill that breaks a bound by more than this many σ had too small a σ.
_MOST_SURPRISE = 3.0
# If this share of the measured pixels equals a bound, the values were clipped to it.
_PILED_UP = 0.01
# Measured values that keep to a bound have taught it to the fill already, so it counts for less.
_KNOWN_BOUND = 0.5


def within_bounds(patch: Patch, estimate: Estimate) -> Estimate:
    """Move a fill to the mean of the values that its bounds allow, where the data keeps to them."""
    filled, at = replace(patch, values=estimate.values), (slice(None), patch.wanted)
    lower, upper = patch.limits(patch.wanted)
    plain = filled.values[at]
    if _piled_up(patch):
        filled.values[at] = np.clip(plain, lower, upper)
        return estimate
    sigma = _KNOWN_BOUND * usual_deviations(filled, estimate.error)[at]
    filled.values[at] = truncated_mean(plain, sigma, lower, upper)
    if (moved := np.mean(np.abs(filled.values[at] - plain) > 0.1 * sigma)) < 0.005:
        return estimate
    return replace(estimate, notes=(_MOVED(share=float(moved)), *estimate.notes))


def truncated_mean(mean: Floats, sigma: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return the means of normal distributions between two limits."""
    clipped = np.clip(mean, lower, upper)
    sigma = np.maximum(sigma, np.abs(clipped - mean) / _MOST_SURPRISE)
    with np.errstate(all="ignore"):
        alpha, beta = (np.clip((limit - mean) / sigma, -40, 40) for limit in (lower, upper))
        # The distribution function is exact only in its left tail, so mirror the right one.
        side = np.where(alpha + beta > 0, -1.0, 1.0)
        alpha, beta = np.minimum(side * alpha, side * beta), np.maximum(side * alpha, side * beta)
        mass = ndtr(beta) - ndtr(alpha)
        left, right = (np.exp(-(end**2) / 2) / (np.sqrt(2 * np.pi) * mass) for end in (alpha, beta))
        usable = (sigma > 0) & (beta - alpha > 1e-4)
        return np.where(usable, mean + side * sigma * (left - right), clipped)


def _piled_up(patch: Patch) -> bool:
    bounds = [bound for bound in (patch.lower, patch.upper) if bound is not None]
    return any((patch.values == bound)[:, patch.known].mean() >= _PILED_UP for bound in bounds)
