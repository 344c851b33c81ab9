import csv

import numpy as np
import pytest
from scenes import ALL_METHODS, blobs, damaged, disc, rmse, terrain

import napari_holefill as hf
from napari_holefill.core.options import Method
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.validation.trials import cut_trials

SHAPE = (160, 160)
TRUTH, HOLES = terrain(SHAPE), blobs(SHAPE, size=3) | disc(SHAPE, (80, 80), 9)
IMAGE = damaged(TRUTH, HOLES)


@pytest.fixture(scope="module")
def comparison():
    return hf.compare(IMAGE)


def test_all_methods_are_ranked_and_the_errors_foretell_the_real_ones(comparison):
    assert sorted(row.method for row in comparison.rows) == sorted(ALL_METHODS)
    *complete, last = comparison.rows
    assert [row.rmse for row in complete] == sorted(row.rmse for row in complete)
    assert (last.method, last.filled_share < 1) == ("nc", True)
    assert "nc filled only" in str(comparison)
    for row in complete[:5]:
        real = rmse(hf.fill(IMAGE, method=row.method).data, TRUTH, HOLES)
        assert 0.6 < row.rmse / real < 1.6
        assert row.mae < row.rmse
        assert row.rmse_by_distance[-1] > row.rmse_by_distance[0]


def test_csv_holds_the_table(comparison):
    rows = list(csv.DictReader(comparison.to_csv().splitlines()))
    assert [(r["method"], float(r["rmse"])) for r in rows] == [
        (r.method, r.rmse) for r in comparison.rows
    ]
    assert float(rows[0]["rmse_at_1.1_px"]) == comparison.rows[0].rmse_by_distance[0]


def test_a_declared_method_joins_and_never_sees_the_truth(monkeypatch):
    def idle(patch):
        return Estimate(patch.values)

    monkeypatch.setitem(METHODS, "idle", Method("idle", "Idle", idle))
    scores = {row.method: row.rmse for row in hf.compare(IMAGE[:60, :60] * 0 + 5).rows}
    assert scores["idle"] == 5


def test_cut_holes_have_the_real_shape_and_keep_clear():
    holes = np.zeros(SHAPE, bool)
    holes[40:43, 50:70] = True
    patch = Patch(TRUTH[None] * ~holes, ~holes, holes)
    (trial,) = cut_trials(patch, distance_to_known(~holes), 1, 256, np.random.default_rng(0))
    boxes = find_groups(trial.cut).boxes()
    assert len(boxes) > 10
    assert np.median(boxes[:, 2:] - boxes[:, :2], axis=0).tolist() == [3, 20]
    assert distance_to_known(holes)[trial.cut].min() > 2
    assert np.array_equal(trial.truth[0], TRUTH[trial.cut])


def test_complete_images_masks_and_stacks_can_be_compared():
    two = ["nearest", "spline"]
    assert hf.compare(TRUTH, methods=two).best == "spline"
    assert hf.compare(np.array([TRUTH, -TRUTH]), HOLES, methods=two).best == "spline"


@pytest.mark.parametrize(
    ("image", "methods", "message"),
    [(IMAGE, ["magic"], "no method"), (IMAGE, [], "empty"), (np.ones((3, 3)), None, "Too little")],
)
def test_bad_input_is_named(image, methods, message):
    with pytest.raises(ValueError, match=message):
        hf.compare(image, methods=methods)


def test_saturated_holes_are_compared_on_test_holes_cut_the_same_way():
    truth = terrain((120, 120))
    limit = float(np.quantile(truth, 0.95))
    found = hf.compare(damaged(truth, truth > limit), methods=["nearest", "auto"], lower=limit)
    assert found.by_cause
    assert "the way that the real holes arose" in str(found)
    assert found.best == "auto"


def test_the_guide_reaches_the_test_holes():
    truth = terrain((64, 64))
    image = damaged(truth, blobs(truth.shape, size=3))
    alone, guided = (hf.compare(image, methods=["auto"], guide=g) for g in (None, 2 * truth + 5))
    assert guided.rows[0].rmse < 0.2 * alone.rows[0].rmse


def test_the_measure_is_checked_and_reaches_the_methods():
    truth = np.where(np.arange(100) // 20 % 2, 1.0, 3.0) + 0.01 * terrain((100, 100))
    image = damaged(truth, blobs(truth.shape, size=3))
    depth, disparity = (
        hf.compare(image, methods=["background"], measure=m) for m in ("depth", "disparity")
    )
    assert depth.rows[0].rmse != disparity.rows[0].rmse
    with pytest.raises(ValueError, match="measure must be"):
        hf.compare(image, measure="height")
