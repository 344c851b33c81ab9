import os
import struct
import sys
import warnings

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scenes import blobs, damaged, terrain

import napari_holefill as hf

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The image has no pixel size")
HOLES = blobs()
HEIGHTS = (500 + 100 * terrain()).astype(np.float32)


def round_trip(path, record):
    hf.write(path, record)
    return hf.read(path)


@pytest.mark.parametrize("suffix", [".tif", ".TIFF", ".pfm", ".asc", ".npy"])
def test_floats_and_their_holes_come_back(tmp_path, suffix):
    back = round_trip(tmp_path / f"é x{suffix}", hf.Raster(damaged(HEIGHTS, HOLES)))
    assert np.array_equal(back.missing, HOLES)
    assert np.array_equal(back.data[~HOLES].astype(np.float32), HEIGHTS[~HOLES])
    assert [path.name for path in tmp_path.iterdir()] == [f"é x{suffix}"]


@pytest.mark.parametrize("suffix", [".tif", ".png", ".asc"])
def test_integers_keep_their_no_data_value_for_gdal_too(tmp_path, suffix):
    counts = np.where(HOLES, 0, 50 * HEIGHTS).astype(np.uint16)
    back = round_trip(tmp_path / f"a{suffix}", hf.Raster(counts, nodata=0))
    assert np.array_equal(back.data, counts)
    assert np.array_equal(back.missing, HOLES)
    with warnings.catch_warnings(action="ignore"), rasterio.open(tmp_path / f"a{suffix}") as file:
        assert np.array_equal(file.read(1, masked=True).mask, HOLES)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i8", "f2", "f8", "bool"])
@pytest.mark.parametrize(
    ("shape", "axis"),
    [
        ((5, 6), None),
        ((3, 5, 6), None),
        ((9, 9, 3), 2),
        ((2, 5, 6), 0),
        ((2, 5, 6, 5), 3),
        ((5, 3), None),
    ],
)
def test_tiff_holds_any_image(tmp_path, dtype, shape, axis):
    data = np.random.default_rng(0).integers(0, 100, shape).astype(dtype)
    record = hf.Raster(data, channel_axis=axis, spacing=(0.123456789, 0.25), unit="µm")
    back = round_trip(tmp_path / "a.tif", record)
    assert np.array_equal(back.data, data)
    assert back.data.dtype.name == data.dtype.name or dtype == "bool"
    assert (back.channel_axis, back.spacing, back.unit) == (axis, record.spacing, "µm")


def test_imagej_stacks_keep_axes_and_pixel_size(tmp_path):
    data = np.arange(2 * 3 * 2 * 8 * 9, dtype=np.uint16).reshape(2, 3, 2, 8, 9)
    metadata = {"axes": "TZCYX", "unit": "um", "spacing": 2.0, "finterval": 0.5}
    tifffile.imwrite(tmp_path / "a.tif", data, imagej=True, resolution=(4, 2), metadata=metadata)
    record = hf.read(tmp_path / "a.tif")
    assert (record.channel_axis, record.spacing, record.unit) == (2, (1, 2, 0.5, 0.25), "µm")
    back = round_trip(tmp_path / "b.tif", hf.fill(record, np.eye(8, 9)))
    assert (back.channel_axis, back.spacing, back.unit) == (2, record.spacing, "µm")
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["finterval"]) == ("TZCYX", 0.5)


def test_ome_stacks_keep_axes_pixel_size_and_channel_names(tmp_path):
    metadata = {"axes": "CZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 300}
    metadata |= {"PhysicalSizeZUnit": "nm", "Channel": {"Name": ["DAPI", "<GFP & co>"]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", np.ones((2, 5, 8, 9), np.uint16), metadata=metadata)
    back = round_trip(tmp_path / "b.tif", hf.read(tmp_path / "a.ome.tif"))
    assert (back.channel_axis, back.unit) == (0, "µm")
    assert back.spacing == pytest.approx((0.3, 0.5, 0.25))
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.series[0].axes == "CZYX"
        assert "&lt;GFP &amp; co&gt;" in file.ome_metadata


def test_pages_written_one_by_one_are_a_stack_and_unlike_ones_are_named(tmp_path):
    for page in range(3):
        tifffile.imwrite(tmp_path / "a.tif", HEIGHTS + page, append=True)
    assert hf.read(tmp_path / "a.tif").data.shape == (3, *HEIGHTS.shape)
    tifffile.imwrite(tmp_path / "a.tif", HEIGHTS[:5], append=True)
    with pytest.warns(UserWarning, match="only the first"):
        hf.read(tmp_path / "a.tif")


def test_lossy_compression_is_not_applied_again(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", (HEIGHTS / 4).astype(np.uint8), compression="jpeg")
    record = hf.read(tmp_path / "a.tif")
    with pytest.warns(UserWarning, match="JPEG"):
        assert np.array_equal(round_trip(tmp_path / "b.tif", record).data, record.data)


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_colour_pngs_keep_all_their_bits(tmp_path, channels, dtype):
    data = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (7, 9, channels), dtype)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(data))
    back = round_trip(tmp_path / "b.png", hf.read(tmp_path / "a.png"))
    assert np.array_equal(back.data, data)
    assert back.channel_axis == 2


def test_a_palette_png_opens_as_colours(tmp_path):
    colours = np.array([[(255, 0, 0), (0, 0, 255)]], np.uint8)
    Image.fromarray(colours).convert("P").save(tmp_path / "a.png")
    assert np.array_equal(hf.read(tmp_path / "a.png").data, colours)


def test_pfm_is_stored_bottom_up_in_either_byte_order(tmp_path):
    (tmp_path / "a.pfm").write_bytes(b"Pf\r\n2 2\r\n0.5\r\n" + struct.pack(">4f", 3, np.inf, 1, 2))
    record = hf.read(tmp_path / "a.pfm")
    assert record.data.tolist() == [[1, 2], [3, np.inf]]
    hf.write(tmp_path / "b.pfm", record)
    assert (tmp_path / "b.pfm").read_bytes() == b"Pf\n2 2\n-0.5\n" + struct.pack(
        "<4f", 3, np.inf, 1, 2
    )


@pytest.mark.parametrize(
    ("name", "record", "lost"),
    [
        ("a.npy", hf.Raster(HEIGHTS, transform=(2, 0, 5, 0, -2, 9)), "position"),
        ("a.npy", hf.Raster(np.where(HOLES, -1, HEIGHTS), nodata=-1), "no-data value"),
        ("a.pfm", hf.Raster(terrain()), "precision of float64"),
        ("a.png", hf.Raster(HEIGHTS.round(), spacing=(1, 2)), "pixel size"),
    ],
)
def test_what_a_format_cannot_hold_is_named(tmp_path, name, record, lost):
    with pytest.warns(UserWarning, match=lost):
        hf.write(tmp_path / name, record)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.png", HEIGHTS, "whole numbers"),
        ("a.asc", np.ones((2, 9, 9)), "one frame"),
        ("a.hgt", np.ones((9, 9)), "1201"),
        ("a.tif", np.ma.MaskedArray(np.ones((2, 2), int), np.eye(2)), "no-data value"),
        ("a.jpg", HEIGHTS, "no known extension"),
    ],
)
def test_a_refused_write_leaves_the_old_file(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(b"old")
    with pytest.raises(ValueError, match=cause):
        hf.write(tmp_path / name, data)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.skipif(os.name == "nt", reason="needs links and permission bits")
def test_replacing_keeps_links_and_permissions_and_drops_stale_overviews(tmp_path):
    (tmp_path / "real.tif").touch(0o640)
    (tmp_path / "a.tif").symlink_to("real.tif")
    (tmp_path / "a.tif.ovr").touch()
    hf.write(tmp_path / "a.tif", HEIGHTS)
    assert (tmp_path / "a.tif").is_symlink()
    assert (tmp_path / "real.tif").stat().st_mode & 0o777 == 0o640
    assert not (tmp_path / "a.tif.ovr").exists()


@pytest.mark.parametrize("suffix", [".tif", ".png", ".pfm", ".asc", ".npy", ".hgt"])
@pytest.mark.parametrize("damage", ["empty", "cut short", "mislabelled", "absent"])
def test_a_damaged_file_gets_one_line(tmp_path, suffix, damage):
    path = tmp_path / f"N00E000{suffix}"
    hf.write(
        path, np.resize(HEIGHTS.round(), (1201, 1201)) if suffix == ".hgt" else HEIGHTS.round()
    )
    whole = path.read_bytes()
    path.write_bytes(
        {"cut short": whole[: len(whole) // 2], "mislabelled": b"<html>" * 50}.get(damage, b"")
    )
    if damage == "absent":
        path.unlink()
    with pytest.raises(ValueError, match=path.name) as caught:
        hf.read(path)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True}, {"metadata": None, "compression": "zlib"}]
)
def test_a_stack_that_is_cut_short_is_not_read_as_a_shorter_one(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", np.array([HEIGHTS] * 10), **options)
    whole = (tmp_path / "a.tif").read_bytes()
    (tmp_path / "a.tif").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="Cannot read"):
        hf.read(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.pfm", b"Pf\n9000000 9000000\n-1\n0000"),
        ("a.asc", b"ncols 9000000\nnrows 9000000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1"),
        (
            "a.png",
            b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">IIBB", 9**7, 9**7, 8, 0) + bytes(9),
        ),
    ],
)
def test_an_absurd_size_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match="64 GiB limit"):
        hf.read(tmp_path / name)


@pytest.mark.parametrize("suffix", [".pfm", ".asc"])
@given(edits=st.lists(st.tuples(st.integers(0, 90), st.binary(max_size=3)), max_size=4))
def test_our_parsers_give_a_raster_or_an_error_of_their_own(tmp_path_factory, suffix, edits):
    path = tmp_path_factory.mktemp("fuzz") / f"a{suffix}"
    hf.write(path, np.arange(6.0).reshape(2, 3))
    content = bytearray(path.read_bytes())
    for at, replacement in edits:
        content[at : at + 1] = replacement
    path.write_bytes(content)
    parser = sys.modules[
        "napari_holefill.io.raster.simple." + ("pfm" if suffix == ".pfm" else "esri_ascii")
    ]
    try:
        size = parser.read(path).data.size
    except ValueError:
        return
    assert 0 < size <= len(content)


@pytest.mark.parametrize(
    ("shape", "axis"),
    [((5, 9, 9), None), ((2, 5, 9, 9), None), ((5, 2, 9, 9), 1), ((5, 9, 9, 3), 3)],
)
def test_a_stack_without_axis_names_stays_a_stack_in_ome(tmp_path, shape, axis):
    record = hf.Raster(np.ones(shape, "u1"), channel_axis=axis, spacing=(3, 1, 1), unit="µm")
    back = round_trip(tmp_path / "a.ome.tif", record)
    assert (back.data.shape, back.channel_axis, back.spacing[-3:]) == (shape, axis, (3, 1, 1))
