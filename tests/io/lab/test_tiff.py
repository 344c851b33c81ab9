"""Plain and ImageJ TIFFs, checked with Pillow (libtiff), GDAL and tifffile."""

import warnings
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from scenes import blobs, damaged, terrain

import napari_holefill as hf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RAMP = np.arange(48 * 64, dtype="u2").reshape(48, 64)
STACK = np.array([RAMP, RAMP + 1, RAMP + 2])
either_way = pytest.mark.parametrize("lazy", [False, True], ids=["whole", "streamed"])


def escaped(unit):
    """Return what makes any release of tifffile write a unit as ImageJ does."""
    is_done = tifffile.imagej_description((1, 1), unit=unit).isascii()
    return unit if is_done else f"\\u{ord(unit[0]):04X}{unit[1:]}"


def copy(lazy=False, target="b.tif", **options):
    hf.write(target, hf.read("a.tif", lazy=lazy, **options))


def tags(name, page=0):
    """Return a page's tags, but for those that say where its pixels lie."""
    with tifffile.TiffFile(name) as file:
        skipped = (273, 278, 279, 305, 322, 323, 324, 325)
        return {t.code: str(t.value) for t in file.pages[page].tags if t.code not in skipped}


@either_way
@pytest.mark.parametrize("byteorder", "<>")
def test_every_tag_comes_back_and_none_is_added(lazy, byteorder):
    private = [(34682, "s", 0, "[Scan]\r\nPixelWidth=2e-09\r\nPixelHeight=3e-09\r\n", True)]
    private += [
        (274, "H", 1, 4, True),
        (65001, "d", 2, (0.1, 7.0), True),
        (700, "B", 4, b"<x/>", True),
    ]
    private += [(315, "s", 0, "Zoë".encode("latin-1"), True), (271, "s", 0, "Acme", True)]
    options = {"description": "Slide 7", "resolution": (300, 300), "software": "Scope 2"}
    tifffile.imwrite(
        "a.tif", RAMP, byteorder=byteorder, metadata=None, extratags=private, **options
    )
    record = hf.read("a.tif")
    assert (record.spacing, record.unit) == ((3, 2), "nm")
    copy(lazy)
    assert tags("b.tif") == tags("a.tif")
    assert np.array_equal(tifffile.imread("b.tif"), RAMP)
    with Image.open("b.tif") as picture:
        assert picture.tag_v2[305] == "Scope 2"
    with pytest.warns(UserWarning, match=r"orientation.*tag 34682 \(FEI_HELIOS\)"):
        hf.write("b.npy", record)
    hf.write("mask.tif", record.overlay(np.ones(RAMP.shape, "u1")))
    assert (tags("mask.tif")[274], 65001 in tags("mask.tif")) == ("4", False)


def test_exif_moves_to_the_new_file_and_a_tag_of_offsets_is_named():
    exif = Image.Exif()
    exif[0x8769] = {33434: 0.125, 42036: "Plan Apo 20x"}
    exif[400] = 99
    Image.fromarray(RAMP.astype("u1")).save("a.tif", exif=exif.tobytes())
    with pytest.warns(UserWarning, match=r"cannot hold the tag 400 \(\w+\)\.$"):
        copy()
    with Image.open("b.tif") as picture:
        assert picture.getexif().get_ifd(0x8769) == {33434: 0.125, 42036: "Plan Apo 20x"}


@either_way
def test_each_page_keeps_its_own_tags(lazy):
    with tifffile.TiffWriter("a.tif") as file:
        for number, frame in enumerate(STACK):
            stamp = f"2024:01:01 10:00:0{number}"
            options = {"metadata": None, "extratags": [(274, "H", 1, 3, True)]}
            file.write(frame, description=f"frame {number}", datetime=stamp, **options)
    copy(lazy)
    assert [tags("b.tif", n) for n in range(3)] == [tags("a.tif", n) for n in range(3)]
    assert np.array_equal(hf.read("b.tif").data, STACK)


@either_way
@pytest.mark.parametrize(
    ("colours", "dtype", "top", "planar"), [(1, "f4", 255, "contig"), (3, "u2", 65535, "separate")]
)
def test_transparent_pixels_are_holes_and_alpha_stays_alpha(lazy, colours, dtype, top, planar):
    holes = blobs(RAMP.shape)
    data = np.array([RAMP * ~holes] * colours + [top * ~holes], dtype)
    options = {"photometric": "rgb" if colours == 3 else "minisblack", "planarconfig": planar}
    axis = 0 if planar == "separate" else 2
    tifffile.imwrite("a.tif", np.moveaxis(data, 0, axis), extrasamples=["unassalpha"], **options)
    record = hf.read("a.tif", lazy=lazy)
    assert np.array_equal(record.missing.all(axis), holes)
    hf.write("b.tif", hf.fill(record, method="nearest", region="all"))
    with warnings.catch_warnings(action="ignore"), rasterio.open("b.tif") as file:
        assert file.colorinterp[-1].name == "alpha"
        assert (file.read(file.count) == top).all()


def test_a_fourth_channel_does_not_become_alpha():
    hf.write("a.tif", hf.Raster(np.zeros((9, 9, 4), "u1"), channel_axis=2))
    assert not hf.read("a.tif").missing.any()


@pytest.mark.parametrize(("ramp", "classes"), [(True, False), (False, True)])
def test_a_palette_is_kept_and_only_distinct_colours_are_classes(ramp, classes):
    table = np.tile(np.arange(256), (3, 1)) * [[257], [100], [0]]
    if not ramp:
        table[:] = 2**16 - 1
        table[:, :12] = np.random.default_rng(0).integers(0, 2**16, (3, 12))
    tifffile.imwrite("a.tif", RAMP.astype("u1"), colormap=table, metadata=None)
    assert hf.read("a.tif").classes == classes
    copy()
    with Image.open("a.tif") as old, Image.open("b.tif") as new:
        assert (new.mode, new.getpalette()) == ("P", old.getpalette())


@pytest.mark.parametrize(("model", "samples"), [("miniswhite", ()), ("separated", (4,))])
def test_other_colour_models_are_kept_or_named(model, samples):
    tifffile.imwrite("a.tif", np.ones((8, 9, *samples), "u1"), photometric=model, metadata=None)
    copy()
    assert tags("b.tif") == tags("a.tif")
    with pytest.warns(UserWarning, match="colour model"):
        copy(target="b.npy")


def test_unit_and_scale_of_the_values_are_there_for_gdal_and_for_us():
    fields = {"value_unit": "nm", "value_scale": 0.5, "value_offset": 3.0, "heights": True}
    hf.write("a.tif", hf.Raster(RAMP, spacing=(2.0, 1.0), unit="µm", **fields))
    back = hf.read("a.tif")
    assert ({name: getattr(back, name) for name in fields}, back.spacing) == (fields, (2, 1))
    with warnings.catch_warnings(action="ignore"), rasterio.open("a.tif") as file:
        assert (file.units, file.scales, file.offsets) == (("nm",), (0.5,), (3,))


@either_way
@pytest.mark.parametrize("layout", ["pages", "subifds", "shaped"])
def test_a_plain_pyramid_is_made_anew(lazy, layout):
    options = {"tile": (16, 16), "metadata": {} if layout == "shaped" else None}
    with tifffile.TiffWriter("a.tif") as file:
        file.write(RAMP, subifds=0 if layout == "pages" else 1, **options)
        file.write(0 * RAMP[::2, ::2], subfiletype=1, **options)
    copy(lazy)
    assert np.array_equal(tifffile.imread("b.tif", level=1), RAMP[::2, ::2])


def test_a_second_image_of_half_the_size_is_no_level_and_is_written_back():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(RAMP, metadata=None)
        file.write(other := 9 + RAMP[:24, :32], description="label", metadata=None)
    record = hf.read("a.tif", series=1)
    assert np.array_equal(record.data, other)
    hf.write("b.tif", replace(record, data=other + 1))
    assert np.array_equal(tifffile.imread("b.tif", key=0), RAMP)
    assert np.array_equal(tifffile.imread("b.tif", key=1), other + 1)
    assert tags("b.tif", 1)[270] == "label"
    with pytest.warns(UserWarning, match="cannot hold the .*image 0"):
        hf.write("b.npy", record)


@either_way
def test_imagej_keeps_its_tables_labels_and_calibration(lazy):
    table = np.tile(np.arange(256, dtype="u1"), (3, 1))
    metadata = {"axes": "CYX", "mode": "composite", "unit": escaped("µm"), "xorigin": "5.0"}
    metadata |= {"Labels": ["007", "GFP", "RFP"], "LUTs": [table] * 3, "Info": "Lens 20×"}
    metadata |= {"cf": 0, "c0": -32768, "c1": 1, "vunit": "HU"}
    options = {"imagej": True, "byteorder": ">", "resolution": (4, 4), "metadata": metadata}
    tifffile.imwrite("a.tif", STACK, **options)
    record = hf.read("a.tif", lazy=lazy, channel="007")
    assert (record.unit, record.value_offset, record.value_unit) == ("µm", -32768, "HU")
    hf.write("b.tif", record)
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
        assert np.array_equal(new.asarray(), STACK)
        assert new.series[0].dataoffset
    with pytest.warns(UserWarning, match="ImageJ's lookup tables"):
        copy(target="b.ome.tif")


@pytest.mark.parametrize(
    ("metadata", "spacing"),
    [
        ({"spacing": 0.5, "zunit": "micron", "yunit": escaped("Å")}, (500, 10, 100)),
        ({"spacing": 0.5, "zunit": "sec"}, (100, 100)),
        ({}, (100, 100)),
    ],
)
def test_each_imagej_step_has_its_own_unit_and_none_is_invented(metadata, spacing):
    metadata |= {"axes": "ZYX", "unit": "nm"}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(0.01, 0.01), metadata=metadata)
    assert hf.read("a.tif").spacing == pytest.approx(spacing)
    copy()
    with tifffile.TiffFile("a.tif") as old, tifffile.TiffFile("b.tif") as new:
        assert new.imagej_metadata == old.imagej_metadata
    hf.write("c.tif", replace(hf.read("a.tif"), spacing=(3, 2, 2), unit="µm"))
    assert (hf.read("c.tif").spacing, hf.read("c.tif").unit) == ((3, 2, 2), "µm")


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.ome.zarr"])
def test_the_history_of_a_fill_lies_inside_the_file(name, capfd):
    result = hf.fill(damaged(terrain(), blobs()), method="nearest")
    hf.write(name, result)
    assert [path.name for path in Path().iterdir()] == [name]
    assert np.array_equal(da.compute(hf.read(name).history.filled)[0], result.filled)
    if name.endswith(".tif"):
        with warnings.catch_warnings(action="ignore"), rasterio.open(name) as file:
            assert np.array_equal(file.read(1), result.data)
    assert not capfd.readouterr().err


def test_a_note_from_a_later_release_is_refused():
    tifffile.imwrite("a.tif", RAMP, metadata={"holefill": {"format_version": 2}})
    with pytest.raises(ValueError, match="later release"):
        hf.read("a.tif")


def test_a_note_on_one_image_leaves_the_other_readable_and_its_losses_are_named():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(RAMP, metadata=None)
        file.write(RAMP[:9], metadata=None, extratags=[(37500, "B", 9, bytes(9), True)])
    record = replace(hf.read("a.tif", series=0), spacing=(2, 1), unit="nm")
    with pytest.warns(UserWarning, match=r"tag 37500 \(MakerNote\) of image 1\.$"):
        hf.write("b.tif", record)
    assert hf.read("b.tif", series=0).spacing == (2, 1)
    assert np.array_equal(hf.read("b.tif", series=1).data, RAMP[:9])


@pytest.mark.parametrize(
    ("axes", "shape", "dtype", "colours"),
    [
        ("YX", (9, 8), "f4", False),
        ("TYXS", (2, 9, 8, 3), "u1", False),
        ("ZYX", (3, 9, 8), "u1", True),
    ],
)
def test_each_kind_of_imagej_image_comes_back(axes, shape, dtype, colours):
    data = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    table = (
        np.tile(np.arange(256, dtype="u2") * 256, (3, 1)) // [[1], [2], [4]] if colours else None
    )
    tifffile.imwrite("a.tif", data, imagej=True, colormap=table, metadata={"axes": axes})
    assert not hf.read("a.tif").classes
    copy()
    assert tags("b.tif") == tags("a.tif")
    assert np.array_equal(tifffile.imread("b.tif"), data)
