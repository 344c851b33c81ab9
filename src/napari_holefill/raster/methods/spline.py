"""The biharmonic spline, in optional tension, for frames and volumes.

The fill u minimises (1 - t)·Σ(∇²u)² + t·Σ|∇u|² over the pixels, so that (1 - t)∇⁴u - t∇²u = 0 in a
hole. t is the tension, and lengths are in pixels. See Smith and Wessel, "Gridding with continuous
curvature splines in tension", 1990.
"""

from typing import Annotated

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import lean_kernel
from napari_holefill.core.options import Range
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.grid.leastsquares import Equations, LeastSquares
from napari_holefill.raster.grid.stencil import cube
from napari_holefill.raster.methods.trend import start_from_planes
from napari_holefill.raster.methods.volume.block import around_holes
from napari_holefill.raster.patch import Patch

# The unknowns that are solved together, by the number of axes.
_BATCH = {2: 16_000, 3: 6_000}
# What a block of a volume needs around its holes, and beyond its sides.
_RIM, _PADDING = 6, 2


def spline(patch: Patch, *, tension: Annotated[float, Range(0, 1)] = 0.0) -> Estimate:
    """Span each hole with the smoothest surface that meets its rim in height and slope.

    Suits smooth surfaces, and is the fastest accurate method. Blurs edges, and can overshoot
    beside a step or a noisy rim.

    Parameters
    ----------
    tension
        How soon a slope at the rim levels out. 0 is a thin plate, and 1 a stretched membrane.
    """
    if patch.is_volume:
        with around_holes(patch, _RIM, _PADDING) as block:
            solve_spline(block, find_groups(block.wanted, reach=2, diagonal=False), tension, 1e-5)
    else:
        solve_spline(patch, find_groups(patch.wanted, reach=2, diagonal=False), tension, 1e-7)
    return Estimate(patch.values)


def solve_spline(patch: Patch, holes: Groups, tension: float, tolerance: float) -> None:
    """Fill `holes` that lie over two steps apart, solving large ones to the relative `tolerance`.

    A volume must be a block from `around_holes`.
    """
    dims, number = patch.known.ndim, np.zeros(patch.known.shape, np.int32)
    domain = (patch.known | patch.wanted).reshape(-1, patch.values.shape[-1])
    steps = patch.steps if patch.is_volume else np.array([patch.aspect**0.5, patch.aspect**-0.5])
    cross = cube(1, dims)[np.abs(cube(1, dims)).sum(axis=1) <= 1]
    # Each filter sums the weighted differences between its taps and its centre.
    filters = [(cross, np.abs(cross) @ steps**-2.0 * (1 - tension) ** 0.5)] * (tension < 1)
    for axis, step in enumerate(np.eye(dims, dtype=int) if tension > 0 else ()):
        filters.append((np.array([-step, 0 * step]), np.array([tension**0.5 / steps[axis], 0])))

    def solve(groups: Groups) -> None:
        system = LeastSquares(
            patch.values, number, groups, [cross], start_from_planes(patch, groups)
        )
        for taps, pulls in filters:
            rows, columns = system.sites(taps)
            weights = np.empty((len(rows), 1, len(taps)))
            _differences(rows, columns, system.by_rows(taps), domain, tuple(pulls), weights)
            system.add(Equations(rows, columns, taps, weights))
        system.solve(tolerance, steps if patch.is_volume else None)

    batches = holes.batches(_BATCH[dims]) if len(holes) else []
    map_threads(solve, batches, [len(batch.rows) for batch in batches])


@lean_kernel
def _differences(
    rows: Ints, columns: Ints, taps: Ints, domain: Bools, pulls: tuple[float, ...], weights: Floats
) -> None:
    """Write each site's filter, without taps beyond the domain. The middle tap is its centre."""
    height, width = domain.shape
    for e in range(len(rows)):
        inside, total = domain[rows[e], columns[e]], 0.0
        for k in range(len(pulls)):
            y, x = rows[e] + taps[k, 0], columns[e] + taps[k, 1]
            used = inside and 0 <= y < height and 0 <= x < width and domain[y, x]
            weights[e, 0, k] = pulls[k] * used
            total += weights[e, 0, k]
        weights[e, 0, len(pulls) // 2] = -total
