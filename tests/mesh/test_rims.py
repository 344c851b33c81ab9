"""Flat caps, rings and bands."""

import json

import numpy as np
import pytest
import trimesh
from solids import TURN, box, near, patch_points, revolved, solid, without

import napari_holefill as hf

PIPE = revolved([(0.6, 0), (1, 0), (1, 3), (0.6, 3), (0.6, 0)], step=0.2)
ROD = revolved([(0, -3), (1, -3), (1, 3), (0, 3)], step=0.2)
BALL = trimesh.creation.icosphere(3)


def top(mesh):
    return mesh.face_normals[:, 2] > 0.999


@pytest.mark.parametrize(
    "whole",
    [
        box(),
        box(0),
        box(3, (1, 1, 0.1)),
        trimesh.creation.cylinder(1, 4, sections=150),
        revolved([(0, 0), (2, 0), (1, 1), (0, 1)]),
        revolved([(0, 0), (1, 1.5), (0, 1.5)]),
    ],
    ids=["box", "twelve faces", "tray", "cylinder", "chamfer", "cone"],
)
def test_a_plane_rim_gets_a_flat_cap(whole):
    result = hf.fill_mesh(without(whole, top(whole)))
    assert solid(result).volume == pytest.approx(whole.volume, rel=1e-6)
    assert result.report.volume == pytest.approx(whole.volume, rel=1e-6)
    assert [hole.filled_with for hole in result.holes] == ["a flat cap"]
    np.testing.assert_allclose(result.holes[0].normal, TURN[:, 2], atol=1e-9)


def test_a_noisy_ragged_rim_on_upright_walls_gets_a_flat_cap():
    rng, whole = np.random.default_rng(0), box(5)
    whole.vertices += rng.normal(0, 0.001, whole.vertices.shape)
    level = 0.5 - rng.uniform(0.01, 0.045, len(whole.vertices))
    lost = (whole.vertices[:, 2] > level)[whole.faces].all(axis=1)
    assert solid(hf.fill_mesh(without(whole, lost))).volume == pytest.approx(1, rel=0.025)


def test_a_plane_rim_on_a_curved_surface_gets_its_dome_and_the_report_gives_the_bulge():
    globe = trimesh.creation.uv_sphere(count=[24, 24])
    result = hf.fill_mesh(without(globe, globe.vertices[globe.faces, 2].min(axis=1) > 0.8))
    flat = hf.fill_mesh(
        without(globe, globe.vertices[globe.faces, 2].min(axis=1) > 0.8), method="flat"
    )
    assert solid(result).volume == pytest.approx(globe.volume, rel=0.003)
    assert result.report.volume_without_bulge == pytest.approx(solid(flat).volume)
    assert result.holes[0].bulge == pytest.approx(solid(result).volume - solid(flat).volume)
    assert "without the bulge" in result.report.summary()


@pytest.mark.parametrize("method", ["auto", "flat"])
@pytest.mark.parametrize(
    "whole",
    [
        PIPE,
        revolved([(0.3, 0), (1, 0), (1, 0.1), (0.3, 0.1), (0.3, 0)]),
        revolved([(0.97, 0), (1, 0), (1, 1), (0.97, 1), (0.97, 0)]),
        PIPE + PIPE.copy().apply_scale((0.4, 0.4, 1)),
    ],
    ids=["pipe", "washer", "thin wall", "pipe in a pipe"],
)
def test_nested_plane_rims_get_a_ring(whole, method):
    closed = solid(hf.fill_mesh(without(whole, top(whole)), method=method))
    assert closed.euler_number == 0
    assert closed.volume == pytest.approx(whole.volume, rel=1e-6)


def test_a_pipe_without_both_ends_and_a_hole_around_a_bore():
    ends = np.abs(PIPE.face_normals[:, 2]) > 0.9
    assert solid(hf.fill_mesh(without(PIPE, ends))).volume == pytest.approx(PIPE.volume)
    disc = revolved([(0.3, 0), (2, 0), (2, 1), (0.3, 1), (0.3, 0)])
    lost = top(disc) & near(disc, (0.1, 0, 1), 0.8)
    closed = solid(hf.fill_mesh(without(disc, lost)))
    assert (closed.euler_number, closed.volume) == (0, pytest.approx(disc.volume))


def test_holes_through_both_skins_of_a_shell_are_not_a_ring():
    inner = BALL.copy().apply_scale(0.9)
    inner.invert()
    shell = BALL + inner
    result = hf.fill_mesh(without(shell, near(shell, (0, 0, 1), 0.4)))
    assert solid(result).body_count == 2
    assert not any(hole.joined_to for hole in result.holes)


def slab(mesh, half, slant=0.0, ragged=0.0, middle=0.0):
    x, _, z = mesh.triangles_center.T
    return np.abs(z - middle - slant * x) < half + ragged * np.sin(5 * x)


RING = trimesh.creation.torus(3, 0.7, 80, 24)
BANDS = {
    "limb": (ROD, slab(ROD, 1)),
    "long": (ROD, slab(ROD, 2.2)),
    "slanted and ragged": (ROD, slab(ROD, 1, 0.4, 0.15)),
    "cone": (cone := revolved([(0, -2), (1.5, -2), (0.5, 2), (0, 2)], step=0.2), slab(cone, 0.8)),
    "square": (bar := box(4, (1, 1, 2)), slab(bar, 0.4, 0.3)),
    "ball": (BALL, slab(BALL, 0.35)),
    "bent": (RING, (RING.triangles_center[:, 0] > 0) & (np.abs(RING.triangles_center[:, 1]) < 1.2)),
    "pipe": (PIPE, slab(PIPE, 0.6, middle=1.5)),
}


@pytest.mark.parametrize("name", BANDS)
def test_rims_that_face_each_other_get_a_band(name):
    whole, lost = BANDS[name]
    result = hf.fill_mesh(without(whole, lost))
    closed = solid(result)
    assert (closed.body_count, closed.euler_number) == (1, whole.euler_number)
    assert closed.volume == pytest.approx(whole.volume, rel=0.01)
    assert {hole.filled_with for hole in result.holes} == {"a band"}


@pytest.mark.parametrize("method", ["flat", "fair", "csrbf"])
def test_every_method_joins_a_band(method):
    closed = solid(hf.fill_mesh(without(*BANDS["limb"]), method=method))
    assert (closed.body_count, closed.volume) == (1, pytest.approx(ROD.volume, rel=0.04))


def test_rims_are_joined_or_kept_apart_when_asked():
    long = revolved([(0, -6), (1, -6), (1, 6), (0, 6)], 24, 0.3)
    apart = without(long, slab(long, 4))
    assert solid(hf.fill_mesh(apart)).body_count == 2
    joined = hf.fill_mesh(apart, join=[(1, 2)])
    assert solid(joined).volume == pytest.approx(long.volume, rel=0.005)
    assert [hole.joined_to for hole in joined.holes] == [(2,), (1,)]
    assert json.loads(joined.report.to_json())["settings"]["join"] == [[1, 2]]
    limb = without(*BANDS["limb"])
    assert solid(hf.fill_mesh(limb, join=False)).body_count == 2
    assert solid(hf.fill_mesh(limb, holes=[2])).body_count == 1
    assert solid(hf.fill_mesh(without(PIPE, top(PIPE)), join=[(2, 1)])).euler_number == 0


def test_two_holes_side_by_side_are_joined_by_a_handle():
    slab_ = box(4, (2, 2, 1))
    lost = near(slab_, (0.6, 0, 0.5), 0.22) | near(slab_, (-0.6, 0, 0.5), 0.22)
    result = hf.fill_mesh(without(slab_, lost), join=[(1, 2)])
    closed = solid(result)
    assert closed.euler_number == 0
    assert patch_points(result, closed)[:, 2].max() > 1


@pytest.mark.parametrize(
    ("join", "message"),
    [
        ([1, 2], "pairs"),
        ([(1,)], "pairs"),
        ("1,2", "pairs"),
        ([(1, 9)], "no hole 9"),
        ([(1, 1)], "twice"),
    ],
)
def test_a_bad_join_is_named(join, message):
    with pytest.raises(ValueError, match=message):
        hf.fill_mesh(without(*BANDS["limb"]), join=join)


@pytest.mark.parametrize(("sections", "step"), [(6, 2.0), (12, 0.5), (16, 4.0), (64, 0.15)])
@pytest.mark.parametrize(
    "wall",
    [[(1, 0), (1, 4)], [(1, 0), (1, 1.3)], [(1, 0), (2.5, 4)], [(1, 0), (1, 0.3), (1.6, 1.5)]],
    ids=["limb", "cup", "tapered", "neck"],
)
def test_a_nearly_plane_rim_gets_no_dome_however_coarse_the_mesh(wall, sections, step):
    whole = revolved([(0, 0), *wall, (0, wall[-1][1])], sections, step)
    end, (x, y, z) = whole.face_normals[:, 2] < -0.999, whole.vertices.T
    whole.vertices[:, 2] += 0.07 * (x**2 - y**2) * (z == 0)
    result = hf.fill_mesh(without(whole, end))
    assert result.holes[0].filled_with == "a flat cap"
    assert solid(result).volume == pytest.approx(whole.volume, rel=0.02)
