"""A patch must agree with what was measured."""

import numpy as np
import pytest
from scenes import ground, sphere, without
from scipy.spatial.transform import Rotation

import napari_holefill as hf
from napari_holefill.points.fill import without_fills


def flat(count=2500, side=50.0, seed=0):
    return ground(count, side, lambda x, y: 0 * x, noise=0.02, seed=seed)


def box_distance(points, centre=(25, 25)):
    return np.abs(points[:, :2] - centre).max(axis=1)


def reasons(result):
    return " ".join(left.reason for left in result.report.left)


def classed(*parts):
    labels = np.concatenate([np.full(len(points), label, np.uint8) for label, points in parts])
    return hf.PointCloud(np.vstack([p for _, p in parts]), features={"classification": labels})


@pytest.mark.parametrize("shift", [-15, 15])
@pytest.mark.parametrize("turn", [0, 70])
def test_an_opening_with_a_surface_behind_it_gets_no_lid(shift, turn):
    points, rotation = flat(), Rotation.from_euler("x", turn, degrees=True)
    points[box_distance(points) < 14, 2] += shift
    result = hf.fill_points(rotation.apply(without(points, (25, 25), 4)), surface="object")
    new = rotation.inv().apply(result.new_points)
    inner = new[box_distance(new) < 12]
    assert len(inner) > 30
    assert np.abs(inner[:, 2] - shift).max() < 0.2
    assert "over or under a measured surface" in reasons(result)


@pytest.mark.parametrize("height", [4, 20])
def test_the_shadow_of_a_house_is_filled_on_the_ground(height):
    points = flat()
    house = box_distance(points) < 8
    points[house, 2] += height
    shadow = ~house & (box_distance(points, (32, 25)) < 8)
    new = hf.fill_points(points[~shadow], surface="terrain").new_points
    assert len(new) > 0.7 * shadow.sum()
    assert np.abs(new[:, 2]).max() < 0.2


def test_a_hole_across_a_step_is_filled_on_its_low_side_only():
    points = flat()
    points[points[:, 0] > 25, 2] += 8
    result = hf.fill_points(without(points, (25, 25), 8), surface="terrain")
    assert len(result.new_points) > 60
    assert np.abs(result.new_points[:, 2]).max() < 0.2
    assert result.new_points[:, 0].max() < 25.5
    assert "jump" in result.holes[0].left_in_part
    assert "Left a part of 1 filled hole" in result.report.summary()


def test_a_wall_with_a_recess_is_left_unless_the_scanner_shows_which_side_is_far():
    points = flat()
    points[points[:, 0] > 25, 2] += 4
    wall = without(points, (25, 25), 8)[:, [0, 2, 1]]
    result = hf.fill_points(wall, surface="sheet")
    assert "jump" in result.holes[0].left
    for scanner, far in (((25, 90, 25), 0), ((25, -90, 25), 4)):
        cloud = hf.PointCloud(wall, attributes={"_scanner": np.array(scanner)})
        new = hf.fill_points(cloud, surface="sheet").new_points
        assert len(new) > 40
        assert np.abs(new[:, 1] - far).max() < 0.3


def test_a_twig_on_the_rim_neither_stops_nor_bends_the_patch():
    points = np.vstack([without(flat(), (25, 25), 7), [(30, 25, 9), (22, 21, 6)]])
    new = hf.fill_points(points, surface="terrain").new_points
    assert len(new) > 90
    assert np.abs(new[:, 2]).max() < 0.1


def test_the_space_between_four_tables_stays_empty():
    points = flat(5000)
    x, y = np.abs(points[:, :2] - 25).T
    result = hf.fill_points(points[(np.minimum(x, y) > 3) & (np.hypot(x, y) > 9)])
    assert not (box_distance(result.new_points) < 5).any()
    assert "separate" in reasons(result)


def test_the_rings_of_a_spinning_lidar_are_not_joined():
    turn, radius = np.meshgrid(np.linspace(0, 2 * np.pi, 700, endpoint=False), [4, 6, 9, 14])
    rings = np.column_stack([(radius * np.cos(turn)).ravel(), (radius * np.sin(turn)).ravel()])
    assert not len(hf.fill_points(np.pad(rings, [(0, 0), (0, 1)])).new_points)


def test_a_window_that_the_beams_went_through_stays_open():
    wall, scanner = flat(4000) - (25, 25, 0), np.array([-30.0, 0, 20])
    window = box_distance(wall, (-8, 0)) < 5
    wall[window] = scanner + 2.2 * (wall[window] - scanner)
    points = without(wall, (8, 12, 0), 4)
    result = hf.fill_points(
        hf.PointCloud(points, attributes={"_scanner": scanner}), surface="object"
    )
    assert not (box_distance(result.new_points, (-8, 0)) < 4).any()
    assert (box_distance(result.new_points, (8, 12)) < 3).sum() > 30
    assert "beams" in reasons(result)


def test_ground_is_not_laid_over_returns_that_lie_deeper():
    points = flat()
    pit, house = box_distance(points, (14, 14)) < 5, box_distance(points, (36, 36)) < 5
    deep, roof = points[pit] - (0, 0, 3), points[house] + (0, 0, 6)
    result = hf.fill_points(classed((2, points[~pit & ~house]), (1, deep), (6, roof)))
    assert not (box_distance(result.new_points, (14, 14)) < 4).any()
    assert (box_distance(result.new_points, (36, 36)) < 5).sum() > 50


@pytest.mark.parametrize("returns", [0, 5, 300])
def test_a_lake_is_level_at_its_returns_or_its_shore(returns):
    points = flat(5000)
    radius = np.hypot(*(points[:, :2] - 25).T)
    points[:, 2] += 100 + 0.3 * np.maximum(radius - 12, 0)
    trees = np.add(points[radius > 15][::5], (0, 0, 9))
    cloud = classed((2, points[radius > 12]), (9, points[radius < 11][:returns]), (5, trees))
    assert "water" in hf.fill_points(cloud).holes[0].left
    result = hf.fill_points(cloud, fill_water=True, holes=[1])
    assert len(result.new_points) > 750
    assert np.ptp(result.new_points[:, 2]) < 1e-9
    assert result.new_points[0, 2] == pytest.approx(100, abs=0.04)
    assert set(result.new_record.features["classification"]) == {9}


@pytest.mark.parametrize("shape", ["sphere", "cylinder"])
def test_a_wide_hole_in_a_round_object_is_round_within_its_uncertainty(shape):
    points, axes = sphere(5000), slice(0, 3)
    if shape == "cylinder":
        axes, points = slice(1, 3), points[:, ::-1] * (2, 1, 1)
        points[:, axes] /= np.linalg.norm(points[:, axes], axis=1, keepdims=True)
    points += np.random.default_rng(0).normal(0, 0.002, points.shape)
    result = hf.fill_points(without(points, (0, 0, -1), 0.8))
    errors = np.abs(np.linalg.norm(result.new_points[:, axes], axis=1) - 1)
    assert len(errors) > 250
    assert errors.max() < 0.02
    assert np.mean(errors < 2 * result.uncertainty) > 0.9
    assert np.median(result.uncertainty) < 0.03


@pytest.mark.parametrize("method", ["auto", "idw"])
def test_the_uncertainty_holds_on_ground_with_steps_that_kriging_does_not_expect(method):
    def terraces(x, y):
        return 0.6 * np.floor((x + 4 * np.sin(y / 5)) / 7)

    points = ground(9000, 95, terraces, noise=0.02)
    for centre in np.mgrid[12:90:17, 12:90:17].reshape(2, -1).T:
        points = without(points, centre, 4)
    result = hf.fill_points(points, method=method)
    errors = result.new_points[:, 2] - terraces(*result.new_points[:, :2].T)
    assert 0.9 < np.mean(np.abs(errors) < 2 * result.uncertainty) < 0.995


def test_fills_accumulate_and_one_hole_can_be_redone_or_reverted():
    cloud = without(without(ground(2500, 50, noise=0.02), (15, 15), 7), (36, 36), 5)
    first = hf.fill_points(cloud, holes=[2], method="nearest")
    second = hf.fill_points(first.record, min_area=50)
    assert [hole.id for hole in second.holes] == [hole.id for hole in first.holes]
    assert (second.holes[1].left, second.holes[1].earlier_ids) == ("filled before", (2,))
    assert second.holes[1].expected_error == pytest.approx(first.holes[1].expected_error, 1e-5)
    redone = hf.fill_points(second.record, holes=[2])
    assert np.array_equal(redone.new_points, hf.fill_points(cloud, holes=[2]).new_points)
    assert len(redone.record.xyz) == len(second.record.xyz)
    assert redone.holes[1].expected_error < 0.5 * first.holes[1].expected_error
    assert np.array_equal(without_fills(redone.record, [1, 2]).xyz, cloud)


def test_a_gap_at_the_edge_is_counted_and_a_ragged_edge_is_not():
    assert not hf.fill_points(flat(), method="nearest").report.left
    (left,) = hf.fill_points(without(flat(), (0, 25), 9), method="nearest").report.left
    assert (left.holes, "edge" in left.reason) == (1, True)
    assert left.area == pytest.approx(np.pi * 81 / 2, rel=0.3)


def test_every_colour_like_field_comes_from_the_neighbours():
    points = without(flat(), (25, 25), 6)
    names = ["nir", "Rf", "diffuse_red", "scalar_Near_Infrared", "Band 4", "rgb", "NormalX"]
    features = dict.fromkeys([*names, "range", "gps_time"], np.full(len(points), 0.7))
    new = hf.fill_points(hf.PointCloud(points, features=features), method="nearest").new_record
    assert [name for name in features if np.allclose(new.features[name], 0.7)] == names
