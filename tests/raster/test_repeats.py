import numpy as np
import pytest
from scenes import blobs, damaged, disc, rmse, terrain
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.raster.methods.repeats import copies
from napari_holefill.raster.methods.repeats.detection import seems_to_repeat
from napari_holefill.raster.methods.repeats.spectrum import fill_by_spectrum
from napari_holefill.raster.patch import Patch

SHAPE = (150, 170)
Y, X = np.indices(SHAPE)
NOISE = np.random.default_rng(0).normal(0, 0.05, SHAPE)
VOIDS = disc(SHAPE, (50, 60), 16) | disc(SHAPE, (100, 120), 14)


def lattice(bend=0.0):
    x = X + bend * np.sin(Y / 40)
    return np.exp(np.cos(0.55 * x + 0.1 * Y) + np.cos(0.6 * Y - 0.2 * x))


@pytest.mark.parametrize("bend", [0, 3])
def test_a_lattice_is_continued_through_a_void_with_an_error_to_match(bend):
    truth = lattice(bend) + NOISE
    result = hf.fill(damaged(truth, VOIDS))
    error = rmse(result.data, truth, VOIDS)
    assert "repeats" in str(result.report)
    assert error < 0.3 * rmse(hf.fill(damaged(truth, VOIDS), method="learned").data, truth, VOIDS)
    assert 0.6 < result.report.expected_rmse / error < 2


def test_a_sample_keeps_the_lattice_and_adds_its_noise():
    sample = hf.fill(damaged(lattice() + 4 * NOISE, VOIDS)).sample(0)
    assert 0.15 < rmse(sample, lattice(), VOIDS) < 0.35


@pytest.mark.parametrize("dead", [X == 51, Y == 80, disc(SHAPE, (70, 70), 4)])
def test_a_colour_mosaic_gets_its_own_colours(dead):
    truth = (20 + terrain(SHAPE) - terrain(SHAPE).min()) * np.tile([[0.4, 1], [1, 0.3]], (75, 85))
    filled = hf.fill(damaged(truth + NOISE, dead), region="all").data
    assert rmse(filled, truth, dead) < 0.04 * truth.mean()


def test_the_units_and_the_axes_do_not_matter():
    given = damaged(lattice(3) + NOISE, VOIDS)
    other = hf.fill(1e6 + 1e3 * given.T).data.T
    np.testing.assert_allclose((other - 1e6) / 1e3, hf.fill(given).data, atol=5e-3)


def test_only_what_repeats_is_tested():
    def repeats(values):
        holes = blobs(SHAPE, size=3)
        return seems_to_repeat(Patch((values * ~holes)[None], ~holes, holes))

    scan_lines = np.random.default_rng(1).normal(size=(SHAPE[0], 1)) + 5 * NOISE
    assert all(map(repeats, (lattice(), lattice(3) + 20 * NOISE, scan_lines)))
    smooth = ndimage.gaussian_filter(NOISE, 3)
    assert not any(map(repeats, (NOISE, smooth, terrain(SHAPE), 2.0 * X + Y, 0.0 * X)))


def test_waves_come_back_from_their_spectrum_in_any_tile():
    y, x = np.indices((100, 900))
    waves, holes = np.sin(0.5 * x + 0.2 * y) + 0.01 * x, blobs(y.shape, size=2)
    first = np.where(holes, 0.01 * x, waves + np.random.default_rng(0).normal(0, 0.05, y.shape))
    better = fill_by_spectrum(first[None], ~holes, holes)[0]
    for part in np.split(np.arange(900), 6):
        own = holes & np.isin(x, part)
        assert rmse(better, waves, own) < 0.5 * rmse(first, waves, own)


def test_the_shifts_are_scored_as_by_plain_sums():
    rng, reach = np.random.default_rng(0), copies.REACH
    images = rng.normal(size=(2, 128, 128)).astype("f4")
    known = (rng.random((128, 128)) < 0.7).astype("f4")
    sums = np.zeros((2, 2 * reach, 2 * reach), "f4")
    copies.compare_shifts(images, known, 1 - known, 56, 56, sums)
    cell = np.s_[56:72, 56:72]
    for down, across in rng.integers(-reach, reach, (10, 2)):
        moved = np.s_[56 + down : 72 + down, 56 + across : 72 + across]
        misses = np.sum((images[:, *moved] - images[:, *cell]) ** 2 * known[cell])
        shown = np.sum(known[moved] * (1 - known[cell]))
        np.testing.assert_allclose(sums[:, down + reach, across + reach], [misses, shown], 1e-4)
