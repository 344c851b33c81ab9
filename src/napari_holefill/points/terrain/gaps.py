"""Put points into every gap of the ground, so that it can be gridded."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.threads import stage
from napari_holefill.points.sites import Sites, Surface
from napari_holefill.points.terrain.lattice import Lattice, nearest
from napari_holefill.points.uncertainty.calibration import Fit, fit_calibrated
from napari_holefill.points.water import Water, level_patch, shore_level

# A gap has a place this many spacings from all points. Its new points keep the second distance.
_WIDE, _CLEAR = 2.2, 0.9
# An empty lake has trees or roofs over less than this share of it.
_MOST_COVER = 0.3


class Bridges(NamedTuple):
    """Made-up ground points, their standard deviations, and which of them are water."""

    xyz: Floats
    deviations: Floats
    wet: Bools
    notes: tuple[str, ...] = ()


def bridge_gaps(
    ground: Floats, earlier: Bridges, nodes: Lattice, surveyed: Bools, water: Water, fit: Fit
) -> Bridges:
    """Return the `earlier` made-up points, and a new one on each surveyed node in a gap."""
    spacing, distances = nodes.size, np.zeros(nodes.shape)
    tree = KDTree(np.vstack([ground, earlier.xyz])[:, :2], balanced_tree=False, compact_nodes=False)
    with stage(0.0, 0.1):
        distances[surveyed] = nearest(tree, nodes.centres(surveyed), _WIDE * spacing)[0]
    inside = ndimage.binary_dilation(
        np.isinf(distances), iterations=3, mask=distances > _CLEAR * spacing
    )
    if not inside.any():
        return earlier
    hole = ndimage.label(inside)[0][inside] - 1
    order = np.argsort(hole, kind="stable")
    surface = Surface.of(ground)
    sites = Sites.from_above(surface, spacing, hole[order], nodes.centres(inside)[order])
    with stage(0.1, 0.95):
        heights, deviations, notes = fit_calibrated(sites, fit)
    new = Bridges(sites.to_world(heights), deviations * spacing, np.zeros(len(hole), bool))
    _level_water(new, sites, water, spacing)
    xyz, wet = np.vstack([earlier.xyz, new.xyz]), np.append(earlier.wet, new.wet)
    return Bridges(xyz, np.append(earlier.deviations, new.deviations), wet, notes)


def _level_water(new: Bridges, sites: Sites, water: Water, spacing: float) -> None:
    tree, count = KDTree(new.xyz[:, :2], balanced_tree=False), len(sites.spacing)
    shares = []
    for points in water:
        distances, site = nearest(tree, points[:, :2], spacing)
        seen = np.unique(site[np.isfinite(distances)])
        shares.append(np.bincount(sites.hole[seen], minlength=count) / np.bincount(sites.hole))
    starts, rim_starts = (
        np.searchsorted(h, np.arange(count + 1)) for h in (sites.hole, sites.rims[0])
    )
    # Without other returns, an empty gap may just as well be one from which trees were removed.
    may_be_lake = (shares[1] < _MOST_COVER) & (len(water.cover) > 0)
    for k in np.flatnonzero((shares[0] > 0) | may_be_lake):
        part, rim = slice(*starts[k : k + 2]), sites.rims[1][slice(*rim_starts[k : k + 2])]
        shore = shore_level(sites.surface, rim, spacing) if may_be_lake[k] else np.nan
        if shares[0][k] or np.isfinite(shore):
            new.wet[part] = level_patch(
                new.xyz[part], new.deviations[part], sites.surface.xyz[rim], spacing, water, shore
            )
