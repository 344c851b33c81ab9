"""Cut and fill against a reference."""

import csv
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scenes import damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main

Y, X = np.indices((90, 100))
GROUND = 300 + 0.1 * X + terrain(X.shape)


def mound(row, column, radius, height):
    """Return a paraboloid, whose volume is π · radius² · height / 2."""
    return height * np.maximum(1 - ((Y - row) ** 2 + (X - column) ** 2) / radius**2, 0)


CHANGE = mound(30, 30, 20, 5) - mound(60, 70, 16, 3)
FILL, CUT = 4 * np.pi * 400 * 5 / 2, 4 * np.pi * 256 * 3 / 2
PIT = CHANGE < 0


def survey(heights, west=5e5, **more):
    place = {"transform": (2, 0, west, 0, -2, 5e6), "crs": "EPSG:32633", "spacing": (2, 2)}
    return hf.Raster(heights, **place | {"unit": "m", "value_unit": "m"} | more)


def changes(result, reference, labels=None, samples=12):
    table = result.measure(labels, reference=reference, samples=samples)
    return [row for row in table.rows if row.quantity in ("cut", "fill", "net")], table


@pytest.mark.parametrize("form", [np.asarray, da.from_array])
def test_holes_in_both_surveys_count_and_their_relief_is_no_change(form):
    holes = disc(X.shape, (30, 34), 6) | disc(X.shape, (70, 20), 9), disc(X.shape, (60, 68), 6)
    result = hf.fill(survey(form(damaged(GROUND + CHANGE, holes[0]))), method="spline")
    (cut, fill, net), table = changes(result, survey(damaged(GROUND, holes[1])), samples=4)
    assert (cut.value, fill.value, net.value) == pytest.approx((CUT, FILL, FILL - CUT), 0.02)
    assert (cut.unit, cut.share_made_up) == ("m³", np.any(holes, axis=0).mean())
    assert cut.measured_only < 0.8 * CUT
    assert np.abs(np.asarray(table.difference.data) - CHANGE).max() < 0.5
    assert np.array_equal(table.difference.history.filled, np.any(holes, axis=0))


def test_the_intervals_hold_the_change_between_noisy_surveys():
    change = CHANGE + 0.2 * terrain(X.shape, seed=5)
    result = hf.fill(survey(damaged(GROUND + change, disc(X.shape, (30, 44), 9))))
    rows, _ = changes(result, survey(damaged(GROUND, disc(X.shape, (60, 60), 9))), samples=40)
    truths = np.maximum(-change, 0), np.maximum(change, 0), change
    for row, truth in zip(rows, truths, strict=True):
        assert row.low < 4 * truth.sum() < row.high < row.low + 0.2 * CUT


def test_a_reference_is_placed_by_its_position_and_converted_from_its_unit():
    stored = ((GROUND[:, 5:] - 100) / 0.3048 * 1000).round().astype(np.int32)
    packing = {"value_unit": "ft", "value_scale": 0.001, "value_offset": 100 / 0.3048}
    (cut, fill, _), _ = changes(
        hf.fill(survey(GROUND + CHANGE)), survey(stored, 5e5 + 10, **packing)
    )
    assert (cut.value, fill.value) == pytest.approx((CUT, FILL), 0.002)
    assert (cut.std, cut.share_missing) == (0, pytest.approx(0.05))


def test_what_an_earlier_fill_made_up_in_the_reference_counts_as_a_hole():
    hole = disc(X.shape, (70, 20), 9)
    earlier = hf.fill(survey(damaged(GROUND, hole)), method="spline")
    (cut, *_), _ = changes(hf.fill(survey(GROUND + CHANGE)), earlier, samples=2)
    assert (cut.value, cut.share_made_up) == (pytest.approx(CUT, 0.01), hole.mean())


def test_a_pit_that_is_painted_out_has_its_volume():
    voids = disc(X.shape, (20, 20), 8) | disc(X.shape, (60, 70), 3)
    measured = survey(
        damaged(300 + 0.1 * X + 0.1 * terrain(X.shape) + np.minimum(CHANGE, 0), voids)
    )
    result = hf.fill(measured, PIT)
    (cut, fill, net), table = changes(result, measured, samples=40)
    assert net.low < CUT < net.high < 1.2 * CUT
    assert cut.value < 0.01 * fill.value
    assert np.abs(table.difference.data[~PIT]).max() < 0.01
    assert changes(result, measured, PIT)[0][2].value == pytest.approx(net.value, 0.03)


def test_one_reference_serves_all_frames():
    film = np.stack([GROUND + share * CHANGE for share in (0, 0.5, 1)])
    rows, _ = changes(hf.fill(survey(film)), GROUND)
    nets = [row.value for row in rows if row.quantity == "net"]
    assert nets == pytest.approx(np.array([0, 0.5, 1]) * (FILL - CUT), 0.002)


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        (GROUND[1:], "shape"),
        (survey(GROUND, 6e5), "lies elsewhere"),
        (replace(survey(GROUND), value_unit="V"), "convert it"),
        (GROUND * np.nan, "no measured pixel"),
        ({"height": 3}, "image of heights"),
    ],
)
def test_a_reference_that_does_not_fit_is_refused(reference, cause):
    with pytest.raises(ValueError, match=cause):
        hf.fill(survey(GROUND)).measure(reference=reference)


def test_the_shell_gives_the_volumes_and_the_difference(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hf.write("after.tif", survey(damaged(GROUND + CHANGE, disc(X.shape, (30, 30), 4))))
    hf.write("before.tif", survey(GROUND))
    line = "measure after.tif --samples 3 --csv out.csv --difference"
    assert main(f"{line} change.tif --reference before.tif".split()) == 0
    *_, net = csv.DictReader(Path("out.csv").read_text("utf-8").splitlines())
    assert float(net["value"]) == pytest.approx(FILL - CUT, 0.01)
    change = hf.read("change.tif")
    assert change.transform == hf.read("after.tif").transform
    assert np.abs(change.data - CHANGE).max() < 0.1
    assert main(f"{line} before.tif --reference before.tif".split()) == 1
    assert "is an input" in capsys.readouterr().err
