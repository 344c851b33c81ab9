"""OME-TIFF, checked against the OME schema."""

import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xmlschema

import napari_holefill as hf
from napari_holefill.io.reading import contents

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RAMP = np.arange(48 * 64, dtype="u2").reshape(48, 64)
NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
either_way = pytest.mark.parametrize("lazy", [False, True], ids=["whole", "streamed"])


@pytest.fixture(scope="module")
def valid():
    """Return what gives a file's XML once the schema has accepted it."""
    schema = xmlschema.XMLSchema(str(files("omeschema") / "schemas/2016-06/ome.xsd"), allow="local")

    def xml_of(name):
        schema.validate(xml := tifffile.tiffcomment(name))
        return xml

    return xml_of


def image(number, planes, size_c=1, before="", after=""):
    return (
        f'<Image ID="Image:{number}" Name="Pos{number}">{before}<Pixels ID="Pixels:{number}" '
        f'DimensionOrder="XYCZT" Type="uint16" SizeX="64" SizeY="48" SizeZ="1" SizeC="{size_c}" '
        f'SizeT="1" PhysicalSizeX="{number + 1}" PhysicalSizeY="{number + 1}">{planes}</Pixels>'
        f"{after}</Image>"
    )


def link(number, channel=0):
    uuid = f'<UUID FileName="p{number}.ome.tif">{uuid_of(number)}</UUID>'
    return f'<TiffData FirstC="{channel}" IFD="0" PlaneCount="1">{uuid}</TiffData>'


def uuid_of(number):
    return f"urn:uuid:00000000-0000-0000-0000-00000000000{number}"


def save(name, data, body, uuid=None):
    xml = f'<OME xmlns="{NAMESPACE}"' + (f' UUID="{uuid}"' if uuid else "") + f">{body}</OME>"
    options = {"metadata": None, "ome": False, "photometric": "minisblack"}
    tifffile.imwrite(name, data, description=xml.encode(), **options)
    return xml


@either_way
def test_every_record_comes_back_letter_for_letter(valid, lazy):
    planes = '<Channel ID="Channel:0:0" Name="007" EmissionWavelength="461.0"/>'
    planes += '<Channel ID="Channel:0:1" Name="1E3 µ&amp;"/><TiffData IFD="0" PlaneCount="2"/>'
    planes += '<Plane TheZ="0" TheT="0" TheC="1" ExposureTime="0.10"/>'
    body = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.40"/></Instrument>'
    body += image(0, planes, 2, '<InstrumentRef ID="Instrument:0"/>', '<ROIRef ID="ROI:0"/>')
    body += '<ROI ID="ROI:0"><Union><Point ID="Shape:0" X="1" Y="2"/></Union></ROI>'
    xml = save("a.ome.tif", np.array([RAMP, RAMP + 1]), body)
    record = hf.read("a.ome.tif", lazy=lazy)
    assert record.channel_names == ("007", "1E3 µ&")
    hf.write("b.tif", hf.read("a.ome.tif", lazy=lazy, channel="007"))
    assert valid("b.tif").endswith(xml)
    with pytest.warns(UserWarning, match=r"OME records \(Name, Instrument, ROI, Plane, Channel\)"):
        hf.write("c.ome.tif", replace(record, data=record.data[:1], channel_names=("007",)))
    assert 'SizeC="1"' in valid("c.ome.tif")


@pytest.mark.parametrize(
    ("shape", "fields"),
    [
        ((8, 9), {}),
        ((3, 8, 9), {"spacing": (2, 1), "unit": "inch"}),
        ((2, 3, 8, 9), {"channel_axis": 1, "channel_names": ("a", "", "<c>"), "axes": "TCYX"}),
        ((2, 9, 9, 3), {"channel_axis": 3, "spacing": (5, 1, 1), "unit": "Å"}),
        ((2, 3, 4, 8, 9), {"channel_axis": 0, "spacing": (1, 1)}),
    ],
)
@pytest.mark.parametrize("dtype", ["u1", "f2"])
def test_a_new_file_is_valid_and_says_only_what_is_known(valid, shape, fields, dtype):
    data = np.random.default_rng(0).integers(0, 99, shape).astype(dtype)
    hf.write("a.ome.tif", record := hf.Raster(data, **fields))
    assert ("PhysicalSizeZ" in valid("a.ome.tif")) == (len(record.spacing or ()) == 3)
    back = hf.read("a.ome.tif")
    assert np.array_equal(back.data, data)
    assert (back.channel_axis, back.channel_names) == (record.channel_axis, record.channel_names)
    assert back.spacing == record.spacing or back.spacing[-3:] == record.spacing


def test_a_unit_that_the_schema_lacks_is_named(valid):
    with pytest.warns(UserWarning, match="pixel size"):
        hf.write("a.ome.tif", hf.Raster(RAMP, spacing=(2, 2), unit="1/nm"))
    assert "PhysicalSize" not in valid("a.ome.tif")


def test_imagej_gives_ome_its_time_step_and_no_z_step(valid):
    metadata = {"axes": "TZYX", "unit": "micron", "finterval": 2, "tunit": "min"}
    tifffile.imwrite("a.tif", np.ones((2, 5, 8, 9), "u2"), imagej=True, metadata=metadata)
    hf.write("b.ome.tif", hf.read("a.tif"))
    stated = dict(re.findall(r'(\w+)="([^"]*)"', valid("b.ome.tif")))
    assert (stated["TimeIncrement"], stated["SizeZ"], stated["PhysicalSizeXUnit"]) == (
        "120.0",
        "5",
        "µm",
    )
    assert "PhysicalSizeZ" not in stated


@either_way
def test_a_pyramid_and_the_other_images_are_written_back(valid, lazy):
    stack, label = np.array([RAMP, RAMP + 1]), np.dstack([RAMP[:9, :9].astype("u1")] * 3)
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(label, metadata={"Name": "label"})
        file.write(stack, subifds=2, tile=(16, 32), metadata={"axes": "CYX", "Name": "slide"})
        for step in (2, 4):
            file.write(0 * stack[:, ::step, ::step], subfiletype=1, tile=(16, 32))
    assert contents("a.ome.tif").series == ("label", "slide")
    record = hf.read("a.ome.tif", series="slide", lazy=lazy)
    hf.write("a.ome.tif", replace(record, data=record.data + 5))
    valid("a.ome.tif")
    assert np.array_equal(tifffile.imread("a.ome.tif"), label)
    for level, step in enumerate((1, 2, 4)):
        values = tifffile.imread("a.ome.tif", series=1, level=level)
        assert np.array_equal(values, stack[:, ::step, ::step] + 5)


@either_way
@pytest.mark.parametrize("where", ["each file", "companion", "alone and renamed"])
def test_a_file_of_a_set_of_positions_gives_its_own(valid, lazy, where):
    body, name = image(0, link(0)) + image(1, link(1)), "p1.ome.tif"
    if where == "companion":
        Path("set.companion.ome").write_text(f'<OME xmlns="{NAMESPACE}">{body}</OME>')
        body = f'<BinaryOnly MetadataFile="set.companion.ome" UUID="{uuid_of(9)}"/>'
    for number in (0, 1):
        save(f"p{number}.ome.tif", RAMP + number, body, uuid_of(number))
    if where == "alone and renamed":
        Path(name).replace(name := "p0.ome.tif")
    record = hf.read(name, lazy=lazy)
    assert (np.array_equal(record.data, RAMP + 1), record.spacing) == (True, (2, 2))
    with pytest.warns(UserWarning, match="other files of its set"):
        hf.write("b.ome.tif", record)
    assert re.findall(r'Name="(\w+)"|UUID', valid("b.ome.tif")) == ["Pos1"]


@either_way
def test_channels_in_separate_files_are_joined_or_missed_aloud(lazy):
    for number in (0, 1):
        save(
            f"p{number}.ome.tif", RAMP + number, image(0, link(0) + link(1, 1), 2), uuid_of(number)
        )
    assert np.array_equal(hf.read("p1.ome.tif", lazy=lazy).data, [RAMP, RAMP + 1])
    Path("p0.ome.tif").unlink()
    with pytest.raises(ValueError, match=r"p0\.ome\.tif"):
        hf.read("p1.ome.tif", lazy=lazy)


def test_each_image_keeps_the_history_of_its_own_fill():
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(RAMP)
        file.write(RAMP)
    for series in (0, 1):
        mask = np.eye(*RAMP.shape, 5 * series, dtype=bool)
        hf.write("a.ome.tif", hf.fill(hf.read("a.ome.tif", series=series), mask, method="nearest"))
    filled = [hf.read("a.ome.tif", series=series).history.filled for series in (0, 1)]
    assert [np.flatnonzero(mask[0]).tolist() for mask in filled] == [[0], [5]]


def test_a_slide_in_jpeg_tiles_is_streamed_without_a_second_loss(valid):
    slide = np.dstack([RAMP // 13, RAMP % 64, RAMP // 64]).astype("u1")
    options = {"tile": (32, 32), "compression": "jpeg", "photometric": "rgb"}
    with tifffile.TiffWriter("a.ome.tif", bigtiff=True) as file:
        file.write(slide, subifds=1, **options)
        file.write(slide[::3, ::3], subfiletype=1, **options)
    with pytest.warns(UserWarning, match="under JPEG"):
        hf.write("b.ome.tif", hf.read("a.ome.tif", lazy=True))
    valid("b.ome.tif")
    assert np.array_equal(tifffile.imread("b.ome.tif"), read := tifffile.imread("a.ome.tif"))
    assert np.array_equal(tifffile.imread("b.ome.tif", level=1), read[::3, ::3])
