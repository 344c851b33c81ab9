"""Georeferenced tiles are filled as one surface."""

import numpy as np
import pytest
import rasterio
from rasterio import CRS
from scenes import disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main

TRUTH = np.rint(1000 + 100 * terrain((80, 120))).astype(np.int16)
VOID = disc(TRUTH.shape, (20, 40), 9)
IMAGE = np.where(VOID, -9999, TRUTH).astype(np.int16)
UTM = CRS.from_epsg(32633).to_wkt()


def save(path, image, top, left, step=10, crs=UTM):
    place = (step, 0, 5e5 + 10 * left, 0, -step, 5e6 - 10 * top)
    hf.write(path, hf.Raster(image, nodata=-9999, transform=place, crs=crs))


@pytest.fixture
def tiles(tmp_path, monkeypatch):
    """Six tiles of 40 pixels. A void joins the first two, and the last has no data."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    for top in (0, 40):
        for left in (0, 40, 80):
            part = IMAGE[top : top + 40, left : left + 40]
            empty = (top, left) == (40, 80)
            save(f"in/{top}_{left}.tif", np.full_like(part, -9999) if empty else part, top, left)
    return tmp_path


def values(path):
    with rasterio.open(path) as file:
        return file.read(1)


def outcomes(capsys):
    lines = capsys.readouterr().err.splitlines()
    return dict(line.split("'")[1:] for line in lines if line[0].isdigit())


@pytest.mark.usefixtures("tiles")
def test_a_void_across_two_tiles_is_filled_as_in_one_image(capsys):
    command = "fill in out --mosaic --method spline --uncertainty sigma.tif --filled-mask mask.tif"
    assert main(command.split()) == 0
    assert outcomes(capsys) == {
        **dict.fromkeys(["0_0.tif", "0_40.tif"], " filled"),
        **dict.fromkeys(["0_80.tif", "40_0.tif", "40_40.tif"], " no holes"),
        "40_80.tif": " no data",
    }
    joined, mask, sigma = (
        np.hstack([values(f"out/0_{left}.tif{side}") for left in (0, 40)])
        for side in ("", ".mask.tif", ".sigma.tif")
    )
    whole = hf.fill(IMAGE, nodata=-9999, method="spline").data
    assert joined.dtype == np.int16
    assert np.abs(joined - whole[:40, :80]).max() <= 1
    np.testing.assert_array_equal(mask, VOID[:40, :80])
    np.testing.assert_array_equal(sigma > 0, VOID[:40, :80])
    written, given = hf.read("out/0_40.tif"), hf.read("in/0_40.tif")
    assert (written.transform, written.nodata) == (given.transform, given.nodata)
    np.testing.assert_array_equal(written.history.filled, VOID[:40, 40:80])
    assert (values("out/40_80.tif") == -9999).all()


@pytest.mark.usefixtures("tiles")
def test_without_mosaic_the_edge_is_pointed_out_and_empty_tiles_are_copied(capsys):
    assert main(["fill", "in", "out", "--method", "nearest"]) == 0
    table = capsys.readouterr().out
    assert table.count("as one mosaic") == 2
    assert (table.count(" no holes "), table.count(" no data ")) == (3, 1)
    assert (values("out/40_80.tif") == -9999).all()


def test_resuming_redoes_lost_tiles_and_all_once_a_neighbour_changes(tiles, capsys):
    command = ["fill", "in", "out", "--mosaic", "--method", "nearest", "--resume"]
    assert main(command) == 0
    (tiles / "out/0_0.tif").unlink()
    capsys.readouterr()
    assert main(command) == 0
    assert [name for name, done in outcomes(capsys).items() if done != " kept"] == ["0_0.tif"]
    save("in/0_80.tif", TRUTH[:40, 80:] + 1, 0, 80)
    assert main(command) == 0
    assert " kept" not in outcomes(capsys).values()


@pytest.mark.usefixtures("tiles")
def test_a_tile_takes_what_an_overlapping_one_measured():
    save("in/extra.asc", TRUTH[5:35, 25:55], 5, 25)
    assert main(["fill", "in", "out", "--mosaic", "--method", "nearest"]) == 0
    np.testing.assert_array_equal(values("out/0_0.tif"), TRUTH[:40, :40])


@pytest.mark.usefixtures("tiles")
@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"top": 80.5, "left": 0}, "another grid"),
        ({"top": 80, "left": 0, "step": 20}, "another grid"),
        ({"top": 80, "left": 0, "crs": CRS.from_epsg(32634).to_wkt()}, "another CRS"),
    ],
)
def test_tiles_that_do_not_fit_together_are_refused(place, cause, capsys):
    save("in/odd.tif", TRUTH[:40, :40], **place)
    assert main(["fill", "in", "out", "--mosaic"]) == 1
    assert f"odd.tif has {cause}" in capsys.readouterr().err
