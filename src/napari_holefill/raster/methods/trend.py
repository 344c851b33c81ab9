"""The tilt of the data around each group of missing pixels or voxels.

A plane p = a + t·bᵀx is fitted by least squares to measured pixels 1, 2 and 6 steps from the group.
Its slopes b count by t = R¹⁶, where R² is the share of the variance that the plane explains.
"""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel, lean_kernel
from napari_holefill.core.numerics.dense import factor, substitute
from napari_holefill.raster.grid.groups import Groups
from napari_holefill.raster.patch import Patch

_DIRECTIONS = np.array([(0, -1, 0), (0, 1, 0), (0, 0, -1), (0, 0, 1), (-1, 0, 0), (1, 0, 0)])


def rim_planes(patch: Patch, groups: Groups) -> Floats:
    """Return (groups, channels, 1 + axes): the level at each group's first pixel, and the slopes.

    Methods continue these planes where data gives no other hold, such as at the image border. The
    slopes therefore fade to zero unless a plane really describes the rim.
    """
    planes = _planes(patch, groups)
    return planes if patch.is_volume else planes.take([0, 2, 3], axis=-1)


def start_from_planes(patch: Patch, groups: Groups) -> Floats:
    """Write each group's rim plane into the patch, and return the slopes."""
    planes = _planes(patch, groups)
    values, _, voxels = _as_volume(patch, groups)
    _draw_planes(values, voxels, groups.bounds, planes)
    return np.ascontiguousarray(planes[..., -patch.known.ndim :])


def _planes(patch: Patch, groups: Groups) -> Floats:
    planes = np.zeros((len(groups), len(patch.values), 4))
    _fit_planes(*_as_volume(patch, groups), groups.bounds, planes)
    return planes


def _as_volume(patch: Patch, groups: Groups) -> tuple[Floats, Bools, tuple[Ints, ...]]:
    """Return the values, the known voxels and the groups' positions; a frame is one slice."""
    if patch.is_volume:
        return patch.values, patch.known, groups.pixels
    return patch.values[:, None], patch.known[None], (np.zeros_like(groups.rows), *groups.pixels)


@kernel
def _fit_planes(
    values: Floats, known: Bools, voxels: tuple[Ints, Ints, Ints], bounds: Ints, planes: Floats
) -> None:
    channels, depth, height, width = values.shape
    slices, rows, columns = voxels
    matrix, sums, slopes = np.empty((4, 4)), np.empty((channels, 4)), np.empty(4)
    base, squares = np.empty(channels), np.empty(channels)
    for group in range(len(bounds) - 1):
        first = bounds[group]
        matrix.fill(0.0)
        sums.fill(0.0)
        for i in range(first, bounds[group + 1]):
            for k in range(6 if depth > 1 else 4):
                for reach in (1, 2, 6):
                    w, v = (
                        slices[i] + reach * _DIRECTIONS[k, 0],
                        rows[i] + reach * _DIRECTIONS[k, 1],
                    )
                    u = columns[i] + reach * _DIRECTIONS[k, 2]
                    if not (
                        0 <= w < depth and 0 <= v < height and 0 <= u < width and known[w, v, u]
                    ):
                        break
                    z, y = float(w - slices[first]), float(v - rows[first])
                    terms = (1.0, z, y, float(u - columns[first]))
                    for c in range(channels):
                        if matrix[0, 0] == 0:
                            base[c], squares[c] = values[c, w, v, u], 0.0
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
                slopes[a] = sums[c, a]
            substitute(matrix, slopes, 4)
            mean = sums[c, 0] / count
            spread, explained = squares[c] - mean * sums[c, 0], -mean * sums[c, 0]
            for a in range(4):
                explained += slopes[a] * sums[c, a]
            trust = min(explained / spread, 1.0) ** 8 if spread > 0 else 0.0
            planes[group, c, 0] = base[c] + mean
            for a in range(1, 4):
                planes[group, c, a] = trust * slopes[a]
                planes[group, c, 0] -= planes[group, c, a] * centre[a - 1] / count


@lean_kernel
def _draw_planes(
    values: Floats, voxels: tuple[Ints, Ints, Ints], bounds: Ints, planes: Floats
) -> None:
    slices, rows, columns = voxels
    for group in range(len(bounds) - 1):
        first = bounds[group]
        for c in range(len(values)):
            level, in_z = planes[group, c, 0], planes[group, c, 1]
            in_y, in_x = planes[group, c, 2], planes[group, c, 3]
            for i in range(first, bounds[group + 1]):
                rise = in_z * (slices[i] - slices[first]) + in_y * (rows[i] - rows[first])
                values[c, slices[i], rows[i], columns[i]] = (
                    level + rise + in_x * (columns[i] - columns[first])
                )
