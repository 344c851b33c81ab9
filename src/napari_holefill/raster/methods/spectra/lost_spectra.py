"""Fill the pixels that have no spectrum, as in a quick scan, by filling the maps of the scores."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.methods.candidates import Source, interpolate
from napari_holefill.raster.methods.kriging import kriging
from napari_holefill.raster.methods.spectra.components import Components, some_of
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.calibration import patch_deviations
from napari_holefill.raster.uncertainty.model import usual_deviations
from napari_holefill.raster.validation.blend import Candidate
from napari_holefill.raster.validation.scores import as_filler

# A map is filled if neighbours correlate by this much, and by this many standard errors.
_COHERENT, _SIGNIFICANT = 0.1, 3.0
# The maps that are left out may hold this share of what changes from one pixel to the next.
_NEGLIGIBLE = 1e-3
_MOST_SAMPLES = 4000
# A small scan has too few pixels to learn filters from, and kriging it takes little time.
_KRIGING = Source(
    lambda patch: patch.known.size <= 80**2 and int(patch.known.sum()) >= 100,
    lambda *_: [Candidate(as_filler(kriging), usual=0.5)],
)


def fill_lost_spectra(spectra: Floats, model: Components, holes: Patch) -> tuple[Floats, Floats]:
    """Return (wanted pixels, bands) values and deviations, from the `spectra` of the known ones."""
    scaled = model.scaled(spectra)
    scores = scaled @ model.basis
    kept = _worth_filling(scores, holes)

    def fill_map(number: int) -> Floats:
        patch = replace(holes, values=np.zeros((1, *holes.known.shape)))
        patch.values[0, holes.known] = scores[:, number]
        values, sigma = interpolated(patch, _KRIGING)
        return np.concatenate([values[:, holes.wanted], sigma[:, holes.wanted]])

    maps = np.reshape(map_threads(fill_map, kept), (len(kept), 2, np.count_nonzero(holes.wanted)))
    basis, some = model.basis[:, kept], some_of(np.arange(len(scaled)), _MOST_SAMPLES)
    rest = np.mean((scaled[some] - scores[some][:, kept] @ basis.T) ** 2, axis=0)
    deviations = np.sqrt(maps[:, 1].T ** 2 @ basis.T**2 + rest)
    return model.mean + model.unit * (maps[:, 0].T @ basis.T), model.unit * deviations


def interpolated(patch: Patch, *more: Source) -> tuple[Floats, Floats]:
    """Return the default's fill of a patch, and its deviations."""
    estimate = interpolate(patch, *more)
    filled, sigma = replace(patch, values=estimate.values), np.zeros(patch.values.shape)
    sigma[:, patch.wanted] = patch_deviations(filled, interpolate, estimate.error)
    return filled.values, usual_deviations(filled) if np.isnan(sigma).any() else sigma


def _worth_filling(scores: Floats, holes: Patch) -> list[int]:
    """Return the components whose maps are more than noise."""
    numbers = np.zeros(holes.known.shape, int)
    numbers[holes.known] = np.arange(len(scores))
    pairs = []
    for known, own in ((holes.known, numbers), (holes.known.T, numbers.T)):
        lines, places = np.nonzero(known)
        steps = np.where(np.diff(lines) == 0, np.diff(places), max(known.shape))
        close = np.flatnonzero(steps <= (np.quantile(steps, 0.4) if len(steps) else 0))
        pairs.append(own[known][[close, close + 1]])
    both = np.hstack(pairs)
    if not both.size:
        return [0]
    one, other = scores[both[:, some_of(np.arange(both.shape[1]), 5 * _MOST_SAMPLES)]]
    variances, shared = np.mean(one**2 + other**2, axis=0) / 2, np.mean(one * other, axis=0)
    is_coherent = shared > max(_COHERENT, _SIGNIFICANT / len(one) ** 0.5) * variances
    matters = shared > _NEGLIGIBLE * np.sum(variances - shared) + 1e-20 * variances.sum()
    return sorted({0, *np.flatnonzero(is_coherent & matters).tolist()})
