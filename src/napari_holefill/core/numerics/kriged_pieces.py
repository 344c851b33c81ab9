"""Krige many holes: one covariance for all, then adapted to each piece."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.numerics.kriging import (
    DIRECTIONAL,
    FIRST_WEIGHTS,
    adapted,
    evidence,
    part_matrices,
    predict,
)
from napari_holefill.core.numerics.pieces import Piece, Support, Targets, blend_pieces, cut_pieces
from napari_holefill.core.threads import map_threads, stage

_POOLED_PIECES, _POOLED_STEPS = 24, 8
# Pooling averages the directions away, although each hole has one.
_DIRECTION_BOOST = 3.0


def krige(sites: Targets, support: Support, adaptation: int) -> Floats:
    """Return (2, sites): the heights, and their standard deviations."""
    with stage(0.0, 0.1):
        pieces = cut_pieces(sites, support)
    with stage(0.1, 0.2):
        pooled = _pooled_weights(pieces)

    def fit(piece: Piece) -> Floats:
        parts = part_matrices(*piece.samples[:2])
        weights = adapted(parts, pooled, piece.samples, adaptation)
        out = np.empty((2, len(piece.sites)))
        predict(parts, weights, piece.samples, *piece.places, out)
        return out

    with stage(0.2, 1.0):
        return blend_pieces(pieces, len(sites.hole), fit)


def _pooled_weights(pieces: list[Piece]) -> Floats:
    """Fit one covariance, alike in all directions, to a sample of the pieces."""
    counts = np.cumsum([len(piece.sites) for piece in pieces])
    picks = np.searchsorted(counts, (np.arange(_POOLED_PIECES) + 0.5) / _POOLED_PIECES * counts[-1])
    samples = [pieces[pick].samples for pick in np.unique(picks)]
    prepared = [(part_matrices(*s[:2]), s) for s in samples]
    weights = FIRST_WEIGHTS.copy()

    def weigh(piece: tuple[Floats, Floats]) -> Floats:
        return evidence(piece[0], weights, *piece[1])

    for step in range(_POOLED_STEPS):
        with stage(step / _POOLED_STEPS, (step + 1) / _POOLED_STEPS):
            sums = np.sum(map_threads(weigh, prepared), axis=0)
        sums[:, DIRECTIONAL] = sums[:, DIRECTIONAL].mean(axis=1, keepdims=True)
        weights *= (sums[0] + 0.5) / (sums[1] + 0.5)
    weights[DIRECTIONAL] *= _DIRECTION_BOOST
    return weights
