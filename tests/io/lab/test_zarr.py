"""Zarr and OME-Zarr, checked with xarray and with the NGFF validator of yaozarrs."""

import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import xarray as xr
import yaozarrs
import zarr
from scenes import blobs, damaged, terrain

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.io.reading import contents

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HOLES, HEIGHTS = blobs(), 500 + 100 * terrain()
each_format = pytest.mark.parametrize("version", [2, 3])


def validate(path):
    with warnings.catch_warnings(action="error"):
        yaozarrs.validate_zarr_store(path)


def described(version, **ome):
    if version == 3:
        return {"ome": {"version": "0.5", **ome}}
    return {k: [v[0] | {"version": "0.4"}] if k == "multiscales" else v for k, v in ome.items()}


def ome_image(path, version, data, **more):
    """Save three levels, of which the last also has half the slices."""
    axes = [{"name": "z", "type": "space", "unit": "nanometer"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    steps = {"s0": (1, 1, 1), "s1": (1, 2, 2), "s2": (2, 4, 4)}
    moves = {
        name: [{"type": "scale", "scale": np.multiply(step, [700, 0.2, 0.2]).tolist()}]
        for name, step in steps.items()
    }
    datasets = [{"path": name, "coordinateTransformations": moves[name]} for name in steps]
    notes = described(version, multiscales=[{"axes": axes, "datasets": datasets}], **more)
    group = zarr.create_group(path, zarr_format=version, attributes=notes | {"lab": 7})
    layout = {"shards": (1, 64, 64), "dimension_names": list("zyx")} if version == 3 else {}
    for name, (z, y, x) in steps.items():
        level = data[::z, ::y, ::x]
        array = group.create_array(
            name, shape=level.shape, dtype=data.dtype, chunks=(1, 32, 32), **layout
        )
        array[:] = level
    return group


@each_format
def test_an_ome_zarr_keeps_its_levels_shards_labels_and_tables(version):
    stack = np.array([damaged(HEIGHTS, HOLES)] * 2)
    old = ome_image("a.zarr", version, stack)
    old.create_group("labels", attributes=described(version, labels=["cells"]))
    ome_image("a.zarr/labels/cells", version, np.ones(stack.shape, "u1"), **{"image-label": {}})
    old.create_group("tables").create_array("areas", shape=(5, 2), dtype="f8")[:] = 1
    assert hf.read("a.zarr").spacing == (0.7, 0.2, 0.2)
    assert hf.read("a.zarr/labels/cells").classes
    line = "fill a.zarr b.zarr --method nearest --region all --filled-mask m.zarr"
    assert main(line.split()) == 0
    new = zarr.open_group("b.zarr", mode="r")
    assert dict(new.attrs) == dict(old.attrs)
    assert {name: member.metadata for name, member in new.members(max_depth=None)} == {
        name: member.metadata for name, member in old.members(max_depth=None)
    }
    assert np.isfinite(new["s0"][:]).all()
    assert np.array_equal(new["s2"][:], new["s0"][:][::2, ::4, ::4])
    assert new["tables/areas"][:].all()
    assert np.array_equal(zarr.open("m.zarr/0", mode="r")[:], [HOLES] * 2)
    validate("b.zarr")
    validate("m.zarr")


def test_a_source_that_is_gone_is_named_and_a_new_pixel_size_reaches_each_level():
    ome_image("a.zarr", 3, np.array([HEIGHTS] * 2)).create_group("tables")
    record = hf.read("a.zarr", lazy=False)
    shutil.rmtree("a.zarr")
    with pytest.warns(UserWarning, match=r"cannot hold the member tables\.$"):
        hf.write("b.zarr", replace(record, spacing=(3, 1, 1), unit="mm"))
    validate("b.zarr")
    (scales,) = zarr.open_group("b.zarr", mode="r").attrs["ome"]["multiscales"]
    assert scales["datasets"][2]["coordinateTransformations"][0]["scale"] == [6, 4, 4]
    assert {axis["unit"] for axis in scales["axes"]} == {"millimeter"}


def test_one_field_of_a_plate_is_filled_in_place():
    zarr.create_group("a.zarr", attributes={"plate": "P7"}).create_group("A")
    for number in (2, 10):
        ome_image(f"a.zarr/A/{number}", 3, np.full((2, 8, 8), number, "u1"))
    assert contents("a.zarr").series == ("A/2", "A/10")
    record = hf.read("a.zarr", series="A/10", lazy=False)
    hf.write("a.zarr", replace(record, data=record.data + 1))
    plate = zarr.open_group("a.zarr", mode="r")
    assert [plate[f"A/{number}/s1"][0, 0, 0] for number in (2, 10)] == [2, 11]
    assert plate.attrs["plate"] == "P7"


def test_an_ome_tiff_becomes_a_valid_ome_zarr_with_no_invented_step():
    metadata = {"axes": "TCZYX", "PhysicalSizeX": 2, "PhysicalSizeY": 2, "TimeIncrement": 30}
    data = np.arange(2 * 2 * 3 * 32 * 32, dtype="u2").reshape(2, 2, 3, 32, 32)
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(
            data,
            subifds=1,
            photometric="minisblack",
            metadata=metadata | {"Channel": {"Name": ["007", "GFP"]}},
        )
        file.write(data[..., ::2, ::2], subfiletype=1, photometric="minisblack")
    hf.write("b.ome.zarr", hf.read("a.ome.tif"))
    validate("b.ome.zarr")
    group = zarr.open_group("b.ome.zarr", mode="r")
    units = [axis.get("unit") for axis in group.attrs["multiscales"][0]["axes"]]
    assert units == ["second", None, None, "micrometer", "micrometer"]
    assert [channel["label"] for channel in group.attrs["omero"]["channels"]] == ["007", "GFP"]
    assert np.array_equal(group["1"][:], data[..., ::2, ::2])
    assert hf.read("b.ome.zarr").spacing == (2, 2)
    hf.write("c.zarr", hf.read("b.ome.zarr", channel="GFP"))
    assert np.array_equal(zarr.open("c.zarr/0", mode="r")[:], data)


def test_a_large_new_ome_zarr_gets_levels():
    hf.write(
        "a.ome.zarr", hf.Raster(data := np.tile(HEIGHTS[:9], (1, 16)), spacing=(2, 1), unit="in")
    )
    validate("a.ome.zarr")
    assert np.array_equal(zarr.open("a.ome.zarr/1", mode="r")[:], data[::2, ::2])


def dataset():
    rows, columns = HEIGHTS.shape
    coords = {"y": ("y", 900 - 10.0 * np.arange(rows), {"units": "m"})}
    coords |= {"x": ("x", 5.0 * np.arange(columns), {"units": "m"})}
    coords |= {"time": np.array(["2024-01-01", "2024-02-01"], "M8[ns]"), "run": 7}
    coords |= {"latitude": (("y", "x"), HEIGHTS / 10)}
    heights = np.array([damaged(HEIGHTS, HOLES)] * 2)
    variables = {"z": (("time", "y", "x"), heights, {"units": "m", "source": "lidar"})}
    return xr.Dataset(variables | {"quality": (("y", "x"), HEIGHTS)}, coords, {"title": "Site 4"})


@each_format
@pytest.mark.parametrize(
    "encoding",
    [
        {},
        {"_FillValue": -9999.0},
        {"dtype": "u2", "scale_factor": 0.02, "add_offset": 100, "_FillValue": 0},
    ],
    ids=["NaN", "marked", "packed"],
)
def test_xarray_opens_its_filled_dataset_and_the_uncertainty(version, encoding):
    with warnings.catch_warnings(action="ignore"):
        dataset().to_zarr("a.zarr", zarr_format=version, encoding={"z": encoding})
    record = hf.read("a.zarr", channel="z", lazy=False)
    assert (np.array_equal(record.missing[0], HOLES), record.spacing) == (True, (10, 5))
    result = hf.fill(record, method="nearest", max_hole_size=40)
    hf.write("b.zarr", result)
    old, new = (xr.open_zarr(name, consolidated=True).load() for name in ("a.zarr", "b.zarr"))
    assert 0 < result.filled.sum() == old.z.isnull().sum() - new.z.isnull().sum()
    xr.testing.assert_identical(new.assign(z=new.z.where(~result.filled)), old)
    hf.write("s.zarr", record.overlay(np.ones(record.data.shape, "f4"), in_units=True))
    (sigma,) = xr.open_zarr("s.zarr", consolidated=False).data_vars.values()
    assert sigma.coords.equals(old.z.coords)
    assert (sigma.units, float(sigma.max())) == (
        "m",
        pytest.approx(encoding.get("scale_factor", 1)),
    )


@each_format
def test_a_marker_from_the_user_and_an_array_named_alone_reach_xarray(version):
    given = dataset().fillna(-1).assign(z=lambda d: d.z.astype("i2"))
    given.to_zarr("a.zarr", zarr_format=version, consolidated=False)
    with pytest.warns(UserWarning, match="variable z is read. You can also choose quality"):
        hf.write("b.zarr", hf.read("a.zarr", nodata=-1))
    hf.write("c.zarr", hf.read("a.zarr/z", nodata=-1))
    for name in ("b.zarr", "c.zarr"):
        heights = xr.open_zarr(name, consolidated=False).z
        assert np.array_equal(heights.isnull()[0], HOLES)
        assert heights.coords.equals(given.z.coords)


def test_cf_markers_of_a_bare_array_count_and_come_back():
    counts = np.array([[1, 2, -1], [-2, 500, 3]], "i2")
    notes = {"missing_value": [-1, -2], "valid_max": 100, "lab": {"room": 3}}
    layout = {"shape": (2, 3), "dtype": "i2", "shards": (2, 3), "chunks": (1, 3)}
    zarr.create_array("a.zarr", attributes=notes, **layout)[:] = counts
    assert hf.read("a.zarr").missing.tolist() == [[False, False, True], [True, True, False]]
    hf.write("b.zarr", hf.read("a.zarr"))
    back = zarr.open_array("b.zarr", mode="r")
    assert (dict(back.attrs), back.shards, back[:].tolist()) == (notes, (2, 3), counts.tolist())


def test_a_dataset_goes_through_netcdf_and_back():
    given = dataset()[["quality"]].drop_vars("run")
    given.to_zarr("a.zarr", consolidated=False)
    hf.write("b.nc", hf.read("a.zarr"))
    hf.write("c.zarr", hf.read("b.nc"))
    back = xr.open_zarr("c.zarr", consolidated=False)
    xr.testing.assert_equal(back, given)
    assert back.title == "Site 4"


def test_every_pyramid_of_an_image_is_made_anew_and_lies_where_it_says():
    root = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    ramp, levels = np.tile(np.arange(48.0), (48, 1)), {}
    for step in (1, 2, 3, 6):
        root.create_array(f"by{step}", data=np.full((48 // step,) * 2, np.nan))
        moves = {"scale": [1.0 * step] * 2, "translation": [10 + (step - 1) / 2] * 2}
        moves = [{"type": kind, kind: values} for kind, values in moves.items()]
        levels[step] = {"path": f"by{step}", "coordinateTransformations": moves}
    root["by1"][:] = ramp
    axes = [{"name": name, "type": "space"} for name in "yx"]
    root.attrs["multiscales"] = [
        {"version": "0.4", "axes": axes, "type": "mean", "datasets": [levels[k] for k in steps]}
        for steps in ((1, 2), (1, 3, 6))
    ]
    hf.write("b.zarr", hf.read("a.zarr"))
    back = zarr.open_group("b.zarr")
    written = [level for scales in back.attrs["multiscales"] for level in scales["datasets"]]
    assert len(written) == 5
    for level in written:
        scale, shift = (move[move["type"]][1] for move in level["coordinateTransformations"])
        row = back[level["path"]][0]
        assert np.array_equal(10 + row, shift + scale * np.arange(len(row)))


@pytest.mark.parametrize("litter", [".DS_Store", "._zarr.json", "c/Thumbs.db"])
def test_what_a_file_manager_leaves_in_a_store_does_not_void_its_history(litter, tmp_path):
    zarr.create_array("a.zarr", data=np.where(np.eye(9), np.nan, 1))
    hf.write("b.zarr", hf.fill(hf.read("a.zarr"), method="nearest", region="all"))
    (tmp_path / "b.zarr" / litter).write_bytes(b"icons")
    assert np.array_equal(hf.read("b.zarr").history.filled, np.eye(9))
