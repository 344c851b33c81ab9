"""The point on the map that a viewer's world coordinates count from.

Survey coordinates collapse when they are drawn in float32, so layers hold them less an origin.
Layers of one place share it, and then lie on each other. World y runs south, as an image's rows do.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.records import Raster

ORIGIN_KEY = "holefill origin"
# float32 resolves a ten-thousandth of a layer's extent up to this many extents away.
_NEAR = 500


def origin_for(low: Floats, high: Floats, layers: Iterable[Any] = ()) -> Floats:
    """Return the x, y and z origin for data in this box: that of a layer nearby, or its own."""
    centre, extent = (low + high) / 2, float((high - low).max()) or 1.0
    for layer in layers:
        shared = layer.metadata.get(ORIGIN_KEY)
        if shared is not None and np.abs(centre - shared).max() < _NEAR * extent:
            return np.array(shared)
    # A round number near the points is taken off, and added again, without any rounding.
    step = 2.0 ** np.floor(np.log2(extent))
    return np.where(np.abs(centre) > 3 * extent, np.round(centre / step) * step, 0.0)


def exact_origin(xyz: Floats, layers: Iterable[Any]) -> Floats:
    """Return an origin for these points. Lying on another layer is not worth changing one."""
    box = xyz.min(axis=0), xyz.max(axis=0)
    shared = origin_for(*box, layers)
    return shared if np.array_equal(xyz - shared + shared, xyz) else origin_for(*box)


def map_placement(
    raster: Raster, layers: Iterable[Any]
) -> tuple[Floats, tuple[float, float]] | None:
    """Return the origin and the row and column translation of a north-up map, else None."""
    if raster.transform is None or raster.spacing is None:
        return None
    a, b, west, d, e, north = raster.transform
    if b or d or not np.allclose((-e, a), raster.spacing[-2:], rtol=1e-9, atol=0):
        return None
    corner = np.array([west + a / 2, north + e / 2, 0.0])
    size = max(raster.data.shape) * max(a, -e)
    origin = origin_for(corner - [0, size, 0], corner + np.array([size, 0, 0]), layers)
    if not any(np.array_equal(origin, layer.metadata.get(ORIGIN_KEY)) for layer in layers):
        origin = corner
    return origin, (float(origin[1] - corner[1]), float(corner[0] - origin[0]))
