import numpy as np
import pytest
from scenes import blobs, damaged, rmse, terrain
from scipy import ndimage, stats

import napari_holefill as hf
from napari_holefill.raster.methods.censored.bounds import truncated_mean
from napari_holefill.raster.methods.censored.sight import Ground, View, find_view

SHAPE = (110, 128)
Y, X = np.indices(SHAPE)
TRUTH = terrain(SHAPE)
LIMIT = np.quantile(TRUTH, 0.93)
BRIGHT = TRUTH > LIMIT


def hidden_from_left(heights, fall):
    raised = heights + fall * np.arange(heights.shape[1])
    return raised < np.maximum.accumulate(raised, axis=1)


SHADOWS = hidden_from_left(TRUTH, 0.22)


def blind(truth, holes):
    return hf.fill(damaged(truth, holes), region="all", cause="random").data


def view_of(truth, holes):
    return find_view(Ground(truth * ~holes, ~holes, holes))


def assert_honest(result, truth, holes, widest=2.5):
    error, sigma = np.abs(result.data - truth)[holes], result.uncertainty[holes]
    assert np.mean(error < 2 * sigma) > 0.85
    assert 0.6 < np.linalg.norm(sigma) / np.linalg.norm(error) < widest
    assert "lower bound" in str(result.report)


def test_the_truncated_mean_is_scipys():
    rng = np.random.default_rng(0)
    mean, sigma = rng.normal(size=200), rng.uniform(0.5, 2, 200)
    alpha = rng.uniform(-4, 2.9, 200)
    beta = np.maximum(alpha + rng.exponential(2, 200) + 0.01, -2.9)
    alpha[::5], beta[1::5] = -np.inf, np.inf
    found = truncated_mean(mean, sigma, mean + sigma * alpha, mean + sigma * beta)
    np.testing.assert_allclose(found, stats.truncnorm.mean(alpha, beta, mean, sigma), atol=1e-8)


def test_the_truncated_mean_stays_inside_at_any_distance():
    mean, sigma = np.array([-1e9, 1e9, 5, -3, 0.3]), np.array([1e-9, 1, 0, 0, 1e30])
    found = truncated_mean(mean, sigma, np.zeros(5), np.ones(5))
    assert ((found >= 0) & (found <= 1)).all()


def test_saturated_pixels_come_out_above_the_limit():
    result = hf.fill(damaged(TRUTH, BRIGHT), lower=LIMIT, region="all")
    assert (result.data[BRIGHT] > LIMIT).all()
    assert rmse(result.data, TRUTH, BRIGHT) < 0.55 * rmse(LIMIT, TRUTH, BRIGHT)
    # This terrain's tail is shorter than that of most real images, which σ must allow for.
    assert_honest(result, TRUTH, BRIGHT, widest=3.5)


def test_an_upper_bound_is_the_mirror_of_a_lower_one_even_if_only_the_holes_have_it():
    above = hf.fill(damaged(TRUTH, BRIGHT), lower=LIMIT, region="all").data
    limit = np.where(BRIGHT, 7 - 100 * LIMIT, np.nan)
    below = hf.fill(damaged(7 - 100 * TRUTH, BRIGHT), upper=limit, region="all").data
    np.testing.assert_allclose((7 - below) / 100, above, atol=1e-3)


def test_a_second_bound_holds_the_tail():
    filled = hf.fill(damaged(TRUTH, BRIGHT), lower=LIMIT, upper=LIMIT + 0.1, region="all").data
    assert (filled[BRIGHT] > LIMIT).all()
    assert (filled[BRIGHT] < LIMIT + 0.1).all()


@pytest.mark.slow
def test_a_saturated_volume_gets_its_peak_back():
    truth = np.exp(-np.sum((np.indices((18, 20, 22)) - 9.3) ** 2, axis=0) / 18)
    holes = truth > 0.6
    filled = hf.fill(damaged(truth, holes), lower=0.6, spatial_dims=3).data
    assert rmse(filled, truth, holes) < 0.6 * rmse(0.6, truth, holes)


def test_a_distant_bound_changes_nothing():
    holes = blobs(SHAPE)
    filled = hf.fill(damaged(TRUTH, holes), lower=-50, upper=50).data
    np.testing.assert_allclose(filled, blind(TRUTH, holes), atol=1e-9)


def test_real_zeros_are_not_lifted_off_a_bound_of_zero():
    truth, holes = np.maximum(TRUTH - 0.5, 0), blobs(SHAPE)
    filled = hf.fill(damaged(truth, holes), lower=0).data
    np.testing.assert_array_equal(filled, np.maximum(blind(truth, holes), 0))


@pytest.mark.parametrize(("quarters", "side"), [*enumerate(["left", "bottom", "right", "top"])])
def test_the_viewer_is_found_on_any_side_and_over_any_tilt(quarters, side):
    truth, holes = (np.rot90(a, quarters).copy() for a in (1e4 + TRUTH - 0.5 * X + Y, SHADOWS))
    view = view_of(truth, holes)
    assert (view.side, view.up) == (side, 1)
    assert view.fall == pytest.approx(0.72, abs=0.01)


def test_an_oblique_viewer_is_found():
    view = view_of(TRUTH, View(0.58, 1.0, 0.25).hidden(TRUTH, np.ones(SHAPE, bool)))
    assert (view.across, view.down) == (1, pytest.approx(0.58, abs=0.2))


def test_distances_are_told_from_heights():
    view = view_of(-TRUTH, SHADOWS)
    assert (view.side, view.up) == ("left", -1)


@pytest.mark.parametrize(
    "truth",
    [TRUTH, TRUTH + X, 0.3 * X, np.where(X + 0.3 * Y < 80, 1.0, 3.0), X // 20, np.sqrt(X + 1)],
    ids=range(6),
)
def test_other_holes_are_no_shadows(truth):
    steepest = ndimage.gaussian_gradient_magnitude(TRUTH, 1) > 0.3
    for holes in (steepest, BRIGHT, *(blobs(SHAPE, seed, 0.2, 1 + seed % 3) for seed in range(6))):
        assert view_of(truth.astype(float), holes) is None


def test_shadows_are_filled_below_the_line_of_sight():
    result = hf.fill(damaged(TRUTH, SHADOWS), region="all")
    assert "seen from the left" in str(result.report)
    assert rmse(result.data, TRUTH, SHADOWS) < 0.95 * rmse(blind(TRUTH, SHADOWS), TRUTH, SHADOWS)
    assert hidden_from_left(result.data, 0.215)[SHADOWS].mean() > 0.95
    assert_honest(result, TRUTH, SHADOWS)


def test_the_ground_behind_buildings_is_level():
    truth = 0.05 * TRUTH
    for top, left in np.ndindex(4, 4):
        truth[5 + 26 * top : 22 + 26 * top, 4 + 30 * left : 14 + 30 * left] += 5 + top + left
    holes = hidden_from_left(truth, 1.0)
    filled = hf.fill(damaged(truth, holes)).data
    assert rmse(filled, truth, holes) < 0.2 * rmse(blind(truth, holes), truth, holes)


@pytest.mark.parametrize("other", [blobs(SHAPE, size=3), 115 + 3 * np.sin(Y) < X], ids=range(2))
def test_other_holes_among_shadows_are_not_lowered(other):
    holes = SHADOWS | other
    filled = hf.fill(damaged(TRUTH, holes), region="all").data
    assert rmse(filled, TRUTH, holes) < 1.1 * rmse(blind(TRUTH, holes), TRUTH, holes)


def test_compare_tests_on_holes_of_the_same_cause():
    real = rmse(hf.fill(damaged(TRUTH, SHADOWS), method="nearest").data, TRUTH, SHADOWS & (X < 110))
    ranking = hf.compare(damaged(TRUTH, SHADOWS), methods=["nearest", "auto"])
    assert ranking.best == "auto"
    assert ranking.rows[1].rmse == pytest.approx(real, rel=0.5)


def test_only_the_holes_with_a_bound_are_taken_as_saturated():
    other = blobs(SHAPE, share=0.15) & ~ndimage.binary_dilation(BRIGHT, iterations=3)
    given, limit = damaged(TRUTH, BRIGHT | other), np.where(BRIGHT, LIMIT, np.nan)
    result = hf.fill(given, lower=limit, region="all")
    assert "filled beyond" in str(result.report)
    np.testing.assert_allclose(result.data[other], blind(TRUTH, BRIGHT | other)[other])
