"""Add patches to a mesh, with features like those around them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.missing import as_measured
from napari_holefill.mesh.patch import MeshPatch
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import COLOURS, blank

_LOOKS = (*COLOURS, "alpha", "nx", "ny", "nz", "s", "t", "u", "v", "texture_u", "texture_v")
_FACE_LOOKS = (*COLOURS, "alpha", "material", "texnumber", "texcoord")


def with_patches(mesh: Mesh, patches: Mapping[int, MeshPatch]) -> Mesh:
    """Return a new mesh: the given one, and then the `patches`, which are keyed by hole id."""
    vertices, faces, count = [mesh.vertices], [mesh.faces], len(mesh.vertices)
    for patch in patches.values():
        new = patch.points[len(patch.rim) :]
        vertices.append(patch.origin + patch.scale * new)
        faces.append(np.append(patch.rim, count + np.arange(len(new)))[patch.triangles])
        count += len(new)
    whole = replace(mesh, vertices=np.concatenate(vertices), faces=np.concatenate(faces))
    if not patches:
        return whole
    rims = np.unique(np.concatenate([patch.rim for patch in patches.values()]))
    face_features = _face_features(mesh, whole, rims)
    given_ids = mesh.face_features.get("hole_id", np.zeros(len(mesh.faces)))
    new_ids = np.repeat(list(patches), [len(patch.triangles) for patch in patches.values()])
    face_features["hole_id"] = np.concatenate([given_ids, new_ids]).astype(np.uint32)
    features = _vertex_features(mesh, whole.vertices[len(mesh.vertices) :], rims)
    return replace(whole, features=features, face_features=face_features)


def _vertex_features(mesh: Mesh, new: Floats, rims: Ints) -> dict[str, Array]:
    if not mesh.features or not len(new):
        return dict(mesh.features)
    distances, near = KDTree(mesh.vertices[rims]).query(new, list(range(1, min(len(rims), 8) + 1)))
    weights, features = np.maximum(distances / distances.max(), 1e-9) ** -2, {}
    for name, values in mesh.features.items():
        if name in COLOURS:
            added = as_measured(
                np.average(values[rims[near]], axis=1, weights=weights), values.dtype
            )
        else:
            added = values[rims[near[:, 0]]] if name in _LOOKS else blank(values, len(new))
        features[name] = np.concatenate([values, added])
    return features


def _face_features(mesh: Mesh, whole: Mesh, rims: Ints) -> dict[str, Array]:
    """Give each new face the look of the nearest corner on a rim.

    It takes one texture coordinate for all its corners: a hole has no place in the texture.
    """
    if not mesh.face_features:
        return {}
    faces, corners = np.nonzero(np.isin(mesh.faces, rims))
    centres = whole.vertices[whole.faces[len(mesh.faces) :]].mean(axis=1)
    nearest = KDTree(mesh.vertices[mesh.faces[faces, corners]]).query(centres)[1]
    features = {}
    for name, values in mesh.face_features.items():
        added = values[faces[nearest]] if name in _FACE_LOOKS else blank(values, len(centres))
        if name == "texcoord":
            added = np.tile(added.reshape(-1, 3, 2)[np.arange(len(added)), corners[nearest]], 3)
        features[name] = np.concatenate([values, added])
    return features
