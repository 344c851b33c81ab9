"""Finding defects."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import blobs, damaged, disc, plane, terrain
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


@pytest.mark.parametrize("height", [-4, 1])
@pytest.mark.parametrize("along_columns", [False, True])
def test_scars_are_marked_from_end_to_end(height, along_columns):
    surface, scars = terrain(SHAPE) + 0.02 * noise(), np.zeros(SHAPE, bool)
    scars[10, :40] = scars[25:27] = scars[40:43, 30:90] = scars[60:66, 80:] = True
    turn = np.transpose if along_columns else np.asarray
    assert np.array_equal(turn(hf.find_defects(turn(surface + 2 * height * scars))), scars)


def test_a_scar_that_fades_is_found_on_a_rough_surface_and_a_ridge_is_not():
    y, x = np.indices(SHAPE)
    scar = (y == 20) * (x >= 30) * 20 * np.exp(-(x - 30) / 60)
    found = hf.find_defects(noise() + scar + 20 * np.exp(-((y - 60.5) ** 2) / 4))
    assert found[20, 30:80].all()
    assert found.sum() == found[20, 29:].sum()


def test_clusters_of_hot_and_dead_pixels_are_marked_and_blurred_spots_are_not():
    y, x = np.indices(SHAPE)
    image, bad = 1000 + 5 * noise(), np.zeros(SHAPE, bool)
    for number, sigma in enumerate((1.3, 1.8, 2.5)):
        image += 900 * np.exp(-((y - 70) ** 2 + (x - 20.3 - 30 * number) ** 2) / (2 * sigma**2))
    bad[10:12, 10:12] = bad[10:13, 30:33] = bad[30, 20:24] = bad[31, 20] = bad[0:2, 50:53] = True
    image[bad] += np.random.default_rng(0).uniform(400, 900, bad.sum())
    image[40:42, 90:93], bad[40:42, 90:93] = 0, True
    assert np.argwhere(hf.find_defects(image) != bad).tolist() == []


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


def test_two_hot_pixels_in_a_row_are_no_scar():
    image = noise()
    image[40, [50, 56]] = 1000
    assert np.argwhere(hf.find_defects(image)).tolist() == [[40, 50], [40, 56]]
