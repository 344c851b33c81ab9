"""The tilt of a volume around each group of missing voxels; `raster.trend` does it for frames."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute
from napari_holefill.raster.grid.groups import Groups
from napari_holefill.raster.patch import Patch


def rim_ramps(patch: Patch, groups: Groups) -> Floats:
    """Return (groups, channels, 4): the level at each group's first voxel, and the three slopes.

    The slopes fade to zero unless a ramp really describes the rim.
    """
    ramps = np.zeros((len(groups), len(patch.values), 4))
    _fit_ramps(patch.values, patch.known, groups.pixels, groups.bounds, ramps)
    return ramps


@kernel
def _fit_ramps(
    values: Floats, known: Bools, voxels: tuple[Ints, Ints, Ints], bounds: Ints, ramps: Floats
) -> None:
    channels, depth, height, width = values.shape
    slices, rows, columns = voxels
    matrix, sums = np.empty((4, 4)), np.empty((channels, 4))
    base, squares, raw = np.empty(channels), np.empty(channels), np.empty(4)
    for group in range(len(bounds) - 1):
        first = bounds[group]
        matrix[:], sums[:], squares[:] = 0.0, 0.0, 0.0
        for i in range(first, bounds[group + 1]):
            for dz, dy, dx in ((-1, 0, 0), (1, 0, 0), (0, -1, 0), (0, 1, 0), (0, 0, -1), (0, 0, 1)):
                for reach in (1, 2, 6):
                    w, v, u = slices[i] + reach * dz, rows[i] + reach * dy, columns[i] + reach * dx
                    if not (
                        0 <= w < depth and 0 <= v < height and 0 <= u < width and known[w, v, u]
                    ):
                        break
                    z, y = float(w - slices[first]), float(v - rows[first])
                    terms = (1.0, z, y, float(u - columns[first]))
                    for c in range(channels):
                        if matrix[0, 0] == 0:
                            base[c] = values[c, w, v, u]
                        value = values[c, w, v, u] - base[c]
                        squares[c] += value * value
                        for a in range(4):
                            sums[c, a] += value * terms[a]
                    for a in range(4):
                        for b in range(a + 1):
                            matrix[a, b] += terms[a] * terms[b]
        count, centre = matrix[0, 0], (matrix[1, 0], matrix[2, 0], matrix[3, 0])
        factor(matrix, 4, 1e-10)
        for c in range(channels):
            for a in range(4):
                raw[a] = sums[c, a]
            substitute(matrix, sums[c], 4)
            mean = raw[0] / count
            spread, explained = squares[c] - mean * raw[0], -mean * raw[0]
            for a in range(4):
                explained += sums[c, a] * raw[a]
            trust = min(explained / spread, 1.0) ** 8 if spread > 0 else 0.0
            ramps[group, c, 0] = base[c] + mean
            for a in range(1, 4):
                ramps[group, c, a] = trust * sums[c, a]
                ramps[group, c, 0] -= ramps[group, c, a] * centre[a - 1] / count
