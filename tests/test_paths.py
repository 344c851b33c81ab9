"""One job gives one answer and one record, by whichever path it runs."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.points.conversion.range_images import range_image
from napari_holefill.points.conversion.rasters import elevation_grid, raster_points
from napari_holefill.points.terrain.model import terrain_model
from napari_holefill.raster.one_frame import fill_stack

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold")

SHAPE, SEAM = (48, 56), 28
HOLE, PAINT, LAKE = (disc(SHAPE, at, r) for at, r in (((20, 27), 7), ((38, 29), 4), ((8, 46), 4)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def placed(data, left=0, **fields):
    return hf.Raster(data, transform=(1, 0, left, 0, -1, 0), **fields)


def random_job(seed):
    """Return an image and options. The seed's remainders make sure that each kind comes up."""
    rng, values = np.random.default_rng(seed), 130 + 30 * terrain(SHAPE, seed)
    dtype = ["f4", "u1", "i2"][seed % 3]
    options = {"method": "auto" if seed % 4 == 0 else str(rng.choice(["spline", "nc", "nearest"]))}
    if seed % 5 == 0:
        values, options["saturated"] = np.minimum(values + 90, 255), True
    elif seed % 5 == 1:
        values, options["period"] = (2 * values) % 200 - 100 * (dtype != "u1"), 200
    elif seed % 5 == 2:
        options |= {"lower": 125.5, "upper": placed(np.maximum(values, 127).astype("f4"))}
    if rng.random() < 0.5:
        options |= {"mask": placed(np.uint8(PAINT ^ (seed % 2 > 0))), "invert_mask": seed % 2 > 0}
    choices = {"exclude": placed(np.uint8(LAKE)), "max_distance": 3, "region": "all"}
    options |= {name: value for name, value in choices.items() if rng.random() < 0.4}
    nodata = 0 if dtype == "u1" else -999
    values = np.where(HOLE, nodata, values.clip(1 if dtype == "u1" else None, 255))
    image = placed(values.astype(dtype), nodata=nodata)
    if rng.random() < 0.3:  # It has been filled in part before.
        image = hf.fill(image, method="spline", max_distance=1).record
    return image, options, int(rng.integers(9)) if rng.random() < 0.3 else None


def as_flags(options, seed):
    flags = [] if seed is None else ["--sample", seed]
    for name, value in options.items():
        if isinstance(value, hf.Raster):
            hf.write(f"{name}.tif", value)
            value = f"{name}.tif"
        if value is not False:
            flags += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
    return list(map(str, flags))


def saved(result, seed, name):
    hf.write(name, result.record if seed is None else result.sample(seed, record=True))
    report = result.report if seed is None else result.report.as_sample(seed)
    return [hf.read(name)], report.to_dict()


def run(source, target, flags, names):
    assert main(["fill", source, target, *flags, "--report", "r.json"]) == 0
    (report,) = Path().rglob("*r.json")
    told = json.loads(report.read_text())
    report.unlink()
    return [hf.read(name) for name in names], told


def assert_same(found, expected, exactly=True):
    """Compare the values, σ, notes and history of some tiles with those of one image."""
    (parts, report), ((whole,), wanted) = found, expected
    joined = lambda take: np.hstack([take(part) for part in parts])  # noqa: E731
    made_up = whole.history.filled
    assert np.array_equal(joined(lambda part: part.missing), whole.missing)
    assert np.array_equal(joined(lambda part: part.history.filled), made_up)
    for part in parts:
        assert part.data.dtype == whole.data.dtype
        assert part.history.steps == whole.history.steps
        assert part.history.layers.keys() == whole.history.layers.keys()
    for key in ("holes_filled", "pixels_filled", "left", "error_is_lower_bound", "settings"):
        assert report[key] == wanted[key]
    if not exactly:
        return
    assert (report["notes"], report["cause"]) == (wanted["notes"], wanted["cause"])
    assert report["expected_rmse"] == pytest.approx(wanted["expected_rmse"])
    present = ~whole.missing
    np.testing.assert_allclose(joined(lambda part: part.data)[present], whole.data[present], 1e-6)
    if whole.history.uncertainty is not None:
        sigma = joined(lambda part: part.history.uncertainty)
        np.testing.assert_allclose(sigma[made_up], whole.history.uncertainty[made_up], 1e-5)
    for name, layer in whole.history.layers.items():
        own = joined(lambda part, name=name: part.history.layers[name])
        np.testing.assert_allclose(own, layer, 1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_random_options_give_one_answer_by_every_path(seed, monkeypatch):
    from napari_holefill.raster.tiled.scales import SCALES, Scales

    image, options, sample = random_job(seed)
    flags = as_flags(options, sample)
    for name in ("one", "tiles"):
        Path(name).mkdir()
    hf.write("one/a.tif", image)
    for name, columns in (("a", slice(0, SEAM)), ("b", slice(SEAM, None))):
        history = image.history and image.history.rearranged(lambda a, at=columns: a[:, at])
        tile = placed(image.data[:, columns], columns.start, nodata=image.nodata, history=history)
        hf.write(f"tiles/{name}.tif", tile)

    def fill(lazy, name):
        return saved(fill_stack(hf.read("one/a.tif", lazy=lazy), **options), sample, name)

    expected = fill(False, "memory.tif")
    assert_same(fill(True, "lazy.tif"), expected)
    assert_same(run("one", "batch", flags, ["batch/a.tif"]), expected)
    assert_same(run("tiles", "out", [*flags, "--mosaic"], ["out/a.tif", "out/b.tif"]), expected)

    # Each tile calibrates itself. With margins that hold the whole image, the values agree.
    monkeypatch.setitem(SCALES, 2, Scales(1, 32, 64, 8, bin=4, deep=24, solved=12_000))
    tiled = fill(True, "tiled.tif")
    assert_same(tiled, expected, exactly=False)
    if sample is None and options["method"] != "auto":
        present, values = ~expected[0][0].missing, (one[0][0].data for one in (tiled, expected))
        np.testing.assert_allclose(*(one[present] for one in values), atol=1)


@pytest.mark.parametrize("seed", [3, 12, 18])
def test_a_scan_is_finished_like_its_range_image(seed):
    image, options, _ = random_job(seed)
    (rows, columns), measured = np.indices(SHAPE), ~HOLE
    xyz = np.column_stack([columns[measured], rows[measured], image.data[measured]]).astype("f4")
    grid = np.where(measured, np.cumsum(measured).reshape(SHAPE) - 1, -1)
    hf.write("scan.pcd", hf.PointCloud(xyz, grid=grid))
    options["method"] = "auto" if seed % 4 == 0 else "spline"
    flags = [*as_flags(options, None), "--as-image"]
    result = fill_stack(range_image(hf.read("scan.pcd")), **options)
    assert_same(run("scan.pcd", "b.tif", flags, ["b.tif"]), saved(result, None, "a.tif"))
    again = range_image(run("scan.pcd", "b.pcd", flags, ["b.pcd"])[0][0])
    assert np.array_equal(again.history.filled, result.filled)
    for ours, theirs in (
        (again.data, result.data),
        (again.history.uncertainty, result.uncertainty),
    ):
        np.testing.assert_allclose(ours[result.filled], theirs[result.filled], 1e-4)


def test_a_terrain_model_records_its_gaps():
    rows, columns = np.nonzero(~HOLE)
    model = terrain_model(np.column_stack([columns, rows, terrain(SHAPE)[~HOLE]]), 1)
    hf.write("dtm.tif", model.record)
    history = hf.read("dtm.tif").history
    assert model.filled.sum() > 100
    assert np.array_equal(history.filled, model.filled)
    assert np.array_equal(history.uncertainty[model.filled], model.uncertainty[model.filled])


def test_tiles_of_different_types_keep_their_own_and_the_bounds():
    Path("tiles").mkdir()
    values = np.where(HOLE, 0, 100 + terrain(SHAPE))
    hf.write("tiles/a.tif", placed(values[:, :SEAM].astype("u1"), nodata=0))
    hf.write("tiles/b.tif", placed(values[:, SEAM:].astype("f4"), SEAM, nodata=0))
    flags = ["--mosaic", "--method", "spline", "--lower", "110.2"]
    whole, floats = run("tiles", "out", flags, ["out/a.tif", "out/b.tif"])[0]
    assert set(whole.data[HOLE[:, :SEAM]]) == {111}
    assert floats.data[HOLE[:, SEAM:]] == pytest.approx(110.2)


def test_the_range_of_a_period_is_taken_from_all_of_a_lazy_image():
    import dask.array as da

    angles = np.tile(152.0 + np.arange(40), (40, 1)).clip(max=179)
    angles[:6, 30:], angles[:6, 24:30] = -170, np.nan
    result = hf.fill(da.from_array(angles, 8), method="spline", period=360, region="all")
    assert np.asarray(result.data).max() <= 180


def test_a_history_that_no_longer_fits_is_dropped_aloud():
    record = hf.fill(np.where(HOLE, np.nan, terrain(SHAPE)), method="nearest").record
    with pytest.warns(UserWarning, match="may be made up"):
        result = hf.fill(replace(record, data=record.data[1:]), PAINT[1:], method="nearest")
    assert np.array_equal(result.record.history.filled, PAINT[1:])


@pytest.mark.parametrize("source", ["a.tif --exclude lake.tif", "b.tif", "sample.tif"])
def test_a_saved_fill_is_measured_like_its_source(source):
    truth = 100 + terrain(SHAPE)
    hf.write("a.tif", placed(np.where(HOLE, np.nan, np.where(LAKE, 9000, truth))))
    for name, image in (("lake", np.uint8(LAKE)), ("roof", np.where(HOLE, truth - 9, np.nan))):
        hf.write(f"{name}.tif", placed(image))
    rules = "--method spline --upper roof.tif"
    for target in ("b.tif", "sample.tif --sample 1"):
        assert main(f"fill a.tif {target} --exclude lake.tif {rules}".split()) == 0
    rules = rules if source.startswith("a") else ""
    assert main(f"measure {source} {rules} --samples 4 --csv t.csv".split()) == 0
    rows = csv.DictReader(Path("t.csv").read_text("utf-8").splitlines())
    mean = next(float(row["value"]) for row in rows if row["quantity"] == "mean")
    highest = (truth - 9 * HOLE)[~LAKE].mean()
    assert highest - 0.2 < mean <= highest


def test_what_was_made_up_stays_marked_between_images_and_points():
    record = hf.fill(placed(np.where(HOLE, np.nan, terrain(SHAPE))), method="spline").record
    assert np.array_equal(elevation_grid(raster_points(record), 1).history.filled, HOLE)
