"""The two methods that the IMLS paper compares itself with.

Inverse distance weighting gives a new point the height Σ wᵢ·zᵢ / Σ wᵢ, with wᵢ = dᵢ⁻ᵖ. Here zᵢ is
the height of a measured point, dᵢ is its distance, and p is the falloff.

References
----------
D. Shepard, "A two-dimensional interpolation function for irregularly-spaced data", 1968.
"""

from typing import Annotated

import numpy as np

from napari_holefill.core.options import Range
from napari_holefill.points.sites import SiteHeights, Sites, nearest_in_hole


def idw(
    sites: Sites,
    *,
    neighbours: Annotated[int, Range(3, 100)] = 12,
    falloff: Annotated[float, Range(0, 8)] = 2.0,
) -> SiteHeights:
    """Average the nearest measured heights above the hole's plane, weighted by inverse distance.

    Suits flat, noisy ground. Leaves a step in the middle of a hole on curved ground.

    Parameters
    ----------
    neighbours
        How many of the nearest points take part.
    falloff
        The power of the distance by which a point's weight falls.
    """
    support = sites.support(neighbours)
    distances, places = nearest_in_hole(support, sites.hole, sites.uv, neighbours)
    weights = np.isfinite(distances) * np.maximum(distances, 1e-3) ** -falloff
    return SiteHeights(np.average(support.uvw[places, 2], axis=1, weights=weights))


def nearest(sites: Sites) -> SiteHeights:
    """Give each new point the nearest rim point's height above the hole's plane.

    Suits a quick look, or a baseline. Leaves steps.
    """
    support = sites.support(0)
    return SiteHeights(support.uvw[nearest_in_hole(support, sites.hole, sites.uv, 1)[1][:, 0], 2])
