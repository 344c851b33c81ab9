"""Faint lines, colour mosaics, and the lost frames of a stack."""

import numpy as np
import pytest
from scenes import blobs, damaged, terrain
from scipy import ndimage
from skimage import data

import napari_holefill as hf
from napari_holefill.restoration.defects.lines import faint_rows
from napari_holefill.restoration.defects.mosaic import mosaic_period

SHAPE = (144, 168)
BAYER = np.array([[0.5, 1], [1, 0.35]])


def noise(seed=0, shape=SHAPE):
    return np.random.default_rng(seed).normal(size=shape)


def raw_frame(filters):
    gains = np.tile(filters, np.floor_divide(SHAPE, len(filters)))
    return np.random.default_rng(0).poisson((3000 + 100 * terrain(SHAPE)) * gains).astype("u2")


def film(length=14):
    frames = [0.97**k * data.coins()[40 + k : 136 + k, 2 * k : 128 + 2 * k] for k in range(length)]
    return np.array(frames)


def lost_frames(stack, **options):
    marked = hf.find_defects(stack + noise(shape=stack.shape), **options)
    return np.argwhere(marked.all(axis=(-2, -1))).squeeze().tolist()


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_lines_as_faint_as_the_noise_are_marked_whole(turn):
    offsets, holes = np.zeros((SHAPE[0], 1)), blobs(SHAPE)
    offsets[20], offsets[50:52], offsets[80:83], offsets[120] = 1.5, -1.5, 2, -3
    image = damaged(terrain(SHAPE) + noise() + offsets, holes)
    np.testing.assert_array_equal(turn(hf.find_defects(turn(image))), (offsets != 0) & ~holes)


def test_ridges_steps_short_lines_and_line_noise_are_no_faint_lines():
    y, x = np.indices(SHAPE)
    image = noise() + 3 * np.exp(-((y - 30) ** 2) / 3) + 3 * (y > 60) + 2 * (y == 90) * (x > 60)
    assert not hf.find_defects(image).any()
    assert not faint_rows(noise() + noise(1)[:, :1], 1.0, 1.0).any()


@pytest.mark.parametrize("rate", [0.1, 0.5, 2, 100])
def test_chance_makes_no_faint_lines_among_counts(rate):
    images = np.random.default_rng(0).poisson(rate, (25, *SHAPE)).astype(float)
    assert not any(faint_rows(image, 0.5, 1.0).any() for image in images)


@pytest.mark.parametrize("size", [1, 2], ids=["Bayer", "quad Bayer"])
def test_stuck_pixels_and_dead_columns_of_a_mosaic_are_found(size):
    frame, chance = raw_frame(np.kron(BAYER, np.ones((size, size)))), noise(1)
    assert mosaic_period(frame.astype(float)) == 2 * size
    assert not hf.find_defects(frame).any()
    frame[chance < -3], frame[chance > 3], frame[:, 71] = 0, 4095 * 4, 0
    np.testing.assert_array_equal(hf.find_defects(frame), (frame == 0) | (chance > 3))


def test_a_glint_in_a_mosaic_is_no_defect_and_a_hot_cluster_is():
    y, x = np.indices(SHAPE)
    frame = raw_frame(BAYER) * (1 + 2 * np.exp(-((y - 40) ** 2 + (x - 41) ** 2) / 2))
    frame[100:102, 60:62] = 16383
    np.testing.assert_array_equal(hf.find_defects(frame), frame == 16383)


def test_a_pixel_that_is_always_warm_is_found_in_a_stack_of_mosaics():
    stack = raw_frame(BAYER) + 20 * noise(shape=(4, *SHAPE))
    stack[:, 31, 41] += 600
    assert np.argwhere(hf.find_defects(stack, persistent=True)[0]).tolist() == [[31, 41]]


def test_plain_images_are_no_mosaics():
    images = noise(), terrain(SHAPE), data.brick(), noise() + 9 * (np.arange(SHAPE[1]) % 2)
    assert [mosaic_period(np.asarray(image, float)) for image in images] == [1, 1, 1, 1]


@pytest.mark.parametrize("at", [0, 6, 13, [5, 6]])
@pytest.mark.parametrize("sigmas", [None, (2, 2), (0, 3)], ids=["black", "defocused", "shaken"])
def test_black_and_blurred_frames_are_marked_whole(at, sigmas):
    stack = film()
    stack[at] = 0 if sigmas is None else ndimage.gaussian_filter(stack[at], sigmas, axes=(-2, -1))
    assert lost_frames(stack) == at
    assert lost_frames(stack, persistent=True) == []


def test_a_lost_time_point_is_found_in_its_own_channel():
    stack = np.stack([film(), 0.1 * film()], axis=1)[:, None].repeat(2, axis=1)
    stack[4, :, 1] = 0
    assert lost_frames(stack, channel_axis=2) == [[4, 0, 1], [4, 1, 1]]


def test_flicker_a_sweep_of_focus_and_unrelated_images_are_sound():
    flickering, scene = film(), film()[0]
    flickering[5] *= 0.7
    assert lost_frames(flickering) == []
    sweep = [ndimage.gaussian_filter(scene, abs(z) / 2) for z in range(-7, 8)]
    assert lost_frames(np.array(sweep)) == []
    tiles = data.camera().reshape(4, 128, 4, 128).swapaxes(1, 2).reshape(16, 128, 128)
    assert lost_frames(tiles) == []


def test_a_repeated_frame_is_marked_and_its_original_is_not():
    stack = film() + noise(shape=film().shape)
    stack[8] = stack[7]
    assert np.flatnonzero(hf.find_defects(stack).all(axis=(1, 2))).tolist() == [8]
    assert not hf.find_defects(stack[[0] * 6]).all(axis=(1, 2)).any()
    labels = np.array([np.roll(blobs(SHAPE), k) for k in (0, 1, 2, 2, 3, 4)], np.uint8)
    assert not hf.find_defects(labels).all(axis=(1, 2)).any()
