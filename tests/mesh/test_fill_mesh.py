import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ball, cut, open_edges, sheet

import napari_holefill as hf
from napari_holefill.datasets.pot import broken_pot
from napari_holefill.mesh.geometry import face_vectors
from napari_holefill.mesh.intersections import crossing_faces
from napari_holefill.mesh.methods import METHODS
from napari_holefill.mesh.triangulation.spanning import closes, span_optimally
from napari_holefill.points.conversion.rasters import grid_faces

each_method = pytest.mark.parametrize("method", METHODS)
VERTICES, WHOLE = ball(16_000)
FACES = cut(VERTICES, cut(VERTICES, WHOLE, (0, 0, 1), 0.5), (1, 0, 0), 0.2)


def off_sphere(result):
    return np.abs(np.linalg.norm(result.vertices[len(VERTICES) :], axis=1) - 1).max()


@each_method
def test_a_hole_of_100_edges_is_closed_and_wound_like_its_surroundings(method):
    vertices, faces = np.asfortranarray(VERTICES), FACES.astype(np.uint32)
    vertices.flags.writeable = faces.flags.writeable = False
    result = hf.fill_mesh(vertices, faces, method=method)
    assert len(result.holes[0].outline) > 100
    assert open_edges(result.faces) == 0
    assert np.array_equal(result.vertices[: len(VERTICES)], VERTICES)
    assert np.array_equal(result.faces[: len(FACES)], FACES)
    assert np.array_equal(
        np.flatnonzero(result.record.face_features["hole_id"]),
        np.arange(len(FACES), len(result.faces)),
    )
    assert not result.report.intersecting
    assert (len(result.vertices) == len(VERTICES)) == (method == "flat")


@pytest.mark.parametrize("method", ["auto", "fair", "csrbf"])
def test_a_patch_is_as_dense_as_its_surroundings_and_has_no_slivers(method):
    result = hf.fill_mesh(VERTICES, FACES, method=method)
    assert result.report.faces_added == pytest.approx(len(WHOLE) - len(FACES), rel=0.35)
    corners = result.vertices[result.faces[len(FACES) :]]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).max(axis=1)
    areas = np.linalg.norm(face_vectors(result.vertices, result.faces[len(FACES) :]), axis=1)
    assert np.quantile(areas / longest**2, 0.02) > 0.1


def test_the_methods_rank_as_expected_on_a_sphere():
    errors = {
        m: off_sphere(hf.fill_mesh(VERTICES, FACES, method=m)) for m in ("auto", "fair", "csrbf")
    }
    smooth = off_sphere(hf.fill_mesh(VERTICES, FACES, method="csrbf", kernel="wendland2"))
    assert max(errors["auto"], errors["fair"]) < 0.02
    assert smooth < errors["csrbf"] < 0.16


@each_method
@pytest.mark.parametrize(("scale", "offset"), [(1e-5, 0), (1e3, (563000, 5146000, 0))])
def test_units_offset_and_threads_do_not_matter(method, scale, offset, monkeypatch):
    expected = hf.fill_mesh(VERTICES, FACES, method=method)
    monkeypatch.setenv("HOLEFILL_THREADS", "1")
    moved = hf.fill_mesh(VERTICES * scale + offset, FACES, method=method)
    assert np.array_equal(moved.faces, expected.faces)
    np.testing.assert_allclose((moved.vertices - offset) / scale, expected.vertices, atol=1e-5)


@each_method
def test_an_open_sheet_keeps_its_rim_and_its_plane(method):
    vertices, whole = sheet(height=lambda x, y: 0.3 * x - 0.2 * y)
    faces = cut(vertices, cut(vertices, whole, (9, 9), 5), (20, 20), 6, inner=2.5)
    result = hf.fill_mesh(vertices, faces, method=method)
    assert open_edges(result.faces) == open_edges(whole)
    assert [(hole.is_outer_rim, hole.islands) for hole in result.holes] == [
        (True, 0),
        (False, 1),
        (False, 0),
    ]
    assert "outer rim" in str(result.report)
    np.testing.assert_allclose(result.vertices @ [0.3, -0.2, -1], 0, atol=1e-7)
    vectors = face_vectors(result.vertices, result.faces)[:, 2]
    assert vectors.min() >= -1e-9
    assert vectors.sum() == pytest.approx(29**2)


def test_an_outer_rim_is_closed_when_it_is_chosen():
    dome = WHOLE[VERTICES[WHOLE].mean(axis=1)[:, 2] > 0.3]
    assert hf.fill_mesh(VERTICES, dome).report.faces_added == 0
    assert open_edges(hf.fill_mesh(VERTICES, dome, holes=[1], method="flat").faces) == 0


def test_one_hole_chosen_and_the_report():
    result = hf.fill_mesh(VERTICES, FACES, holes=[2])
    assert result.vertices[result.faces[len(FACES) :]][..., 0].min() > 0.9
    assert open_edges(result.faces) == len(result.holes[0].outline)
    report = json.loads(pickle.loads(pickle.dumps(result)).report.to_json())
    assert (report["holes_filled"], report["left"][0]["reason"]) == (1, "not chosen")
    assert set(hf.fill_mesh(result.record).record.face_features["hole_id"]) == {0, 1, 2}


def test_every_part_is_kept_and_dirt_does_not_stop_the_rest():
    count, (a, b, _) = len(VERTICES), FACES[len(FACES) // 2]
    vertices = np.vstack([VERTICES, VERTICES + 5, 1.2 * VERTICES[[a, b]], [np.nan, 0, 0]])
    fin, degenerate = [[a, b, 2 * count], [2 * count, b, 2 * count + 1]], [a, a, b]
    faces = np.vstack([FACES, FACES + count, fin, degenerate])
    result = hf.fill_mesh(vertices, faces)
    assert result.report.holes_filled == 4
    assert "non-manifold" in result.holes[-1].left
    assert open_edges(np.delete(result.faces, range(len(faces) - 3, len(faces)), axis=0)) == 0


def test_a_face_wound_the_other_way_on_the_rim():
    faces = FACES.copy()
    rim = hf.fill_mesh(VERTICES, FACES, method="flat").faces[len(FACES) :]
    wrong = np.flatnonzero(np.isin(FACES, rim).sum(axis=1) == 2)[0]
    faces[wrong] = faces[wrong, ::-1]
    result = hf.fill_mesh(VERTICES, faces)
    assert open_edges(np.vstack([FACES, result.faces[len(FACES) :]])) == 0


def test_the_seams_of_a_soup_are_no_holes():
    soup = VERTICES[FACES].reshape(-1, 3)
    result = hf.fill_mesh(soup, np.arange(len(soup)).reshape(-1, 3))
    assert len(result.holes) == 2
    assert open_edges(np.unique(result.vertices, axis=0, return_inverse=True)[1][result.faces]) == 0


@each_method
@given(st.integers(0, 1000), st.sampled_from([0.02, 0.1, 0.25]))
def test_holes_that_touch_are_closed_one_by_one(method, seed, share):
    vertices, whole = ball(150)
    result = hf.fill_mesh(
        vertices, whole[np.random.default_rng(seed).random(len(whole)) > share], method=method
    )
    assert np.isfinite(result.vertices).all()
    assert open_edges(result.faces) == sum(len(hole.outline) for hole in result.holes if hole.left)
    assert share > 0.1 or not result.report.left


def test_a_hole_that_goes_round_a_limb():
    turn, along = np.meshgrid(np.arange(60) * np.pi / 30, np.arange(80) * np.pi / 40, indexing="ij")
    reach = 4 + np.cos(turn)
    vertices = np.dstack([reach * np.cos(along), reach * np.sin(along), np.sin(turn)]).reshape(
        -1, 3
    )
    grid = np.pad(np.arange(len(vertices)).reshape(60, 80), (0, 1), "wrap")
    whole = grid_faces(grid)
    middles = vertices[whole].mean(axis=1)
    lost = (middles[:, 0] > 3.5) & (np.abs(middles[:, 1]) < 0.6)
    result = hf.fill_mesh(vertices, whole[~lost])
    new = result.vertices[len(vertices) :]
    assert open_edges(result.faces) == 0
    assert np.abs(np.hypot(np.hypot(*new[:, :2].T) - 4, new[:, 2]) - 1).max() < 0.15
    assert "no height field" in str(hf.fill_mesh(vertices, whole[~lost], method="csrbf").report)


@pytest.mark.parametrize(
    "wave", [0.0, pytest.param(3.0, marks=pytest.mark.slow)], ids=["in a plane", "folded over"]
)
def test_a_rim_of_5000_edges(wave):
    turn = np.arange(5000) * 2 * np.pi / 5000
    circle = np.column_stack(
        [np.cos(turn + 0.5 * wave * np.sin(2 * turn)), np.sin(turn), wave * np.sin(2 * turn) / 5]
    )
    vertices = np.vstack([circle, circle * [1.001, 1.001, 1] - [0, 0, 0.001], [0, 0, -9]])
    at, on = np.arange(5000), (np.arange(5000) + 1) % 5000
    faces = np.vstack(
        [
            np.column_stack(t)
            for t in (
                (at, at + 5000, on),
                (on, at + 5000, on + 5000),
                (at + 5000, at * 0 + 10000, on + 5000),
            )
        ]
    )
    result = hf.fill_mesh(vertices, faces)
    assert open_edges(result.faces) == 0
    assert 5000 < result.report.faces_added < 200_000


def test_the_triangulation_prefers_aligned_normals_and_avoids_taken_edges():
    roof = np.array([(0, 0, 1.0), (3, -1, 0), (6, 0, 1), (3, 1, 0)])
    normals = np.array([(0, -1, 1), (0, -1, 1), (0, 1, 1), (0, 1, 1)]) / 2**0.5
    edges, none = np.array([(0, 1), (1, 2), (2, 3), (3, 0)]), np.empty((0, 2), int)
    along_ridge = span_optimally(roof, normals, none)
    assert sorted(map(sorted, along_ridge.tolist())) == [[0, 1, 2], [0, 2, 3]]
    ridge = np.array([(0, 2), (2, 0)])
    assert not closes(along_ridge, edges, ridge)
    assert closes(span_optimally(roof, normals, ridge), edges, ridge)


def test_a_patch_that_crosses_the_mesh_is_flagged():
    vertices = np.vstack([VERTICES, 0.3 * VERTICES + [0, 0.1, 1]])
    result = hf.fill_mesh(vertices, np.vstack([FACES, WHOLE + len(VERTICES)]))
    assert [hole.intersects for hole in result.holes] == [True, False]
    assert "intersects" in str(result.report)


@given(st.integers(0, 1000))
def test_crossings_match_a_plain_test(seed):
    triangles = np.random.default_rng(seed).normal(size=(12, 1, 3)) + np.random.default_rng(
        seed + 1
    ).normal(size=(12, 3, 3))

    def pierces(edges, face):
        for p, q in zip(edges, np.roll(edges, 1, axis=0), strict=True):
            a, b, t = np.linalg.solve(
                np.array([face[1] - face[0], face[2] - face[0], p - q]).T, p - face[0]
            )
            if min(a, b, 1 - a - b, t, 1 - t) > 0:
                return True
        return False

    expected = [
        any(pierces(a, b) or pierces(b, a) for b in np.delete(triangles, k, 0))
        for k, a in enumerate(triangles)
    ]
    assert (
        crossing_faces(triangles.reshape(-1, 3), np.arange(36).reshape(12, 3), 5).tolist()
        == expected[5:]
    )


def test_a_red_mesh_gets_a_red_patch():
    shades = {"red": 200, "green": 0, "blue": 10, "confidence": 7}
    features = {name: np.full(len(VERTICES), value, np.uint8) for name, value in shades.items()}
    added = hf.fill_mesh(hf.Mesh(VERTICES, FACES, features=features)).record.features
    assert {name: set(added[name][len(VERTICES) :]) for name in shades} == {
        "red": {200},
        "green": {0},
        "blue": {10},
        "confidence": {0},
    }


def test_the_sample_is_repaired():
    result = hf.fill_mesh(broken_pot())
    assert (open_edges(result.faces), sum(hole.islands for hole in result.holes)) == (0, 1)
    assert np.linalg.det(result.vertices[result.faces]).sum() > 0


@pytest.mark.parametrize(
    ("vertices", "faces", "options", "message"),
    [
        (VERTICES, None, {}, "vertices and faces"),
        (VERTICES[:, :2], FACES, {}, r"\(n, 3\)"),
        (VERTICES, FACES[:0], {}, r"\(0, 3\)"),
        (VERTICES, FACES * 1.0, {}, "whole numbers"),
        (VERTICES, -FACES, {}, "not among"),
        (VERTICES * np.nan, FACES, {}, "NaN"),
        (VERTICES, FACES, {"method": "imls"}, "no method"),
        (VERTICES, FACES, {"holes": [7]}, "no hole 7"),
    ],
)
def test_bad_input_is_named(vertices, faces, options, message):
    with pytest.raises(ValueError, match=message):
        hf.fill_mesh(vertices, faces, **options)
