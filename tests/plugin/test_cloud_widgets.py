"""Point clouds in a real viewer."""

import json

import numpy as np
import pytest
import rasterio
from qtpy.QtCore import Qt
from scenes import disc, ground, plane, without

import napari_holefill as hf
from napari_holefill.datasets.lidar import survey
from napari_holefill.plugin.display.camera import camera_of
from napari_holefill.plugin.quantities import number
from napari_holefill.points.methods import METHODS
from napari_holefill.points.terrain.model import terrain_model

CORNER = np.array([563000.0, 5146000.0, 900.0])
FIND = "Find holes in a point cloud"


@pytest.fixture
def opened(viewer, tmp_path):
    """A small UTM survey, dropped on the viewer."""
    cloud, crs = survey(side=80, density=1.5), rasterio.CRS.from_epsg(32633).to_wkt()
    hf.write(
        tmp_path / "plot.laz", hf.PointCloud(cloud.xyz + CORNER, features=cloud.features, crs=crs)
    )
    viewer.open(tmp_path / "plot.laz", plugin="napari-holefill")
    return hf.read(tmp_path / "plot.laz")


def green_pixels(viewer):
    red, green, blue, _ = np.moveaxis(viewer.screenshot(flash=False).astype(int), -1, 0)
    return int(((green > red + 40) & (green > blue + 30)).sum())


def test_a_utm_survey_shows_at_once_and_unmirrored(viewer, tmp_path):
    points = ground(20_000, height=lambda x, y: 0.01 * x)
    north_east = (points[:, 0] > 40) & (points[:, 1] > 40)
    colours = {"red": 255 * north_east, "green": 255 * ~north_east, "blue": 0 * north_east}
    hf.write(tmp_path / "a.laz", hf.PointCloud(points + CORNER, features=colours))
    (layer,) = viewer.open(tmp_path / "a.laz", plugin="napari-holefill")
    assert np.abs(layer.data).max() < 100
    shot = viewer.screenshot(flash=False)[..., :3]
    red, green = (np.argwhere(shot[..., k] > 200) for k in (0, 1))
    assert len(green) > 0.1 * shot[..., 0].size
    down, right = red.mean(axis=0) - green.mean(axis=0)
    assert down < 0 < right


def test_fills_accumulate_and_are_mended_and_saved(
    viewer, opened, dock, press, count, cells, answer, tmp_path
):
    widget, expected, source = dock(), hf.fill_points(opened), viewer.layers["plot"]
    table, holes = widget.table, expected.holes
    assert count(widget).startswith(f"Found {len(holes)} holes")
    assert cells(table, "area")[0] == number(holes[0].area)
    assert table.model.headerData(1, Qt.Orientation.Horizontal) == "area\n(m²)"
    assert len(viewer.layers["plot holes"].data) == sum(len(hole.outline) for hole in holes)
    assert viewer.layers["plot hole numbers"].text.values.tolist() == cells(table, "hole")

    def new_points(id_=None):
        layer = viewer.layers["plot new points"]
        xyz = layer.data[:, ::-1] + layer.metadata["holefill origin"]
        return xyz if id_ is None else xyz[layer.features["hole_id"] == id_]

    first, second = [hole for hole in holes if hole.new_points][:2]
    table.choose(first.id)
    centre = source.world_to_data(camera_of(viewer).center)[::-1]
    assert centre + source.metadata["holefill origin"] == pytest.approx(first.centre, abs=1e-3)
    assert camera_of(viewer).view_direction == pytest.approx((-1, 0, 0), abs=1e-6)
    widget.method.value = "nearest"
    assert press(widget, widget.redo).startswith(f"Filled hole {first.id} with nearest.")
    nearest = new_points()
    measured, filled = widget.section.figure.axes[0].lines
    assert min(len(measured.get_xdata()), len(filled.get_xdata())) > 3
    assert set(filled.get_ydata().round(6)) <= set(nearest[:, 2].round(6))

    widget.method.value = "auto"
    assert "Earlier fills are kept" in press(widget)
    assert np.array_equal(new_points(first.id), nearest)
    assert len(new_points()) == len(expected.new_points)
    table.choose(second.id)
    press(widget, widget.revert)
    assert "are kept" in press(widget)
    assert (len(new_points(second.id)), cells(table, "fill").count("reverted")) == (0, 1)
    assert f"Redone with nearest: hole {first.id}." in widget.report.value
    answer(tmp_path / "mended.laz")
    press(widget, widget.save)
    saved = hf.read(tmp_path / "mended.laz")
    np.testing.assert_allclose(saved.xyz[len(opened.xyz) :], new_points(), rtol=0, atol=0.01)
    assert json.loads((tmp_path / "mended.report.json").read_text())["steps"][1] == {
        "action": "reverted",
        "holes": [second.id],
    }

    press(widget, widget.before)
    assert not viewer.layers["plot new points"].visible
    press(widget, widget.outlines)
    viewer.reset_view()
    trees = green_pixels(viewer)
    press(widget, widget.ground)
    assert trees > 300 > 30 * green_pixels(viewer)
    assert np.array_equal(source.shown, np.isin(opened.features["classification"], (2, 9)))
    press(widget, widget.ground)
    assert source.shown.all()
    for _ in range(4):
        press(widget, widget.undo)
    assert ("plot new points" in viewer.layers, widget.undo.enabled) == (False, False)
    press(widget)
    answer(tmp_path / "button.laz")
    press(widget, widget.save)
    viewer.layers.selection = {viewer.layers["plot new points"], source}
    viewer.layers.save(str(tmp_path / "both.laz"), selected=True, plugin="napari-holefill")
    viewer.layers["plot new points"].save(str(tmp_path / "alone.laz"), plugin="napari-holefill")
    hf.write(tmp_path / "script.laz", expected)
    script = hf.read(tmp_path / "script.laz")
    for name in ("button", "both", "alone"):
        back = hf.read(tmp_path / f"{name}.laz")
        part = slice(len(opened.xyz) if name == "alone" else 0, None)
        assert np.array_equal(back.xyz, script.xyz[part])
        assert back.crs == script.crs
        assert all(np.array_equal(back.features[k], v[part]) for k, v in script.features.items())


def test_an_edited_cloud_is_searched_again_and_keeps_its_fills(viewer, opened, dock, press, count):
    widget, layer = dock(FIND), viewer.layers["plot"]
    widget.method.value, widget.colouring.value = "nearest", "height"
    assert len(np.unique(layer.face_color, axis=0)) > 100
    press(widget)
    before = viewer.layers["plot new points"].data
    layer.selected_data = set(
        np.flatnonzero(np.hypot(*(opened.xyz[:, :2] - CORNER[:2] - 40).T) < 5)
    )
    layer.remove_selected()
    widget.table.choose(1)
    assert "Find the holes again" in press(widget, widget.redo)
    press(widget)
    after = viewer.layers["plot new points"].data
    assert len(after) > len(before)
    assert np.array_equal(after[: len(before)], before)


@pytest.mark.parametrize("method", list(METHODS.values())[1:], ids=list(METHODS)[1:])
def test_each_method_has_a_form_that_works_on_any_points_layer(viewer, dock, press, method):
    points = without(ground(2000, 40), (20, 20), 6)
    source = viewer.add_points(
        points[:, ::-1] / [2, 1, 1], scale=(2, 1, 1), translate=(1, 2, 3), name="mine"
    )
    press(dock(f"Points - {method.title} ({method.name})"))
    new, expected = (
        viewer.layers["mine new points"],
        hf.fill_points(points, method=method.name).new_points,
    )
    assert np.array_equal(new.data[:, ::-1], expected)
    assert new.data_to_world((2, 1, 1)) == pytest.approx(source.data_to_world((1, 1, 1)))


def test_a_grid_lies_on_its_cloud_and_becomes_a_surface(
    viewer, opened, dock, press, answer, tmp_path
):
    convert = dock("Convert between points and images")
    convert.cell.value = "2"
    assert press(convert).startswith("Added plot terrain.")
    answer(tmp_path / "dtm.tif")
    press(convert, convert.save)
    model = terrain_model(opened, 2)
    for ending, values in (
        ("", model.record.data),
        (".mask", model.filled),
        (".uncertainty", model.uncertainty),
    ):
        assert np.array_equal(hf.read(tmp_path / f"dtm{ending}.tif").data, values, equal_nan=True)
    convert.grid.value = "grid of means"
    press(convert)
    grid, points = viewer.layers["plot grid"], viewer.layers["plot"]
    first = np.flatnonzero(opened.features["classification"] == 2)[0]
    row, column = np.rint(grid.world_to_data(points.data_to_world(points.data[first])[1:])).astype(
        int
    )
    grid.save(str(tmp_path / "grid.tif"), plugin="napari-holefill")
    with rasterio.open(tmp_path / "grid.tif") as file:
        assert (file.crs.to_epsg(), file.index(*opened.xyz[first, :2])) == (32633, (row, column))
    viewer.layers.selection.active = grid
    press(dock())
    convert.source.choose(viewer.layers["plot grid filled"])
    press(convert)
    assert (
        viewer.layers[-1].features["hole_id"].astype(bool).sum()
        == viewer.layers["plot grid filled pixels"].data.sum()
    )
    convert.target.value = "surface"
    press(convert)
    np.testing.assert_allclose(viewer.layers[-1].extent.world, points.extent.world, atol=15)


def test_an_organised_cloud_is_filled_as_an_image_and_saved_as_a_cloud(
    viewer, dock, press, tmp_path
):
    hole = disc((30, 40), (15, 20), 5)
    xyz = np.dstack([*np.indices(hole.shape)[::-1], plane(hole.shape)])
    grid = np.where(hole, -1, np.cumsum(~hole).reshape(hole.shape) - 1)
    hf.write(tmp_path / "scan.pcd", hf.PointCloud(xyz[~hole], grid=grid))
    image, _ = viewer.open(tmp_path / "scan.pcd", plugin="napari-holefill")
    viewer.layers.selection.active = image
    press(dock())
    viewer.layers["scan range filled"].save(str(tmp_path / "out.pcd"), plugin="napari-holefill")
    back = hf.read(tmp_path / "out.pcd")
    np.testing.assert_allclose(back.xyz[back.grid], xyz, atol=1e-6)


def test_import_settles_what_a_file_cannot_say(viewer, dock, press, tmp_path):
    (tmp_path / "a.txt").write_text("1;20,5;10;5\n2;21;11;-1\n3;22;12;7\n")
    widget = dock("Import range data")
    assert "Choose a file" in press(widget)
    widget.file.value = tmp_path / "a.txt"
    assert widget.preview.value.startswith("1;20,5")
    assert "name the columns" in press(widget)
    widget.columns.value, widget.nodata.value, widget.depth_scale.value = "id,y,x,z", "-1", "2"
    assert press(widget) == "Imported 2 points."
    viewer.layers[0].save(str(tmp_path / "b.xyz"), plugin="napari-holefill")
    assert hf.read(tmp_path / "b.xyz").xyz.tolist() == [[10, 20.5, 10], [12, 22, 14]]


def test_a_channel_of_a_file_is_chosen(viewer, dock, press, qtbot, tmp_path):
    bands = np.array([plane((9, 12)), -plane((9, 12))])
    record = hf.Raster(bands, channel_axis=0, channel_names=("DAPI", "GFP"))
    hf.write(tmp_path / "a.ome.tif", record)
    widget = dock("Import range data")
    widget.file.value = tmp_path / "a.ome.tif"
    qtbot.waitUntil(lambda: widget.channel.visible)
    widget.channel.value = 1
    press(widget)
    assert np.array_equal(viewer.layers["a.ome GFP"].data, bands[1])


def test_the_lidar_sample_has_holes(viewer, dock, press):
    viewer.open_sample("napari-holefill", "lidar")
    press(widget := dock(FIND))
    assert "water" in widget.report.value
    assert len(viewer.layers["lidar new points"].data) > 3000
