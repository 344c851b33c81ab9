"""Fill holes that are missing because their values pass a bound, as saturated pixels do.

    e ∝ √t · d^0.4
    mean of e = 0.95 · h^0.65 · (mean of t)^0.35
    σ² = (0.85 · e)² + (0.4 · mean of e)² + max(t - e, 0)²

e is how far a pixel lies beyond the bound, t is that distance by the truncated normal distribution
of `bounds`, and d is the distance to data. t alone is too small in wide holes, because it takes
each pixel by itself. h comes from the histogram: it is the span of values just short of the bound
that as many measured pixels take up as are missing. The slower the histogram falls, the longer is
its unseen tail. benchmarks/saturation_constants.py fits the constants.
"""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.raster.estimate import (
    ErrorModel,
    ErrorTerms,
    Estimate,
    HoleValues,
    lower_bound_note,
)
from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.methods.censored.bounds import deviations_of, truncated_mean
from napari_holefill.raster.patch import Patch

SHAPE = (0.5, 0.4, 0.95, 0.65)
"""The powers of t and of d, the factor on the mean, and the power of h."""

# The error as shares of a pixel's own excess and of the mean excess.
_OWN_ERROR, _COMMON_ERROR = 0.85, 0.4


def hides_values(patch: Patch) -> bool:
    """Tell whether the holes are where the values pass a bound: their rims break it."""
    if patch.lower is None and patch.upper is None:
        return False
    return any(_broken_bounds(patch))


def beyond_bounds(patch: Patch, estimate: Estimate) -> Estimate:
    """Move a fill of `patch` past the bounds that its rims break."""
    filled, at = replace(patch, values=estimate.values), (slice(None), patch.wanted)
    lower, upper = patch.limits(patch.wanted)
    deviations, depth = deviations_of(filled, estimate.error), patch.depth()[patch.wanted]
    plain, sigma = filled.values[at], deviations[at]
    means = truncated_mean(plain, sigma, lower, upper)
    # What a guide has shown of the hidden values is not guessed at again.
    unguided = np.ones(sigma.shape)
    if estimate.error.terms:
        blind = deviations_of(filled, ErrorModel())[at]
        np.divide(sigma, blind, out=unguided, where=sigma < blind)
    under, over = _broken_bounds(patch)
    # A pixel with two bounds has passed the one that most rims break.
    above = np.isfinite(lower) & (np.isinf(upper) | (under >= over))
    sides = ((1, lower, above, under), (-1, upper, np.isfinite(upper) & ~above, over))
    for sign, limits, pixels, broken in sides:
        for channel in np.flatnonzero(pixels.any(axis=1) & (broken > 0)).tolist():
            own = pixels[channel]
            limit = limits[channel, own]
            span = histogram_span(patch, channel, sign, limit)
            truncated = sign * (means[channel, own] - limit)
            excess = excess_of(truncated, depth[own], span)
            share = unguided[channel, own]
            means[channel, own] = limit + sign * (truncated + share * (excess - truncated))
            usual = np.hypot(_OWN_ERROR * excess, _COMMON_ERROR * excess.mean())
            guess = np.hypot(usual, np.maximum(truncated - excess, 0))
            sigma[channel, own] = share * guess + (1 - share) * sigma[channel, own]
    room = upper - lower
    # The tail must also keep clear of a second bound.
    means = np.where(above, np.minimum(means, upper - _third(room)), means)
    means = np.where(above, means, np.maximum(means, lower + _third(room)))
    filled.values[at], deviations[at] = means, np.minimum(sigma, room / 2)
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


def excess_of(
    truncated: Floats, depth: Floats, span: float, constants: tuple[float, ...] = SHAPE
) -> Floats:
    """Return e from t, d and h."""
    of_excess, of_depth, factor, of_span = constants
    if (usual := float(np.maximum(truncated, 0).mean())) == 0:
        return np.zeros(len(depth))
    shape = (np.maximum(truncated, 0) / usual) ** of_excess * depth.astype(float) ** of_depth
    return np.asarray(shape / shape.mean() * factor * usual * (span / usual or 1.0) ** of_span)


def histogram_span(patch: Patch, channel: int, sign: int, limit: Floats) -> float:
    """Return h for pixels beyond `limit`, or 0 if the bound is not known at measured pixels."""
    bound = patch.lower if sign > 0 else patch.upper
    assert bound is not None
    level = limit[0] if np.ptp(limit) == 0 else bound[channel][patch.known]
    short = sign * (level - patch.values[channel][patch.known])
    short = short[short >= 0]
    if not (count := min(len(limit), len(short) // 2)):
        return 0.0
    return 2 * float(np.partition(short, count)[:count].mean())


def cut_beyond_bound(patch: Patch, _: np.random.Generator) -> Patch | None:
    """Cut test holes by moving the bound into the measured values, as a shorter range would."""
    under, over = _broken_bounds(patch)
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


def _broken_bounds(patch: Patch) -> tuple[int, int]:
    """Count the rim values under and over the bounds of their holes; 0 unless nearly all are."""
    holes = np.array(np.nonzero(patch.wanted & beside(patch.known)))
    limits, signs = patch.limits(*holes), np.array([1, -1])[:, None, None]
    last, axes = np.array(patch.known.shape)[:, None] - 1, np.eye(len(holes), dtype=int)
    broken, kept = np.zeros((2, 2), int)
    for step in (*axes, *-axes):
        rim = np.clip(holes + step[:, None], 0, last)
        inward, bounded = signs * (patch.values[:, *rim] - limits), np.isfinite(limits)
        broken += np.count_nonzero((inward < 0) & bounded & patch.known[*rim], axis=(1, 2))
        kept += np.count_nonzero((inward > 0) & bounded & patch.known[*rim], axis=(1, 2))
    under, over = (broken * (broken > 9 * kept)).tolist()
    return under, over


def _third(room: Floats) -> Floats:
    return np.where(np.isfinite(room), room / 3, 0)
