"""A spline in a volume that is stiff along the local structure.

The fill u minimises Σ(S : ∇∇u)² over the voxels, where ∇∇u is the Hessian. The stiffness S is the
inverse of the structure tensor, the local mean of ∇u·∇uᵀ, made a little rounder and scaled to a
trace of 3. See Weickert, "Coherence-enhancing diffusion filtering", 1999. Unlike the steered spline
of frames it has no tension, and multigrid solves it.
"""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import grown
from napari_holefill.core.jit import kernel
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.grid.groups import Groups
from napari_holefill.raster.grid.leastsquares import Equations, LeastSquares
from napari_holefill.raster.grid.stencil import cube
from napari_holefill.raster.patch import Patch

_BALL = cube(1, 3)[np.abs(cube(1, 3)).sum(axis=1) <= 2]
_BATCH = 6_000
_SITES_AT_ONCE = 50_000
# The structure tensor is a mean over this many of the shortest steps.
_TENSOR_SIGMA = 2.0
# The share of roundness in the structure tensor, which limits how elongated the stiffness is.
_ROUND = 0.05
_STEERED_TOLERANCE = 3e-2


def steer(block: Patch, holes: Groups) -> None:
    """Fill `holes` again, continuing the edges and sheets of their present fill.

    They must lie over two voxels apart, diagonals included, in a block from `around_holes`.
    """
    number, domain = np.zeros(block.known.shape, np.int32), block.known | block.wanted
    tensor, corner, bins = _structure(block, domain, holes)
    roundness = _ROUND * block.steps**2 / np.mean(block.steps**2)

    def solve(groups: Groups) -> None:
        system = LeastSquares(block.values, number, groups, [_BALL])
        all_rows, all_columns = system.sites(_BALL)
        for start in range(0, len(all_rows), _SITES_AT_ONCE):
            rows, columns = (at[start : start + _SITES_AT_ONCE] for at in (all_rows, all_columns))
            sites = np.array([*np.divmod(rows, domain.shape[1]), columns])
            cells = np.clip((sites.T - corner) // bins, 0, np.array(tensor.shape[:3]) - 1)
            stiffness = _stiffness(tensor[*cells.T], roundness)
            system.add(
                Equations(rows, columns, _BALL, _curvatures(sites, domain, stiffness, _BALL))
            )
        system.solve(_STEERED_TOLERANCE, block.steps)

    batches = holes.batches(_BATCH)
    map_threads(solve, batches, [len(batch.rows) for batch in batches])


def _structure(block: Patch, domain: Bools, holes: Groups) -> tuple[Floats, Ints, Ints]:
    """Return the structure tensor around `holes` in bins, their first voxel, and their sides."""
    box = tuple(slice(int(at.min()), int(at.max()) + 1) for at in holes.pixels)
    window = grown(box, int(3 * _TENSOR_SIGMA), domain.shape)
    bins = np.where(block.steps < 1.5 * block.steps.min(), 2, 1)
    corner = np.array([part.start for part in window])
    shape = np.array([part.stop - part.start for part in window]) // bins
    tensor = np.zeros((*shape, 6), np.float32)
    for values in block.values:
        _add_gradients(_binned(values, domain, corner, bins, shape), bins, tensor)
    sigmas = np.maximum(_TENSOR_SIGMA * block.steps.min() / block.steps, 0.7) / bins
    return ndimage.gaussian_filter(tensor, (*sigmas, 0), truncate=2.5), corner, bins


@kernel
def _binned(values: Floats, domain: Bools, corner: Ints, bins: Ints, shape: Ints) -> Floats:
    """Return the mean of each bin, or NaN if it is not wholly in the domain."""
    means = np.zeros((shape[0], shape[1], shape[2]))
    share = 1 / (bins[0] * bins[1] * bins[2])
    for z in range(shape[0] * bins[0]):
        for y in range(shape[1] * bins[1]):
            w, v, line = corner[0] + z, corner[1] + y, means[z // bins[0], y // bins[1]]
            for x in range(shape[2]):
                for u in range(corner[2] + x * bins[2], corner[2] + (x + 1) * bins[2]):
                    line[x] += share * values[w, v, u] if domain[w, v, u] else np.nan
    return means


@kernel
def _add_gradients(means: Floats, bins: Ints, tensor: Floats) -> None:
    """Add zz, yy, xx, zy, zx and yx of the gradient, where it is known."""
    depth, height, width = means.shape
    for z in range(1, depth - 1):
        for y in range(1, height - 1):
            for x in range(1, width - 1):
                a = (means[z + 1, y, x] - means[z - 1, y, x]) / bins[0]
                b = (means[z, y + 1, x] - means[z, y - 1, x]) / bins[1]
                c = (means[z, y, x + 1] - means[z, y, x - 1]) / bins[2]
                if np.isfinite(a + b + c):
                    for k, product in enumerate((a * a, b * b, c * c, a * b, a * c, b * c)):
                        tensor[z, y, x, k] += product


@kernel
def _stiffness(tensors: Floats, roundness: Floats) -> Floats:
    """Return the inverses of the rounded tensors, with a trace of 3."""
    stiffness = np.empty((len(tensors), 3, 3))
    for e in range(len(tensors)):
        scale = 1 / (float(tensors[e, 0]) + tensors[e, 1] + tensors[e, 2] + 1e-12)
        zz = scale * tensors[e, 0] + roundness[0]
        yy = scale * tensors[e, 1] + roundness[1]
        xx = scale * tensors[e, 2] + roundness[2]
        zy, zx, yx = scale * tensors[e, 3], scale * tensors[e, 4], scale * tensors[e, 5]
        a, b, c = yy * xx - yx * yx, zz * xx - zx * zx, zz * yy - zy * zy
        scale = 3 / (a + b + c)
        stiffness[e, 0, 0], stiffness[e, 1, 1], stiffness[e, 2, 2] = scale * a, scale * b, scale * c
        stiffness[e, 0, 1] = scale * (zx * yx - zy * xx)
        stiffness[e, 0, 2] = scale * (zy * yx - zx * yy)
        stiffness[e, 1, 2] = scale * (zy * zx - yx * zz)
    return stiffness


@kernel
def _curvatures(sites: Ints, domain: Bools, stiffness: Floats, taps: Ints) -> Floats:
    """Return the filters of stiffness : Hessian. Where one meets an edge, it has no mixed terms."""
    weights = np.zeros((len(stiffness), 1, len(taps)))
    for e in range(len(stiffness)):
        z, y, x = sites[0, e], sites[1, e], sites[2, e]
        if not domain[z, y, x]:
            continue
        whole, total = True, 0.0
        for k in range(len(taps)):
            whole &= domain[z + taps[k, 0], y + taps[k, 1], x + taps[k, 2]]
        for k in range(len(taps)):
            a, b, c = taps[k, 0], taps[k, 1], taps[k, 2]
            if abs(a) + abs(b) + abs(c) == 1:
                axis = abs(b) + 2 * abs(c)
                weights[e, 0, k] = stiffness[e, axis, axis] * domain[z + a, y + b, x + c]
            elif whole:
                mixed = a * b * stiffness[e, 0, 1] + a * c * stiffness[e, 0, 2]
                weights[e, 0, k] = 0.5 * (mixed + b * c * stiffness[e, 1, 2])
            total += weights[e, 0, k]
        weights[e, 0, len(taps) // 2] = -total
    return weights
