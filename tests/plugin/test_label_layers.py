"""A Labels layer as the thing to fill, in a real viewer."""

import numpy as np
from napari.layers import Labels

import napari_holefill as hf
from napari_holefill.plugin import fill_layer

Z, Y, X = np.indices((9, 48, 48))
CONE = (40 * (np.hypot(Y - 24, X - 20) < 6 + Z) + 7 * (X > 42)).astype("u2")
DRAWN = CONE * (Z % 4 == 0)


def test_labels_layer_is_a_volume_of_labels_by_default(tmp_path):
    result = fill_layer(Labels(DRAWN))
    assert result.report.settings["measure"] == "labels"
    assert np.mean(result.data != CONE) < 0.01
    hf.write(tmp_path / "a.tif", result)
    assert np.array_equal(hf.read(tmp_path / "a.tif").data, result.data)


def test_widget_fills_the_slices_between_drawn_ones(viewer, dock, press, count):
    viewer.add_labels(DRAWN.copy(), name="cells")
    widget = dock()
    assert count(widget).startswith("2 holes to fill")
    assert widget.offers.measure.value == "labels"
    press(widget)
    filled = viewer.layers["cells filled"]
    assert isinstance(filled, Labels)
    assert np.array_equal(filled.data, fill_layer(Labels(DRAWN)).data)
    assert np.array_equal(viewer.layers["cells"].data, DRAWN)
    press(widget, widget.before)
    assert viewer.layers["cells"].visible
    press(widget, widget.before)
    widget.table.chosen.emit(int(widget.repair.holes.ids[0]))
    count(widget)
    widget.look.value = "realistic"
    count(widget)
    assert set(np.unique(filled.data)) == {0, 7, 40}
    assert (filled.data != fill_layer(Labels(DRAWN)).data).any()


def test_labels_beside_an_image_are_filled_only_when_chosen(viewer, dock, press, count):
    image, labels = viewer.add_image(np.sin(X[0] / 5)), viewer.add_labels(CONE[4], name="cells")
    widget = dock()
    assert widget.source.layer is image
    widget.source.choose(labels)
    widget.holes.nodata.value = "7"
    widget.holes.region.value = "all"
    press(widget)
    assert set(np.unique(viewer.layers["cells filled"].data)) == {0, 40}
    widget.source.choose(image)
    count(widget)
    assert widget.offers.measure.value is None
