"""Lazy reading, streamed writing, and Zarr."""

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.cli import main

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("folder")]
SHAPE = (300, 340)
HOLES, HEIGHTS = blobs(SHAPE), (500 + 100 * terrain(SHAPE)).astype(np.float32)
PLACE = {
    "transform": (2.0, 0.0, 5e5, 0.0, -2.0, 4e6),
    "crs": rasterio.CRS.from_epsg(32633).to_wkt(),
}


@pytest.fixture
def folder(tmp_path, monkeypatch, small_tiles):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("napari_holefill.core.chunked.lazy.LARGE", 9_000)
    return tmp_path


def same(one, other):
    assert np.array_equal(one.missing, other.missing)
    values = [np.ma.getdata(da.compute(r.data)[0])[~one.missing] for r in (one, other)]
    assert np.array_equal(*values)
    fields = ("nodata", "channel_axis", "spacing", "unit", "transform")
    assert [repr(getattr(one, f)) for f in fields] == [repr(getattr(other, f)) for f in fields]


RECORDS = {
    "map": hf.Raster(damaged(HEIGHTS, HOLES), **PLACE),
    "marked": hf.Raster(np.where(HOLES, -99, HEIGHTS).astype("i2"), nodata=-99, **PLACE),
    "masked": hf.Raster(
        np.ma.MaskedArray(HEIGHTS.astype("u2"), disc(SHAPE, (280, 300), 9)), **PLACE
    ),
    "bands": hf.Raster(np.array([HEIGHTS, -HEIGHTS]), channel_axis=0, **PLACE),
    "plain": hf.Raster(HEIGHTS.astype(">f8"), spacing=(0.5, 0.25), unit="µm"),
    "colour": hf.Raster(np.dstack([HEIGHTS % 256] * 3).astype("u1"), channel_axis=2),
    "stack": hf.Raster(np.array([[HEIGHTS] * 2] * 3), channel_axis=1, spacing=(3.0, 1.0, 1.0)),
}


@pytest.mark.parametrize("name", RECORDS)
def test_a_tiff_is_streamed_and_read_in_parts_as_it_is_whole(name):
    record = RECORDS[name]
    hf.write("whole.tif", record)
    blocks = da.from_array(record.data, 128, asarray=False)
    hf.write("streamed.tif", hf.Raster(**vars(record) | {"data": blocks}))
    whole, lazy = hf.read("whole.tif"), hf.read("streamed.tif", lazy=True)
    assert isinstance(lazy.data, da.Array)
    same(lazy, whole)
    part = np.s_[1, ..., ::-7]
    np.testing.assert_array_equal(lazy.data[part].compute(), whole.data[part])
    with tifffile.TiffFile("streamed.tif") as file:
        assert file.pages[0].is_tiled


@pytest.mark.parametrize("kind", ["imagej", "ome"])
@pytest.mark.parametrize("large", [False, True], ids=["in memory", "streamed"])
def test_microscopy_stacks_keep_axes_and_voxel_size_through_a_fill(kind, large):
    side = 60 if large else 20
    truth = np.add.outer(np.arange(14.0).reshape(2, 7, 1) * [1, 2], HEIGHTS[:side, :side])
    stack = truth.astype(np.float32)
    stack[:, 3] = np.nan
    sizes = {"PhysicalSizeZ": 0.7, "PhysicalSizeY": 0.2, "PhysicalSizeX": 0.2}
    options = {
        "imagej": {
            "resolution": (5, 5),
            "metadata": {"axes": "TZCYX", "spacing": 0.7, "unit": "um"},
        },
        "ome": {"metadata": {"axes": "TZCYX", **sizes}, "compression": "zlib"},
    }[kind]
    tifffile.imwrite("in.tif", stack, **{kind: True}, **options)
    assert main(["fill", "in.tif", "out.tif", "--spatial-dims", "3"]) == 0
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, getattr(file, f"is_{kind}")) == ("TZCYX", True)
    back = hf.read("out.tif")
    assert (back.spacing, back.unit) == (pytest.approx((1, 0.7, 0.2, 0.2)), "µm")
    assert np.array_equal(back.data, hf.fill(hf.read("in.tif", lazy=large), spatial_dims=3).data)


def test_the_shell_streams_a_geotiff_with_all_its_outputs(capsys, monkeypatch):
    hf.write("in.tif", RECORDS["marked"])
    hf.write("paint.tif", painted := disc(SHAPE, (150, 150), 40).astype(np.uint8))
    expected = hf.fill(hf.read("in.tif", lazy=True), painted, method="spline")
    wanted = da.compute(expected.data, expected.filled, expected.uncertainty)
    line = "fill in.tif in.tif --overwrite --mask paint.tif --filled-mask m.tif --uncertainty u.tif"
    monkeypatch.setattr("napari_holefill.raster.fill.fill_frames", None)
    assert main([*line.split(), "--method", "spline"]) == 0
    assert capsys.readouterr().out == f"{expected.report}\n"
    for name, values in zip(("in", "m", "u"), wanted, strict=True):
        with rasterio.open(f"{name}.tif") as dataset:
            assert np.array_equal(dataset.read(1), values)
            assert (dataset.transform[:6], dataset.crs.to_epsg()) == (PLACE["transform"], 32633)
            assert dataset.profile["tiled"]


def test_info_and_the_options_of_read_work_lazily(capsys):
    hf.write("in.tif", RECORDS["marked"])
    hf.write("in.npy", damaged(RECORDS["marked"].data, HOLES))
    assert main(["info", "in.tif"]) == main(["info", "in.npy"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len({line for line in lines if line.startswith(("To fill", "Values"))}) == 2
    for options in ({"nodata": 500}, {"depth_scale": 0.001}):
        same(hf.read("in.tif", lazy=True, **options), hf.read("in.tif", **options))


def test_a_lazy_result_is_gathered_for_a_format_that_cannot_stream():
    result = hf.fill(da.from_array(damaged(HEIGHTS, HOLES)), method="spline")
    hf.write("out.npy", result)
    assert np.array_equal(np.load("out.npy"), result.data.compute())


@pytest.mark.parametrize("name", ["marked", "bands", "plain", "colour", "stack"])
@pytest.mark.parametrize("path", ["a.zarr", "a.ome.zarr"])
def test_zarr_keeps_a_record(name, path):
    record = RECORDS[name]
    for _ in range(2):  # The second replaces the first.
        hf.write(path, record)
    back = hf.read(path)
    assert isinstance(back.data, da.Array)
    assert isinstance(hf.read(path, lazy=False).data, np.ndarray)
    same(back, record)
    assert back.crs == record.crs


def test_only_a_stated_fill_value_marks_holes():
    counts = np.where(HOLES, 0, HEIGHTS).astype("u2")
    dimensions = {"_ARRAY_DIMENSIONS": ["y", "x"]}
    zarr.create_array("zeros.zarr", data=counts, zarr_format=2, attributes=dimensions)
    zarr.create_array("marked.zarr", data=counts, attributes={"_FillValue": 0})
    assert not hf.read("zeros.zarr").missing.any()
    assert np.array_equal(hf.read("marked.zarr/zarr.json").missing, HOLES)


def test_folders_that_are_no_image_are_refused_and_never_replaced(folder, capsys):
    group = zarr.create_group("two.zarr")
    for name in "ab":
        group.create_array(name, shape=SHAPE, dtype="f4")
    with pytest.raises(ValueError, match=r"group of 2 .* two\.zarr.a"):
        hf.read("two.zarr")
    assert main(["fill", "two.zarr/a", "two.zarr"]) == 1
    assert "is an input" in capsys.readouterr().err
    (folder / "mine.zarr").mkdir()
    (folder / "mine.zarr/thesis.txt").touch()
    with pytest.raises(ValueError, match="is a folder"):
        hf.write("mine.zarr", HEIGHTS)


@pytest.mark.parametrize("name", ["in.tif", "in.zarr"])
def test_damage_found_midway_gets_one_line_and_leaves_the_old_output(folder, capsys, name):
    hf.write(name, RECORDS["map"])
    victim = folder / name if name == "in.tif" else folder / name / "c/0/0"
    victim.write_bytes(victim.read_bytes()[: victim.stat().st_size // 2])
    (folder / "out.tif").write_bytes(b"old")
    assert main(["fill", name, "out.tif"]) == 1
    (line,) = capsys.readouterr().err.strip().splitlines()
    assert line.startswith("Error: Cannot read")
    assert name in line
    assert {path.name for path in folder.iterdir()} == {name, "out.tif"}
    assert (folder / "out.tif").read_bytes() == b"old"


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_a_lazy_image_does_not_read_the_file_that_replaced_its_own(name):
    hf.write(name, RECORDS["map"])
    result = hf.fill(hf.read(name, lazy=True), method="spline")
    hf.write(name, result)
    assert result.report.pixels_filled == HOLES.sum()
    with pytest.raises(ValueError, match="has changed"):
        result.filled.compute()


def test_streaming_shows_progress_and_can_be_cancelled(folder):
    from napari_holefill.core.threads import watch

    def cancel(done):
        if done > 0.2:
            raise InterruptedError

    with pytest.raises(InterruptedError), watch(cancel):
        hf.write("out.zarr", hf.fill(da.from_array(damaged(HEIGHTS, HOLES))))
    assert not list(folder.iterdir())
