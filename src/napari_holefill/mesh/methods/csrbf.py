"""The mesh repair of "Using CSRBF for Surface Retouching"."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from napari_holefill.core.numerics.csrbf import Interpolant, Kernel
from napari_holefill.core.options import Range
from napari_holefill.mesh.methods.height_field import HeightField
from napari_holefill.mesh.patch import MeshPatch

_MOST_SAMPLES = 2000


def csrbf(
    patch: MeshPatch, *, ring: Annotated[int, Range(1, 10)] = 2, kernel: Kernel = "paper"
) -> MeshPatch:
    """Subdivide the patch, and lift its new vertices onto a function fitted to the ring around it.

    Suits holes that can be seen whole from one side. Any other keeps its unlifted patch.

    Parameters
    ----------
    ring
        The width of the ring that is fitted, in faces.
    kernel
        'paper' is (1 - r/r0)². Wendland's kernels are smoother, but overshoot on noise.
    """
    patch = patch.subdivided()
    if len(patch.points) == len(patch.rim):
        return patch
    view = HeightField.around(patch, ring)
    if np.quantile(view.facing[view.ring == 0], 0.1) < 0.2:
        return replace(patch, note="no height field, so the patch was not lifted")
    samples, places = view.samples(0.3, _MOST_SAMPLES), view.uvw[view.ring < 0, :2].T
    radius = 2 * float(np.hypot(*samples[:2]).max())
    return view.raised(patch, Interpolant(samples[:2], samples[2:], radius, kernel)(places)[0])
