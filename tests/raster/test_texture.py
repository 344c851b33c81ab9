"""`steered`, `learned` and `auto`."""

import numpy as np
import pytest
from scenes import blobs, damaged, disc, rmse, terrain
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

import napari_holefill as hf
from napari_holefill.raster.grid.atlas import Atlas
from napari_holefill.raster.methods.texture import filters, refine
from napari_holefill.raster.methods.texture.support import LONG, SHORT

SHAPE = (128, 128)
Y, X = np.indices(SHAPE)


def error(truth, holes, method, **options):
    result = hf.fill(damaged(truth, holes), method=method, region="all", **options)
    return rmse(result.data, truth, holes)


@pytest.mark.parametrize("support", [SHORT, LONG, LONG[:, ::-1] * [1, -1]])
def test_block_covariances_match_plain_sums(support):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2, 37, 40)).astype(np.float32)
    weight = np.pad(rng.random((21, 24)), 8).astype(np.float32)
    steps = np.array([(np.roll(values, -tap, (1, 2)) - values) * weight for tap in support])
    blocks = np.pad(steps, ((0, 0), (0, 0), (0, 3), (0, 0))).reshape(-1, 2, 5, 8, 5, 8)
    expected = np.einsum("icyvxu,jcyvxu->yxij", blocks, blocks)[..., *np.tril_indices(len(support))]
    found = filters.block_covariances(values, weight, support, np.ones((5, 5), bool))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("angle", [0.0, 0.4, 0.8, 2.0])
def test_steered_carries_an_edge_across_a_hole(angle):
    truth = np.tanh((Y - 64) * np.cos(angle) + (X - 64) * np.sin(angle))
    holes = disc(SHAPE, (64, 64), 10)
    assert error(truth, holes, "steered") < 0.5 * error(truth, holes, "spline")


def test_learned_continues_a_weave_that_changes_from_place_to_place():
    truth = np.where(X < 64, np.sin(0.9 * X + 0.3 * Y) + np.sin(0.7 * Y), np.sin(0.5 * X - 0.8 * Y))
    holes = disc(SHAPE, (40, 30), 6) | disc(SHAPE, (80, 100), 6)
    assert error(truth, holes, "learned") < 0.25 * error(truth, holes, "spline")


def test_learned_does_not_draw_noise_into_the_hole():
    truth, holes = np.random.default_rng(0).normal(size=SHAPE), blobs(SHAPE, size=3)
    assert error(truth, holes, "learned") < 1.15 < error(truth, holes, "spline")


def test_channels_share_what_is_learned():
    weave, holes = np.sin(0.9 * X + 0.3 * Y) + np.sin(0.7 * Y), blobs(SHAPE, size=3)
    faint = weave + np.random.default_rng(0).normal(0, 1, SHAPE)
    stack = np.array([faint, *[weave] * 5])
    together = hf.fill(damaged(stack, holes), channel_axis=0).data[0]
    assert not np.allclose(together, hf.fill(damaged(faint, holes)).data, atol=0.05)
    assert rmse(together, weave, holes) < weave.std()


@pytest.mark.parametrize("name", ["camera", "brick", "coins", "gravel"])
@pytest.mark.parametrize("damage", ["blobs", "scattered"])
def test_auto_beats_scikit_image(name, damage):
    truth = getattr(data, name)()[100:228, 150:278].astype(float)
    holes = (
        blobs(SHAPE, size=3) if damage == "blobs" else np.random.default_rng(0).random(SHAPE) < 0.85
    )
    result = hf.fill(damaged(truth, holes), region="all")
    peer = inpaint_biharmonic(truth * ~holes, holes)
    assert rmse(result.data, truth, holes) < 0.98 * rmse(peer, truth, holes)
    assert damage == "scattered" or "scattered" not in str(result.report)


def test_auto_falls_back_where_there_is_little_to_learn_from():
    image = damaged(terrain((9, 9)), disc((9, 9), (4, 4), 2))
    result = hf.fill(image)
    assert "too little to learn from" in result.report.summary()
    np.testing.assert_allclose(result.data, hf.fill(image, method="spline", tension=0.3).data)


def test_auto_stays_near_the_datas_range_beside_steps_and_spikes():
    holes = blobs(SHAPE, share=0.2, size=3)
    step = np.where(X + 0.3 * Y < 80, 1.0, 3.0)
    filled = hf.fill(damaged(step, holes)).data
    assert (filled.min(), filled.max()) == (1, 3)
    spiky = np.random.default_rng(0).standard_cauchy(SHAPE)
    filled = hf.fill(damaged(spiky, holes)).data
    assert np.abs(filled[holes]).max() < np.abs(spiky[~holes]).max()


@pytest.mark.parametrize("method", ["auto", "learned", "steered"])
@pytest.mark.parametrize("case", ["oblong", "square", "centred", "symmetric", "spaced"])
def test_transposing_is_exact(method, case):
    truth = terrain((40, 56) if case == "oblong" else (40, 40))
    holes = disc(truth.shape, (20, 20 if case in ("centred", "symmetric", "spaced") else 25), 7)
    image = damaged(truth + truth.T if case == "symmetric" else truth, holes)
    spacing = (1.0, 2.0 if case == "spaced" else 1.0)
    one = hf.fill(image, method=method, spacing=spacing).data
    assert np.array_equal(one, hf.fill(image.T, method=method, spacing=spacing[::-1]).data.T)


def test_the_middle_of_a_hole_in_an_even_grain_gets_its_mean():
    noise = np.random.default_rng(0).normal(size=SHAPE)
    grain, holes = ndimage.gaussian_filter(noise, 0.6), blobs(SHAPE, size=6)
    assert "even grain" in hf.fill(damaged(grain, holes)).report.summary()
    assert error(grain, holes, "auto") < 0.99 * error(grain, holes, "learned")
    smooth = ndimage.gaussian_filter(noise, 8)
    assert "even grain" not in hf.fill(damaged(smooth, holes)).report.summary()


def test_a_few_holes_in_a_large_frame_are_filled_as_well_as_in_the_whole(monkeypatch):
    truth = terrain((300, 400))
    holes = sum(disc(truth.shape, at, 6) for at in [(0, 0), (40, 50), (40, 66), (299, 200)]) > 0
    packed = error(truth, holes, "auto")
    monkeypatch.setattr(refine.Atlas, "around", lambda known, wanted, _: Atlas(known, wanted))
    assert packed == pytest.approx(error(truth, holes, "auto"), rel=0.15)


def test_tiles_leave_no_seam(monkeypatch):
    shape = (150, 400)
    truth, holes = terrain(shape), blobs(shape, size=4) | disc(shape, (75, 200), 20)
    whole = hf.fill(damaged(truth, holes)).data
    monkeypatch.setattr(refine, "_TILE", 100)
    tiled = hf.fill(damaged(truth, holes)).data
    assert not np.array_equal(tiled, whole)
    assert rmse(tiled, whole, holes) < 0.15 * rmse(whole, truth, holes)
    jumps = np.abs(np.diff(tiled - whole, axis=1))[60:90, 185:215].mean(axis=0)
    assert jumps[14] < 2 * np.median(jumps)  # Two tiles meet at column 200.
