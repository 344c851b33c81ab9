"""Inspecting and mending a fill in a real viewer. Viewers are dear, so each test does much."""

import csv
import json

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication, QDockWidget
from scenes import damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.plugin.display.camera import camera_of
from napari_holefill.plugin.layers.looks import CHOSEN_COLOUR, FILLED_COLOUR
from napari_holefill.plugin.repair.registry import current_result

TRUTH = terrain()
LARGE, MIDDLE, SMALL = (
    disc(TRUTH.shape, *a) for a in (((20, 22), 8), ((45, 50), 6), ((48, 14), 3))
)
HOLES = LARGE | MIDDLE | SMALL
IMAGE = damaged(TRUTH, HOLES)
PLACE = {"transform": (2.0, 0.0, 5e5, 0.0, -2.0, 47e5), "crs": "EPSG:32633"}


def coloured(viewer, colour):
    """Count the pixels on the canvas that have about this colour."""
    shot = viewer.screenshot(flash=False)[..., :3] / 255
    return int((np.abs(shot - colour[:3]).max(axis=-1) < 0.12).sum())


def test_fills_accumulate_and_are_mended_saved_and_opened_again(
    viewer, dock, press, count, answer, cells, tmp_path
):
    hf.write(tmp_path / "dem.tif", hf.Raster(IMAGE, value_unit="m", **PLACE))
    (source,) = viewer.open(tmp_path / "dem.tif", plugin="napari-holefill")
    widget = dock()
    table, widget.method.value, widget.holes.largest.value = widget.table, "spline", "150"
    spline, nearest = (hf.fill(IMAGE, method=name).data for name in ("spline", "nearest"))
    assert press(widget).startswith("Filled 2 holes")
    result, mask = viewer.layers["dem filled"], viewer.layers["dem filled pixels"]
    assert viewer.layers.selection.active is result

    # The result is selected, and a second fill still adds to the same layers.
    widget.holes.largest.value, widget.method.value = "", "nearest"
    assert "Earlier fills are kept" in press(widget)
    np.testing.assert_allclose(result.data, np.where(LARGE, nearest, spline))
    assert np.array_equal(mask.data, HOLES)
    assert len(viewer.layers) == 5
    assert cells(table, "fill") == ["spline", "spline", "nearest"]
    assert cells(table, "area") == [str(4 * hole.sum()) for hole in (MIDDLE, SMALL, LARGE)]
    assert table.model.headerData(1, Qt.Orientation.Horizontal) == "area\n(m²)"

    table.choose(1)
    assert press(widget, widget.redo).startswith("Filled hole 1 with nearest.")
    table.choose(2)
    assert press(widget, widget.revert).startswith("Reverted hole 2.")
    widget.method.value = "spline"
    assert "are kept" in press(widget)
    mended = damaged(np.where(MIDDLE, nearest, spline), SMALL)
    np.testing.assert_allclose(result.data, mended)
    steps = [
        "1. Redone with nearest: hole 1.",
        "2. Reverted: hole 2.",
        "3. Filled with spline: hole 3.",
    ]
    assert [line for line in widget.report.value.splitlines() if line[1:2] == "."] == steps
    sigma = viewer.layers["dem uncertainty"].data
    assert np.array_equal(sigma > 0, LARGE)
    assert np.array_equal(np.isnan(sigma), MIDDLE | SMALL)

    for _ in range(5):
        press(widget, widget.undo)
    assert not widget.undo.enabled
    assert np.array_equal(result.data, IMAGE, equal_nan=True)
    for _ in range(5):
        press(widget, widget.undo_undo)
    np.testing.assert_allclose(result.data, mended)

    answer(tmp_path / "dem.tif")
    assert "holds the measured data" in press(widget, widget.save)
    proposed = answer(tmp_path / "out")
    assert press(widget, widget.save).startswith("Saved out.tif")
    assert proposed == [str(tmp_path / "dem_filled.tif")]
    saved = [hf.read(tmp_path / f"out{part}.tif") for part in ("", ".mask", ".uncertainty")]
    for record, shown in zip(saved, (result.data, LARGE | MIDDLE, sigma), strict=True):
        assert np.array_equal(record.data, shown, equal_nan=True)
        assert (record.transform, "32633" in record.crs) == (PLACE["transform"], True)
    assert saved[2].value_unit == "m"
    report = json.loads((tmp_path / "out.report.json").read_text())
    assert [(step["action"], step["holes"]) for step in report["steps"]] == [
        ("redone", [1]),
        ("reverted", [2]),
        ("filled", [3]),
    ]
    assert 'with "nearest" instead' in report["methods_paragraph"]
    rows = list(csv.DictReader((tmp_path / "out.holes.csv").read_text("utf-8").splitlines()))
    assert float(rows[2]["mean (m)"]) == pytest.approx(spline[LARGE].mean())
    mask.save(str(tmp_path / "mask.png"), plugin="napari-holefill")
    assert np.array_equal(hf.read(tmp_path / "mask.png").data, LARGE | MIDDLE)

    viewer.layers.remove(result)
    assert count(widget).startswith("3 holes to fill")
    assert source.visible
    press(widget, widget.undo)
    np.testing.assert_allclose((result := viewer.layers["dem filled"]).data, mended)

    viewer.layers.remove(source)  # The work goes on without it.
    count(widget)
    assert not widget.before.enabled
    table.choose(2)
    press(widget, widget.redo)
    assert np.isfinite(result.data).all()

    viewer.layers.clear()
    viewer.open(tmp_path / "out.tif", plugin="napari-holefill")
    assert count(widget).startswith("1 hole to fill")
    assert cells(table, "fill") == ["filled before opening"] * 2 + ["open"]
    press(widget)
    assert np.array_equal(viewer.layers["out filled pixels"].data, HOLES)
    assert np.array_equal(viewer.layers["out uncertainty"].data[LARGE], sigma[LARGE])
    whole = current_result(viewer.layers["out filled"])
    assert np.array_equal(whole.sample(1) != whole.data, HOLES)
    table.choose(1)
    press(widget, widget.revert)  # There is no measured value to return to.
    assert np.array_equal(np.isnan(viewer.layers["out filled"].data), LARGE)


def test_looking_at_a_fill(viewer, dock, press, settle, cells, qtbot, tmp_path):
    heights = hf.Raster(3e-6 * IMAGE, spacing=(0.5, 0.5), unit="µm", value_unit="m", heights=True)
    hf.write(tmp_path / "a.x3p", heights)
    viewer.window.resize(1366, 768)
    (source,) = viewer.open(tmp_path / "a.x3p", plugin="napari-holefill")
    widget = dock()
    bar, table, camera, widget.method.value = (
        widget.view_bar,
        widget.table,
        camera_of(viewer),
        "spline",
    )
    assert press(widget).endswith(" µm.")
    result, lines = viewer.layers["a filled"], viewer.layers["a outlines"].data
    rims = sum(np.count_nonzero(np.diff(HOLES, axis=axis)) for axis in (0, 1))
    assert np.abs(lines[:, 1]).sum() == rims
    assert coloured(viewer, FILLED_COLOUR) > 100

    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.keyClick(canvas, "b")
    assert (source.visible, result.visible, widget.before.native.isChecked()) == (True, False, True)
    press(widget, widget.before)
    assert (source.visible, result.visible) == (False, True)

    table.sort_by("area")
    table.sort_by("error")
    errors = [float(text) for text in cells(table, "error")]
    assert errors == sorted(errors, reverse=True)
    table.sort_by("hole")
    qtbot.keyClick(canvas, "n")
    qtbot.keyClick(table.view, "n")
    settle(widget)
    assert table.selected == [2]
    assert camera.center[-2:] == pytest.approx(source.data_to_world((45, 50)))
    assert coloured(viewer, CHOSEN_COLOUR) > 100
    axes = widget.profile.plot.figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("distance (µm)", "value (µm)")
    assert set(result.data[45, MIDDLE[45]]) <= set(axes.lines[1].get_ydata())
    press(widget, table.previous)
    press(widget, table.previous)
    assert table.selected == [3]
    press(widget, widget.mean_errors)
    means = [hole.error * 1e6 for hole in current_result(result).holes]
    assert [float(text) for text in cells(table, "± mean")] == pytest.approx(means, rel=0.06)

    press(widget, widget.profile.drag)
    middle, centre = canvas.rect().center(), camera.center
    qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=middle)
    # Qt 5's own mouseMove moves the screen's pointer, which another test's window may lie under.
    buttons = Qt.MouseButton.NoButton, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    move = QMouseEvent(QEvent.Type.MouseMove, QPointF(middle + QPoint(100, 0)), *buttons)
    QApplication.sendEvent(canvas, move)
    qtbot.waitUntil(lambda: np.allclose(widget.profile.ends[0], (48, 14), atol=0.5))
    qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=middle + QPoint(100, 0))
    assert np.diff(widget.profile.ends, axis=0)[0] == pytest.approx((0, 200 / camera.zoom), abs=0.1)
    assert (camera.center, camera.mouse_pan) == (centre, True)

    press(widget, bar.relief)
    shade = viewer.layers["a shade"]
    assert np.corrcoef(shade.data.ravel(), sum(np.gradient(result.data)).ravel())[0, 1] > 0.8
    assert all(end.endswith(" µm") for end in bar.scale.ends)
    for title in ("Fill", "Holes", "Compare"):  # Nothing needs scrolling on a small screen.
        widget.show_tab(title)
        QApplication.processEvents()
        assert not widget.tabs.currentWidget().verticalScrollBar().maximum(), title
    assert viewer.window.geometry()[2:] == (1366, 768)

    viewer.dims.ndisplay = 3  # napari's own button.
    settle(widget)
    surface = viewer.layers["a in 3-D"]
    assert [layer for layer in viewer.layers if layer.visible] == [surface]
    assert np.ptp(surface.vertices[:, 0]) == pytest.approx(1e6 * np.ptp(result.data))
    stretch, bar.exaggeration.value = surface.scale[0], 10
    assert surface.scale[0] == pytest.approx(10 * stretch)
    bar.exaggeration.value = -20
    press(widget, table.next)
    shot = viewer.screenshot(flash=False).astype(int)
    red, _, blue = shot[shot.shape[0] // 2, shot.shape[1] // 2, :3]
    assert blue > 1.5 * red  # The chosen hole is in the middle, and in its colour.
    assert camera.center[1:] == pytest.approx(source.data_to_world((20, 22)))
    press(widget, bar.in_3d)
    assert (viewer.dims.ndisplay, viewer.dims.nsteps[0]) == (2, 1)
    assert (result.visible, shade.visible, surface.visible) == (True, True, False)
    press(widget, bar.relief)
    assert (shade.visible, result.colormap.name) == (False, "gray with holes")

    best, widget.look.value = result.data, "realistic"
    settle(widget)
    first = result.data
    assert np.array_equal(first, hf.fill(hf.read(tmp_path / "a.x3p"), method="spline").sample(1))
    press(widget, widget.another)
    assert np.array_equal(result.data != first, HOLES)
    assert "seed 2" in widget.report.value
    widget.look.value = "best guess"
    settle(widget)
    assert np.array_equal(result.data, best)

    profile = dock("Profile through a hole").native.parent()
    window = profile.parent()
    qtbot.waitUntil(lambda: bool(window.tabifiedDockWidgets(profile)))
    assert isinstance(window.tabifiedDockWidgets(profile)[0], QDockWidget)


def test_split_channels_fill_together_and_keep_their_looks(viewer, dock, press, count):
    clean = np.array([100 + 20 * TRUTH, 90 + 30 * TRUTH]).astype(np.uint8)
    spotted = clean.copy()
    spotted[1][MIDDLE] = 255
    sources = viewer.add_image(spotted, channel_axis=0, name=["nuclei", "actin"])
    viewer.layers.selection.active = sources[1]
    widget = dock()
    widget.uncertainty.value = False
    assert count(widget).startswith("The 2 channels are filled together")
    press(widget, widget.holes.paint)
    paint = viewer.layers.selection.active
    paint.data = MIDDLE.astype(np.uint8)
    press(widget)
    results = [viewer.layers[f"{source.name} filled"] for source in sources]
    assert [layer for layer in viewer.layers if layer.visible][:-1] == results
    for source, result in zip(sources, results, strict=True):
        assert (result.colormap, result.blending) == (source.colormap, source.blending)
    assert np.array_equal(results[0].data, clean[0])
    blind = hf.fill(spotted[1], MIDDLE).data
    error, blind_error = (np.abs(x - clean[1].astype(int)).mean() for x in (results[1].data, blind))
    assert error < 0.5 * blind_error
    widget.copy.native.click()
    exec(QApplication.clipboard().text(), console := {"viewer": viewer})
    assert np.array_equal(console["result"].data[1], results[1].data)

    # The spot never becomes data again, even when its paint is gone.
    viewer.layers.remove(paint)
    widget.method.value = "nearest"
    press(widget)
    assert np.array_equal(results[1].data, hf.fill(spotted[1], MIDDLE, method="nearest").data)

    viewer.add_image(IMAGE)
    assert widget.holes.mask.layer is None
    assert count(widget).startswith("3 holes")


def test_a_no_data_value_holds_in_every_widget_and_defects_are_one_flow(viewer, dock, press, count):
    depth = np.where(LARGE | disc(TRUTH.shape, (5, 60), 1), 0, 3000 + 50 * TRUTH).astype(np.uint16)
    depth[40, 40] = 9000
    source = viewer.add_image(depth, name="a")
    widget = dock()
    count(widget)
    press(widget, widget.offers.marker)
    assert source.contrast_limits[1] < 3500
    assert press(widget, widget.holes.find).startswith("Marked 1 pixel ")
    widget.method.value, widget.uncertainty.value = "spline", False
    assert press(widget).startswith("Filled 3 holes")
    assert abs(viewer.layers["a filled"].data[40, 40] - (3000 + 50 * TRUTH[40, 40])) < 20
    assert not viewer.layers["a defects"].visible

    viewer.layers.selection.active = source
    press(dock("Denoise"))
    assert np.array_equal(np.isnan(viewer.layers["a denoised"].data), depth == 0)


def test_guides_limits_periods_and_polygons(viewer, dock, press, count, answer, tmp_path):
    def opened(name, values):
        hf.write(tmp_path / name, hf.Raster(values, **PLACE))
        return viewer.open(tmp_path / name, plugin="napari-holefill")[0]

    def shown(name):
        return viewer.layers[f"{name} filled"].data

    guide, _ = opened("other.tif", 2 * TRUTH + 1), opened("a.tif", IMAGE)
    widget = dock()
    holes, widget.uncertainty.value = widget.holes, False
    ring = [[500020, 4699920], [500040, 4699920], [500040, 4699890], [500020, 4699890]]
    lake = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    lake["crs"] = {"type": "name", "properties": {"name": "EPSG:32633"}}
    (tmp_path / "lake.geojson").write_text(json.dumps(lake))
    holes.guide.choose(guide)
    holes.exclude.choose_file(tmp_path / "lake.geojson")
    press(widget)
    np.testing.assert_allclose(shown("a"), damaged(TRUTH, SMALL), atol=0.05)
    answer(tmp_path / "s.json")
    press(widget, widget.save_settings)
    files = [str(tmp_path / name) for name in ("a.tif", "b.tif", "s.json")]
    assert main(["fill", *files[:2], "--settings", files[2]]) == 0
    np.testing.assert_allclose(hf.read(files[1]).data, shown("a"))

    directions = damaged(TRUTH * 40 % 360, HOLES)
    viewer.add_image(directions, name="wind")
    widget.method.value, holes.period.value, holes.farthest.value = "spline", "360", "4"
    press(widget)
    expected = hf.fill(directions, method="spline", period=360, max_distance=4).data
    assert np.array_equal(shown("wind"), expected, equal_nan=True)

    bright = np.minimum(200 + 50 * TRUTH, 255).astype(np.uint8)
    viewer.add_image(bright, name="bright")
    count(widget)
    assert "saturated" in widget.offers.sentences["saturated"].value
    press(widget, widget.offers.saturated)
    press(widget)
    assert np.array_equal(shown("bright") >= 255, bright == 255)
    assert shown("bright").max() > 270


def test_fill_holes_follows_the_selected_layer(viewer):
    viewer.add_image(IMAGE)
    (cloud,) = viewer.open_sample("napari-holefill", "lidar")
    widget = viewer.window.add_plugin_dock_widget("napari-holefill", "Fill holes")[1]
    assert type(widget.page).__name__ == "CloudWidget"
    viewer.open_sample("napari-holefill", "pot")
    assert type(widget.page).__name__ == "MeshWidget"
    viewer.layers.selection.active = viewer.layers[0]
    image_page = widget.page
    assert image_page.layers.layer is viewer.layers[0]
    viewer.layers.selection.active = cloud
    assert (widget.page.native.isHidden(), image_page.native.isHidden()) == (False, True)


def test_marks_of_valid_pixels_are_inverted_and_the_bound_stays_on_record(
    viewer, dock, press, count
):
    source = viewer.add_image(np.where(LARGE, 0, 50 + TRUTH), name="band")
    valid = viewer.add_labels(np.uint8(~LARGE))
    roof = viewer.add_image(np.where(LARGE, 45 + TRUTH, np.nan))
    viewer.layers.selection.active = source
    widget = dock()
    widget.method.value = "spline"
    widget.holes.mask.choose(valid)
    count(widget)
    assert "tick “the marks are the valid pixels”" in press(widget)
    widget.holes.invert.native.click()
    widget.holes.upper.kind.choose(roof)
    count(widget)
    assert press(widget).startswith("Filled 1 hole")
    result = current_result(viewer.layers["band filled"])
    assert np.array_equal(result.filled, LARGE)
    assert np.array_equal(result.record.history.bound("upper"), roof.data, equal_nan=True)
