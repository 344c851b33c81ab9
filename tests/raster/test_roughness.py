"""The parameters and the filters of ISO 25178."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scenes import blobs, damaged, disc, terrain
from scipy import ndimage, special, stats

import napari_holefill as hf
from napari_holefill.cli import main

Y, X = np.indices((120, 240))
WAVE = np.cos(2 * np.pi * (X + 0.5) / 24)
BOWL = ((X - 90.0) ** 2 + 0.5 * (Y - 70.0) ** 2 + 0.3 * X * Y) / 100


def scan(heights, spacing=(3, 2)):
    return hf.Raster(heights, spacing=spacing, unit="µm", value_unit="µm", heights=True)


def table(heights, labels=None, samples=2, **options):
    return hf.fill(scan(heights), method="spline").measure(labels, samples=samples, **options)


def figures(heights, labels=None, **options):
    return {row.quantity: row.value for row in table(heights, labels, **options).rows}


def test_a_wave_has_the_analytic_parameters():
    slope = 5 * 2 * np.pi / 192
    found = figures(5 * np.cos(2 * np.pi * (np.indices((9, 960))[1] + 0.5) / 96))
    length = 2 / np.pi * special.ellipe(-(slope**2))
    expected = {"Sa": 10 / np.pi, "Sq": 5 / 2**0.5, "Sz": 10, "Ssk": 0, "Sku": 1.5}
    expected |= {"Sdq": slope / 2**0.5, "Sdr": 100 * (length - 1)}
    assert {name: found[name] for name in expected} == pytest.approx(expected, 2e-3, 1e-9)


def test_the_area_of_a_slope_and_the_skew_of_plateaus():
    slope = figures(0.6 * X + 1.2 * Y, form=0)
    assert (slope["Sdq"], slope["Sdr"]) == pytest.approx((0.5, 100 * (1.25**0.5 - 1)))
    plateaus = figures(1.0 * (X % 5 == 0), form=0)
    assert (plateaus["Ssk"], plateaus["Sku"], plateaus["Sz"]) == pytest.approx((1.5, 3.25, 1))
    assert np.isnan(figures(76e3 + 0.6 * X)["Ssk"])


@pytest.mark.parametrize("degree", [0, 1, 2, 5, 12])
def test_each_region_loses_its_own_polynomial(degree):
    heights = 76e3 + BOWL + np.exp(terrain(X.shape))
    labels = 1 * disc(X.shape, (60, 60), 50) + 2 * ((X > 130) & ~blobs(X.shape))
    rows = table(heights, labels, form=degree).rows
    for region in (1, 2):
        x, y = ((at[labels == region] - at[labels == region].mean()) / 55 for at in (X, Y))
        terms = np.array([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)]).T
        own = heights[labels == region] - 76e3
        left = own - terms @ np.linalg.lstsq(terms, own, rcond=None)[0]
        expected = [left.std(), np.ptp(left), stats.skew(left), stats.kurtosis(left, fisher=False)]
        found = {row.quantity: row.value for row in rows if row.region == region}
        assert [found[name] for name in ("Sq", "Sz", "Ssk", "Sku")] == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize("cutoff", [12, 48, 100])
@pytest.mark.parametrize("turned", [False, True])
def test_the_filters_pass_what_iso_16610_says(cutoff, turned):
    wave, length = (WAVE.T, 72) if turned else (WAVE, 48)
    passed = np.exp(-np.pi * (0.4697 * cutoff / length) ** 2)
    assert figures(wave, short_cutoff=cutoff)["Sq"] == pytest.approx(passed / 2**0.5, 1e-3)
    assert figures(wave, long_cutoff=cutoff)["Sq"] == pytest.approx((1 - passed) / 2**0.5, 1e-3)


def test_a_filter_reads_nothing_outside_its_region():
    heights, inside = terrain(X.shape), disc(X.shape, (60, 120), 30)
    left = np.where(inside, heights - heights[inside].mean(), 0)
    box = ndimage.find_objects(1 * inside)[0]
    widths = 0.18739 * 60 / np.array([3, 2])
    blurred, weights = (ndimage.gaussian_filter(1.0 * one[box], widths) for one in (left, inside))
    found = figures(np.where(inside, heights, 1e6), inside, form=0, long_cutoff=60)
    assert found["Sq"] == pytest.approx(
        (left[inside] - (blurred / weights)[inside[box]]).std(), 1e-3
    )


def test_the_parameters_agree_with_surface_topography():
    library = pytest.importorskip("SurfaceTopography")
    heights = terrain((120, 120)) + BOWL[:, :120] / 20
    theirs = library.Topography(heights, (360, 240)).detrend("curvature")
    found = figures(heights, form=2)
    assert found["Sq"] == pytest.approx(theirs.rms_height_from_area())
    assert found["Sdq"] == pytest.approx(theirs.rms_gradient(), 0.01)
    assert found["Sz"] == pytest.approx(theirs.max() - theirs.min())


@pytest.mark.parametrize("labels", [None, disc(X.shape, (60, 120), 55)])
def test_scan_lines_are_aligned_whatever_their_offsets_and_particles(labels):
    particles = 20 * (disc(X.shape, (40, 100), 8) | disc(X.shape, (80, 140), 8))
    truth = np.cos(2 * np.pi * (X + 0.5) / 4) + particles + BOWL
    offsets = np.random.default_rng(0).normal(0, 30, (len(X), 1))
    found, plain = (
        figures(one, labels, form=2, align_rows=True) for one in (truth + offsets, truth)
    )
    assert found["Sq"] == pytest.approx(plain["Sq"], 1e-9)
    assert found["Sq"] == pytest.approx(figures(truth, labels, form=2)["Sq"], 0.03)


def test_filters_act_on_each_sample_and_change_no_height():
    truth = BOWL + terrain(X.shape)
    options = {"form": 2, "short_cutoff": 8, "long_cutoff": 80}
    result = hf.fill(scan(damaged(truth, blobs(X.shape, share=0.2, size=3))))
    before, rows = result.data.copy(), result.measure(samples=3, **options).rows
    drawn = [figures(result.sample(seed), **options) for seed in range(3)]
    for row in rows:
        assert row.value == pytest.approx(np.mean([one[row.quantity] for one in drawn]))
        assert bool(row.caution) >= (row.quantity == "Sz")
    assert rows[0].value == result.measure(samples=3).rows[0].value
    assert np.array_equal(result.data, before)


def test_form_that_makes_up_most_of_sq_is_pointed_out():
    def said(heights, **options):
        return [
            note.values for note in table(heights, **options).notes if note.code == "mostly-form"
        ]

    assert said(BOWL + WAVE) == [{"degree": 2}]
    assert not said(BOWL + WAVE, form=2)
    assert not said(WAVE + X)
    assert not said(BOWL, form=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"form": 1.5}, "degree"),
        ({"form": 13}, "0 to 12"),
        ({"short_cutoff": -1}, "above 0"),
        ({"short_cutoff": 80, "long_cutoff": 8}, "must be below"),
        ({"long_cutoff": 0.08}, "2 µm wide"),
        ({"short_cutoff": 2500}, "2 µm wide"),
        ({"align_rows": "no"}, "True or False"),
        ({"level": np.nan}, "must be a number"),
        ({"frame": 1}, "no frame"),
    ],
)
def test_options_without_a_meaning_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        table(WAVE, **options)


def test_the_shell_gives_a_filtered_roughness(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    lines = np.random.default_rng(0).normal(0, 3, (len(X), 1))
    hf.write("in.gwy", scan(damaged(BOWL + WAVE + lines, disc(X.shape, (50, 50), 4))))
    line = "measure in.gwy --method spline --samples 3 --csv out.csv --align-rows"
    assert main(line.split()) == 0
    assert "--form 2" in capsys.readouterr().out
    assert main(f"{line} --form 2 --short-cutoff 1 --long-cutoff 48".split()) == 0
    rows = {
        row["quantity"]: row
        for row in csv.DictReader(Path("out.csv").read_text("utf-8").splitlines())
    }
    assert float(rows["Sq"]["value"]) == pytest.approx(0.5e-6 / 2**0.5, 0.01)
    assert "peak" in rows["Sz"]["caution"]


def test_the_interval_of_a_slope_is_wider_than_the_samples_spread():
    result = hf.fill(scan(damaged(terrain(X.shape), blobs(X.shape, share=0.2, size=3))))
    drawn = [figures(result.sample(seed)) for seed in range(5)]
    stds = {row.quantity: row.std for row in result.measure(samples=5).rows}
    ratios = {name: stds[name] / np.std([one[name] for one in drawn], ddof=1) for name in stds}
    assert ratios["volume"] == pytest.approx(1)
    assert ratios["Sku"] > 1.1
    assert ratios["Sdq"] > 1.5


def test_steep_holes_in_a_jagged_surface_may_hide_spikes():
    rng = np.random.default_rng(0)
    spikes = np.pad(rng.random((116, 236)) < 0.005, 2)
    truth = rng.normal(size=X.shape) + 15 * spikes
    lost = damaged(truth, ndimage.maximum_filter(spikes, 3))
    rows = hf.fill(scan(lost), cause="steep").measure(samples=12).rows
    sdq = next(row for row in rows if row.quantity == "Sdq")
    assert sdq.low < sdq.value < 0.8 * figures(truth)["Sdq"] < 0.8 * sdq.high
    assert sdq.caution
