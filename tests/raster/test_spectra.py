"""Spectrum images: gaps in spectra, lost spectra and dead bands."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_holefill as hf


def cube(bands=48, side=40):
    """Return three peaks in smooth mixtures, and the same with noise of 1."""
    rng, at = np.random.default_rng(0), np.linspace(0, 1, bands)
    maps = ndimage.gaussian_filter(rng.normal(size=(side, side, 3)), (3, 3, 0))
    clean = (40 + 100 * maps) @ np.exp(-(((at - np.c_[[0.2, 0.5, 0.8]]) / 0.15) ** 2))
    return clean, clean + rng.normal(size=clean.shape)


def holes_of(kind, shape):
    rng, holes = np.random.default_rng(1), np.zeros(shape, bool)
    if kind == "spikes":
        for y, x, first in rng.integers(0, shape, (150, 3)):
            holes[y, x, first : first + 3] = True
    if kind == "voxels":
        holes = rng.random(shape) < 0.3
    if kind in ("scan", "all"):
        holes[rng.random(shape[:2]) < 0.6] = True
    if kind in ("stripe", "all"):
        holes[:, 10:20, 5:9] = True
    if kind in ("dead", "all"):
        holes[..., [11, 35, 36]] = True
    return holes


@pytest.mark.parametrize("kind", ["spikes", "voxels", "scan", "stripe", "dead", "all"])
def test_error_is_near_the_noise_and_is_stated(kind):
    truth = cube()[1]
    holes = holes_of(kind, truth.shape)
    result = hf.fill(truth * ~holes, holes, channel_axis=-1)
    assert np.array_equal(result.filled, holes)
    assert np.array_equal(result.data[~holes], truth[~holes])
    error = np.sqrt(np.mean((result.data - truth)[holes] ** 2))
    assert error < (1.3 if kind in ("spikes", "voxels", "dead") else 2)
    assert np.sqrt(np.mean(result.uncertainty[holes] ** 2)) == pytest.approx(error, rel=0.3)


def test_lazy_cube_and_samples():
    truth = cube(20, 32)[1][None].astype("f4")
    holes = holes_of("spikes", truth.shape[1:])[None]
    holes[..., 9] = True
    result, lazy = (hf.fill(a, holes, channel_axis=-1) for a in (truth, da.from_array(truth, 16)))
    assert np.allclose(lazy.data, result.data, atol=1e-3)
    assert np.allclose(lazy.uncertainty, result.uncertainty, atol=1e-3)
    drawn = (result.sample(1) - result.data)[holes] / result.uncertainty[holes]
    assert drawn.std() == pytest.approx(1, abs=0.35)


def test_dead_band_is_filled_between_bands_and_left_beyond_them():
    truth = cube()[0]
    given = truth.copy()
    given[..., [0, 20]], given[:5] = np.nan, np.nan
    result = hf.fill(given, channel_axis=-1)
    assert np.abs(result.data - truth)[5:, :, 20].max() < 0.07
    assert np.isnan(result.data[..., 0]).all()
    assert np.isnan(result.data[:5]).all()
    assert hf.fill(given, channel_axis=-1, region="all").filled[np.isnan(given)].all()


def test_unrelated_channels_are_filled_in_space_and_a_dead_one_is_left():
    truth = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(18, 48, 48)), (0, 4, 4))
    given = truth.copy()
    given[7], given[3, 20:28, 20:28], given[:, 5:9, 30:34] = np.nan, np.nan, np.nan
    result = hf.fill(given, channel_axis=0)
    assert not result.filled[7].any()
    assert np.abs(result.data - truth)[result.filled].max() < 0.3 * truth.std()


@pytest.mark.parametrize("shape", [(1, 1, 20), (2, 3, 300), (1, 30, 16), (12, 12, 1200)])
@pytest.mark.parametrize("level", [0.0, 7.0, 1e200])
def test_even_cubes_of_any_size_stay_even(shape, level):
    holes = np.random.default_rng(0).random(shape) < 0.02
    holes[0, 0, 5], holes[0, 1:2] = True, True
    result = hf.fill(np.full(shape, level), holes, channel_axis=-1)
    assert result.filled[holes].all()
    assert np.allclose(result.data, level, rtol=1e-4)


def test_counts_in_a_cube_keep_their_photons():
    truth = np.random.default_rng(0).poisson(cube(24)[0] / 80).astype("u1")
    holes = holes_of("scan", truth.shape)
    filled = hf.fill(truth * ~holes, holes, channel_axis=-1, measure="counts").data
    assert filled[holes].mean() == pytest.approx(truth[holes].mean(), rel=0.06)


def test_lost_frame_of_a_film_of_spectra_has_an_uncertainty_too():
    truth = cube(16, 24)[0] + np.random.default_rng(2).normal(size=(5, 24, 24, 16))
    holes = np.zeros(truth.shape, bool)
    holes[2], holes[0, 5, 5, 3] = True, True
    result = hf.fill(truth * ~holes, holes, axes="TYXC")
    assert np.std((result.data - truth)[holes]) < 2
    assert result.uncertainty[holes].min() > 0.3
