"""How rough the surface around a hole is."""

from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import factor, substitute
from napari_holefill.mesh.geometry import face_vectors, unit, vertex_vectors
from napari_holefill.mesh.patch import WALL_RINGS, MeshPatch


class Roughness(NamedTuple):
    """Two RMS differences between unit normals, which are nearly angles in radians.

    Attributes
    ----------
    fine
        Between each face and the vertices at its corners: noise and creases.
    wavy
        Between the vertices and a linear function of place: whatever is not evenly curved.
    """

    fine: float
    wavy: float


def roughness(patch: MeshPatch) -> Roughness:
    """Measure the wall around a patch."""
    points, faces, _ = patch.wall(WALL_RINGS)
    normals = unit(vertex_vectors(points, faces))
    return Roughness(*_measure(points, faces, normals, unit(face_vectors(points, faces))))


@kernel
def _measure(points: Floats, faces: Ints, normals: Floats, of_faces: Floats) -> tuple[float, float]:
    fine = 0.0
    for f in range(len(faces)):
        for axis in range(3):
            a, b, c = (
                normals[faces[f, 0], axis],
                normals[faces[f, 1], axis],
                normals[faces[f, 2], axis],
            )
            fine += ((a + b + c) / 3 - of_faces[f, axis]) ** 2
    moments, sums, terms, squares = np.zeros((4, 4)), np.zeros((3, 4)), np.ones(4), 0.0
    for p in range(len(points)):
        for axis in range(3):
            terms[axis + 1] = points[p, axis]
            squares += normals[p, axis] ** 2
        for i in range(4):
            for j in range(4):
                moments[i, j] += terms[i] * terms[j]
            for axis in range(3):
                sums[axis, i] += normals[p, axis] * terms[i]
    factor(moments, 4, 1e-9)
    wavy = squares
    for axis in range(3):
        fitted = sums[axis].copy()
        substitute(moments, fitted, 4)
        for i in range(4):
            wavy -= fitted[i] * sums[axis, i]
    return np.sqrt(fine / len(faces)), np.sqrt(max(wavy, 0) / len(points))
