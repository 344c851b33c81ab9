import numpy as np
import pytest
from scenes import damaged, disc
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.raster.methods.depth.edges import Camera
from napari_holefill.raster.methods.depth.median import choose_surface
from napari_holefill.raster.methods.depth.surfaces import Surfaces
from napari_holefill.raster.methods.diagnosis import diagnose
from napari_holefill.raster.patch import Patch

SHAPE = (100, 120)
Y, X = np.indices(SHAPE)
OBJECT = disc(SHAPE, (50, 60), 25)
SHADOW = disc(SHAPE, (50, 50), 25) & ~OBJECT
NOISE = np.random.default_rng(0).normal(0, 0.004, SHAPE)
SCENE = np.where(OBJECT, 1.0, 3 + 0.01 * X - 0.005 * Y)


def test_one_surface_is_chosen_by_the_weighted_median():
    rng = np.random.default_rng(0)
    for _ in range(20):
        offers = np.zeros((4, 9))
        offers[0], weights, chosen = 5.0 * rng.permutation(9), rng.uniform(size=9), np.empty(4)
        choose_surface(offers, np.log(weights), 9, chosen)
        order = np.argsort(offers[0])
        median = offers[0, order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
        variance = np.average((offers[0] - median) ** 2, weights=weights)
        np.testing.assert_allclose(chosen[[0, 3]], [median, variance])


@pytest.mark.parametrize("quarters", range(4))
def test_a_shadow_beside_a_step_takes_the_far_side(quarters):
    depth = np.where(X < 50, 1000, 3000).astype(np.uint16)
    depth[:, 50:62] = 0
    result = hf.fill(np.rot90(depth, quarters), nodata=0, measure="depth")
    assert (np.rot90(result.data, -quarters)[:, 50:] == 3000).all()


@pytest.mark.parametrize(
    ("sign", "offset", "measure"), [(1, 0, "depth"), (-1, 10, "disparity"), (-1, 0, "depth")]
)
def test_the_far_surface_keeps_its_slope(sign, offset, measure):
    truth = offset + sign * SCENE
    result = hf.fill(damaged(truth, SHADOW), measure=measure)
    assert np.mean(np.abs(result.data - truth)[SHADOW] < 1e-3) > 0.97
    assert "Shadows lie to the left of near objects" in str(result.report)
    assert ("negative" in str(result.report)) == (truth.max() < 0)


def test_no_pixel_floats_and_the_uncertainty_shows_the_choice():
    holes = disc(SHAPE, (50, 85), 10) | disc(SHAPE, (10, 20), 5)
    result = hf.fill(damaged(SCENE + NOISE, holes), measure="depth")
    far = 3 + 0.01 * X - 0.005 * Y
    assert (np.minimum(np.abs(result.data - 1), np.abs(result.data - far)) < 0.05).all()
    error = np.abs(result.data - SCENE)
    assert np.mean(error[holes] < 0.05) > 0.85
    assert np.mean((error < 2 * result.uncertainty)[holes]) > 0.9
    assert result.uncertainty[50, 85] > 20 * result.uncertainty[10, 20]
    assert "lower bound" in str(result.report)


def test_a_hole_within_one_surface_is_filled_as_without_a_measure():
    truth = np.where(OBJECT, 1 + ((X - 60) ** 2 + (Y - 50) ** 2) / 4000, 3.0)
    given = damaged(truth, disc(SHAPE, (50, 60), 6))
    assert np.array_equal(hf.fill(given, measure="depth").data, hf.fill(given).data)


def test_a_wrong_rim_is_kept_but_does_not_steer():
    rim = ndimage.binary_dilation(SHADOW, iterations=2) & ~SHADOW & ~OBJECT
    given = damaged(np.where(rim, 2.0, SCENE) + NOISE, SHADOW)
    filled = hf.fill(given, measure="depth").data
    assert np.array_equal(filled[rim], given[rim])
    assert np.mean(np.abs(filled - SCENE)[SHADOW] < 0.05) > 0.8


def test_a_guide_places_an_edge_and_a_useless_one_is_ignored():
    near = OBJECT | disc(SHAPE, (50, 88), 7)
    truth, holes = np.where(near, 1.0, 3.0) + NOISE, disc(SHAPE, (50, 88), 12)
    colour = np.where(near[..., None], [200, 40, 40], [90, 120, 90]) + 500 * NOISE[..., None]
    given = damaged(truth, holes)
    guided, alone = (hf.fill(given, measure="depth", guide=guide) for guide in (colour, None))
    assert np.mean(np.abs(guided.data - truth)[holes] < 0.05) > 0.99
    assert np.mean(np.abs(alone.data - truth)[holes] < 0.05) < 0.9
    assert "shows the edges" in str(guided.report)
    useless = hf.fill(given, measure="depth", guide=np.random.default_rng(1).normal(size=SHAPE))
    assert np.array_equal(useless.data, alone.data)
    assert "does not show" in str(useless.report)


def test_units_orientation_and_threads_do_not_matter(monkeypatch):
    given = damaged(SCENE + NOISE, SHADOW | disc(SHAPE, (70, 75), 9))
    filled = hf.fill(given, measure="depth").data
    monkeypatch.setenv("HOLEFILL_THREADS", "1")
    other = hf.fill(500 + 1000 * given.T, measure="depth").data
    np.testing.assert_allclose((other.T - 500) / 1000, filled, atol=1e-6)


def test_rims_are_unreliable_only_if_no_edge_was_measured_whole():
    def unreliability(holes, guide=np.zeros(0)):  # noqa: B008
        return Camera.of(Surfaces.of(SCENE, ~holes, "depth"), "depth", guide, None).unreliability

    assert unreliability(SHADOW) == 1
    assert unreliability(SHADOW & (Y < 50)) == 0
    assert unreliability(SHADOW, OBJECT[..., None].astype(float)) == 0
    assert unreliability(SHADOW, ndimage.binary_erosion(OBJECT, iterations=2)[..., None] * 1.0) == 1


def test_test_holes_are_cut_behind_the_edges_on_the_other_side():
    patch = Patch((SCENE * ~SHADOW)[None], ~SHADOW, SHADOW)
    cut = (
        patch.known & ~diagnose(patch, "depth", None).cutter(patch, np.random.default_rng(0)).known
    )
    assert not cut[OBJECT].any()
    assert X[cut].min() > 60
    assert cut.sum() == pytest.approx(SHADOW.sum(), rel=0.3)


@pytest.mark.parametrize("shape", [(1, 30), (30, 1), (2, 3), (9, 9)])
@pytest.mark.parametrize("step", [0, 2])
def test_tiny_and_flat_frames(shape, step):
    order = np.arange(np.prod(shape)).reshape(shape)
    given = damaged(1.0 + step * (order > order.mean()), np.abs(order - order.mean()) < 1.2)
    filled = hf.fill(given, measure="depth", guide=order, region="all").data
    assert ((filled > 0.9) & (filled < 1.1 + step)).all()


def test_a_volume_has_no_measure():
    volume = np.ones((8, 8, 8))
    volume[4, 4, 4] = np.nan
    with pytest.raises(ValueError, match="leave out measure"):
        hf.fill(volume, spatial_dims=3, measure="depth")


def test_scattered_points_show_no_shadows():
    holes = np.random.default_rng(0).uniform(size=SHAPE) < 0.9
    result = hf.fill(damaged(SCENE, holes), measure="depth", region="all")
    assert "Shadows" not in str(result.report)
    assert np.mean(np.abs(result.data - SCENE) < 0.1) > 0.98
