"""Fuzzy punctual kriging."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import punctual_estimate
from scenes import blobs, damaged, plane, terrain
from skimage import data, util

import napari_holefill as hf
from napari_holefill.restoration.denoise.fuzzy import need_to_krige
from napari_holefill.restoration.denoise.fuzzy_kriging import filter_plane
from napari_holefill.restoration.denoise.punctual import krige_pixel
from napari_holefill.restoration.noise import noise_level

NOISY = terrain() + np.random.default_rng(1).normal(0, 0.3, terrain().shape)


@pytest.mark.parametrize("window", [3, 5, 7])
def test_kriged_pixels_equal_a_plain_solve(window):
    image = damaged(NOISY, blobs())
    result, scratch = (
        hf.denoise(image, window),
        (np.empty((2, 9)), np.empty((9, 10)), np.empty((8, 3))),
    )
    picked = np.argwhere(result.kriged)
    values, negative = zip(
        *(punctual_estimate(image, y, x, window) for y, x in picked), strict=True
    )
    ours = [krige_pixel(image, y, x, window // 2, *scratch)[0] for y, x in picked]
    assert len(values) > 50
    np.testing.assert_allclose(ours, values, atol=1e-7)
    assert result.negative_weights == sum(negative) > 0


@pytest.mark.parametrize(("variance", "gain"), [(0.01, 6.7), (0.05, 7.5), (0.1, 7.1)])
def test_it_gains_as_much_as_the_paper_and_kriging_adds_to_that(variance, gain):
    truth = data.camera() / 255
    noisy = util.random_noise(truth, var=variance, rng=1)
    ours, noise = hf.metrics.psnr(truth, hf.denoise(noisy).data), noise_level(noisy)
    assert ours > hf.metrics.psnr(truth, noisy) + gain
    assert ours > hf.metrics.psnr(truth, noise * filter_plane(noisy / noise)) + 0.03


def test_kriging_removes_the_outliers_that_the_filter_keeps():
    spiked = NOISY.copy()
    spiked[5::10, 5::10] += 10
    assert np.abs(hf.denoise(spiked).data - terrain()).max() < 1
    assert np.abs(0.3 * filter_plane(spiked / 0.3) - terrain()).max() > 9


def test_the_decider_picks_outliers_and_spares_edges():
    assert need_to_krige(4.0, 1.0) > 0.6 > 0.4 > need_to_krige(0.5, 1.0)
    assert need_to_krige(4.0, 5.0) < 0.4 < 0.6 < need_to_krige(30.0, 5.0)


def test_the_noise_is_measured_on_a_steep_slope():
    noise = np.random.default_rng(0).normal(0, 2, (200, 200))
    assert noise_level(1000 * plane(noise.shape) + noise) == pytest.approx(2, rel=0.05)


def test_units_do_not_matter_and_a_step_stays_sharp():
    image = NOISY + 50 * (np.arange(NOISY.shape[1]) > 30)
    result = hf.denoise(image).data
    np.testing.assert_allclose(hf.denoise(image * 1e-6 + 3).data, result * 1e-6 + 3, atol=1e-11)
    assert (result[:, 31] - result[:, 30]).min() > 45


def test_frames_and_channels_are_independent_and_holes_stay():
    stack = (1000 + 50 * np.array([NOISY, NOISY[::-1], NOISY[:, ::-1]])).astype(">u2")
    stack[0, blobs()] = 0
    result = hf.denoise(stack, nodata=0)
    assert result.data.dtype == stack.dtype
    assert np.array_equal(result.data == 0, stack == 0)
    assert np.array_equal(result.data[1], hf.denoise(stack[1]).data)
    colour = hf.denoise(np.moveaxis(stack[1:], 0, -1), channel_axis=-1)
    assert np.array_equal(np.moveaxis(colour.data, -1, 0), result.data[1:])


@given(shape=st.tuples(st.integers(1, 12), st.integers(1, 12)), seed=st.integers(0, 999))
def test_any_image_stays_within_its_range(shape, seed):
    rng = np.random.default_rng(seed)
    image = rng.integers(0, 1 + seed % 5, shape).astype(float)
    image[(rng.random(shape) < 0.3) & (np.arange(image.size).reshape(shape) > 0)] = np.nan
    result = hf.denoise(image, 5).data
    assert np.array_equal(np.isnan(result), np.isnan(image))
    assert (
        np.nanmin(image) - 1e-9 <= np.nanmin(result) <= np.nanmax(result) <= np.nanmax(image) + 1e-9
    )


def test_a_wrong_window_is_refused():
    with pytest.raises(ValueError, match="window must be one of 3, 5, 7"):
        hf.denoise(NOISY, 4)


def test_the_kriging_fill_states_an_honest_variance():
    truth = terrain((160, 160)) + np.random.default_rng(0).normal(0, 0.05, (160, 160))
    holes = blobs(truth.shape)
    result = hf.fill(damaged(truth, holes), method="kriging", region="all")
    assert not result.uncertainty[~holes].any()
    assert (
        0.88 < np.mean(np.abs(result.data - truth)[holes] < 2 * result.uncertainty[holes]) < 0.995
    )
