"""The one blend of candidate fills.

    u = Σ ((1 - t)·a_k + t·b_k) · u_k,    t = (d - 1) / (d + 3)

u_k is the fill of candidate k, and d is the distance to data. So a candidate has the weight a_k on
the rim, and b_k deep in a hole. Each of the two sets adds up to 1, and is fitted on test holes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.notes import Note
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.estimate import ErrorModel, Estimate, Terms
from napari_holefill.raster.grid.windows import hole_windows
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.scores import Attempt, Filler, Outcome, hole_numbers
from napari_holefill.raster.validation.weights import Evidence

# A candidate is kept if it lowers the cost of `weights` by this much, and the error by this share.
_LEAST_EVIDENCE, _LEAST_GAIN = 0.25, 0.001
# The data around a group of holes that the candidates see, by the number of axes.
_MARGIN = {2: 64, 3: 12}


@dataclass(frozen=True)
class Candidate:
    """One way to fill a frame's holes. It must serve for any window of the frame.

    Attributes
    ----------
    note
        What the report says if it has a share in the fill.
    usual
        Its weight where nothing can be tested. The first candidate has the rest.
    terms
        How its error differs from that of plain interpolation, as in `ErrorModel`.
    """

    fill: Filler
    note: Note | None = None
    usual: float = 0.0
    terms: Terms | None = None


@dataclass(frozen=True)
class Blend:
    """Candidates, and their (candidates, 2) `weights` on the rim and deep in a hole."""

    candidates: tuple[Candidate, ...]
    weights: Floats

    @classmethod
    def fit(cls, candidates: Sequence[Candidate], scores: Sequence[Sequence[Outcome]]) -> "Blend":
        """Weigh the candidates by their outcomes, and drop those that gain next to nothing."""
        weights = np.array([[candidate.usual] * 2 for candidate in candidates])
        weights[0] = np.maximum(1 - weights[1:].sum(axis=0), 0)
        if scores[0]:
            weights = _pruned(_evidence(scores), weights)
        kept = np.flatnonzero(weights.any(axis=1))
        return cls(tuple(candidates[k] for k in kept.tolist()), weights[kept] / weights.sum(axis=0))

    def __call__(self, patch: Patch) -> Estimate:
        """Fill the patch in place."""
        notes: dict[Note, None] = {}

        def fill_window(group: tuple[Window, Bools]) -> tuple[Floats, tuple[Note, ...]]:
            window, own = group
            return self._fill(replace(patch.cropped(window), wanted=np.ascontiguousarray(own)))

        groups = hole_windows(patch.wanted, _MARGIN[patch.known.ndim])
        for (window, own), (values, said) in zip(
            groups, map_threads(fill_window, groups), strict=True
        ):
            patch.values[:, *window][:, own] = values
            notes |= dict.fromkeys(said)
        return Estimate(patch.values, tuple(notes), error=ErrorModel(self._terms(), refill=self))

    def _fill(self, patch: Patch) -> tuple[Floats, tuple[Note, ...]]:
        attempt, at, count = Attempt(patch), patch.wanted, len(self.candidates)
        fills: list[Floats] = []
        notes: list[Note] = []
        for done, candidate in enumerate(self.candidates):
            with stage(done / count, (done + 1) / count):
                estimate = candidate.fill(attempt)
            fills.append(estimate.values[:, at])
            notes += [candidate.note] if candidate.note else estimate.notes
        shares = self.weights @ _rim_and_deep(patch.depth()[at])
        # Summing differences keeps a value on which all agree, such as a bound, exactly.
        change = sum(share * (fill - fills[0]) for share, fill in zip(shares, fills, strict=True))
        return fills[0] + change, tuple(notes)

    def _terms(self) -> Terms | None:
        """Return the error terms of the candidates that have most of the weight."""
        totals: dict[Terms | None, float] = {}
        for candidate, weights in zip(self.candidates, self.weights, strict=True):
            totals[candidate.terms] = totals.get(candidate.terms, 0.0) + weights.sum()
        return max(totals, key=totals.__getitem__)


def _rim_and_deep(depth: Floats) -> Floats:
    deep = np.maximum(depth - 1, 0).astype(float) / (depth + 3)
    return np.array([1 - deep, deep])


def _evidence(scores: Sequence[Sequence[Outcome]]) -> Evidence:
    trials = [outcome.trial for outcome in scores[0]]
    errors = np.array([np.hstack([outcome.errors for outcome in own]) for own in scores])
    truth = np.hstack([trial.truth for trial in trials])
    # Each channel counts alike, unless all that is left of its errors is rounding.
    rounding = 1e-6 * np.ptp(truth, axis=1) + 1e-12 * np.abs(truth).max(axis=1) + 1e-300
    errors = np.where(np.abs(errors) < rounding[:, None], 0, errors)
    errors /= (np.abs(errors[0]).mean(axis=1) + rounding)[:, None]
    places = _rim_and_deep(np.concatenate([trial.depth for trial in trials]))
    terms = (errors[:, None] * places[:, None]).reshape(2 * len(errors), -1)
    holes, errors = np.tile(hole_numbers(trials), len(truth)), errors.reshape(len(errors), -1)
    best = np.argmin([np.bincount(holes, own**2) for own in errors], axis=0)
    return Evidence.of(terms, 0 * terms[0], errors[best[holes], range(len(holes))], holes)


def _pruned(evidence: Evidence, usual: Floats) -> Floats:
    """Return the weights that are left when no more candidates can be spared."""
    sums = np.tile(np.eye(2), len(usual))

    def fitted(kept: Bools) -> tuple[Floats, float]:
        weights, cost = evidence.fit(usual.ravel(), kept.repeat(2), sums)
        return weights.reshape(-1, 2), cost

    weights, cost = fitted(np.ones(len(usual), bool))
    worth = max(_LEAST_EVIDENCE, _LEAST_GAIN * evidence.tests)
    while (kept := np.asarray(weights.any(axis=1))).sum() > 1:
        fewer = [fitted(kept & (np.arange(len(kept)) != k)) for k in np.flatnonzero(kept)]
        next_weights, next_cost = min(fewer, key=lambda fit: fit[1])
        if next_cost > cost + worth:
            break
        weights, cost = next_weights, next_cost
    return weights
