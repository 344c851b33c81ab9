"""GeoTIFF and GDAL's other formats. rasterio makes the inputs and checks the outputs."""

import http.server
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from rasterio.enums import ColorInterp

import napari_holefill as hf
from napari_holefill.io.reading import contents

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Dataset has no geotransform")
ROWS, COLUMNS = np.mgrid[:40, :48]
RAMP = 20 + 2 * ROWS + COLUMNS
HOLE = (abs(ROWS - 20) < 3) & (abs(COLUMNS - 24) < 4)
COLLAR = COLUMNS < 8
PLACE = rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, values, then=None, **profile):
    bands = values.reshape(-1, *values.shape[-2:])
    profile = {"driver": "GTiff", "crs": "EPSG:32633", "transform": PLACE, **profile}
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(name, "w", dtype=bands.dtype, **shape, **profile) as file:
        if then:
            then(file)
        file.write(bands)


def heights(dtype="f4", nodata=-9999):
    return np.where(HOLE | COLLAR, nodata, RAMP).astype(dtype)


def fill(source, target, lazy=False, **options):
    result = hf.fill(hf.read(source, lazy=lazy, **options), method="nearest")
    hf.write(target, result)
    return result


def described(name):
    rasterio.shutil.copy(name, "view.vrt", driver="VRT")
    return Path("view.vrt").read_text(encoding="utf-8")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_cog_stays_one_and_its_overviews_show_the_fill(lazy):
    save("p.tif", np.tile(np.where(HOLE, -9999, RAMP), (7, 7)).astype("f4"), nodata=-9999)
    rasterio.shutil.copy("p.tif", "a.tif", driver="COG", blocksize=128, predictor="YES")
    fill("a.tif", "b.tif", lazy)
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert new.tags(ns="IMAGE_STRUCTURE") == old.tags(ns="IMAGE_STRUCTURE")
        assert (new.overviews(1), new.block_shapes) == (old.overviews(1), old.block_shapes)
    with rasterio.open("b.tif", overview_level=0) as level:
        assert level.read().min() > 0
    assert hf.read("b.tif").history.filled.sum() == 49 * HOLE.sum()


@pytest.mark.parametrize("driver", ["GTiff", "COG"])
def test_metadata_of_every_domain_is_kept(driver):
    xmp = '<?xpacket begin="" id="W5"?><x:xmpmeta xmlns:x="adobe:ns:meta/"/>'

    def label(file):
        file.update_tags(1, ns="IMAGERY", CENTRAL_WAVELENGTH_UM="0.49")
        file.update_tags(ns="SURVEY", crew="Ñ & <co>")
        file.update_tags(ns="xml:XMP", **dict([xmp.split("=", 1)]))

    save("p.tif", heights(), label, nodata=-9999)
    more = {"copy_src_mdd": "YES"} if driver == "COG" else {}
    rasterio.shutil.copy("p.tif", "a.tif", driver=driver, **more)
    fill("a.tif" if driver == "COG" else "p.tif", "b.tif")
    with rasterio.open("a.tif" if driver == "COG" else "p.tif") as old:
        wanted = old.tags(1, ns="IMAGERY"), old.tags(ns="SURVEY"), old.tags(ns="xml:XMP")
    with rasterio.open("b.tif") as new:
        assert (new.tags(1, ns="IMAGERY"), new.tags(ns="SURVEY"), new.tags(ns="xml:XMP")) == wanted
    assert wanted[1]
    with pytest.warns(UserWarning, match="domain SURVEY"):
        hf.write("b.asc", hf.read("b.tif"))


@pytest.mark.parametrize("order", "<>")
def test_private_tags_are_kept_beside_the_overviews(order):
    tags = [(33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0, 0, 0, 9, 9, 0))]
    tags += [(65000, "s", 0, "gain 3"), (65001, "H", 3, (1, 2, 3))]
    tifffile.imwrite("a.tif", RAMP.astype("u2"), extratags=tags, metadata=None, byteorder=order)
    with rasterio.open("a.tif", "r+") as file:
        file.build_overviews([2])
    with tifffile.TiffFile("a.tif") as file:
        assert 65000 in file.pages[0].tags
    hf.write("b.tif", record := hf.read("a.tif"))
    with tifffile.TiffFile("b.tif") as file:
        assert [file.pages[0].tags[code].value for code in (65000, 65001)] == ["gain 3", (1, 2, 3)]
    with rasterio.open("b.tif") as file:
        assert (file.overviews(1), np.array_equal(file.read(1), RAMP)) == ([2], True)
    with pytest.warns(UserWarning, match="tag 65000"):
        hf.write("b.img", record)


@pytest.mark.parametrize("target", ["b.tif", "a.tif", "b.img", "b.png"])
def test_a_class_map_keeps_its_colours_and_names(target):
    palette = {0: (0, 0, 0, 0), 1: (0, 0, 255, 255), 7: (0, 99, 0, 255)}
    classes = np.where(HOLE, 0, np.where(COLUMNS < 24, 1, 7)).astype("u1")
    save("a.tif", classes, lambda file: file.write_colormap(1, palette), nodata=0)
    names = "".join(f"<Category>{name}</Category>" for name in ["", "sea", *[""] * 5, "forêt"])
    band = f'<PAMRasterBand band="1"><CategoryNames>{names}</CategoryNames></PAMRasterBand>'
    Path("a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>", encoding="utf-8")
    Path("a.qml").write_text("<qgis/>")
    record = hf.read("a.tif")
    assert (record.classes, record.class_names) == (True, {1: "sea", 7: "forêt"})
    if target == "b.png":
        record = replace(record, transform=None, crs=None, spacing=None)
    hf.write(target, hf.fill(record))
    assert "forêt" in described(target)
    assert Path(target).with_suffix(".qml").exists()
    with rasterio.open(target) as file:
        assert np.unique(file.read()).tolist() == [1, 7]
        assert file.colormap(1)[7] == palette[7]


def test_an_attribute_table_loses_only_its_stale_counts():
    save("a.tif", np.where(HOLE, 0, 3).astype("u1"), nodata=0)
    fields = "".join(
        f'<FieldDefn index="{n}"><Name>{name}</Name><Type>{kind}</Type><Usage>{use}</Usage>'
        "</FieldDefn>"
        for n, (name, kind, use) in enumerate([("Value", 0, 5), ("Count", 0, 1), ("Cover", 2, 2)])
    )
    rows = '<Row index="0"><F>3</F><F>1885</F><F>bog</F></Row>'
    table = f"<GDALRasterAttributeTable>{fields}{rows}</GDALRasterAttributeTable>"
    Path("a.tif.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1">{table}</PAMRasterBand></PAMDataset>'
    )
    assert hf.read("a.tif").class_names == {3: "bog"}
    with pytest.warns(UserWarning, match=r"hold the pixel counts of the attribute table\.$"):
        fill("a.tif", "b.tif")
    assert "bog" in described("b.tif")
    assert "1885" not in described("b.tif")
    only_numbers = Path("a.tif.aux.xml").read_text().replace(">2<", ">0<").replace("bog", "1")
    Path("a.tif.aux.xml").write_text(only_numbers)
    assert not hf.read("a.tif").classes


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("dtype", "bands", "top"), [("u1", 3, 255), ("u2", 5, 255), ("f4", 1, 255)]
)
def test_transparent_pixels_are_holes_and_patches_are_opaque(dtype, bands, top, lazy):
    def label(file):
        file.colorinterp = [*file.colorinterp[:-1], ColorInterp.alpha]

    seen = ~HOLE & ~COLLAR
    alpha = np.where(COLUMNS == 8, top // 2, top) * seen
    save("a.tif", np.stack([RAMP * seen] * bands + [alpha]).astype(dtype), label)
    result = fill("a.tif", "b.tif", lazy)
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert (new.colorinterp, new.mask_flag_enums) == (old.colorinterp, old.mask_flag_enums)
        assert new.nodata is None
        assert np.array_equal(new.read(bands + 1), np.where(HOLE, top, alpha))
        assert abs(new.read(1)[HOLE].astype(int) - RAMP[HOLE]).max() < 9
    hf.write("m.tif", result.record.overlay(result.filled.astype("u1")))
    with rasterio.open("m.tif") as mask:
        assert (mask.count, ColorInterp.alpha in mask.colorinterp) == (bands, False)
        assert np.array_equal(mask.read(1), HOLE)


def test_infrared_that_gdal_labelled_as_alpha_is_data():
    bands = np.stack([RAMP] * 4).astype("u1")
    bands[3, HOLE] = 0
    save("a.tif", bands, nodata=0)
    with pytest.warns(UserWarning, match="varies like a measurement"):
        record = hf.read("a.tif")
    assert record.alpha is None
    assert record.missing.sum() == HOLE.sum()


def test_a_colour_key_marks_whole_pixels():
    bands = np.stack([RAMP] * 3).astype("u1")
    bands[:, HOLE | COLLAR] = [[30], [0], [9]]
    save("a.tif", bands, lambda file: file.update_tags(NODATA_VALUES="30 0 9"))
    assert np.array_equal(hf.read("a.tif").missing[..., 0], HOLE | COLLAR)
    fill("a.tif", "b.tif")
    with rasterio.open("b.tif") as file:
        assert np.array_equal(file.read_masks(1) == 0, COLLAR)


def test_nothing_is_added_that_the_input_lacked():
    save("a.tif", np.stack([heights(nodata=np.nan)] * 3))
    save("c.tif", np.stack([RAMP] * 4).astype("u1"), photometric="MINISBLACK")
    for name in ("a.tif", "c.tif"):
        hf.write("b.tif", hf.read(name))
        with rasterio.open(name) as old, rasterio.open("b.tif") as new:
            assert (new.profile, new.colorinterp) == (old.profile, old.colorinterp)


@pytest.mark.parametrize(
    ("name", "driver", "dtype", "options"),
    [
        ("a.img", "HFA", "f4", {}),
        ("a.img", "ENVI", "i2", {}),
        ("a.jp2", "JP2OpenJPEG", "i2", {"reversible": "YES", "quality": 100}),
        ("a.bil", "EHdr", "i2", {}),
        ("a.flt", "EHdr", "f4", {}),
        ("a.bip", "ENVI", "f8", {}),
        ("a.gpkg", "GPKG", "f4", {}),
        ("a.gpkg", "GPKG", "i2", {}),
        ("a.ers", "ERS", "f4", {}),
        ("a.rst", "RST", "f4", {}),
        ("a.sdat", "SAGA", "f4", {}),
        ("a.grd", "GSBG", "f4", {}),
        ("a.pix", "PCIDSK", "f4", {}),
    ],
)
def test_other_formats_go_through_in_their_own_kind(name, driver, dtype, options):
    save("p.tif", heights(dtype), nodata=-9999)
    rasterio.shutil.copy("p.tif", name, driver=driver, **options)
    result = fill(name, target := name.replace("a.", "b.", 1))
    assert np.array_equal(result.filled, HOLE)
    with rasterio.open(name) as old, rasterio.open(target) as new:
        for key in ("driver", "dtypes", "transform", "crs", "nodata"):
            assert getattr(new, key) == getattr(old, key), key
        assert np.array_equal(new.read(1), result.data)
    assert np.array_equal(hf.read(target, lazy=True).history.filled, HOLE)
    assert not any(b".holefill-" in file.read_bytes() for file in Path().iterdir())


@pytest.mark.parametrize("shape", [(40, 48), (48, 40), (1100, 3)])
def test_a_surfer_7_grid_of_any_shape_is_laid_out_as_its_format_says(shape):
    values = np.resize(heights(), shape)
    place = {"transform": (10, 0, 500, 0, -10, 20000), "value_unit": "m", "value_scale": 0.5}
    hf.write("a.grd", hf.Raster(values, nodata=-9999, **place))
    hf.write("b.grd", back := hf.read("a.grd"))
    assert (back.transform, back.value_unit, back.value_scale) == tuple(place.values())
    raw, holes = Path("b.grd").read_bytes(), values == -9999
    assert (raw[:4], *np.frombuffer(raw, "<i4", 2, 20)) == (b"DSRB", *shape)
    low, high, _, blank = np.frombuffer(raw, "<f8", 4, 60)
    assert (low, high) == (values[~holes].min(), values.max())
    stored = np.frombuffer(raw, "<f8", offset=100).reshape(shape)[::-1]
    assert np.array_equal(stored, np.where(holes, blank, values))


def test_dted_is_written_only_if_it_stays_exact():
    step = 1 / 120
    grid = rasterio.Affine(step, 0, 6 - step / 2, 0, -step, 46 + step / 2)
    tile = np.resize(RAMP, (121, 121)).astype("i2")
    tile[50:54, 50:54] = -32767
    save("p.tif", tile, crs="EPSG:4326", transform=grid, nodata=-32767)
    rasterio.shutil.copy("p.tif", "a.dt0", driver="DTED")
    result = fill("a.dt0", "b.dt0")
    with rasterio.open("b.dt0") as file:
        assert np.array_equal(file.read(1), result.data)
    with pytest.raises(ValueError, match=r"values exactly; use \.tif"):
        hf.write("c.dt0", replace(result.record, data=result.data + np.float32(0.25)))
    assert not Path("c.dt0").exists()


def test_a_header_or_an_unknown_extension_finds_its_driver():
    save("a.dat", heights(), driver="ENVI", nodata=-9999)
    save("b.kro", heights(), driver="KRO")
    for name in ("a.dat", "a.hdr", "b.kro"):
        assert np.array_equal(hf.read(name).data, heights())
    with pytest.raises(ValueError, match=r"would replace a\.hdr"):
        hf.write("a.bsq", hf.read("a.dat"))


def test_the_tables_of_a_geopackage_are_series():
    save("a.gpkg", RAMP.astype("f4"), driver="GPKG", raster_table="bare")
    save(
        "a.gpkg", 2 * RAMP.astype("f4"), driver="GPKG", raster_table="top", append_subdataset="YES"
    )
    assert contents("a.gpkg").series == ("bare", "top")
    with pytest.warns(UserWarning, match="holds 2 images"):
        hf.read("a.gpkg")
    record = hf.read("a.gpkg", series="top", lazy=True)
    assert np.array_equal(record.data, 2 * RAMP)
    with pytest.warns(UserWarning, match="image bare"):
        hf.write("b.gpkg", record)


def mosaic(name, *bands):
    parts = []
    for number, (marker, sources) in enumerate(bands, 1):
        size = 'yOff="0" xSize="48" ySize="40"'
        tiles = "".join(
            f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename>'
            f'<SrcRect xOff="0" {size}/><DstRect xOff="{left}" {size}/></SimpleSource>'
            for source, left in sources
        )
        tag = "" if marker is None else f"<NoDataValue>{marker}</NoDataValue>"
        parts.append(
            f'<VRTRasterBand dataType="Int16" band="{number}">{tag}{tiles}</VRTRasterBand>'
        )
    Path(name).write_text(
        '<VRTDataset rasterXSize="98" rasterYSize="40"><GeoTransform>0,1,0,0,0,-1</GeoTransform>'
        f"{''.join(parts)}</VRTDataset>"
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_the_gap_between_the_tiles_of_a_mosaic_is_missing(lazy):
    save("a.tif", RAMP.astype("i2"))
    mosaic("a.vrt", (None, [("a.tif", 0), ("a.tif", 50)]))
    assert np.flatnonzero(hf.read("a.vrt", lazy=lazy).missing.any(axis=0)).tolist() == [48, 49]


def test_bands_with_different_no_data_values_keep_their_own_holes():
    save("a.tif", RAMP.astype("i2"))
    tiles = [("a.tif", 0), ("a.tif", 50)]
    mosaic("a.vrt", (30, tiles), (40, tiles))
    record = hf.read("a.vrt")
    assert np.array_equal(record.missing[:, :, :48], [RAMP == 30, RAMP == 40])
    hf.write("b.tif", record)
    with rasterio.open("b.tif") as file:
        assert np.array_equal(file.read(masked=True).mask, record.missing)


def test_a_file_that_names_a_web_address_does_not_open_it():
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/a.tif"
        mosaic("curl.vrt", (0, [(f"/vsicurl/{address}", 0)]))
        mosaic("plain.vrt", (0, [(address, 0)]))
        mosaic("nested.vrt", (0, [("plain.vrt", 0)]))
        Path("service.img").write_text(
            f"<GDAL_WMTS><GetCapabilitiesUrl>{address}</GetCapabilitiesUrl></GDAL_WMTS>"
        )
        mosaic("service.vrt", (0, [("service.img", 0)]))
        for name in ("curl.vrt", "plain.vrt", "nested.vrt", "service.vrt"):
            with pytest.raises(ValueError, match="local file"):
                hf.read(name)
        with pytest.raises(ValueError, match="not recognized"):
            hf.read("service.img")
        for number, name in enumerate((address, f"/vsicurl/{address}")):
            save(f"{number}.tif", heights())
            entry = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{name}</MDI></Metadata>'
            Path(f"{number}.tif.aux.xml").write_text(f"<PAMDataset>{entry}</PAMDataset>")
        with pytest.raises(ValueError, match="names a web address"):
            hf.read("0.tif")
        hf.write("1.tif", hf.read("1.tif"))
        server.shutdown()
    assert not asked


def test_a_mosaic_with_a_lost_or_circular_source_is_refused():
    mosaic("a.vrt", (0, [("gone.tif", 0)]))
    mosaic("b.vrt", (0, [("b.vrt", 0)]))
    with pytest.raises(ValueError, match=r"gone\.tif does not exist"):
        hf.read("a.vrt")
    with pytest.raises(ValueError, match="its own sources"):
        hf.read("b.vrt")


@pytest.mark.parametrize(
    ("name", "driver"), [("a.bil", "EHdr"), ("a.bsq", "ENVI"), ("a.img", "HFA")]
)
def test_a_file_that_is_cut_short_is_not_read_as_zeros(name, driver):
    save(name, np.tile(RAMP, (4, 4)).astype("f4"), driver=driver)
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: len(whole) * 3 // 4])
    with pytest.raises(ValueError, match="Cannot read"):
        hf.read(name)


def test_a_slow_fade_is_still_transparency():
    alpha = np.clip(5 * np.hypot(ROWS - 20, COLUMNS - 24) - 15, 0, 255)
    save("a.tif", np.stack([RAMP] * 3 + [alpha]).astype("u1"))
    record = hf.read("a.tif")
    assert (record.alpha, record.opaque) == (3, 255)


def test_text_grids_are_told_by_their_header():
    Path("a.txt").write_text("NCOLS 2\nNROWS 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n3 4\n")
    Path("b.asc").write_text("north: 1\nsouth: 0\neast: 2\nwest: 0\nrows: 1\ncols: 2\n3 4\n")
    for name in ("a.txt", "b.asc"):
        record = hf.read(name)
        assert (record.data.tolist(), record.transform) == ([[3, 4]], (1, 0, 0, 0, -1, 1))


def test_an_envi_header_keeps_its_wavelengths():
    save("a.img", np.stack([RAMP] * 2).astype("f4"), driver="ENVI")
    with Path("a.hdr").open("a") as header:
        header.write("wavelength = {450, 550}\nwavelength units = Nanometers\n")
    hf.write("b.img", hf.read("a.img"))
    assert "wavelength = {450, 550}" in Path("b.hdr").read_text()
    with rasterio.open("b.img") as file:
        assert file.tags(2)["wavelength"] == "550"


def test_twelve_bits_are_kept_only_if_the_values_fit():
    save("a.tif", RAMP.astype("u2"), nbits=12)
    hf.write("b.tif", record := hf.read("a.tif"))
    with rasterio.open("b.tif") as file:
        assert file.tags(1, ns="IMAGE_STRUCTURE") == {"NBITS": "12"}
    with pytest.warns(UserWarning, match="fewer bits"):
        hf.write("b.tif", replace(record, data=record.data * 100))
    assert np.array_equal(hf.read("b.tif").data, RAMP * 100)


def test_a_band_of_a_colour_composite_can_have_holes_of_its_own():
    bands = np.stack([RAMP, RAMP * ~HOLE, RAMP])
    save("deep.tif", bands.astype("u2"), nodata=0, photometric="RGB")
    assert np.array_equal(hf.read("deep.tif").missing[..., 1], HOLE)
    save("a.tif", bands.astype("u1"), nodata=0)
    with pytest.warns(UserWarning, match="only channel 1 has the no-data value"):
        assert not hf.read("a.tif").missing.any()
    with pytest.warns(UserWarning, match="only channel 1"):
        fill("a.tif", "b.tif", channel=1, nodata=0)
    with rasterio.open("b.tif") as file:
        assert file.read().all()
