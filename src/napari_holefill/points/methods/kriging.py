"""Kriging, with a covariance fitted to each hole's surroundings."""

from typing import Annotated

from napari_holefill.core.numerics.kriged_pieces import krige
from napari_holefill.core.options import Range
from napari_holefill.core.threads import stage
from napari_holefill.points.sites import SiteHeights, Sites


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
    with stage(0.1, 1.0):
        return SiteHeights(*krige(sites, support, adaptation))


def auto(sites: Sites) -> SiteHeights:
    """Fill by the most accurate method that we know, which is kriging. It has no settings.

    Suits terrain and scans alike, and gives each new point an uncertainty.
    """
    return kriging(sites)
