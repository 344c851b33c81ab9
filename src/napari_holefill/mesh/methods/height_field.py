"""A hole's surroundings as heights above its plane, where they are that."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.mesh.patch import MeshPatch
from napari_holefill.mesh.topology.rims import face_vectors, unit
from napari_holefill.mesh.topology.search import plane_axes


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
        axes, vectors = (
            plane_axes(patch.normal),
            np.repeat(face_vectors(points, triangles), 3, axis=0),
        )
        normals = np.stack(
            [np.bincount(triangles.ravel(), v, len(points)) for v in vectors.T], axis=1
        )
        return cls(
            axes, np.einsum("nj,kj->nk", points, axes), unit(normals.astype(float)) @ axes[2], ring
        )

    def samples(self, least_facing: float, most: int) -> Floats:
        """Return (3, samples): measured vertices that face up, more of them near the rim."""
        usable = np.flatnonzero((self.ring == 0) | ((self.ring > 0) & (self.facing > least_facing)))
        priorities = (usable * 0.6180339887498949) % 1
        chosen = usable[
            np.argsort((self.ring[usable] + 0.7) * (0.3 + priorities), kind="stable")[:most]
        ]
        return np.ascontiguousarray(self.uvw[chosen].T)

    def raised(self, patch: MeshPatch, heights: Floats, share: Floats | float = 1.0) -> MeshPatch:
        """Return the patch with its new vertices moved this `share` of the way to `heights`."""
        rise = share * (heights - self.uvw[self.ring < 0, 2])
        return patch.moved(patch.points[len(patch.rim) :] + rise[:, None] * self.axes[2])
