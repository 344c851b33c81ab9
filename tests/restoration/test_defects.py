"""Finding defects."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import blobs, damaged, disc, plane
from skimage import data

import napari_holefill as hf

SHAPE = (90, 120)


def noise(seed=0, shape=SHAPE):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("name", ["camera", "cell", "moon"])
def test_planted_spikes_are_found_and_clean_images_left(name):
    image, rng = getattr(data, name)(), np.random.default_rng(5)
    spikes = rng.random(image.shape) < 0.005
    heights = rng.choice([-1, 1], image.shape) * rng.uniform(80, 200, image.shape)
    found = hf.find_defects(image + spikes * heights)
    assert (found & spikes).sum() > 0.93 * max(found.sum(), spikes.sum())
    assert hf.find_defects(image).mean() < 0.0005


def test_dead_rows_and_columns_are_marked_whole():
    image, dead = (1000 + 10 * noise()).astype(np.uint16), np.zeros(SHAPE, bool)
    image[20:22], image[:, 0] = 0, 65535
    image[:, 50] += 200
    dead[20:22] = dead[:, 0] = dead[:, 50] = True
    assert np.array_equal(hf.find_defects(image), dead)


def test_flying_pixels_are_marked_and_the_edge_is_not():
    depth, flying = np.where(np.arange(120) < 60, 1000.0, 2500.0) + noise(), np.zeros(SHAPE, bool)
    flying[10:50, 60] = True
    depth[flying] = np.random.default_rng(0).uniform(1300, 2200, 40)
    assert np.array_equal(hf.find_defects(depth), flying)


def test_shapes_slopes_and_holes_are_no_defects():
    image = plane(SHAPE) + 100.0 * disc(SHAPE, (40, 40), 15)
    image[60:80, 70:100] += 300
    assert not hf.find_defects(damaged(image, blobs(SHAPE))).any()


def test_sensitivity_orders_the_masks_in_any_units():
    image = data.camera()[100:300, 150:350].astype(float)
    low, high = hf.find_defects(image, 1), hf.find_defects(image, 3)
    assert high[low].all()
    assert high.sum() > 2 * low.sum()
    assert np.array_equal(hf.find_defects(image * 2.0**-20, 3), high)


def test_a_stack_shows_the_pixels_that_are_always_bad():
    stack = noise(shape=(30, *SHAPE)) + 100
    stack[:, 10, 10] = 0
    stack[:, 30, 40] += 50
    stack[:25, 60, 60] += 50
    stack[3, 70, 20] += 50
    assert hf.find_defects(stack)[3, 70, 20]
    always = hf.find_defects(stack, persistent=True)
    assert always.shape == stack.shape
    assert np.argwhere(always.all(axis=0)).tolist() == [[10, 10], [30, 40]]
    assert always.sum() == 60
    with pytest.raises(ValueError, match="need a stack"):
        hf.find_defects(stack[0], persistent=True)


@given(shape=st.tuples(st.integers(1, 20), st.integers(1, 20)), seed=st.integers(0, 999))
def test_any_stack_is_searched(shape, seed):
    image = noise(seed, (2, 2, *shape)) ** 5
    image[noise(seed + 1, image.shape) > 0.5] = np.nan
    image.flat[0] = 1
    found = hf.find_defects(image, persistent=bool(seed % 2), channel_axis=1)
    assert found.shape == image.shape
    assert not found[np.isnan(image)].any()
