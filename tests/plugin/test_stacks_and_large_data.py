"""Slices, volumes, lazy layers and thinned clouds, in a real viewer."""

import dask.array as da
import numpy as np
import pytest
from napari.layers import Image
from qtpy.QtWidgets import QApplication
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.datasets.lidar import survey
from napari_holefill.plugin import samples
from napari_holefill.plugin.request import Request

TRUTH, HOLES = terrain(), blobs()
STACK = np.array([damaged(TRUTH + 0.1 * z, np.roll(HOLES, z, 1) & HOLES) for z in range(6)])


@pytest.fixture
def small_is_large(monkeypatch, small_tiles):
    monkeypatch.setattr("napari_holefill.core.chunked.lazy.LARGE", 2_000)
    for name, limit in {
        "_LARGEST_PLAIN_SIDE": 200,
        "_SMALLEST_LEVEL": 100,
        "_MOST_LOADED": 9000,
    }.items():
        monkeypatch.setattr(f"napari_holefill.plugin.layers.large.{name}", limit)


def test_one_frame_offers_no_choice_of_slices(viewer, dock, count):
    viewer.add_image(TRUTH)
    widget = dock()
    count(widget)
    assert not widget.holes.scope.visible
    assert not widget.holes.exclude.visible
    widget.holes.more.button.native.click()
    assert widget.holes.exclude.visible


@pytest.mark.parametrize("lazy", [False, True])
def test_this_slice_follows_the_slider(viewer, dock, press, count, request, lazy):
    if lazy:
        request.getfixturevalue("small_is_large")
    viewer.add_image(da.from_array(STACK) if lazy else STACK, name="z", scale=(3, 1, 1))
    widget, expected = dock(), hf.fill(STACK[1])
    widget.holes.scope.value = "slice"
    viewer.dims.set_point(0, 3)
    assert f"({expected.report.pixels_filled} pixels)" in count(widget)
    assert "Only frame 1 was filled" in press(widget)
    wanted = STACK.copy()
    wanted[1] = expected.data
    assert isinstance(viewer.layers["z filled"].data, da.Array) == lazy
    assert np.array_equal(viewer.layers["z filled"].data, wanted, equal_nan=True)
    assert np.array_equal(
        viewer.layers["z filled pixels"].data, np.isnan(STACK) & ~np.isnan(wanted)
    )
    assert np.array_equal(np.isnan(viewer.layers["z uncertainty"].data), np.isnan(wanted))
    widget.copy.native.click()
    exec(QApplication.clipboard().text(), console := {"viewer": viewer})
    assert np.array_equal(console["result"].data, wanted, equal_nan=True)
    viewer.layers["z outlines"].visible = False
    viewer.dims.set_point(0, 12)
    press(widget)  # The next slice adds to the same result.
    wanted[4] = hf.fill(STACK[4]).data
    assert np.array_equal(viewer.layers["z filled"].data, wanted, equal_nan=True)
    viewer.dims.order = (1, 0, 2)
    assert "No single slice" in press(widget)


def test_a_lost_slice_is_pointed_out_and_filled_in_3d(viewer, dock, press, count):
    (source,) = viewer.open_sample("napari-holefill", "stack")
    widget = dock()
    assert "fill in 3-D" in count(widget)
    widget.holes.scope.value, widget.uncertainty.value = "volumes", False
    assert count(widget).startswith("2 holes")
    press(widget)
    expected = hf.fill(source.data, spatial_dims=3, spacing=tuple(source.scale)).data
    assert np.array_equal(viewer.layers["nuclei filled"].data, expected)


def test_this_volume_of_a_series_with_channels(viewer, dock, press, tmp_path):
    series = np.moveaxis(np.array([[STACK, -STACK]] * 3), 1, 2)
    hf.write(tmp_path / "a.tif", hf.Raster(series, channel_axis=2))
    viewer.open(tmp_path / "a.tif", plugin="napari-holefill")
    widget = dock()
    widget.holes.scope.value, widget.uncertainty.value = "volume", False
    viewer.dims.set_point(0, 2)
    press(widget)
    series[2] = hf.fill(series[2], spatial_dims=3, channel_axis=1).data
    assert np.array_equal(viewer.layers["a filled"].data, series, equal_nan=True)


@pytest.mark.usefixtures("small_is_large")
def test_a_large_map_is_opened_filled_and_saved_in_tiles(viewer, dock, press, count, tmp_path):
    shape = (260, 300)
    heights = np.where(blobs(shape) | ~disc(shape, (130, 150), 180), -99, 500 + 99 * terrain(shape))
    hf.write(
        tmp_path / "a.tif",
        hf.Raster(heights.astype("i2"), nodata=-99, transform=(2, 0, 9, 0, -2, 9)),
    )
    (source,) = viewer.open(tmp_path / "a.tif", plugin="napari-holefill")
    assert source.multiscale
    assert np.array_equal(np.isnan(source.data[0]), heights == -99)
    widget, expected = dock(), hf.fill(hf.read(tmp_path / "a.tif", lazy=True), method="spline")
    widget.method.value = "spline"
    assert "in tiles" in count(widget)
    for _ in range(2):
        assert press(widget).startswith(expected.report.summary().splitlines()[0])
    assert [layer.multiscale for layer in viewer.layers] == [True] * 4 + [False]
    assert np.array_equal(viewer.layers["a filled pixels"].data[0], expected.filled)
    viewer.layers["a filled"].save(str(tmp_path / "out.tif"), plugin="napari-holefill")
    back = hf.read(tmp_path / "out.tif")
    assert (back.data.dtype, back.nodata, back.transform) == ("i2", -99, (2, 0, 9, 0, -2, 9))
    assert np.array_equal(back.data, expected.data)


def test_an_ome_zarr_is_imported_with_its_voxel_size(viewer, dock, press, tmp_path):
    hf.write(tmp_path / "a.ome.zarr", hf.Raster(STACK, spacing=(2, 0.5, 0.5), unit="µm"))
    widget = dock("Import range data")
    widget.file.value = tmp_path / "a.ome.zarr/.zattrs"
    press(widget)
    assert tuple(viewer.layers[0].scale) == (2, 0.5, 0.5)
    assert np.array_equal(viewer.layers[0].data, STACK, equal_nan=True)


@pytest.fixture
def thinned(viewer, tmp_path, monkeypatch):
    monkeypatch.setenv("HOLEFILL_SHOWN_POINTS", "2000")
    hf.write(tmp_path / "a.laz", survey(side=120))
    return viewer.open(tmp_path / "a.laz", plugin="napari-holefill")[0], hf.read(tmp_path / "a.laz")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_thinned_cloud_is_filled_and_saved_whole(viewer, dock, press, thinned, tmp_path):
    layer, whole = thinned
    assert len(layer.data) == 2000 < len(whole.xyz) / 4
    widget, expected = dock("Find holes in a point cloud"), hf.fill_points(whole)
    widget.colouring.value = "height"
    press(widget)
    assert len(viewer.layers["a new points"].metadata["holefill cloud"].thinned.whole.xyz) == len(
        expected.new_points
    )
    layer.save(str(tmp_path / "out.laz"), plugin="napari-holefill")
    assert (tmp_path / "out.laz").read_bytes() == (tmp_path / "a.laz").read_bytes()


def test_edits_of_a_thinned_cloud_change_only_the_shown_points(thinned, tmp_path):
    layer, whole = thinned
    numbers = np.array(layer.features["point number"])
    layer.selected_data = {0, 1, 2}
    layer.remove_selected()
    layer.data[0] += (1, 0, 0)
    layer.add(layer.data[5] + (2, 0, 0))
    with pytest.warns(UserWarning, match="edits change only those"):
        layer.save(str(tmp_path / "out.laz"), plugin="napari-holefill")
    expected = whole.xyz.copy()
    expected[numbers[3], 2] += 1
    expected = np.vstack([np.delete(expected, numbers[:3], 0), whole.xyz[numbers[8]] + (0, 0, 2)])
    np.testing.assert_allclose(hf.read(tmp_path / "out.laz").xyz, expected, atol=1e-6, rtol=0)


def test_the_widget_shows_the_axes_of_a_film_and_lets_them_change(viewer, dock, press, count):
    ((data, options, _),) = samples.film()
    layer, widget = viewer.add_image(data, **options), dock()
    widget.uncertainty.value = False
    assert count(widget).startswith("4 holes")
    assert [choice.value for choice in widget.holes.axes] == ["T"]
    press(widget)
    assert np.array_equal(
        viewer.layers["crawling cells filled"].data, hf.fill(data, axes="TYX").data
    )
    widget.holes.scope.value = "apart"
    assert widget.holes.keywords() == {"spatial_dims": 2}
    widget.holes.axes[0].value = "I"
    assert layer.axis_labels[0] == "index"
    assert widget.holes.keywords() == {}
    assert Request.of(layer).settings()["axes"] == "IYX"
    layer.axis_labels = ("z", "y", "x")
    assert widget.holes.axes[0].value == "Z"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, None),
        ({"units": ("min", "um", "um", "um")}, [("T", 420), ("Z", 2)]),
        ({"axis_labels": "ztyx"}, [("Z", 7), ("T", None)]),
        ({"axis_labels": "tcyx", "units": ("s", "pixel", "um", "um")}, [("T", 7), ("C", None)]),
        ({"axis_labels": "ziyx", "units": ("s", "pixel", "um", "um")}, [("Z", None), ("I", None)]),
        ({"axis_labels": "ttyx"}, [("T", None), ("I", None)]),
        ({"axis_labels": "tyxc"}, None),
    ],
)
def test_labels_and_units_say_what_the_axes_are(options, expected):
    options = {name: tuple(value) for name, value in options.items()}
    layer = Image(np.zeros((3, 2, 8, 9)), scale=(7, 2, 0.3, 0.3), **options)
    axes = Request.of(layer).record().described_axes
    assert (axes and [(axis.letter, axis.step) for axis in axes[:2]]) == expected


def test_the_channels_of_a_film_keep_its_axes(viewer, dock, press, count):
    film = np.array([STACK, -STACK])
    options = {"axis_labels": ("t", "y", "x"), "units": ("s", "um", "um"), "scale": (7, 1, 1)}
    record = Request.of([Image(one, **options) for one in film]).record()
    assert (record.axes, record.time_step) == ("CTYX", 7)
    viewer.add_image(film, name="a", axis_labels=("c", "t", "y", "x"))
    widget = dock()
    widget.uncertainty.value = False
    count(widget)
    assert [choice.value for choice in widget.holes.axes] == ["T"]
    press(widget)
    expected = hf.fill(film, axes="CTYX").data
    assert np.array_equal(viewer.layers["a filled"].data, expected, equal_nan=True)
