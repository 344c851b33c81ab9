"""Lay the vertices of a marked area onto a patch that has other triangles."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.mesh.geometry import dots, face_vectors, lengths, unit, vertex_vectors
from napari_holefill.mesh.intersections import nearest_hits
from napari_holefill.mesh.patch import MeshPatch

# Every vertex is tried against every face, so a larger area stays smooth.
_MOST_PAIRS = 300_000_000
# Faces lie on different sides of a crease if the cosine between them is under this.
_CREASE = 0.9


def draped(patch: MeshPatch, model: MeshPatch) -> MeshPatch | None:
    """Move a patch's new points along their normals onto the model; None if any misses it."""
    rim, count = len(patch.rim), len(patch.new_points)
    if count * len(model.triangles) > _MOST_PAIRS:
        return None
    target = (model.origin - patch.origin + model.scale * model.points) / patch.scale
    normals = unit(vertex_vectors(patch.points, patch.triangles))[rim:]
    rises, faces = nearest_hits(target, model.triangles, patch.new_points, normals)
    if (faces < 0).any():
        return None
    points = patch.new_points + rises[:, None] * normals
    sides = unit(face_vectors(target, model.triangles))[faces]
    edges = np.column_stack([patch.triangles.ravel(), patch.triangles[:, [1, 2, 0]].ravel()]) - rim
    points = _onto_creases(points, sides, edges[edges.min(axis=1) >= 0])
    deviations = None
    if model.deviations is not None and len(model.deviations):
        nearest = KDTree(target[len(model.rim) :]).query(points)[1]
        deviations = model.deviations[nearest] * model.scale / patch.scale
    return replace(patch.moved(points), kind=model.kind, deviations=deviations)


def _onto_creases(points: Floats, normals: Floats, edges: Ints) -> Floats:
    """Move the nearer end of each edge across a crease onto the plane of its other end."""
    own, other = edges[dots(*normals[edges.T]) < _CREASE].T
    there = np.abs(dots(points[own] - points[other], normals[other]))
    back = np.abs(dots(points[own] - points[other], normals[own]))
    nearer = np.round(there - back, 6) + 1e-9 * np.sign(own - other) < 0
    moved = points.copy()
    for vertex in np.unique(own[nearer]).tolist():
        planes = np.append(vertex, other[nearer & (own == vertex)])
        misses = dots(points[planes] - points[vertex], normals[planes])
        step = np.linalg.lstsq(normals[planes], misses, rcond=0.1)[0]
        moved[vertex] += step if lengths(step) < 1.5 else 0
    return moved
