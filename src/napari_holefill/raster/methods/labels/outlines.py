"""Continue the outlines of labelled regions through the holes of one slice.

Each region's signed distance is interpolated by the spline, and a pixel goes to the region in which
it lies deepest. The distances near a hole depend on its fill, so this is repeated.
"""

import numpy as np
from scipy import ndimage
from skimage.measure import label

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import grown
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.grid.contact import overlapping, touching
from napari_holefill.raster.grid.distance import distance_to_known, nearest_known
from napari_holefill.raster.methods.spline import spline
from napari_holefill.raster.patch import Patch

THIN = 1.5
"""In a hole that is nowhere deeper than this, an outline has no room to bend."""
_ROUNDS, _MARGIN = 3, 6
# Regions of fewer measured pixels than this have no shape to continue.
_SMALLEST = 6


def signed_distance(inside: Bools, aspect: float) -> Floats:
    """Return the distance to the outline, which is positive inside."""
    if inside.all() or not inside.any():
        return np.full(inside.shape, max(inside.shape) * (1.0 if inside.any() else -1.0))
    inward, outward = (distance_to_known(side, aspect) for side in (~inside, inside))
    return np.where(inside, inward - 0.5, 0.5 - outward)


def nearest_codes(codes: Ints, known: Bools, aspect: float) -> Ints:
    """Return a slice in which each pixel has the code of the nearest known one."""
    rows, columns = np.ogrid[: known.shape[0], : known.shape[1]]
    down, across = nearest_known(known, aspect)
    return np.asarray(codes[rows + down, columns + across])


def continued(codes: Ints, known: Bools, wanted: Bools, aspect: float) -> Ints:
    """Return a slice with a code at every pixel. Some must be `known`."""
    codes, depth = nearest_codes(codes, known, aspect), distance_to_known(known, aspect)
    wide = overlapping(wanted, depth > THIN)
    for done in range(_ROUNDS * bool(wide.any())):
        checkpoint(done / _ROUNDS)
        regions, before = label(codes, background=-1), codes.copy()
        sizes = np.bincount(regions[known], minlength=regions.max() + 1)
        # Specks keep their place, but for where a region clearly passes.
        best = np.where(sizes[regions] < _SMALLEST, 0, -np.inf)
        for number, box in enumerate(ndimage.find_objects(regions * wide), 1):
            if box is None or sizes[number] < _SMALLEST:
                continue
            window = grown(box, _MARGIN + int(depth[box].max()), known.shape)
            inside = regions[window] == number
            score = _interpolated(
                signed_distance(inside, aspect), known[window], wide[window], aspect
            )
            wins = wide[window] & (score > best[window])
            best[window][wins], codes[window][wins] = score[wins], before[window][inside][0]
        if np.array_equal(codes, before):
            break
    return codes


def _interpolated(distances: Floats, known: Bools, holes: Bools, aspect: float) -> Floats:
    known = np.ascontiguousarray(known)
    if not (wanted := touching(np.ascontiguousarray(holes), known)).any():
        return distances
    return np.asarray(spline(Patch(distances[None].astype(float), known, wanted, aspect)).values[0])
