"""The files of light microscopes: small ones that are put together here, and real ones."""

import pickle
import struct
from pathlib import Path

import imagecodecs
import nd2
import numpy as np
import pytest
import tifffile

import napari_holefill as hf
from napari_holefill.io.reading import contents

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*microscope's settings")
FILM = np.random.default_rng(0).integers(1, 60_000, (3, 2, 6, 8), "u2")
DESCRIPTION = """<ImageDocument><Metadata><Information><Image><Dimensions>
<Channels><Channel Name="DAPI"/><Channel Name="GFP"/></Channels>
<T><Positions><List><Offsets>0 7.1 14</Offsets></List></Positions></T>
<S><Scenes><Scene Index="0" Name="left"/><Scene Index="1" Name="right"/></Scenes></S>
</Dimensions></Image></Information><Scaling><Items>
<Distance Id="X"><Value>2.5E-07</Value></Distance>
<Distance Id="Y"><Value>5E-07</Value></Distance></Items></Scaling></Metadata></ImageDocument>"""
PACKERS = {
    0: lambda pixels: pixels.tobytes(),
    2: lambda pixels: imagecodecs.lzw_encode(pixels.tobytes()),
    4: lambda pixels: imagecodecs.jpegxr_encode(pixels, level=1.0),
    5: lambda pixels: imagecodecs.zstd_encode(pixels.tobytes()),
    6: lambda pixels: (
        b"\3\1\1" + imagecodecs.zstd_encode(pixels.view("u1").reshape(-1, 2).T.tobytes())
    ),
}


def segment(kind, content):
    return struct.pack("<16sqq", kind, len(content), len(content)) + content


def save_czi(blocks, compression=0):
    """Write blocks, each of its pixels and its start along each dimension. `zoom` shrinks one."""
    body, entries = b"", []
    for pixels, starts in blocks:
        zoom, pixel_type = starts.get("zoom", 1), 1 if pixels.ndim == 2 else 4
        sizes = {"X": pixels.shape[1], "Y": pixels.shape[0]}
        entry = struct.pack("<2siqii6xi", b"DV", pixel_type, 544 + len(body), 0, compression, 7)
        for dim in "XYCZTSM":
            size = sizes.get(dim, 1)
            shown = size * zoom if dim in sizes else 1
            entry += struct.pack("<4siifi", dim.encode(), starts.get(dim, 0), shown, 0, size)
        packed = bytes(PACKERS[compression](pixels))
        header = (struct.pack("<iiq", 4, 0, len(packed)) + entry).ljust(256, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", header + b"<a/>" + packed)
        entries.append(entry)
    xml = DESCRIPTION.encode()
    notes = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    listing = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    places = 544 + len(body) + len(notes), 544 + len(body)
    start = segment(b"ZISRAWFILE", struct.pack("<i48xqq", 1, *places).ljust(512, b"\0"))
    Path("a.czi").write_bytes(start + body + notes + listing)


def planes_of(film):
    return [(film[t, c], {"T": t, "C": c}) for t, c in np.ndindex(film.shape[:2])]


def both_ways(name, **options):
    record, lazy = (hf.read(name, lazy=lazy, **options) for lazy in (False, True))
    sent = pickle.loads(pickle.dumps(lazy.data))
    assert sent.compute().tolist() == record.data.tolist()
    assert sent[1:, ..., 2:].compute().tolist() == record.data[1:, ..., 2:].tolist()
    return record


@pytest.mark.parametrize("compression", PACKERS)
def test_a_czi_in_any_compression_becomes_an_ome_tiff_with_its_axes(compression):
    save_czi(planes_of(FILM)[::-1], compression)
    hf.write("b.tif", both_ways("a.czi"))
    with tifffile.TiffFile("b.tif") as file:
        assert np.array_equal(file.asarray(), FILM)
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]
    stated = [pixels.get(f"PhysicalSize{axis}") for axis in "XYZ"]
    assert (pixels["SizeT"], pixels["TimeIncrement"], stated) == (3, 7, [0.25, 0.5, None])


def test_a_mosaic_is_laid_together_and_what_no_tile_covers_is_missing():
    first, second = FILM[0]
    tiles = [(second, {"M": 1, "X": -4, "Y": 12}), (first, {"X": -10, "Y": 10})]
    save_czi([*tiles, (FILM[1, 0], {"X": -10, "Y": 10, "zoom": 2})])
    truth = np.zeros((8, 14), "u2")
    truth[:6, :8], truth[2:, 6:] = first, second
    record = both_ways("a.czi")
    assert np.array_equal(record.data.filled(0), truth)
    assert np.array_equal(record.missing, truth == 0)


def test_a_plane_that_was_never_taken_is_missing():
    save_czi(planes_of(FILM)[:-1])
    assert both_ways("a.czi").missing.all(axis=(2, 3)).ravel().tolist() == [False] * 5 + [True]


def test_scenes_are_series_and_colours_come_red_first():
    picture = np.moveaxis(FILM[:, 0], 0, -1)
    save_czi([(picture, {}), (picture[..., ::-1], {"S": 1, "X": 900})])
    assert contents("a.czi").series == ("left", "right")
    with pytest.warns(UserWarning, match="2 images"):
        hf.read("a.czi")
    record = both_ways("a.czi", series="right")
    assert (record.is_colour, record.data.tolist()) == (True, picture.tolist())


def save_lif(values, dimensions, channels=("Red",)):
    """Write an image. Each dimension is Leica's number for it, its length and its unit."""
    described = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{size}" Origin="5e-7" '
        f'Length="{length}" Unit="{unit}" BitInc="0" BytesInc="{stride}"/>'
        for (number, length, unit), size, stride in zip(
            dimensions, values.shape, values.strides, strict=True
        )
        if number
    )
    listed = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="65535" '
        'NameOfMeasuredQuantity="" Unit="" '
        f'LUTName="{name}" IsLUTInverted="0" BytesInc="{k * values.strides[1]}" BitInc="0"/>'
        for k, name in enumerate(channels)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="cell">'
        f"<Data><Image><ImageDescription><Channels>{listed}</Channels><Dimensions>{described}"
        f'</Dimensions></ImageDescription></Image></Data><Memory Size="{values.nbytes}" '
        'MemoryBlockID="M1"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    start = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 18, 0x2A, values.nbytes, 0x2A, 2) + b"M\x001\x00"
    Path("a.lif").write_bytes(start + block + values.tobytes())


PLANE = [(2, 2.5e-6, "m"), (1, 1.75e-6, "m")]


@pytest.mark.parametrize(
    ("outer", "axes", "spacing", "time_step", "names"),
    [
        ([(4, 14, "s"), (0, 0, "")], "TCYX", (1, 0.5, 0.25), 7, ("Red", "Blue")),
        ([(4, 14, "s"), (3, -2e-6, "m")], "TZYX", (1, 2, 0.5, 0.25), 7, ("Red",)),
        (
            [(5, 2e-8, "m"), (3, 2e-6, "m")],
            "CZYX",
            (2, 0.5, 0.25),
            None,
            ("500 nm", "510 nm", "520 nm"),
        ),
    ],
)
def test_a_lif_has_its_axes_steps_and_names(outer, axes, spacing, time_step, names):
    save_lif(FILM, [*outer, *PLANE], names if axes == "TCYX" else ("Red",))
    record = both_ways("a.lif")
    assert np.array_equal(record.data, FILM)
    assert (record.axes, record.spacing, record.unit) == (axes, spacing, "µm")
    assert (record.time_step, record.channel_names) == (time_step, names)


def test_each_tile_of_a_lif_is_a_series():
    save_lif(FILM, [(10, 2, ""), (3, 2e-6, "m"), *PLANE])
    assert contents("a.lif", 0).series == ("cell M0", "cell M1", "cell M2")
    assert np.array_equal(both_ways("a.lif", series=2).data, FILM[2])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["a.czi", "a.lif"])
def test_a_file_that_is_cut_short_is_refused(name, lazy):
    save_czi(planes_of(FILM))
    save_lif(FILM, [(4, 14, "s"), (3, 2e-6, "m"), *PLANE])
    whole = Path(name).read_bytes()
    for length in (len(whole) // 3, len(whole) // 2, len(whole) - 200):
        Path(name).write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"^Cannot read {name}"):
            hf.read(name, lazy=lazy)


@pytest.mark.parametrize(
    ("name", "axes", "spacing"),
    [
        ("cell_division.czi", "TCZYX", (1, 0.32, 0.090577, 0.090577)),
        ("cluster.nd2", "TCZYX", (1, 0.5, 0.167809, 0.167809)),
        ("wavelength_sweep.lif", "CYX", (0.104814, 0.104814)),
        ("spectral_mixture.lsm", "CYX", (0.131788, 0.131788)),
    ],
)
def test_a_real_file(real_files, name, axes, spacing):
    if not (path := real_files.parent / "vendor" / name).exists():
        pytest.skip("the folder of real files has none from microscopes")
    record = hf.read(path, series=0, lazy=True)
    assert (record.axes, record.spacing) == (axes, pytest.approx(spacing, rel=1e-5))
    assert len(record.channel_names) == record.channel_count
    if path.suffix in (".nd2", ".lsm"):
        truth = nd2.imread(path).swapaxes(1, 2) if "nd2" in name else tifffile.imread(path)
        assert np.array_equal(record.data.compute(), truth)
    Path(name).write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match=r"^Cannot read"):
        hf.read(name)


@pytest.mark.parametrize(("name", "advice"), [("a.tiif", r"mean \.tif"), ("a.qq", "usual ones")])
def test_an_unknown_extension_gets_a_short_message(name, advice):
    with pytest.raises(ValueError, match=advice) as caught:
        hf.write(name, FILM)
    assert len(str(caught.value)) < 120
