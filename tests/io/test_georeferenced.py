import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint
from scenes import blobs, terrain

import napari_holefill as hf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HOLES = blobs()
HEIGHTS = np.where(HOLES, -9999, 500 + 100 * terrain()).astype(np.float32)
PLACE = rasterio.Affine(2.5, 0, 563999.123456789, 0, -2.5, 5146999.987654321)
GRID = "ncols 3\nnrows 2\nxllcorner 10.5\nyllcorner 20\ncellsize 2\nNODATA_value -1\n"
GRID += "1.5 2 -1\n4 5.25 6\n"


def geotiff(path, bands, **profile):
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile = {"crs": "EPSG:32633", "transform": PLACE, "dtype": bands.dtype, **shape, **profile}
    file = rasterio.open(path, "w", driver="GTiff", **profile)
    file.write(bands)
    return file


@pytest.mark.parametrize(
    "profile",
    [
        {},
        {"compress": "lzw", "predictor": 3, "tiled": True, "blockxsize": 32, "blockysize": 16},
        {"compress": "zstd", "transform": rasterio.Affine(2, 1, 5e5, 1, -2, 5e6)},
        {"crs": "EPSG:2992+6360"},
        {"crs": None},
    ],
)
@pytest.mark.parametrize("pixel", ["Area", "Point"])
def test_a_filled_geotiff_lies_exactly_on_the_original(tmp_path, profile, pixel):
    with geotiff(tmp_path / "a.tif", HEIGHTS[None], nodata=-9999, **profile) as file:
        file.update_tags(AREA_OR_POINT=pixel, SURVEY="north <b>")
        file.update_tags(1, STATISTICS_MEAN="1")
        file.scales, file.offsets, file.units, file.descriptions = [0.1], [3], ["m"], ["ground"]
    result = hf.fill(hf.read(tmp_path / "a.tif"))
    assert np.array_equal(result.filled, HOLES)
    hf.write(tmp_path / "b.tif", result)
    with rasterio.open(tmp_path / "a.tif") as old, rasterio.open(tmp_path / "b.tif") as new:
        for name in ("transform", "crs", "nodata", "compression", "dtypes", "block_shapes",
                     "scales", "offsets", "units", "descriptions"):  # fmt: skip
            assert getattr(new, name) == getattr(old, name), name
        assert new.tags() == old.tags()
        assert new.tags(ns="IMAGE_STRUCTURE") == old.tags(ns="IMAGE_STRUCTURE")
        assert "STATISTICS_MEAN" not in new.tags(1)
        assert np.array_equal(new.read(1), result.data)


@pytest.mark.parametrize(
    ("crs", "transform", "spacing", "unit"),
    [
        ("EPSG:32633", PLACE, (2.5, 2.5), "m"),
        ("EPSG:2263", PLACE, (2.5, 2.5), "survey_foot"),
        ("EPSG:4326", rasterio.Affine(0.001, 0, 10, 0, -0.001, 60.032), (111.195, 55.598), "m"),
    ],
)
def test_spacing_is_on_the_ground(tmp_path, crs, transform, spacing, unit):
    geotiff(tmp_path / "a.tif", HEIGHTS[None], crs=crs, transform=transform).close()
    record = hf.read(tmp_path / "a.tif")
    assert (record.spacing, record.unit) == (pytest.approx(spacing, rel=1e-4), unit)


def test_bands_are_channels_and_a_validity_mask_marks_holes(tmp_path):
    valid = ~HOLES
    valid[:, :2] = False
    with geotiff(tmp_path / "a.tif", np.full((3, *HOLES.shape), 9, np.uint8)) as file:
        file.write_mask(valid)
    record = hf.read(tmp_path / "a.tif")
    assert record.channel_axis == 2
    assert np.array_equal(record.missing[..., 0], ~valid)
    result = hf.fill(record)
    hf.write(tmp_path / "b.tif", result)
    assert np.array_equal(hf.read(tmp_path / "b.tif").missing, record.missing & ~result.filled)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_control_points_and_world_files_are_kept(tmp_path):
    points = [GroundControlPoint(r, c, 10.0 + c, 50.0 - r) for r, c in ((0, 0), (0, 9), (9, 0))]
    geotiff(tmp_path / "a.tif", HEIGHTS[None], transform=None, gcps=points).close()
    hf.write(tmp_path / "b.tif", hf.read(tmp_path / "a.tif"))
    with rasterio.open(tmp_path / "b.tif") as file:
        assert [(p.x, p.y) for p in file.gcps[0]] == [(p.x, p.y) for p in points]
    hf.write(tmp_path / "c.tif", HEIGHTS)
    (tmp_path / "c.tfw").write_text("2\n0\n0\n-2\n101\n199\n")
    assert hf.read(tmp_path / "c.tif").transform == (2, 0, 100, 0, -2, 200)


def test_geotiff_to_ascii_grid_and_back(tmp_path):
    geotiff(tmp_path / "a.tif", HEIGHTS[None], nodata=-9999).close()
    hf.write(tmp_path / "b.asc", hf.read(tmp_path / "a.tif"))
    hf.write(tmp_path / "c.tif", hf.read(tmp_path / "b.asc"))
    for name in ("b.asc", "c.tif"):
        with rasterio.open(tmp_path / name) as file:
            assert (file.crs.to_epsg(), file.nodata) == (32633, -9999)
            assert file.transform.almost_equals(PLACE, 1e-8)
            assert np.array_equal(file.read(1).astype(np.float32), HEIGHTS)


def test_a_grid_without_crs_is_not_silently_given_an_old_one(tmp_path):
    (tmp_path / "a.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt())
    with pytest.warns(UserWarning, match=r"a\.prj"):
        hf.write(tmp_path / "a.asc", hf.Raster(HEIGHTS, spacing=(1, 1)))


def test_a_tile_is_placed_by_its_name_as_gdal_places_it(tmp_path):
    heights = np.resize(np.where(HOLES, -32768, HEIGHTS).astype(">i2"), (1201, 1201))
    heights.tofile(tmp_path / "S09W078.hgt")
    record = hf.read(tmp_path / "S09W078.hgt")
    with rasterio.open(tmp_path / "S09W078.hgt") as file:
        assert record.transform == pytest.approx(tuple(file.transform)[:6], abs=1e-12)
        assert np.array_equal(record.missing, file.read(1, masked=True).mask)
    hf.write(tmp_path / "S09W078_filled.hgt", record)
    assert (tmp_path / "S09W078_filled.hgt").read_bytes() == heights.tobytes()
    with pytest.warns(UserWarning, match="cannot hold the position"):
        hf.write(tmp_path / "filled.hgt", record)
    with pytest.raises(ValueError, match="another position"):
        hf.write(tmp_path / "N09W078.hgt", record)


@pytest.mark.parametrize(
    "content",
    [
        GRID.encode(),
        GRID.encode("utf-8-sig"),
        GRID.encode("utf-16"),
        GRID.encode("utf-16-be"),
        GRID.upper().replace("\n", "\r\n\r\n").encode(),
        GRID.replace("\n", "\r").replace(" ", "\t").encode(),
        GRID.replace(".", ",").encode(),
        GRID.replace("xllcorner 10.5", "xllcenter 11.5").replace("2 -1\n4", "2\n-1 4").encode(),
        GRID.replace("cellsize 2", "dx 2\ndy 2").encode(),
    ],
)
def test_an_ascii_grid_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.asc").write_bytes(content)
    record = hf.read(tmp_path / "a.asc")
    assert record.data.tolist() == [[1.5, 2, -1], [4, 5.25, 6]]
    assert (record.nodata, record.transform) == (-1, (2, 0, 10.5, 0, -2, 24))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5.25", "n/a", "no number in 'n/a'"),
        ("5.25", "5,250", "comma in '5,250'"),
        (" 6\n", "\n", "promises 6 values, not 5"),
        ("cellsize 2\n", "", "cellsize"),
        ("nrows 2", "nrows 2\nNROWS 3", "twice"),
    ],
)
def test_an_ambiguous_ascii_grid_is_refused(tmp_path, old, new, cause):
    (tmp_path / "a.asc").write_text(GRID.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        hf.read(tmp_path / "a.asc")
