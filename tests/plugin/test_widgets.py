"""The widgets, driven in a real viewer."""

import threading

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.core.threads import checkpoint
from napari_holefill.plugin import background
from napari_holefill.plugin.widgets.common import task
from napari_holefill.raster.methods.table import METHODS

TRUTH, HOLES = terrain(), blobs()
IMAGE = damaged(TRUTH, HOLES)


def names(viewer):
    return [layer.name for layer in viewer.layers]


def pink_pixels(viewer):
    shot = viewer.screenshot(flash=False).astype(int)
    return int((shot[..., 0] - shot[..., 1] > 150).sum())


def test_fill_adds_layers_on_the_source_and_updates_them(viewer, dock, press, count):
    place = {"scale": (2, 2), "translate": (5, 7), "rotate": 30, "units": ("um", "um")}
    source = viewer.add_image(IMAGE, name="scan", metadata={"lab": 7}, **place)
    widget, expected = dock(), hf.fill(IMAGE)
    assert count(widget).startswith(f"{expected.report.holes_filled} holes to fill")
    assert press(widget).startswith(expected.report.summary().partition(" Cause")[0])
    assert (
        f"Expected error of a filled value: {expected.report.expected_rmse:.2g}"
        in widget.report.value
    )
    made = ["filled", "uncertainty", "filled pixels", "outlines"]
    assert names(viewer) == ["scan", *(f"scan {suffix}" for suffix in made)]
    assert [layer.visible for layer in viewer.layers] == [False, True, False, False, True]
    outputs = list(viewer.layers)[1:4]
    for layer, data in zip(outputs, (expected.data, expected.uncertainty, HOLES), strict=True):
        assert np.array_equal(layer.data, data)
        assert layer.data_to_world((3, 9)) == pytest.approx(source.data_to_world((3, 9)))
        assert layer.units == source.units
    assert outputs[0].metadata["lab"] == 7
    assert np.array_equal(source.data, IMAGE, equal_nan=True)

    outputs[0].name = "renamed"
    widget.method.value = "nearest"
    assert widget.runner.button.text == "Fill again"
    press(widget)
    assert names(viewer) == ["scan", "renamed", *(f"scan {suffix}" for suffix in made[1:])]
    assert np.array_equal(np.isnan(outputs[1].data), HOLES)
    assert np.array_equal(outputs[0].data, hf.fill(IMAGE, method="nearest").data)


def test_each_method_has_a_form_with_its_defaults(viewer, dock, press):
    source = viewer.add_image(IMAGE, name="scan")
    for method in list(METHODS.values())[1:]:
        viewer.layers.selection.active = source
        widget = dock(f"Image - {method.title} ({method.name})")
        form, widget.uncertainty.value = widget.forms[method.name], False
        assert form.changed_options() == {}
        assert all(form.controls[n].tooltip == option.help for n, option in method.options.items())
        press(widget)
        expected = hf.fill(IMAGE, method=method.name).data
        assert np.array_equal(viewer.layers["scan filled"].data, expected, equal_nan=True), method
        viewer.window.remove_dock_widget(widget.native.parent())


def test_painting_shapes_options_and_copy_as_python(viewer, dock, press, count):
    roof = viewer.add_image(TRUTH + 0.1, name="roof", scale=(2, 2))
    viewer.add_image(TRUTH, name='it\'s <b>"mine"', scale=(2, 2))
    widget = dock()
    assert count(widget) == "There is no hole to fill."
    assert "nothing was added" in press(widget)
    assert len(viewer.layers) == 2
    press(widget, widget.holes.paint)
    labels = viewer.layers.selection.active
    labels.paint((30, 30), 1)
    labels.paint((0, 0), 2)
    assert count(widget).startswith("2 holes")
    lake = viewer.add_shapes([np.array([[59, -1], [59, 141], [101, 141], [101, -1]])], name="lake")
    widget.holes.exclude.choose(lake)
    assert "in the excluded area" in count(widget)
    widget.method.value = "pinc"
    controls = widget.forms["pinc"].controls
    controls["window"].value, controls["sigma"].value = 5, 1.2
    widget.holes.upper.kind.choose(roof)
    widget.holes.lower.kind.value, widget.holes.lower.number.value = "number", "-9.5"
    press(widget)
    filled = viewer.layers['it\'s <b>"mine" filled'].data
    excluded = np.zeros(TRUTH.shape, bool)
    excluded[30:51, :71] = True
    options = {"method": "pinc", "window": 5, "sigma": 1.2, "upper": roof.data, "lower": -9.5}
    assert np.array_equal(filled, hf.fill(TRUTH, labels.data, exclude=excluded, **options).data)

    widget.copy.native.click()
    console = {"viewer": viewer}
    exec(QApplication.clipboard().text(), console)
    assert np.array_equal(console["result"].data, filled)


def test_zeros_and_then_the_fill_for_depths_are_offered(viewer, dock, press, count, tmp_path):
    near = disc((100, 120), (50, 50), 25)
    shadow = disc(near.shape, (50, 60), 25) & ~near
    depth = np.where(shadow, 0, np.where(near, 1000, 3000) + np.arange(120)).astype(np.uint16)
    hf.write(tmp_path / "depth.png", depth)
    viewer.open(tmp_path / "depth.png", plugin="napari-holefill")
    assert pink_pixels(viewer) > 1000
    widget = dock()
    count(widget)
    assert "exactly 0" in widget.offers.sentences["marker"].value
    assert widget.offers.marker.text == "Treat 0 as missing"
    widget.offers.marker.native.click()
    assert count(widget).startswith("1 hole")
    assert widget.offers.depth.visible
    widget.offers.depth.native.click()
    assert widget.methods.keywords() == {"method": "auto", "measure": "depth"}
    press(widget)
    press(widget, widget.view_bar.outlines)
    assert pink_pixels(viewer) == 0
    viewer.layers["depth filled"].save(str(tmp_path / "out.png"), plugin="napari-holefill")
    back = hf.read(tmp_path / "out.png").data
    assert back.dtype == np.uint16
    assert (back[shadow] > 3000).mean() > 0.95
    viewer.add_image(TRUTH)
    assert (widget.holes.nodata.value, widget.offers.measure.value) == ("", None)
    viewer.layers.selection.active = viewer.layers["depth filled"]
    assert (widget.holes.nodata.value, widget.offers.measure.value) == ("0", "depth")


def test_colour_stacks_and_multiscale_layers(viewer, dock, press):
    colour = np.stack([np.array([TRUTH, -TRUTH])] * 3, axis=-1)
    viewer.add_image(damaged(colour, HOLES[..., None]), rgb=True, name="colour")
    widget = dock()
    press(widget)
    assert viewer.layers["colour filled"].rgb
    assert np.array_equal(viewer.layers["colour filled pixels"].data, [HOLES, HOLES])
    viewer.add_image([IMAGE, IMAGE[::2, ::2]], name="pyramid")
    press(widget)
    assert np.array_equal(viewer.layers["pyramid filled"].data, hf.fill(IMAGE).data)


def test_bad_input_is_a_message(viewer, dock, press, count):
    widget = dock()
    assert "Open an image" in press(widget)
    viewer.add_image(np.full((9, 9), np.nan), contrast_limits=(0, 1))
    assert "Nothing is measured" in count(widget)
    assert "Nothing is measured" in press(widget)
    widget.holes.nodata.value = "none"
    assert "must be a number" in press(widget)
    assert len(viewer.layers) == 1


@pytest.fixture
def endless(monkeypatch):
    """Make the fill run until it is cancelled or released."""
    started, release, ended = (threading.Event() for _ in range(3))

    def slow_fill(*arguments, **options):
        assert threading.current_thread() is not threading.main_thread()
        started.set()
        try:
            while not release.wait(0.01):
                checkpoint(0.5)
            return hf.fill(*arguments, **options)
        finally:
            ended.set()

    monkeypatch.setattr("napari_holefill.plugin.repair.edits.fill", slow_fill)
    yield started, release, ended
    release.set()


@pytest.mark.parametrize("how", ["cancel", "close"])
def test_work_shows_progress_and_stops(viewer, dock, qtbot, endless, how):
    viewer.add_image(IMAGE)
    widget = dock()
    widget.runner.button.native.click()
    qtbot.waitUntil(lambda: widget.runner.progress.value > 0)
    assert widget.runner.cancel_button.visible
    if how == "cancel":
        widget.runner.cancel_button.native.click()
        assert "Cancelled" in widget.summary.value
    else:
        widget.native.parent().parent().destroyOnClose()
    qtbot.waitUntil(endless[2].is_set)
    viewer.add_image(TRUTH)
    qtbot.wait(300)
    assert len(viewer.layers) == 2


def test_deleting_the_source_during_a_run_does_no_harm(viewer, dock, qtbot, endless):
    viewer.add_image(IMAGE, name="scan")
    widget = dock()
    widget.runner.button.native.click()
    viewer.layers.clear()
    endless[1].set()
    qtbot.waitUntil(lambda: not widget.runner.task.running, timeout=120_000)
    assert np.isfinite(viewer.layers["scan filled"].data).all()


def test_compare_ranks_exports_and_applies(viewer, dock, press, tmp_path, answer):
    viewer.add_image(IMAGE, name="scan")
    widget = dock("Compare methods")
    pane, widget.holes.unit.value = widget.compare, "mm"
    press(widget, pane.runner.button)
    ranked, table = [row.method for row in hf.compare(IMAGE).rows], pane.table
    assert [table.item(row, 0).text().rstrip("*") for row in range(table.rowCount())] == ranked
    figure = pane.plot.figure
    figure.canvas.draw()
    assert len({tuple(line.get_color()) for line in figure.axes[0].lines}) == len(ranked)
    assert not figure.legends[0].get_window_extent().overlaps(figure.axes[0].get_window_extent())
    assert figure.axes[0].get_ylabel() in ("RMSE (mm)", "RMSE (µm)")
    answer(tmp_path / "t.csv")
    pane.export.native.click()
    assert (tmp_path / "t.csv").read_text() == pane.comparison.to_csv()
    table.selectRow(ranked.index("pinc"))
    assert pane.apply.text == "Apply pinc"
    press(widget, pane.apply)
    assert np.array_equal(viewer.layers["scan filled"].data, hf.fill(IMAGE, method="pinc").data)
    viewer.add_image(TRUTH)
    assert not pane.results.visible


def test_the_profile_shows_the_fill_and_its_band(viewer, dock, press, qtbot):
    hole = disc(TRUTH.shape, (30, 35), 8)
    place = {"scale": (2, 2), "affine": [[3, 0, 50], [0, 3, 0], [0, 0, 1]], "units": ("um", "um")}
    viewer.add_image(damaged(TRUTH, hole), name="scan", **place)
    widget = dock("Profile through a hole")
    profile = widget.profile
    widget.add_line.native.click()
    assert "Fill an image first" in profile.message.value
    press(dock())
    widget.add_line.native.click()
    qtbot.waitUntil(lambda: profile.ends is not None and not profile.is_drawing)
    assert profile.ends.mean(axis=0) == pytest.approx((30, 35), abs=1)

    line = viewer.add_shapes([[[230, 60], [230, 360]]], shape_type="line", units=("um", "um"))
    profile.line.choose(line)
    qtbot.waitUntil(lambda: not profile.is_drawing)
    axes = profile.plot.figure.axes[0]
    measured, filled = (line.get_ydata() for line in axes.lines)
    assert np.array_equal(measured, damaged(TRUTH, hole)[30, 10:61], equal_nan=True)
    assert np.array_equal(filled[hole[30, 10:61]], viewer.layers["scan filled"].data[30][hole[30]])
    assert axes.lines[0].get_xdata()[-1] == pytest.approx(300)
    assert (axes.get_xlabel(), axes.get_xticklabels()[1].get_text()) == ("distance (mm)", "0.1")
    sigma = viewer.layers["scan uncertainty"].data[30, 10:61]
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.nanmax(filled + 2 * sigma))


@pytest.mark.parametrize(
    "name", ["terrain/N42E001.hgt", "depth/kinect_tum_depth.png", "terrain/tidal_marsh_2m.asc"]
)
def test_a_real_file_is_opened_filled_and_saved(viewer, dock, press, real_files, tmp_path, name):
    (source,) = viewer.open(real_files / name, plugin="napari-holefill")
    assert pink_pixels(viewer) > 100
    widget, nodata = dock(), 0 if name.startswith("depth") else None
    widget.holes.nodata.value = "" if nodata is None else "0"
    widget.holes.region.value, widget.uncertainty.value = "all", False
    press(widget)
    target = tmp_path / name.split("/")[1]
    viewer.layers[f"{source.name} filled"].save(str(target), plugin="napari-holefill")
    record, back = hf.read(real_files / name), hf.read(target)
    assert np.array_equal(back.data, hf.fill(record, nodata=nodata, region="all").data)
    assert (back.data.dtype, back.transform) == (record.data.dtype, record.transform)


@pytest.mark.parametrize("how", ["delete the layers", "close the widget"])
def test_no_widget_minds_what_happens_during_its_run(viewer, dock, qtbot, how):
    titles = ["Compare methods", "Denoise", "Find defects", "Mesh an image"]
    samples = dict.fromkeys([*titles, "Convert between points and images"])
    samples |= {"Find holes in a point cloud": "lidar", "Find holes in a mesh": "pot"}
    for title, sample in samples.items():
        viewer.layers.clear()
        viewer.open_sample("napari-holefill", sample) if sample else viewer.add_image(TRUTH)
        widget = dock(title)
        runner = widget.compare.runner if title == "Compare methods" else widget.runner
        runner.button.native.click()
        assert runner.task.running, title
        if how == "close the widget":
            widget.native.parent().destroyOnClose()
        else:
            viewer.layers.clear()
        with qtbot.captureExceptions() as raised:
            qtbot.waitUntil(lambda run=runner.task: not run.running, timeout=180_000)
            qtbot.waitUntil(lambda: not background._running, timeout=180_000)
        assert not raised, title
        assert how != "close the widget" or len(viewer.layers) == 1, title


def test_a_wait_for_the_compiler_is_explained(viewer, dock, qtbot, endless, monkeypatch):
    monkeypatch.setattr(task, "is_compiling", lambda: True)
    viewer.add_image(IMAGE)
    widget = dock()
    widget.runner.button.native.click()
    qtbot.waitUntil(lambda: "Compiling" in widget.summary.value)
    widget.runner.cancel_button.native.click()
