"""Meshes in a real viewer."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from scenes import ball, cut, open_edges

import napari_holefill as hf
from napari_holefill.mesh.methods import METHODS
from napari_holefill.plugin.display.camera import camera_of

VERTICES, WHOLE = ball(1500)
FACES = cut(VERTICES, cut(VERTICES, WHOLE, (0, 0, 1), 0.5), (1, 0, 0), 0.3)


def test_patches_accumulate_and_are_mended_and_saved(
    viewer, dock, press, count, cells, answer, tmp_path
):
    mesh = hf.Mesh(VERTICES + np.array([563000, 5146000, 0]), FACES)
    hf.write(tmp_path / "ball.ply", mesh)
    viewer.open(tmp_path / "ball.ply", plugin="napari-holefill")
    widget = dock()
    assert count(widget) == "Found 2 holes: 2 to fill."
    assert press(widget).startswith("Filled 2 holes")
    widget.table.choose(2)
    assert camera_of(viewer).view_direction == pytest.approx((0, 0, -1), abs=0.1)
    widget.method.value = "flat"
    press(widget, widget.redo)
    assert cells(widget.table, "fill") == ["auto", "flat"]
    shot = viewer.screenshot(flash=False).astype(int)
    red, _, blue, _ = shot[shot.shape[0] // 2 + 30, shot.shape[1] // 2 + 30]
    assert red > 120 > 70 > blue  # The patch faces us, is orange, and is lit from outside.
    measured, patch = widget.section.figure.axes[0].collections[:2]
    assert np.ptp(np.array(patch.get_segments())[..., 1]) < 0.5 * np.ptp(
        np.array(measured.get_segments())[..., 1]
    )
    proposed = answer(tmp_path / "mended.ply")
    press(widget, widget.save)
    assert proposed == [str(tmp_path / "ball_filled.ply")]
    assert open_edges(hf.read(tmp_path / "mended.ply").faces) == 0  # The other hole stays closed.
    press(widget, widget.revert)
    assert set(
        viewer.layers["ball patches"].metadata["holefill mesh"].face_features["hole_id"]
    ) == {1}
    press(widget, widget.undo)
    press(widget, widget.undo)
    answer(tmp_path / "a.obj")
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


def test_a_dent_is_marked_with_a_click_and_rims_are_joined(
    viewer, dock, press, settle, qtbot, tmp_path
):
    top = np.linalg.norm(VERTICES - (0, 0, 1), axis=1) < 0.25
    hf.write(tmp_path / "dent.ply", hf.Mesh(np.where(top[:, None], 0.85, 1) * VERTICES, WHOLE))
    (source,) = viewer.open(tmp_path / "dent.ply", plugin="napari-holefill")
    widget = dock("Find holes in a mesh")
    settle(widget)
    assert "nothing was added" in press(widget)
    assert "Nothing is marked" in press(widget, widget.marking.rebuild)
    press(widget, widget.marking.mark)
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=canvas.rect().center())
    widget.marking.radius.value = "0.45"
    assert press(widget, widget.marking.rebuild).startswith("Filled hole 1")
    radii = np.linalg.norm(viewer.layers["dent repaired"].vertices, axis=1)
    assert np.abs(radii - 1).max() < 0.02
    assert not source.visible
    press(widget, widget.undo)
    assert source.visible

    viewer.add_surface(
        (VERTICES, WHOLE[np.abs(VERTICES[WHOLE, 2].mean(axis=1)) > 0.15]), name="halves"
    )
    widget.joining.value = False
    settle(widget)
    widget.table.view.selectAll()
    press(widget, widget.join)
    assert np.abs(viewer.layers["halves patches"].vertices[:, :2]).max(axis=1).min() > 0.6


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
