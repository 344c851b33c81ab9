"""Meshes in a real viewer."""

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog
from scenes import ball, cut, open_edges

import napari_holefill as hf
from napari_holefill.mesh.methods import METHODS

VERTICES, WHOLE = ball(1500)
FACES = cut(VERTICES, cut(VERTICES, WHOLE, (0, 0, 1), 0.5), (1, 0, 0), 0.3)


def test_find_choose_fill_and_save(viewer, dock, press, qtbot, tmp_path, monkeypatch):
    mesh = hf.Mesh(VERTICES + np.array([563000, 5146000, 0]), FACES)
    hf.write(tmp_path / "ball.ply", mesh)
    viewer.open(tmp_path / "ball.ply", plugin="napari-holefill")
    widget = dock("Find holes in a mesh")
    widget.finder.button.native.click()
    qtbot.waitUntil(lambda: widget.table.rowCount() == 2, timeout=180_000)
    widget.which.value = "selected"
    widget.table.selectRow(1)
    assert press(widget).startswith("Filled 1 hole")
    widget.which.value = "all"
    press(widget)
    assert [layer.name for layer in viewer.layers] == ["ball", "ball holes", "ball patches"]
    shot = viewer.screenshot(flash=False).astype(int)
    height, width = shot.shape[:2]
    red, _, blue, _ = shot[height // 2, width // 2]
    assert red > 120 > 70 > blue  # The top patch is orange, and lit from outside.

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a.obj"), ""))
    press(widget, widget.save)
    viewer.layers.selection = {viewer.layers["ball"], viewer.layers["ball patches"]}
    viewer.layers.save(str(tmp_path / "b.ply"), selected=True, plugin="napari-holefill")
    expected = hf.fill_mesh(mesh)
    for name in ("a.obj", "b.ply"):
        back = hf.read(tmp_path / name)
        assert np.array_equal(back.vertices, expected.vertices)
        assert np.array_equal(back.faces, expected.faces)
        assert np.array_equal(
            back.face_features["hole_id"], expected.record.face_features["hole_id"]
        )
    viewer.layers["ball patches"].save(str(tmp_path / "c.ply"), plugin="napari-holefill")
    patches = hf.read(tmp_path / "c.ply")
    np.testing.assert_allclose(
        patches.vertices[patches.faces],
        expected.vertices[expected.faces[len(FACES) :]],
        rtol=0,
        atol=1e-8,
    )


@pytest.mark.parametrize("method", list(METHODS.values())[1:], ids=list(METHODS)[1:])
def test_each_method_has_a_form_that_works_on_any_surface_layer(viewer, dock, press, method):
    source = viewer.add_surface(
        (VERTICES, FACES), name="mine", scale=(2, 1, 1), translate=(1, 2, 3)
    )
    press(dock(f"Mesh - {method.title} ({method.name})"))
    patches = viewer.layers["mine patches"]
    assert patches.data_to_world((1, 1, 1)) == pytest.approx(source.data_to_world((1, 1, 1)))
    points = np.vstack([VERTICES, patches.data[0]]).round(9)
    faces = np.vstack([FACES, patches.data[1] + len(VERTICES)])
    assert open_edges(np.unique(points + 0.0, axis=0, return_inverse=True)[1][faces]) == 0


def test_the_samples_are_repaired(viewer, dock, press):
    picture, scratches = viewer.open_sample("napari-holefill", "photograph")
    widget = dock("Image - Compactly supported RBF (csrbf)")
    widget.holes.mask.choose(scratches)
    press(widget)
    assert viewer.layers[f"{picture.name} filled"].data[scratches.data > 0].mean() < 160
    viewer.open_sample("napari-holefill", "pot")
    assert press(dock("Find holes in a mesh")).startswith("Filled 5 holes")
