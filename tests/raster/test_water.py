"""Rivers and lakes by every path: in memory, in samples, in tiles, as a mosaic and from a cloud."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scenes import damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.points.terrain.model import terrain_model
from napari_holefill.raster import water
from napari_holefill.raster.hydrology.flood import flood

Y, X = np.indices((96, 160))


def spur(y, x):
    """Return a valley that narrows from both sides toward the void, so that a fill closes it."""
    return 500 - 0.1 * x + (6 + 24 * np.exp(-(((x - 100) / 22) ** 2))) * np.tanh(abs(y - 48) / 3)


VALLEY = spur(Y, X) + 0.02 * terrain(X.shape)
VOID = disc(X.shape, (48, 100), 14)
RADIUS = np.hypot(Y - 48, (X - 80) / 1.3)
LAKE = RADIUS < 20
SHORE = 200 + 0.25 * (RADIUS - 20) + 0.02 * terrain(X.shape)


def placed(heights, west=0, **more):
    return hf.Raster(heights, transform=(2, 0, 5e5 + west, 0, -2, 5e6), crs="EPSG:32633", **more)


def dam(heights):
    """Return how deep the water stands in the river above the void."""
    heights = np.asarray(heights, float)
    return (flood(heights).level - heights)[48, 60:84].max()


def test_terrain_keeps_the_river_flowing_in_samples_too():
    given = placed(damaged(VALLEY, VOID), value_unit="m")
    plain, result = hf.fill(given), hf.fill(given, measure="terrain")
    assert dam(plain.data) > 3
    (note,) = (note for note in plain.report.notes if note.code == "floods")
    under_water = (flood(plain.data).level > plain.data + 0.05) & ~VOID
    assert note.values["cells"] == pytest.approx(under_water.sum(), rel=0.2)
    assert not any(note.code == "floods" for note in result.report.notes)
    assert max(dam(one) for one in (result.data, result.sample(0), result.sample(1))) < 0.1
    assert np.array_equal(result.data[~VOID], VALLEY[~VOID])
    assert np.abs(result.data - VALLEY).mean() < np.abs(plain.data - VALLEY).mean()
    assert np.ptp((result.sample(0) - result.data)[VOID]) > 0.1


def test_whole_numbers_drain_whichever_way_they_are_scaled_and_keep_their_bound():
    stored = np.where(VOID, -32768, np.rint(-10 * VALLEY)).astype(np.int16)
    given = placed(stored, nodata=-32768, value_scale=-0.1)
    assert dam(-0.1 * hf.fill(given, measure="terrain").data) < 0.15
    bounded = hf.fill(damaged(VALLEY, VOID), measure="terrain", lower=495)
    assert min(one[VOID].min() for one in (bounded.data, bounded.sample(0))) >= 495


def test_a_lake_has_one_level_in_the_fill_and_in_each_sample():
    hillside = disc(X.shape, (48, 140), 8)
    result = hf.fill(damaged(SHORE, LAKE | hillside), method="spline", fill_water=True)
    levels = [np.unique(one[LAKE]) for one in (result.data, result.sample(0), result.sample(1))]
    assert np.concatenate(levels) == pytest.approx([200] * 3, abs=0.25)
    assert levels[1] != levels[2]
    assert np.ptp(result.data[hillside]) > 2


@pytest.mark.parametrize(
    ("truth", "holes", "hint"),
    [(VALLEY, VOID, {"measure": "terrain"}), (SHORE, LAKE, {"fill_water": True})],
)
def test_tiles_give_the_heights_of_the_whole(truth, holes, hint, monkeypatch):
    given = np.ma.masked_array(truth, holes | (X + Y < 9))
    whole = hf.fill(given, **hint)
    monkeypatch.setattr(water, "_WHOLE", 0)
    monkeypatch.setattr(water, "_SIDE", 100)
    tiled = hf.fill(da.from_array(given, asarray=False), **hint)
    assert np.ma.allequal(tiled.data.compute(), whole.data)
    assert np.array_equal(tiled.data.compute().mask, whole.data.mask)
    drawn = tiled.sample(0).compute().filled(np.nan)
    assert dam(drawn) < 0.1 if "measure" in hint else np.ptp(drawn[LAKE]) == 0
    monkeypatch.setattr(water, "_WIDEST", 20)
    with pytest.warns(UserWarning, match="too wide"):
        tiled.data.compute()


def test_the_shell_drains_a_mosaic_and_levels_a_lake(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tiles").mkdir()
    given = damaged(VALLEY, VOID)
    hf.write("tiles/a.tif", placed(given[:, :100]))
    hf.write("tiles/b.tif", placed(given[:, 100:], 200))
    assert main(["fill", "tiles", "out", "--mosaic", "--measure", "terrain"]) == 0
    assert dam(np.hstack([hf.read(f"out/{name}.tif").data for name in "ab"])) < 0.1
    hf.write("lake.tif", placed(damaged(SHORE, LAKE)))
    assert main(["fill", "lake.tif", "level.tif", "--fill-water"]) == 0
    saved = hf.read("level.tif")
    assert np.unique(saved.data[LAKE]) == pytest.approx([200], abs=0.1)
    assert np.ptp(hf.fill(saved).sample(3)[LAKE]) == 0


def test_a_terrain_model_from_a_cloud_drains():
    points = np.column_stack([X[~VOID] + 0.5, 95.5 - Y[~VOID], VALLEY[~VOID]])
    plain, model = (terrain_model(points, 1, **hint) for hint in ({"measure": None}, {}))
    assert dam(plain.record.data) > 1
    assert dam(model.record.data) < 0.2
    assert np.array_equal(model.record.data[~model.filled], plain.record.data[~model.filled])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fill_water": "yes"}, "True, False or 'all'"),
        ({"fill_water": True, "period": 360}, "map of heights"),
        ({"measure": "terrain", "lower": "rows"}, "no lines"),
    ],
)
def test_what_has_no_water_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        hf.fill(damaged(SHORE, LAKE), **options)
