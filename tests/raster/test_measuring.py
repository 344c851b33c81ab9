import csv
import io
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.io.georeference import DEGREES
from napari_holefill.raster.measurement.propagation import Propagated, rounded

TRUTH = terrain()
SMALL, LARGE = disc(TRUTH.shape, (14, 15), 4), disc(TRUTH.shape, (40, 44), 9)
IMAGE = damaged(TRUTH, SMALL | LARGE)
PLACED = hf.Raster(
    IMAGE, transform=(2, 0, 100, 0, -3, 900), spacing=(3, 2), unit="m", value_unit="cm"
)


def fill(image, **options):
    return hf.fill(image, method="spline", **options)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def by_quantity(table, **where):
    return {
        row.quantity: row
        for row in table.rows
        if all(getattr(row, name) == value for name, value in where.items())
    }


def test_holes_are_listed_largest_first_in_physical_units():
    result = fill(hf.Raster(**vars(PLACED) | {"value_scale": -10.0, "value_offset": 5.0}))
    large, small = result.holes
    assert (large.id, large.pixels, large.area) == (1, LARGE.sum(), 6 * LARGE.sum())
    assert (large.position, large.centre) == ((40, 44), (100 + 2 * 44.5, 900 - 3 * 40.5))
    assert small.mean == pytest.approx(5 - 10 * result.data[SMALL].mean())
    assert np.array_equal(result.holes.labels(), LARGE + 2 * SMALL)
    spread = result.propagate(lambda image: 10 * image[LARGE].mean(), 32).std
    assert large.error == pytest.approx(spread, rel=0.15)
    first = rows(result.holes.to_csv())[0]
    assert (first["area_unit"], first["value_unit"]) == ("m²", "cm")
    assert float(first["error"]) == pytest.approx(large.error)


def test_the_error_of_a_mean_is_far_above_that_of_independent_pixels():
    result = fill(IMAGE)
    sigma = np.sqrt(np.mean(result.uncertainty[LARGE] ** 2))
    assert 3 * sigma / LARGE.sum() ** 0.5 < result.holes[0].error < 1.2 * sigma


def test_the_callers_spacing_gives_the_area():
    assert fill(IMAGE, spacing=0.5).holes[0].area == LARGE.sum() / 4


def test_pixels_in_degrees_shrink_toward_the_pole():
    image = damaged(TRUTH, SMALL | np.roll(SMALL, 36, axis=0))
    place = {"transform": (1, 0, 0, 0, -1, 74.5), "crs": DEGREES, "spacing": (1, 1), "unit": "m"}
    south, north = fill(hf.Raster(image, **place)).holes
    assert north.area / south.area == pytest.approx(0.5 / np.cos(np.radians(24)))


@pytest.mark.parametrize(
    ("crs", "corner", "share"),
    [("EPSG:3857", (1e6, 8_399_738), 0.2508), ("EPSG:32633", (5e5, 6.6e6), 1)],
)
def test_areas_volumes_and_slopes_are_those_on_the_ground(crs, corner, share):
    """At 60° N, Web Mercator doubles lengths. A surveyor's grid is taken as it is."""
    place = {"transform": (2, 0, corner[0], 0, -2, corner[1]), "crs": crs, "spacing": (2, 2)}
    result = fill(hf.Raster(IMAGE + 10, unit="m", value_unit="m", **place))
    assert result.holes[0].area == pytest.approx(4 * share * LARGE.sum(), rel=3e-4)
    unplaced = fill(hf.Raster(IMAGE + 10, unit="m", value_unit="m", spacing=(2, 2)))
    found, flat = (by_quantity(one.measure(reference=0, samples=2)) for one in (result, unplaced))
    for name, factor in (("volume", share), ("net", share), ("Sdq", share**-0.5)):
        assert found[name].measured_only == pytest.approx(factor * flat[name].measured_only, 1e-3)


def test_amperes_are_no_heights():
    currents = hf.Raster(IMAGE, spacing=(1, 1), unit="µm", value_unit="A")
    found = by_quantity(fill(currents).measure(samples=2))
    assert found["volume"].unit == "A × µm²"
    assert "Sdr" not in found


def test_holes_of_stacks_and_channels_agree_with_the_report_and_with_a_lazy_fill():
    frame = np.stack([IMAGE, 2 * IMAGE, damaged(TRUTH, SMALL)], axis=-1)
    stack = np.stack([np.nan_to_num(frame), frame])
    result = fill(stack, channel_axis=-1)
    assert len(result.holes) == result.report.holes_filled == 3
    hole = result.holes[0]
    assert (hole.frame, hole.channels) == ((1,), (0, 1))
    assert hole.mean[1] == pytest.approx(2 * hole.mean[0])
    eager, lazy = (
        result.holes.columns(),
        fill(da.from_array(stack), channel_axis=-1).holes.columns(),
    )
    assert lazy["mean"] == pytest.approx(eager["mean"])
    assert lazy["error"] == pytest.approx(eager["error"], rel=0.5)


def test_opacity_is_not_measured():
    grey, alpha = (128 + 30 * TRUTH).astype(np.uint8), np.where(SMALL, 0, 255).astype(np.uint8)
    result = fill(hf.Raster(np.dstack([grey, alpha]), channel_axis=2, alpha=1))
    table = result.measure(samples=2)
    assert [hole.channels for hole in result.holes] == [(0,)]
    assert {row.channel for row in table.rows} == {0}
    assert not result.propagate(np.mean, 2).caution


def test_the_mean_of_directions_goes_round():
    hole = fill((3 * IMAGE - 3 * TRUTH[LARGE].mean()) % 360, period=360).holes[0]
    assert min(hole.mean, 360 - hole.mean) < 3
    assert 0 < hole.error < 3


def test_an_image_without_holes_has_an_empty_table_and_no_spread():
    result = fill(TRUTH)
    assert (len(result.holes), rows(result.holes.to_csv())) == (0, [])
    found = result.propagate(np.mean, 3)
    assert (found.mean, found.std, found.interval) == (TRUTH.mean(), 0, (TRUTH.mean(),) * 2)


def test_a_fill_without_an_uncertainty_gets_a_spread_and_a_caution():
    result = hf.fill(IMAGE, method="nearest")
    found, usual = (r.propagate(np.mean, 10) for r in (result, fill(IMAGE)))
    assert found.std > usual.std / 2
    assert "may be too small" in str(found)
    assert not usual.caution
    assert rows(result.holes.to_csv())[0]["error_may_be_too_small"] == "yes"


def test_propagate_measures_the_samples_from_seed_0():
    result = fill(IMAGE)
    found = result.propagate(lambda image: [image.mean(), image.std()], samples=5)
    assert found.values[3, 1] == result.sample(3).std()
    assert found.mean == pytest.approx(found.values.mean(axis=0))
    assert found.std == pytest.approx(found.values.std(axis=0, ddof=1))


@pytest.mark.parametrize("count", [5, 50])
def test_an_interval_holds_a_further_value_95_times_in_100(count):
    further, *values = np.random.default_rng(0).normal(size=(count + 1, 8000))
    low, high = Propagated.of(np.array(values)).interval
    assert np.mean((low <= further) & (further <= high)) == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize(
    ("function", "count", "cause"),
    [
        (np.mean, 1, "from 2"),
        (3, 5, "must take an image"),
        (lambda _: "rough", 5, "real number"),
        (lambda image: image[image > TRUTH[LARGE].mean()], 9, "same shape"),
    ],
)
def test_propagate_refuses_what_it_cannot_summarise(function, count, cause):
    with pytest.raises(ValueError, match=cause):
        fill(IMAGE).propagate(function, count)


def test_figures_are_rounded_to_their_error():
    cases = [(1.23456, 0.02), (123456.0, 2000.0), (1.2e-7, 3e-9), (5.0, 0.0)]
    assert [rounded(*case) for case in cases] == ["1.235", "123500", "1.200e-07", "5"]


def test_the_roughness_of_a_tilted_wave_is_the_analytic_one():
    y, x = np.indices((40, 200))
    heights = 300 * np.cos(2 * np.pi * (x + 0.5) / 50) + 7 * x - 11 * y
    record = hf.Raster(heights, spacing=(3, 2), unit="µm", value_unit="nm")
    found = by_quantity(fill(record).measure(level=100, samples=2))
    assert found["Sa"].value == pytest.approx(300 * 2 / np.pi, rel=0.005)
    assert found["Sq"].value == pytest.approx(300 / 2**0.5, rel=0.005)
    assert found["Sdq"].value == pytest.approx(0.3 * 2 * np.pi / 100 / 2**0.5, rel=0.005)
    assert found["volume"].value == pytest.approx(np.maximum(heights - 100, 0).sum() * 6e-3)
    assert found["sum"].value == pytest.approx(heights.sum())
    assert [found[name].unit for name in ("Sq", "Sdq", "volume")] == ["nm", "", "µm³"]


def test_each_label_is_measured_with_and_without_its_holes():
    labels, image = np.zeros(TRUTH.shape, int), IMAGE.copy()
    labels[25:60, 25:], labels[:8], labels[62, 0] = 7, 300, 2
    image[:8, 50:] = image[60:, :30] = np.nan
    table = fill(
        image, max_hole_size=300, max_distance=20, exclude=np.isnan(image) & ~(SMALL | LARGE)
    ).measure(labels, samples=12)
    holed, whole, lost = (by_quantity(table, region=number)["mean"] for number in (7, 300, 2))
    assert holed.measured_only == pytest.approx(np.nanmean(IMAGE[labels == 7]))
    assert holed.low < TRUTH[labels == 7].mean() < holed.high
    assert holed.share_made_up == LARGE.sum() / (labels == 7).sum()
    assert (whole.std, whole.share_made_up) == (0, 0)
    assert whole.share_missing == pytest.approx(22 / 72)
    assert np.isnan(lost.value)
    assert "not that of the instrument" in table.notes[0]
    assert "still missing" in table.notes[-1]


@pytest.mark.parametrize(
    ("options", "labels", "cause"),
    [
        ({"period": 360}, None, "repeat"),
        ({}, np.ones((3, 3)), r"shape \(3, 3\)"),
        ({}, np.zeros(TRUTH.shape), "no pixel"),
        ({}, TRUTH, "whole numbers"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, labels, cause):
    with pytest.raises(ValueError, match=cause):
        fill(IMAGE, **options).measure(labels)


def test_a_unit_stays_text_in_a_table():
    table = fill(hf.Raster(IMAGE, value_unit='=1+1,"x')).holes.to_csv()
    assert rows(table)[0]["value_unit"] == "'=1+1,\"x"


def test_the_methods_paragraph_says_what_was_done():
    report = fill(PLACED, tension=0.25).report
    share = f"{(SMALL | LARGE).mean():.1%}"
    for words in (
        "napari-holefill",
        '"spline"',
        "tension: 0.25",
        share,
        "2 holes",
        " cm.",
        "Smith",
    ):
        assert words in report.methods_paragraph
    assert "seed 4" in report.as_sample(4).methods_paragraph


class TestShell:
    @pytest.fixture(autouse=True)
    def folder(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        hf.write("in.npy", damaged(TRUTH, blobs(share=0.2)))

    def measured(self, line):
        assert main(f"measure {line} --method spline --samples 12 --csv out.csv".split()) == 0
        return rows(Path("out.csv").read_text(encoding="utf-8"))

    def test_a_saved_fill_or_sample_has_the_error_bars_of_its_original(self, capsys):
        original = self.measured("in.npy")[5]
        assert "not that of the instrument" in capsys.readouterr().out
        for flags in ("", "--sample 7"):
            assert main(f"fill in.npy filled.tif --method spline {flags}".split()) == 0
            saved = self.measured("filled.tif")[5]
            for name in ("measured_only", "value", "low", "high", "share_made_up"):
                assert float(saved[name]) == pytest.approx(float(original[name]), rel=1e-3)

    def test_labels_and_one_frame(self):
        hf.write("stack.npy", np.stack([TRUTH, IMAGE + 10]))
        hf.write("labels.tif", (4 * LARGE + 9 * SMALL).astype(np.uint8))
        table = self.measured("stack.npy --frame 1 --labels labels.tif --level 10")
        assert {(row["frame"], row["region"]) for row in table} == {("1", "4"), ("1", "9")}
        assert (table[0]["measured_only"], table[0]["share_made_up"]) == ("", "1")
        assert float(table[0]["value"]) == pytest.approx(10 + TRUTH[LARGE].mean(), abs=1)

    def test_the_table_cannot_replace_an_input(self, capsys):
        assert main(["measure", "in.npy", "--csv", "in.npy"]) == 1
        assert "is an input" in capsys.readouterr().err


def test_a_lazy_result_is_measured_like_one_in_memory():
    labels = 1 * disc(TRUTH.shape, (40, 40), 16) + 2 * disc(TRUTH.shape, (10, 60), 5)
    eager, lazy = (
        fill(image).measure(labels, samples=4) for image in (IMAGE, da.from_array(IMAGE))
    )
    for name in ("measured_only", "value", "std", "share_made_up"):
        expected = [getattr(row, name) for row in eager.rows]
        assert [getattr(row, name) for row in lazy.rows] == pytest.approx(expected)
