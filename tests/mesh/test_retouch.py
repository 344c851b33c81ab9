"""Marked areas, and work that is added to or taken back."""

import numpy as np
import pytest
import trimesh
from scenes import sheet
from solids import box, distances, near, revolved, solid, without

import napari_holefill as hf
from napari_holefill.mesh.fill import fill_found, reverted
from napari_holefill.mesh.topology.search import search_mesh

BALL = trimesh.creation.icosphere(4)
NO_TURN = np.eye(3)


def dented(mesh, centre, radius, depth):
    closeness = np.maximum(1 - np.linalg.norm(mesh.vertices - centre, axis=1) / radius, 0)
    inward = -np.array(centre) / np.linalg.norm(centre)
    return mesh.vertices + depth * np.outer(np.sqrt(closeness), inward), closeness > 0


@pytest.mark.parametrize(("method", "limit"), [("auto", 0.003), ("fair", 0.003), ("csrbf", 0.04)])
def test_a_dent_is_rebuilt_and_nothing_else_moves(method, limit):
    vertices, mask = dented(BALL, (0, 0, 1), 0.35, 0.2)
    result = hf.fill_mesh(vertices, BALL.faces, mask=mask, method=method)
    assert np.abs(np.linalg.norm(result.vertices, axis=1) - 1).max() < limit
    assert np.array_equal(result.vertices[~mask], vertices[~mask])
    assert np.array_equal(solid(result, NO_TURN).faces, BALL.faces)
    assert np.array_equal(result.uncertainty > 0, mask)
    assert np.array_equal(result.record.face_features["hole_id"], mask[BALL.faces].any(axis=1))
    assert result.report.vertices_moved == mask.sum()
    by_number = hf.fill_mesh(vertices, BALL.faces, mask=np.flatnonzero(mask), method=method)
    assert np.array_equal(by_number.vertices, result.vertices)


def test_lettering_is_taken_off_a_slope_also_where_it_reaches_the_border():
    truth, faces = sheet(height=lambda x, y: 0.3 * x - 0.2 * y)
    x, y = truth[:, :2].T
    mask = ((np.abs(x - 8) < 2) & (y < 20)) | ((np.abs(x - 20) < 5) & (np.abs(y - 15) < 2))
    result = hf.fill_mesh(truth + np.outer(mask, [0, 0, 3]), faces, mask=mask)
    np.testing.assert_allclose(result.vertices @ [0.3, -0.2, -1], 0, atol=1e-6)
    assert [hole.is_marked for hole in result.holes] == [False, True, True]


@pytest.mark.parametrize("centre", [(0.5, 0, 0.5), (0.5, 0.5, 0.5)], ids=["edge", "corner"])
def test_a_dent_in_a_box_gets_its_edges_back(centre):
    whole = box()
    vertices, mask = dented(whole, centre, 0.27, 0.08)
    closed = solid(hf.fill_mesh(vertices, whole.faces, mask=mask), NO_TURN)
    assert np.abs(np.abs(closed.triangles_center).max(axis=1) - 0.5).max() < 0.01
    assert distances([centre], closed) < 0.01


def test_a_groove_round_a_rod_is_evened_out():
    rod = revolved([(0, -2), (1, -2), (1, 2), (0, 2)], step=0.2)
    mask = np.abs(rod.vertices[:, 2]) < 0.9
    result = hf.fill_mesh(
        rod.vertices * np.where(mask[:, None], [0.7, 0.7, 1], 1), rod.faces, mask=mask
    )
    assert solid(result, NO_TURN).volume == pytest.approx(rod.volume, rel=0.003)


def test_a_dent_around_a_hole_in_a_soup():
    vertices, _ = dented(BALL, (0, 0, 1), 0.35, 0.1)
    soup = vertices[BALL.faces[~near(BALL, (0, 0.1, 1), 0.15)]].reshape(-1, 3)
    mask = np.linalg.norm(soup, axis=1) < 0.9999
    result = hf.fill_mesh(soup, np.arange(len(soup)).reshape(-1, 3), mask=mask)
    assert np.abs(np.linalg.norm(result.vertices, axis=1) - 1).max() < 0.005


def test_a_part_that_is_marked_whole_is_left():
    result = hf.fill_mesh(BALL.vertices, BALL.faces, mask=np.ones(len(BALL.vertices), bool))
    assert np.array_equal(result.vertices, BALL.vertices)
    assert "no unmarked surface" in result.report.summary()


@pytest.mark.parametrize(
    ("mask", "message"), [([True], "each of the"), ([0.5], "each of the"), ([-1], "not among")]
)
def test_a_bad_mask_is_named(mask, message):
    with pytest.raises(ValueError, match=message):
        hf.fill_mesh(BALL.vertices, BALL.faces, mask=mask)


HOLED = without(
    BALL,
    near(BALL, (0, 0, 1), 0.4) | near(BALL, (1, 0, 0), 0.3) | near(BALL, (0, 1, 0), 0.2),
    NO_TURN,
)


def test_fills_accumulate_and_one_hole_is_redone_or_taken_back():
    search = search_mesh(HOLED)
    first = fill_found(search, holes=[2])
    every = fill_found(search, first, holes=[1, 3])
    assert np.array_equal(every.vertices, hf.fill_mesh(HOLED).vertices)
    redone = fill_found(search, every, holes=[2], method="flat")
    assert [row["method"] for row in redone.report.patches] == ["auto", "flat", "auto"]
    solid(redone, NO_TURN)
    back = reverted(redone, [1, 2])
    assert [hole.left is None for hole in back.holes] == [False, False, True]
    assert np.array_equal(back.vertices, hf.fill_mesh(HOLED, holes=[3]).vertices)


def test_marked_areas_accumulate_too():
    search = search_mesh(HOLED)
    south, west = (
        np.linalg.norm(HOLED.vertices - c, axis=1) < 0.3 for c in ((0, 0, -1), (-1, 0, 0))
    )
    both = fill_found(search, fill_found(search, holes=[], mask=south), holes=[1], mask=west)
    assert [(h.id, h.left is None) for h in both.holes] == [
        (1, True),
        (2, False),
        (3, False),
        (4, True),
        (5, True),
    ]
    redone = fill_found(search, both, holes=[4], method="flat")
    assert [row["method"] for row in redone.report.patches] == ["auto", "flat", "auto"]
    assert np.array_equal(reverted(redone, [4]).uncertainty[: len(west)] > 0, west)


def test_a_mesh_that_was_filled_before_keeps_its_marks_and_ids():
    first = hf.fill_mesh(HOLED, holes=[2])
    second = hf.fill_mesh(first.record)
    assert [hole.id for hole in second.holes] == [1, 3]
    marks = second.record.face_features["hole_id"]
    assert np.array_equal(marks[: len(first.faces)], first.record.face_features["hole_id"])
    assert np.array_equal(second.uncertainty[: len(first.vertices)], first.uncertainty)
    assert np.array_equal(
        second.uncertainty > 0, np.arange(len(second.vertices)) >= len(HOLED.vertices)
    )
