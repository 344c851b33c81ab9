"""Give a compact peak or pit its height back, from the profile of its measured foot.

    z = b + a·(1 + q / β)^(-β)

q is a quadratic form about the peak's centre, and b the background. This is a Gaussian for large β.
For each of a few β, a power of z - b is a quadratic; that linear fit is then improved by steps of
Gauss and Newton. The result counts as far as the measured pixels follow it closely.

References
----------
Moffat, "A Theoretical Investigation of Focal Stellar Images in the Photographic Emulsion and
Application to Photographic Photometry", 1969.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.stencil import cube, strides
from napari_holefill.raster.methods.texture.fill import keep_within_saturation
from napari_holefill.raster.patch import Patch

FITTED_PEAKS = NoteKind("peaks", "Compact peaks or pits got their height from a fit to their feet.")

_BETAS = np.array([1.5, 2.0, 2.6, 3.4, 4.5, 6.5, 12.0, 100.0])[:, None]
# The first guess of the background lies this share of the samples' range under the lowest.
_BACKGROUND, _ROUNDS = 0.03, 5
# No peak is taken to be more than this many times as high as its measured foot.
_HIGHEST = 30.0
# By the number of axes: the steps of a first look within a peak's radius, and the deepest summit.
_LATTICE, _DEEPEST = {2: 5, 3: 3}, {2: 16, 3: 6}
# A peak is sampled as far as this many times its summit's distance to data, plus so many pixels.
_FOOT = (2.0, 5.0)
_FEWEST_SAMPLES = 24
# The share of the samples' variance that their distance from the summit must explain.
_ROUND = 0.15
# The samples beyond this share of the radius may scatter by this share of the range of all.
_OUTER, _LEVEL = 0.85, 0.1
# No real peak is exactly a bell, so this share of its rise above the data is in doubt.
_UNLIKE = 0.1
# A fit ceases to count between these misses, as shares of the samples' range. In an ordinary hole
# it also counts half if it changes the fill by this many times its own error.
_MISFIT, _SIGNIFICANT = (0.015, 0.045), 4.0


@dataclass(frozen=True)
class Peaks:
    """Some filled pixels, with the fitted `heights`, their `errors` and their `weights`.

    `certainties` tell how surely a peak differs from the fill that was there.
    """

    flat: Ints
    heights: Floats
    errors: Floats
    weights: Floats
    certainties: Floats


def with_peaks(patch: Patch, estimate: Estimate) -> Estimate:
    """Raise the peaks and deepen the pits that a fill of the patch has levelled off."""
    if patch.period is not None:
        return estimate
    fitted = False
    for values, sign in product(estimate.values, (1, -1)):
        peaks = find_peaks(values, patch, sign)
        plain, weights = values.take(peaks.flat), peaks.weights * peaks.certainties
        values.put(peaks.flat, plain + weights * (peaks.heights - plain))
        fitted |= bool((weights > 0.5).any())
        if len(peaks.flat):
            keep_within_saturation(replace(patch, values=values[None]))
    return replace(estimate, notes=(*estimate.notes, FITTED_PEAKS())) if fitted else estimate


def find_peaks(values: Floats, filled: Patch, sign: int) -> Peaks:
    """Fit the peaks of one filled channel, or with a `sign` of -1 its pits."""
    summits = _summits(values, filled.wanted, sign)
    radii = _FOOT[0] * _distances(summits, filled.known) + _FOOT[1]
    summits, radii = summits[np.isfinite(radii)], radii[np.isfinite(radii)]
    lattice = _ball(_LATTICE[values.ndim], values.ndim) / _LATTICE[values.ndim]
    steps = np.rint(radii[:, None, None] * lattice).astype(int)
    flat, used = _flat(summits[:, None] + steps, filled.known)
    samples = sign * (values.take(flat) - values[*summits.T][:, None])
    good = _looks_compact(samples, np.linalg.norm(lattice, axis=1), used)
    found = [
        _fit(values, filled, sign, *peak)
        for peak in zip(summits[good], radii[good].tolist(), strict=True)
    ]
    flat, *figures = np.hstack([np.zeros((5, 0)), *(own for own in found if own is not None)])
    # Where two fits overlap, the surer one holds.
    order = np.argsort(-figures[2], kind="stable")
    firsts = order[np.unique(flat[order], return_index=True)[1]]
    return Peaks(flat[firsts].astype(int), *(figure[firsts] for figure in figures))


def _ball(radius: float, dims: int) -> Ints:
    steps = cube(int(radius), dims)
    return steps[np.linalg.norm(steps, axis=1) < radius + 0.5]


def _summits(values: Floats, wanted: Bools, sign: int) -> Ints:
    """Return (summits, axes): the filled pixels that lie above all their neighbours."""
    flat = np.flatnonzero(wanted)
    for step in cube(1, wanted.ndim) @ strides(wanted.shape):
        if step:
            flat = flat[sign * (values.take(flat) - values.take(flat + step, mode="clip")) > 0]
    return np.stack(np.unravel_index(flat, wanted.shape), axis=-1)


def _distances(summits: Ints, known: Bools) -> Floats:
    """Return how far each summit is from having data on half of its sides, or infinity."""
    around = cube(1, known.ndim)[cube(1, known.ndim).any(axis=1)]
    around = around / np.linalg.norm(around, axis=1, keepdims=True)
    found, open_ = np.full(len(summits), np.inf), np.arange(len(summits))
    for distance in range(1, _DEEPEST[known.ndim] + 1):
        places = summits[open_, None] + np.rint(distance * around).astype(int)
        reached = _flat(places, known)[1].mean(axis=1) >= 0.5
        found[open_[reached]], open_ = distance, open_[~reached]
    return found


def _flat(places: Ints, mask: Bools) -> tuple[Ints, Bools]:
    """Return the flat pixels of (..., axes) places, and whether they lie in the mask."""
    inside = np.all((places >= 0) & (places < mask.shape), axis=-1)
    flat = places @ strides(mask.shape) * inside
    return flat, inside & mask.take(flat)


def _looks_compact(samples: Floats, distances: Floats, used: Bools) -> Bools:
    """Tell for each summit whether its samples fall outward, to a foot that is about level."""

    def centred(values: Floats, among: Bools) -> Floats:
        counts = np.maximum(among.sum(axis=1, keepdims=True), 1)
        return (values - (values * among).sum(axis=1, keepdims=True) / counts) * among

    z, r, outer = centred(samples, used), centred(distances, used), used & (distances > _OUTER)
    z /= np.ptp(z, axis=1, keepdims=True) + 1e-300
    falls = -np.sum(z * r, axis=1) > np.sqrt(_ROUND * np.sum(z * z, axis=1) * np.sum(r * r, axis=1))
    level = np.sum(centred(z, outer) ** 2, axis=1) < _LEVEL**2 * outer.sum(axis=1)
    return np.asarray(falls & level)


def _fit(values: Floats, filled: Patch, sign: int, summit: Ints, radius: float) -> Floats | None:
    """Return the rows of `Peaks` for one summit."""
    steps = _ball(radius, values.ndim)
    flat, measured = _flat(summit + steps, filled.known)
    hidden = _flat(summit + steps, filled.wanted)[1]
    if np.count_nonzero(measured) < _FEWEST_SAMPLES:
        return None
    linear = [np.ones(len(steps)), *steps.T / radius]
    terms = np.transpose([a * b for a, b in combinations_with_replacement(linear, 2)])
    z = sign * values.take(flat)
    lowest, span = z[measured].min(), np.ptp(z[measured])
    if not span > 1e-9 * abs(lowest):
        return None
    with np.errstate(all="ignore"):
        misfit, heights, errors = _profile(
            terms[measured], (z[measured] - lowest) / span, terms[hidden]
        )
    if not (weight := np.interp(misfit, _MISFIT, (1, 0))) > 0 or not hidden.any():
        return None
    heights, errors, top = lowest + span * heights, span * errors, np.argmax(heights)
    change = abs(heights[top] - z[hidden][top]) / (errors[top] + 1e-12 * span)
    weights = weight * np.clip(3 * (1 - np.linalg.norm(steps[hidden], axis=1) / radius), 0, 1)
    certainty = np.full(len(weights), change**2 / (change**2 + _SIGNIFICANT**2))
    return np.array([flat[hidden], sign * heights, errors, weights, certainty])


def _profile(terms: Floats, z: Floats, elsewhere: Floats) -> tuple[float, Floats, Floats]:
    """Fit heights from 0 to 1. Return the misfit, and the heights `elsewhere` with their errors."""

    def predicted(at: Floats, fits: Floats) -> tuple[Floats, Floats]:
        """Return the heights for each β, and their derivatives by the parameters."""
        powers = np.maximum(fits[:, :-1] @ at.T, _HIGHEST ** (-1 / _BETAS))
        slopes = (-_BETAS * powers ** (-_BETAS - 1))[..., None] * at
        return powers**-_BETAS + fits[:, -1:], np.dstack([slopes, np.ones_like(powers)])

    def solved(design: Floats, targets: Floats) -> tuple[Floats, Floats]:
        normal = design.swapaxes(1, 2) @ design
        ridge = 1e-12 * np.einsum("fii->f", normal)[:, None, None] * np.eye(design.shape[-1])
        inverse = np.linalg.inv(normal + ridge)
        return np.einsum("fij,fnj,fn->fi", inverse, design, targets), inverse

    above = z + _BACKGROUND
    # These weights make a miss in the power count as much as the miss in z that it stands for.
    votes = _BETAS * above ** (1 + 1 / _BETAS)
    fits = solved(votes[..., None] * terms, votes * above ** (-1 / _BETAS))[0]
    fits = np.column_stack([fits, np.full(len(fits), -_BACKGROUND)])
    for _ in range(_ROUNDS):
        heights, slopes = predicted(terms, fits)
        step, inverse = solved(slopes, z - heights)
        misses = [np.sum((predicted(terms, own)[0] - z) ** 2, 1) for own in (fits, fits + step)]
        fits += step * (misses[1] < misses[0])[:, None]
    variances = np.minimum(*misses) / (len(z) - fits.shape[1] - 1) + 1e-24
    # Neighbouring pixels are not independent, so the odds of each β rest on a few of them.
    odds = (variances.min() / variances) ** 8
    odds /= odds.sum()
    heights, slopes = predicted(elsewhere, fits)
    own = variances[:, None] * np.einsum("fni,fij,fnj->fn", slopes, inverse, slopes)
    mean = odds @ heights
    variance = odds @ (own + (heights - mean) ** 2) + (_UNLIKE * np.maximum(mean - 1, 0)) ** 2
    return float(np.sqrt(variances.min())), mean, np.sqrt(variance)
