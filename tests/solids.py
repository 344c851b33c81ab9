"""Solids whose true shape is known, for the tests of mesh repair."""

from itertools import pairwise

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

import napari_holefill as hf

TURN = Rotation.from_euler("xyz", [0.4, 1.1, -0.7]).as_matrix()


def box(times=4, extents=(1, 1, 1)):
    mesh = trimesh.creation.box(extents)
    for _ in range(times):
        mesh = mesh.subdivide()
    return mesh


def revolved(profile, sections=48, step=0.12):
    """Return the solid that a profile of (radius, height) sweeps out, with faces of one size."""
    profile = np.array(profile, float)
    points = [
        np.linspace(a, b, max(round(np.linalg.norm(b - a) / step), 1), endpoint=False)
        for a, b in pairwise(profile)
    ]
    return trimesh.creation.revolve(np.vstack([*points, profile[-1]]), sections=sections)


def without(mesh, gone, turn=TURN):
    """Return a solid less some faces, turned so that no axis helps."""
    used, faces = np.unique(mesh.faces[~gone], return_inverse=True)
    return hf.Mesh(mesh.vertices[used] @ turn.T, faces.reshape(-1, 3))


def near(mesh, centre, radius):
    return np.linalg.norm(mesh.triangles_center - centre, axis=1) < radius


def solid(result, turn=TURN):
    """Return a result turned back, after checking that it is closed and sound."""
    mesh = trimesh.Trimesh(result.vertices @ turn, result.faces, process=False)
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
    assert mesh.area_faces.min() > 1e-6 * np.median(mesh.area_faces)
    assert result.report.watertight
    assert not result.report.intersecting
    return mesh


def distances(points, mesh):
    """Return how far each point is from a surface, by trying every face."""
    return trimesh.proximity.closest_point_naive(mesh, points)[1]


def patch_points(result, mesh):
    """Return the middles and corners of the new faces."""
    new = mesh.triangles[len(mesh.faces) - result.report.faces_added :]
    return np.vstack([new.mean(axis=1), new[:, 0]])
