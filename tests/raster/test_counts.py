"""Photon counts: rounding that keeps the signal, the rate, and Poisson samples."""

import dask.array as da
import numpy as np
import pytest

import napari_holefill as hf
from napari_holefill.raster.tiled.scales import SCALES, Scales

GAP = np.zeros((128, 128), bool)
GAP[50:70], GAP[:, 30:37] = True, True


def photons(rate, shape=GAP.shape, dtype="u2"):
    return np.random.default_rng(0).poisson(rate, shape).astype(dtype)


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.7, 1.4, 20.3])
@pytest.mark.parametrize("method", ["auto", "pinc"])
def test_rounding_keeps_the_sum_of_a_noisy_fill(rate, method):
    given = photons(rate, dtype="i2")
    whole, exact = (hf.fill(one, GAP, method=method) for one in (given, given.astype(float)))
    at = exact.filled
    assert whole.data[at].mean() == pytest.approx(exact.data[at].mean(), abs=0.012)
    assert np.abs(whole.data - exact.data).max() < 1


@pytest.mark.parametrize("rate", [0.2, 1.4])
def test_dim_image_keeps_its_photons_without_a_hint(rate):
    assert hf.fill(photons(rate), GAP).data[GAP].mean() == pytest.approx(rate, rel=0.1)


def test_dead_pixels_are_not_rounded_alike_in_each_frame():
    given, dead = photons(0.4, (60, 24, 24)), np.zeros((24, 24), bool)
    dead[6::6, 6::6] = True
    means = hf.fill(given, dead, method="nc").data[:, dead].mean(axis=0)
    assert np.abs(means - 0.4).max() < 0.25


@pytest.mark.parametrize("relief", [2, 40, 900])
def test_smooth_heights_are_rounded_to_the_nearest(relief):
    y, x = np.indices(GAP.shape)
    heights = np.rint(relief * (1 + np.sin(x / 17) * np.cos(y / 23)))
    exact = hf.fill(heights, GAP, method="spline").data
    assert np.array_equal(hf.fill(heights.astype("i2"), GAP, method="spline").data, np.rint(exact))


def test_rate_follows_a_slope_and_is_never_negative():
    rate = np.maximum(np.linspace(-1, 3, 128), 0) * np.ones((128, 1))
    result = hf.fill(photons(rate, dtype="f4"), GAP, measure="counts")
    assert result.data.min() == 0
    assert np.sqrt(np.mean((result.data - rate)[GAP] ** 2)) < 0.2
    bright = GAP & (rate > 1)
    assert np.mean(result.uncertainty[bright] ** 2 / rate[bright]) == pytest.approx(1.1, abs=0.3)


@pytest.mark.parametrize(
    ("rate", "dtype", "way"), [(0.3, "i4", "memory"), (200, "u2", "memory"), (4, "f4", "tiles")]
)
def test_samples_are_poisson(rate, dtype, way, monkeypatch):
    given, gap = photons(rate, (128, 256), dtype), np.tile(GAP, 2)
    if way == "tiles":
        monkeypatch.setitem(SCALES, 2, Scales(1000, 128, 32, 8, 8, 24, 10**6))
        given = da.from_array(given, 128)
    drawn = np.asarray(hf.fill(given, gap, measure="counts").sample(1))[gap]
    assert drawn.min() >= 0
    assert not (drawn % 1).any()
    assert (drawn.mean(), drawn.var()) == pytest.approx((rate, rate), rel=0.15)


def test_samples_cover_the_photons_that_a_hole_lost():
    y, x = np.indices((192, 192))
    truth = photons(1.5 + np.sin(x / 9) * np.cos(y / 13), x.shape)
    holes = (abs(y % 32 - 16) < 7) & (abs(x % 32 - 16) < 7)
    result = hf.fill(truth, holes, measure="counts")
    sums = [
        (one * holes).reshape(6, 32, 6, 32).sum(axis=(1, 3))
        for one in (truth, *map(result.sample, range(20)))
    ]
    misses = (sums[0] - np.mean(sums[1:], axis=0)) / np.std(sums[1:], axis=0)
    assert 0.5 < misses.std() < 1.4


def test_negative_counts_are_named_and_causes_of_heights_refused():
    given = photons(0.5, dtype="i2")
    given[::9, ::7] = -3
    result = hf.fill(given, GAP, measure="counts")
    assert result.data[GAP].min() == 0
    assert any("cannot be" in note for note in result.report.notes)
    with pytest.raises(ValueError, match="not counts"):
        hf.fill(given, GAP, measure="counts", cause="shadow")


def test_counts_can_be_compared_and_filled_as_a_volume():
    methods = ["auto", "spline", "background"]
    assert hf.compare(photons(0.5, (48, 48)), measure="counts", methods=methods).best == "auto"
    given, lost = photons(0.6, (9, 32, 32)), np.arange(9)[:, None, None] == np.full((32, 32), 4)
    filled = hf.fill(given, lost, measure="counts", spatial_dims=3).data
    assert filled[4].mean() == pytest.approx(0.6, rel=0.12)


@pytest.mark.parametrize("lazy", [False, True])
def test_lost_frame_of_a_dim_film_keeps_its_photons(lazy):
    given, lost = photons(0.3, (5, 48, 48)), np.zeros((5, 48, 48), bool)
    lost[2] = True
    filled = hf.fill(da.from_array(given) if lazy else given, lost, axes="TYX").data
    assert np.asarray(filled)[2].mean() == pytest.approx(0.3, rel=0.15)
