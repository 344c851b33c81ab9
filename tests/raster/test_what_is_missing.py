"""Alpha, class maps, no-data values without a tag, saturation, and xarray's arrays."""

import numpy as np
import pytest
import xarray as xr
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.raster.one_frame import fill_stack
from napari_holefill.raster.request.suggestions import saturation, suspect_marker

HILLS, HOLES = 500 + 40 * terrain(), blobs()


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_transparent_hole_is_filled_and_made_opaque(lazy):
    import dask.array as da

    y, x = np.indices((150, 150))
    hole, alpha = disc(y.shape, (70, 96), 8), np.where(x < 20, 90, 255)
    image = (np.dstack([y, x, x + y // 2, alpha]) * ~hole[..., None]).astype(np.uint8)
    record = hf.Raster(da.from_array(image) if lazy else image, channel_axis=2, alpha=3)
    result = hf.fill(record, method="spline")
    data = np.asarray(result.data)
    np.testing.assert_array_equal(data[..., [0, 1, 3]], np.dstack([y, x, alpha]))
    np.testing.assert_array_equal(result.filled, np.dstack([hole] * 4))
    assert not np.asarray(result.uncertainty)[..., 3].any()
    assert result.report.holes_filled == 1


def test_several_no_data_values_all_count():
    image = np.where(HOLES, 0, HILLS).astype(np.uint16)
    image[30:33, 30:33] = 65535
    result = hf.fill(image, nodata=[0, 65535], method="spline")
    assert np.abs(result.data - HILLS).max() < 40


def test_a_class_map_gets_its_own_classes():
    classes = np.where(terrain() > 0, 11, 82).astype(np.uint8)
    result = hf.fill(hf.Raster(classes, classes=True), HOLES)
    assert (result.report.method, set(result.data.flat)) == ("nearest", {11, 82})
    assert "look like classes" in hf.fill(classes, HOLES, method="spline").report.summary()
    assert "classes" not in hf.fill(HILLS.astype(int), HOLES, method="spline").report.summary()


@pytest.mark.parametrize(
    ("dtype", "marker"),
    [("f4", -9999), ("f8", -999.25), ("f4", 9.96921e36), ("i2", -32768), ("u2", 65535), ("u2", 0)],
)
def test_a_usual_marker_without_a_tag_is_named_in_the_report(dtype, marker):
    assert suspect_marker(hf.Raster(HILLS.astype(dtype))) is None
    image = np.where(HOLES, marker, HILLS).astype(dtype)
    assert suspect_marker(hf.Raster(image)).value == np.array(marker, dtype)
    assert "taken as measured" in hf.fill(image, method="nearest").report.summary()
    assert "taken as" not in hf.fill(image, method="nearest", nodata=marker).report.summary()


def test_real_zeros_and_a_saturated_top_are_no_markers():
    counts = np.random.default_rng(0).poisson(np.exp(2.5 * terrain() + 1)).clip(0, 255)
    image = hf.Raster(counts.astype(np.uint8))
    assert suspect_marker(image) is None
    assert saturation(image).value == 255
    assert saturation(hf.Raster(HILLS)) is None


@pytest.mark.parametrize("rate", [0.05, 3, 300])
@pytest.mark.parametrize("dtype", ["i4", "f4"])
def test_negative_marks_among_counts_are_offered_together(rate, dtype):
    counts = np.random.default_rng(0).poisson(rate, (1200, 1300)).astype(dtype)
    counts[600:610], counts[0, 1] = -1, -2
    found = suspect_marker(hf.Raster(counts))
    assert found.values == (-1, -2)
    assert "exactly -1 or -2" in found.sentence
    assert suspect_marker(hf.Raster(counts, nodata=-1)).values == (-2,)
    assert suspect_marker(hf.Raster(counts).with_nodata(-1, -2)) is None


def test_scattered_marks_are_offered_and_the_tail_of_noise_is_not():
    rng = np.random.default_rng(0)
    counts = np.where(rng.random(HILLS.shape) < 0.02, -1, rng.poisson(8, HILLS.shape))
    assert suspect_marker(hf.Raster(counts)).values == (-1,)
    for mean, spread in ((0, 0.7), (1, 1), (5, 2), (14, 4)):
        assert suspect_marker(hf.Raster(np.rint(rng.normal(mean, spread, (200, 200))))) is None


def test_saturated_pixels_rise_above_the_top_of_their_type():
    y, x = np.indices((60, 60))
    spot = 300 * np.exp(-((y - 30) ** 2 + (x - 30) ** 2) / 200)
    clipped = np.rint(spot).clip(1, 255).astype(np.uint8)
    clipped[5:8, 5:8] = 0
    result = fill_stack(hf.Raster(clipped, nodata=0), saturated=True, method="spline")
    assert abs(result.data.max() - 300) < 10
    assert result.data[5:8, 5:8].max() < 3
    cut = hf.fill(clipped, clipped == 255, lower=255, method="spline")
    assert "cut at 255" in cut.report.summary()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_data_array_goes_in_and_a_dataset_comes_out(lazy):
    coords = {"y": 5e6 - 30 * np.arange(64.0), "x": 5e5 + 10 * np.arange(72.0)}
    attrs = {"_FillValue": -9999.0, "units": "m"}
    array = xr.DataArray(np.where(HOLES, -9999, HILLS), coords, ("y", "x"), "height", attrs)
    dataset = hf.fill(array.chunk() if lazy else array, method="spline").to_xarray()
    expected = hf.fill(damaged(HILLS, HOLES), method="spline", spacing=(30, 10))
    assert bool(dataset.chunks) == lazy
    np.testing.assert_allclose(dataset["height"], expected.data)
    np.testing.assert_array_equal(dataset["filled"], HOLES)
    np.testing.assert_allclose(dataset["uncertainty"], expected.uncertainty)
    assert dataset["uncertainty"].attrs["units"] == dataset["height"].attrs["units"] == "m"
    xr.testing.assert_equal(dataset["x"], array["x"])


def test_a_second_fill_keeps_the_marks_and_the_uncertainty_of_the_first():
    later = disc(HILLS.shape, (30, 30), 6)
    first = hf.fill(damaged(HILLS, HOLES), method="spline")
    second = hf.fill(first.record, later, method="spline")
    np.testing.assert_array_equal(second.filled, later)
    np.testing.assert_array_equal(second.record.history.filled, HOLES | later)
    np.testing.assert_array_equal(second.uncertainty[~later], first.uncertainty[~later])


def test_debug_shows_the_cause_of_an_error(tmp_path, capsys):
    (broken := tmp_path / "broken.tif").write_bytes(b"no image")
    assert main(["info", str(broken)]) == 1
    assert "Traceback" not in capsys.readouterr().err
    assert main(["--debug", "info", str(broken)]) == 1
    assert "direct cause" in capsys.readouterr().err
