"""Measures of quality."""

import numpy as np
import pytest
from skimage import data
from skimage import metrics as peer

from napari_holefill import Raster, metrics
from napari_holefill.restoration.metrics.table import measure_quality

TRUTH = data.astronaut()[:100, :120]
OTHER = data.astronaut()[1:101, :120]


def test_they_agree_with_scikit_image_and_do_not_wrap():
    assert metrics.mse(TRUTH, OTHER) == pytest.approx(peer.mean_squared_error(TRUTH, OTHER))
    assert metrics.psnr(TRUTH, OTHER) == pytest.approx(peer.peak_signal_noise_ratio(TRUTH, OTHER))
    expected = peer.structural_similarity(TRUTH, OTHER, channel_axis=-1)
    assert metrics.ssim(TRUTH, OTHER) == pytest.approx(expected)
    assert metrics.psnr(TRUTH, TRUTH) == metrics.vpsnr(TRUTH, TRUTH) == np.inf


def test_a_ramps_variogram_is_a_parabola():
    ramp, lags = np.add.outer(np.arange(30.0), np.arange(40.0)), np.arange(1, 21)
    np.testing.assert_allclose(metrics.variogram(ramp), lags**2 / 2)
    assert np.isnan(metrics.variogram(ramp, max_lag=50)[39:]).all()
    error = np.mean((3 * lags**2 / 2) ** 2)
    assert metrics.vmse(ramp, 2 * ramp) == pytest.approx(error)
    assert metrics.vpsnr(ramp, 2 * ramp) == pytest.approx(200**2 / error)


def test_a_mask_chooses_pixels_and_holes_are_never_left_out_silently():
    truth, mask = TRUTH[..., 0].astype(float), np.zeros((100, 120), bool)
    mask[:50] = True
    assert metrics.rmse(truth, truth + 3 * mask, mask) == 3
    assert metrics.ssim(
        truth, np.where(np.arange(100)[:, None] < 54, truth, 0), mask
    ) == pytest.approx(1)
    holed = np.where(mask, np.nan, truth + 2)
    assert metrics.rmse(holed, truth) == 2
    with pytest.warns(UserWarning, match="lacks 6,000 pixels"):
        assert metrics.rmse(truth, holed) == 2
    quality = measure_quality([("true", Raster(truth)), ("=holed", Raster(holed))])
    assert quality.pixels == [12000, 6000]
    assert "=holed" in quality.caution()
    assert quality.to_csv().splitlines()[2].startswith("'=holed,6000,4.0,2.0,")


def test_what_cannot_be_measured_is_refused():
    with pytest.raises(ValueError, match="has the shape"):
        metrics.mse(TRUTH, OTHER[1:])
    with pytest.raises(ValueError, match="give data_range"):
        metrics.psnr(np.ones((9, 9)), np.zeros((9, 9)))
    with pytest.raises(ValueError, match="No pixel"):
        metrics.mse(TRUTH, OTHER, np.zeros((100, 120)))
