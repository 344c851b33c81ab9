"""Add patches to a mesh, with features like those around them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.missing import as_measured
from napari_holefill.mesh.geometry import unit, vertex_vectors
from napari_holefill.mesh.methods.fairing import taut
from napari_holefill.mesh.patch import MeshPatch
from napari_holefill.mesh.repair import Repair, joined_arrays
from napari_holefill.mesh.topology.search import MeshHole
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import COLOURS, blank
from napari_holefill.records.mesh import NORMALS, TEXTURE_PAIRS

_SHADES = (*COLOURS, "alpha")
_TEXTURE = {name for pair in TEXTURE_PAIRS for name in pair}
_FACE_LOOKS = (*_SHADES, "material", "object", "smoothing", "texnumber", "texcoord")


def with_patches(mesh: Mesh, repairs: Sequence[Repair], holes: Sequence[MeshHole]) -> Mesh:
    """Return a new mesh: the given one, and then the patches for its `holes`."""
    patches = [repair.patch for repair in repairs]
    vertices, faces = joined_arrays(mesh.vertices, mesh.faces, patches)
    whole = replace(mesh, vertices=vertices, faces=faces)
    if not repairs:
        return whole
    rims = np.unique(np.concatenate([repair.patch.rim for repair in repairs]))
    face_features = _face_features(mesh, whole, rims)
    given_ids = mesh.face_features.get("hole_id", np.zeros(len(mesh.faces), np.uint32))
    by_id = {hole.id: hole for hole in holes}
    new_ids = [_face_ids(repair, [by_id[id_] for id_ in repair.ids]) for repair in repairs]
    face_features["hole_id"] = np.concatenate([given_ids, *new_ids]).astype(np.uint32)
    features = _vertex_features(mesh, vertices[len(mesh.vertices) :], rims, patches)
    if len(vertices) > len(mesh.vertices):
        given = mesh.features.get("uncertainty", np.zeros(len(mesh.vertices), np.float32))
        added = [repair.uncertainty.astype(np.float32) for repair in repairs]
        features["uncertainty"] = np.concatenate([given, *added])
    whole = replace(whole, features=features, face_features=face_features)
    return with_new_normals(whole, slice(len(mesh.vertices), None), slice(len(mesh.faces), None))


def with_new_normals(mesh: Mesh, vertices: Ints | slice, faces: Ints | slice) -> Mesh:
    """Return the mesh with any normals of these vertices and faces computed from its shape."""
    features, face_features = dict(mesh.features), dict(mesh.face_features)
    on_vertices = all(name in features for name in NORMALS)
    if not on_vertices and "normals" not in face_features:
        return mesh
    normals = unit(vertex_vectors(mesh.vertices, np.ascontiguousarray(mesh.faces[faces])))
    for name, values in zip(NORMALS if on_vertices else (), normals.T, strict=False):
        features[name] = features[name].copy()
        features[name][vertices] = values[vertices]
    if "normals" in face_features:
        face_features["normals"] = face_features["normals"].copy()
        face_features["normals"][faces] = normals[mesh.faces[faces]].reshape(-1, 9)
    return replace(mesh, features=features, face_features=face_features)


def _face_ids(repair: Repair, holes: Sequence[MeshHole]) -> Ints:
    """Return each face's hole. Joined rims share their patch, so that every id stays in use."""
    patch = repair.patch
    if len(holes) == 1:
        return np.full(len(patch.triangles), holes[0].id)
    middles = patch.origin + patch.scale * patch.points[patch.triangles].mean(axis=1)
    distances = [KDTree(hole.outline.mean(axis=1)).query(middles)[0] for hole in holes]
    return np.array(repair.ids)[np.argmin(np.round(np.divide(distances, patch.scale), 5), axis=0)]


def _vertex_features(
    mesh: Mesh, new: Floats, rims: Ints, patches: Sequence[MeshPatch]
) -> dict[str, Array]:
    if not mesh.features or not len(new):
        return dict(mesh.features)
    shades = {name: mesh.features[name] for name in _SHADES if name in mesh.features}
    blended, features = _blended(shades, patches), {}
    nearest = rims[KDTree(mesh.vertices[rims]).query(new)[1]]
    for name, values in mesh.features.items():
        if name in blended:
            added = as_measured(blended[name], values.dtype)
        else:
            added = values[nearest] if name in _TEXTURE else blank(values, len(new))
        features[name] = np.concatenate([values, added])
    return features


def _blended(shades: dict[str, Array], patches: Sequence[MeshPatch]) -> dict[str, Floats]:
    """Return values for the new vertices, each a weighted mean of its neighbours' in its patch."""
    if not shades:
        return {}
    # All patches make one system, in which the rims' points come first.
    rim = np.concatenate([patch.rim for patch in patches])
    is_new = np.concatenate([np.arange(len(p.points)) >= len(p.rim) for p in patches])
    order = np.argsort(is_new, kind="stable")
    starts = np.cumsum([0, *(len(patch.points) for patch in patches)])
    triangles = np.vstack([k + patch.triangles for k, patch in zip(starts, patches, strict=False)])
    points = np.vstack([patch.points for patch in patches])[order]
    values = np.zeros((len(points), len(shades)))
    values[: len(rim)] = np.column_stack([shade[rim] for shade in shades.values()])
    blended = taut(values, np.argsort(order)[triangles], len(rim), points)
    return dict(zip(shades, blended.T, strict=True))


def _face_features(mesh: Mesh, whole: Mesh, rims: Ints) -> dict[str, Array]:
    """Give each new face the look of the nearest corner on a rim.

    It takes one texture coordinate for all its corners, which stands unless the patch is painted.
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
