"""Sharp edges and corners continue through a hole."""

import numpy as np
import pytest
import trimesh
from solids import box, distances, near, patch_points, revolved, solid, without

import napari_holefill as hf
from napari_holefill.mesh.methods.quadric import Quadric, onto

BOX = box()
DRUM = revolved([(0, 0), (1, 0), (1, 1), (0, 1)], 72, 0.08)
SHAFT = revolved([(0, 0), (1.5, 0), (1.5, 0.6), (0.8, 0.6), (0.8, 1.6), (0, 1.6)], 72, 0.08)
CHAMFERED = revolved([(0, 0), (1, 0), (1, 0.85), (0.85, 1), (0, 1)], 72, 0.07)
NUT = trimesh.creation.cylinder(0.7, 1, sections=6).subdivide().subdivide().subdivide().subdivide()
PIPE = trimesh.creation.annulus(0.6, 1, 3, sections=32).subdivide().subdivide().subdivide()
PLATE = box(4, (1, 1, 0.1))
OCTAHEDRON = trimesh.convex.convex_hull(np.vstack([np.eye(3), -np.eye(3)]))
OCTAHEDRON = OCTAHEDRON.subdivide().subdivide().subdivide().subdivide()
TOP, FRONT = (BOX.face_normals[:, axis] > 0.9 for axis in (2, 0))
CASES = {
    "edge": (BOX, near(BOX, (0.5, 0.03, 0.5), 0.3)),
    "edge, off centre": (BOX, near(BOX, (0.5, 0.03, 0.33), 0.27)),
    "corner": (BOX, near(BOX, (0.5, 0.5, 0.5), 0.45)),
    "corner, off centre": (BOX, near(BOX, (0.5, 0.35, 0.42), 0.33)),
    "two corners": (BOX, near(BOX, (0.5, 0, 0.5), 0.7)),
    "beside an edge": (BOX, near(BOX, (0.4, 0, 0.5), 0.25) & TOP),
    "square notch": (BOX, (np.abs(BOX.triangles_center - 0.5) < 0.25).all(axis=1)),
    "two whole faces": (BOX, TOP | FRONT),
    "a face and a bit": (BOX, TOP | near(BOX, (0.5, 0, 0.5), 0.3)),
    "round edge": (DRUM, near(DRUM, (1, 0, 1), 0.45)),
    "hollow edge": (SHAFT, near(SHAFT, (0.8, 0, 0.6), 0.4)),
    "chamfer": (CHAMFERED, near(CHAMFERED, (0.93, 0, 0.93), 0.4)),
    "blunt corner": (NUT, near(NUT, (0.7, 0, 0.5), 0.35)),
    "chipped pipe": (PIPE, near(PIPE, (0.8, 0, 1.5), 0.45)),
    "side of a plate": (PLATE, near(PLATE, (0.5, 0.5, 0), 0.3)),
    "four faces meet": (OCTAHEDRON, near(OCTAHEDRON, (0, 0, 1), 0.5)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_machined_part_comes_back_to_a_hundredth_of_its_side(name):
    whole, lost = CASES[name]
    result = hf.fill_mesh(without(whole, lost), holes=[1])
    closed = solid(result)
    patch = trimesh.Trimesh(closed.vertices, closed.faces[(~lost).sum() :], process=False)
    truth = trimesh.Trimesh(whole.vertices, whole.faces[lost], process=False)
    removed = whole.vertices[np.setdiff1d(whole.faces[lost], whole.faces[~lost])]
    limit = 0.01 if name in ("round edge", "hollow edge", "chamfer", "chipped pipe") else 1e-6
    assert distances(removed[:: len(removed) // 150 + 1], patch).max() < limit
    assert distances(patch.triangles_center[:: len(patch.faces) // 60 + 1], truth).max() < limit
    assert closed.volume == pytest.approx(whole.volume, rel=limit / 5)


@pytest.mark.parametrize("name", ["edge", "corner"])
def test_noise_does_not_blunt_a_box(name):
    noisy = BOX.copy()
    noisy.vertices += np.random.default_rng(1).normal(0, 0.002, BOX.vertices.shape)
    result = hf.fill_mesh(without(noisy, CASES[name][1]))
    closed = solid(result)
    assert np.abs(np.abs(patch_points(result, closed)).max(axis=1) - 0.5).max() < 0.01
    assert distances([(0.5, 0.5 * (name == "corner"), 0.5)], closed) < 0.01
    assert 0.0005 < result.holes[0].expected_error < 0.01


def test_a_coarse_ball_gets_no_edges():
    ball = trimesh.creation.icosphere(2)
    result = hf.fill_mesh(without(ball, near(ball, (0.3, 0.2, 0.93), 0.6)))
    assert result.holes[0].filled_with == "a smooth patch"


def test_a_quadric_continues_a_cylinder_from_a_strip():
    rng = np.random.default_rng(0)
    turn, along = rng.uniform(0, 0.8, 60), rng.uniform(0, 3, 60)
    normals = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    points = 9 * normals + np.outer(along, [0, 0, 1])
    found = onto([Quadric.fitted(points, points, normals)], np.array([[4.0, 7.0, 6.0]]))
    assert np.hypot(*found[0, :2]) == pytest.approx(9, abs=0.01)
