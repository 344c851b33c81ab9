"""What the axes of an image mean, from any source to any file."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import napari_holefill as hf
from napari_holefill.io.raster.labelled import from_xarray

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_its_own_folder"),
]
SIZES = {"T": 3, "Z": 4, "C": 2, "I": 5, "Y": 10, "X": 12}
STEPS = {"T": (7, "s"), "Z": (2, "µm"), "Y": (0.5, "µm"), "X": (0.25, "µm")}


def stack(letters):
    shape = [SIZES[letter] for letter in letters]
    values = np.arange(np.prod(shape), dtype="f4").reshape(shape)
    spacing = [STEPS[a][0] if a in "ZYX" else 1 for a in letters.replace("C", "").lstrip("TI")]
    channel_axis = letters.index("C") if "C" in letters else None
    record = hf.Raster(values, channel_axis=channel_axis, spacing=tuple(spacing), unit="µm")
    return record.with_axes(letters, time_step=7 if "T" in letters else None)


def meanings(record):
    return {axis.letter: (axis.step, axis.unit) for axis in record.described_axes}


def expected(letters):
    return {letter: STEPS.get(letter, (None, None)) for letter in letters}


def said_in_writing(name, record):
    with warnings.catch_warnings(record=True, action="always") as heard:
        hf.write(name, record)
    return " ".join(str(each.message) for each in heard if each.category is UserWarning)


@pytest.mark.parametrize("letters", ["TYX", "ZYX", "TZYX", "TCZYX", "TZCYX", "TYXC"])
@pytest.mark.parametrize(
    "suffix", [".tif", ".ome.tif", ".zarr", ".ome.zarr", ".nc", ".nii", ".fits"]
)
def test_a_format_for_stacks_keeps_each_axis_with_its_step(suffix, letters):
    hf.write(f"a{suffix}", given := stack(letters))
    back = hf.read(f"a{suffix}", lazy=False)
    assert meanings(back) == expected(letters)
    order = [[axis.letter for axis in back.described_axes].index(letter) for letter in letters]
    assert np.array_equal(back.data.transpose(order), given.data)


@pytest.mark.parametrize("letters", ["TYX", "IYX", "ITYX", "IZYX", "ZTYX"])
@pytest.mark.parametrize(
    "suffix", [".tif", ".ome.tif", ".ome.zarr", ".nc", ".fits", ".mrc", ".npy"]
)
def test_a_meaning_is_kept_or_named_and_only_depth_gets_a_length(suffix, letters):
    said = said_in_writing(f"a{suffix}", stack(letters))
    back = hf.read(f"a{suffix}")
    steps = dict(zip(letters[::-1], (back.spacing or ())[::-1], strict=False))
    assert (steps.get("T", 1), steps.get("I", 1)) == (1, 1)
    if back.described_axes and "T" in back.axes and "T" in letters:
        assert back.axes.index("T") == letters.index("T")
    is_bare_and_so_independent = letters == "IYX" and back.described_axes is None
    assert back.axes == letters or "meaning of the axes" in said or is_bare_and_so_independent
    assert "T" not in letters or back.time_step == 7 or "time step" in said


@pytest.mark.parametrize("letters", ["TYX", "ZYX", "IYX"])
@pytest.mark.parametrize("suffix", [".tif", ".nc"])
def test_a_stack_on_a_map_does_not_turn_into_channels(suffix, letters):
    hf.write(f"a{suffix}", replace(stack(letters), transform=(0.25, 0, 0, 0, -0.5, 9)))
    back = hf.read(f"a{suffix}")
    assert (back.axes, back.channel_axis) == (letters, None)
    assert back.described_axes[0].step == STEPS.get(letters[0], [None])[0]


@pytest.mark.parametrize("suffix", [".tif", ".zarr", ".nc", ".npy", ".fits"])
def test_a_bare_array_stays_bare(suffix):
    hf.write(f"a{suffix}", np.ones((5, 10, 12)))
    assert hf.read(f"a{suffix}").described_axes is None


@pytest.mark.parametrize("kind", ["imagej", "ome", "ome.zarr"])
def test_slices_that_are_said_to_be_times_lose_their_length_in_their_own_kind_of_file(kind):
    name = "a.ome.zarr" if "zarr" in kind else "a.tif"
    if "zarr" in kind:
        hf.write(name, stack("ZYX"))
    else:
        notes = {"axes": "ZYX", "spacing": 2, "unit": "um"} if kind == "imagej" else {"axes": "ZYX"}
        notes |= (
            {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
            if kind == "ome"
            else {}
        )
        tifffile.imwrite(
            name,
            stack("ZYX").data,
            resolution=(4, 2),
            photometric="minisblack",
            metadata=notes,
            **{kind: True},
        )
    volume = hf.read(name)
    assert meanings(volume) == expected("ZYX")
    hf.write(f"b{name}", volume.with_axes("TYX", time_step=7))
    film = hf.read(f"b{name}")
    assert meanings(film) == expected("TYX")
    assert meanings(film.with_axes("ZYX"))["Z"] == (None, None)
    if "zarr" in kind:
        (scales,) = zarr.open_group(f"b{name}").attrs["multiscales"]
        assert scales["axes"][0] == {"name": "t", "type": "time", "unit": "second"}


def test_times_come_in_any_unit_and_from_the_planes_of_an_ome_tiff():
    values = stack("TYX").data
    notes = {"axes": "TYX", "finterval": 2, "tunit": "minutes"}
    tifffile.imwrite("a.tif", values, imagej=True, metadata=notes)
    notes = {"axes": "TYX", "Plane": {"DeltaT": [10, 510, 1010], "DeltaTUnit": ["ms"] * 3}}
    tifffile.imwrite("b.ome.tif", values, photometric="minisblack", metadata=notes)
    assert (hf.read("a.tif").time_step, hf.read("b.ome.tif").time_step) == (120, 0.5)


@pytest.mark.parametrize(
    ("dim", "coordinate", "letter", "step"),
    [
        ("time", None, "T", None),
        ("when", (np.datetime64("2024-02-28") + np.arange(3), {}), "T", 86400),
        ("lag", ([0, 20, 40], {"units": "ms"}), "T", 0.02),
        ("t", ([0, 1, 5], {"units": "s"}), "T", None),
        ("height", ([0, 500, 1000], {"units": "nm"}), "Z", 0.5),
        ("level", ([900, 800, 700], {"units": "hPa", "positive": "down"}), "Z", None),
        ("wavelength", ([400, 500, 600], {"units": "nm"}), None, None),
        ("member", None, None, None),
    ],
)
def test_a_data_array_tells_by_its_names_and_coordinates(dim, coordinate, letter, step):
    coords = {name: (name, np.arange(SIZES[name.upper()]), {"units": "um"}) for name in "yx"}
    coords |= {dim: (dim, *coordinate)} if coordinate else {}
    record = from_xarray(xr.DataArray(stack("TYX").data, coords, (dim, "y", "x")))
    first = record.described_axes and record.described_axes[0]
    assert (first.letter, first.step) == (letter, pytest.approx(step)) if letter else first is None
    assert len(record.spacing) == 2 + (letter == "Z" and step is not None)


def test_a_fill_and_what_lies_on_it_keep_the_axes():
    result = hf.fill(stack("TCYX"), np.eye(10, 12), method="nearest")
    assert meanings(result.record) == expected("TCYX")
    assert meanings(result.record.overlay(result.filled.any(axis=1))) == expected("TYX")
    assert result.to_xarray().time.values.tolist() == [0, 7, 14]


@pytest.mark.parametrize(
    ("axes", "cause"),
    [("TYX", "each axis"), ("TQYX", "letters"), ("TTYX", "T twice"), ("YXTZ", "end in YX")],
)
def test_letters_that_do_not_fit_are_refused(axes, cause):
    with pytest.raises(ValueError, match=cause):
        stack("TZYX").with_axes(axes)


def test_the_colours_of_a_picture_cannot_become_times():
    picture = hf.Raster(np.ones((3, 10, 12)), channel_axis=0)
    assert picture.with_axes("tyx").channel_axis is None
    with pytest.raises(ValueError, match="must have C there"):
        replace(picture, colour=True).with_axes("TYX")


def test_the_time_step_is_still_among_the_attributes():
    film = hf.Raster(np.ones((3, 4, 4)), axes="TYX", attributes={"time step": 2.0})
    assert (film.time_step, replace(film, time_step=5).attributes["time step"]) == (2, 5)
    assert replace(film, time_step=None).attributes == {}
