"""Height maps from instruments."""

import hashlib
import re
import struct
import warnings
import zipfile
from dataclasses import replace

import gwyfile
import numpy as np
import pytest
import tifffile
import x3pio
from gwyfile.objects import GwyContainer, GwyDataField, GwyObject
from scenes import blobs, damaged, terrain

import napari_holefill as hf
from napari_holefill.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HEIGHTS = damaged(0.076 + 1e-6 * terrain(), blobs())
MAP = hf.Raster(HEIGHTS, spacing=(1.9, 1.6), unit="µm", value_unit="m", heights=True)


@pytest.mark.parametrize("suffix", [".x3p", ".gwy"])
def test_heights_holes_and_pixel_size_come_back(suffix, tmp_path):
    hf.write(tmp_path / f"a{suffix}", MAP)
    back = hf.read(tmp_path / f"a{suffix}")
    assert np.array_equal(back.data, HEIGHTS, equal_nan=True)
    assert (back.spacing, back.unit) == (pytest.approx(MAP.spacing), "µm")
    whole = (tmp_path / f"a{suffix}").read_bytes()
    (tmp_path / f"b{suffix}").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(ValueError, match="Cannot read"):
        hf.read(tmp_path / f"b{suffix}")


def test_an_x3p_is_laid_out_by_rows_and_opens_from_a_zipped_folder(tmp_path):
    hf.write(tmp_path / "a.x3p", MAP)
    with (
        zipfile.ZipFile(tmp_path / "a.x3p") as old,
        zipfile.ZipFile(tmp_path / "b.x3p", "w") as new,
    ):
        assert old.read("bindata/data.bin") == HEIGHTS.tobytes()
        for name in old.namelist():
            new.writestr(
                f"scan/{name}", old.read(name).replace(b"<Offset>0.0</Offset>", b"<Offset/>")
            )
        new.writestr("__MACOSX/scan/._main.xml", b"")
    assert np.array_equal(hf.read(tmp_path / "b.x3p").data, HEIGHTS, equal_nan=True)


def test_units_are_converted_or_asked_for(tmp_path):
    hf.write(tmp_path / "a.x3p", replace(MAP, unit="mm", value_unit="nm"))
    back = hf.read(tmp_path / "a.x3p")
    np.testing.assert_allclose(back.data, HEIGHTS * 1e-9)
    assert back.spacing == pytest.approx((1900, 1600))
    with pytest.warns(UserWarning, match="takes them as metres"):
        hf.write(tmp_path / "a.x3p", replace(MAP, value_unit=None))
    hf.write(tmp_path / "a.gwy", HEIGHTS)
    bare = hf.read(tmp_path / "a.gwy")
    assert (bare.spacing, bare.unit, bare.value_unit) == (None, None, None)
    hf.write(tmp_path / "a.gwy", replace(MAP, value_unit="mV", value_scale=2.0))
    back = hf.read(tmp_path / "a.gwy")
    assert back.value_unit == "V"
    np.testing.assert_allclose(back.data, HEIGHTS * 2e-3)
    with pytest.raises(ValueError, match="needs a pixel size"):
        hf.write(tmp_path / "a.x3p", HEIGHTS)


def test_every_real_height_map_opens_and_is_filled(real_files, tmp_path):
    warnings.simplefilter("ignore", UserWarning)
    facts = (real_files.parent / "MANIFEST.tsv").read_text(encoding="utf-8")
    assert main(["fill", str(real_files / "metrology"), str(tmp_path), "--method", "spline"]) == 0
    for path in sorted((real_files / "metrology").iterdir()):
        pattern = rf"metrology/{path.name}\t.*?\t(\d+)x(\d+) .*?missing ([\d.]+); (\S+) x (\S+) um"
        rows, columns, share, across, down = map(float, re.search(pattern, facts).groups())
        old, new = hf.read(path), hf.read(min(tmp_path.glob(f"{path.name}*")))
        assert old.data.shape == (rows, columns), path.name
        assert old.missing.mean() == pytest.approx(share, abs=1e-4), path.name
        assert old.spacing == pytest.approx((down, across), rel=1e-3), path.name
        assert np.array_equal(new.data[~old.missing], old.data[~old.missing]), path.name
        inside = re.search(rf"metrology/{path.name}\t.*interior holes: \d+ \((\d+) px", facts)
        assert old.missing.sum() - new.missing.sum() >= int(inside[1] if inside else 0), path.name


def peer_heights(path):
    from SurfaceTopography import read_topography

    topography = read_topography(str(path)).to_unit("m")
    return np.ma.filled(topography.heights(), np.nan).T, topography.pixel_size[::-1]


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in change(members).items():
            archive.writestr(name, content)


@pytest.mark.parametrize("suffix", [".x3p", ".gwy"])
def test_surfacetopography_reads_what_we_write(suffix, tmp_path):
    hf.write(path := tmp_path / f"a{suffix}", MAP)
    heights, steps = peer_heights(path)
    assert np.array_equal(heights, HEIGHTS, equal_nan=True)
    assert tuple(steps) == pytest.approx((1.9e-6, 1.6e-6))


def test_an_x3p_has_both_checksums_and_no_invented_record(tmp_path):
    hf.write(tmp_path / "a.x3p", MAP)
    with zipfile.ZipFile(tmp_path / "a.x3p") as archive:
        main_xml, heights = archive.read("main.xml"), archive.read("bindata/data.bin")
        stated = archive.read("md5checksum.hex").decode()
    assert stated == f"{hashlib.md5(main_xml).hexdigest()} *main.xml\n"
    assert hashlib.md5(heights).hexdigest().encode() in main_xml
    assert x3pio.read(tmp_path / "a.x3p").metadata is None


@pytest.mark.parametrize("revision", list(x3pio.Revision))
@pytest.mark.parametrize("storage", list(x3pio.DataStorage))
@pytest.mark.parametrize("turned", [False, True])
def test_any_valid_x3p_comes_back_whole(revision, storage, turned, tmp_path):
    rotation = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0.0]]) if turned else np.eye(3)
    scan = x3pio.Surface.from_array(
        np.array([HEIGHTS[:9, :12], HEIGHTS[20:29, 30:42]]) - 0.076,
        x_scale=2e-6,
        y_scale=3e-6,
        z_type=x3pio.DataType.INT32,
        placement=x3pio.Placement(rotation, np.array([1e-3, 2e-3, 5e-3])),
        coordinate_system=x3pio.CoordinateSystem.VIEW,
        revision=revision,
        storage=storage,
    ).with_metadata(creator="Zoë <lab>")
    scan.extensions.add("http://www.example.org", "notes.txt", b"lens 20x")
    scan.save(tmp_path / "a.x3p")
    record = hf.read(tmp_path / "a.x3p")
    assert (record.data.shape, record.spacing) == ((2, 9, 12), (3, 2))
    hf.write(tmp_path / "b.x3p", record)
    old, new = (x3pio.read(tmp_path / name) for name in ("a.x3p", "b.x3p"))
    assert (new.metadata, new.extensions, new.revision) == (old.metadata, old.extensions, revision)
    for before, after in zip(old.layers, new.layers, strict=True):
        np.testing.assert_allclose(after.points(), before.points(), rtol=1e-14)


def test_an_untidy_x3p_becomes_valid_and_its_losses_are_named(tmp_path):
    def untidy(members):
        xml = members["main.xml"].replace(b"p:ISO5436_2", b"ISO5436")
        xml = xml.replace(b"</Record3>", b"<Mask>grooves</Mask></Record3>")
        return members | {"main.xml": xml, "bindata/mask.png": b"picture"}

    hf.write(tmp_path / "a.x3p", MAP)
    rewritten(tmp_path / "a.x3p", untidy)
    with pytest.warns(UserWarning, match=r"cannot hold the element Mask of main\.xml\.$"):
        hf.write(tmp_path / "b.x3p", hf.read(tmp_path / "a.x3p"))
    assert np.array_equal(x3pio.read(tmp_path / "b.x3p").layers[0].z, HEIGHTS, equal_nan=True)
    assert zipfile.Path(tmp_path / "b.x3p", "bindata/mask.png").read_bytes() == b"picture"
    rewritten(tmp_path / "b.x3p", lambda m: m | {"bindata/data.bin": (2 * HEIGHTS).tobytes()})
    with pytest.warns(UserWarning, match="do not match their checksum"):
        hf.read(tmp_path / "b.x3p")


def test_an_x3p_of_loose_points_is_a_cloud(tmp_path):
    points = np.random.default_rng(0).random((20, 3))
    x3pio.PointCloud.from_points(points).save(tmp_path / "a.x3p")
    assert np.array_equal(hf.read(tmp_path / "a.x3p").xyz, points)


@pytest.fixture
def scan(tmp_path):
    """Save a phase and a height of other sizes, both with a mask, and a graph."""

    def field(values, unit):
        return GwyDataField(values, 8e-6, 6e-6, 1e-6, 2e-6, si_unit_xy="m", si_unit_z=unit)

    phase, height = 90 * terrain((12, 16)), 1e-8 * terrain((24, 32))
    container = GwyContainer()
    for key, title, values, unit in (("/0", "Phase", phase, "deg"), ("/3", "Height", height, "m")):
        mask = np.zeros(values.shape)
        mask[5:7, 5:8] = mask[:3, :4] = 1
        container[f"{key}/data"], container[f"{key}/mask"] = field(values, unit), field(mask, "")
        container[f"{key}/data/title"] = title
    container["/3/meta"] = GwyContainer({"Scan rate": "1 Hz"})
    container["/0/graph/graph/1"] = GwyObject("GwyGraphModel", {"title": "Profile"})
    container.tofile(str(tmp_path / "a.gwy"))
    return tmp_path / "a.gwy"


@pytest.mark.parametrize(("channel", "key", "other"), [("Height", "/3", "/0"), (0, "/0", "/3")])
def test_one_channel_of_a_gwy_is_filled_and_the_rest_stays(scan, channel, key, other):
    result = hf.fill(hf.read(scan, channel=channel), method="nearest", max_hole_size=6)
    hf.write(target := scan.with_name("b.gwy"), result)
    old, new = gwyfile.load(str(scan)), gwyfile.load(str(target))
    assert set(new) == set(old)
    for name in (f"{other}/data", f"{other}/mask", "/3/meta", "/0/graph/graph/1"):
        assert new[name].serialize() == old[name].serialize()
    before, after = old[f"{key}/data"], new[f"{key}/data"]
    assert result.filled.sum() == 6
    assert np.array_equal(after.data, np.where(result.filled, result.data, before.data))
    assert np.array_equal(new[f"{key}/mask"].data, old[f"{key}/mask"].data * ~result.filled)
    assert (after.xreal, after.yoff, after.si_unit_z) == (8e-6, 2e-6, before.si_unit_z)


def test_the_heights_are_the_default_and_another_format_names_the_rest(scan):
    with pytest.warns(UserWarning, match="Height is read. You can also choose Phase"):
        record = hf.read(scan)
    with pytest.warns(UserWarning, match="settings, channel Phase, graphs of Gwyddion"):
        hf.write(scan.with_suffix(".x3p"), record)
    assert x3pio.read(scan.with_suffix(".x3p")).placement.offset.tolist() == [1e-6, 2e-6, 0]


def test_a_nanoscope_scan_goes_to_gwy_with_all_channels(real_files, tmp_path):
    source = tmp_path / "scan.017"
    source.write_bytes((real_files / "metrology/afm_nanoscope.di").read_bytes())
    record = hf.read(source, channel="Height")
    with pytest.warns(UserWarning, match="cannot hold the instrument's other records"):
        hf.write(tmp_path / "a.gwy", record)
    fields = gwyfile.util.get_datafields(gwyfile.load(str(tmp_path / "a.gwy")))
    assert list(fields) == ["ZSensor", "AmplitudeError", "Phase", "Height"]
    assert np.array_equal(fields["Height"].data, record.data)
    assert [fields[name].si_unit_z.unitstr for name in ("Height", "Phase")] == ["m", ""]


def test_nanofocus_steps_are_nanometres_and_its_zeros_are_holes(tmp_path):
    header = bytearray(3468)
    struct.pack_into("<dd", header, 16, 0.0, 3.0)
    struct.pack_into("<IIdd", header, 1368, 4, 3, 625.0, 312.5)
    (tmp_path / "a.nms").write_bytes(header + (900 * np.arange(12)).astype("<u2").tobytes())
    record = hf.read(tmp_path / "a.nms")
    assert (record.spacing, record.unit) == ((0.3125, 0.625), "µm")
    assert np.argwhere(record.missing).tolist() == [[0, 0]]


def test_a_wsxm_scan_is_read(tmp_path):
    lines = ["WSxM file copyright UAM", "SxM Image file", "Image header size: 0", "", "[Control]"]
    lines += ["X Amplitude: 400 nm", "Y Amplitude: 300 nm", "", "[General Info]"]
    lines += ["Image Data Type: double", "Number of columns: 4", "Number of rows: 3"]
    lines += ["Z Amplitude: 11 nm", "", "[Header end]", ""]
    (tmp_path / "a.stp").write_bytes("\r\n".join(lines).encode() + np.arange(12.0).tobytes())
    record = hf.read(tmp_path / "a.stp")
    assert (record.spacing, np.ptp(record.data)) == ((0.1, 0.1), pytest.approx(11e-9))


def park(path, unit):
    counts, header = np.arange(12, dtype="<i2").reshape(3, 4) ** 2, bytearray(580)
    for offset, text in ((4, "Topography"), (244, unit)):
        header[offset : offset + 2 * len(text)] = text.encode("utf-16-le")
    struct.pack_into("<II", header, 100, 4, 3)
    struct.pack_into("<dd", header, 140, 8.0, 3.0)
    struct.pack_into("<ddd", header, 220, 0.5, 2.0, 7.0)
    tags = [(50432, "I", 1, 0x0E031301, True), (50433, "I", 1, 0x01000002, True)]
    tags += [(50434, "B", 24, counts.tobytes(), True), (50435, "B", 580, bytes(header), True)]
    tifffile.imwrite(path, np.zeros((16, 16), "u1"), metadata=None, extratags=tags)
    return path


@pytest.mark.parametrize("lazy", [False, True])
def test_a_park_tiff_gives_its_scan_and_not_its_preview(tmp_path, lazy):
    record = hf.read(park(tmp_path / "a.tiff", "nm"), lazy=lazy)
    np.testing.assert_allclose(record.data, peer_heights(tmp_path / "a.tiff")[0])
    assert (record.spacing, record.unit, record.heights) == ((1, 2), "µm", True)
    volts = hf.read(park(tmp_path / "b.tiff", "V"))
    assert (volts.value_unit, volts.heights, volts.data[-1, 0]) == ("V", False, 3.5)


def test_the_letter_a_is_the_ampere_for_values_and_the_angstrom_for_pixels():
    hf.write("a.gwy", hf.Raster(np.full((4, 5), 2e-12), spacing=(5, 5), unit="A", value_unit="A"))
    back = hf.read("a.gwy")
    assert (back.value_unit, back.heights, back.data[0, 0]) == ("A", False, 2e-12)
    assert (back.spacing, back.unit) == (pytest.approx((5e-4, 5e-4)), "µm")
