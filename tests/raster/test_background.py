import numpy as np
import pytest
from scenes import blobs, damaged, disc, rmse, terrain

import napari_holefill as hf
from napari_holefill.raster.request.suggestions import looks_like_depth, suspect_marker

SHAPE = (100, 120)
Y, X = np.indices(SHAPE)
OBJECT = disc(SHAPE, (50, 50), 25)
SHADOW = disc(SHAPE, (50, 60), 25) & ~OBJECT


def test_a_shadow_beside_a_step_takes_the_far_side():
    depth = np.where(X < 50, 1000, 3000).astype(np.uint16)
    depth[:, 50:62] = 0
    result = hf.fill(depth, nodata=0, method="background")
    assert (result.data[:, 50:] == 3000).all()


@pytest.mark.parametrize(
    ("sign", "offset", "measure"), [(1, 0, "depth"), (-1, 10, "disparity"), (-1, 0, "depth")]
)
def test_the_far_surface_keeps_its_slope(sign, offset, measure):
    truth = offset + sign * np.where(OBJECT, 1.0, 3 + 0.01 * X - 0.005 * Y)
    result = hf.fill(damaged(truth, SHADOW), method="background", measure=measure)
    np.testing.assert_allclose(result.data, truth, atol=1e-6)
    assert ("negative" in str(result.report)) == (truth.max() < 0)


def test_no_pixel_floats_between_three_noisy_surfaces():
    levels = np.where(OBJECT, 1.0, np.where(Y < 45, 4.0, 2.5))
    truth = levels + np.random.default_rng(0).normal(0, 0.005, SHAPE)
    filled = hf.fill(damaged(truth, SHADOW), method="background").data[SHADOW]
    assert (np.minimum(np.abs(filled - 4), np.abs(filled - 2.5)) < 0.05).all()
    assert np.mean(np.abs(filled - levels[SHADOW]) < 0.05) > 0.8


def test_a_hole_within_one_surface_stays_on_it():
    truth = np.where(OBJECT, 1 + ((X - 50) ** 2 + (Y - 50) ** 2) / 4000, 3.0)
    holes = disc(SHAPE, (50, 50), 6)
    assert rmse(hf.fill(damaged(truth, holes), method="background").data, truth, holes) < 0.02


def test_depth_frames_and_their_zeros_are_recognised():
    depth = np.where(SHADOW, 0, np.where(OBJECT, 1000, 3000) + X).astype(np.uint16)
    assert suspect_marker(hf.Raster(depth)).value == 0
    assert suspect_marker(hf.Raster(depth, nodata=0)) is None
    assert looks_like_depth(hf.Raster(depth, nodata=0))
    assert not looks_like_depth(hf.Raster(damaged(terrain(SHAPE), blobs(SHAPE))))


@pytest.mark.parametrize("gain", [1, 257])
def test_the_real_zeros_of_fluorescence_are_left_alone(gain):
    image = gain * np.random.default_rng(0).poisson(np.where(OBJECT, 20, 1)).astype(np.uint16)
    assert suspect_marker(hf.Raster(image)) is None
    assert np.array_equal(hf.fill(image).data, image)
