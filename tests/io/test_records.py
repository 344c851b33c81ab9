"""What a Raster takes for missing, what a write names as lost, and channels read alone."""

import pickle
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import rasterio

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.io.errors import InternalError
from napari_holefill.io.inventory import keep_fields, not_kept, taking_stock, unread
from napari_holefill.io.raster.simple import npy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS, COLUMNS = np.mgrid[:20, :24]
RAMP = 20 + 2 * ROWS + COLUMNS
HOLE = (abs(ROWS - 10) < 2) & (abs(COLUMNS - 12) < 3)
PLACE = (10, 0, 5e5, 0, -10, 5e6)


@pytest.mark.parametrize(
    ("dtype", "colour", "by_band"),
    [("u1", None, False), ("u1", False, True), ("u2", None, True), ("u2", True, False)],
)
def test_zero_in_one_channel_is_a_hole_unless_it_is_a_colour(dtype, colour, by_band):
    data = np.array([[[9, 0, 0], [0, 0, 0]]], dtype)
    missing = hf.Raster(data, nodata=0, channel_axis=2, colour=colour).missing
    assert missing.tolist() == [[[False, by_band, by_band], [True] * 3]]


def test_alpha_is_not_compared_with_the_no_data_value():
    data = np.array([[[9, 255], [255, 255], [9, 0]]], "u1")
    record = hf.Raster(data, nodata=255, channel_axis=2, alpha=1)
    assert record.missing.tolist() == [[[False] * 2, [True] * 2, [True] * 2]]
    lazy = replace(record, data=da.from_array(data, 1)).without_alpha()
    assert np.array_equal(lazy.missing, record.missing[..., :1])


def test_a_filled_pixel_never_counts_as_missing():
    keyed = hf.Raster(np.full((1, 2, 3), 7, "u1"), channel_axis=2, colour_key=(7, 7, 7))
    filled = np.array([[[True] * 3, [False] * 3]])
    assert np.array_equal(keyed.with_fill(keyed.data, filled).missing, ~filled)
    ranged = hf.Raster(np.array([[120, 120]], "u1"), valid_range=(0, 100))
    assert ranged.with_fill(ranged.data, filled[..., 0]).data.tolist() == [[100, 120]]


def test_the_released_attributes_and_the_fields_agree():
    scaling = {"value scale and offset": ([0.1], [3]), "height unit": "nm"}
    old = hf.Raster(RAMP, attributes=scaling)
    assert (old.value_scale, old.value_offset, old.value_unit, old.heights) == (0.1, 3, "nm", True)
    assert replace(old, attributes={}).value_scale == 1
    new = pickle.loads(pickle.dumps(hf.Raster(RAMP, value_unit="m", value_scale=2)))
    assert new.attributes == {"value unit": ("m",), "value scale and offset": ((2,), (0,))}
    assert hf.Raster(RAMP, attributes=new.attributes).value_scale == 2
    assert not replace(new, value_unit=None, value_scale=1).attributes


def test_whatever_no_writer_claims_is_named(tmp_path):
    record = hf.Raster(RAMP, channel_names=("z",), attributes={"_how": 1, **unread(["tag 9"])})
    with pytest.warns(UserWarning, match=r"a\.npy cannot hold the channel names, tag 9\.$"):
        hf.write(tmp_path / "a.npy", record)
    with taking_stock(kept := set()):
        keep_fields(["red"])
    cloud = hf.PointCloud(np.zeros((1, 3)), features={"red": [1], "note": ["peg"]})
    assert not_kept(cloud, kept) == ["field note"]


@pytest.mark.parametrize("lazy", [False, True])
def test_several_no_data_values_become_one_tag(tmp_path, lazy):
    data = np.where(HOLE, -9999, np.where(ROWS == 0, -1, RAMP)).astype("i2")
    hf.write(tmp_path / "a.tif", hf.Raster(data, transform=PLACE))
    record = hf.read(tmp_path / "a.tif", nodata=[-9999, -1], lazy=lazy)
    assert np.array_equal(record.data, data)
    hf.write(tmp_path / "b.tif", record)
    with rasterio.open(tmp_path / "b.tif") as file:
        assert np.array_equal(file.read(1, masked=True).mask, data < 0)


@pytest.fixture
def bands(tmp_path):
    data = np.stack([RAMP * ~HOLE, 2 * RAMP * ~HOLE]).astype("u2")
    names = {"channel_names": ("Height", "Phase"), "value_unit": ("nm", "deg")}
    hf.write(
        tmp_path / "a.tif", hf.Raster(data, nodata=0, channel_axis=0, transform=PLACE, **names)
    )
    return tmp_path / "a.tif", data


@pytest.mark.parametrize("lazy", [False, True])
def test_one_channel_is_filled_and_all_are_written_back(bands, lazy):
    path, data = bands
    record = hf.read(path, channel="phase", lazy=lazy)
    assert (record.data.shape, record.value_unit) == (RAMP.shape, "deg")
    hf.write(path, result := hf.fill(record, method="nearest"))
    with rasterio.open(path) as file:
        assert (file.descriptions, file.units) == (("Height", "Phase"), ("nm", "deg"))
        assert np.array_equal(file.read(1), data[0])
        assert np.array_equal(file.read(2) > 0, data[1] >= 0)
    assert np.array_equal(hf.read(path).history.filled, [HOLE & False, HOLE])
    assert len(hf.read(path, channel=1).history.steps) == len(result.record.history.steps) == 1


def test_the_shell_lists_channels_and_takes_one(bands, capsys):
    path, _ = bands
    assert main(["info", str(path)]) == 0
    assert "0 (Height), 1 (Phase)" in capsys.readouterr().out
    with pytest.raises(ValueError, match=r"no channel 'Z'; choose from 0 \(Height\), 1 \(Phase\)"):
        hf.read(path, channel="Z")
    with pytest.raises(ValueError, match="no series 1"):
        hf.read(path, series=1)
    with pytest.warns(UserWarning, match="file's other channels"):
        hf.write(path.with_suffix(".asc"), hf.read(path, channel=1))
    assert main(["fill", str(path), str(out := path.with_name("b.tif")), "--channel", "1"]) == 0
    assert hf.read(out).missing.sum(axis=(1, 2)).tolist() == [HOLE.sum(), 0]


def test_our_own_fault_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", RAMP)
    monkeypatch.setattr(npy, "check_size", None)
    with pytest.raises(InternalError, match=r"^napari-holefill has a fault at .*npy\.py") as caught:
        hf.read(tmp_path / "a.npy")
    assert isinstance(caught.value.__cause__, TypeError)
