import json
import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ground, hills, sphere, without
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import napari_holefill as hf
from napari_holefill.datasets.lidar import ground_height, survey
from napari_holefill.points.methods import METHODS, mls

each_method = pytest.mark.parametrize("method", [name for name in METHODS if name != "kriging"])
CLOUD = without(without(ground(noise=0.02), (20, 20), 7), (42, 40), 4)


@cache
def filled(method):
    return hf.fill_points(CLOUD, method=method)


def error(points, height=hills):
    return points[:, 2] - height(points[:, 0], points[:, 1])


def within(points, centre, radius):
    return len(points) - len(without(points, centre, radius))


@each_method
def test_a_footprint_is_filled_on_the_slope_at_the_density_around_it(method):
    def slope(x, y):
        return 0.5 * x - 0.2 * y

    points = ground(height=slope)
    footprint = (np.abs(points[:, 0] - 30) < 12) & (np.abs(points[:, 1] - 30) < 8)
    result = hf.fill_points(points[~footprint], method=method)
    assert np.abs(error(result.new_points, slope)).max() < 1e-6
    assert result.holes[0].new_points == pytest.approx(footprint.sum(), rel=0.15)
    assert result.holes[0].area == pytest.approx(24 * 16, rel=0.2)
    assert result.holes[0].centre == pytest.approx((30, 30, 9), abs=1.5)
    assert KDTree(points[~footprint]).query(result.new_points)[0].min() > 0.3


@each_method
@pytest.mark.parametrize(("scale", "offset"), [(1, (563000, 5146000, 900)), (1e-6, 0), (3281, 0)])
def test_units_and_offset_do_not_matter(method, scale, offset):
    moved = hf.fill_points(CLOUD * scale + offset, method=method).new_points
    expected = filled(method).new_points
    np.testing.assert_allclose((moved - offset) / scale, expected, atol=1e-5)


@each_method
def test_threads_and_repeated_points_do_not_matter_and_the_input_stays(method, monkeypatch):
    given_points = np.asfortranarray(np.vstack([CLOUD, CLOUD[::2]]))
    given_points.flags.writeable = False
    monkeypatch.setenv("HOLEFILL_THREADS", "3")
    result = hf.fill_points(given_points, method=method)
    monkeypatch.setenv("HOLEFILL_THREADS", "1")
    assert np.array_equal(result.new_points, filled(method).new_points)
    assert np.array_equal(result.record.xyz, np.vstack([given_points, result.new_points]))
    assert np.array_equal(
        result.record.features["hole_id"] == 0,
        np.arange(len(result.record.xyz)) < len(given_points),
    )
    assert (result.uncertainty is not None) == METHODS[method].has_uncertainty


@each_method
@given(
    st.integers(0, 1000), st.sampled_from(["auto", "terrain", "sheet", "object"]), st.integers(0, 3)
)
def test_any_cloud_gives_finite_points(method, seed, surface, flat_axes):
    rng = np.random.default_rng(seed)
    points = without(rng.normal(size=(rng.integers(40, 400), 3)), (0, 0), 0.6).round(seed % 3)
    points[:, 3 - min(flat_axes, 2) :] = 5
    if len(np.unique(points, axis=0)) >= 12:
        result = hf.fill_points(points, method=method, surface=surface)
        assert np.isfinite(result.new_points).all()
        assert sum(hole.new_points for hole in result.holes) == len(result.new_points)


def test_the_methods_rank_as_expected_on_curved_ground():
    errors = {m: error(filled(m).new_points).std() for m in METHODS}
    assert errors["auto"] == errors["kriging"] < 0.03
    assert errors["imls"] == pytest.approx(errors["mls"])
    assert errors["imls"] < 0.5 * min(errors["idw"], errors["nearest"])


def test_kriging_learns_the_grain():
    def furrows(x, y):
        return np.sin((x + 0.6 * y) / 2.5)

    cloud = without(ground(height=furrows, noise=0.01), (30, 30), 6)
    fitted, pooled = (hf.fill_points(cloud, method="kriging", adaptation=a) for a in (5, 0))
    assert error(fitted.new_points, furrows).std() < 0.6 * error(pooled.new_points, furrows).std()


def test_krigings_uncertainty_covers_a_new_measurement():
    cloud = ground(20_000, 110, noise=0.1)
    for centre in np.mgrid[15:100:20, 15:100:20].reshape(2, -1).T:
        cloud = without(cloud, centre, 4.5)
    result = hf.fill_points(cloud)
    misses = error(result.new_points) + np.random.default_rng(0).normal(
        0, 0.1, len(result.new_points)
    )
    assert 0.92 < np.mean(np.abs(misses) < 2 * result.uncertainty) < 0.99
    assert result.report.expected_rmse == pytest.approx(misses.std(), rel=0.2)


@pytest.mark.parametrize(("method", "tolerance"), [("auto", 0.03), ("imls", 0.2)])
def test_a_long_winding_hole_is_fitted_in_pieces_without_seams(method, tolerance):
    cloud = ground(40_000, 150)
    x, y = cloud[:, :2].T
    result = hf.fill_points(
        cloud[(np.abs(y - 75 - 40 * np.sin(x / 15)) > 9) | (np.abs(x - 75) > 65)], method=method
    )
    new, misses = result.new_points, error(result.new_points)
    assert result.holes[0].new_points > 3500
    assert misses.std() < tolerance
    assert np.abs(misses - misses[KDTree(new).query(new, 2)[1][:, 1]]).max() < tolerance


def test_imls_is_weighted_least_squares():
    samples, place = np.random.default_rng(0).uniform(-9, 9, (3, 50)), np.array([[1.0], [2.0]])
    (u, v), z = samples[:2] - place, samples[2]
    squared = u * u + v * v
    root = (1 - squared / (2 * squared.max())) * (squared + 4) ** -0.75
    basis = np.array([u**0, u, v, u * u, u * v, v * v])
    expected = np.linalg.lstsq((basis * root).T, z * root)[0][0]
    for heights in (mls.orthogonal_heights, mls.normal_equation_heights):
        assert heights(samples, place, 3.0)[0] == pytest.approx(expected)


def test_imls_keeps_its_digits_where_the_normal_equations_lose_them():
    turn = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    radius = 10 + 1e-6 * (-1) ** np.arange(80)
    samples = np.array([radius * np.cos(turn), radius * np.sin(turn), radius**2 / 50])
    assert abs(mls.orthogonal_heights(samples, np.zeros((2, 1)), 3.0)[0]) < 1e-6
    assert abs(mls.normal_equation_heights(samples, np.zeros((2, 1)), 3.0)[0]) > 0.1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", ["L", "U"])
def test_the_notch_of_a_concave_survey_stays_empty(shape, seed):
    cloud = without(ground(12_000, seed=seed), (10, 10), 4)
    right = 60 if shape == "L" else 42

    def in_notch(points):
        return (points[:, 0] > 25) & (points[:, 0] < right) & (points[:, 1] > 25)

    new = hf.fill_points(cloud[~in_notch(cloud)], method="nearest").new_points
    assert not in_notch(new).any()
    assert within(new, (10, 10), 4) > 100


def test_an_island_is_data():
    x, y = np.mgrid[0:60:0.7, 0:60:0.7].reshape(2, -1)
    cloud = np.column_stack([x, y, 3 * np.exp(-((x - 30) ** 2 + (y - 30) ** 2) / 60)])
    distance = np.hypot(*(cloud[:, :2] - 30).T)
    result = hf.fill_points(cloud[(distance < 4) | (distance > 13)])
    assert result.holes[0].area == pytest.approx(np.pi * (13**2 - 4**2), rel=0.2)
    assert within(result.new_points, (30, 30), 3) == 0
    assert result.new_points[:, 2].max() > 1.5


def test_the_threshold_follows_the_local_spacing_unless_it_is_given():
    dense, sparse = without(ground(30_000), (30, 30), 2), ground(600, seed=1) + np.array([60, 0, 0])
    cloud = np.vstack([dense, sparse])
    result = hf.fill_points(cloud, surface="terrain")
    assert within(result.new_points, (30, 30), 2) > 70
    assert np.count_nonzero(result.new_points[:, 0] > 65) < 30
    assert not hf.fill_points(cloud, surface="terrain", max_edge=20).holes


@pytest.mark.parametrize("turn", [(90, 0, 0), (50, 70, 10), (180, 0, 0)])
def test_a_wall_in_any_orientation(turn):
    rotation = Rotation.from_euler("xyz", turn, degrees=True)
    new = rotation.inv().apply(hf.fill_points(rotation.apply(CLOUD)).new_points)
    assert within(new, (20, 20), 7) > 200
    assert error(new).std() < 0.03


def test_holes_all_round_an_object_and_an_island_in_one():
    centres = np.array([(0, 0, 1), (0, 0, -1), (1, 0, 0), (0, -0.6, 0.8)])
    cloud = sphere(20_000)
    island = cloud[cloud[:, 0] > 0.997]
    for centre in centres:
        cloud = without(cloud, centre, 0.25)
    result = hf.fill_points(np.vstack([cloud, island]))
    assert (result.report.settings["surface"], len(result.holes)) == ("object", 4)
    assert np.abs(np.linalg.norm(result.new_points, axis=1) - 1).max() < 0.003
    assert all(within(result.new_points, centre, 0.25) > 200 for centre in centres)
    assert within(result.new_points, (1, 0, 0), 0.06) == 0


def test_the_open_edge_of_a_scan_stays_open():
    shell = sphere()[sphere()[:, 2] > -0.2]
    result = hf.fill_points(without(shell, (1, 0, 0.6), 0.3))
    assert len(result.holes) == 1
    assert "the scan's own edge" in str(result.report)


@pytest.fixture(scope="module")
def lidar():
    return survey(side=120)


def test_the_ground_class_is_used_and_water_is_left_unless_asked(lidar):
    result = hf.fill_points(lidar)
    (pond,) = [hole for hole in result.holes if hole.holds_water]
    assert (pond.new_points, "water" in pond.left) == (0, True)
    assert error(result.new_points, ground_height).std() < 0.12
    assert set(result.new_record.features["classification"]) == {2}
    assert hf.fill_points(lidar, fill_water=True, method="idw").holes[pond.id - 1].new_points > 300
    assert not any(
        hole.holds_water for hole in hf.fill_points(lidar, classes=[2, 9], holes=[]).holes
    )
    report = json.loads(pickle.loads(pickle.dumps(result)).report.to_json())
    assert (report["format_version"], report["points_added"]) == (1, len(result.new_points))
    assert any("water" in left["reason"] for left in report["left"])


def test_a_ground_filter_is_offered_and_finds_the_same_holes(lidar):
    assert "ground filter" in str(hf.fill_points(lidar.xyz).report)
    new = hf.fill_points(lidar.xyz, ground_filter=True, method="idw").new_points
    classified = hf.fill_points(lidar, method="idw").new_points
    assert np.mean(KDTree(new).query(classified)[0] < 1) > 0.8


@pytest.mark.parametrize(
    ("choice", "filled"),
    [({"holes": [2]}, 2), ({"min_area": 100}, 1), ({"min_area": 40, "max_area": 100}, 2)],
)
def test_only_the_chosen_holes_are_filled(choice, filled):
    result = hf.fill_points(CLOUD, method="idw", **choice)
    assert set(result.new_record.features["hole_id"]) == {filled}
    assert sum(left.holes for left in result.report.left) == len(result.holes) - 1


def test_new_points_take_colour_and_a_second_fill_numbers_on():
    red = np.where(CLOUD[:, 0] < 30, 200, 10).astype(np.uint8)
    features = {"red": red, "green": red * 0, "blue": red * 0, "intensity": red + 1}
    first = hf.fill_points(hf.PointCloud(CLOUD, features=features), holes=[1])
    assert set(first.new_record.features["red"]) == {200}
    assert not first.new_record.features["intensity"].any()
    second = hf.fill_points(first.record, min_area=40).record.features["hole_id"]
    assert set(second) == {0, 1, 2}


def test_a_line_of_points_has_no_hole_and_gaps_in_the_array_take_no_part():
    line = np.outer(np.arange(50.0) ** 2, [1, 2, 3])
    assert hf.fill_points(line).new_points.shape == (0, 3)
    result = hf.fill_points(np.vstack([CLOUD, [np.nan, 0, 0]]))
    assert np.array_equal(result.new_points, filled("auto").new_points)
    assert "finite" in str(result.report)


def test_work_can_be_cancelled():
    def cancel(done):
        if done > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        hf.fill_points(CLOUD, progress=cancel)


@pytest.mark.parametrize(
    ("points", "options", "message"),
    [
        (CLOUD[:3], {}, "at least 12 distinct points, and there are 3"),
        (np.ones((99, 3)), {}, "there are 1"),
        (np.empty((0, 3)), {}, "there are 0"),
        (CLOUD[:, :2], {}, r"shape \(n, 3\)"),
        (CLOUD, {"method": "spline"}, "no method"),
        (CLOUD, {"surface": "roof"}, "terrain"),
        (CLOUD, {"max_edge": -1}, "positive"),
        (CLOUD, {"classes": [2]}, "no classification"),
        (CLOUD, {"holes": [999]}, "no hole 999"),
        (CLOUD, {"max_area": "big"}, "max_area"),
        (hf.PointCloud(CLOUD, unit="degree"), {}, "degrees"),
        (hf.PointCloud(CLOUD, features={"red": [1]}), {}, "'red'"),
    ],
)
def test_bad_input_is_named(points, options, message):
    with pytest.raises(ValueError, match=message):
        hf.fill_points(points, **options)
