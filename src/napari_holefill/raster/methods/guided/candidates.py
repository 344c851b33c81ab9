"""The candidates that a guide or the intact channels offer.

T is what a filter of the guide predicts of the image z, or 0 if it predicts nothing. Each candidate
is T plus a fill of the residual z - T:

- by its own texture;
- by kriging that follows the guide's edges;
- by its wide average, which suits the middle of a void where the residual is mostly noise.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.raster.estimate import ErrorTerms, Estimate
from napari_holefill.raster.grid.windows import busiest_window
from napari_holefill.raster.methods.guided.bands import Bands, choose_bands
from napari_holefill.raster.methods.guided.likeness import Likeness, Neighbourhoods
from napari_holefill.raster.methods.guided.regression import Contrasts, Regression, robust_size
from napari_holefill.raster.methods.texture.extremes import wide_average
from napari_holefill.raster.methods.texture.fill import fill_residual
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.model import usual_deviations
from napari_holefill.raster.validation.blend import Candidate
from napari_holefill.raster.validation.scores import Attempt

GUIDED = NoteKind("guided", "{subject} {verb} the {what} of the data, and guided the fill.")

# The least side of the window to learn in, by the number of axes.
_SIDE = {2: 512, 3: 72}
_FEWEST_SAMPLES = 60
# A filter is offered if it leaves at most this share of the contrasts that it did not learn from.
_PREDICTS = 0.97
# Kriging is offered if the sizes of the contrasts in the guide and in the image correlate so much.
_SHARED_EDGES = 0.1


@dataclass(frozen=True, eq=False)
class _Guidance:
    """What was learned of a frame's companions. It serves for any window of the frame.

    `numbers` and `band_units` pick and scale the bands. `whitening` mixes them so that a usual
    change in any direction is 1. `units` scale the channels, and `reach` is a deep hole's radius.
    """

    numbers: list[int]
    band_units: list[float]
    whitening: Floats
    units: Floats
    reach: float
    regressions: list[Regression | None]
    likenesses: tuple[Likeness, ...] = ()

    def by_texture(self, attempt: Attempt) -> Estimate:
        return Estimate(fill_residual(attempt.patch, attempt.once(self._prepared)[1]))

    def by_kriging(self, attempt: Attempt) -> Estimate:
        patch, (bands, predicted) = attempt.patch, attempt.once(self._prepared)
        around, looks = _neighbourhoods(patch), np.tensordot(self.whitening, bands.values, 1)
        residuals = zip(self.likenesses, self.residuals(patch, predicted), strict=True)
        kriged = [likeness.fill(own, looks, around, patch.wanted) for likeness, own in residuals]
        return Estimate(predicted + self.units * np.array(kriged))

    def by_average(self, attempt: Attempt) -> Estimate:
        patch, predicted = attempt.patch, attempt.once(self._prepared)[1]
        residuals = self.residuals(patch, predicted)
        means = [wide_average(own, patch.known, self.reach) for own in residuals]
        return Estimate(predicted + self.units * np.array(means))

    def error_terms(self, filled: Patch) -> ErrorTerms:
        """Return the error of filling the residual, and of filling the guide's own holes."""
        bands, predicted = self._prepared(Attempt(filled))
        unguided = np.sqrt(1 - bands.measured.mean(axis=0))
        if not unguided[filled.wanted].any():
            return ErrorTerms(filled.values - predicted)
        return ErrorTerms(filled.values - predicted, unguided * usual_deviations(filled.bare()))

    def predict(self, patch: Patch, bands: Bands) -> Floats:
        """Return T, at the level of the measured values."""
        blank = np.zeros(patch.known.shape)
        predicted = self.units * [r.predict(bands.values) if r else blank for r in self.regressions]
        levels = np.median((patch.values - predicted)[:, patch.known], axis=1)
        return predicted + levels.reshape(self.units.shape)

    def residuals(self, patch: Patch, predicted: Floats) -> Floats:
        return (patch.values - predicted) / self.units * patch.known

    def _prepared(self, attempt: Attempt) -> tuple[Bands, Floats]:
        bands = Bands.of(attempt.patch, self.numbers, self.band_units)
        return bands, self.predict(attempt.patch, bands)


def has_companions(patch: Patch) -> bool:
    """Tell whether a guide or other channels travel with the patch."""
    return patch.guide is not None or patch.other_channels is not None


def guided_candidates(frame: Patch, tested: Bools) -> list[Candidate]:
    """Learn from the companions, away from the pixels on which the candidates will be `tested`."""
    deepest = float(frame.depth().max(where=frame.wanted, initial=0))
    side = max(_SIDE[frame.known.ndim], int(8 * deepest))
    window = busiest_window(frame.wanted, frame.known, side)
    patch, tested = frame.cropped(window), tested[window]
    if not (patch.wanted.any() and patch.known.any()):
        return []
    depths = patch.depth()[patch.wanted]
    usual = min(float(np.median(depths)), min(patch.known.shape) / 8)
    lags = sorted({int(usual * share) + 1 for share in (0.5, 1, 2)})
    near = ndimage.maximum_filter(patch.wanted, 8 * lags[-1] + 33)
    sample = partial(Contrasts.among, near=near, lags=lags)
    numbers, band_units = choose_bands(patch, sample(patch.known))
    if not numbers:
        return []
    bands = Bands.of(patch, numbers, band_units)
    usable = patch.known & bands.measured.all(axis=0)
    if np.count_nonzero(usable & ~tested) < _FEWEST_SAMPLES:
        return []
    every, taught = sample(usable), sample(usable & ~tested)
    if len(taught) < _FEWEST_SAMPLES:
        return []
    unseen = every.at(tested) if len(every.at(tested)) >= _FEWEST_SAMPLES / 3 else every
    measured = patch.values[:, patch.known]
    units = np.ptp(measured, axis=1).reshape(-1, *[1] * patch.known.ndim)
    units = np.where(units > 0, units, 1.0)
    scaled = (patch.values - np.median(measured, axis=1).reshape(units.shape)) / units
    regressions = [_regression(values, bands.values, taught, unseen) for values in scaled]
    whitening = _whitening(every.of(bands.values))
    reach = float(np.quantile(depths, 0.95))
    guidance = _Guidance(numbers, band_units, whitening, units, reach, regressions)
    looks = np.tensordot(whitening, bands.values, 1)
    if not any(regressions) and not _shares_edges(scaled, looks, sample(usable, lags=[1, 2])):
        return []
    residuals = guidance.residuals(patch, guidance.predict(patch, bands))
    around = _neighbourhoods(patch)
    likenesses = tuple(Likeness.fit(own, looks, around) for own in residuals)
    guidance = replace(guidance, likenesses=likenesses)
    fills = [guidance.by_kriging]
    if any(regressions):
        fills += [guidance.by_texture, guidance.by_average]
    note = _finding(patch, numbers, "values" if any(regressions) else "edges")
    return [Candidate(fill, note, terms=guidance.error_terms) for fill in fills]


def _regression(
    values: Floats, bands: Floats, taught: Contrasts, unseen: Contrasts
) -> Regression | None:
    regression = Regression.fit(values, bands, taught)
    before, after = (unseen.of(image) for image in (values, values - regression.predict(bands)))
    return regression if robust_size(after) + 1e-7 < _PREDICTS * robust_size(before) else None


def _whitening(contrasts: Floats) -> Floats:
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(contrasts)))
    floor = 1e-4 * variances.max() + 1e-12
    return (axes / np.sqrt((np.abs(variances) + floor) * len(variances))).T


def _shares_edges(values: Floats, looks: Floats, contrasts: Contrasts) -> bool:
    sizes = np.sqrt([np.linalg.norm(contrasts.of(images), axis=0) for images in (values, looks)])
    one, other = sizes - sizes.sum(axis=1, keepdims=True) / max(len(contrasts), 1)
    return bool(one @ other > _SHARED_EDGES * np.sqrt((one @ one) * (other @ other)) + 1e-9)


def _finding(patch: Patch, numbers: list[int], what: str) -> Note:
    own = 0 if patch.guide is None else len(patch.guide)
    sources = {"the guide" if number < own else "the other channels" for number in numbers}
    verb = "predicts" if sources == {"the guide"} else "predict"
    subject = " and ".join(sorted(sources)).capitalize()
    return GUIDED(subject=subject, verb=verb, what=what)


def _neighbourhoods(patch: Patch) -> Neighbourhoods:
    return Neighbourhoods.of(patch.known, patch.wanted, patch.steps[-patch.known.ndim :])
