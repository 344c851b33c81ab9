"""Give a compact peak or pit its height back, from the profile of its measured foot.

    z = b + a·(1 + q / β)^(-β)

q is a quadratic form about the peak's centre, and b the background. This is a Gaussian for large β.
For given b and β, a power of z - b is a quadratic, so the fit is linear; the best of a few b and β
is taken. It counts as far as the measured pixels follow it closely and as its rise is significant.

References
----------
Moffat, "A Theoretical Investigation of Focal Stellar Images in the Photographic Emulsion and
Application to Photographic Photometry", 1969.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.stencil import cube
from napari_holefill.raster.methods.texture.fill import keep_within_saturation
from napari_holefill.raster.patch import Patch

FITTED_PEAKS = NoteKind("peaks", "Compact peaks or pits got their height from a fit to their feet.")

_BETAS = (1.5, 2.2, 3.2, 5.0, 10.0, 100.0)
# How far the background lies under the lowest sample, as shares of the samples' range.
_BACKGROUNDS = (0.003, 0.03, 0.15)
_LATTICE = cube(5, 2)[np.hypot(*cube(5, 2).T) < 5.5] / 5
# A peak is sampled as far as this many times its summit's distance to data, plus so many pixels.
_FOOT = (2.0, 3.0)
_DEEPEST, _FEWEST_SAMPLES = 16, 24
# The share of the samples' variance that their distance from the summit must explain.
_ROUND = 0.5
# A fit counts half if it misses the samples by this share of their range, or if its rise is so many
# times its own error.
_MISFIT, _SIGNIFICANT = 0.03, 4.0


@dataclass(frozen=True)
class Peaks:
    """Some filled pixels, with the fitted `heights`, their `errors` and their `weights`."""

    flat: Ints
    heights: Floats
    errors: Floats
    weights: Floats


def with_peaks(patch: Patch, estimate: Estimate) -> Estimate:
    """Raise the peaks and deepen the pits that a fill of the patch has levelled off."""
    if patch.is_volume or patch.period is not None:
        return estimate
    fitted = False
    for values, sign in product(estimate.values, (1, -1)):
        peaks = find_peaks(values, patch, sign)
        plain = values.take(peaks.flat)
        values.put(peaks.flat, plain + peaks.weights * (peaks.heights - plain))
        fitted |= bool((peaks.weights > 0.5).any())
        if len(peaks.flat):
            keep_within_saturation(replace(patch, values=values[None]))
    return replace(estimate, notes=(*estimate.notes, FITTED_PEAKS())) if fitted else estimate


def find_peaks(values: Floats, filled: Patch, sign: int) -> Peaks:
    """Fit the peaks of one filled channel, or with a `sign` of -1 its pits."""
    summits = _summits(values, filled.wanted, sign)
    radii = _FOOT[0] * _distances(summits, filled.known) + _FOOT[1]
    summits, radii = summits[np.isfinite(radii)], radii[np.isfinite(radii)]
    steps = np.rint(radii[:, None, None] * _LATTICE).astype(int)
    flat, used = _flat(summits[:, None] + steps, filled.known)
    samples = sign * (values.take(flat) - values[*summits.T][:, None])
    good = _falls_outward(samples, np.hypot(*steps.T).T, used)
    found = [
        _fit(values, filled, sign, *peak)
        for peak in zip(summits[good], radii[good].tolist(), strict=True)
    ]
    flat, *figures = np.hstack([np.zeros((4, 0)), *(own for own in found if own is not None)])
    # Where two fits overlap, the surer one holds.
    order = np.argsort(-figures[2], kind="stable")
    firsts = order[np.unique(flat[order], return_index=True)[1]]
    return Peaks(flat[firsts].astype(int), *(figure[firsts] for figure in figures))


def _summits(values: Floats, wanted: Bools, sign: int) -> Ints:
    """Return (summits, 2): the filled pixels that lie above their eight neighbours."""
    flat, width = np.flatnonzero(wanted[1:-1]) + wanted.shape[1], wanted.shape[1]
    for step in (1, -1, width, -width, width + 1, -width - 1, width - 1, 1 - width):
        flat = flat[sign * (values.take(flat) - values.take(flat + step, mode="clip")) > 0]
    return np.stack(np.divmod(flat, width), axis=-1)


def _distances(summits: Ints, known: Bools) -> Floats:
    """Return how far each summit is from having data on half of eight sides, or infinity."""
    around = cube(1, 2)[np.abs(cube(1, 2)).sum(axis=1) > 0]
    around = around / np.hypot(*around.T)[:, None]
    found, open_ = np.full(len(summits), np.inf), np.arange(len(summits))
    for distance in range(1, _DEEPEST + 1):
        places = summits[open_, None] + np.rint(distance * around).astype(int)
        reached = _flat(places, known)[1].sum(axis=1) >= 4
        found[open_[reached]], open_ = distance, open_[~reached]
    return found


def _flat(places: Ints, mask: Bools) -> tuple[Ints, Bools]:
    """Return the flat pixels of (..., 2) places, and whether they lie in the mask."""
    rows, columns = places[..., 0], places[..., 1]
    inside = (rows >= 0) & (rows < mask.shape[0]) & (columns >= 0) & (columns < mask.shape[1])
    flat = (rows * mask.shape[1] + columns) * inside
    return flat, inside & mask.take(flat)


def _falls_outward(samples: Floats, distances: Floats, used: Bools) -> Bools:
    counts = np.maximum(used.sum(axis=1, keepdims=True), 1)
    z, r = (
        (own - (own * used).sum(axis=1, keepdims=True) / counts) * used
        for own in (samples, distances)
    )
    z /= np.abs(z).max(axis=1, keepdims=True) + 1e-300
    falls = -np.sum(z * r, axis=1)
    return np.asarray(falls > np.sqrt(_ROUND * np.sum(z * z, axis=1) * np.sum(r * r, axis=1)))


def _fit(values: Floats, filled: Patch, sign: int, summit: Ints, radius: float) -> Floats | None:
    """Return the four rows of `Peaks` for one summit."""
    steps = cube(int(radius), 2)
    steps = steps[np.hypot(*steps.T) <= radius]
    (flat, measured), hidden = (
        _flat(summit + steps, filled.known),
        _flat(summit + steps, filled.wanted)[1],
    )
    if np.count_nonzero(measured) < _FEWEST_SAMPLES:
        return None
    y, x = steps.T / radius
    terms, z = np.array([y**0, y, x, y * y, y * x, x * x]).T, sign * values.take(flat)
    lowest, span = z[measured].min(), np.ptp(z[measured])
    if not span > 1e-9 * abs(lowest):
        return None
    z = (z - lowest) / span
    betas, offsets = np.array(list(product(_BETAS, _BACKGROUNDS))).T[..., None]
    above = z[measured] + offsets
    # These weights make a miss in the power count as much as the miss in z that it stands for.
    slopes = betas * above ** (1 + 1 / betas)
    design = slopes[..., None] * terms[measured]
    inverse = np.linalg.pinv(design.swapaxes(1, 2) @ design, hermitian=True)
    fits = np.einsum("fij,fnj,fn->fi", inverse, design, slopes * above ** (-1 / betas))
    powers = np.maximum(fits @ terms.T, 20 ** (-1 / betas))
    profiles = powers**-betas - offsets
    misfits = np.sqrt(np.sum((profiles - z)[:, measured] ** 2, axis=1) / (measured.sum() - 8))
    # Every profile that fits about as well is as plausible, and they differ most on the summit.
    odds = (misfits.min() / (misfits + 1e-12) + 1e-12) ** 8
    odds /= odds.sum()
    heights = odds @ profiles[:, hidden]
    best = np.argmin(misfits)
    leverage = np.einsum("ni,ij,nj->n", terms[hidden], inverse[best], terms[hidden])
    noise = misfits[best] * betas[best] * powers[best, hidden] ** (-betas[best] - 1)
    errors = np.sqrt(noise**2 * leverage + odds @ (profiles[:, hidden] - heights) ** 2)
    top = np.argmax(heights)
    rise = abs(heights[top] - z[hidden][top]) / (errors[top] + 1e-12)
    weight = rise**2 / (rise**2 + _SIGNIFICANT**2) / (1 + (misfits[best] / _MISFIT) ** 4)
    if weight < 0.02:
        return None
    weights = weight * np.clip(3 * (1 - np.hypot(y, x)[hidden]), 0, 1)
    return np.array([flat[hidden], sign * (lowest + span * heights), span * errors, weights])
