"""Kriging of images, on the same core as that of point clouds."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.numerics.kriged_pieces import krige
from napari_holefill.core.numerics.pieces import Support, least_by_code
from napari_holefill.core.options import Range
from napari_holefill.core.threads import checkpoint, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.patch import Patch

_REACH = 8
_BATCH = 50_000


@dataclass
class _Pixels:
    hole: Ints
    uv: Floats
    clearance: Floats


def kriging(
    patch: Patch,
    *,
    neighbours: Annotated[int, Range(3, 100)] = 30,
    adaptation: Annotated[int, Range(0, 20)] = 5,
) -> Estimate:
    """Predict each pixel from a variogram fitted around its hole; its variance is the uncertainty.

    Suits noisy terrain, and work that calls for a geostatistical error. Blurs edges, and is slow
    on very many or very large holes.

    Parameters
    ----------
    neighbours
        How many nearest neighbours of each rim point may take part.
    adaptation
        The steps by which each hole's covariance moves away from that of all holes.
    """
    holes = find_groups(patch.wanted)
    rows, columns = holes.pixels
    hole = np.repeat(np.arange(len(holes)), np.diff(holes.bounds))
    step = np.array([patch.aspect, 1.0]) / np.sqrt(patch.aspect)
    with stage(0.0, 0.02):
        clearance = distance_to_known(patch.known, patch.aspect)[rows, columns] * step[1]
    sites = _Pixels(hole, np.column_stack([rows, columns]) * step, clearance)
    with stage(0.02, 0.1):
        support = _support(patch, hole, rows, columns, step, neighbours)
    deviations, share = np.zeros_like(patch.values), 0.9 / len(patch.values)
    for channel, values in enumerate(patch.values):
        uvw = np.column_stack([support.uvw, values.take(support.point)])
        with stage(0.1 + channel * share, 0.1 + (channel + 1) * share):
            kriged = krige(sites, replace(support, uvw=uvw), adaptation)
        values[rows, columns], deviations[channel, rows, columns] = kriged
    return Estimate(patch.values, deviations=deviations)


def _support(
    patch: Patch, hole: Ints, rows: Ints, columns: Ints, step: Floats, neighbours: int
) -> Support:
    """Return each hole's rim and the known pixels nearest to that, as yet without heights."""
    known, size, width = np.pad(patch.known, 1), patch.known.size, patch.known.shape[1]
    codes = hole * size + rows.astype(np.int64) * width + columns
    beside = ((-1, 0), (1, 0), (0, -1), (0, 1))
    rims = [codes[known[rows + 1 + y, columns + 1 + x]] + y * width + x for y, x in beside]
    rim_hole, rim = np.divmod(np.unique(np.concatenate(rims)), size)
    near = np.flatnonzero(ndimage.maximum_filter(patch.wanted, 2 * _REACH + 1) & patch.known)

    def places(points: Ints) -> Floats:
        return np.column_stack(np.divmod(points, width)) * step

    tree, ranks = KDTree(places(near)), list(range(1, min(neighbours + 1, len(near)) + 1))
    found = []
    for start in range(0, len(rim), _BATCH):
        checkpoint(start / len(rim))
        distances, nearest = tree.query(places(rim[start : start + _BATCH]), ranks)
        pairs = rim_hole[start : start + _BATCH, None] * size + near[nearest]
        found.append(least_by_code(pairs.ravel(), distances.ravel()))
    codes, depth = least_by_code(*map(np.concatenate, zip(*found, strict=True)))
    return Support(codes // size, codes % size, places(codes % size), depth)
