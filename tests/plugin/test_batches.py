"""Saved settings, and the batch widget."""

import json
import threading

import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog
from scenes import blobs, damaged, disc, ground, terrain, without

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.core.threads import checkpoint
from napari_holefill.datasets.lidar import survey
from napari_holefill.datasets.pot import broken_pot
from napari_holefill.jobs import batch

TRUTH, HOLES = terrain(), blobs()
IMAGE = damaged(TRUTH, HOLES)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my settings").mkdir()
    answer = str(tmp_path / "my settings/s.json"), ""
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)
    return tmp_path


def replay(source, target):
    assert main(["fill", source, target, "--settings", "my settings/s.json"]) == 0
    return hf.read(target)


def test_an_images_settings_replay_with_its_masks_bounds_and_scale(viewer, dock, press):
    hf.write("a.tif", np.where(HOLES, -7, np.array([TRUTH, -TRUTH])))
    viewer.add_image(TRUTH + 0.1, name="roof")
    (source,) = viewer.open("a.tif", plugin="napari-holefill")
    source.scale = (1, 2, 1)
    widget = dock()
    widget.holes.nodata.value, widget.holes.scope.value = "-7", "slice"
    widget.holes.mask.choose(viewer.add_labels(disc(TRUTH.shape, (9, 9), 5), scale=(2, 1)))
    widget.method.value = "pinc"
    widget.forms["pinc"].controls["window"].value = 5
    widget.holes.upper.kind.choose(viewer.layers["roof"])
    press(widget)
    assert "Saved s.json" in press(widget, widget.save_settings)
    replayed = replay("a.tif", "b.tif")
    shown = np.where(replayed.missing, np.nan, replayed.data)
    assert np.array_equal(shown, viewer.layers["a filled"].data, equal_nan=True)


@pytest.mark.parametrize(("name", "title"), [("a.laz", "a point cloud"), ("a.ply", "a mesh")])
def test_the_settings_of_clouds_and_meshes_replay(viewer, dock, press, capsys, name, title):
    hf.write(name, survey(side=120) if name == "a.laz" else broken_pot())
    viewer.open(name, plugin="napari-holefill")
    widget = dock(f"Find holes in {title}")
    widget.methods.choice.value = "idw" if name == "a.laz" else "flat"
    widget.least.value = "0.05"
    filled = press(widget).split(" with ")[0]
    press(widget, widget.save_settings)
    replay(name, f"out{name[1:]}")
    assert capsys.readouterr().out.startswith(f"{filled} (")


def test_a_batch_shows_what_happened_to_each_file_and_resumes(viewer, dock, press, folder):
    (folder / "in").mkdir()
    hf.write("in/a.tif", IMAGE)
    hf.write("in/c.zarr", IMAGE.T)
    hf.write("in/pot.ply", broken_pot())
    hf.write("in/d.tif", TRUTH)
    (folder / "in/b.png").write_bytes(b"no image")
    widget = dock("Fill many files")
    assert "Choose a folder" in press(widget)
    widget.folder.value, widget.target.value = "in", "out"
    assert press(widget).startswith("5 files, 1 failed")
    assert [widget.table.item(row, 1).text() for row in range(5)] == [
        "filled",
        "failed",
        "filled",
        "no holes",
        "filled",
    ]
    assert np.array_equal(hf.read("out/a.tif").data, hf.fill(IMAGE).data)
    assert np.array_equal(hf.read("out/c.zarr.filled.tif").data, HOLES.T)
    press(widget)
    assert [row.outcome for row in widget.rows] == ["kept", "failed", "kept", "kept", "kept"]
    (folder / "s.json").write_text(json.dumps({"format_version": 1, "settings": {"method": "nc"}}))
    widget.folder.line_edit.value, widget.settings.value = "", "s.json"
    widget.files.value = [folder / "in/a.tif"]
    press(widget)
    assert "with nc" in widget.rows[0].report


def test_tiles_are_filled_as_one_surface(viewer, dock, press, folder):
    gap = disc(TRUTH.shape, (32, 36), 9)
    (folder / "in").mkdir()
    for name, left in (("a", 0), ("b", 36)):
        tile = damaged(TRUTH, gap)[:, left : left + 36]
        hf.write(f"in/{name}.tif", hf.Raster(tile, transform=(1, 0, 500 + left, 0, -1, 500)))
    widget = dock("Fill many files")
    widget.folder.value, widget.target.value, widget.mosaic.value = "in", "out", True
    assert press(widget).startswith("2 files, 0 failed")
    assert widget.detail.value.startswith("Filled 1 hole")
    assert np.isfinite([hf.read(f"out/{name}.tif").data for name in "ab"]).all()


def test_lidar_tiles_are_filled_as_one_survey(viewer, dock, press, folder):
    points = without(ground(), (30, 30), 5)
    (folder / "in").mkdir()
    for name, side in (("a", points[:, 0] < 30), ("b", points[:, 0] >= 30)):
        hf.write(f"in/{name}.las", hf.PointCloud(points[side]))
    widget = dock("Fill many files")
    widget.folder.value, widget.target.value, widget.mosaic.value = "in", "out", True
    press(widget)
    assert widget.detail.value.startswith(f"Filled {hf.fill_points(points).report.holes_filled} ")
    assert all(hf.read(f"out/{name}.las").features["hole_id"].any() for name in "ab")


@pytest.mark.parametrize("how", ["cancel", "close"])
def test_a_stopped_batch_keeps_the_finished_files(viewer, dock, qtbot, folder, monkeypatch, how):
    for name in "abc":
        hf.write(f"{name}.npy", IMAGE)
    fill, stopped = batch.fill_record, threading.Event()

    def endless_on_b(record, target, *rest):
        try:
            while target.name == "b.npy":
                checkpoint(0.5)
                stopped.wait(0.01)
        finally:
            if target.name == "b.npy":
                stopped.set()
        return fill(record, target, *rest)

    monkeypatch.setattr(batch, "fill_record", endless_on_b)
    widget = dock("Fill many files")
    widget.folder.value, widget.target.value = str(folder), "out"
    widget.runner.button.native.click()
    qtbot.waitUntil(lambda: widget.runner.progress.value > 400, timeout=120_000)
    if how == "cancel":
        widget.runner.cancel_button.native.click()
    else:
        widget.native.parent().destroyOnClose()
    qtbot.waitUntil(stopped.is_set)
    qtbot.wait(200)
    assert {path.name for path in (folder / "out").glob("*.npy")} == {"a.npy"}
