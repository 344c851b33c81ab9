"""Mesh repair with compactly supported radial basis functions (CSRBF).

The height of the surface above the hole's plane is

    f(p) = Σⱼ λⱼ φ(|p - pⱼ| / r0) + ν₀ + ν₁ u + ν₂ v,    φ(t) = (1 - t)² for t < 1, and else 0,

where p = (u, v) is a place in that plane, the pⱼ are the vertices of the ring around the hole, and
r0 is the support radius. The weights λ and ν make f pass through the ring. The source is Kojekine,
Taniguchi, Hagiwara and Savchenko, "Using CSRBF for Surface Retouching" (2004), equations 1 to 4
and section 2.2.3.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np

from napari_holefill.core.numerics.csrbf import Interpolant, Kernel
from napari_holefill.core.options import Range
from napari_holefill.mesh.methods.height_field import HeightField
from napari_holefill.mesh.patch import MeshPatch

_MOST_SAMPLES = 2000
_NOT_LIFTED = "the patch was not lifted, because the surface overhangs and so is no height field"


def csrbf(
    patch: MeshPatch,
    *,
    ring: Annotated[int, Range(1, 10)] = 2,
    kernel: Kernel = "paper",
    r0: Annotated[float, Range(0, 10)] = 0.0,
) -> MeshPatch:
    """Subdivide the patch, and lift its new vertices onto a function fitted to the ring around it.

    Suits holes that can be seen whole from one side. Any other keeps its unlifted patch.

    Parameters
    ----------
    ring
        The width of the ring that is fitted, in faces.
    kernel
        'paper' is (1 - r/r0)². Wendland's kernels are smoother, but overshoot on noise.
    r0
        The support radius, as a share of the mesh's longest side; the paper takes 0.2. With 0 it
        is the diameter of each hole's ring.
    """
    patch = patch.subdivided()
    if len(patch.points) == len(patch.rim):
        return patch
    view = HeightField.around(patch, ring)
    if np.quantile(view.facing[view.ring == 0], 0.1) < 0.2:
        return replace(patch, note=_NOT_LIFTED)
    samples = view.samples(0.3, _MOST_SAMPLES)
    radius = 2 * float(np.hypot(*samples[:2]).max())
    if r0:
        radius = r0 * patch.topology.longest_side / patch.scale
    heights = Interpolant(samples[:2], samples[2:], radius, kernel)(view.places)[0]
    lifted = patch.moved(patch.new_points + view.steps_to(heights))
    return replace(lifted, kind="a patch lifted by radial basis functions")
