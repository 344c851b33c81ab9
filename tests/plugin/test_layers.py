"""Opening and saving, which need no display."""

import dask.array
import numpy as np
import pytest
import tifffile
from napari.layers import Image, Labels, Layer, Shapes
from scenes import blobs, damaged, disc, terrain

import napari_holefill as hf
from napari_holefill.plugin import demo, fill_layer, samples
from napari_holefill.plugin.files import get_reader, read_layers, write_layer
from napari_holefill.plugin.layers.looks import HOLE_COLOUR
from napari_holefill.plugin.layers.masks import layer_mask

HOLES = blobs()
HEIGHTS = 500 + 100 * terrain()
PLACE = (2.0, 0.0, 563999.5, 0.0, -3.0, 5146999.5)


def opened(*paths):
    (described,) = read_layers([str(path) for path in paths])
    return Layer.create(*described)


def saved(layer, path):
    write_layer(str(path), *layer.as_layer_data_tuple()[:2])
    return hf.read(path)


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("i2", -32768), ("i4", 999999), ("f4", -9999), ("f8", None)]
)
def test_holes_show_at_once_and_the_file_comes_back_as_it_was(tmp_path, dtype, nodata):
    data = np.where(HOLES, np.nan if nodata is None else nodata, HEIGHTS).astype(dtype)
    hf.write(tmp_path / "a.tif", hf.Raster(data, nodata=nodata, transform=PLACE))
    layer = opened(tmp_path / "a.tif")
    assert np.array_equal(np.isnan(layer.data), HOLES)
    assert tuple(layer.colormap.nan_color) == pytest.approx(HOLE_COLOUR)
    assert layer.contrast_limits == pytest.approx([data[~HOLES].min(), data[~HOLES].max()])
    assert tuple(layer.scale) == (3, 2)
    back = saved(layer, tmp_path / "b.tif")
    assert back.data.dtype == dtype
    assert np.array_equal(back.data, data, equal_nan=True)
    assert back.transform == PLACE


def test_an_edit_that_the_old_type_cannot_hold_is_saved_whole(tmp_path):
    hf.write(tmp_path / "a.tif", hf.Raster(np.where(HOLES, -1, HEIGHTS).astype("i2"), nodata=-1))
    layer = opened(tmp_path / "a.tif")
    layer.data = layer.data / 7
    assert np.array_equal(saved(layer, tmp_path / "b.tif").data, layer.data, equal_nan=True)


def test_a_cropped_layer_is_not_saved_in_the_wrong_place(tmp_path):
    hf.write(tmp_path / "a.tif", hf.Raster(HEIGHTS, transform=PLACE))
    layer = opened(tmp_path / "a.tif")
    layer.data = layer.data[10:]
    with pytest.warns(UserWarning, match="position"):
        assert saved(layer, tmp_path / "b.tif").transform is None


@pytest.mark.parametrize(
    ("shape", "axis", "rgb"),
    [((20, 30, 3), 2, True), ((20, 30, 5), 2, False), ((2, 20, 30), 0, False)],
)
def test_channels_survive_the_viewer(tmp_path, shape, axis, rgb):
    data = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    hf.write(tmp_path / "a.tif", hf.Raster(data, channel_axis=axis, spacing=(2, 3), unit="µm"))
    layer = opened(tmp_path / "a.tif")
    assert (layer.rgb, tuple(layer.scale[-2:]), str(layer.units[-1])) == (rgb, (2, 3), "micrometer")
    back = saved(layer, tmp_path / "b.tif")
    assert np.array_equal(back.data, data)
    assert (back.channel_axis, back.spacing, back.unit) == (axis, (2, 3), "µm")
    painted = np.zeros(layer.level_shapes[0][: layer.ndim], np.uint8)
    painted[..., 5:8, 9:12] = 1
    filled = fill_layer(layer, mask=Labels(painted, scale=layer.scale), method="spline").filled
    assert np.moveaxis(filled, axis, 0)[:, 5:8, 9:12].sum() == filled.sum() == 9 * shape[axis]


@pytest.mark.parametrize(
    "layer",
    [
        lambda: Image(HEIGHTS, scale=(0.5, 2), units=("nm", "nm")),
        lambda: Image(HOLES),
        lambda: Image(np.ones((2, 9, 9, 3), np.uint8), rgb=True),
        lambda: Image([HEIGHTS, HEIGHTS[::2, ::2]], multiscale=True),
        lambda: Image(dask.array.from_array(np.array([HEIGHTS] * 3))),
        lambda: Labels(HOLES.astype(np.int64)),
    ],
)
def test_the_tiff_writer_saves_any_layer(tmp_path, layer):
    layer = layer()
    back = saved(layer, tmp_path / "a.tif")
    full = layer.data[0] if layer.multiscale else layer.data
    assert np.array_equal(tifffile.imread(tmp_path / "a.tif"), np.asarray(full))
    assert (back.spacing, back.unit) == (((0.5, 2), "nm") if layer.scale[-1] == 2 else (None, None))


def test_files_open_as_a_stack_each_with_its_own_holes(tmp_path):
    for name, nodata in (("a.tif", -1), ("b.tif", -2)):
        hf.write(tmp_path / name, hf.Raster(np.where(HOLES, nodata, HEIGHTS), nodata=nodata))
    assert np.array_equal(
        np.isnan(opened(tmp_path / "a.tif", tmp_path / "b.tif").data), [HOLES] * 2
    )
    assert get_reader("notes.docx") is None


def test_shapes_are_drawn_in_the_images_pixels():
    image = Image(np.zeros((3, 60, 60)), scale=(1, 2, 2), translate=(0, 100, 0))
    box = np.array([[110, 10], [110, 50], [150, 50], [150, 10]])
    ellipse = layer_mask(Shapes([box], shape_type="ellipse"), image)
    assert (ellipse ^ disc((60, 60), (15, 15), 10)).sum() < 15
    line = Shapes([np.array([[1, 200, 20], [1, 200, 80]])], shape_type="line", edge_width=10)
    mask = layer_mask(line, image)
    assert mask[1, 48:53, 10:41].all()
    assert mask.sum() == mask[1, 47:54, 7:44].sum()


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (lambda: Labels(HOLES[:9]), r"\(9, 72\)"),
        (lambda: Labels(HOLES, scale=(2, 2)), "does not lie on"),
    ],
)
def test_labels_that_do_not_fit_are_refused(labels, cause):
    with pytest.raises(ValueError, match=cause):
        fill_layer(Image(HEIGHTS), mask=labels())


def test_a_layers_scale_is_the_spacing():
    image = damaged(HEIGHTS, HOLES)
    expected = hf.fill(image, method="spline", spacing=(1, 3)).data
    layer = Image(image, scale=(1000, 3), units=("nm", "um"))
    np.testing.assert_allclose(fill_layer(layer, method="spline").data, expected)


@pytest.mark.parametrize("sample", [samples.motorcycle, samples.damaged_cell, samples.rocks])
def test_each_sample_has_holes_to_fill(sample):
    layer = Layer.create(*sample()[-1])
    assert fill_layer(layer, method="spline").filled.sum() > 0.8 * np.isnan(layer.data).sum() > 0


def test_the_demo_draws_a_picture_without_a_display(tmp_path, capsys):
    demo.write_picture(tmp_path / "a.png")
    red, green = hf.read(tmp_path / "a.png").data[..., :2].astype(int).transpose(2, 0, 1)
    before, after = (half.sum() for half in np.hsplit(red - green > 100, 2))
    assert before > 10 * after
    assert "no display" in capsys.readouterr().out
