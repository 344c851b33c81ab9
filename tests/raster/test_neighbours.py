"""Films and sections, whose frames are filled from their neighbours."""

import json

import dask.array as da
import numpy as np
import pytest
from scenes import disc
from scipy import ndimage

import napari_holefill as hf
from napari_holefill.raster.methods.neighbours import motion, prediction, pyramid

SHAPE = (72, 88)
HOLE = disc(SHAPE, (36, 44), 10)


def film(step=(0, 0), frames=9, noise=1.0, shape=SHAPE):
    """Return a grainy scene that moves by `step` in each frame."""
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.standard_normal(shape), 1.5, mode="wrap")
    scene = 100 + 20 * scene / scene.std()
    moved = [ndimage.shift(scene, np.multiply(step, t), mode="grid-wrap") for t in range(frames)]
    return np.array(moved) + rng.normal(0, noise, (frames, *shape))


def without(truth, frames, hole=HOLE):
    given = truth.copy()
    for frame in frames:
        given[frame][..., hole] = np.nan
    return given


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def codes(result):
    return {note.kind.code for note in result.report.notes}


def test_bands_add_up_to_the_image():
    images = film(frames=2, shape=(37, 50)).astype(np.float32)
    assert np.allclose(pyramid.joined(pyramid.bands_of(images)), images, atol=1e-3)


def test_shifts_and_velocities_are_found():
    frames = (film((3, -2), 3).astype(np.float32) - 100) / 20
    assert np.allclose(motion.shifts_from(frames[1], frames[::2]), [[-3, 2], [3, -2]], atol=0.1)
    frames = (film((0.6, -1.3), 3).astype(np.float32) - 100) / 20
    frames[1, HOLE] = np.nan
    field = motion.velocities(frames, np.array([-1, 0, 1]))
    assert np.allclose(field[:, HOLE].T, (0.6, -1.3), atol=0.15)


def test_weights_are_those_of_a_plain_solve():
    rng = np.random.default_rng(0)
    covariance, terms = np.cov(rng.normal(size=(4, 9))), rng.normal(size=(3, 5, 6)).astype("f4")
    seen = np.ones_like(terms)
    seen[1] = 0
    found = prediction.weighted(
        prediction.Band(terms, seen), covariance, terms, np.ones((5, 6), bool), [0, 0]
    )
    weights = np.linalg.solve(covariance[1::2, 1::2], covariance[0, 1::2])
    assert np.allclose(found, np.tensordot(weights, terms[::2], 1), atol=0.05)


@pytest.mark.parametrize(
    ("step", "frames"),
    [((0, 0), [4]), ((0.5, 0.8), [3, 4, 5]), ((0, 0), [0]), ((2, 5), range(9))],
    ids=["bubble", "lasting bubble", "first frame", "dust"],
)
def test_holes_come_back_from_the_frames_around(step, frames):
    truth = film(step)
    given = without(truth, frames)
    result, at = hf.fill(given, axes="TYX"), np.isnan(given)
    errors, sigma = (result.data - truth)[at], result.uncertainty[at]
    assert rms(errors) < 0.3 * rms((hf.fill(given).data - truth)[at])
    assert np.array_equal(result.data[~at], given[~at])
    assert np.mean(np.abs(errors) < 2 * sigma) > 0.88
    assert rms(sigma) < 2.5 * rms(errors)
    assert "neighbours" in codes(result)
    assert result.report.settings["axes"] == "TYX"


def test_the_only_cell_in_sight_comes_back_once():
    t, y, x = np.ogrid[-4:5, -36:36, -44:44]
    truth = 800 * np.exp(-(y**2 + (x - 2 * t) ** 2) / 12)
    truth += np.random.default_rng(1).normal(0, 2, truth.shape)
    assert np.abs(hf.fill(without(truth, [4]), axes="TYX").data - truth).max() < 80


def test_a_flicker_of_the_lamp_leaves_no_seam():
    truth = film()
    truth[4] = 1.3 * truth[4] + 40
    assert rms((hf.fill(without(truth, [4]), axes="TYX").data - truth)[4, HOLE]) < 2.5


@pytest.mark.parametrize("kind", ["unrelated", "the same holes"])
def test_neighbours_that_know_nothing_do_no_harm(kind):
    truth = film()
    if kind == "unrelated":
        truth = ndimage.gaussian_filter(
            np.random.default_rng(2).normal(size=truth.shape), (0, 4, 4)
        )
    given = without(truth, [4] if kind == "unrelated" else range(9))
    result = hf.fill(given, axes="TYX")
    errors, alone = ((data - truth)[4, HOLE] for data in (result.data, hf.fill(given).data))
    assert rms(errors) < 1.15 * rms(alone)
    assert rms(result.uncertainty[4, HOLE]) > 0.5 * rms(errors)


@pytest.mark.parametrize("lost", [[4], [3, 4], [0]])
def test_a_lost_frame_has_values_an_uncertainty_and_samples(lost):
    truth = film((0.4, 1.2))
    given = truth.copy()
    given[lost] = np.nan
    result = hf.fill(given, axes="TYX")
    errors = (result.data - truth)[lost]
    assert rms(errors) < 0.25 * truth.std()
    assert 0.6 < rms(result.uncertainty[lost]) / rms(errors) < 1.6
    drawn = result.sample(1)
    assert 0.6 < rms((drawn - result.data)[lost]) / rms(result.uncertainty[lost]) < 1.6
    assert np.array_equal(drawn[~result.filled], given[~result.filled])


def test_a_lost_frame_keeps_the_collar_and_the_limits():
    given = film()
    given[:, :, :20], given[4] = np.nan, np.nan
    result = hf.fill(given, axes="TYX", upper=110)
    assert np.array_equal(result.filled[4], np.isfinite(given[3]))
    assert np.nanmax(result.data[4]) == 110
    assert hf.fill(given, axes="TYX", region="all").filled[4].all()
    assert not hf.fill(given, axes="TYX", max_hole_size=500).filled.any()
    assert not hf.fill(given, axes="TYX", exclude=HOLE).filled[4, HOLE].any()
    assert not hf.fill(given, axes="TYX", method="spline").filled.any()


@pytest.mark.parametrize("shape", [(2, 30, 30), (3, 1, 9), (3, 3, 2), (5, 13, 200), (12, 9, 9)])
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("measure", [None, "depth"])
@pytest.mark.filterwarnings("error")
def test_small_and_flat_stacks_are_filled(shape, flat, measure):
    given = np.full(shape, 7.0) if flat else np.random.default_rng(0).uniform(6, 8, shape)
    given[1], given[0, 0, 1] = np.nan, np.nan
    result = hf.fill(given, axes="ZYX", region="all", measure=measure)
    assert np.abs(result.data - 7).max() < (1e-6 if flat else 3)
    assert result.uncertainty is None or np.isfinite(result.uncertainty).all()


def test_a_lost_time_point_and_a_lost_slice_take_the_other_axis():
    truth = film(frames=25).reshape(5, 5, 1, *SHAPE) * np.array([1, 0.5])[:, None, None]
    given = truth.copy()
    given[2], given[:, 3] = np.nan, np.nan
    result = hf.fill(given, axes="TZCYX")
    assert not result.filled[2, 3].any()
    assert result.filled.sum() == np.isnan(given).sum() - given[2, 3].size
    assert rms((result.data - truth)[result.filled]) < 1.5


def test_frames_stay_apart_unless_the_axes_link_them():
    given = without(film(), [4])
    alone = hf.fill(given[4]).data
    for options in ({}, {"axes": "IYX"}, {"axes": "TYX", "spatial_dims": 2}):
        result = hf.fill(given, **options)
        assert np.array_equal(result.data[4], alone)
        assert ("alike_frames" in codes(result)) == (options.get("axes") != "IYX")
    noise = np.random.default_rng(0).normal(size=given.shape)
    assert "alike_frames" not in codes(hf.fill(without(noise, [4])))


@pytest.mark.parametrize("options", [{"axes": "TY"}, {"axes": "TYX", "channel_axis": 0}])
def test_axes_that_do_not_fit_are_refused(options):
    with pytest.raises(ValueError, match="axes"):
        hf.fill(film(), **options)


def test_marked_damage_and_earlier_fills_in_a_neighbour_are_no_data():
    truth, marks = film(), np.zeros((9, *SHAPE), bool)
    marks[3:5] = HOLE
    expected = hf.fill(without(truth, [3, 4]), axes="TYX").data
    assert np.array_equal(hf.fill(np.where(marks, 1e6, truth), marks, axes="TYX").data, expected)
    earlier = hf.fill(without(truth, [3]), method="nearest").record
    marks[3] = False
    assert rms((hf.fill(earlier, marks, axes="TYX").data - truth)[4, HOLE]) < 1.5


def test_units_offset_and_transposing_do_not_matter():
    given = without(film((0.3, 0.6)), [2])
    given[6] = np.nan
    plain = hf.fill(given, axes="TYX").data
    assert np.allclose(hf.fill(given * 1e-9 + 1, axes="TYX").data * 1e9 - 1e9, plain, atol=0.02)
    assert np.allclose(hf.fill(given.swapaxes(1, 2), axes="TYX").data.swapaxes(1, 2), plain)


def test_a_lazy_film_is_filled_as_in_memory():
    given = without(film((0.3, 0.6)), [2, 3])
    given[6] = np.nan
    lazy, loaded = (hf.fill(one, axes="TYX") for one in (da.from_array(given, (1, -1, -1)), given))
    assert np.array_equal(lazy.data, loaded.data)
    assert lazy.report.notes == loaded.report.notes
    assert rms(lazy.uncertainty.compute()) == pytest.approx(rms(loaded.uncertainty), rel=0.2)


@pytest.mark.usefixtures("small_tiles")
def test_large_frames_use_their_neighbours_in_tiles():
    truth = film((0.3, 0.6), 7, shape=(140, 190))
    given = without(truth, [1], disc((140, 190), (90, 96), 12))
    given[4] = np.nan
    result = hf.fill(da.from_array(given, (1, 96, 96)), axes="TYX")
    data, sigma = da.compute(result.data, result.uncertainty)
    for frame in (1, 4):
        at = np.isnan(given[frame])
        assert rms((data - truth)[frame, at]) < 2.5
        assert 0.5 < rms(sigma[frame, at]) / rms((data - truth)[frame, at]) < 2.5
    assert result.report.pixels_filled == np.isnan(given).sum()
    assert np.isfinite(result.sample(0)[4].compute()).all()


def test_compare_gives_the_neighbours_to_auto():
    given = without(film(), [4])
    given[1] = np.nan
    linked, apart = (hf.compare(given, methods=["auto"], axes=a).rows[0] for a in ("TYX", "IYX"))
    assert linked.rmse < 0.2 * apart.rmse


def depth_film():
    """Return a thin post before a wall, which the camera passes and approaches."""
    t, y, x = np.ogrid[:9, :72, :88]
    post = (np.abs(x - 36 - 2 * t) < 4) & (np.abs(y - 36) < 8)
    box = (np.abs(x - 8 - 2 * t) < 8) & (np.abs(y - 12) < 8)
    return np.where(post | box, 1000.0, 3000 + 4 * y) - 10 * t


def test_a_hidden_object_of_a_depth_sequence_comes_back_without_floating_pixels():
    truth = depth_film()
    given = without(truth, [4], disc(SHAPE, (36, 44), 12))
    given[7] = np.nan
    result = hf.fill(given, axes="TYX", measure="depth")
    assert np.mean(np.abs(result.data - truth)[4, np.isnan(given[4])] < 30) > 0.93
    assert not ((result.data > 1100) & (result.data < 2800)).any()
    assert np.isfinite(result.uncertainty).all()


def shell(*arguments):
    from napari_holefill.cli import main

    return main([str(argument) for argument in arguments])


@pytest.fixture
def folders(tmp_path):
    truth = film(frames=5)
    for name in ("frames", "colour"):
        (tmp_path / name).mkdir()
    for number, frame in enumerate(without(truth, [2])):
        hf.write(tmp_path / f"frames/f{number + 8}.depth.tif", frame)
        hf.write(tmp_path / f"colour/f{number + 8:03}.colour.tif", truth[number])
    hf.write(tmp_path / "colour/f001.colour.tif", -(truth[0] ** 2))
    return truth, tmp_path / "frames", tmp_path / "colour", tmp_path / "out"


def test_the_shell_fills_a_folder_of_frames_as_a_stack(folders, tmp_path):
    truth, frames, _, out = folders
    saved = tmp_path / "settings.json"
    saved.write_text(json.dumps({"format_version": 1, "settings": {"axes": "TYX"}}))
    assert not shell("fill", frames, out, "--settings", saved, "--uncertainty", tmp_path / "s.tif")
    assert rms((hf.read(out / "f10.depth.tif").data - truth[2])[HOLE]) < 1.5
    assert np.array_equal(hf.read(tmp_path / "s.tif").data[2] > 0, HOLE)
    assert not shell("fill", frames, tmp_path / "one.ome.tif", "--axes", "TYX")
    assert np.array_equal(hf.read(tmp_path / "one.ome.tif").data, hf.read(out).data)
    assert shell("fill", frames, frames, "--axes", "TYX")
    assert np.isnan(hf.read(frames / "f10.depth.tif").data).any()


@pytest.mark.parametrize("flags", [(), ("--axes", "IYX")], ids=["batch", "stack"])
def test_a_folder_of_guides_is_paired_by_name(folders, flags):
    truth, frames, colour, out = folders
    assert not shell("fill", frames, out, "--guide", colour, *flags)
    assert rms((hf.read(out / "f10.depth.tif").data - truth[2])[HOLE]) < 0.1
    (colour / "f010.colour.tif").unlink()
    assert shell("fill", frames, out, "--guide", colour, *flags)
