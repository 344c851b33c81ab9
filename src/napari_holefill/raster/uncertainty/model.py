"""The standard deviation of a filled pixel, and the one factor in it that test holes decide.

    σ² = share²·((k·shape)² + edge²) + spread²
    shape = unit · detailᵃ · noiseᵇ · ownᶜ · depthᵈ
    edge = unit · e·own² / (own + 1)

`unit` is the typical step between measured pixels, and `depth` the distance to data. `detail`,
`noise` and `own` are the amplitudes of `roughness`. The edge term needs no calibration: real holes
gather on edges, where test holes have no room. `share` and `spread` are the method's `ErrorTerms`.
`python benchmarks/refit.py uncertainty` fits a to d, and the usual k.
"""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.raster.estimate import ErrorModel, ErrorTerms
from napari_holefill.raster.grid.ramps import Ramps
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.roughness import roughness, typical_step

POWERS = np.array([0.22, 0.17, 0.35, 0.33])
"""a, b, c and d: how fast the error grows with each amplitude, and with the distance to data."""
USUAL_FACTOR = 0.7
"""The k that most data has."""

# e: the error on a filled edge, as a share of that edge's own detail.
_EDGE = 0.9
_COVERAGE = 0.95
_FEWEST_TESTS = 10
# A few test holes tend to miss the hard places. So a k below the usual one is drawn toward that,
# which counts as this many holes.
_USUAL_HOLES = 2


class Tested(NamedTuple):
    """One channel's absolute errors on some test `holes`, with the `parts_of_sigma` there."""

    errors: Floats
    shapes: Floats
    fixed: Floats
    holes: Ints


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
    shapes, edges = np.zeros((2, *size))
    # A steady tilt is not roughness.
    domain, ramps = patch.known | patch.wanted, Ramps.of(basis, patch.known)
    for channel, values in enumerate(ramps.removed(basis, domain)):
        if unit := typical_step(values, patch.known):
            found = roughness(values, patch.known, domain, at, depth, unit)
            own, unit = found[2].astype(float), unit * ramps.scales[channel]
            shapes[channel] = unit * np.exp((POWERS[:, None] * np.log([*found, depth])).sum(axis=0))
            edges[channel] = unit * _EDGE * own * own / (own + 1)
    return share * shapes, np.hypot(share * edges, spread)


def usual_deviations(filled: Patch, model: ErrorModel = ErrorModel()) -> Floats:  # noqa: B008
    """Return σ by the k that most data has, shaped like the values that hold the fill."""
    at, sigma = filled.wanted, np.zeros(filled.values.shape)
    shapes, fixed = parts_of_sigma(filled, model, at, filled.depth()[at])
    sigma[:, at] = np.hypot(USUAL_FACTOR * shapes, fixed)
    return sigma


def fit_factor(tests: list[Tested]) -> float:
    """Return the k that puts 95% of the test pixels within 2σ, or NaN if they are too few."""
    if sum(len(test.errors) for test in tests) < _FEWEST_TESTS:
        return np.nan
    errors, shapes, fixed = np.concatenate([test[:3] for test in tests], axis=1)
    if not (usable := (shapes > 0) & np.isfinite(errors)).any():
        # The test holes lie on level ground, which says nothing of the rest.
        return USUAL_FACTOR
    errors, fixed = errors[usable] / shapes[usable], fixed[usable] / shapes[usable]
    needed = np.sqrt(np.maximum(errors**2 / 4 - fixed**2, 0))
    # Where the fixed terms alone would cover the tests, the smooth parts still need their share.
    factor = float(max(np.quantile(needed, _COVERAGE), np.quantile(errors, 0.7) / 2))
    prior = _USUAL_HOLES / (_USUAL_HOLES + sum(test.holes.max() + 1 for test in tests))
    return float(max(factor, factor ** (1 - prior) * USUAL_FACTOR**prior))
