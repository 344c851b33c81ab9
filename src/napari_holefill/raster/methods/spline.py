"""The biharmonic spline, in optional tension."""

from typing import Annotated

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.options import Range
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.grid.leastsquares import Equations, LeastSquares
from napari_holefill.raster.methods.trend import start_from_planes
from napari_holefill.raster.methods.volume import splines
from napari_holefill.raster.methods.volume.block import around_holes
from napari_holefill.raster.patch import Patch

_CROSS = np.array([(-1, 0), (0, -1), (0, 0), (0, 1), (1, 0)])
_BATCH = 16_000
_RIM = 6


def spline(patch: Patch, *, tension: Annotated[float, Range(0, 1)] = 0.0) -> Estimate:
    """Span each hole with the smoothest surface that meets its rim in height and slope.

    Suits smooth surfaces, and is the fastest accurate method. Blurs edges, and can overshoot
    beside a step or a noisy rim.

    Parameters
    ----------
    tension
        How soon a slope at the rim levels out. 0 is a thin plate, and 1 a stretched membrane.

    Notes
    -----
    Solves (1 - t)∇⁴u - t∇²u = 0, with lengths in pixels.
    """
    if patch.is_volume:
        with around_holes(patch, _RIM, splines.PADDING) as block:
            holes = find_groups(block.wanted, reach=2, diagonal=False)
            splines.solve_spline(block, holes, tension, tolerance=1e-5)
    else:
        solve_spline(patch, tension, tolerance=1e-7)
    return Estimate(patch.values)


def solve_spline(patch: Patch, tension: float, tolerance: float) -> None:
    """Fill the patch in place, solving large holes to the relative `tolerance`."""
    number = np.zeros(patch.known.shape, np.int32)
    domain = patch.known | patch.wanted

    def solve(groups: Groups) -> None:
        slopes = start_from_planes(patch, groups)
        system = LeastSquares(patch.values, number, groups, [_CROSS], slopes)
        if tension < 1:
            system.add(_bending(system, domain, patch.aspect, 1 - tension))
        if tension > 0:
            system.add(_stretching(system, domain, (1, 0), tension / patch.aspect))
            system.add(_stretching(system, domain, (0, 1), tension * patch.aspect))
        system.solve(tolerance)

    batches = find_groups(patch.wanted, reach=2, diagonal=False).batches(_BATCH)
    map_threads(solve, batches, [len(batch.rows) for batch in batches])


def _bending(system: LeastSquares, domain: Bools, aspect: float, weight: float) -> Equations:
    rows, columns = system.sites(_CROSS)
    weights = np.empty((len(rows), len(_CROSS)))
    _laplacians(rows, columns, domain, weight**0.5 / aspect, weight**0.5 * aspect, weights)
    return Equations(rows, columns, _CROSS, weights[:, None])


def _stretching(
    system: LeastSquares, domain: Bools, step: tuple[int, int], weight: float
) -> Equations:
    taps = np.array([(-step[0], -step[1]), (0, 0)])
    rows, columns = system.sites(taps)
    usable = (rows >= step[0]) & (columns >= step[1]) & domain[rows, columns]
    usable &= domain[rows - step[0], columns - step[1]]
    return Equations(rows, columns, taps, usable[:, None, None] * np.array([-1, 1]) * weight**0.5)


@kernel
def _laplacians(
    rows: Ints, columns: Ints, domain: Bools, in_y: float, in_x: float, weights: Floats
) -> None:
    """Write the five-point Laplacian, leaving out neighbours beyond the domain."""
    height, width = domain.shape
    for e in range(len(rows)):
        y, x = rows[e], columns[e]
        inside = domain[y, x]
        up = in_y * (inside and y > 0 and domain[y - 1, x])
        left = in_x * (inside and x > 0 and domain[y, x - 1])
        right = in_x * (inside and x + 1 < width and domain[y, x + 1])
        down = in_y * (inside and y + 1 < height and domain[y + 1, x])
        weights[e, 0], weights[e, 1], weights[e, 3], weights[e, 4] = up, left, right, down
        weights[e, 2] = -(up + left + right + down)
