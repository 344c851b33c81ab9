"""Label images: shapes are continued, and no number is made up."""

import dask.array as da
import numpy as np
import pytest
from scipy.spatial import KDTree

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.raster.tiled.scales import SCALES, Scales

Y, X = np.indices((64, 64))
Z = np.arange(11)[:, None, None]
CONES = 3 * (np.hypot(Y - 17, X - 17) < 6 + Z) + 200 * (np.hypot(Y - 46, X - 46) < 16 - Z)
CONES = CONES.astype("u2")
LOST = np.broadcast_to(abs(Z - 5) < 2, CONES.shape)


def wrong(filled, truth, holes):
    return np.mean((filled != truth)[holes & ((truth > 0) | (filled > 0))])


def as_stack(labels, axes="ZYX"):
    return hf.Raster(labels).with_axes(axes)


def grains(count=20):
    sites = np.random.default_rng(0).uniform(0, 64, (count, 2))
    return KDTree(sites).query(np.dstack([Y, X]), 2)


def test_outlines_are_continued_better_than_by_the_nearest_label():
    truth = (7 * (np.hypot(Y - 30, X - 24) < 17) + 90 * (X + 0.6 * Y > 70)).astype("u1")
    band = abs(Y - 22) < 6
    result = hf.fill(truth * ~band, band, measure="labels")
    assert set(np.unique(result.data)) == {0, 7, 90}
    nearest = hf.fill(truth, band, method="nearest").data
    assert wrong(result.data, truth, band) < 0.5 * wrong(nearest, truth, band)
    assert result.uncertainty is None
    assert [note.code for note in result.report.notes] == ["shapes"]


@pytest.mark.parametrize("way", ["memory", "lazy", "tiles"])
def test_lost_slices_get_their_cross_sections(way, monkeypatch):
    given = CONES * ~LOST if way == "memory" else da.from_array(CONES * ~LOST, 32)
    if way == "tiles":
        monkeypatch.setitem(SCALES, 3, Scales(20_000, 32, 16, 4, 4, 8, 10**6))
    result = hf.fill(as_stack(given), LOST, measure="labels")
    filled, sample = np.asarray(result.data), np.asarray(result.sample(1))
    assert set(np.unique(filled)) == set(np.unique(sample)) == {0, 3, 200}
    assert wrong(filled, CONES, LOST) < 0.08
    assert np.array_equal(sample[~LOST], CONES[~LOST])
    assert (sample != filled).any()


def test_object_that_moves_by_more_than_its_width_is_found_on_its_way():
    truth = (5 * (np.hypot(Y - 30, X - 12 - 9 * Z[:5]) < 6)).astype("i4")
    lost = np.broadcast_to(Z[:5] == 2, truth.shape)
    filled = hf.fill(as_stack(truth * ~lost, "TYX"), lost, measure="labels").data
    assert wrong(filled, truth, lost) < 0.15


@pytest.mark.parametrize("lazy", [False, True])
def test_blank_slices_between_drawn_ones_are_filled(lazy):
    drawn = CONES * np.isin(Z, (1, 5, 9))
    result = hf.fill(da.from_array(drawn) if lazy else drawn, measure="labels", spatial_dims=3)
    between = np.broadcast_to(np.isin(Z, (2, 3, 4, 6, 7, 8)), CONES.shape)
    assert np.array_equal(result.filled, between)
    assert wrong(np.asarray(result.data), CONES, between) < 0.08
    assert "blank_slices" in [note.code for note in result.report.notes]


def test_touching_grains_get_no_background_between_them():
    truth = np.stack([np.roll(grains()[1][..., 0] + 1, z, axis=1) for z in range(5)])
    holes = np.random.default_rng(0).random(truth.shape) < 0.2
    holes[2], holes[3:, 20:40, 20:40] = True, True
    filled = hf.fill(truth * ~holes, holes, measure="labels", spatial_dims=3).data
    assert filled.min() > 0
    assert wrong(filled, truth, holes) < 0.1


def test_grain_map_is_pointed_to_the_fill_that_keeps_its_angles():
    (distances, grain), rng = grains(), np.random.default_rng(1)
    angles = rng.uniform(0, 90, (20, 3))
    given = angles[grain[..., 0]] + rng.normal(0, 0.2, (64, 64, 3))
    holes = np.diff(distances)[..., 0] < 1.5
    notes = hf.fill(given, holes, channel_axis=-1).report.notes
    assert "grains" in [note.code for note in notes]
    filled = hf.fill(given, holes, channel_axis=-1, measure="labels").data
    assert KDTree(given[~holes]).query(filled[holes])[0].max() == 0
    waves = np.dstack([np.sin(X / 7), np.cos(Y / 5), X / 9])
    notes = hf.fill(waves, holes, channel_axis=-1).report.notes
    assert "grains" not in [note.code for note in notes]


def test_void_in_tiles_holds_only_the_labels_given(monkeypatch):
    monkeypatch.setitem(SCALES, 2, Scales(10_000, 64, 16, 8, 8, 16, 2000))
    truth = np.kron(grains()[1][..., 0] * 50, np.ones((3, 3), "i4"))
    void = np.zeros(truth.shape, bool)
    void[30:160, 30:160] = True
    filled = np.asarray(hf.fill(da.from_array(truth, 64), void, measure="labels").data)
    assert np.isin(filled, truth[~void]).all()


@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        (CONES[0], {"lower": 1}, "leave out lower"),
        (CONES[0], {"guide": X}, "leave out guide"),
        (CONES[0] + np.uint64(2**60), {}, "number them anew"),
    ],
)
def test_what_labels_cannot_have_is_refused(labels, options, cause):
    with pytest.raises(ValueError, match=cause):
        hf.fill(labels, Y == 9, measure="labels", **options)
    with pytest.raises(ValueError, match="Labels have no error"):
        hf.compare(labels, measure="labels")


def test_shell_fills_drawn_labels_and_refuses_their_uncertainty(tmp_path, capsys):
    source, target = tmp_path / "a.ome.tif", tmp_path / "b.ome.tif"
    hf.write(source, as_stack(CONES * (Z % 10 == 0)))
    arguments = ["fill", str(source), str(target), "--measure", "labels"]
    assert main([*arguments, "--uncertainty", str(tmp_path / "c.tif")])
    assert "no standard deviation" in capsys.readouterr().err
    assert not main(arguments)
    assert wrong(hf.read(target).data, CONES, LOST) < 0.1
