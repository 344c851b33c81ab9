"""Point clouds in a real viewer."""

import numpy as np
import pytest
import rasterio
from qtpy.QtWidgets import QFileDialog
from scenes import disc, ground, plane, without

import napari_holefill as hf
from napari_holefill.core.phrases import figure
from napari_holefill.datasets.lidar import survey
from napari_holefill.points.methods import METHODS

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


def find(widget, qtbot):
    widget.finder.button.native.click()
    qtbot.waitUntil(lambda: not widget.finder.task.running, timeout=180_000)
    return widget.found_message.value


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


def test_find_list_go_to_fill_and_save(viewer, opened, dock, press, qtbot, tmp_path, monkeypatch):
    widget, expected = dock(FIND), hf.fill_points(opened)
    assert find(widget, qtbot).startswith(f"Found {len(expected.holes)} holes")
    assert widget.table.item(0, 1).text() == figure(expected.holes[0].area)
    assert len(viewer.layers["plot holes"].data) == sum(
        len(hole.outline) for hole in expected.holes
    )
    widget.table.cellClicked.emit(1, 0)
    source = viewer.layers["plot"]
    centre = (
        source.world_to_data(viewer.scene.camera.center)[::-1] + source.metadata["holefill origin"]
    )
    assert centre == pytest.approx(expected.holes[1].centre, abs=1e-3)

    dry = next(row for row, hole in enumerate(expected.holes) if not hole.holds_water)
    widget.which.value = "selected"
    assert "select their rows" in press(widget)
    widget.table.selectRow(dry)
    press(widget)
    assert set(viewer.layers["plot new points"].features["hole_id"]) == {dry + 1}
    widget.which.value, widget.least.value = "range", "1e9"
    assert "Nothing was filled" in press(widget)
    widget.which.value = "all"
    assert press(widget) == str(expected.report)
    assert [layer.name for layer in viewer.layers] == ["plot", "plot holes", "plot new points"]

    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "button.laz"), "")
    )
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


def test_an_edited_cloud_is_searched_again(viewer, opened, dock, press, qtbot):
    widget, layer = dock(FIND), viewer.layers["plot"]
    find(widget, qtbot)
    widget.source.colouring.value = "height"
    assert len(np.unique(layer.face_color, axis=0)) > 100
    layer.selected_data = set(
        np.flatnonzero(np.hypot(*(opened.xyz[:, :2] - CORNER[:2] - 40).T) < 5)
    )
    layer.remove_selected()
    widget.which.value = "selected"
    widget.table.selectRow(0)
    assert "Find the holes again" in press(widget)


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


def test_a_grid_lies_on_its_cloud_and_becomes_a_surface(viewer, opened, dock, press, tmp_path):
    convert = dock("Convert between points and images")
    convert.cell.value = "2"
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
    viewer.open(tmp_path / "scan.pcd", plugin="napari-holefill")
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


def test_the_lidar_sample_has_holes(viewer, dock, press):
    viewer.open_sample("napari-holefill", "lidar")
    assert "water" in press(dock(FIND))
    assert len(viewer.layers["lidar new points"].data) > 3000
