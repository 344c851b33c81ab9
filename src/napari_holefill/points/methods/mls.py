"""Moving least squares, plain and improved.

From "Hole-Filling Algorithm for Airborne LiDAR Point Cloud Data".
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.pieces import blend_pieces, cut_pieces
from napari_holefill.core.numerics.polyfit import (
    add_values,
    add_weights,
    clear_fit,
    new_fit,
    solve_fit,
)
from napari_holefill.core.options import Range
from napari_holefill.core.threads import stage
from napari_holefill.points.sites import SiteHeights, Sites


def imls(
    sites: Sites,
    *,
    neighbours: Annotated[int, Range(3, 100)] = 20,
    falloff: Annotated[float, Range(0, 8)] = 3.0,
) -> SiteHeights:
    """Fit a quadric at each new point, in a basis made orthogonal so that no matrix is inverted.

    Suits smooth ground, and is fast. Cannot follow a ridge or a ditch through a wide hole.

    Parameters
    ----------
    neighbours
        How many nearest neighbours of each rim point take part.
    falloff
        The power of the distance by which a point's weight falls.
    """
    return _moving_fit(sites, neighbours, falloff, orthogonal_heights)


def mls(
    sites: Sites,
    *,
    neighbours: Annotated[int, Range(3, 100)] = 20,
    falloff: Annotated[float, Range(0, 8)] = 3.0,
) -> SiteHeights:
    """Fit a quadric at each new point by its normal equations.

    Gives the heights of imls, but loses digits where the points around a hole nearly lie on a
    line or a circle.

    Parameters
    ----------
    neighbours
        How many nearest neighbours of each rim point take part.
    falloff
        The power of the distance by which a point's weight falls.
    """
    return _moving_fit(sites, neighbours, falloff, normal_equation_heights)


def _moving_fit(
    sites: Sites, neighbours: int, falloff: float, heights: Callable[..., Floats]
) -> SiteHeights:
    with stage(0.0, 0.5):
        pieces = cut_pieces(sites, sites.support(neighbours))
    with stage(0.5, 1.0):
        blended = blend_pieces(
            pieces,
            len(sites.hole),
            lambda piece: heights(piece.samples, piece.places, falloff)[None],
        )
    return SiteHeights(blended[0])


@kernel
def _weigh(samples: Floats, u: float, v: float, falloff: float, weights: Floats) -> None:
    """Write weights that fall with distance, and smoothly reach 0 beyond the farthest sample."""
    farthest = 0.0
    for i in range(len(weights)):
        weights[i] = (samples[0, i] - u) ** 2 + (samples[1, i] - v) ** 2
        farthest = max(farthest, weights[i])
    for i in range(len(weights)):
        taper = 1 - weights[i] / (2 * farthest)
        weights[i] = taper * taper * (weights[i] + 4) ** (-0.5 * falloff)


@kernel
def orthogonal_heights(samples: Floats, places: Floats, falloff: float) -> Floats:
    """Return the heights at (2, places) by equations 8 and 9 of the paper."""
    count = samples.shape[1]
    heights, weights, rest = np.zeros(places.shape[1]), np.empty(count), np.empty(count)
    basis, at_place, norms = np.empty((6, count)), np.empty(6), np.empty(6)
    for q in range(len(heights)):
        _weigh(samples, places[0, q], places[1, q], falloff, weights)
        for i in range(count):
            u, v, rest[i] = (
                samples[0, i] - places[0, q],
                samples[1, i] - places[1, q],
                samples[2, i],
            )
            basis[0, i], basis[1, i], basis[2, i] = 1.0, u, v
            basis[3, i], basis[4, i], basis[5, i] = u * u, u * v, v * v
        for term in range(6):
            at_place[term] = term == 0
            before = _inner(weights, basis[term], basis[term])
            for earlier in range(term):
                share = _inner(weights, basis[term], basis[earlier]) / norms[earlier]
                at_place[term] -= share * at_place[earlier]
                for i in range(count):
                    basis[term, i] -= share * basis[earlier, i]
            norms[term] = _inner(weights, basis[term], basis[term])
            if not norms[term] > 1e-22 * before:  # The points do not determine this term.
                norms[term] = np.inf
            coefficient = _inner(weights, basis[term], rest) / norms[term]
            heights[q] += coefficient * at_place[term]
            for i in range(count):
                rest[i] -= coefficient * basis[term, i]
    return heights


@kernel
def _inner(weights: Floats, a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * a[i] * b[i]
    return total


@kernel
def normal_equation_heights(samples: Floats, places: Floats, falloff: float) -> Floats:
    """Return the heights at (2, places) by equations 3 and 5 of the paper."""
    heights, weights = np.empty(places.shape[1]), np.empty(samples.shape[1])
    moments, sums, scratch = new_fit(1)
    for q in range(len(heights)):
        _weigh(samples, places[0, q], places[1, q], falloff, weights)
        clear_fit(moments, sums)
        for i in range(len(weights)):
            y, x, w = samples[0, i] - places[0, q], samples[1, i] - places[1, q], weights[i]
            add_weights(moments, y, (w, w * x, w * x * x, w * x * x * x, w * x * x * x * x))
            w *= samples[2, i]
            add_values(sums, 0, y, (w, w * x, w * x * x))
        solve_fit(moments, sums, scratch, 2, (0.0, 0.0))
        heights[q] = sums[0, 0]
    return heights
