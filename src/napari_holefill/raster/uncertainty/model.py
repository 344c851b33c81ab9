"""The standard deviation of a filled pixel, and the one factor in it that test holes decide.

    σ² = (share · k · shape)² + spread²
    shape = unit · Π amplitude^power · depth^0.45

`unit` is the typical step between measured pixels, the amplitudes are those of `roughness`, and
`depth` is the distance to data. `share` and `spread` are the method's `ErrorTerms`.
`python benchmarks/refit.py uncertainty` fits the powers, and the constants of k.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.numerics.coverage import covering_factor
from napari_holefill.raster.estimate import ErrorModel, ErrorTerms
from napari_holefill.raster.grid.ramps import Ramps
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.roughness import roughness, typical_step

POWERS = np.array([0.22, 0.3, 0.29, 0.17, 0.26, 0.45])
"""How fast the error grows with each amplitude, and with the distance to data."""

# The k that half of all data passes.
_TYPICAL_FACTOR = 1.4
_FEWEST_TESTS = 10


class FactorRule(NamedTuple):
    """How k follows from the tests.

    It is `scale` times a geometric mean of the k that puts 95% of them within 2σ, which has the
    weight `by_coverage`, and the k that gives their RMSE. Test holes tend to miss the hard places,
    so a k under the `usual` one has only the weight `trust` against that.
    """

    usual: float = 1.63
    trust: float = 0.58
    by_coverage: float = 0.64
    scale: float = 0.88


RULE = FactorRule()


class Tested(NamedTuple):
    """One channel's absolute errors in some test holes, with the `parts_of_sigma` there."""

    errors: Floats
    shapes: Floats
    spreads: Floats


def parts_of_sigma(
    patch: Patch, model: ErrorModel, at: Bools, depth: Floats
) -> tuple[Floats, Floats]:
    """Return (channels, pixels `at`) of a filled patch: what k multiplies, and the rest."""
    terms = model.terms(patch) if model.terms else ErrorTerms()
    size = (len(patch.values), len(depth))
    share, spread = (
        np.broadcast_to(term, patch.values.shape)[:, at]
        if np.ndim(term)
        else np.full(size, term, float)
        for term in (terms.share, terms.spread)
    )
    if not share.any():
        return share, spread
    basis = np.broadcast_to(
        patch.values if terms.basis is None else terms.basis, patch.values.shape
    )
    units, logarithms = features(patch.bare(basis), at, depth)
    return share * units[:, None] * np.exp(np.einsum("k,ckn->cn", POWERS, logarithms)), spread


def features(filled: Patch, at: Bools, depth: Floats) -> tuple[Floats, Floats]:
    """Return each channel's unit, and (channels, powers, pixels `at`) logarithms."""
    units = np.zeros(len(filled.values))
    logarithms = np.zeros((len(units), len(POWERS), len(depth)), np.float32)
    # A steady tilt is not roughness.
    domain, ramps = filled.known | filled.wanted, Ramps.of(filled.values, filled.known)
    for channel, values in enumerate(ramps.removed(filled.values, domain)):
        if unit := typical_step(values, filled.known):
            amplitudes = roughness(values, filled.known, domain, at, depth, unit)
            units[channel] = unit * ramps.scales[channel]
            logarithms[channel] = np.log([*amplitudes, depth])
    return units, logarithms


def usual_deviations(filled: Patch, model: ErrorModel = ErrorModel()) -> Floats:  # noqa: B008
    """Return σ by the k that most data has, shaped like the values that hold the fill."""
    at, sigma = filled.wanted, np.zeros(filled.values.shape)
    shapes, fixed = parts_of_sigma(filled, model, at, filled.depth()[at])
    sigma[:, at] = np.hypot(_TYPICAL_FACTOR * shapes, fixed)
    return sigma


def fit_factor(tests: list[Tested], rule: FactorRule = RULE) -> float:
    """Return k, or NaN if the test pixels are too few."""
    if sum(len(test.errors) for test in tests) < _FEWEST_TESTS:
        return np.nan
    errors, shapes, spreads = np.concatenate(tests, axis=1)
    if not (usable := (shapes > 0) & np.isfinite(errors)).any():
        # The test holes lie on level ground, which says nothing of the rest.
        return _TYPICAL_FACTOR
    size = shapes[usable].max()
    errors, shapes, spreads = (own[usable] / size for own in (errors, shapes, spreads))
    # Where the spread alone would cover the tests, the shape still needs its share.
    left = np.sqrt(np.maximum(errors**2 - 4 * spreads**2, errors**2 / 4))
    covering, fitting = covering_factor(left / shapes), np.sqrt(np.sum(left**2) / np.sum(shapes**2))
    # Where most tests are exact, as on level steps, the few others are all there is to go by.
    factor = (
        rule.scale
        * max(covering, fitting / 10) ** rule.by_coverage
        * fitting ** (1 - rule.by_coverage)
    )
    return float(max(factor, factor**rule.trust * rule.usual ** (1 - rule.trust)))
