import numpy as np
import pytest
from scenes import blobs, damaged, disc, rmse, terrain
from skimage import data

import napari_holefill as hf

SHAPE = (200, 200)
TRUTH, HOLES = terrain(SHAPE), blobs(SHAPE, size=3)


def coverage(result, truth):
    return np.mean((np.abs(result.data - truth) <= 2 * result.uncertainty)[result.filled])


@pytest.mark.parametrize("method", ["auto", "learned", "steered", "spline"])
@pytest.mark.parametrize(
    "truth", [TRUTH, data.camera()[100:300, 150:350] / 1.0], ids=["dem", "photo"]
)
def test_two_sigma_covers_about_95_percent(method, truth):
    result = hf.fill(damaged(truth, HOLES), method=method)
    assert 0.9 < coverage(result, truth) < 0.99
    assert not result.uncertainty[~HOLES].any()
    assert (result.uncertainty[HOLES] > 0).all()
    assert 0.6 < result.report.expected_rmse / rmse(result.data, truth, HOLES) < 1.6


def test_scattered_data_is_calibrated_too():
    truth = TRUTH[:120, :120]
    holes = np.random.default_rng(0).random(truth.shape) < 0.9
    assert 0.9 < coverage(hf.fill(damaged(truth, holes), region="all"), truth) < 0.99


def test_it_grows_with_depth_and_roughness():
    truth = TRUTH * np.where(np.arange(200) < 100, 1, 10)
    holes = disc(SHAPE, (100, 50), 15) | disc(SHAPE, (100, 150), 15)
    sigma = hf.fill(damaged(truth, holes)).uncertainty
    assert sigma[100, 50] > 2 * sigma[100, 36]
    assert sigma[100, 150] > 3 * sigma[100, 50]


def test_it_is_in_each_channels_units_and_nan_where_nothing_was_filled():
    collar = np.zeros(SHAPE, bool)
    collar[:, :20] = True
    image = damaged(np.stack([TRUTH, 5 + 1e-6 * TRUTH], -1), (HOLES | collar)[..., None])
    sigma = hf.fill(image, channel_axis=-1).uncertainty
    assert np.isnan(sigma[collar]).all()
    np.testing.assert_allclose(sigma[..., 1], 1e-6 * sigma[..., 0], rtol=1e-2)


def test_each_frame_of_a_stack_has_its_own_scale():
    truth = np.array([TRUTH, 50 * terrain(SHAPE, seed=3)])
    result = hf.fill(damaged(truth, HOLES), method="spline")
    within = np.abs(result.data - truth) <= 2 * result.uncertainty
    assert all(0.88 < frame[HOLES].mean() < 0.995 for frame in within)


def test_it_is_computed_late_and_does_not_see_later_edits(monkeypatch):
    expected = hf.fill(damaged(TRUTH, HOLES)).uncertainty
    image = damaged(TRUTH, HOLES)
    with monkeypatch.context() as patched:
        patched.setattr("napari_holefill.raster.uncertainty.calibration.trials_for", None)
        result = hf.fill(image)
        assert "Filled" in result.report.summary()
    image[:], result.data[:], result.filled[:] = 0, 0, False
    assert np.array_equal(result.uncertainty, expected)


def test_it_is_none_without_a_model_or_without_data_to_calibrate_on():
    assert hf.fill(damaged(TRUTH, HOLES), method="nearest").uncertainty is None
    tiny = hf.fill(np.array([[1.0, 2, 4], [2, np.nan, 3], [5, 1, 2]]))
    assert tiny.uncertainty is None
    assert tiny.report.expected_rmse is None
