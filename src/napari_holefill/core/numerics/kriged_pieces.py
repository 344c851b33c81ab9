"""Krige many holes: one covariance for all, then adapted to each piece."""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.numerics.kriging import (
    COARSE_GRAIN,
    Covariance,
    adapted,
    evidence,
    part_matrices,
    predict,
)
from napari_holefill.core.numerics.pieces import Piece, Support, Targets, blend_pieces, cut_pieces
from napari_holefill.core.threads import map_threads, stage

_POOLED_PIECES, _POOLED_STEPS = 24, 8


class Model(NamedTuple):
    """A covariance, and how it is fitted to all holes together.

    Pooling averages the directions away, although each hole has one, so their weights are then
    multiplied by `direction_boost`. A `step` over 1 makes the fit converge sooner. Of
    many pieces, only the first `pooled_samples` of each take part, which saves most of the time.
    """

    covariance: Covariance = COARSE_GRAIN
    direction_boost: float = 3.0
    step: float = 1.0
    pooled_samples: int | None = None


_FOR_IMAGES = Model()


def krige(sites: Targets, support: Support, adaptation: int, model: Model = _FOR_IMAGES) -> Floats:
    """Return (2, sites): the heights, and their standard deviations."""
    with stage(0.0, 0.1):
        pieces = cut_pieces(sites, support)
    with stage(0.1, 0.2):
        pooled = pooled_weights(_some_samples(pieces, model.pooled_samples), model)

    def fit(piece: Piece) -> Floats:
        parts = part_matrices(piece.samples[0], piece.samples[1], model.covariance)
        weights = adapted(parts, pooled, piece.samples, adaptation)
        out = np.empty((2, len(piece.sites)))
        x, y = piece.places
        predict(parts, weights, piece.samples, x, y, out, model.covariance)
        return out

    with stage(0.2, 1.0):
        return blend_pieces(pieces, len(sites.hole), fit)


def _some_samples(pieces: list[Piece], most: int | None) -> list[Floats]:
    counts = np.cumsum([len(piece.sites) for piece in pieces])
    picks = np.searchsorted(counts, (np.arange(_POOLED_PIECES) + 0.5) / _POOLED_PIECES * counts[-1])
    picks = np.unique(picks)
    most = most if len(picks) > _POOLED_PIECES // 4 else None
    return [np.ascontiguousarray(pieces[pick].samples[:, :most]) for pick in picks]


def pooled_weights(samples: list[Floats], model: Model) -> Floats:
    """Fit one covariance, alike in all directions, to several sets of (3, samples)."""
    prepared = [(part_matrices(s[0], s[1], model.covariance), s) for s in samples]
    weights = model.covariance.weights.copy()
    directional = slice(len(weights) - model.covariance.directions, None)

    def weigh(piece: tuple[Floats, Floats]) -> Floats:
        return evidence(piece[0], weights, *piece[1])

    for step in range(_POOLED_STEPS):
        with stage(step / _POOLED_STEPS, (step + 1) / _POOLED_STEPS):
            sums = np.sum(map_threads(weigh, prepared), axis=0)
        if model.covariance.directions:
            sums[:, directional] = sums[:, directional].mean(axis=1, keepdims=True)
        weights *= ((sums[0] + 0.5) / (sums[1] + 0.5)) ** model.step
    weights[directional] *= model.direction_boost
    return weights
