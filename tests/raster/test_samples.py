import pickle

import dask.array as da
import numpy as np
import pytest
from scenes import blobs, damaged, disc, plane, terrain
from scipy import ndimage, sparse, stats

import napari_holefill as hf
from napari_holefill.raster.request.checks import check_arguments
from napari_holefill.raster.simulation import tiles
from napari_holefill.raster.simulation.lattice import Lattice
from napari_holefill.raster.simulation.sampler import Sampler
from napari_holefill.raster.simulation.texture.integration import Integrator
from napari_holefill.raster.simulation.texture.whitening import whiten
from napari_holefill.records.history import FillStep, History

SHAPE = (96, 104)
HOLES = disc(SHAPE, (30, 32), 13) | disc(SHAPE, (64, 72), 15)


def grain(*widths, shape=SHAPE, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), widths)
    return field / field.std()


TRUTH = grain(2, 2) + 0.2 * grain(0, 0, seed=1)


def fill(image, **options):
    return hf.fill(image, **{"method": "spline", "tension": 0.3} | options)


def samples(result, count=8):
    return np.array([result.sample(seed) for seed in range(count)], float)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def bending(image, where):
    return np.abs(ndimage.laplace(image))[where].mean()


def sampler_of(guess, holes, sigma, stepped=False, **options):
    """A sampler for a fill that the test states itself."""
    history = History(holes, (FillStep("spline", {}),), sigma)
    record = hf.Raster(guess, history=history)
    return Sampler(check_arguments(guess, **options), guess, record, lambda: sigma, stepped)


@pytest.fixture(scope="module")
def result():
    return hf.fill(damaged(TRUTH, HOLES))


def test_a_sample_changes_only_the_holes_and_repeats_for_its_seed(result):
    before, sample = result.data.copy(), result.sample(3)
    assert np.array_equal(sample[~HOLES], TRUTH[~HOLES])
    assert (sample != result.sample(4))[HOLES].all()
    assert np.array_equal(sample, hf.fill(damaged(TRUTH, HOLES)).sample(3))
    assert np.array_equal(result.data, before)


def test_a_sample_is_as_rough_as_the_truth_and_has_no_seam(result):
    rim = ndimage.binary_dilation(HOLES) ^ ndimage.binary_erosion(HOLES)
    assert bending(result.data, HOLES) < 0.5 * bending(TRUTH, HOLES)
    for where in (HOLES, rim):
        found = np.mean([bending(sample, where) for sample in samples(result)])
        assert found == pytest.approx(bending(TRUTH, where), rel=0.15)


def test_samples_are_centred_on_the_best_guess_and_spread_like_its_uncertainty(result):
    changes = (samples(result, 40) - result.data)[:, HOLES]
    assert rms(changes) == pytest.approx(rms(result.uncertainty[HOLES]), rel=0.25)
    assert rms(changes.mean(axis=0)) < 0.35 * rms(changes)


@pytest.mark.parametrize("factor", [0.05, 8])
def test_samples_follow_an_uncertainty_that_the_texture_does_not_explain(result, factor):
    sigma = factor * result.uncertainty
    draw = sampler_of(result.data, HOLES, sigma)
    changes = [(draw(seed) - result.data)[HOLES] for seed in range(20)]
    assert rms(changes) == pytest.approx(rms(sigma[HOLES]), rel=0.3)


def test_holes_whose_error_is_a_lower_bound_are_wrong_together():
    holes, spreads = blobs(SHAPE, share=0.15), []
    for lower_bound in (False, True):
        history = History(
            holes, (FillStep("auto", {}, error_is_lower_bound=lower_bound),), 9.0 * holes
        )
        draw = Sampler.of_saved(hf.Raster(TRUTH, history=history))
        spreads.append(rms([(draw(seed) - TRUTH)[holes].mean() for seed in range(20)]))
    assert spreads[1] > 2 * spreads[0]


def test_the_grain_keeps_its_direction():
    truth = grain(0.7, 5)
    inner = ndimage.binary_erosion(HOLES, iterations=3)
    down, along = np.gradient(samples(fill(damaged(truth, HOLES))), axis=(1, 2))
    assert rms(down[:, inner]) > 3 * rms(along[:, inner])


def test_each_hole_gets_the_roughness_around_it():
    truth = grain(0, 0) * np.where(np.arange(SHAPE[1]) < 52, 1, 6)
    sample = fill(damaged(truth, HOLES)).sample(0)
    halves = np.s_[:, :52], np.s_[:, 52:]
    quiet, rough = (bending(sample[half], HOLES[half]) for half in halves)
    assert rough == pytest.approx(bending(truth[halves[1]], HOLES[halves[1]]), rel=0.25)
    assert quiet < rough / 3.5


def test_pits_in_a_plateau_stay_pits():
    pits = np.random.default_rng(0).random(SHAPE) < 0.006
    truth = 0.02 * grain(0, 0) - 8 * ndimage.gaussian_filter(1.0 * pits, 1.1)
    assert stats.skew(samples(hf.fill(damaged(truth, HOLES)))[:, HOLES].ravel()) < -1


def test_a_guide_that_explains_the_texture_is_not_given_it_twice():
    guide = TRUTH + 0.02 * grain(0, 0, seed=2)
    sample = hf.fill(damaged(TRUTH, HOLES), guide=guide).sample(0)
    assert rms((sample - TRUTH)[HOLES]) < 0.1
    assert bending(sample, HOLES) == pytest.approx(bending(TRUTH, HOLES), rel=0.1)


def test_a_plane_has_no_texture():
    assert sampler_of(plane(SHAPE), HOLES, None)(0) == pytest.approx(plane(SHAPE), abs=1e-4)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_units_offset_and_memory_order_do_not_matter(scale):
    image = damaged(TRUTH, HOLES)
    other = fill(np.asfortranarray(scale * (image + 1e4))).sample(1) / scale - 1e4
    assert other == pytest.approx(fill(image).sample(1), abs=0.01)


def test_integers_stay_in_their_type_and_off_the_no_data_value():
    image = np.clip(20 + 15 * TRUTH, 1, 255).astype(np.uint8)
    sample = fill(np.where(HOLES, 0, image), nodata=0).sample(0)
    assert sample.dtype == np.uint8
    assert 1 <= sample.min() <= sample.max() < 100


def test_bounds_are_kept_without_flat_spots():
    upper = np.where(HOLES, 0.5, np.nan)
    drawn = samples(fill(damaged(TRUTH, HOLES), lower=-1, upper=upper))[:, HOLES]
    assert -1 <= drawn.min() < -0.9 < 0.4 < drawn.max() <= 0.5
    assert np.isin(drawn, (-1, 0.5)).mean() < 0.05


def test_a_period_is_kept_and_its_jumps_are_no_texture():
    truth = (8 * TRUTH + 3 * np.arange(SHAPE[1]) + 270) % 360
    drawn = samples(fill(damaged(truth, HOLES), period=360))
    assert 0 <= drawn.min() <= drawn.max() < 360
    assert 4 < rms(((drawn - truth + 180) % 360 - 180)[:, HOLES]) < 20


def test_a_hole_across_the_date_line_has_no_seam():
    truth = ndimage.gaussian_filter(grain(0, 0), 3, mode="wrap")
    holes = np.roll(disc(SHAPE, (48, 52), 14), 52, axis=1)
    drawn = samples(fill(damaged(truth, holes), wrap=True))[:, 40:56]
    assert rms(drawn[..., 0] - drawn[..., -1]) < 2 * rms(np.diff(truth))


def test_classes_stay_classes_and_their_borders_move():
    classes = np.where(np.add(*np.indices(SHAPE)) < 136, 11, 82).astype(np.uint8)
    drawn = samples(hf.fill(hf.Raster(np.where(HOLES, 0, classes), nodata=0, classes=True)))
    assert set(np.unique(drawn)) == {11, 82}
    assert (drawn[:, 30, 32] == 11).all()
    assert 0.05 < (drawn.std(axis=0) > 0)[HOLES].mean() < 0.6


def test_no_depth_floats_between_two_surfaces():
    depth = np.where(np.arange(SHAPE[1]) < 50, 1, 3) + 0.01 * grain(0, 0)
    holes = np.zeros(SHAPE, bool)
    holes[20:70, 50:58] = True
    draw = sampler_of(depth, holes, 1.0 * holes, stepped=True)
    drawn = np.array([draw(seed)[holes] for seed in range(12)])
    assert (np.abs(np.abs(drawn - 2) - 1) < 0.15).all()
    assert (drawn < 2).mean() == pytest.approx(0.25, abs=0.12)


@pytest.mark.parametrize("extra_hole", [False, True])
def test_channels_stay_correlated(extra_hole):
    image = damaged(np.stack([TRUTH, 0.3 * grain(0, 0, seed=5) - 3 * TRUTH]), HOLES)
    image[1, 80:84, 10:14] = np.nan if extra_hole else 0
    result = fill(image, channel_axis=0)
    changes = (samples(result) - result.data)[..., HOLES]
    assert np.corrcoef(changes[:, 0].ravel(), changes[:, 1].ravel())[0, 1] < -0.8


def test_frames_of_a_stack_get_their_own_errors():
    sample = fill(damaged(np.stack([TRUTH, TRUTH]), HOLES)).sample(0)
    assert (sample[0] != sample[1])[HOLES].all()


def test_a_volume_is_sampled_as_a_volume():
    truth = grain(1.2, 1.2, 1.2, shape=(24, 32, 32))
    holes = np.linalg.norm(np.indices(truth.shape).T - (12, 16, 16), axis=-1).T < 7
    drawn = samples(fill(damaged(truth, holes), spatial_dims=3), 4)
    for axis in range(3):
        found = rms(np.gradient(drawn, axis=axis + 1)[:, holes])
        assert found == pytest.approx(rms(np.gradient(truth, axis=axis)), rel=0.35)


def test_what_was_left_or_excluded_is_neither_changed_nor_copied():
    image, lake = np.ma.masked_array(TRUTH.copy(), HOLES.copy()), disc(SHAPE, (70, 25), 14)
    image[lake] = 1e6 * grain(0, 0)[lake]
    image[:, 95:] = np.ma.masked
    sample = fill(image, exclude=lake).sample(0)
    assert np.array_equal(sample.mask, image.mask & ~HOLES)
    assert np.array_equal(sample[lake], image[lake])
    assert np.abs(sample[HOLES]).max() < 10


@pytest.mark.parametrize(
    "image",
    [
        damaged(terrain(), np.random.default_rng(0).random((64, 72)) < 0.9),
        damaged(np.ones((20, 20)), disc((20, 20), (9, 9), 4)),
        np.array([[1, np.nan, 3.0]]),
        np.array([[np.nan, np.nan], [np.nan, 5.0]]),
        terrain(),
    ],
    ids=["scattered", "constant", "one row", "one pixel", "no holes"],
)
@pytest.mark.parametrize("method", ["spline", "nearest"])
def test_awkward_images_give_finite_samples_near_the_data(image, method):
    sample, known = hf.fill(image, method=method, region="all").sample(0), np.isfinite(image)
    assert np.array_equal(sample[known], image[known])
    assert np.abs(sample - image[known].mean()).max() <= 3 * np.ptp(image[known]) + 1e-6


def test_a_lazy_frame_gives_the_sample_of_one_in_memory():
    stack = damaged(np.stack([terrain(), terrain(seed=3)]), blobs())
    eager = fill(stack)
    lazy = sampler_of(da.from_array(eager.data, (1, -1, -1)), eager.filled, eager.uncertainty)
    assert isinstance(lazy(2), da.Array)
    assert lazy(2).compute() == pytest.approx(eager.sample(2))


@pytest.mark.usefixtures("small_tiles")
def test_tiles_leave_no_seam(monkeypatch):
    monkeypatch.setitem(tiles.MARGINS, 2, 48)
    monkeypatch.setitem(tiles.FEATHERS, 2, 12)
    truth = grain(2.5, 2.5, shape=(150, 150))
    holes = disc(truth.shape, (96, 96), 18)
    result = fill(da.from_array(damaged(truth, holes), 75))
    drawn = np.array(da.compute(*map(result.sample, range(4)), scheduler="synchronous"))
    assert np.array_equal(drawn[0][~holes], truth[~holes])
    across = np.concatenate(
        [np.diff(drawn[:, 95:97, 86:106], axis=1).ravel(), np.diff(drawn[:, 86:106, 95:97]).ravel()]
    )
    assert rms(across) == pytest.approx(rms(np.diff(truth)), rel=0.4)


def test_a_tile_in_the_middle_of_a_void_borrows_its_texture(monkeypatch):
    monkeypatch.setitem(tiles.MARGINS, 2, 16)
    monkeypatch.setitem(tiles.FEATHERS, 2, 4)
    truth, holes = grain(0, 0, shape=(64, 192)), np.zeros((64, 192), bool)
    holes[:, 64:] = True
    guess = da.from_array(np.where(holes, 0, truth), 64)
    history = History(holes, (FillStep("spline", {}),), 3.0 * holes)
    given, record = check_arguments(damaged(truth, holes)), hf.Raster(guess, history=history)
    sample = Sampler(given, guess, record, lambda: history.uncertainty)(0).compute()
    assert rms(np.diff(sample[:, 140:])) == pytest.approx(rms(np.diff(truth)), rel=0.3)


def test_a_result_that_has_drawn_samples_can_be_pickled(result):
    sample = result.sample(0)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).sample(0), sample)


@pytest.mark.parametrize("seed", [-1, 1.5, None, True])
def test_a_bad_seed_is_refused(result, seed):
    with pytest.raises(ValueError, match="whole number from 0"):
        result.sample(seed)


def test_the_noise_that_drove_an_autoregressive_field_is_recovered():
    noise = np.pad(np.random.default_rng(0).normal(size=(80, 80)), 2)
    field = noise.copy()
    for y, x in np.argwhere(noise):
        field[y, x] += 0.7 * field[y, x - 1] + 0.3 * field[y - 1, x]
    whitening = whiten(field[None], noise != 0, None)
    errors = whitening.errors(field[None], whitening.whole)[0]
    assert rms((errors - noise)[whitening.whole]) < 0.25


def test_the_cascade_comes_near_the_exact_least_squares_field():
    free, taps = disc((48, 48), (24, 24), 15), np.array([(-1, 0), (0, -1), (0, 0)])
    weights, errors = np.array([-0.5, -0.5, 1]), grain(0, 0, shape=free.shape).ravel()
    operator = sparse.diags(weights, taps @ (48, 1), (free.size,) * 2).tocsc()[:, free.ravel()]
    exact = sparse.linalg.spsolve((operator.T @ operator).tocsc(), operator.T @ errors)
    found, _ = Integrator(free, taps, weights).integrate(np.append(errors, [0] * 4).astype("f4"))
    assert rms(found - exact) < 0.2 * rms(exact)


def test_a_lattice_gives_a_smooth_field_of_unit_variance():
    positions = np.indices((40, 40)).reshape(2, -1)
    fields = Lattice(positions, np.full(1600, 16)).draw(np.random.default_rng(0), 600)
    assert fields.std(axis=0) == pytest.approx(1, abs=0.13)
    assert rms(np.diff(fields.reshape(-1, 40, 40))) < 0.2
