"""The candidates for the roughest and the smoothest data, where learned filters are not the best.

In an even grain, the middle of a hole is best guessed as the mean. The filters have no level to
return to, so they carry the chance level of a rim across. On a smooth surface, such as a lens, the
spline continues the curvature further than they do.
"""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.spline import spline
from napari_holefill.raster.methods.texture.fill import can_learn, textured
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.blend import Candidate
from napari_holefill.raster.validation.scores import Attempt, as_filler

_GRAIN = NoteKind("grain", "The data is an even grain, so the middle of a hole got its mean.")
_SMOOTH = NoteKind("smooth", "The surface is smooth, so the spline had a share in the fill.")
# The mean square change over the first lag, as a share of that over the second, is 1 in noise and
# 1/16 on a smooth surface. Beyond these two shares, the data is taken for one or the other.
_LAGS, _OF_GRAIN, _OF_SMOOTH = (3, 12), 0.75, 0.066
_PAIRS, _FEWEST_PAIRS = 3000, 300
# The fill by texture fades over this distance from the rim, in pixels.
_MEMORY = 2.5


def is_even_grain(patch: Patch) -> bool:
    """Tell whether pixels differ hardly more when they lie far apart than when they are near."""
    return _roughness(patch) > _OF_GRAIN


def is_smooth(patch: Patch) -> bool:
    """Tell whether the difference between pixels grows in step with their distance."""
    return _roughness(patch) < _OF_SMOOTH


def _roughness(patch: Patch) -> float:
    """Return the share for the two lags, or NaN if too little is measured."""
    if not can_learn(patch) or min(patch.known.shape) <= _LAGS[1]:
        return np.nan
    rng, width = np.random.default_rng(0), patch.known.shape[1]
    rows, columns = (rng.integers(length - _LAGS[1], size=_PAIRS) for length in patch.known.shape)
    places = rows * width + columns + np.outer([0, *_LAGS], [1, width])[..., None]
    places = places[..., patch.known.take(places).all(axis=(0, 1))]
    if places.shape[-1] < _FEWEST_PAIRS:
        return np.nan
    samples = patch.values.reshape(len(patch.values), -1).take(places, axis=1)
    changes = samples[:, 1:] - samples[:, :1]
    changes -= changes.mean(axis=-1, keepdims=True)
    sizes = np.abs(changes).max(axis=(1, 2, 3), keepdims=True)
    # What is left of a plane is rounding, which is no grain.
    if (sizes.ravel() <= 1e-12 * np.abs(samples).max(axis=(1, 2, 3))).any():
        return np.nan
    near, far = np.mean((changes / sizes) ** 2, axis=(0, 2, 3))
    return float(near / far) if far else np.inf


def grain_candidates(patch: Patch, _: Bools) -> list[Candidate]:
    """Propose the fill by texture, faded into the mean of the data around it."""
    return [Candidate(_faded, _GRAIN(), usual=0.7)]


def smooth_candidates(patch: Patch, _: Bools) -> list[Candidate]:
    """Propose the spline without tension."""
    return [Candidate(as_filler(spline), _SMOOTH())]


def _faded(attempt: Attempt) -> Estimate:
    patch, filled = attempt.patch, textured(attempt).values
    depth = patch.depth()
    reach = float(depth.max(where=patch.wanted, initial=_MEMORY))
    means = np.array([wide_average(values, patch.known, reach) for values in filled])
    return Estimate(means + (filled - means) * np.exp((1 - depth) / _MEMORY))


def wide_average(values: Floats, known: Bools, reach: float) -> Floats:
    """Return the mean of the measured values within a few times `reach`, on top of their plane."""
    axes: tuple[Ints, ...] = np.indices(known.shape, sparse=True)
    terms = np.array([np.ones(np.count_nonzero(known)), *np.nonzero(known)])
    level, *slopes = np.linalg.lstsq(terms @ terms.T, terms @ values[known])[0]
    plane = level + sum(slope * along for slope, along in zip(slopes, axes, strict=True))
    sums = np.array([(values - plane) * known, known])
    for _ in range(2):
        side = (1, *[2 * int(2 * reach + 2) + 1] * known.ndim)
        sums = ndimage.uniform_filter(sums, side, mode="constant")
    return np.asarray(plane + sums[0] / (sums[1] + 1e-4))
