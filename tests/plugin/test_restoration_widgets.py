"""Denoising, defects, quality and image meshes in a real viewer."""

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog
from skimage import data

import napari_holefill as hf

GREY, COLOUR = data.cell()[300:400, 350:470], data.astronaut()[60:160, 170:290]


@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
def test_denoise_then_measure(viewer, dock, press, image, tmp_path, monkeypatch):
    viewer.add_image(image, name="a", scale=(2, 3))
    widget = dock("Denoise")
    press(widget)
    widget.controls["window"].value = 5
    assert press(widget).startswith("Kriged")
    assert [layer.name for layer in viewer.layers] == ["a", "a denoised", "a kriged pixels"]
    expected = hf.denoise(image, 5, channel_axis=2 if image.ndim == 3 else None).data
    assert np.array_equal(viewer.layers[1].data, expected)
    assert tuple(viewer.layers[2].scale) == (2, 3)

    widget = dock("Measure quality")
    widget.mask.choose(viewer.layers[2])
    press(widget)
    mse = hf.metrics.mse(image, expected, viewer.layers[2].data)
    assert widget.table.item(0, 1).text() == f"{mse:.4g}"
    assert len(widget.plot.figure.axes[0].lines) == 2
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "q.csv"), ""))
    widget.export.native.click()
    assert "a denoised" in (tmp_path / "q.csv").read_text()


def test_find_edit_and_fill_defects(viewer, dock, press):
    image = GREY.copy()
    image[[20, 50], [30, 60]] ^= 128
    viewer.add_image(image, name="a")
    widget = dock("Find defects")
    assert press(widget).startswith("Marked 2 pixels")
    viewer.layers["a defects"].data[20, 30] = 0
    press(widget, widget.fill)
    assert np.argwhere(viewer.layers["a filled"].data != image).tolist() == [[50, 60]]


@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
def test_mesh_save_open_and_restore(viewer, dock, press, image, tmp_path, monkeypatch):
    source = viewer.add_image(image, name="a", scale=(2, 3), translate=(10, 20))
    widget = dock("Mesh an image")
    assert press(widget).startswith("720 vertices")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "b"), ""))
    assert press(widget, widget.save).startswith("Saved b.imesh")
    restorer = dock("Restore an image from its mesh")
    restorer.controls["scale"].value = 2
    press(restorer)
    large = viewer.layers["a arbf"]
    assert np.array_equal(large.data, hf.restore_image(hf.read(tmp_path / "b.imesh"), scale=2))
    np.testing.assert_allclose(
        large.data_to_world((-0.5, -0.5)), source.data_to_world((-0.5, -0.5))
    )

    viewer.layers.clear()
    viewer.open(tmp_path / "b.imesh", plugin="napari-holefill")
    assert [layer.name for layer in viewer.layers] == ["b", "b mesh"]
    assert viewer.dims.ndisplay == 2
    assert press(restorer) == "Added b arbf."
