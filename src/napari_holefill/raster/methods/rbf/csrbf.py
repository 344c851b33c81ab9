"""A compactly supported radial basis function through the ring around each hole.

From Kojekine, Taniguchi, Hagiwara and Savchenko, "Using CSRBF for Surface Retouching" (2004):

    f(x) = p(x) + Σ λᵢ φ(|x - xᵢ| / r0),  with  φ(t) = (1 - t)² for t < 1, and else 0.

The xᵢ are the pixels of the ring, p is a plane, r0 is the kernel's reach, and the weights λᵢ make f
pass through the ring's values. docs/rbf.md says where we depart from the paper.
"""

from typing import Annotated

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.numerics.csrbf import Interpolant, Kernel
from napari_holefill.core.options import Range
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.contact import beside
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import Groups, find_groups
from napari_holefill.raster.methods.trend import start_from_planes
from napari_holefill.raster.patch import Patch

# The radius spans the hole, with room to spare for the kernel to fade.
_RADIUS_PER_DEPTH, _LEAST_RADIUS = 4.0, 4.0
_MOST_POINTS, _THINNED_POINTS, _WIDE = 4000, 1000, 24.0
_BEYOND = NoteKind(
    "beyond_radius",
    "Some pixels are farther from data than the radius, and got only the ring's plane.",
)


def csrbf(
    patch: Patch,
    *,
    radius: Annotated[float, Range(0, 2000)] = 0.0,
    ring: Annotated[int, Range(1, 10)] = 2,
    kernel: Kernel = "paper",
) -> Estimate:
    """Pass one smooth function through the ring of measured pixels around each hole.

    Suits scratches and spots on photographs and other smooth images. Blurs texture.

    Parameters
    ----------
    radius
        The reach r0 of a kernel, in pixels. 0 chooses it for each hole, to span it.
    ring
        The width of the ring that is fitted, in pixels.
    kernel
        'paper' is (1 - r/r0)². Wendland's kernels are smoother, but overshoot on noise.
    """
    with stage(0.0, 0.05):
        depth = distance_to_known(patch.known, patch.aspect)
    holes = find_groups(patch.wanted, reach=2)
    source = patch.values.copy()
    slopes = start_from_planes(patch, holes)
    stretch = np.array([[patch.aspect**0.5], [patch.aspect**-0.5]])

    def fill_hole(number: int) -> None:
        hole = np.array([at[slice(*holes.bounds[number : number + 2])] for at in holes.pixels])
        around = _ring(patch.known, hole, ring)
        # The fit is to what the rim's plane leaves, which decides where the ring does not.
        level = patch.values[:, hole[0, 0], hole[1, 0], None]
        rest = source[:, around[0], around[1]] - level - slopes[number] @ (around - hole[:, :1])
        reach = radius or _LEAST_RADIUS + _RADIUS_PER_DEPTH * float(depth[hole[0], hole[1]].max())
        fit = _interpolate if radius else _interpolate_in_two_scales
        patch.values[:, hole[0], hole[1]] += fit(
            around * stretch, rest, hole * stretch, reach, kernel
        )

    with stage(0.05, 1.0):
        map_threads(fill_hole, range(len(holes)), holes.sizes.tolist())
    return Estimate(patch.values, _beyond_radius(depth, holes, radius))


def _beyond_radius(depth: Floats, holes: Groups, radius: float) -> tuple[Note, ...]:
    return (_BEYOND(),) if radius and (depth[holes.pixels] >= radius).any() else ()


def _ring(known: Bools, hole: Ints, width: int) -> Ints:
    """Return the (2, pixels) known pixels at most `width` steps from the hole."""
    low = np.maximum(hole.min(axis=1) - width, 0)
    high = np.minimum(hole.max(axis=1) + width + 1, known.shape)
    near = np.zeros(high - low, bool)
    near[hole[0] - low[0], hole[1] - low[1]] = True
    for _ in range(width):
        near |= beside(near)
    return np.array(np.nonzero(near & known[low[0] : high[0], low[1] : high[1]])) + low[:, None]


def _interpolate(
    points: Floats, values: Floats, places: Floats, radius: float, kernel: Kernel
) -> Floats:
    """Interpolate; a ring too long for one band is cut into parts that overlap by the radius."""
    low, high = places.min(axis=1), places.max(axis=1)
    axis = int(np.argmax(high - low))
    if points.shape[1] <= _MOST_POINTS or high[axis] - low[axis] < 6 * radius:
        return Interpolant(points, values, radius, kernel)(places)
    middle, filled = (low[axis] + high[axis]) / 2, np.zeros((len(values), places.shape[1]))
    upper = np.clip(0.5 + (places[axis] - middle) / radius, 0, 1)
    for half, (sign, share) in enumerate(((1, upper), (-1, 1 - upper))):
        near, own = sign * (points[axis] - middle) > -2 * radius, share > 0
        with stage(half / 2, (half + 1) / 2):
            if near.any():
                part = _interpolate(
                    points[:, near], values[:, near], places[:, own], radius, kernel
                )
                filled[:, own] += share[own] * part
    return filled


def _interpolate_in_two_scales(
    points: Floats, values: Floats, places: Floats, radius: float, kernel: Kernel
) -> Floats:
    """Span a wide hole from a thinned ring, and fit what that leaves with a short radius."""
    if points.shape[1] <= _THINNED_POINTS or radius <= _WIDE:
        return _interpolate(points, values, places, radius, kernel)
    cell = radius / _WIDE
    chosen = np.unique(np.floor(points / cell), axis=1, return_index=True)[1]
    with stage(0.0, 0.7):
        both = np.hstack([points, places])
        coarse = _interpolate(points[:, chosen], values[:, chosen], both, radius, kernel)
    rest, filled = values - coarse[:, : len(values.T)], coarse[:, len(values.T) :]
    short = min(max(3 * cell, 6.0), radius / 2)
    distance = KDTree(points.T).query(places.T, distance_upper_bound=short)[0]
    if (near := distance < short).any():
        with stage(0.7, 1.0):
            fine = _interpolate_in_two_scales(points, rest, places[:, near], short, kernel)
        filled[:, near] += fine * np.clip(2 - 2 * distance[near] / short, 0, 1)
    return filled
