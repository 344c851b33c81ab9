"""Kriging, with a covariance fitted to each hole's surroundings."""

from typing import Annotated

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.kriging import (
    DIRECTIONAL,
    FIRST_WEIGHTS,
    adapted,
    evidence,
    part_matrices,
    predict,
)
from napari_holefill.core.options import Range
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.points.pieces import Piece, blend_pieces, cut_pieces
from napari_holefill.points.sites import Heights, Sites

_POOLED_PIECES, _POOLED_STEPS = 24, 8
# Pooling averages the directions away, although each hole has one.
_DIRECTION_BOOST = 3.0


def kriging(
    sites: Sites,
    *,
    neighbours: Annotated[int, Range(3, 100)] = 30,
    adaptation: Annotated[int, Range(0, 20)] = 5,
) -> Heights:
    """Predict each height from a covariance fitted around its hole, and say how sure that is.

    Suits any ground: it learns the noise, the roughness and the grain. Cannot know of a feature
    that lies wholly inside a hole.

    Parameters
    ----------
    neighbours
        How many nearest neighbours of each rim point may take part.
    adaptation
        The steps by which each hole's covariance moves away from that of the whole cloud.
    """
    with stage(0.0, 0.2):
        pieces = cut_pieces(sites, sites.support(neighbours))
    with stage(0.2, 0.3):
        pooled = _pooled_weights(pieces)

    def fit(piece: Piece) -> Floats:
        parts = part_matrices(*piece.samples[:2])
        weights = adapted(parts, pooled, piece.samples, adaptation)
        out = np.empty((2, len(piece.sites)))
        predict(parts, weights, piece.samples, *piece.places, out)
        return out

    with stage(0.3, 1.0):
        heights, deviations = blend_pieces(pieces, len(sites.hole), fit)
    return Heights(heights, deviations)


def auto(sites: Sites) -> Heights:
    """Fill by the most accurate method that we know, which is kriging. It has no settings.

    Suits terrain and scans alike, and gives each new point an uncertainty.
    """
    return kriging(sites)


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
