"""Narrow gaps that open to the edge of a sheet."""

import numpy as np
import pytest
import trimesh
from scenes import sheet
from solids import TURN, without

import napari_holefill as hf
from napari_holefill.mesh.fill import fill_found
from napari_holefill.mesh.methods import METHODS
from napari_holefill.mesh.topology.search import search_mesh


def height(x, y):
    return 2 * np.sin(x / 9) * np.cos(y / 11)


SHEET = trimesh.Trimesh(*sheet(41, height), process=False)
U, V, _ = SHEET.triangles_center.T
SLIT = (np.abs(U - 20) < 2) & (V < 25)
GAPS = {
    "slit": SLIT,
    "hairline": (np.abs(U - 20.5) < 0.5) & (V < 8),
    "slanted": (np.abs(U - 8 - 0.5 * V) < 1.5) & (V < 30),
    "winding": (np.abs(U - 20 - 4 * np.sin(V / 4)) < 2) & (V < 30),
    "keyhole": (np.hypot(U - 20, V - 12) < 7) | ((np.abs(U - 20) < 1) & (V < 12)),
    "wedge": (np.abs(U - 20) < 3 - V / 10) & (V < 22),
}


def as_solid(result):
    return trimesh.Trimesh(result.vertices @ TURN, result.faces, process=False)


@pytest.mark.parametrize("name", GAPS)
def test_a_gap_is_listed_and_left_and_is_closed_when_chosen(name):
    mesh = without(SHEET, GAPS[name])
    left = hf.fill_mesh(mesh)
    outer, gap = left.holes
    assert (outer.is_outer_rim, gap.is_outer_rim, gap.opens_to) == (True, False, outer.id)
    assert not left.report.faces_added
    assert "opens to the edge" in left.report.summary()
    result = hf.fill_mesh(mesh, holes=[gap.id])
    closed = as_solid(result)
    assert (closed.euler_number, closed.is_winding_consistent) == (1, True)
    assert closed.area == pytest.approx(SHEET.area, rel=0.003)
    assert np.abs(closed.vertices[:, 2] - height(*closed.vertices[:, :2].T)).max() < 0.1
    assert not result.report.intersecting
    assert len(hf.fill_mesh(result.record).holes) == 1


@pytest.mark.parametrize("method", METHODS)
def test_gaps_side_by_side_are_two_and_are_numbered_after_the_holes(method):
    lost = SLIT | ((np.abs(U - 25) < 1) & (V < 20)) | (np.hypot(U - 8, V - 30) < 2)
    result = hf.fill_mesh(without(SHEET, lost), method=method, holes=[2, 3, 4])
    assert [hole.opens_to for hole in result.holes] == [None, None, 1, 1]
    assert as_solid(result).area == pytest.approx(SHEET.area, rel=0.003)


@pytest.mark.parametrize(
    "lost",
    [
        (U < 20) & (V < 20),
        np.hypot(U - 20, V) < 10,
        (np.abs(U - 20) > 1) & (V < 25),
        np.random.default_rng(0).uniform(0, 2.5, 41)[U.astype(int)] > V,
    ],
    ids=["corner", "bay", "spit", "ragged"],
)
def test_other_shapes_of_an_edge_are_no_gaps(lost):
    assert not any(hole.opens_to for hole in hf.fill_mesh(without(SHEET, lost)).holes)


def test_an_island_in_a_gap_is_joined_to_it():
    lost = (np.abs(U - 20) < 4) & (V < 30) & ~((np.abs(U - 20) < 2) & (np.abs(V - 15) < 2))
    result = hf.fill_mesh(without(SHEET, lost), holes=[2])
    assert result.holes[1].islands == 1
    assert as_solid(result).area == pytest.approx(SHEET.area, rel=0.003)


def test_the_outer_rim_is_closed_together_with_its_gaps_in_either_order():
    search = search_mesh(without(SHEET, SLIT))
    for first, second in ((1, 2), (2, 1), (1, 1)):
        result = fill_found(search, fill_found(search, holes=[first]), holes=[second])
        assert result.report.watertight
        assert as_solid(result).is_watertight
