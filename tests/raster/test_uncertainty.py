import numpy as np
import pytest
from scenes import blobs, damaged, disc, plane, rmse, terrain
from skimage import data

import napari_holefill as hf
from napari_holefill.raster.estimate import ErrorModel, ErrorTerms
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty import calibration
from napari_holefill.raster.uncertainty.model import parts_of_sigma
from napari_holefill.raster.validation.trials import trials_in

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


def test_a_tilted_plane_has_no_error():
    result = hf.fill(damaged(plane(SHAPE), HOLES), method="spline")
    assert result.uncertainty.max() < 1e-6


def test_single_missing_pixels_are_tested_by_their_like():
    truth = data.gravel()[:100, :100] / 1.0
    holes = np.random.default_rng(0).random(truth.shape) < 0.2
    result = hf.fill(damaged(truth, holes), region="all")
    assert 0.75 < result.report.expected_rmse / rmse(result.data, truth, holes) < 1.3


def test_a_methods_terms_scale_the_blind_error_and_add_their_spread():
    patch, depth = Patch(TRUTH[None], ~HOLES, HOLES), distance_to_known(~HOLES)[HOLES]
    shapes = parts_of_sigma(patch, ErrorModel(), HOLES, depth)[0]
    model = ErrorModel(lambda filled: ErrorTerms(4 * filled.values, spread=3.0, share=0.5))
    found = parts_of_sigma(patch, model, HOLES, depth)
    np.testing.assert_allclose(found, (2 * shapes, 0 * shapes + 3), rtol=1e-4)


def test_a_long_stack_is_calibrated_on_a_few_windows(monkeypatch):
    tested, test = [], calibration._tested
    monkeypatch.setattr(calibration, "_tested", lambda *trial: tested.append(1) or test(*trial))
    stack = np.array([damaged(TRUTH[:60, :60], disc((60, 60), (30, 30), 4))] * 20)
    assert (hf.fill(stack, method="spline").uncertainty[:, 30, 30] > 0).all()
    assert 0 < len(tested) <= 8


def test_test_holes_carry_their_windows_companions_and_no_bound_that_they_break():
    level = np.full((1, *SHAPE), np.median(TRUTH))
    patch = Patch((TRUTH * ~HOLES)[None], ~HOLES, HOLES, guide=-TRUTH[None], lower=level)
    trials = trials_in(patch, 3, np.random.default_rng(0))
    assert len(trials) == 3
    for trial in trials:
        assert np.array_equal(trial.damaged.guide[:, trial.cut], -trial.truth)
        dropped = np.isnan(trial.damaged.lower[:, trial.cut])
        assert np.array_equal(dropped, trial.truth < np.median(TRUTH))
