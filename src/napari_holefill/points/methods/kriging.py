"""Kriging, with a covariance fitted to each hole's surroundings.

The equations and their sources are in `core.numerics.kriging`. Heights are taken above each hole's
best plane and, on a curved object, above the bulge of `curvature`.
"""

from typing import Annotated

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.numerics.kriged_pieces import Model, krige
from napari_holefill.core.numerics.kriging import with_grain
from napari_holefill.core.options import Range
from napari_holefill.core.threads import stage
from napari_holefill.points.methods.curvature import without_bulge
from napari_holefill.points.sites import SiteHeights, Sites

# Banks, ditches and roads are long and narrow, so their direction must be found closely.
_MODEL = Model(
    with_grain(12, along=40, across=4, weight=0.02),
    direction_boost=1.0,
    step=1.7,
    pooled_samples=120,
)
# A real object is no exact sphere or cylinder, so this share of its bulge is in doubt.
_DOUBT_OF_BULGE = 0.05


def kriging(
    sites: Sites,
    *,
    neighbours: Annotated[int, Range(3, 100)] = 30,
    adaptation: Annotated[int, Range(0, 20)] = 5,
) -> SiteHeights:
    """Predict each height from a covariance fitted around its hole, and say how sure that is.

    Suits any ground: it learns the noise, the roughness and the grain. Cannot know of a feature
    that lies wholly inside a hole.

    Parameters
    ----------
    neighbours
        How many nearest neighbours of each rim point may take part.
    adaptation
        The steps by which each hole's covariance moves away from that of all holes.
    """
    with stage(0.0, 0.1):
        support = sites.support(neighbours)
    bulge: Floats = np.zeros(len(sites.hole))
    if sites.surface.curved:
        support, bulge = without_bulge(sites, support)
    with stage(0.1, 1.0):
        heights, deviations = krige(sites, support, adaptation, _MODEL)
    return SiteHeights(heights + bulge, np.hypot(deviations, _DOUBT_OF_BULGE * bulge))


def auto(sites: Sites) -> SiteHeights:
    """Fill by the most accurate method that we know, which is kriging. It has no settings.

    Suits terrain and scans alike, and gives each new point an uncertainty.
    """
    return kriging(sites)
