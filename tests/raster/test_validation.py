import numpy as np
import pytest
from scenes import blobs, damaged, rmse, terrain
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods import candidates
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.blend import Blend, Candidate
from napari_holefill.raster.validation.scores import cross_validate
from napari_holefill.raster.validation.trials import trials_to_choose
from napari_holefill.raster.validation.weights import Evidence

SHAPE = (128, 128)
TRUTH, HOLES = terrain(SHAPE), blobs(SHAPE, size=3)
# The truth travels as a guide, so that candidates with a known error can be made of it.
PATCH = Patch((TRUTH * ~HOLES)[None], ~HOLES, HOLES, guide=TRUTH[None])


def wrong_by(error):
    def fill(attempt):
        patch = attempt.patch
        return Estimate(np.where(patch.known, patch.values, patch.guide + error(patch)))

    return Candidate(fill)


def noisy(size, seed):
    return wrong_by(lambda patch: np.random.default_rng(seed).normal(0, size, patch.known.shape))


def fitted(*offered):
    return Blend.fit(offered, cross_validate([c.fill for c in offered], trials_to_choose(PATCH)))


def test_independent_errors_are_weighed_by_their_precision():
    weights = fitted(noisy(1, 0), noisy(2, 1)).weights
    np.testing.assert_allclose(weights, [[0.8, 0.8], [0.2, 0.2]], atol=0.15)


def test_a_candidate_that_adds_nothing_is_dropped():
    good = noisy(1, 0)
    assert fitted(good, noisy(30, 1)).candidates == (good,)
    assert fitted(noisy(30, 1), good).candidates == (good,)


def test_the_weights_differ_between_the_rim_and_the_middle():
    blend = fitted(wrong_by(lambda p: p.depth() - 1.0), wrong_by(lambda p: 3 / (p.depth() + 0.1)))
    assert blend.weights[0, 0] > 0.9 > 0.5 > blend.weights[0, 1]


def test_a_step_that_candidates_share_runs_once_in_a_trial():
    calls, trials = [], trials_to_choose(PATCH)

    def step(attempt):
        calls.append(1)
        return Estimate(attempt.patch.values)

    cross_validate([lambda attempt: attempt.once(step)] * 3, trials)
    assert len(calls) == len(trials) > 0


def test_one_hole_in_which_all_fail_does_not_decide_the_weights():
    rng = np.random.default_rng(0)
    terms, holes = rng.normal(size=(2, 400)), np.arange(400) // 10
    targets = [2, 1] @ terms + rng.normal(0, 0.1, 400)
    targets[:10] -= 100 * terms[0, :10]
    evidence = Evidence.of(terms, targets, targets - [2, 1] @ terms, holes)
    assert evidence.fit(np.ones(2))[0] == pytest.approx([2, 1], abs=0.25)


def test_nothing_is_tested_where_no_source_applies(monkeypatch):
    monkeypatch.setattr(candidates, "trials_to_choose", None)
    assert hf.fill(damaged(TRUTH, HOLES), region="all").report.cause == "random"


def test_a_hot_pixel_and_a_collar_do_not_cost_the_guide():
    guide = 2 * TRUTH + np.random.default_rng(0).normal(0, 0.01, SHAPE)
    clean = rmse(hf.fill(damaged(TRUTH, HOLES), guide=guide, region="all").data, TRUTH, HOLES)
    hot = damaged(TRUTH, HOLES)
    hot.flat[ndimage.distance_transform_edt(~HOLES).argmax()] += 0.3 * np.ptp(TRUTH)
    collared = np.pad(damaged(TRUTH, HOLES), 40, constant_values=np.nan)
    whole = hf.fill(collared, guide=np.pad(guide, 40, "reflect"), region="all").data
    for filled in (hf.fill(hot, guide=guide, region="all").data, whole[40:-40, 40:-40]):
        assert rmse(filled, TRUTH, HOLES) < 2 * clean
