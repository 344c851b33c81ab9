import numpy as np
import pytest
from scenes import blobs, damaged, disc, rmse, terrain
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.cli import main

SHAPE = (128, 128)
Y, X = np.indices(SHAPE)
NOISE = np.random.default_rng(0).normal(size=SHAPE)
GRAINS = np.tanh(25 * ndimage.gaussian_filter(NOISE, 4)) + 0.003 * NOISE
SLOPES = np.hypot(*np.gradient(GRAINS))
FLANKS = np.quantile(SLOPES, 0.88) < SLOPES
_RAISED = terrain(SHAPE) + 0.22 * X
SHADOWS = np.maximum.accumulate(_RAISED, axis=1) > _RAISED


def fill(truth, holes, **options):
    return hf.fill(damaged(truth, holes), region="all", **options)


def test_steep_flanks_are_noticed_filled_and_tested_as_such():
    steep, plain = fill(GRAINS, FLANKS), fill(GRAINS, FLANKS, cause="random")
    assert (steep.report.cause, plain.report.cause) == ("steep", "random")
    assert steep.report.error_is_lower_bound
    assert not plain.report.error_is_lower_bound
    assert rmse(steep.data, GRAINS, FLANKS) < rmse(plain.data, GRAINS, FLANKS)
    assert np.mean((np.abs(steep.data - GRAINS) < 2 * steep.uncertainty)[FLANKS]) > 0.85
    assert hf.compare(damaged(GRAINS, FLANKS), methods=["spline"], region="all").by_cause


@pytest.mark.parametrize("seed", range(4))
def test_holes_that_lie_anywhere_are_random(seed):
    assert fill(GRAINS, blobs(SHAPE, seed, size=3)).report.cause == "random"


def test_a_few_holes_on_one_hillside_prove_nothing():
    hill, holes = np.tanh((X - 60) / 8) + 0.003 * NOISE, disc(SHAPE, (30, 60), 8)
    assert fill(hill, holes | np.roll(holes, 50, axis=0)).report.cause == "random"
    assert fill(hill, holes, cause="steep").report.cause == "steep"


def test_the_cause_overrules_the_diagnosis_in_compare_and_in_the_shell(tmp_path, capsys):
    given = damaged(terrain(SHAPE), SHADOWS)
    assert hf.fill(given, region="all").report.cause == "shadow"
    assert not hf.compare(given, methods=["spline"], cause="random").by_cause
    np.save(tmp_path / "a.npy", given)
    main(["fill", str(tmp_path / "a.npy"), str(tmp_path / "b.npy"), "--cause", "random"])
    assert "Cause of the holes: random" in capsys.readouterr().out


def test_a_few_shadows_are_believed_if_the_user_says_so():
    truth = terrain(SHAPE)
    labels = ndimage.label(SHADOWS)[0]
    few = np.isin(labels, np.argsort(np.bincount(labels.ravel()))[-4:-1])
    assert fill(truth, few).report.cause != "shadow"
    assert fill(truth, few, cause="shadow").report.cause == "shadow"


def test_shadows_that_no_view_fits_are_not_passed_over_in_silence():
    report = fill(GRAINS, disc(SHAPE, (60, 60), 2), cause="shadow").report
    assert report.cause == "random"
    assert "no line of sight fits" in str(report)


def test_a_cause_that_cannot_apply_is_refused():
    with pytest.raises(ValueError, match="for height maps"):
        fill(np.stack([GRAINS] * 3, -1), FLANKS[..., None], channel_axis=-1, cause="steep")
    with pytest.raises(ValueError, match="for height maps"):
        fill(GRAINS, FLANKS, measure="depth", cause="steep")


def spots(profile, heights):
    centres = [(32.3, 31.6), (31.8, 96.2), (95.5, 64.4)]
    return 100 + sum(
        h * profile(np.hypot(Y - y, X - x)) for h, (y, x) in zip(heights, centres, strict=True)
    )


@pytest.mark.parametrize(
    "profile",
    [lambda r: np.exp(-(r**2) / 18), lambda r: (1 + r**2 / 30) ** -2.5],
    ids=["gauss", "moffat"],
)
def test_saturated_spots_get_their_own_heights(profile):
    truth = spots(profile, [1500, 3000, 6000])
    holes = truth > 1000
    result = fill(truth + 3 * NOISE, holes, lower=1000)
    assert result.report.cause == "saturated"
    labels = ndimage.label(holes)[0]
    fluxes = [ndimage.sum(image, labels, [1, 2, 3]) for image in (result.data, truth)]
    np.testing.assert_allclose(*fluxes, rtol=0.15)
    assert np.mean((np.abs(result.data - truth) < 2 * result.uncertainty)[holes]) > 0.85


@pytest.mark.parametrize("sign", [1, -1])
def test_a_peak_under_an_ordinary_hole_is_not_levelled_off(sign):
    truth = sign * spots(lambda r: np.exp(-(r**2) / 18), [1000, 500, 2000]) + NOISE
    holes = disc(SHAPE, (33, 31), 5)
    plain = rmse(fill(truth, holes, method="learned").data, truth, holes)
    assert rmse(fill(truth, holes).data, truth, holes) < 0.4 * plain


def test_a_hole_on_a_depth_edge_leaves_the_error_of_the_others_alone():
    truth = np.where(X < 100, 3 + 0.002 * Y, 1.0) + 0.002 * NOISE
    holes = blobs(SHAPE, size=2) & (X < 80)
    alone, beside = (
        fill(truth, own, measure="depth").uncertainty[holes].mean()
        for own in (holes, holes | disc(SHAPE, (60, 100), 7))
    )
    assert beside == pytest.approx(alone, rel=0.25)
    assert alone < 0.006


def test_the_shadows_of_a_depth_frame_are_not_placed_on_weak_evidence():
    truth = np.where(disc(SHAPE, (64, 64), 30), 1.0, 3.0) + 0.002 * NOISE
    report = fill(truth, blobs(SHAPE, size=2), measure="depth").report
    assert report.cause == "random"
    assert "Shadows lie" not in str(report)


def test_samples_of_an_even_grain_have_no_blotches():
    grain = ndimage.gaussian_filter(NOISE, 0.6)
    discs = [np.hypot(Y - y, X - x) for y in (22, 64, 106) for x in (22, 64, 106)]
    result = fill(grain, np.min(discs, axis=0) < 11)
    ours = [sample[r < 8].mean() for sample in map(result.sample, range(4)) for r in discs]
    real = [np.roll(grain, step, (0, 1))[r < 8].mean() for step in (0, 14, 28) for r in discs]
    assert np.std(ours) < 1.5 * np.std(real)
