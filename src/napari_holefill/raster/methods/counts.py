"""Fill the rate of photon counts.

The learned filters take a lone photon for an outlier, and lose about a sixth of a dim image's
light. The fill here is linear in the counts, and so neither loses photons nor adds any. It is the
mean of kriging and of local means over several widths.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.lazy import sample_of
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import ErrorModel, ErrorTerms, Estimate
from napari_holefill.raster.grid.dispersion import dispersion
from napari_holefill.raster.methods.candidates import Source, interpolate
from napari_holefill.raster.methods.kriging import kriging
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.patch import COMPANIONS, Patch
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.raster.solving import Solver
from napari_holefill.raster.validation.blend import Candidate
from napari_holefill.raster.validation.scores import as_filler

_RATE = NoteKind("rate", "The values are noisy counts, so it filled in their local rate.")
_NEGATIVE = NoteKind(
    "negative_counts",
    "Some measured values are negative, which counts cannot be. If they mark bad pixels, give them "
    "as no-data values.",
)
# The widths of the means, in pixels. Each falls back on the next where it has under about
# `_PRIOR` measured pixels, and the widest on the mean of all.
_WIDTHS, _PRIOR = (1.5, 3.0, 6.0, 12.0), 1.0
# Counts are dim below this mean, if noise makes up this share of the change over `_LAG` pixels.
_DIM, _NOISE_SHARE, _LAG = 10.0, 0.6, 4
_FEWEST_PAIRS = 300
# Kriging is slow, and adds little where most of an image is missing.
_MOST_KRIGED = 20_000


def fill_rate(patch: Patch) -> Estimate:
    """Fill a patch of counts in place, with no regard to why its holes arose."""
    is_alone = all(getattr(patch, name) is None for name in COMPANIONS if name not in BOUNDS)
    if is_alone and _is_dim(patch):
        return upright(_linear, patch)
    rate = Candidate(as_filler(_linear), usual=0.5)
    return interpolate(patch, Source(lambda _: True, lambda *_: [rate]))


def are_dim_counts(patch: Patch) -> bool:
    """Tell whether the measured values are small whole numbers from 0 up, and mostly noise."""
    measured = sample_of(patch.values[0], 20_000)[sample_of(patch.known, 20_000)]
    if not measured.size or measured.min() != 0 or (measured % 1).any():
        return False
    return patch.period is None and _is_dim(patch)


def never_negative(fill: Solver, patch: Patch) -> Estimate:
    """Run a fill of counts, and raise what it leaves below 0."""
    estimate = fill(patch)
    np.maximum(estimate.values, 0, out=estimate.values, where=patch.wanted)
    if patch.values.min(where=patch.known, initial=0) < 0:
        return replace(estimate, notes=(_NEGATIVE(), *estimate.notes))
    return estimate


def _is_dim(patch: Patch) -> bool:
    if patch.values.mean(axis=0).mean(where=patch.known) > _DIM:
        return False
    some, changes = np.s_[..., :: 1 + patch.known.size // 100_000, :], np.zeros((2, 2))
    for axis in (-1, -2):
        values, known = patch.values.swapaxes(axis, -1)[some], patch.known.swapaxes(axis, -1)[some]
        for sums, lag in zip(changes, (1, _LAG), strict=True):
            both = known[..., lag:] & known[..., :-lag]
            sums += np.sum((values[..., lag:] - values[..., :-lag])[:, both] ** 2), both.sum()
    if changes[:, 1].min() < _FEWEST_PAIRS:
        return False
    near, far = changes[:, 0] / changes[:, 1]
    return bool(near > _NOISE_SHARE * far)


def _linear(patch: Patch) -> Estimate:
    rate, at = _local_means(patch)[:, patch.wanted], patch.wanted
    if not patch.is_volume and np.count_nonzero(at) <= _MOST_KRIGED:
        kriged = kriging(patch).values[:, at]
        rate = np.where(np.isfinite(kriged), (rate + kriged) / 2, rate)
    patch.values[:, at] = np.maximum(rate, 0)
    return Estimate(patch.values, (_RATE(),), error=ErrorModel(_noise, refill=_linear))


def _noise(filled: Patch) -> ErrorTerms:
    """Return the photon noise at the filled rate, in whatever unit the counts are."""
    gains = [dispersion(values, filled.known, 1) for values in filled.values]
    variances = np.reshape(gains, (-1, *[1] * filled.known.ndim)) * np.maximum(filled.values, 0)
    return ErrorTerms(spread=np.sqrt(variances))


def _local_means(patch: Patch) -> Floats:
    steps, total = patch.steps[-patch.known.ndim :], np.zeros(patch.values.shape)
    sums = np.concatenate([patch.values * patch.known, patch.known[None]])
    mean = patch.values[:, patch.known].mean(axis=1).reshape(-1, *[1] * len(steps))
    for width in reversed(_WIDTHS):
        blurred = ndimage.gaussian_filter(sums, (0, *(width / steps)), mode="constant")
        prior = _PRIOR / (2 * np.pi * width**2) ** (len(steps) / 2)
        total += (mean := (blurred[:-1] + prior * mean) / (blurred[-1] + prior))
    return total / len(_WIDTHS)
