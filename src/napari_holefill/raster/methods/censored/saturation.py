"""Fill holes that are missing because their values pass a bound, as saturated pixels do.

    log(e / u) = w·x,    log(σ / u) = v·x

e is how far a pixel lies beyond the bound, and σ is its error. x holds 1 and the logarithms that
`features` lists, and benchmarks/saturation_constants.py fits the weights w and v. They start from
t, the distance beyond the bound by the truncated normal distribution of `bounds`, whose mean is u.
t alone is too small in wide holes, because it takes each pixel by itself. The histogram tells more:
the slower it falls toward the bound, the longer is its unseen tail. Compact peaks are then fitted.
"""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.notes import NoteKind, lower_bound
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.methods.censored.bounds import truncated_mean
from napari_holefill.raster.methods.censored.peaks import FITTED_PEAKS, find_peaks
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.model import usual_deviations

EXCESS_WEIGHTS = np.array([-0.05, 0.8, 0.61, 0.35, -0.51, 0.12, -0.17, -0.13])
ERROR_WEIGHTS = np.array([-0.32, 0.01, 0.43, 0.39, -0.14, 0.42, 0.92, -0.35])
"""w and v."""

_SATURATED = NoteKind(
    "saturated", "The holes are where the values pass a bound, so they were filled beyond it."
)
_UNSEEN_TAIL = lower_bound("unseen_tail", "nothing shows how far the values pass the bound")
# No ratio among the features is taken to be larger than this, or smaller than its inverse.
_WIDEST_RATIO = 50.0


def hides_values(patch: Patch) -> bool:
    """Tell whether the holes are where the values pass a bound: their rims break it."""
    if patch.lower is None and patch.upper is None:
        return False
    return any(_broken_bounds(patch))


def beyond_bounds(patch: Patch, estimate: Estimate) -> Estimate:
    """Move a fill of `patch` past the bounds that its rims break."""
    filled, at = replace(patch, values=estimate.values), (slice(None), patch.wanted)
    lower, upper = patch.limits(patch.wanted)
    deviations = usual_deviations(filled, estimate.error)
    plain, sigma = filled.values[at], deviations[at]
    means = truncated_mean(plain, sigma, lower, upper)
    # What a guide has shown of the hidden values is not guessed at again.
    unguided = np.ones(sigma.shape)
    if estimate.error.terms:
        blind = usual_deviations(filled)[at]
        np.divide(sigma, blind, out=unguided, where=sigma < blind)
    under, over = _broken_bounds(patch)
    # A pixel with two bounds has passed the one that most rims break.
    above = np.isfinite(lower) & (np.isinf(upper) | (under >= over))
    sides = ((1, lower, above, under), (-1, upper, np.isfinite(upper) & ~above, over))
    for sign, limits, pixels, broken in sides:
        for channel in np.flatnonzero(pixels.any(axis=1) & (broken > 0)).tolist():
            own = pixels[channel]
            limit = limits[channel, own]
            truncated = sign * (means[channel, own] - limit)
            if (unit := np.maximum(truncated, 0).mean()) == 0:
                continue
            known = features(patch, channel, sign, own, truncated, sigma[channel, own])
            excess, error = unit * np.exp(np.array([EXCESS_WEIGHTS, ERROR_WEIGHTS]) @ known)
            share = unguided[channel, own]
            means[channel, own] = limit + sign * (truncated + share * (excess - truncated))
            sigma[channel, own] += share * (error - sigma[channel, own])
    room = upper - lower
    # The tail must also keep clear of a second bound.
    means = np.where(above, np.minimum(means, upper - _third(room)), means)
    means = np.where(above, means, np.maximum(means, lower + _third(room)))
    filled.values[at], deviations[at] = means, np.minimum(sigma, room / 2)
    notes = [_SATURATED(), _UNSEEN_TAIL(), *estimate.notes]
    if _fit_peaks(filled, deviations, 1 if under >= over else -1):
        notes.append(FITTED_PEAKS())
    return Estimate(filled.values, tuple(notes), error=ErrorModel.stated(deviations, patch.wanted))


def features(
    patch: Patch, channel: int, sign: int, own: Bools, truncated: Floats, sigma: Floats
) -> Floats:
    """Return x for the `own` ones of the wanted pixels, from t and the plain fill's error `sigma`.

    The spans are the ranges of values just short of the bound that as many measured pixels take up
    as are missing, and four times as many.
    """
    unit, holes = np.maximum(truncated, 0).mean(), find_groups(patch.wanted)
    everywhere = patch.depth()
    deepest = holes.reduce(np.maximum, everywhere.take(holes.flat))[holes.numbers]
    depth, deepest = everywhere[patch.wanted][own], deepest[np.argsort(holes.flat)][own]
    near, far = _histogram_spans(patch, channel, sign, own) or (unit, 4 * unit)
    ratios = (
        truncated / unit,
        near / unit,
        depth,
        depth.mean(),
        deepest,
        sigma / unit,
        far / near / 4,
    )
    return np.log(np.clip(np.broadcast_arrays(np.e, *ratios), 1 / _WIDEST_RATIO, _WIDEST_RATIO))


def _histogram_spans(
    patch: Patch, channel: int, sign: int, own: Bools
) -> tuple[float, float] | None:
    """Return the two spans, or None if the bound is not known at measured pixels."""
    bound = patch.lower if sign > 0 else patch.upper
    assert bound is not None
    limit = bound[channel][patch.wanted][own]
    level = limit[0] if np.ptp(limit) == 0 else bound[channel][patch.known]
    short = sign * (level - patch.values[channel][patch.known])
    short = short[short >= 0]
    counts = [min(times * len(limit), len(short) // 2) for times in (1, 4)]
    if not counts[0]:
        return None
    near, far = (2 * float(np.partition(short, count)[:count].mean()) for count in counts)
    return (near, far) if near > 0 else None


def _fit_peaks(filled: Patch, deviations: Floats, sign: int) -> bool:
    """Let the fits of compact peaks overrule the tail, and tell whether any did."""
    fitted = False
    bounds = filled.lower if sign > 0 else filled.upper
    if bounds is None:
        return False
    for values, sigma, bound in zip(filled.values, deviations, bounds, strict=True):
        peaks = find_peaks(values, replace(filled, wanted=filled.wanted & np.isfinite(bound)), sign)
        change = peaks.heights - values.take(peaks.flat)
        unfitted = np.hypot(sigma.take(peaks.flat), change)
        weights = peaks.weights / (1 + (peaks.errors / unfitted) ** 2)
        values.put(peaks.flat, values.take(peaks.flat) + weights * change)
        sigma.put(peaks.flat, np.sqrt(weights * peaks.errors**2 + (1 - weights) * unfitted**2))
        fitted |= bool((weights > 0.5).any())
    return fitted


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
