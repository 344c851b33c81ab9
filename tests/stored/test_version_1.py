"""Files in version 1 of each of our formats, as release 0.1.0 wrote them, still open whole."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.jobs.job import Job
from napari_holefill.jobs.journal import Journal, Row

STORED = Path(__file__).with_name("version_1")
RAMP = np.add.outer(10 * np.arange(9), np.arange(11))


@pytest.mark.parametrize("name", ["image.tif", "image.zarr", "image.ome.zarr"])
def test_images_keep_our_notes(name):
    record, expected = hf.read(STORED / name), np.array([RAMP, RAMP + 100])
    expected[:, 4, 5] = 999
    np.testing.assert_array_equal(record.data, expected)
    assert (record.nodata, record.channel_axis) == (999, 0)
    assert (record.spacing, record.unit) == ((2.0, 0.5), "nm")


def test_an_image_mesh_restores():
    mesh = hf.read(STORED / "ramp.imesh")
    np.testing.assert_array_equal(mesh.vertex_values, RAMP[*mesh.vertices.T])
    assert hf.metrics.rmse(RAMP, hf.restore_image(mesh)) < 5


def test_settings_replay_with_their_mask_and_bounds(tmp_path):
    files = [STORED / "image.tif", tmp_path / "out.tif", "--report", tmp_path / "report.json"]
    assert main(["fill", *map(str, files), "--settings", str(STORED / "settings.json")]) == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["method"], report["pixels_filled"]) == ("pinc", 2)
    assert {"window": 5, "lower": 3.0, "upper": "rows"}.items() <= report["settings"].items()


def test_a_report_still_has_every_key():
    stored = json.loads((STORED / "report.json").read_text())
    report = hf.fill(hf.read(STORED / "image.tif"), method="nearest").report.to_dict()
    assert stored.pop("settings").items() <= report["settings"].items()
    assert stored.items() <= report.items()


def test_a_batch_journal_is_read_and_its_entries_stay(tmp_path):
    shutil.copy(STORED / "holefill-batch.json", tmp_path)
    with closing(Journal(tmp_path, Job(resume=True))) as journal:
        journal.note({}, [], Row("other.tif", "filled", ""))
    before, after = (
        json.loads((f / "holefill-batch.json").read_text()) for f in (STORED, tmp_path)
    )
    assert after["files"]["image.tif"] == before["files"]["image.tif"]
    assert "other.tif" in after["files"]
