import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import napari_holefill as hf
from napari_holefill.io.polygons import is_polygon_file, rasterise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UTM, DEGREES = pyproj.CRS(32633).to_wkt(), pyproj.CRS(4326).to_wkt()
MAP = hf.Raster(np.zeros((40, 48, 3)), channel_axis=2, transform=(10, 0, 5e5, 0, -10, 5e6), crs=UTM)
LAKE = shapely.box(500100, 4999700, 500200, 4999900) - shapely.box(500120, 4999800, 500140, 4999820)
WATER = np.zeros((40, 48), bool)
WATER[10:30, 10:20] = True
WATER[18:20, 12:14] = False


def save(path, shapes, crs=None, **options):
    if path.suffix == ".json":
        features = [{"type": "Feature", "geometry": s.__geo_interface__} for s in shapes]
        path.write_text(json.dumps({"features": features}), encoding="utf-8-sig")
    else:
        wkb, kind = shapely.to_wkb(shapes), shapes[0].geom_type
        pyogrio.raw.write(path, wkb, [], [], geometry_type=kind, crs=crs, **options)
    return path


def converted(shape, code):
    convert = pyproj.Transformer.from_crs(32633, code, always_xy=True)
    return shapely.transform(shape, lambda xy: np.column_stack(convert.transform(*xy.T)))


@pytest.mark.parametrize("code", [32633, 4326, 3857])
@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp"])
def test_a_lake_with_an_island_lies_in_its_place(tmp_path, suffix, code):
    path = save(tmp_path / f"a{suffix}", [converted(LAKE, code)], f"EPSG:{code}")
    assert is_polygon_file(path)
    assert np.array_equal(rasterise(path, MAP), WATER)


def test_an_ocean_that_spans_the_globe_follows_its_parallel(tmp_path):
    latitude = converted(shapely.Point(500240, 4999800), 4326).y
    path = save(tmp_path / "a.json", [shapely.box(-180, -90, 180, latitude)])
    assert np.array_equal(rasterise(path, MAP), np.indices((40, 48))[0] >= 20)


def test_western_longitudes_reach_a_grid_from_0_to_360(tmp_path):
    globe = hf.Raster(np.zeros((18, 36)), transform=(10, 0, 0, 0, -10, 90), crs=DEGREES)
    area = rasterise(save(tmp_path / "a.json", [shapely.box(-20, 0, 10, 10)]), globe)
    assert np.argwhere(area).tolist() == [[8, 0], [8, 34], [8, 35]]


def test_outlines_on_a_micrograph_count_pixels(tmp_path):
    path = save(tmp_path / "a.json", [shapely.box(2, 1, 5, 3)])
    assert np.argwhere(rasterise(path, hf.Raster(np.zeros((9, 9)))))[[0, -1]].tolist() == [
        [1, 2],
        [2, 4],
    ]
    with pytest.raises(ValueError, match="the image has no grid"):
        rasterise(save(tmp_path / "a.shp", [LAKE], UTM), hf.Raster(np.zeros((9, 9))))


def test_a_large_image_gets_its_mask_in_tiles(tmp_path):
    large = hf.Raster(np.broadcast_to(0, (9000, 9000)))
    area = rasterise(save(tmp_path / "a.json", [shapely.box(1000, 1020, 1030, 1040)]), large)
    assert area[990:1100, 990:1100].sum().compute() == 600


def test_what_is_guessed_or_unusable_is_said(tmp_path):
    with pytest.warns(UserWarning, match=r"a\.json has no CRS"):
        assert np.array_equal(rasterise(save(tmp_path / "a.json", [LAKE]), MAP), WATER)
    with pytest.warns(UserWarning, match="No polygon"):
        assert not rasterise(save(tmp_path / "a.json", [shapely.box(-70, 0, -60, 9)]), MAP).any()
    with pytest.raises(ValueError, match="no polygon"):
        rasterise(save(tmp_path / "a.gpkg", [LAKE.exterior.envelope.boundary], UTM), MAP)
    (tmp_path / "b.json").write_text('{"type": "Polygon", "coordinates": [[[0, 0]')
    with pytest.raises(ValueError, match="Cannot use the polygons"):
        rasterise(tmp_path / "b.json", MAP)
