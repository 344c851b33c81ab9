"""Organised clouds are filled as range images."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import disc, ground, without

import napari_holefill as hf


def organised(xyz, missing, **more):
    grid = np.where(missing, -1, np.cumsum(~missing).reshape(missing.shape) - 1)
    return hf.PointCloud(xyz[~missing], grid=grid, **more)


@pytest.fixture(scope="module")
def box_and_wall():
    """A camera's view of a box before a wall, with a shadow beside the box and a dark spot."""
    rows, columns = np.indices((60, 80))
    box = (abs(rows - 30) < 12) & (abs(columns - 30) < 10)
    missing = (abs(rows - 30) < 12) & (columns >= 40) & (columns < 47) | disc(
        box.shape, (15, 65), 4
    )
    z = np.where(box, 1.0, 3.0) + np.random.default_rng(0).normal(0, 0.002, box.shape)
    return np.dstack([(columns - 40) / 200 * z, (rows - 30) / 200 * z, z]), missing


def test_a_shadow_goes_on_the_wall_and_the_rows_and_columns_stay(box_and_wall):
    truth, missing = box_and_wall
    result = hf.fill_points(organised(truth, missing))
    assert (result.report.settings["surface"], len(result.holes)) == ("scan", 2)
    np.testing.assert_allclose(result.record.xyz[result.record.grid], truth, atol=0.02)
    assert np.array_equal(result.record.features["hole_id"][result.record.grid] > 0, missing)
    assert result.holes[1].area == pytest.approx(np.pi * (4 * 3 / 200) ** 2, rel=0.2)
    assert (result.uncertainty > 0).all()


def test_a_method_for_points_hangs_nothing_between_the_box_and_the_wall(box_and_wall):
    result = hf.fill_points(organised(*box_and_wall), method="imls")
    z = result.new_points[:, 2]
    assert result.holes[1].new_points > 40
    assert (np.minimum(abs(z - 1), abs(z - 3)) < 0.2).all()
    assert "jump" in result.report.summary()


def test_a_scan_is_refilled_hole_by_hole(box_and_wall):
    first = hf.fill_points(organised(*box_and_wall), holes=[2])
    second = hf.fill_points(first.record)
    assert [(hole.id, hole.left) for hole in second.holes] == [(1, None), (2, "filled before")]
    again = hf.fill_points(second.record, holes=[2]).record
    assert np.array_equal(again.xyz[again.grid], second.record.xyz[second.record.grid])


def test_a_spinning_lidar_fills_a_dark_post_but_not_the_sky():
    lasers = np.radians([-15, 1, -12, 3, -10, 5, -7, 8, -5, 11, -2, 15])
    up, turn = np.meshgrid(lasers, np.linspace(0, 2, 400), indexing="ij")
    ranges = np.where(turn < 1.2, 10.0, 25.0) / np.cos(up)
    scanner = np.array([100.0, 50, 2])
    rays = np.dstack([np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)])
    truth = scanner + ranges[..., None] * rays
    post, sky = (
        (abs(turn - 0.5) < 0.02) & (abs(up) < 0.2),
        (abs(turn - 1.2) < 0.03) & (abs(up) < 0.2),
    )
    filled = hf.fill_points(organised(truth, post | sky, attributes={"_scanner": scanner})).record
    assert np.array_equal(filled.grid < 0, sky)
    np.testing.assert_allclose(filled.xyz[filled.grid[post]], truth[post], atol=0.03)


def test_rows_and_columns_that_only_store_scattered_points_are_no_scan():
    points = without(ground(2500, 50), (25, 25), 6)[:2000]
    cloud = hf.PointCloud(points, grid=np.arange(2000).reshape(40, 50))
    assert hf.fill_points(cloud, method="nearest").report.settings["surface"] == "terrain"
    with pytest.raises(ValueError, match="rows and columns"):
        hf.fill_points(replace(cloud, grid=None), surface="scan")
