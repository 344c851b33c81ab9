"""Dirty meshes, and patches that are tried again."""

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from solids import box, near, revolved, solid, without

import napari_holefill as hf

BALL = trimesh.creation.icosphere(3)
HOLED = without(BALL, near(BALL, (0, 0, 1), 0.5))
EXPECTED = hf.fill_mesh(HOLED)


def cracked(mesh, rng, width=1e-5):
    corners = mesh.vertices[mesh.faces].reshape(-1, 3)
    loose = np.arange(len(corners)).reshape(-1, 3)
    return hf.Mesh(corners + rng.normal(0, width, corners.shape), loose)


def doubled(mesh, rng):
    again = mesh.faces[rng.random(len(mesh.faces)) < 0.2]
    return hf.Mesh(mesh.vertices, np.vstack([mesh.faces, again[::2], again[1::2, ::-1]]))


def mixed(mesh, rng, share=0.5):
    turned = rng.random((len(mesh.faces), 1)) < share
    return hf.Mesh(mesh.vertices, np.where(turned, mesh.faces[:, ::-1], mesh.faces))


def with_junctions(mesh, rng):
    """Split some faces in four along one edge, and not their neighbours."""
    chosen = rng.random(len(mesh.faces)) < 0.1
    a, b, c = mesh.faces[chosen].T
    new = [mesh.vertices[a] + t * (mesh.vertices[b] - mesh.vertices[a]) for t in (0.2, 0.5, 0.9)]
    along = [a, *(len(mesh.vertices) + np.arange(3 * len(a)).reshape(3, -1)), b]
    pieces = [np.column_stack([along[k], along[k + 1], c]) for k in range(4)]
    return hf.Mesh(np.vstack([mesh.vertices, *new]), np.vstack([mesh.faces[~chosen], *pieces]))


FLAWS = {
    "cracks": cracked,
    "doubled_faces": doubled,
    "reversed_faces": mixed,
    "t_junctions": with_junctions,
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_does_not_stop_the_fill_and_stays_unless_it_is_cleaned(flaw):
    dirty = FLAWS[flaw](HOLED, np.random.default_rng(0))
    result = hf.fill_mesh(dirty)
    assert np.array_equal(result.faces[: len(dirty.faces)], dirty.faces)
    assert np.array_equal(result.vertices[: len(dirty.vertices)], dirty.vertices)
    assert (len(result.holes), result.report.holes_filled) == (1, 1)
    assert [name for name, count in result.report.flaws.items() if count][-1] == flaw
    assert result.report.watertight == (flaw == "reversed_faces")
    assert "Cleaning it would mend" in result.report.summary()
    clean = hf.fill_mesh(dirty, clean=True)
    assert solid(clean).volume == pytest.approx(EXPECTED.report.volume, rel=2e-3)
    assert result.report.volume == pytest.approx(solid(clean).volume)
    assert "Cleaning mended" in clean.report.summary()


@settings(max_examples=8, deadline=None)
@given(st.integers(0, 1000))
def test_all_flaws_at_once(seed):
    rng, mesh = np.random.default_rng(seed), HOLED
    for spoil in (with_junctions, doubled, mixed):
        mesh = spoil(mesh, rng)
    result = hf.fill_mesh(cracked(mesh, rng, 1e-7), clean=True)
    assert result.report.holes_filled == 1
    assert (solid(result).body_count, solid(result).euler_number) == (1, 2)
    assert solid(result).volume == pytest.approx(EXPECTED.report.volume, rel=2e-3)


def test_the_counts_are_those_of_the_flaws():
    a, b, _ = HOLED.faces[300]
    vertices = np.vstack([HOLED.vertices, 1.1 * HOLED.vertices[a]])
    faces = np.vstack([HOLED.faces, HOLED.faces[:3], [[0, 0, 1], [a, b, len(HOLED.vertices)]]])
    faces[100:105] = faces[100:105, ::-1]
    report = hf.fill_mesh(vertices, faces, clean=True).report
    assert report.watertight
    assert {name: count for name, count in report.flaws.items() if count} == {
        "doubled_faces": 3,
        "stray_faces": 1,
        "collapsed_faces": 1,
        "reversed_faces": 5,
    }


def test_cleaning_keeps_each_corner_its_texture_coordinate():
    rng = np.random.default_rng(0)
    soup = cracked(mixed(with_junctions(HOLED, rng), rng, 0.2), rng, 0)
    shift = np.repeat(np.arange(len(soup.faces)) % 2, 3)
    features = {"s": soup.vertices[:, 0] + shift, "t": soup.vertices[:, 1]}
    mesh = hf.Mesh(
        soup.vertices, soup.faces, features=features, face_features={"shift": shift[::3]}
    )
    record = hf.fill_mesh(mesh, clean=True).record
    measured = record.face_features["hole_id"] == 0
    texture = record.face_features["texcoord"].reshape(-1, 3, 2).copy()
    texture[..., 0] -= record.face_features["shift"][:, None]
    corners = record.vertices[record.faces][..., :2]
    np.testing.assert_allclose(texture[measured], corners[measured], atol=1e-9)


def test_a_narrow_notch_in_a_rim_is_not_taken_for_a_crack():
    vertices, (a, b) = HOLED.vertices.copy(), EXPECTED.holes[0].outline[[0, 2], 0]
    first, second = (np.flatnonzero((vertices == end).all(axis=1))[0] for end in (a, b))
    vertices[second] = a + 0.005 * (b - a)
    result = hf.fill_mesh(vertices, HOLED.faces, method="flat")
    assert (first != second, result.report.flaws["cracks"]) == (True, 0)
    assert trimesh.Trimesh(result.vertices, result.faces, process=False).is_watertight


def test_a_narrow_hole_and_a_thin_wall_are_not_taken_for_cracks():
    plate = box(0, (1, 1, 0.0005))
    result = hf.fill_mesh(without(plate, plate.face_normals[:, 0] > 0.9))
    assert solid(result).volume == pytest.approx(0.0005)
    foil = revolved([(0.9995, 0), (1, 0), (1, 1), (0.9995, 1), (0.9995, 0)], 24, 0.3)
    result = hf.fill_mesh(without(foil, foil.face_normals[:, 2] > 0.9), method="flat")
    assert solid(result).volume == pytest.approx(foil.volume)


@pytest.mark.parametrize("method", ["auto", "flat", "fair", "csrbf"])
def test_a_rim_with_straight_runs_gets_no_face_without_area(method):
    whole = box(3)
    lost = (np.abs(whole.triangles_center - [0.5, 0, 0.5]) < 0.25).all(axis=1)
    solid(hf.fill_mesh(without(whole, lost), method=method))


def test_a_rim_that_passes_one_place_twice_is_two_holes():
    fan = np.flatnonzero((BALL.faces == 50).any(axis=1))
    middles = BALL.triangles_center[fan]
    lost = fan[[0, np.linalg.norm(middles - middles[0], axis=1).argmax()]]
    faces, side = BALL.faces.copy(), np.cross(middles[0], BALL.vertices[50])
    right = fan[middles @ side > 1e-9]
    faces[right] = np.where(faces[right] == 50, len(BALL.vertices), faces[right])
    vertices = np.vstack([BALL.vertices, BALL.vertices[50]])
    result = hf.fill_mesh(vertices, np.delete(faces, lost, axis=0), clean=True)
    assert (len(result.holes), result.report.faces_added) == (2, 2)
    assert solid(result, np.eye(3)).volume == pytest.approx(BALL.volume)


def test_another_method_is_tried_before_a_patch_crosses_the_mesh():
    bead = trimesh.creation.icosphere(1, 0.05).apply_translation((0, 0, 1))
    both = BALL + bead
    lost = near(both, (0, 0, 1), 0.6) & (np.arange(len(both.faces)) < len(BALL.faces))
    result = hf.fill_mesh(without(both, lost))
    assert solid(result).body_count == 2
    assert result.holes[0].filled_with == "flat triangles"
    assert "crossed the mesh" in result.report.summary()
