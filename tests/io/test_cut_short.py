"""A file that lacks its end gives its true values, a warning that says so, or an error."""

import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio.shutil
from scenes import ball, terrain

import napari_holefill as hf

pytestmark = pytest.mark.usefixtures("in_its_own_folder")
HEIGHTS = (500 + 100 * terrain((64, 64))).astype("f4")
PLACE = {"transform": (10, 0, 5e5, 0, -10, 5e6), "crs": pyproj.CRS(32633).to_wkt()}
VERTICES, FACES = ball(300)
POINTS = "".join(f"{x:.3f} {y:.3f} {z:.3f}\n" for x, y, z in 100 + 50 * VERTICES)
MAPS = ".tif .nc .img .bil .flt .bsq .gpkg .ers .rst .sdat .grd .pix .asc .mrc"
CUTS = (0.3, 0.5, 0.9, -40, -9, -3)


def values_of(record):
    if isinstance(record, hf.Mesh):
        return record.vertices[record.faces]
    return record.xyz if isinstance(record, hf.PointCloud) else np.ma.filled(record.data, 0)


def assert_cuts_are_noticed(name, cuts=CUTS, data=None):
    with warnings.catch_warnings(action="error", category=UserWarning):
        truth = values_of(hf.read(name))
    whole = (file := Path(data or name)).read_bytes()
    for cut in cuts:
        file.write_bytes(whole[: cut if cut < 0 else int(cut * len(whole))])
        with warnings.catch_warnings(record=True, action="always") as heard:
            try:
                is_right = np.array_equal(values_of(hf.read(name)), truth)
            except ValueError as error:
                is_right = str(error).startswith("Cannot read")
        assert is_right or any("cut short" in str(each.message) for each in heard), cut


@pytest.mark.filterwarnings("ignore:.*cannot hold")
@pytest.mark.parametrize("suffix", MAPS.split())
def test_a_map(suffix):
    hf.write(f"a{suffix}", hf.Raster(HEIGHTS, **PLACE))
    assert_cuts_are_noticed(f"a{suffix}", data="a" if suffix == ".ers" else None)


def test_a_tile_of_a_mosaic():
    hf.write("a.bsq", hf.Raster(HEIGHTS, **PLACE))
    rasterio.shutil.copy("a.bsq", "a.vrt", driver="VRT")
    assert_cuts_are_noticed("a.vrt", data="a.bsq")


@pytest.mark.parametrize("records", [0, 1, 2])
@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
def test_classic_netcdf_with_any_number_of_record_variables(model, records):
    with netCDF4.Dataset("a.nc", "w", format=model) as file:
        file.comment = "A long header hides a short file. " * 30
        for dim, length in (("time", None if records else 3), ("y", 7), ("x", 9)):
            file.createDimension(dim, length)
        if records == 2:
            file.createVariable("time", "i1", ["time"])[:] = range(3)
        file.createVariable("z", "i2", ["time", "y", "x"])[:] = np.full((3, 7, 9), 999)
    assert_cuts_are_noticed("a.nc")


@pytest.mark.filterwarnings("ignore:.*cannot hold", "ignore:.*float32")
@pytest.mark.parametrize("suffix", [".obj", ".off", ".ply", ".stl", ".vtk", ".vtu", ".glb"])
def test_a_mesh(suffix):
    hf.write(f"a{suffix}", hf.Mesh(VERTICES, FACES))
    assert_cuts_are_noticed(f"a{suffix}")


HEADERS = {
    ".xyz": "",
    ".pts": "300\n",
    ".pcd": "FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nWIDTH 300\nDATA ascii\n",
    ".ply": "ply\nformat ascii 1.0\nelement vertex 300\nproperty double x\nproperty double y\n"
    "property double z\nend_header\n",
}


@pytest.mark.parametrize("suffix", HEADERS)
def test_a_cloud_in_text_that_ends_within_its_last_number(suffix):
    Path(f"a{suffix}").write_text(HEADERS[suffix] + POINTS)
    assert_cuts_are_noticed(f"a{suffix}", range(-12, 0))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("suffix", [*HEADERS, ".obj", ".off", ".asc"])
def test_a_whole_file_needs_no_last_line_break(suffix):
    path = Path(f"a{suffix}")
    if suffix in HEADERS:
        path.write_text(HEADERS[suffix] + POINTS)
    else:
        hf.write(
            path, hf.Raster(HEIGHTS, **PLACE) if suffix == ".asc" else hf.Mesh(VERTICES, FACES)
        )
    truth = values_of(hf.read(path))
    path.write_text(path.read_text().rstrip())
    assert np.array_equal(values_of(hf.read(path)), truth)
