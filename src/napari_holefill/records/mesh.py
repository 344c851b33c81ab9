"""A triangle mesh with what its file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.records.cloud import PointCloud

NORMALS = ("nx", "ny", "nz")
TEXTURE_PAIRS = (("s", "t"), ("u", "v"), ("texture_u", "texture_v"))
"""The names that files give to the texture coordinates of vertices."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, with what their file says about them.

    Attributes
    ----------
    vertices, faces
        (vertices, 3) float64, in the file's order, and (faces, 3) numbers of them.
    features
        Values for each vertex, as for a PointCloud. "nx", "ny" and "nz" are its normal, and
        "uncertainty" is the standard deviation of a vertex that was made up.
    face_features
        Values for each face. "hole_id" is 0 for a measured face. "texcoord" is (faces, 6), with u
        and v at each corner, and "normals" is (faces, 9), with a normal at each corner.
    attributes
        Whatever else the file held, by name.
    """

    vertices: Floats = field(repr=False)
    faces: Ints = field(repr=False)
    features: Mapping[str, Array] = field(default_factory=dict, kw_only=True, repr=False)
    face_features: Mapping[str, Array] = field(default_factory=dict, kw_only=True, repr=False)
    attributes: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def cloud(self) -> PointCloud:
        """Return the vertices with their features."""
        return PointCloud(self.vertices, features=self.features, attributes=self.attributes)

    def checked(self) -> "Mesh":
        """Return the record with plain arrays of float64 and int64, or raise if it is unsound."""
        cloud, faces = self.cloud().checked(), np.asarray(self.faces)
        if faces.ndim != 2 or faces.shape[1] != 3 or faces.dtype.kind not in "iu" or not len(faces):
            raise ValueError(
                f"Faces must be whole numbers of shape (n, 3), not {faces.dtype} of {faces.shape}."
            )
        if faces.min() < 0 or faces.max() >= len(cloud.xyz):
            raise ValueError(f"A face names a vertex that is not among the {len(cloud.xyz):,}.")
        if not np.isfinite(cloud.xyz).all() and not np.isfinite(cloud.xyz[faces]).all():
            raise ValueError("A face has a vertex that is NaN or infinite.")
        for name, values in self.face_features.items():
            if len(values) != len(faces):
                raise ValueError(
                    f"Feature {name!r} has {len(values)} values, for {len(faces)} faces."
                )
        xyz, faces = (
            np.require(cloud.xyz, requirements=["C", "W"]),
            faces.astype(np.int64, copy=False),
        )
        return replace(self, vertices=xyz, faces=faces, features=cloud.features)
