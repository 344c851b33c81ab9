"""Write the mending of a mesh's flaws into the mesh itself."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.mesh.geometry import cross, dots
from napari_holefill.mesh.topology.rims import Topology
from napari_holefill.records import Mesh
from napari_holefill.records.mesh import TEXTURE_PAIRS


def cleaned(whole: Mesh, topology: Topology, given_faces: int) -> Mesh:
    """Return a repaired mesh with its first `given_faces` as the topology has mended them.

    The vertices that lose all their faces are left out. No vertex moves.
    """
    sources = np.append(topology.sources, np.arange(given_faces, len(whole.faces)))
    faces = np.vstack([topology.faces, whole.faces[given_faces:]])
    counts_as = np.append(topology.counts_as, range(len(topology.counts_as), len(whole.vertices)))
    counts_as = counts_as.astype(np.int64)
    texture = [whole.features[name] for name in _texture_pair(whole)]
    if not all(np.array_equal(values, values[counts_as]) for values in texture):
        whole = with_corner_texture(whole)  # A seam needs them on corners.
    face_features = {name: values[sources] for name, values in whole.face_features.items()}
    before = counts_as[whole.faces[sources]]
    changed = np.flatnonzero((before != faces).any(axis=1))
    for name in face_features.keys() & {"texcoord", "normals"} if len(changed) else ():
        shares = _barycentric(whole.vertices[before[changed]], whole.vertices[faces[changed]])
        same = faces[changed, :, None] == before[changed, None, :]
        shares = np.where(same.any(axis=2, keepdims=True), same, shares)
        at_corners = face_features[name][changed].reshape(len(changed), 3, -1)
        face_features[name][changed] = (shares @ at_corners).reshape(len(changed), -1)
    kept = np.ones(len(counts_as), bool)
    kept[whole.faces], kept[faces] = False, True
    return replace(
        whole,
        vertices=whole.vertices[kept],
        faces=(np.cumsum(kept) - 1)[faces],
        features={name: values[kept] for name, values in whole.features.items()},
        face_features=face_features,
    )


def with_corner_texture(mesh: Mesh) -> Mesh:
    """Return the mesh with any texture coordinates of its vertices moved to the faces' corners."""
    if not (pair := _texture_pair(mesh)):
        return mesh
    texture = np.column_stack([mesh.features[name] for name in pair])
    return replace(
        mesh,
        features={name: values for name, values in mesh.features.items() if name not in pair},
        face_features={**mesh.face_features, "texcoord": texture[mesh.faces].reshape(-1, 6)},
    )


def _texture_pair(mesh: Mesh) -> tuple[str, ...]:
    pairs = () if "texcoord" in mesh.face_features else TEXTURE_PAIRS
    return next((pair for pair in pairs if set(pair) <= mesh.features.keys()), ())


def _barycentric(triangles: Floats, points: Floats) -> Floats:
    """Return (faces, points, 3): the share of each of a triangle's corners in each point."""
    spokes = triangles[:, None] - points[:, :, None]
    areas = cross(spokes[:, :, [1, 2, 0]], spokes[:, :, [2, 0, 1]])
    normals = areas.sum(axis=2, keepdims=True)
    return dots(areas, normals) / np.maximum(dots(normals, normals), 1e-300)
