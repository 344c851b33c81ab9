"""The packing of labelled arrays, and the positions that their coordinates give."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio.shutil
import xarray as xr
from scenes import disc, terrain
from scipy.io import netcdf_file

import napari_holefill as hf
from napari_holefill.io.raster.labelled import from_xarray, to_xarray

pytestmark = [
    pytest.mark.filterwarnings(
        "error::UserWarning", "ignore:Consolidated metadata", "ignore:.*the variable's attributes.$"
    ),
    pytest.mark.usefixtures("in_its_own_folder"),
]
HEIGHTS = (500 + 100 * terrain((20, 24))).astype("f4")
HOLE = disc(HEIGHTS.shape, (10, 12), 3)


def labelled(coords, **attrs):
    dims = [name for name, (dim, *_) in coords.items() if dim]
    return xr.DataArray(HEIGHTS, coords, dims, "z", attrs)


@pytest.mark.parametrize("by_xarray", [False, True])
@pytest.mark.parametrize(
    "rounding",
    [
        {"least_significant_digit": 1},
        {"significant_digits": 2},
        {"significant_digits": 5, "quantize_mode": "BitRound"},
    ],
)
def test_values_are_not_rounded_again_when_they_are_saved(rounding, by_xarray):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("y", 20), file.createDimension("x", 24)
        file.createVariable("z", "f4", ("y", "x"), **rounding)[:] = np.where(HOLE, np.nan, HEIGHTS)
    result = hf.fill(xr.load_dataarray("a.nc") if by_xarray else hf.read("a.nc"), method="spline")
    result.to_xarray().to_netcdf("b.nc") if by_xarray else hf.write("b.nc", result)
    assert np.array_equal(xr.load_dataset("b.nc").z, result.data)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize(("value", "stays_packed"), [(500, True), (3000, False), (172.32, False)])
def test_xarray_packs_a_fill_only_if_it_neither_wraps_nor_hits_the_marker(
    suffix, value, stays_packed
):
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 500.0, "_FillValue": -32768}
    xr.DataArray(HEIGHTS, dims=("y", "x"), name="z").to_netcdf("a.nc", encoding={"z": packing})
    array = xr.load_dataarray("a.nc")
    array.values[HOLE] = value
    dataset = to_xarray(from_xarray(array)).to_dataset()
    (dataset.to_netcdf if suffix == ".nc" else dataset.to_zarr)(f"b{suffix}")
    back = xr.load_dataset(f"b{suffix}").z
    assert np.array_equal(back, array)
    assert (back.encoding["dtype"] == "i2") == stays_packed


@pytest.mark.parametrize("marker", [np.nan, -999.0, 1e20])
def test_a_marker_of_another_type_than_its_variable_does_not_stop_the_write(marker):
    counts = np.where(HOLE, -999, HEIGHTS).astype("i2")
    with netcdf_file("a.nc", "w") as file:
        file.createDimension("y", 20), file.createDimension("x", 24)
        variable = file.createVariable("z", "i2", ("y", "x"))
        variable[:], variable._FillValue = counts, np.float64(marker)
    hf.write("b.nc", hf.read("a.nc"))
    back = hf.read("b.nc")
    assert np.array_equal(back.data, counts)
    assert np.array_equal(back.missing, HOLE & (marker == -999))


@pytest.mark.parametrize(("unit", "radians"), [("rad", 1), ("microradian", 1e-6)])
def test_the_angles_of_a_geostationary_scan_become_metres(unit, radians):
    system = pyproj.CRS("+proj=geos +h=35785831 +ellps=WGS84")
    angles = {"y": 0.1 - 1e-4 * np.arange(20), "x": 1e-4 * np.arange(24)}
    coords = {name: (name, at / radians, {"units": unit}) for name, at in angles.items()}
    record = from_xarray(labelled(coords | {"view": ((), 0, system.to_cf())}, grid_mapping="view"))
    expected = 35785831 * np.array([1e-4, 0, -0.5e-4, 0, -1e-4, 0.10005])
    assert record.transform == pytest.approx(tuple(expected))


@pytest.mark.parametrize("unit", ["degrees_east", "radians", None])
def test_longitudes_may_cross_the_date_line_in_any_unit(unit):
    convert = np.radians if unit == "radians" else np.asarray
    east, north = (
        {"units": name} if unit else {} for name in (unit, str(unit).replace("east", "north"))
    )
    longitudes = (170.5 + np.arange(24) + 180) % 360 - 180
    coords = {"lat": ("lat", convert(np.arange(20) + 0.5), north)}
    record = from_xarray(labelled(coords | {"lon": ("lon", convert(longitudes), east)}))
    assert record.transform == pytest.approx((1, 0, 170, 0, 1, 0), abs=1e-9)


def test_longitude_first_gives_each_pixel_its_place():
    coords = {"lon": ("lon", 10.5 + np.arange(20)), "lat": ("lat", 40.25 + 0.5 * np.arange(24))}
    record = from_xarray(labelled(coords))
    assert rasterio.Affine(*record.transform) * (3.5, 7.5) == (17.5, 41.75)
    assert record.spacing == pytest.approx((111195 * np.cos(np.radians(46)), 111195 / 2), rel=1e-4)


@pytest.mark.parametrize("stated", ["globe: lat lon grid: y x", "grid:x y globe:lon lat"])
def test_of_several_grid_mappings_that_of_the_axes_counts(stated):
    coords = {"y": ("y", np.arange(20.0)), "x": ("x", np.arange(24.0))}
    for name, code in (("globe", 4326), ("grid", 27700)):
        coords[name] = (), 0, pyproj.CRS(code).to_cf()
    labelled(coords, grid_mapping=stated).to_netcdf("a.nc")
    assert pyproj.CRS(hf.read("a.nc").crs).to_epsg() == 27700


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr"])
def test_a_zarr_from_gdal_hands_on_its_crs(suffix):
    place = {"transform": (10, 0, 5e5, 0, -10, 5e6), "crs": pyproj.CRS(32633).to_wkt()}
    hf.write("a.tif", hf.Raster(HEIGHTS, **place))
    rasterio.shutil.copy("a.tif", "a.zarr", driver="Zarr")
    hf.write(f"b{suffix}", hf.read("a.zarr"))
    back = hf.read(f"b{suffix}")
    assert (pyproj.CRS(back.crs).to_epsg(), back.transform) == (32633, place["transform"])


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize(("code", "x", "y"), [(32601, 3e5, 6e6), (3031, 0, -8e5), (3031, 0, 0)])
def test_a_projected_square_on_the_date_line_or_a_pole_marks_its_own_pixels(code, x, y, west):
    globe = hf.Raster(
        np.zeros((180, 360)), transform=(1, 0, west, 0, -1, 90), crs=pyproj.CRS(4326).to_wkt()
    )
    ring = 3e5 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]) + (x, y)
    crs = {"type": "name", "properties": {"name": f"EPSG:{code}"}}
    square = {"type": "Polygon", "coordinates": [ring.tolist()], "crs": crs}
    Path("a.geojson").write_text(json.dumps(square))
    centres = np.meshgrid(west + 0.5 + np.arange(360), 89.5 - np.arange(180))
    east, north = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*centres)
    distance = np.maximum(abs(east - x), abs(north - y))
    marks = hf.fill(globe, "a.geojson", method="nearest").filled
    assert marks[distance < 2.9e5].all()
    assert not marks[~(distance < 3.1e5)].any()
