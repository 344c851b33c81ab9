import numpy as np
import pytest
from scenes import damaged, disc, terrain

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
    labels = np.zeros(TRUTH.shape, np.uint8)
    labels[15:45, 15:45], labels[50:, 50:] = 3, 8
    widget.region.choose(viewer.add_labels(labels, scale=(2, 2)))
    assert "not that of the instrument" in press(widget)
    holed, whole = means(widget).values()
    assert holed.value == pytest.approx(10 + TRUTH[labels == 3].mean(), abs=5 * holed.std)
    assert (holed.share_made_up, whole.std) == (HOLE.sum() / 900, 0)
    assert widget.table.rowCount() == 12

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
