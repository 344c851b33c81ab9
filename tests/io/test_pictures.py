"""PNG and PGM. Pillow, libpng and GDAL make the inputs and check the outputs."""

from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, PngImagePlugin

import napari_holefill as hf
from napari_holefill.io.errors import InternalError
from napari_holefill.io.raster import png_chunks

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Dataset has no geotransform")
ROWS, COLUMNS = np.mgrid[:40, :48]
RAMP = 20 + 2 * ROWS + COLUMNS
HOLE = (abs(ROWS - 20) < 3) & (abs(COLUMNS - 24) < 4)
COLLAR = COLUMNS < 8
SEEN = ~HOLE & ~COLLAR


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fill(source, target, **options):
    result = hf.fill(hf.read(source, **options), method="nearest")
    hf.write(target, result)
    return result


def chunks(name):
    return png_chunks.split(Path(name).read_bytes())


def test_a_depth_frame_gains_no_transparency_though_zeros_are_left():
    Image.fromarray((100 * RAMP * SEEN).astype("u2")).save("a.png")
    result = fill("a.png", "b.png", nodata=0)
    assert np.array_equal(imagecodecs.imread("b.png"), result.data)
    assert np.array_equal(result.data == 0, COLLAR)
    assert np.array_equal(hf.read("b.png").history.filled, HOLE)
    assert sorted(file.name for file in Path().iterdir()) == ["a.png", "b.png"]


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_transparent_value_or_colour_marks_holes_and_is_kept(mode):
    key = 7 if mode == "L" else (30, 0, 9)
    pixels = np.array(Image.fromarray(RAMP.astype("u1")).convert(mode))
    pixels[~SEEN] = key
    Image.fromarray(pixels).save("a.png", transparency=key)
    fill("a.png", "b.png")
    with Image.open("b.png") as image:
        assert (image.mode, image.info["transparency"]) == (mode, key)
        assert np.array_equal(np.array(image.convert("RGBA"))[..., 3] == 0, COLLAR)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("colours", [1, 3])
def test_a_patch_becomes_opaque_and_the_collar_stays_as_it_was(dtype, colours):
    top = np.iinfo(dtype).max
    pixels = np.dstack([RAMP] * colours + [top * SEEN]).astype(dtype)
    Path("a.png").write_bytes(imagecodecs.png_encode(pixels))
    fill("a.png", "b.png")
    after = imagecodecs.imread("b.png")
    assert np.array_equal(after[~HOLE], pixels[~HOLE])
    assert (after[HOLE, -1] == top).all()


@pytest.mark.parametrize("by", ["transparency", "nodata"])
@pytest.mark.parametrize("bits", [4, 8])
def test_a_palette_stays_one_with_the_same_numbers(by, bits):
    indices = np.where(HOLE, 0, np.where(COLUMNS < 24, 1, 2)).astype("u1")
    indices[0, 0] = 3  # It has the same colour as 1.
    image = Image.fromarray(indices)
    image.putpalette(palette := [9, 9, 200, 255, 0, 0, 0, 255, 0, 255, 0, 0])
    image.save("a.png", bits=bits, **({"transparency": 0} if by == "transparency" else {}))
    hf.write("b.png", hf.fill(hf.read("a.png", nodata=0 if by == "nodata" else None)))
    with Image.open("b.png") as after:
        assert (after.mode, after.getpalette()[:12]) == ("P", palette)
        assert ("transparency" in after.info) == (by == "transparency")
        assert np.array_equal(np.array(after)[~HOLE], indices[~HOLE])
        assert np.unique(np.array(after)[HOLE]).tolist() == [1, 2]


def test_other_chunks_pass_through_or_are_named():
    info = PngImagePlugin.PngInfo()
    info.add_text("Comment", "plain")
    info.add_text("Long", "é" * 99, zip=True)
    info.add_itxt("Title", "深度", "ja", "題")
    info.add(b"gAMA", (45455).to_bytes(4))
    info.add(b"prVt", b"safe to copy")
    info.add(b"prVT", b"true of these pixels only")
    Image.fromarray(RAMP.astype("u2")).save("a.png", pnginfo=info, dpi=(300, 300))
    record = hf.read("a.png")
    with Image.open("a.png") as image:
        assert record.attributes["PNG text"] == image.text
    with pytest.warns(UserWarning, match=r"cannot hold the PNG chunk prVT\.$"):
        hf.write("b.png", record)
    old, new = ({c for c in chunks(name) if c[0] != b"IDAT"} for name in ("a.png", "b.png"))
    assert {name for name, _ in old ^ new} == {b"prVT"}
    with pytest.warns(UserWarning, match="PNG text, colour profile, PNG chunk prVt"):
        hf.write("b.npy", record)
    hf.write("c.png", replace(record, attributes={"PNG text": {"New": "µ"}}))
    with Image.open("c.png") as image:
        assert image.text == {"New": "µ"}


def test_a_world_file_goes_along():
    place = {"transform": rasterio.Affine(2, 0, 100, 0, -2, 200), "crs": "EPSG:32633"}
    with rasterio.open("a.png", "w", "PNG", 48, 40, 1, dtype="uint8", **place) as file:
        file.write(RAMP.astype("u1"), 1)
    hf.write("b.png", hf.read("a.png"))
    with rasterio.open("b.png") as file:
        assert (file.transform, file.crs) == (place["transform"], place["crs"])


def test_four_bands_are_not_passed_off_as_colours_with_transparency():
    with pytest.raises(ValueError, match="for transparency"):
        hf.write("a.png", hf.Raster(np.ones((9, 9, 4), "u1"), channel_axis=2, colour=False))


def test_a_flipped_bit_is_noticed():
    Image.fromarray(RAMP.astype("u1")).save("a.png")
    content = bytearray(Path("a.png").read_bytes())
    content[60] ^= 1
    Path("a.png").write_bytes(content)
    with pytest.raises(ValueError, match="wrong checksum"):
        hf.read("a.png")


@pytest.mark.parametrize("top", [255, 4095, 65535])
@pytest.mark.parametrize("as_text", [False, True])
def test_pgm_values_are_never_stretched(top, as_text):
    values = (RAMP * (top // 200) * SEEN).astype("u1" if top == 255 else ">u2")
    body = " ".join(map(str, values.flat)).encode() if as_text else values.tobytes()
    header = b"P%d\n# camera 3\n48 40\n%d\n" % (2 if as_text else 5, top)
    Path("a.pgm").write_bytes(header + body)
    assert np.array_equal(hf.read("a.pgm").data, values)
    result = fill("a.pgm", "b.pgm", nodata=0)
    assert Path("b.pgm").read_bytes().startswith(header)
    with Image.open("b.pgm") as image:
        stretch = 65535 / top if top > 255 else 1  # Pillow does stretch them.
        assert np.array_equal(np.rint(np.array(image) / stretch), result.data)


def test_a_ppm_has_colours():
    Image.fromarray(colours := np.dstack([RAMP, RAMP // 2, 0 * RAMP]).astype("u1")).save("a.ppm")
    hf.write("b.ppm", hf.read("a.ppm"))
    with Image.open("b.ppm") as image:
        assert np.array_equal(image, colours)


@pytest.mark.parametrize("start", [b"P2\n3 2\n900\n1 2 3\n4 5 6\n", b"P5 2 2 900\n" + bytes(8)])
@settings(max_examples=50, derandomize=True)
@given(edits=st.lists(st.tuples(st.integers(0, 24), st.binary(max_size=3)), max_size=3))
def test_a_mangled_pgm_is_read_or_refused(tmp_path_factory, start, edits):
    content, path = bytearray(start), tmp_path_factory.getbasetemp() / "mangled.pgm"
    for at, replacement in edits:
        content[at : at + 1] = replacement
    path.write_bytes(content)
    try:
        assert 0 < hf.read(path).data.size <= len(content)
    except InternalError:
        raise
    except ValueError:
        pass


def test_a_damaged_note_does_not_keep_the_pixels_from_being_read():
    Image.fromarray(RAMP.astype("u1")).save("a.png", dpi=(72, 72))
    Path("a.png").write_bytes(Path("a.png").read_bytes().replace(b"pHYs\0", b"pHYs\1"))
    with pytest.warns(UserWarning, match="chunk that is damaged"):
        hf.write("b.png", hf.read("a.png"))
    assert np.array_equal(imagecodecs.imread("b.png"), RAMP)


@pytest.mark.parametrize("bits", [1, 2, 4])
def test_few_bits_stay_few(bits):
    levels = (RAMP[:, :45] % 2**bits).astype("u1")
    with rasterio.open("a.png", "w", "PNG", 45, 40, 1, dtype="uint8", nbits=bits) as file:
        file.write(levels, 1)
    Path("a.png.aux.xml").unlink(missing_ok=True)
    hf.write("b.png", record := hf.read("a.png"))
    assert record.data.max() == 255
    with rasterio.open("b.png") as file:
        assert np.array_equal(file.read(1), levels)
