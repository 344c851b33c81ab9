"""The sample points off the edges: on the border, by halftoning, and uniform."""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.jit import kernel
from napari_holefill.core.threads import checkpoint

_SIGMA, _POWER = 1.0, 0.8
_UNIFORM_STEP = 4.0
_ROUNDS = 4


def scattered_points(planes: Floats, taken: Bools, count: int) -> Bools:
    """Return `taken` with the corners and more points, `count` in all. `planes` are channels."""
    step = max(round(_UNIFORM_STEP * np.sqrt(taken.size / count)), 2)
    fixed = taken.copy()
    rows, columns = (np.linspace(0, n - 1, max(n // step + 1, 2)).astype(int) for n in taken.shape)
    fixed[[0, 0, -1, -1], [0, -1, 0, -1]] = True
    border = np.zeros_like(taken)
    border[rows, 0] = border[rows, -1] = border[0, columns] = border[-1, columns] = True
    grid = np.zeros_like(taken)
    grid[np.ix_(rows, columns)] = True
    density, budget = _bending(planes), float(count - (fixed | border).sum())
    for done in range(_ROUNDS):
        checkpoint(done / _ROUNDS)
        points = _halftone(_scaled(density, max(budget, 0.0)), fixed) | fixed | border
        points |= grid & ~ndimage.maximum_filter(points, step | 1)
        budget += count - points.sum()
    # The last few are settled by rank, so that the count is exact.
    excess = int(points.sum()) - count
    if excess > 0:
        spare = np.flatnonzero(points & ~fixed)
        points.flat[spare[np.linspace(0, len(spare) - 1, excess).astype(int)]] = False
    elif excess < 0:
        free = np.flatnonzero(~points)
        points.flat[free[np.argsort(-density.flat[free], kind="stable")[:-excess]]] = True
    return points


def _bending(planes: Floats) -> Floats:
    """Return the largest second derivative in any direction, summed over the channels."""
    total = np.zeros(planes.shape[1:])
    for plane in planes:
        smooth = np.pad(ndimage.gaussian_filter(plane, _SIGMA, mode="nearest"), 1, "edge")
        yy, xx = np.diff(smooth[:, 1:-1], 2, axis=0), np.diff(smooth[1:-1], 2, axis=1)
        yx = (smooth[2:, 2:] - smooth[2:, :-2] - smooth[:-2, 2:] + smooth[:-2, :-2]) / 4
        total += np.abs(yy + xx) / 2 + np.hypot((yy - xx) / 2, yx)
    return total**_POWER + 1e-6


def _scaled(density: Floats, total: float) -> Floats:
    """Scale `density` toward this sum, with no pixel above 1."""
    scale = total / density.sum()
    for _ in range(4):
        scale *= total / max(np.minimum(scale * density, 1.0).sum(), 1e-9)
    return np.minimum(scale * density, 1.0)


@kernel
def _halftone(density: Floats, taken: Bools) -> Bools:
    """Diffuse the error as Floyd and Steinberg do, in rows of alternating direction."""
    height, width = density.shape
    points, errors = np.zeros((height, width), np.bool_), np.zeros((height + 1, width + 2))
    for y in range(height):
        ahead = -1 if y % 2 else 1
        for k in range(width):
            x = width - 1 - k if y % 2 else k
            value = density[y, x] + errors[y, x + 1]
            points[y, x] = value >= 0.5 or taken[y, x]
            error = (value - points[y, x]) / 16
            errors[y, x + 1 + ahead] += 7 * error
            errors[y + 1, x + 1 - ahead] += 3 * error
            errors[y + 1, x + 1] += 5 * error
            errors[y + 1, x + 1 + ahead] += error
    return points
