import numpy as np
import pytest
from scenes import blobs, damaged, disc, rmse, terrain
from scipy import ndimage

import napari_holefill as hf

SHAPE = (96, 110)
Y, X = np.indices(SHAPE)
TRUTH = terrain(SHAPE)
VOIDS = disc(SHAPE, (30, 30), 11) | disc(SHAPE, (60, 80), 13)
GIVEN = damaged(TRUTH, VOIDS)
# Blurred, shifted, tilted, noisy, and in other units.
SURVEY = 40 * ndimage.shift(ndimage.gaussian_filter(TRUTH, 1.2), (1.4, -0.8), mode="nearest")
SURVEY += 900 + 0.3 * X + np.random.default_rng(1).normal(0, 0.3, SHAPE)


@pytest.fixture(scope="module")
def blind():
    return hf.fill(GIVEN).data


@pytest.fixture(scope="module")
def guided():
    return hf.fill(GIVEN, guide=SURVEY)


def test_a_second_survey_gives_the_values(blind, guided):
    assert rmse(guided.data, TRUTH, VOIDS) < 0.15 * rmse(blind, TRUTH, VOIDS)
    assert "The guide predicts the values" in str(guided.report)


def test_the_uncertainty_is_that_of_the_guided_fill(guided):
    error, sigma = np.abs(guided.data - TRUTH)[VOIDS], guided.uncertainty[VOIDS]
    assert np.mean(error < 2 * sigma) > 0.85
    assert sigma.mean() < 3 * error.mean()


def test_units_and_offsets_do_not_matter(guided):
    other = hf.fill(1e6 + 1e-2 * GIVEN, guide=-1e-9 * SURVEY).data
    np.testing.assert_allclose((other - 1e6) * 1e2, guided.data, atol=2e-3)


def test_the_guide_is_used_alike_when_transposed(guided):
    other = hf.fill(GIVEN.T, guide=SURVEY.T).data.T
    assert rmse(other, guided.data, VOIDS) < 0.3 * rmse(guided.data, TRUTH, VOIDS)


@pytest.mark.parametrize(
    "guide", [terrain(SHAPE, seed=5), np.ones(SHAPE), damaged(SURVEY, VOIDS)], ids=range(3)
)
def test_a_useless_guide_changes_nothing(blind, guide):
    result = hf.fill(GIVEN, guide=guide)
    assert np.array_equal(result.data, blind)
    assert "not used" in str(result.report)


def test_a_hole_in_the_guide_is_filled_blindly_and_with_a_wider_error(blind):
    lost = disc(SHAPE, (60, 80), 14)
    result = hf.fill(GIVEN, guide=damaged(SURVEY, lost))
    assert rmse(result.data, TRUTH, VOIDS & ~lost) < 0.15 * rmse(blind, TRUTH, VOIDS & ~lost)
    assert rmse(result.data, TRUTH, VOIDS & lost) < 1.3 * rmse(blind, TRUTH, VOIDS & lost)
    sigma = result.uncertainty
    assert sigma[VOIDS & lost].mean() > 3 * sigma[VOIDS & ~lost].mean()


def test_a_map_of_parcels_gives_the_edges():
    rng = np.random.default_rng(0)
    seeds = rng.uniform(0, 1, (40, 2)) * SHAPE
    parcel = np.hypot(Y[..., None] - seeds[:, 0], X[..., None] - seeds[:, 1]).argmin(axis=-1)
    truth, holes = rng.normal(size=40)[parcel], blobs(SHAPE, share=0.15, size=2.5)
    result = hf.fill(damaged(truth, holes), guide=rng.uniform(size=(40, 3))[parcel])
    unguided = hf.fill(damaged(truth, holes)).data
    assert rmse(result.data, truth, holes) < 0.6 * rmse(unguided, truth, holes)
    assert "edges" in str(result.report)


def test_intact_channels_guide_a_damaged_one(blind):
    other = terrain(SHAPE, seed=3)
    image = np.dstack([TRUTH + other, GIVEN, TRUTH - 2 * other])
    result = hf.fill(image, channel_axis=-1)
    np.testing.assert_allclose(result.data[..., 1], TRUTH, atol=0.02)
    assert "other channels" in str(result.report)


def test_scattered_pixels_learn_from_a_guide():
    holes = np.random.default_rng(0).uniform(size=SHAPE) < 0.85
    truth = TRUTH + np.random.default_rng(1).normal(0, 0.3, SHAPE)
    filled = hf.fill(damaged(truth, holes), guide=3 * truth, region="all").data
    assert rmse(filled, truth, holes) < 0.05


def test_a_volume_is_guided():
    truth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 24, 28)), 1.0)
    holes = np.zeros(truth.shape, bool)
    holes[6:12, 5:12, 8:15] = True
    filled = hf.fill(damaged(truth, holes), guide=5 - 2 * truth, spatial_dims=3).data
    assert rmse(filled, truth, holes) < 0.05 * truth.std()


@pytest.mark.parametrize("shape", [(1, 30), (30, 1), (3, 3), (2, 200), (12, 12)])
def test_tiny_frames_take_a_guide(shape):
    truth = np.sum(np.indices(shape), axis=0, dtype=float)
    holes = truth == truth.max() // 2
    filled = hf.fill(damaged(truth, holes), guide=truth**2, region="all").data
    np.testing.assert_allclose(filled, truth, atol=0.6)
