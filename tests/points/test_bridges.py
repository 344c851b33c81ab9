import numpy as np
import pytest
import rasterio
from scenes import disc, ground, plane, without

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.points.conversion.range_images import range_image, scan_cloud
from napari_holefill.points.conversion.rasters import elevation_grid, grid_faces, raster_points

SHAPE = (40, 50)
HOLE = disc(SHAPE, (20, 25), 6)


def scanned(model):
    """Return the true points of a scan, and its cloud with a hole."""
    y, x = np.indices(SHAPE) / 60 - 0.3
    value = 3 + np.sin(4 * x) * y
    rays = np.stack([np.cos(y) * np.cos(7 * x), np.cos(y) * np.sin(7 * x), np.sin(y)], axis=-1)
    xyz = {
        "camera": np.stack([x * value, y * value, value], axis=-1),
        "parallel": np.stack([x, y, value], axis=-1),
        "rotating": rays * value[..., None],
    }[model]
    grid = np.where(HOLE, -1, np.cumsum(~HOLE).reshape(SHAPE) - 1)
    colours = dict.fromkeys(("red", "green", "blue"), np.full((~HOLE).sum(), 90, np.uint8))
    return xyz, hf.PointCloud(xyz[~HOLE], grid=grid, features=colours)


@pytest.mark.parametrize("model", ["camera", "parallel", "rotating"])
def test_a_filled_range_image_goes_back_along_the_scanners_rays(model):
    truth, cloud = scanned(model)
    image = range_image(cloud)
    assert np.array_equal(image.missing, HOLE)
    back = scan_cloud(hf.fill(image, method="spline").record)
    assert np.array_equal(back.xyz[back.grid][~HOLE], cloud.xyz)
    np.testing.assert_allclose(back.xyz[back.grid], truth, atol=5e-3)
    assert np.array_equal(back.features["hole_id"][back.grid], HOLE)
    assert set(back.features["red"]) == {90}


@pytest.mark.parametrize("suffix", [".pcd", ".ply"])
def test_the_shell_fills_an_organised_cloud_as_an_image(tmp_path, suffix):
    truth, cloud = scanned("camera")
    paths = [str(tmp_path / f"{name}{suffix}") for name in ("in", "out")]
    hf.write(paths[0], cloud)
    assert main(["fill", *paths, "--as-image", "--method", "pinc"]) == 0
    back = hf.read(paths[1])
    np.testing.assert_allclose(back.xyz[back.grid], truth, atol=0.02)


def test_an_elevation_grid_lies_in_the_right_place(tmp_path):
    corner = np.array([563000, 5146000, 0])
    points = without(ground(40_000, height=lambda x, y: x + 100 * y), (20, 40), 5) + corner
    cloud = hf.PointCloud(points, crs=rasterio.CRS.from_epsg(32633).to_wkt())
    hf.write(tmp_path / "a.tif", elevation_grid(cloud, 2.0))
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.crs.to_epsg(), tuple(file.bounds)) == (
            32633,
            (563000, 5146000, 563060, 5146060),
        )
        (height,), (hole,) = file.sample([(563011, 5146051), (563020, 5146040)])
    assert height == pytest.approx(11 + 5100, abs=40)
    assert np.isnan(hole)
    assert 0.005 < elevation_grid(cloud).missing.mean() < 0.12


def test_pixels_become_points_on_the_map_or_in_front_of_a_camera():
    heights = np.where(HOLE, -1, plane(SHAPE))
    cloud = raster_points(hf.Raster(heights, nodata=-1, transform=(2, 0, 100, 0, -3, 900)))
    assert cloud.xyz[cloud.grid[1, 2]].tolist() == [105, 895.5, heights[1, 2]]
    a, b, c = cloud.xyz[grid_faces(cloud.grid)].transpose(1, 0, 2)
    assert set(np.cross(b - a, c - a)[:, 2]) == {6}
    seen = raster_points(hf.Raster(np.full((3, 5), 2.0)), focal_length=4)
    assert seen.xyz[-1].tolist() == [1, 0.5, 2]
    degrees = hf.Raster(
        heights, transform=(1e-3, 0, 15, 0, -1e-3, 46), crs=rasterio.CRS.from_epsg(4326).to_wkt()
    )
    assert raster_points(degrees).xyz[0, 0] == pytest.approx(500_039, abs=1)
