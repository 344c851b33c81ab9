import json
import os
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from scenes import damaged, disc, terrain

import napari_holefill as hf
from napari_holefill import io
from napari_holefill.io.history import archive, from_bytes, to_bytes
from napari_holefill.raster.simulation.sampler import Sampler, at_best_guess, lasting_settings
from napari_holefill.records.history import FillStep, History

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot hold")

TRUTH = terrain().astype(np.float32)
FIRST, SECOND = disc(TRUTH.shape, (20, 20), 6), disc(TRUTH.shape, (44, 50), 5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result():
    place = {"transform": (1, 0, 5, 0, -1, 90), "spacing": (1, 1), "unit": "m", "value_unit": "m"}
    return hf.fill(hf.Raster(damaged(TRUTH, FIRST), **place), method="spline", tension=0.2)


@pytest.mark.parametrize("suffix", ["tif", "ome.tif", "zarr", "npy", "pfm", "asc", "x3p", "nc"])
def test_a_saved_fill_opens_with_its_mask_its_uncertainty_and_its_settings(result, suffix):
    hf.write(f"a.{suffix}", result)
    history = hf.read(f"a.{suffix}").history
    assert np.array_equal(history.filled, FIRST)
    assert np.array_equal(np.asarray(history.uncertainty)[FIRST], result.uncertainty[FIRST])
    (step,) = history.steps
    assert (step.method, step.settings["tension"], step.seed) == ("spline", 0.2, None)


def test_a_saved_fill_remembers_that_its_error_is_a_lower_bound():
    step = FillStep("auto", {}, error_is_lower_bound=True)
    hf.write("a.npy", hf.Raster(TRUTH, history=History(FIRST, (step,), 1.0 * FIRST)))
    found = hf.fill(hf.read("a.npy")).propagate(np.mean, 2)
    assert "cannot show how wrong" in found.caution


def test_a_saved_sample_says_so(result):
    hf.write("a.tif", result.sample(5, record=True))
    record = hf.read("a.tif")
    assert np.array_equal(record.data, result.sample(5))
    assert "random sample with seed 5" in str(record.history)
    with pytest.warns(UserWarning, match="already hold a random sample"):
        hf.fill(record, method="spline").sample(0)


def test_a_second_fill_adds_to_the_mask_and_keeps_the_earlier_uncertainty(result):
    hf.write("a.tif", result)
    second = hf.fill(hf.read("a.tif"), SECOND, method="spline")
    assert np.array_equal(second.filled, SECOND)
    assert np.array_equal(second.uncertainty[FIRST], result.uncertainty[FIRST])
    assert np.array_equal(second.sample(0) != second.data, FIRST | SECOND)
    hf.write("b.tif", second)
    history = hf.read("b.tif").history
    assert np.array_equal(history.filled, FIRST | SECOND)
    assert np.array_equal(history.uncertainty, second.uncertainty)
    assert len(history.steps) == 2


def test_an_earlier_fill_without_an_uncertainty_is_not_taken_as_measured():
    hf.write("a.npy", hf.fill(damaged(TRUTH, FIRST), method="nearest"))
    sigma = hf.fill(hf.read("a.npy"), SECOND, method="spline").uncertainty
    assert np.array_equal(np.isnan(sigma), FIRST)


def test_the_record_beside_a_replaced_image_is_not_trusted(result):
    hf.write("a.npy", result)
    np.save("a.npy", TRUTH)
    with pytest.warns(UserWarning, match="changed or replaced"):
        assert hf.read("a.npy").history is None
    hf.write("a.npy", TRUTH)
    assert [path.name for path in Path().iterdir()] == ["a.npy"]


def test_a_copy_of_both_files_keeps_the_record_and_a_damaged_one_is_named(result):
    hf.write("a.npy", result)
    for ending in ("", ".holefill"):
        shutil.copy(f"a.npy{ending}", f"b.npy{ending}")
    assert np.array_equal(hf.read("b.npy").history.filled, FIRST)
    Path("b.npy.holefill").write_bytes(Path("a.npy.holefill").read_bytes()[:200])
    with pytest.warns(UserWarning, match="b.npy.holefill is not used"):
        assert np.array_equal(hf.read("b.npy").data, result.data)


@pytest.mark.parametrize("change", [np.flipud, np.transpose, lambda a: 2 * a, lambda a: a[5:]])
def test_a_record_that_was_copied_into_a_changed_image_is_not_trusted(result, change):
    with pytest.warns(UserWarning, match="may be made up"):
        record = from_bytes(to_bytes(result.record), hf.Raster(change(result.data)), Path("a"))
    assert record.history is None


def test_a_record_of_a_later_format_is_named(result, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(archive, "FORMAT_VERSION", 2)
        hf.write("a.npy", result)
    with pytest.warns(UserWarning, match="later release"):
        assert hf.read("a.npy").history is None


def test_a_cropped_image_is_saved_without_a_mask_that_does_not_fit(result):
    with pytest.warns(UserWarning, match="will not say which pixels were made up"):
        hf.write("a.npy", replace(result.record, data=result.data[5:]))
    assert hf.read("a.npy").history is None


def test_the_mask_follows_channels_that_the_format_moves():
    filled = np.stack([FIRST, SECOND, FIRST | SECOND])
    history = History(filled, (FillStep("nearest", {}),))
    hf.write(
        "a.png", hf.Raster((100 + 50 * filled).astype(np.uint8), channel_axis=0, history=history)
    )
    record = hf.read("a.png")
    assert np.array_equal(record.history.filled, record.data == 150)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_lazy_record_is_written_and_read_block_by_block(result, name):
    data, filled, sigma = (
        da.from_array(image, (25, 21)) for image in (result.data, FIRST, result.uncertainty)
    )
    hf.write(name, hf.Raster(data, history=History(filled, result.record.history.steps, sigma)))
    history = hf.read(name, lazy=True).history
    assert isinstance(history.filled, da.Array)
    assert np.array_equal(history.uncertainty[15:30, 18:40], result.uncertainty[15:30, 18:40])


PLAIN = {"_tiff": {"compression": "NONE"}}


def nudge(name):
    """Change one made-up pixel by the least step, as another program would."""
    if name.endswith("zarr"):
        image = zarr.open(name, mode="r+")
        image[20, 20] = np.nextafter(image[20, 20], np.float32(9))
    elif name == "plain.tif":
        value, content = tifffile.imread(name)[20, 20], Path(name).read_bytes()
        nudged = np.nextafter(value, np.float32(9))
        Path(name).write_bytes(content.replace(value.tobytes(), nudged.tobytes(), 1))
    else:
        with rasterio.open(name, "r+") as file:
            image = file.read()
            image[0, 20, 20] = np.nextafter(image[0, 20, 20], np.float32(9))
            file.write(image)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("name", ["map.tif", "plain.tif", "a.zarr", "a.ers"])
def test_the_least_change_to_a_made_up_pixel_is_noticed(result, name, streamed, lazy, monkeypatch):
    monkeypatch.setattr(io.history, "_DIGESTED_PARTS", 1)  # The digest is that of a large file.
    monkeypatch.setattr(io.history, "_PART_BYTES", 8)
    record = result.record
    if name in ("plain.tif", "a.zarr"):
        record = hf.Raster(record.data, history=record.history, attributes=PLAIN)
    hf.write(name, replace(record, data=da.from_array(record.data)) if streamed else record)
    assert np.array_equal(hf.read(name, lazy=lazy).history.filled, FIRST)
    nudge(name)
    for file in Path().rglob("*"):  # The clock of a file system may be coarse.
        os.utime(file, ns=(0, file.stat().st_mtime_ns + 10**9))
    with pytest.warns(UserWarning, match="changed"):
        assert hf.read(name, lazy=lazy).history is None


@pytest.mark.parametrize(
    "damage",
    [
        {"fills": []},
        {"fills": [{}]},
        {"fills": 3},
        {"blocks": None},
        {"shape": "x"},
        {"fills": [{"method": "auto", "settings": 1}]},
        {"layers": {"upper": "<f4"}},
    ],
)
def test_a_damaged_record_is_dropped_and_not_taken_for_our_fault(result, damage):
    hf.write("a.npy", result)
    with zipfile.ZipFile("a.npy.holefill") as file:
        members = {name: file.read(name) for name in file.namelist()}
    members["history.json"] = json.dumps(json.loads(members["history.json"]) | damage)
    with zipfile.ZipFile("a.npy.holefill", "w") as file:
        for name, content in members.items():
            file.writestr(name, content)
    with pytest.warns(UserWarning, match=r"^The record of an earlier fill"):
        assert hf.read("a.npy").history is None


@pytest.mark.parametrize("given_as", [np.asarray, da.from_array])
def test_a_saved_sample_holds_its_bounds_what_was_excluded_and_its_best_guess(given_as):
    roof = np.where(FIRST, TRUTH - 1, np.nan)
    fill = hf.fill(given_as(damaged(TRUTH, FIRST)), method="spline", upper=roof, exclude=SECOND)
    hf.write("a.tif", fill.sample(1, record=True))
    best = at_best_guess(hf.read("a.tif"))
    assert np.array_equal(best.data, fill.data)
    assert not best.history.holds_sample
    assert np.array_equal(lasting_settings(best.history)["exclude"], SECOND)
    assert (Sampler.of_saved(best)(2) <= roof)[FIRST].all()
    flipped = hf.read("a.tif", depth_scale=-2).history
    assert np.array_equal(flipped.bound("lower"), -2 * roof, equal_nan=True)


def test_each_pixel_is_sampled_within_the_bounds_of_its_own_fill():
    first = hf.fill(damaged(TRUTH, FIRST), method="spline", lower=5)
    sample = hf.fill(first.record, SECOND, method="spline", upper=-5).sample(0)
    assert sample[FIRST].min() >= 5
    assert sample[SECOND].max() <= -5


@pytest.mark.parametrize("given_as", [np.asarray, da.from_array])
@pytest.mark.usefixtures("small_tiles")
def test_made_up_pixels_are_no_data_for_a_second_fill(given_as):
    truth, hole = terrain((140, 140)), disc((140, 140), (90, 90), 14)
    first = hf.fill(damaged(truth, hole), method="spline", max_distance=5).record
    spoilt = np.where(first.history.filled, 1000, first.data)
    second = hf.fill(replace(first, data=given_as(spoilt)), method="spline")
    at_once, middle = hf.fill(damaged(truth, hole), method="spline"), np.asarray(second.filled)
    assert np.array_equal(middle, hole & ~first.history.filled)
    assert np.array_equal(np.asarray(second.data)[~middle], spoilt[~middle])
    assert np.asarray(second.data)[middle] == pytest.approx(at_once.data[middle], abs=0.05)
    assert np.asarray(second.uncertainty)[middle].mean() > 0.5 * at_once.uncertainty[middle].mean()


def test_a_lazy_fill_that_finds_no_hole_leaves_no_record_of_itself(result):
    hf.write("a.tif", hf.fill(da.from_array(TRUTH), method="spline"))
    assert hf.read("a.tif").history is None
    hf.write("b.tif", hf.fill(replace(result.record, data=da.from_array(result.data))))
    assert [step.method for step in hf.read("b.tif").history.steps] == ["spline"]


@pytest.mark.parametrize("suffix", ["x3p", "gwy", "npy", "tif"])
def test_the_record_follows_a_format_that_converts_the_values(suffix):
    units = {"unit": "µm", "value_unit": "µm", "value_scale": 0.01, "value_offset": 3.0}
    image = hf.Raster(damaged(TRUTH, FIRST), spacing=(1, 1), heights=True, **units)
    fill = hf.fill(image, method="spline", upper=-5)
    hf.write(f"a.{suffix}", fill)
    saved = hf.read(f"a.{suffix}")
    stretch = np.ptp(saved.data) / np.ptp(fill.data)
    sigma = saved.history.uncertainty[FIRST] / stretch
    assert sigma == pytest.approx(fill.uncertainty[FIRST], rel=1e-4)
    assert saved.history.bound("upper") == pytest.approx(saved.data[FIRST].max(), rel=1e-5)
