"""Fill with the help of a guide or of the intact channels. `recipe` gives the equation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.estimate import ErrorModel, ErrorTerms, Estimate
from napari_holefill.raster.methods.blind import blind_deviations, fill_blind
from napari_holefill.raster.methods.guided.bands import Bands, choose_bands
from napari_holefill.raster.methods.guided.likeness import Neighbourhoods
from napari_holefill.raster.methods.guided.recipe import (
    GuideTrial,
    Recipe,
    faded,
    pixel_sides,
    wide_average,
)
from napari_holefill.raster.methods.guided.regression import Contrasts, Regression
from napari_holefill.raster.methods.guided.windows import (
    busiest_window,
    hole_windows,
    shifted_holes,
)
from napari_holefill.raster.patch import Patch

# By the number of axes: the least side of the window to learn in, and the margin around holes.
_SIDE, _MARGIN = {2: 512, 3: 72}, {2: 64, 3: 12}
_FEWEST_SAMPLES = 60


@dataclass(frozen=True)
class Guidance:
    """What was learned of a frame's companions. It serves for any window of the frame.

    `numbers` and `band_units` pick and scale the bands. `whitening` mixes them so that a usual
    change in any direction is 1. `units` scale the channels, and `reach` is a deep hole's radius.
    """

    numbers: list[int]
    band_units: list[float]
    whitening: Floats
    units: Floats
    reach: float
    recipes: list[Recipe]

    def fill(self, patch: Patch) -> Estimate:
        """Fill the patch in place."""
        bands = Bands.of(patch, self.numbers, self.band_units)
        levels = np.median(patch.values[:, patch.known], axis=1).reshape(self.units.shape)
        predicted = self._predict(bands)
        residual = ((patch.values - levels) / self.units - predicted) * patch.known
        blind: Floats = residual
        around = None
        if any(recipe.kriged_share < 1 for recipe in self.recipes):
            with stage(0.0, 0.5):
                blind = fill_blind(patch.bare(residual.copy())).values
        for channel, recipe in enumerate(self.recipes):
            rest = blind[channel]
            if recipe.likeness and recipe.kriged_share:
                around = around or Neighbourhoods.of(patch.known, patch.wanted, pixel_sides(patch))
                looks = np.tensordot(self.whitening, bands.values, 1)
                with stage(*(0.5 + 0.5 * (channel + k) / len(self.recipes) for k in (0, 1))):
                    kriged = recipe.likeness.fill(residual[channel], looks, around, patch.wanted)
                rest = rest + recipe.kriged_share * (kriged - rest)
            rest = rest[patch.wanted]
            if recipe.fade < np.inf:
                mean = wide_average(residual[channel], patch.known, self.reach)[patch.wanted]
                rest = faded(rest, mean, patch.depth()[patch.wanted], recipe.fade)
            rest += predicted[channel, patch.wanted]
            patch.values[channel, patch.wanted] = levels[channel] + self.units[channel] * rest
        return Estimate(patch.values, error=ErrorModel(self.error_terms, refill=self.fill))

    def error_terms(self, filled: Patch) -> ErrorTerms:
        """Return the error of filling the residual, and of filling the guide's own holes."""
        bands = Bands.of(filled, self.numbers, self.band_units)
        basis = filled.values - self.units * self._predict(bands)
        unguided = np.sqrt(1 - bands.measured.mean(axis=0))
        if not unguided[filled.wanted].any():
            return ErrorTerms(basis)
        return ErrorTerms(basis, unguided * blind_deviations(filled.bare(), calibrated=False))

    def _predict(self, bands: Bands) -> Floats:
        return np.array([recipe.predict(bands.values) for recipe in self.recipes])


def fill_guided(patch: Patch) -> Estimate:
    """Fill by the patch's guide and other channels if they help, and say how they did."""
    dims, deepest = patch.known.ndim, float(patch.depth().max(where=patch.wanted, initial=0))
    window = busiest_window(patch.wanted, patch.known, max(_SIDE[dims], int(8 * deepest)))
    with stage(0.0, 0.4):
        guidance = _learn(patch.cropped(window))
    if guidance is None:
        with stage(0.4, 1.0):
            blind = fill_blind(patch.bare())
        said = () if patch.guide is None else (_USELESS,)
        error = replace(blind.error, refill=lambda trial: fill_blind(trial.bare()))
        return replace(blind, notes=(*said, *blind.notes), error=error)

    def fill_window(group: tuple[Window, Bools]) -> Floats:
        part = replace(patch.cropped(group[0]), wanted=np.ascontiguousarray(group[1]))
        return guidance.fill(part).values[:, part.wanted]

    groups = hole_windows(patch, _MARGIN[dims])
    with stage(0.4, 1.0):
        for (window, own), values in zip(groups, map_threads(fill_window, groups), strict=True):
            patch.values[:, *window][:, own] = values
    error = ErrorModel(guidance.error_terms, refill=guidance.fill)
    return Estimate(patch.values, (_finding(patch, guidance),), error=error)


_USELESS = (
    "The guide predicts nothing about the measured values around the holes, so it was not used."
)


def _finding(patch: Patch, guidance: Guidance) -> str:
    own = 0 if patch.guide is None else len(patch.guide)
    sources = {"the guide" if n < own else "the other channels" for n in guidance.numbers}
    uses = ["values"] * any(recipe.regression for recipe in guidance.recipes)
    uses += ["edges"] * any(recipe.follows_edges for recipe in guidance.recipes)
    verb = "predicts" if sources == {"the guide"} else "predict"
    subject = " and ".join(sorted(sources)).capitalize()
    return f"{subject} {verb} the {' and the '.join(uses)} of the data, and guided the fill."


def _learn(patch: Patch) -> Guidance | None:
    if not (patch.wanted.any() and patch.known.any()):
        return None
    depths = patch.depth()[patch.wanted]
    usual = min(float(np.median(depths)), min(patch.known.shape) / 8)
    lags = sorted({int(usual * share) + 1 for share in (0.5, 1, 2)})
    near = ndimage.maximum_filter(patch.wanted, 8 * lags[-1] + 33)
    sample = partial(Contrasts.among, near=near, lags=lags)
    numbers, band_units = choose_bands(patch, sample(patch.known))
    if not numbers:
        return None
    bands = Bands.of(patch, numbers, band_units)
    usable = patch.known & bands.measured.all(axis=0)
    if np.count_nonzero(usable) < _FEWEST_SAMPLES or not (test := shifted_holes(patch, usable)):
        return None
    window, cut = test
    kept = usable.copy()
    kept[window] &= ~cut
    contrasts, held_out = sample(usable), sample(kept)
    if len(held_out) < _FEWEST_SAMPLES:
        return None
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(contrasts.of(bands.values))))
    floor = 1e-4 * variances.max() + 1e-12
    whitening = (axes / np.sqrt((np.abs(variances) + floor) * len(variances))).T
    measured = patch.values[:, patch.known]
    units = np.ptp(measured, axis=1).reshape(-1, *[1] * patch.known.ndim)
    units = np.where(units > 0, units, 1.0)
    scaled = (patch.values - np.median(measured, axis=1).reshape(units.shape)) / units
    reach = float(np.quantile(depths, 0.95))
    trial = GuideTrial.of(
        patch.bare(scaled).cropped(window), cut, bands.values[:, *window], whitening
    )
    recipes = []
    for channel, values in enumerate(scaled):
        with stage(channel / len(scaled), (channel + 1) / len(scaled)):
            recipe = trial.best(channel, Regression.fit(values, bands.values, held_out), reach)
        if recipe.regression:
            recipe = replace(recipe, regression=Regression.fit(values, bands.values, contrasts))
        recipes.append(recipe)
    if not any(recipe.regression or recipe.likeness for recipe in recipes):
        return None
    return Guidance(numbers, band_units, whitening, units, reach, recipes)
