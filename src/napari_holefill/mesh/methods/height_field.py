"""A hole's surroundings as heights above its plane, where they are that."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.mesh.geometry import plane_axes, unit, vertex_vectors
from napari_holefill.mesh.patch import MeshPatch


@dataclass(frozen=True)
class HeightField:
    """The patch and its rings in the hole's `axes`, as `MeshPatch.surroundings` lists them.

    `facing` is the cosine between each vertex's normal and the hole's.
    """

    axes: Floats
    uvw: Floats
    facing: Floats
    ring: Ints

    @classmethod
    def around(cls, patch: MeshPatch, rings: int) -> "HeightField":
        """Look at the patch along its hole's normal."""
        points, triangles, ring = patch.surroundings(rings)
        axes, normals = plane_axes(patch.normal), unit(vertex_vectors(points, triangles))
        return cls(axes, np.einsum("nj,kj->nk", points, axes), normals @ axes[2], ring)

    def samples(self, least_facing: float, most: int) -> Floats:
        """Return (3, samples): measured vertices that face up, more of them near the rim."""
        usable = np.flatnonzero((self.ring == 0) | ((self.ring > 0) & (self.facing > least_facing)))
        return np.ascontiguousarray(self.uvw[ranked(usable, self.ring)[:most]].T)

    @property
    def places(self) -> Floats:
        """The (2, new points) places of the new points in the hole's plane."""
        return np.ascontiguousarray(self.uvw[self.ring < 0, :2].T)

    def steps_to(self, heights: Floats) -> Floats:
        """Return the vectors that take the new points to these heights."""
        return np.outer(heights - self.uvw[self.ring < 0, 2], self.axes[2])


def ranked(vertices: Ints, ring: Ints) -> Ints:
    """Order vertices so that the first few lie all round the hole, most of them near the rim."""
    scattered = (np.arange(len(vertices)) * 0.6180339887498949) % 1
    return vertices[np.argsort((ring[vertices] + 0.7) * (0.3 + scattered), kind="stable")]
