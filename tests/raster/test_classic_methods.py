"""The spline and the methods of the PINC paper, against plain references."""

import numpy as np
import pytest
import references
from scenes import blobs, damaged, disc, rmse, terrain
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.datasets.rockpile import rock_pile

SHAPE = (40, 44)
TRUTH = terrain(SHAPE)
HOLES = blobs(SHAPE) | disc(SHAPE, (20, 22), 6.5)
IMAGE = damaged(TRUTH, HOLES)


@pytest.mark.parametrize(("tension", "aspect"), [(0, 1), (0.35, 1), (1, 1), (0, 1.4), (0.5, 0.25)])
@pytest.mark.parametrize("radius", [8, 70], ids=["direct", "multigrid"])
def test_spline_solves_its_equation(tension, aspect, radius):
    shape = (160, 170)
    image = damaged(terrain(shape), blobs(shape) | disc(shape, (80, 85), radius))
    result = hf.fill(image, method="spline", tension=tension, spacing=(3 * aspect, 3))
    np.testing.assert_allclose(result.data, references.spline(image, tension, aspect), atol=2e-4)


def test_spline_recovers_a_biharmonic_surface_only_with_the_right_spacing():
    y, x = np.mgrid[-30:30, -30:30] * np.array([2.0, 1.0])[:, None, None]
    truth = (x**4 - 3 * x**2 * y**2) / 1e4
    image = damaged(truth, disc(truth.shape, (30, 30), 15))
    np.testing.assert_allclose(
        hf.fill(image, method="spline", spacing=(2, 1)).data, truth, atol=1e-6
    )
    assert np.abs(hf.fill(image, method="spline").data - truth).max() > 1


@pytest.mark.parametrize(("window", "sigma", "order"), [(9, 1.5, 2), (5, 1.0, 1), (15, 1.5, 0)])
@pytest.mark.parametrize("bounds", [{}, {"lower": -0.3, "upper": 0.5}])
def test_pinc_without_stabilizing_is_the_papers_algorithm(window, sigma, order, bounds):
    options = {"window": window, "sigma": sigma, "order": order, **bounds}
    result = hf.fill(IMAGE, method="pinc", stabilize=False, **options)
    np.testing.assert_allclose(result.data, references.pinc(IMAGE, **options), atol=1e-7)


def test_stabilizing_keeps_a_noisy_void_from_running_away():
    truth = np.random.default_rng(0).normal(size=(100, 100))
    holes = disc(truth.shape, (50, 50), 30)
    stable, exact = (
        hf.fill(damaged(truth, holes), method="pinc", stabilize=s) for s in (True, False)
    )
    assert rmse(stable.data, truth, holes) < 2
    assert rmse(exact.data, truth, holes) > 4


@pytest.mark.parametrize("order", [0, 1, 2])
def test_nc_is_one_fit_to_the_measured_pixels(order):
    expected = references.nc(IMAGE, lambda *_: 4, lambda _: 1.5, order)
    result = hf.fill(IMAGE, method="nc", order=order)
    determined = np.isfinite(expected)
    np.testing.assert_allclose(result.data[determined], expected[determined], atol=1e-6)
    assert np.array_equal(np.isfinite(result.data), ndimage.maximum_filter(~HOLES, 9))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_adaptive_nc_takes_the_smallest_window_a_quarter_full(order):
    def radius(y, x):
        windows = (
            (r, HOLES[max(y - r, 0) : y + r + 1, max(x - r, 0) : x + r + 1]) for r in range(1, 40)
        )
        return next(r for r, window in windows if window.mean() <= 0.75)

    expected = references.nc(IMAGE, radius, lambda r: max(1.5, (2 * r + 1) / 6), order)
    result = hf.fill(IMAGE, method="adaptive-nc", order=order)
    determined = np.isfinite(expected)
    assert (determined & HOLES).sum() > 50
    np.testing.assert_allclose(result.data[determined], expected[determined], atol=1e-6)


def test_adaptive_nc_says_when_a_quarter_is_out_of_reach():
    holes = np.random.default_rng(0).random(SHAPE) < 0.9
    result = hf.fill(damaged(TRUTH, holes), method="adaptive-nc", order=1, region="all")
    assert "windows were sized for" in str(result.report)
    assert rmse(result.data, TRUTH, holes) < 0.5


@pytest.mark.parametrize("method", ["pinc", "nc", "adaptive-nc"])
def test_bounds_as_an_image_and_as_lines(method):
    ceiling = np.where(np.arange(SHAPE[1]) < 22, TRUTH - 1, np.nan)
    data = hf.fill(IMAGE, method=method, upper=ceiling).data
    assert np.nanmax((data - ceiling)[HOLES]) == 0
    assert np.nanmax((data - TRUTH + 1)[HOLES]) > 0.5

    x = np.arange(SHAPE[1])
    lines = np.array([np.interp(x, x[np.isfinite(row)], row[np.isfinite(row)]) for row in IMAGE])
    by_rows = hf.fill(IMAGE, method=method, upper="rows").data
    np.testing.assert_allclose(by_rows, hf.fill(IMAGE, method=method, upper=lines).data, atol=1e-9)
    pinned = hf.fill(IMAGE.T, method=method, lower="columns", upper="columns")
    np.testing.assert_allclose(pinned.data[pinned.filled], lines.T[pinned.filled])


def test_nearest_honours_the_spacing():
    image = np.array([[0, 1, 0, 0, 0], [2, np.nan, np.nan, np.nan, 2], [0, 1, 0, 0, 0]])
    assert hf.fill(image, method="nearest", spacing=(1, 3)).data[1, 1] == 1
    assert hf.fill(image, method="nearest", spacing=(3, 1)).data[1, 1] == 2


def test_the_rock_pile_is_hidden_exactly_where_a_ray_hits_a_rock():
    scan, truth = rock_pile(size=96, row_step=2)
    assert np.isnan(scan[1::2]).all()
    climb = 1 / np.tan(np.radians(45))
    for row in range(0, 96, 2):
        ray = truth[row] + climb * (row - np.arange(row))[:, None]
        assert np.array_equal(np.isnan(scan[row]), (truth[:row] > ray).any(axis=0))
    assert 0.03 < np.isnan(scan[::2]).mean() < 0.5
