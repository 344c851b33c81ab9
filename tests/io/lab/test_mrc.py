"""MRC, checked with the validator of mrcfile."""

import io
import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest

import napari_holefill as hf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VOLUME = np.arange(3 * 8 * 9).reshape(3, 8, 9)


def assert_valid(name):
    assert mrcfile.validate(name, complaints := io.StringIO()), complaints.getvalue()


@pytest.mark.parametrize("dtype", ["i2", "u2", "f4"])
def test_a_volume_comes_back_byte_for_byte(dtype):
    with mrcfile.new("a.mrc", VOLUME.astype(dtype)) as file:
        file.voxel_size, file.header.origin = (1.5, 2.5, 4.0), (1, 2, 3)
        file.header.mapc, file.header.mapr, file.header.exttyp = 2, 1, b"SERI"
        file.set_extended_header(np.arange(6, dtype="f4"))
    record = hf.read("a.mrc")
    assert (record.spacing, record.unit) == ((4, 1.5, 2.5), "Å")
    hf.write("b.mrc", record)
    assert_valid("b.mrc")
    assert Path("b.mrc").read_bytes() == Path("a.mrc").read_bytes()
    with pytest.warns(UserWarning, match="MRC header, extended MRC header"):
        hf.write("b.tif", record)


def test_a_tilt_series_has_no_depth_and_imod_bytes_are_unsigned():
    with mrcfile.new("a.st", VOLUME.astype("u1").view("i1")) as file:
        file.set_image_stack()
        file.voxel_size = 2.0
    content = bytearray(Path("a.st").read_bytes())
    struct.pack_into("<ii", content, 152, 1146047817, 0)
    Path("a.st").write_bytes(content)
    hf.write("b.st", hf.read("a.st"))
    back = hf.read("b.st")
    assert (back.spacing, back.data.dtype, back.data.tolist()) == ((2, 2), "u1", VOLUME.tolist())


def test_a_new_file_has_only_the_steps_that_are_known():
    hf.write("a.mrc", hf.Raster(VOLUME.astype("u1"), spacing=(0.3, 0.2), unit="nm"))
    assert_valid("a.mrc")
    with mrcfile.open("a.mrc") as file:
        assert (file.voxel_size.tolist(), file.data.tolist()) == ((2, 3, 0), VOLUME.tolist())
    assert hf.read("a.mrc").spacing == (3, 2)


def test_holes_become_nan_and_lost_digits_are_named():
    hf.write("a.mrc", hf.Raster(VOLUME.astype("i2"), nodata=7))
    assert np.array_equal(hf.read("a.mrc").missing, VOLUME == 7)
    with pytest.warns(UserWarning, match="precision of float64"):
        hf.write("a.mrc", VOLUME / 7)
    with pytest.raises(ValueError, match="do not fit"):
        hf.write("a.mrc", VOLUME + 2**30)
    Path("b.mrc").write_bytes(Path("a.mrc").read_bytes()[:-9])
    with pytest.raises(ValueError, match="cut short"):
        hf.read("b.mrc")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("flags", "dtype"), [(0, "u1"), (1, "i1")])
def test_bytes_from_imod_keep_their_sign_in_either_byte_order(order, flags, dtype):
    values = np.arange(0, 240, 2, "u1").view(dtype).reshape(10, 12)
    words = np.zeros(256, f"{order}i4")
    words[:3] = words[7:10] = 12, 10, 1
    words[16:19], words[38:40] = (1, 2, 3), (1146047817, flags)
    header = bytearray(words.tobytes())
    header[208:214] = b"MAP " + (b"DD" if order == "<" else b"\x11\x11")
    Path("a.mrc").write_bytes(header + values.tobytes())
    hf.write("b.mrc", hf.read("a.mrc"))
    for name in ("a.mrc", "b.mrc"):
        assert hf.read(name).data.tolist() == values.tolist()
