"""Bounds as evidence: the mean of a normal distribution that is truncated at them.

    z = m + σ·(φ(α) - φ(β)) / (Φ(β) - Φ(α)),    α = (lower - m) / σ,    β = (upper - m) / σ

m and σ are a fill that knows nothing of the bounds and its error. φ and Φ are the density and the
distribution function of the standard normal distribution. A saturated pixel thus comes out above
the limit by about as much as the fill is uncertain, where a clip would leave it at the limit.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from napari_holefill.core.arrays import Floats
from napari_holefill.raster.estimate import (
    ErrorModel,
    ErrorTerms,
    Estimate,
    HoleValues,
    lower_bound_note,
)
from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.methods.blind import blind_deviations
from napari_holefill.raster.patch import Patch

# A fill that breaks a bound by more than this many σ had too small a σ.
_MOST_SURPRISE = 3.0
# If this share of the measured pixels equals a bound, the values were clipped to it.
_PILED_UP = 0.01
# Pixels that all lie beyond a bound push each other on, which the equation does not know. So there
# the error is at least this share of the fill's distance from the bound.
_ERROR_BEYOND = 0.8
# Measured values that keep to a bound have taught it to the fill already, so it counts for less.
_KNOWN_BOUND = 0.5


def deviations_of(filled: Patch, error: ErrorModel) -> Floats:
    """Return a fill's standard deviations as well as they are known without test holes."""
    terms = error.terms(filled) if error.terms else ErrorTerms()
    blind = blind_deviations(filled.bare(terms.basis)) if np.any(terms.share) else 0.0
    return np.hypot(terms.share * blind, terms.spread) + np.zeros(filled.values.shape)


def hides_values(patch: Patch) -> bool:
    """Tell whether the holes are where the values pass a bound, as saturated pixels are."""
    if patch.lower is None and patch.upper is None:
        return False
    under, over, inside = _rim_against_bounds(patch)
    return under + over > 9 * inside


def within_bounds(patch: Patch, estimate: Estimate) -> Estimate:
    """Move a fill of `patch` to the mean of the values that its bounds allow."""
    filled, at = replace(patch, values=estimate.values), (slice(None), patch.wanted)
    lower, upper = patch.limits(patch.wanted)
    beyond = hides_values(patch)
    if not beyond and _piled_up(patch):
        filled.values[at] = np.clip(filled.values[at], lower, upper)
        return estimate
    deviations = deviations_of(filled, estimate.error)
    plain, sigma = filled.values[at], deviations[at] * (1 if beyond else _KNOWN_BOUND)
    mean, spread = truncated_normal(plain, sigma, lower, upper)
    filled.values[at] = mean
    moved = np.abs(mean - plain) > 0.1 * sigma
    if not beyond:
        said = f"The bounds moved {moved.mean():.0%} of the filled values."
        return replace(estimate, notes=(*[said] * bool(moved.mean() >= 0.005), *estimate.notes))
    clearance = np.minimum(mean - lower, upper - mean)
    spread = np.hypot(spread, _ERROR_BEYOND * np.where(np.isfinite(clearance), clearance, 0))
    deviations[at] = np.minimum(spread, (upper - lower) / 2)
    kept = HoleValues.of(deviations, patch.wanted)
    notes = (
        "The holes are where the values pass a bound, so they were filled beyond it.",
        lower_bound_note("nothing shows how far the values pass the bound"),
        *estimate.notes,
    )
    model = ErrorModel(
        lambda _: ErrorTerms(spread=kept.image(), share=0.0), cut_beyond_bound, calibrated=False
    )
    return Estimate(filled.values, notes, error=model)


def truncated_normal(
    mean: Floats, sigma: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of normal distributions between two limits."""
    clipped = np.clip(mean, lower, upper)
    sigma = np.maximum(sigma, np.abs(clipped - mean) / _MOST_SURPRISE)
    with np.errstate(all="ignore"):
        alpha, beta = (np.clip((limit - mean) / sigma, -40, 40) for limit in (lower, upper))
        # The distribution function is exact only in its left tail, so mirror the right one.
        side = np.where(alpha + beta > 0, -1.0, 1.0)
        alpha, beta = np.minimum(side * alpha, side * beta), np.maximum(side * alpha, side * beta)
        mass = ndtr(beta) - ndtr(alpha)
        left, right = (np.exp(-(end**2) / 2) / (np.sqrt(2 * np.pi) * mass) for end in (alpha, beta))
        variance = np.maximum(1 + alpha * left - beta * right - (left - right) ** 2, 0)
        usable = (sigma > 0) & (beta - alpha > 1e-4)
        return (
            np.where(usable, mean + side * sigma * (left - right), clipped),
            np.where(usable, sigma * np.sqrt(variance), 0),
        )


def cut_beyond_bound(patch: Patch, _: np.random.Generator) -> Patch | None:
    """Cut test holes by moving the bound into the measured values, as a shorter range would."""
    under, over, _inside = _rim_against_bounds(patch)
    name, sign = ("lower", 1.0) if under >= over else ("upper", -1.0)
    if (limit := getattr(patch, name)) is None:
        return None
    short = (sign * (limit - patch.values)).max(axis=0)
    if not (bounded := patch.known & np.isfinite(short)).any():
        return None
    step = np.quantile(short[bounded], np.clip(patch.wanted.mean(), 0.02, 0.1))
    if not (cut := bounded & (short < step)).any():
        return None
    return replace(patch, known=patch.known & ~cut, **{name: limit - sign * step})


def _rim_against_bounds(patch: Patch) -> tuple[int, int, int]:
    """Count the rim values that are under, over and inside the bounds of the hole beside them."""
    holes, counts = np.array(np.nonzero(patch.wanted & beside(patch.known))), np.zeros(3, int)
    lower, upper = patch.limits(*holes)
    last, axes = np.array(patch.known.shape)[:, None] - 1, np.eye(len(holes), dtype=int)
    for step in (*axes, *-axes):
        rim = np.clip(holes + step[:, None], 0, last)
        values, measured = patch.values[:, *rim], patch.known[*rim]
        sides = (values < lower, values > upper, (lower < values) & (values < upper))
        counts += [np.count_nonzero(side & measured) for side in sides]
    return int(counts[0]), int(counts[1]), int(counts[2])


def _piled_up(patch: Patch) -> bool:
    bounds = [bound for bound in (patch.lower, patch.upper) if bound is not None]
    return any((patch.values == bound)[:, patch.known].mean() >= _PILED_UP for bound in bounds)
