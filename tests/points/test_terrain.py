"""The ground filter, the terrain model, and the comparison of methods."""

import json

import numpy as np
import pytest
import rasterio
from scenes import ground, hills, without
from scipy.interpolate import LinearNDInterpolator

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.points.compare import compare_points
from napari_holefill.points.ground import find_ground
from napari_holefill.points.terrain.model import terrain_model

CORNER = np.array([563000.0, 5146000, 900])


@pytest.mark.parametrize(
    "height",
    [
        lambda x, y: -1.2 * np.hypot(x - 45, y - 45),
        lambda x, y: -np.abs(x + 0.4 * y - 60),
        lambda x, y: 10.0 * (x > 45),
        lambda x, y: 8 * np.sin(x / 7) * np.cos(y / 9),
    ],
    ids=["peak", "ridge", "cliff", "waves"],
)
def test_the_ground_filter_keeps_steep_ground_and_removes_what_stands_on_it(height):
    points, rng = ground(12_000, 90, height, noise=0.05), np.random.default_rng(1)
    house = np.abs(points[:, :2] - 72).max(axis=1) < 6
    tree = (np.hypot(*(points[:, :2] - 20).T) < 6) & (rng.random(len(points)) < 0.8)
    points[house, 2] = points[house, 2].max() + 4
    points[tree, 2] += rng.uniform(3, 15, tree.sum())
    points[:3, 2] -= 20
    found = find_ground(points + CORNER)
    assert found[~house & ~tree].mean() > 0.97
    assert found[house | tree].mean() < 0.02
    assert not found[:3].any()
    assert np.array_equal(find_ground((points + CORNER)[::-1])[::-1], found)


def test_the_ground_under_a_house_on_a_steep_slope_is_filled():
    points = ground(4000, 60, lambda x, y: 0.9 * x, noise=0.02)
    house = np.abs(points[:, :2] - 30).max(axis=1) < 6
    points[house, 2] = points[house, 2].max() + 3
    new = hf.fill_points(points, ground_filter=True, method="imls").new_points
    assert len(new) > 0.8 * house.sum()
    assert np.abs(new[:, 2] - 0.9 * new[:, 0]).max() < 0.2


def test_the_shell_writes_a_terrain_model_that_beats_triangles(tmp_path):
    points = without(without(ground(2500, 40, noise=0.05), (20, 20), 6), (0, 0), 7)
    cloud = hf.PointCloud(points + CORNER, crs=rasterio.CRS.from_epsg(32633).to_wkt())
    hf.write(tmp_path / "a.laz", cloud)
    paths = [str(tmp_path / name) for name in ("a.laz", "dtm.tif", "r.json")]
    assert main(["fill", *paths[:2], "--cell-size", "1", "--report", paths[2]]) == 0
    bands = []
    for name in ("dtm.tif", "dtm.mask.tif", "dtm.uncertainty.tif"):
        with rasterio.open(tmp_path / name) as file:
            assert file.crs.to_epsg() == 32633
            assert tuple(file.bounds) == (563000, 5146000, 563040, 5146040)
            bands.append(file.read(1)[::-1].T)
    heights, mask, sigma = bands
    x, y = np.indices(heights.shape) + 0.5
    errors = heights - 900 - hills(x, y)
    triangles = LinearNDInterpolator(points[:, :2], points[:, 2])(x, y) - hills(x, y)
    assert np.isfinite(heights).all()
    assert errors[np.isfinite(triangles)].std() < 0.6 * np.nanstd(triangles)
    assert np.mean(np.abs(errors) < 2 * sigma) > 0.93
    hole = np.hypot(x - 20, y - 20)
    assert mask[hole < 5].all()
    assert mask[(hole > 7) & (x > 8)].mean() < 0.02
    assert json.loads((tmp_path / "r.json").read_text())["pixels_filled"] == mask.sum()


def test_a_notch_is_left_on_request_and_a_lake_is_level():
    points = ground(2500, 50, lambda x, y: 0.3 * np.maximum(np.hypot(x - 12, y - 12) - 7, 0))
    points = points[points[:, :2].min(axis=1) < 25]
    labels = np.where(points[:, 2] > 0, 2, 9)
    cloud = hf.PointCloud(points, features={"classification": labels})
    model = terrain_model(cloud, 2, method="imls")
    assert np.isnan(model.record.data[:10, -10:]).all()
    assert "outside the surveyed area" in model.report.summary()
    assert np.abs(model.record.data[-8:-4, 4:8]).max() < 1e-6
    assert np.isfinite(terrain_model(cloud, 2, method="imls", region="all").record.data).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["b.tif"], "--cell-size"),
        (["b.las", "--cell-size", "1"], r".tif"),
        (["b.tif", "--cell-size", "0"], "positive"),
        (["b.tif", "--cell-size", "1e-5"], "limit"),
        (["b.tif", "--cell-size", "1", "--new-only"], "does not apply"),
        (["b.las", "--uncertainty", "u.tif"], "--cell-size"),
    ],
)
def test_wrong_requests_for_a_terrain_model_are_named(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    hf.write("a.las", hf.PointCloud(ground(500)))
    assert main(["fill", "a.las", *arguments])
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.las"]


def test_a_cell_wider_than_the_survey_works_and_a_line_is_refused():
    flat = ground(500, height=lambda x, y: 0 * x + 7)
    assert terrain_model(flat, 100).record.data.tolist() == [[7]]
    with pytest.raises(ValueError, match="one line"):
        terrain_model(np.outer(np.arange(50.0), [1, 2, 3]), 1)


def test_compare_ranks_the_methods_as_their_true_errors_do():
    cloud = without(ground(3000, 50, noise=0.02), (25, 25), 6)
    comparison = compare_points(cloud, methods=["nearest", "imls", "kriging"])
    assert [row.method for row in comparison.rows] == ["kriging", "imls", "nearest"]
    new = hf.fill_points(cloud, method="nearest").new_points
    true_error = np.sqrt(np.mean((new[:, 2] - hills(*new[:, :2].T)) ** 2))
    assert 0.4 < comparison.rows[2].rmse / true_error < 2.5
    assert comparison.rows[2].rmse_by_distance[-1] > comparison.rows[2].rmse_by_distance[0]
    assert "measured points" in str(comparison)
