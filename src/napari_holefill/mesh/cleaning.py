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
    counts_as, features = counts_as.astype(np.int64), dict(whole.features)
    face_features = dict(whole.face_features)
    for pair in TEXTURE_PAIRS:
        if set(pair) <= features.keys() and "texcoord" not in face_features:
            texture = np.column_stack([features[name] for name in pair])
            if not np.array_equal(texture, texture[counts_as]):  # A seam needs them on corners.
                face_features["texcoord"] = texture[whole.faces].reshape(-1, 6)
                features = {name: values for name, values in features.items() if name not in pair}
    face_features = {name: values[sources] for name, values in face_features.items()}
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
        features={name: values[kept] for name, values in features.items()},
        face_features=face_features,
    )


def _barycentric(triangles: Floats, points: Floats) -> Floats:
    """Return (faces, points, 3): the share of each of a triangle's corners in each point."""
    spokes = triangles[:, None] - points[:, :, None]
    areas = cross(spokes[:, :, [1, 2, 0]], spokes[:, :, [2, 0, 1]])
    normals = areas.sum(axis=2, keepdims=True)
    return dots(areas, normals) / np.maximum(dots(normals, normals), 1e-300)
