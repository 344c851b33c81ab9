import numpy as np
import pytest
from napari.layers import Layer
from scenes import damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.plugin.layers.images import image_layer

TRUTH = terrain()
HOLE = disc(TRUTH.shape, (30, 30), 8)


@pytest.fixture
def widget(dock):
    widget = dock("Measure with error bars")
    widget.samples.value = 10
    return widget


def means(widget):
    return {row.region: row for row in widget.measurements.rows if row.quantity == "mean"}


def test_labels_and_shapes_are_measured_in_the_frame_on_show(
    viewer, widget, press, answer, tmp_path
):
    assert "no image" in press(widget)
    viewer.add_image(np.stack([TRUTH, damaged(TRUTH + 10, HOLE)]), scale=(1, 2, 2), rgb=False)
    viewer.dims.set_current_step(0, 1)
    widget.frames.value = False
    labels = np.zeros(TRUTH.shape, np.uint8)
    labels[15:45, 15:45], labels[50:, 50:] = 3, 8
    widget.region.choose(viewer.add_labels(labels, scale=(2, 2)))
    assert "not that of the instrument" in press(widget)
    holed, whole = means(widget).values()
    assert holed.value == pytest.approx(10 + TRUTH[labels == 3].mean(), abs=5 * holed.std)
    assert (holed.share_made_up, whole.std) == (HOLE.sum() / 900, 0)
    assert widget.table.rowCount() == 22

    answer(tmp_path / "table.csv")
    widget.export.native.click()
    assert (tmp_path / "table.csv").read_text(encoding="utf-8").count("Sdq") == 2

    square = np.array([[99, 99], [99, 119], [119, 119], [119, 99]])
    widget.region.choose(viewer.add_shapes([square], shape_type="polygon"))
    press(widget)
    assert means(widget)[1].value == pytest.approx(10 + TRUTH[50:60, 50:60].mean())

    widget.level.value = "high"
    assert "must be a number" in press(widget)


def test_it_measures_the_fill_that_the_user_made(viewer, widget, dock, press):
    viewer.add_image(damaged(TRUTH, HOLE))
    assert "default settings" in press(widget)
    press(dock())
    assert widget.measurements is None
    assert "default settings" not in press(widget)
    assert means(widget)[1].std > 0
    assert means(widget)[1].share_made_up == HOLE.mean()


def shown(widget):
    """Return the texts of the table, by the first of each line."""
    table = widget.table
    lines = [
        [table.item(r, c) for c in range(table.columnCount())] for r in range(table.rowCount())
    ]
    return {line[0].text(): [item.text() for item in line[1:] if item] for line in lines}


def test_tracked_cells_give_traces_and_the_table_follows_the_slider(viewer, widget, press):
    tracks = np.array([5 * disc(TRUTH.shape, (30, 20 + 6 * t), 12) for t in range(4)])
    film = (10 + tracks * (10 + np.arange(4))[:, None, None]).astype(np.uint16)
    film[2, HOLE] = 0
    viewer.add_layer(Layer.create(*image_layer(hf.Raster(film, nodata=0), "film", rgb=False)))
    widget.region.choose(viewer.add_labels(tracks))
    press(widget)
    trace, marks = widget.plot.figure.axes[0].lines[:2]
    assert trace.get_ydata() == pytest.approx([60, 65, 70, 75])
    assert marks.get_xdata().tolist() == [2]
    viewer.dims.set_current_step(0, 3)
    assert list(shown(widget)) == ["frame 3: 0% made up", "mean", "sum"]
    assert shown(widget)["mean"][0] == "75.00"


def test_a_filtered_roughness_is_shown_whole_and_with_its_prefix(viewer, widget, press):
    y, x = np.indices((64, 96))
    heights = 1e-6 * (np.cos(2 * np.pi * (x + 0.5) / 24) / 10 + (x**2 + y**2) / 100)
    scan = hf.Raster(
        damaged(heights, disc(x.shape, (30, 30), 2)), spacing=(2, 2), unit="µm", value_unit="m"
    )
    viewer.add_layer(Layer.create(*image_layer(scan, "scan")))
    assert "Set “form” to 2" in press(widget)
    widget.form.value, widget.long_cutoff.value = 2, "48"
    press(widget)
    assert widget.long_cutoff.label == "long cutoff (µm)"
    assert float(shown(widget)["Sq (nm)"][0]) == pytest.approx(50 / 2**0.5, rel=0.02)
    assert not any("e" in text for texts in shown(widget).values() for text in texts)
    for column in range(widget.table.columnCount()):
        assert widget.table.columnWidth(column) >= widget.table.sizeHintForColumn(column)
    assert widget.native.minimumWidth() >= widget.table.whole_width


def test_the_painted_damage_is_a_region_and_the_image_its_own_reference(
    viewer, widget, dock, press, qtbot
):
    y, x = np.indices(HOLE.shape)
    image = viewer.add_image(100 + 0.1 * x - 0.2 * y - 2.0 * HOLE, scale=(3, 3))
    fill = dock()
    fill.holes.paint.native.click()
    qtbot.waitUntil(lambda: len(viewer.layers) == 2 and not fill.holes.task.running)
    painted = viewer.layers.selection.active
    painted.data = HOLE.astype(np.uint8)
    press(fill)
    widget.region.choose(painted)
    widget.reference.choose(image)
    press(widget)
    *_, cut, _, net = widget.measurements.rows
    assert (cut.value, net.value) == pytest.approx((0, 18 * HOLE.sum()), abs=1)
    difference = viewer.layers[f"{image.name} difference"]
    assert np.abs(difference.data - 2 * HOLE).max() < 0.01
    assert tuple(difference.scale) == (3, 3)
    assert difference.unique_id not in widget.image.choices


def test_relief_can_show_the_levelled_surface(viewer, dock, settle):
    y, x = np.indices((64, 96))
    wave = np.cos(2 * np.pi * (x + 0.5) / 8)
    image = viewer.add_image(damaged(wave + 5 * x + y**2 / 10, disc(x.shape, (30, 30), 3)))
    bar, before = (fill := dock()).view_bar, image.data.copy()
    bar.relief.native.click()
    bar.levelling.value = 2
    settle(fill)
    levelled = viewer.layers[f"{image.name} levelled"]
    assert levelled.visible
    assert np.nanmax(np.abs(levelled.data - wave)) < 0.05
    assert float(bar.scale.ends[1]) == pytest.approx(0.93, abs=0.05)
    assert np.array_equal(image.data, before, equal_nan=True)
    bar.levelling.value = -1
    settle(fill)
    assert not levelled.visible
    assert float(bar.scale.ends[1]) > 100


def test_a_chosen_hole_is_made_water(viewer, dock, press, settle):
    x = np.indices((64, 96))[1]
    pond, other = disc(x.shape, (30, 30), 9), disc(x.shape, (30, 70), 5)
    image = viewer.add_image(damaged(100 + 0.1 * x, pond | other))
    press(fill := dock())
    assert not fill.water.enabled
    fill.table.choose(1)
    press(fill, fill.water)
    heights = viewer.layers[f"{image.name} filled"].data
    assert np.unique(heights[pond]) == pytest.approx([102.1], abs=0.1)
    assert heights[other] == pytest.approx(100 + 0.1 * x[other], abs=0.01)
