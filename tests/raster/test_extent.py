"""Periodic values, grids that wrap, the distance limit, and scattered data in a collar."""

import dask.array as da
import numpy as np
import pytest
from scenes import damaged, disc
from scipy import ndimage

import napari_holefill as hf

Y, X = np.indices((120, 200))
HOLE = disc(Y.shape, (60, 96), 14)


def apart(one, other, period):
    return np.abs((np.asarray(one, float) - other + period / 2) % period - period / 2)


def lazily(image, lazy):
    return da.from_array(image) if lazy else image


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("start", [0, -np.pi])
def test_dense_fringes_continue_through_a_hole_and_across_a_stripe(start, lazy):
    phase = (0.9 * X + 0.4 * Y + 0.002 * (X - 80) ** 2 - start) % (2 * np.pi) + start
    holes = HOLE | ((X > 30) & (X < 45))
    result = hf.fill(lazily(damaged(phase, holes), lazy), period=2 * np.pi, method="spline")
    data = np.asarray(result.data)
    np.testing.assert_array_equal(data[~holes], phase[~holes])
    assert apart(data, phase, 2 * np.pi).max() < 0.1
    assert start <= data.min() < data.max() <= start + 2 * np.pi
    assert np.asarray(result.uncertainty).max() < 0.7


def test_directions_around_north_stay_near_north_as_integers():
    directions = np.rint(20 * np.sin(X / 15) * np.cos(Y / 20)).astype(np.int16) % 360
    data = hf.fill(directions, HOLE, period=360, method="spline").data
    assert apart(data, directions, 360).max() <= 3
    assert data.min() == 0
    assert data.max() < 360


def test_wind_around_a_lost_eye_still_circles_it():
    wind = np.degrees(np.arctan2(Y - 60.3, X - 96.3)) % 360
    result = hf.fill(wind, HOLE, period=360, method="spline")
    assert apart(result.data, wind, 360)[~disc(Y.shape, (60, 96), 4)].max() < 10
    assert "whole period" in result.report.summary()


def test_values_beyond_one_period_are_refused():
    with pytest.raises(ValueError, match="more than one period"):
        hf.fill(X * 1.8, HOLE, period=2 * np.pi)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_hole_on_the_date_line_is_filled_from_both_sides(lazy):
    truth = np.sin(2 * np.pi * 5 * X / 200) + Y / 50
    holes = np.roll(disc(Y.shape, (60, 100), 8), 96, axis=1)
    world = {"transform": (1.8, 0, -180, 0, -1.5, 90), "crs": "EPSG:4326"}
    image = lazily(damaged(truth, holes), lazy)
    result = hf.fill(hf.Raster(image, **world), method="spline")
    assert np.abs(np.asarray(result.data) - truth).max() < 0.1
    flat = hf.fill(hf.Raster(image, **world), method="spline", region="all", wrap=False)
    assert np.abs(np.asarray(flat.data) - truth).max() > 0.3


def test_a_band_all_round_has_no_seam():
    truth = np.sin(2 * np.pi * 5 * X / 200)
    data = hf.fill(truth, abs(Y - 60) < 8, method="spline", wrap=True).data
    steps = np.abs(data - np.roll(data, 1, axis=1))
    assert steps.max() < 1.05 * np.abs(np.diff(truth)).max()


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("lazy", [False, True])
def test_nothing_beyond_the_distance_limit_is_filled(lazy):
    missing = HOLE | (X > 150)
    image = lazily(damaged(X + 2.0 * Y, missing), lazy)
    result = hf.fill(image, max_distance=5, region="all", method="spline")
    near = missing & (ndimage.distance_transform_edt(missing) <= 5)
    np.testing.assert_array_equal(result.filled, near)
    np.testing.assert_allclose(np.asarray(result.data)[near], (X + 2.0 * Y)[near], atol=1e-3)
    assert np.isnan(np.asarray(result.uncertainty)[missing & ~near]).all()
    (left,) = result.report.left
    assert (left.pixels, "distance limit" in left.reason) == ((missing & ~near).sum(), True)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("share", [0.02, 0.3])
def test_scattered_data_in_a_collar_is_inside(share):
    survey = disc(Y.shape, (60, 100), 50)
    image = damaged(1.0 * X, ~survey | (np.random.default_rng(1).random(Y.shape) > share))
    filled = hf.fill(image, method="nearest").filled
    assert (filled | np.isfinite(image))[disc(Y.shape, (60, 100), 30)].all()
    assert not filled[~disc(Y.shape, (60, 100), 51)].any()
    np.testing.assert_array_equal(hf.fill(lazily(image, True), method="nearest").filled, filled)
