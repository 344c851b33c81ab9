"""A folder of frames as one stack."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from PIL.PngImagePlugin import PngInfo

import napari_holefill as hf
from napari_holefill.io.frames import frame_names

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_its_own_folder"),
]
FILM = (1000 * np.arange(1, 4)[:, None, None] + np.arange(120).reshape(10, 12)).astype("u2")


def folder_of(names, frames=FILM):
    Path("in").mkdir()
    for name, frame in zip(names, frames, strict=True):
        hf.write(Path("in", name), frame)
    return "in"


def listed(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.mark.parametrize(
    ("names", "letter"),
    [
        (["d8.png", "d9.png", "d10.png"], "T"),
        (["7.95.png", "8.0.png", "8.05.png"], "T"),
        (["2023-12-31.tif", "2024-01-01.tif", "2024-01-02.tif"], "T"),
        (["t1_z01.tif", "t1_z02.tif", "t1_z03.tif"], "Z"),
        (["Slice 1.npy", "Slice 2.npy", "Slice 3.npy"], "Z"),
        (["tile_1_1.tif", "tile_1_2.tif", "tile_2_1.tif"], "I"),
        (["ash.png", "birch.png", "cedar.png"], "I"),
    ],
)
def test_the_names_give_the_order_and_the_meaning(names, letter):
    folder_of(names)
    for litter in ("times.txt", "._d8.png", "d8.mask.tif"):
        Path("in", litter).write_text("no frame")
    stack = hf.read("in")
    assert np.array_equal(stack.data, FILM)
    assert (stack.axes, frame_names(stack)) == (f"{letter}YX", tuple(names))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_filled_folder_keeps_each_name_and_note_and_tells_what_was_made_up(lazy):
    given = FILM.copy()
    given[1, 4, 5] = 0
    Path("in").mkdir()
    for number, frame in enumerate(given):
        (notes := PngInfo()).add_text("shot", f"number {number}")
        Image.fromarray(frame).save(f"in/{number}.png", pnginfo=notes)
    stack = hf.read("in", nodata=0, lazy=lazy)
    assert hasattr(stack.data, "dask") == lazy
    hf.write("out", hf.fill(stack, method="spline", spatial_dims=2))
    assert listed("out") == listed("in")
    for number, frame in enumerate(FILM):
        with Image.open(f"out/{number}.png") as picture:
            assert picture.text["shot"] == f"number {number}"
            assert np.array_equal(picture, frame)
    history = hf.read("out", lazy=lazy).history
    assert np.array_equal(history.filled, given == 0)
    assert not np.asarray(history.uncertainty)[given > 0].any()


@pytest.mark.parametrize("lazy", [False, True])
def test_each_frame_keeps_its_own_place_and_marker(lazy):
    frames = [
        hf.Raster(frame, nodata=1000 * k + 1000, transform=(1, 0, 50 * k, 0, -1, 9))
        for k, frame in enumerate(FILM)
    ]
    stack = hf.read(folder_of(["1.tif", "2.tif", "3.tif"], frames), lazy=lazy)
    assert stack.transform is None
    assert np.argwhere(np.asarray(stack.missing)).tolist() == [[k, 0, 0] for k in range(3)]
    hf.write("out/", stack)
    with rasterio.open("out/3.tif") as file:
        assert (file.transform.c, file.nodata) == (100, 3000)
        assert np.array_equal(file.read(1), FILM[2])


@pytest.mark.parametrize("axes", ["TYX", "ZYX", "IYX", "TYXC", "TZYX"])
def test_any_stack_is_saved_as_a_folder_that_opens_as_the_same(axes):
    values = FILM if len(axes) == 3 else np.stack([FILM] * 5, 3 if "C" in axes else 1)
    hf.write("out", hf.Raster(values, spacing=(2, 3), unit="mm").with_axes(axes))
    back = hf.read("out")
    assert (back.axes, back.spacing, back.unit) == (axes, (2, 3), "mm")
    assert np.array_equal(back.data, values)


def test_what_a_folder_cannot_say_or_would_add_is_named():
    film = hf.Raster(FILM, attributes={"diary": None}).with_axes("TYX", time_step=2)
    with pytest.warns(UserWarning, match="out cannot hold the time step, diary"):
        hf.write("out", film)
    with pytest.warns(UserWarning, match=r"also holds t002\.tif"):
        hf.write("out", hf.Raster(FILM[:2], axes="TYX"))
    with pytest.warns(UserWarning, match="metadata of the single frames"):
        hf.write("a.ome.tif", hf.read("out"))
    with pytest.warns(UserWarning, match=r"leap after 2\.png"):
        hf.read(folder_of(["1.png", "2.png", "4.png"]))


@pytest.mark.parametrize("target", ["in", "new"])
def test_a_frame_that_cannot_be_written_leaves_all_as_it_was(target):
    stack = hf.read(folder_of(["1.png", "2.png", "3.png"]))
    wrong = stack.data + np.array([1, 1, 0.5])[:, None, None]
    with pytest.raises(ValueError, match="whole numbers"):
        hf.write(target, hf.Raster(wrong, attributes=stack.attributes))
    assert (listed("."), listed("in")) == (["in"], ["1.png", "2.png", "3.png"])
    assert np.array_equal(hf.read("in").data, FILM)


@pytest.mark.parametrize(
    ("name", "frame", "cause"),
    [
        ("2.tif", FILM[0, :5], r"2\.tif has the shape"),
        ("2.tif", hf.Raster(FILM[0], value_scale=2), "value scale"),
        ("2.png", FILM[0], "one kind"),
    ],
)
def test_frames_that_are_unlike_are_refused(name, frame, cause):
    with pytest.raises(ValueError, match=cause):
        hf.read(folder_of(["1.tif", name], [FILM[0], frame]))


def test_an_empty_folder_and_a_single_image_are_no_stacks():
    with pytest.raises(ValueError, match="holds no image"):
        hf.read(".")
    with pytest.raises(ValueError, match="is a folder"):
        hf.write(".", FILM[0])


def test_a_folder_keeps_the_bounds_of_its_fill():
    hole = FILM == 2050
    hf.write("out", hf.fill(hf.Raster(FILM), hole, upper=FILM - 7.0, method="spline"))
    assert hf.read("out").history.bound("upper")[hole].tolist() == [2043]
