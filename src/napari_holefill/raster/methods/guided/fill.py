"""Fill with the help of a guide, as far as test holes show that it helps.

    z = T + m + f · ((1 - w) · blind(r) + w · kriged(r) - m),    r = z - T,    f = exp(-(d - 1) / L)

T is what a filter of the guide predicts of the image z, and r is the residual. It is filled twice:
blindly, and by kriging that follows the guide's edges. m is the residual's wide average, to which
the fill returns at a distance d from data. Whether T is used at all, the weight w and the length L
are chosen on test holes.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.windows import Window, grown
from napari_holefill.core.threads import stage
from napari_holefill.raster.estimate import ErrorModel, ErrorTerms, Estimate
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.methods.blind import blind_deviations, fill_blind
from napari_holefill.raster.methods.guided.bands import Bands, choose_bands
from napari_holefill.raster.methods.guided.likeness import Likeness, Neighbourhoods
from napari_holefill.raster.methods.guided.regression import Contrasts, Regression
from napari_holefill.raster.methods.guided.trial import shifted_holes, wide_average
from napari_holefill.raster.patch import Patch

_CONTEXT = {2: 128, 3: 16}
_FEWEST_SAMPLES = 60
# A use of the guide must bring the test holes' error down to this share, or it may be chance.
_WORTHWHILE = 0.94
_FADES = (np.inf, 64.0, 32.0, 16.0, 8.0, 4.0, 2.0)
# A fill with less weight than this is not worth its time.
_NEGLIGIBLE = 0.12


@dataclass(frozen=True)
class Recipe:
    """How one channel uses the guide: T, the kriging, w and L of the module's equation."""

    regression: Regression | None = None
    likeness: Likeness | None = None
    kriged_share: float = 0.0
    fade: float = np.inf
    follows_edges: bool = False

    def predict(self, bands: Floats) -> Floats:
        """Return T."""
        return self.regression.predict(bands) if self.regression else np.zeros(bands.shape[1:])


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

    def fill(self, patch: Patch, bands: Bands | None = None) -> Estimate:
        """Fill the patch in place."""
        bands = bands or Bands.of(patch, self.numbers, self.band_units)
        levels = np.median(patch.values[:, patch.known], axis=1).reshape(self.units.shape)
        predicted = self._predict(bands)
        residual = ((patch.values - levels) / self.units - predicted) * patch.known
        blind, around = residual, None
        if any(recipe.kriged_share < 1 for recipe in self.recipes):
            with stage(0.0, 0.5):
                blind = fill_blind(patch.bare(residual.copy())).values
        for channel, recipe in enumerate(self.recipes):
            rest = blind[channel]
            if recipe.likeness and recipe.kriged_share:
                around = around or Neighbourhoods.of(patch.known, patch.wanted, _steps(patch))
                looks = np.tensordot(self.whitening, bands.values, 1)
                with stage(*(0.5 + 0.5 * (channel + k) / len(self.recipes) for k in (0, 1))):
                    kriged = recipe.likeness.fill(residual[channel], looks, around, patch.wanted)
                rest = rest + recipe.kriged_share * (kriged - rest)
            rest = rest[patch.wanted]
            if recipe.fade < np.inf:
                mean = wide_average(residual[channel], patch.known, self.reach)[patch.wanted]
                rest = _faded(rest, mean, patch.depth()[patch.wanted], recipe.fade)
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
    window = _around_holes(patch)
    part = patch.cropped(window)
    with stage(0.0, 0.5):
        learned = _learn(part)
    if learned is None:
        with stage(0.5, 1.0):
            blind = fill_blind(patch.bare())
        said = () if patch.guide is None else (_USELESS,)
        error = replace(blind.error, refill=lambda trial: fill_blind(trial.bare()))
        return replace(blind, notes=(*said, *blind.notes), error=error)
    guidance, bands = learned
    with stage(0.5, 1.0):
        estimate = guidance.fill(part, bands)
    patch.values[:, *window] = estimate.values
    return replace(estimate, values=patch.values, notes=(_finding(patch, guidance),))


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


def _learn(patch: Patch) -> tuple[Guidance, Bands] | None:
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
    trial = _Trial.of(patch.bare(scaled).cropped(window), cut, bands.values[:, *window], whitening)
    recipes = []
    for channel, values in enumerate(scaled):
        with stage(channel / len(scaled), (channel + 1) / len(scaled)):
            recipe = trial.best(channel, Regression.fit(values, bands.values, held_out), reach)
        if recipe.regression:
            recipe = replace(recipe, regression=Regression.fit(values, bands.values, contrasts))
        recipes.append(recipe)
    if not any(recipe.regression or recipe.likeness for recipe in recipes):
        return None
    return Guidance(numbers, band_units, whitening, units, reach, recipes), bands


@dataclass(frozen=True)
class _Trial:
    """A window whose values still hold the truth in the test holes `cut`."""

    patch: Patch
    cut: Bools
    bands: Floats
    looks: Floats
    around: Neighbourhoods

    @classmethod
    def of(cls, patch: Patch, cut: Bools, bands: Floats, whitening: Floats) -> "_Trial":
        known = patch.known & ~cut
        # The real holes need no value here, unless they are all that joins the measured pixels.
        wanted = cut if known.mean() > 0.5 else touching(cut | patch.wanted, known)
        damaged = replace(patch, known=known, wanted=wanted)
        around = Neighbourhoods.of(damaged.known, cut, _steps(patch))
        return cls(damaged, cut, bands, np.tensordot(whitening, bands, 1), around)

    def best(self, channel: int, regression: Regression, reach: float) -> Recipe:
        """Try each use of the guide in turn, and keep those that are worthwhile."""
        values, known, cut = self.patch.values[channel], self.patch.known, self.cut
        residual = values - regression.predict(self.bands)
        unguided, blind = self._blind(values), self._blind(residual)
        predicts = _size(blind - residual[cut]) < _WORTHWHILE * _size(unguided - values[cut])
        if not predicts:
            residual, blind = values, unguided
        truth, left = residual[cut], residual * known
        likeness = Likeness.fit(left, self.looks, self.around)
        kriged = likeness.fill(left, self.looks, self.around, cut)[cut]
        plain = likeness.without_guide().fill(left, self.looks, self.around, cut)[cut]
        share, mixed = _mix(blind, kriged, truth)
        edges = _size(mixed - truth) < _WORTHWHILE * _size(_mix(blind, plain, truth)[1] - truth)
        if not predicts and not edges:
            return Recipe()
        mean, depth = wide_average(residual, known, reach)[cut], self.patch.depth()[cut]
        fade = min(_FADES, key=lambda fade: _size(_faded(mixed, mean, depth, fade) - truth))
        return Recipe(regression if predicts else None, likeness, share, fade, edges)

    def _blind(self, image: Floats) -> Floats:
        return fill_blind(self.patch.bare((image * self.patch.known)[None])).values[0, self.cut]


def _mix(blind: Floats, kriged: Floats, truth: Floats) -> tuple[float, Floats]:
    """Return the kriged fill's best share, and the blend."""
    change = kriged - blind
    share = float(change @ (truth - blind) / (change @ change + 1e-300))
    share = 0.0 if share < _NEGLIGIBLE else 1.0 if share > 1 - _NEGLIGIBLE else share
    return share, blind + share * change


def _faded(fill: Floats, mean: Floats, depth: Floats, length: float) -> Floats:
    return mean + (fill - mean) * np.exp(-np.maximum(depth - 1, 0) / length)


def _size(errors: Floats) -> float:
    """Return the root mean square, but never so little that rounding could decide a choice."""
    return float(np.sqrt(np.mean(errors**2))) + 1e-7


def _steps(patch: Patch) -> Floats:
    return patch.steps[-patch.known.ndim :]


def _around_holes(patch: Patch) -> Window:
    box = ndimage.find_objects(patch.wanted.view(np.int8))[0]
    window = grown(box, _CONTEXT[patch.known.ndim], patch.known.shape)
    return window if patch.known[window].any() else grown(box, patch.known.size, patch.known.shape)
