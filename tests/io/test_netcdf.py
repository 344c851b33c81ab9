"""NetCDF and DataArrays. xarray and GDAL check what is written."""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr

import napari_holefill as hf
from napari_holefill.io.georeference import is_in_degrees
from napari_holefill.io.raster.labelled import from_xarray, to_xarray
from napari_holefill.io.reading import contents

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS, COLUMNS = np.mgrid[:40, :48]
RAMP = 20 + 2 * ROWS + COLUMNS
HOLE = (abs(ROWS - 20) < 3) & (abs(COLUMNS - 24) < 4)
COLLAR = COLUMNS < 8
UTM = rasterio.CRS.from_epsg(32633).to_wkt()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, values=None, model="NETCDF4", fill=-999, **attrs):
    """Write two days of a packed temperature, beside other variables."""
    values = np.where(HOLE | COLLAR, -999, RAMP).astype("i2") if values is None else values
    with netCDF4.Dataset(name, "w", format=model) as file:
        file.title = "Sea"
        for dim, points, unit in [
            ("time", [0, 1], "days since 2001-01-01"),
            ("lat", 59 + 0.05 * np.arange(40), "degrees_north"),
            ("lon", 350 + 0.1 * np.arange(48), "degrees_east"),
        ]:
            file.createDimension(dim, None if dim == "time" else len(points))
            file.createVariable(dim, "f4", [dim]).units = unit
            file[dim][:] = points
        file.createVariable("depth", "f4", ["lat", "lon"])[:] = RAMP
        sst = file.createVariable("sst", values.dtype, ["time", "lat", "lon"], fill_value=fill)
        sst.set_auto_maskandscale(False)
        sst.setncatts({"units": "K", "scale_factor": 0.01, "add_offset": 273.0, **attrs})
        sst[:] = [values, values]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("model", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_only_the_holes_of_one_variable_change(model, lazy):
    save("a.nc", model=model, comment="night")
    assert contents("a.nc").channels == ("depth", "sst")
    record = hf.read("a.nc", channel="sst", lazy=lazy)
    assert (record.value_unit, record.value_scale, record.nodata) == ("K", 0.01, -999)
    assert record.spacing == pytest.approx((5560, 5564), rel=1e-3)
    assert (record.crs, is_in_degrees(record)) == (None, True)
    hf.write("b.nc", result := hf.fill(record, method="nearest"))
    with xr.open_dataset("a.nc") as old, xr.open_dataset("b.nc") as new:
        assert "nearest" in new.attrs.pop("history")
        xr.testing.assert_identical(
            new.where(~xr.DataArray(HOLE, dims=["lat", "lon"])).sst, old.sst
        )
        xr.testing.assert_identical(new.drop_vars("sst"), old.drop_vars("sst"))
        assert np.allclose(new.sst.values[:, HOLE], 273 + RAMP[HOLE] / 100, atol=0.09)
    with netCDF4.Dataset("b.nc") as file:
        assert file.data_model == model
    assert np.array_equal(hf.read("b.nc", channel="sst").history.filled, result.filled)


def test_the_uncertainty_has_the_unit_and_the_coordinates_and_no_offset():
    save("a.nc")
    with pytest.warns(UserWarning, match="read the variable sst, and not depth"):
        record = hf.read("a.nc")
    hf.write("s.nc", record.overlay(np.full(record.data.shape, 50, "f4"), in_units=True))
    with xr.open_dataset("a.nc") as old, xr.open_dataarray("s.nc") as sigma:
        assert sigma.coords.equals(old.coords)
        assert (sigma.units, float(sigma.max())) == ("K", 0.5)


def test_every_way_to_mark_a_hole_counts_and_the_flags_that_are_left_stay():
    values = RAMP.astype("i2")
    values[HOLE], values[COLLAR], values[5, 20], values[30, 30] = -999, 5000, 77, -32767
    save("a.nc", values, missing_value=np.int16(77), valid_range=np.array([0, 400], "i2"))
    record = hf.read("a.nc", channel="sst")
    with netCDF4.Dataset("a.nc") as file:
        assert np.array_equal(record.missing, file["sst"][:].mask)
    with xr.open_dataset("a.nc", mask_and_scale=False) as file:
        assert np.array_equal(from_xarray(file.sst).missing, record.missing)
    hf.write("b.nc", hf.fill(record, method="nearest"))
    assert (hf.read("b.nc", channel="sst").data[:, COLLAR] == 5000).all()
    with pytest.warns(UserWarning, match="coordinate time, global attributes, file's other"):
        hf.write("b.tif", record)
    with rasterio.open("b.tif") as file:
        assert np.array_equal(file.read(masked=True).mask, record.missing)


def test_the_valid_range_of_an_unpacked_array_is_unpacked_too():
    save("a.nc", RAMP.astype("i2"), valid_max=np.int16(100))
    with xr.open_dataset("a.nc") as file:
        assert np.array_equal(from_xarray(file.sst).missing[0], RAMP > 100)
        hf.write("b.nc", file.sst)
    with netCDF4.Dataset("b.nc") as file:
        assert np.array_equal(file["sst"][0].mask, RAMP > 100)


def test_unsigned_bytes_and_unwritten_values():
    stored = np.where(HOLE, 255, RAMP + 50).astype("u1")
    save("a.nc", stored.view("i1"), "NETCDF3_CLASSIC", -1, _Unsigned="true")
    record = hf.read("a.nc", channel=1)
    assert (np.array_equal(record.data[0], stored), record.nodata) == (True, 255)
    hf.write("b.nc", record)
    assert Path("b.nc").read_bytes() == Path("a.nc").read_bytes()
    save("c.nc", np.where(HOLE, netCDF4.default_fillvals["f4"], RAMP).astype("f4"), fill=None)
    assert np.array_equal(hf.read("c.nc", channel=1).missing[0], HOLE)


def test_a_value_that_the_user_names_is_tagged_in_the_output():
    save("a.nc", np.where(HOLE | COLLAR, -5, RAMP).astype("i2"), fill=None)
    hf.write("b.nc", hf.fill(hf.read("a.nc", channel=1, nodata=-5), method="nearest"))
    with xr.open_dataset("b.nc") as file:
        assert np.array_equal(file.sst[0].isnull(), COLLAR)


def test_a_record_outlives_its_file():
    save("a.nc", comment="night")
    record = hf.read("a.nc", channel="sst")
    old = xr.load_dataset("a.nc")
    Path("a.nc").unlink()
    with pytest.warns(UserWarning, match=r"cannot hold the file's other variables\.$"):
        hf.write("b.nc", record)
    new = xr.load_dataset("b.nc")
    xr.testing.assert_identical(new.sst, old.sst)
    assert new.title == "Sea"


def test_a_classic_file_that_is_cut_short_is_refused():
    save("a.nc", model="NETCDF3_CLASSIC")
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-2000])
    with pytest.raises(ValueError, match="cut short"):
        hf.read("a.nc", channel=1)


@pytest.mark.parametrize("transform", [(10, 0, 5e5, 0, -10, 5e6), (8, 1, 5e5, 1, -8, 5e6)])
def test_a_map_becomes_a_file_that_gdal_places(transform):
    values = np.ma.MaskedArray(RAMP.astype("i2"), HOLE)
    hf.write("a.nc", hf.Raster(values, transform=transform, crs=UTM, value_unit="m"))
    back = hf.read("a.nc")
    assert (back.transform, back.crs, back.value_unit) == (transform, UTM, "m")
    assert np.array_equal(back.missing, HOLE)
    if not transform[1]:
        with rasterio.open("a.nc") as file:
            assert (tuple(file.transform)[:6], file.crs.to_epsg()) == (transform, 32633)
            assert np.array_equal(file.read(1, masked=True).mask, HOLE)


def test_a_stack_keeps_its_voxel_size_channels_and_classes():
    record = hf.Raster(
        np.ones((2, 3, 9, 9), "u1"), channel_axis=0, spacing=(2, 0.5, 0.25), unit="µm"
    )
    record = replace(record, channel_names=("a", "b"), class_names={1: "cell"})
    hf.write("a.nc", record)
    back = hf.read("a.nc")
    for name in ("channel_axis", "spacing", "unit", "channel_names", "class_names"):
        assert getattr(back, name) == getattr(record, name), name
    assert back.classes


def test_rows_and_columns_are_found_wherever_they_stand():
    coords = {"x": ("x", np.arange(48.0), {"units": "km"}), "y": ("y", 2.0 * np.arange(40))}
    array = xr.DataArray(np.dstack([RAMP.T] * 5), coords, ["x", "y", "day"], "z")
    record = from_xarray(array)
    assert (record.channel_axis, record.spacing) == (2, (1, 2))
    assert rasterio.Affine(*record.transform) * (0.5, 3.5) == (3, 0)
    xr.testing.assert_identical(to_xarray(record), array)
    array.expand_dims(level=2, axis=-1).to_netcdf("a.nc")
    record = hf.read("a.nc")
    assert record.data.shape == (5, 2, 48, 40)
    hf.write("b.nc", replace(record, data=record.data + 1))
    xr.testing.assert_equal(xr.load_dataarray("b.nc"), xr.load_dataarray("a.nc") + 1)


def test_very_uneven_coordinates_are_pointed_out():
    array = xr.DataArray(RAMP, {"y": np.arange(40.0) ** 2, "x": np.arange(48)})
    with pytest.warns(UserWarning, match="steps of y vary"):
        assert from_xarray(array).spacing is None


def test_a_grid_from_gmt_stays_netcdf():
    array = xr.DataArray(RAMP / 2, {"y": np.arange(40.0), "x": np.arange(48.0)}, name="z")
    hf.write("a.nc", array)
    hf.write("b.grd", hf.read(Path("a.nc").rename("a.grd")))
    xr.testing.assert_equal(xr.load_dataarray("b.grd", engine="netcdf4"), array)
