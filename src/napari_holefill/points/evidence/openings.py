"""Find patches that would lie over or under a measured surface.

The far side of a closed object lies behind a hole and behind the surface around it alike. The floor
of a container is seen only through its opening. Such an opening is real, and gets no lid.
"""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.threads import checkpoint
from napari_holefill.points.sites import Sites

COVERS = "over or under a measured surface"

# In spacings: how near a point must be to back a place, and how far it must be off the patch.
_REACH, _APART = 1.5, 3.0
# An opening has at least this share of it backed, and twice the share of the ring around it.
_LEAST_BACKED = 0.3
# The cloud is thinned so that holes times points stay under this.
_MOST_WORK = 200_000_000


def are_openings(sites: Sites, new: Floats) -> Bools:
    """Tell for each hole whether a surface is seen through it, and not beside it."""
    xyz, count = sites.surface.xyz, len(sites.spacing)
    openings = np.zeros(count, bool)
    step = 1 + len(xyz) * count // _MOST_WORK
    others, reach = xyz[::step] - xyz[0], _REACH * np.sqrt(step)
    ring = sites.support(60)
    bounds = (pairwise(np.searchsorted(h, np.arange(count + 1))) for h in (sites.hole, ring.hole))
    for hole, (inside, around) in enumerate(zip(*bounds, strict=True)):
        checkpoint(hole / count)
        beside = ring.point[slice(*around)][ring.depth[slice(*around)] > _REACH + 0.5]
        if inside[0] == inside[1] or not len(beside):
            continue
        frame = sites.axes[hole].T / sites.spacing[hole]
        patch, probes = (new[slice(*inside)] - xyz[0]) @ frame, (xyz[beside] - xyz[0]) @ frame
        seen = others @ frame
        both = np.vstack([patch, probes])
        low, high = both.min(axis=0) - reach, both.max(axis=0) + reach
        seen = seen[((seen[:, :2] > low[:2]) & (seen[:, :2] < high[:2])).all(axis=1)]
        off = seen[:, 2] - both[KDTree(both[:, :2]).query(seen[:, :2])[1], 2]
        for side in (seen[off > _APART], seen[off < -_APART]):
            if len(side):
                backed = KDTree(side[:, :2]).query(both[:, :2])[0] < reach
                share, share_beside = backed[: len(patch)].mean(), backed[len(patch) :].mean()
                openings[hole] |= share > max(_LEAST_BACKED, 2 * share_beside)
    return openings
