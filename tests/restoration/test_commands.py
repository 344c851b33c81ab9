"""The restoration commands in the shell."""

import numpy as np
import pytest
from skimage import data

import napari_holefill as hf
from napari_holefill.cli import main

IMAGE = data.cell()[300:400, 350:470].copy()
IMAGE[50, 60] ^= 128
PLACE = (2.0, 0.0, 500.0, 0.0, -2.0, 900.0)


@pytest.fixture(autouse=True)
def _in_a_folder_with_an_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hf.write("in.tif", hf.Raster(IMAGE, transform=PLACE))


def run(line):
    return main(line.split())


def test_denoise_and_measure(tmp_path, capsys):
    assert run("denoise in.tif out.tif --window 5 --kriged map.tif") == 0
    expected = hf.denoise(IMAGE, 5)
    assert np.array_equal(hf.read("out.tif").data, expected.data)
    assert np.array_equal(hf.read("map.tif").data, expected.kriged)
    assert hf.read("out.tif").transform == PLACE
    assert run("quality in.tif out.tif --csv q.csv --plot q.png") == 0
    assert f"{hf.metrics.psnr(IMAGE, expected.data):.4g}" in capsys.readouterr().out
    assert (tmp_path / "q.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "q.csv").read_text().splitlines()) == 3


def test_find_defects_then_fill():
    assert run("find-defects in.tif bad.tif") == run("fill in.tif out.tif --mask bad.tif") == 0
    assert np.argwhere(hf.read("out.tif").data != IMAGE).tolist() == [[50, 60]]


def test_a_restored_image_covers_the_same_ground():
    assert run("mesh-image in.tif a.imesh") == run("restore-image a.imesh out.tif --scale 2") == 0
    out = hf.read("out.tif")
    assert np.array_equal(out.data, hf.restore_image(hf.mesh_image(IMAGE), scale=2))
    assert out.transform == (1, 0, 500, 0, -1, 900)
    assert run("fill a.imesh b.tif") == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise in.tif in.tif", "is an input"),
        ("mesh-image in.tif a.ply", "use .imesh"),
        ("restore-image in.tif a.tif", "is no image mesh"),
        ("find-defects in.tif a.tif --sensitivity 0", "sensitivity must be"),
    ],
)
def test_a_mistake_gets_one_line(line, cause, capsys):
    assert run(line) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
