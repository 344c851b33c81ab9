"""Names, fields of several values, and rows or tables that are no points."""

import struct
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from pye57 import libe57
from scenes import ball, terrain

import napari_holefill as hf

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_its_own_folder"),
]
VERTICES, FACES = ball(40)
XYZ = (VERTICES * (30, 20, 2) + (500, 200, 40)).round(2)
NAMES = ["µm Höhe", "#x", "a b", "a_b", "rgb", "x" * 40, '"q", r', "532"]


def said_in_writing(name, record):
    with warnings.catch_warnings(record=True, action="always") as heard:
        hf.write(name, record)
    return " ".join(str(each.message) for each in heard)


@pytest.mark.parametrize("suffix", [".las", ".ply", ".pcd", ".xyz", ".csv", ".vtk", ".vtu"])
def test_each_field_keeps_its_values_and_its_name_or_the_new_name_is_told(suffix):
    features = {name: np.arange(40.0) + 100 * k for k, name in enumerate(NAMES)}
    record = hf.PointCloud(XYZ, features=features)
    if "vt" in suffix:
        record = hf.Mesh(XYZ, FACES, features=features)
    said = said_in_writing(f"a{suffix}", record)
    back = hf.read(f"a{suffix}").features
    for name, values in features.items():
        (stored,) = (key for key in back if np.array_equal(back[key], values))
        assert stored == name or f"{name!r} as {stored!r}" in said


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".nc", ".zarr", ".bsq", ".img", ".gwy"])
@pytest.mark.parametrize("place", [None, (1, 0, 0, 0, -1, 9)])
def test_the_names_of_channels_survive_or_are_named(suffix, place):
    names = ("µm Höhe", "#x, {y}")
    record = hf.Raster(
        np.ones((2, 5, 6), "f4"), channel_axis=0, channel_names=names, transform=place
    )
    said = said_in_writing(f"a{suffix}", record)
    with warnings.catch_warnings(action="ignore"):
        back = hf.read(f"a{suffix}", channel=1 if suffix == ".gwy" else None)
    assert back.channel_names == names[suffix == ".gwy" :] or "channel names" in said


@pytest.mark.parametrize("width", [2, 3, 33])
@pytest.mark.parametrize("suffix", [".laz", ".ply", ".pcd", ".csv"])
def test_a_field_of_several_values_comes_back_as_one(suffix, width):
    rows = np.arange(40.0 * width).reshape(40, width)
    hf.write(f"a{suffix}", hf.PointCloud(XYZ, features={"histogram": rows}))
    assert np.array_equal(hf.read(f"a{suffix}").features["histogram"], rows)


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
def test_pcd_has_fields_of_several_values_and_padding_in_each_encoding(encoding):
    fields = [*XYZ.T[..., None], np.zeros((40, 2)), np.arange(120.0).reshape(40, 3)]
    by_field = b"".join(field.tobytes() for field in fields)
    packed = imagecodecs.lzf_encode(by_field)
    body = {
        "ascii": "".join(" ".join(map(str, row)) + "\n" for row in np.hstack(fields)).encode(),
        "binary": np.hstack(fields).tobytes(),
        "binary_compressed": struct.pack("<II", len(packed), len(by_field)) + packed,
    }
    header = "FIELDS x y z _ fpfh.3\nSIZE 8 8 8 8 8\nTYPE F F F F F\nCOUNT 1 1 1 2 3\nWIDTH 40\n"
    Path("a.pcd").write_bytes(f"{header}DATA {encoding}\n".encode() + body[encoding])
    cloud = hf.read("a.pcd")
    assert np.array_equal(cloud.xyz, XYZ)
    assert {k: v.tolist() for k, v in cloud.features.items()} == {"fpfh.3": fields[-1].tolist()}


def test_e57_may_give_any_number_as_a_scaled_integer():
    file = libe57.ImageFile("a.e57", "w")
    scan, fields, pose, shift = (libe57.StructureNode(file) for _ in range(4))
    columns = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), XYZ.T.copy(), strict=True))
    columns |= {f"color{name}": np.linspace(0, 1, 40).round(2) for name in ("Red", "Green", "Blue")}
    for name in columns:
        top = 100 if "color" in name else 10**5
        fields.set(name, libe57.ScaledIntegerNode(file, 0, 0, top, 0.01, 0.0))
    for axis in "xyz":
        shift.set(axis, libe57.ScaledIntegerNode(file, 25, 0, 100, 0.1, 1.0))
    pose.set("translation", shift)
    scan.set("pose", pose)
    scan.set("points", libe57.CompressedVectorNode(file, fields, libe57.VectorNode(file, True)))
    file.root().set("data3D", scans := libe57.VectorNode(file, True))
    scans.append(scan)
    buffers = libe57.VectorSourceDestBuffer()
    for name, values in columns.items():
        buffers.append(libe57.SourceDestBuffer(file, name, values, 40, True, True))
    writer = scan["points"].writer(buffers)
    writer.write(40)
    writer.close()
    file.close()
    cloud = hf.read("a.e57")
    np.testing.assert_allclose(cloud.xyz, XYZ + 3.5)
    np.testing.assert_allclose(cloud.colours()[:, 1], columns["colorGreen"], atol=0.003)


@pytest.mark.parametrize(
    "ending",
    [
        ["Total;{sum}"],
        [";{sum}"],
        ["", "Mittelwert:;{mean}"],
        ["Sum;{sum}", "Average;{mean}"],
    ],
)
def test_rows_of_totals_are_no_points(ending):
    rows = [f"P{k};{x};{y};{z}" for k, (x, y, z) in enumerate(XYZ)]
    figures = {
        name: ";".join(f"{v:.2f}" for v in getattr(XYZ, name)(0)) for name in ("sum", "mean")
    }
    Path("a.csv").write_text("\n".join(["id;x;y;z", *rows, *ending, ""]).format(**figures))
    with pytest.warns(UserWarning, match="of totals"):
        assert np.array_equal(hf.read("a.csv").xyz, XYZ)


def test_a_last_point_at_the_centre_of_the_others_is_no_total():
    points = np.vstack([np.eye(3), -np.eye(3), np.zeros(3)])
    np.savetxt("a.xyz", points)
    assert np.array_equal(hf.read("a.xyz").xyz, points)


@pytest.mark.parametrize("shape", [(5, 4), (8, 8), (30, 6), (6, 12)])
@pytest.mark.parametrize("level", [0, 500])
def test_a_small_matrix_of_heights_is_no_cloud(shape, level):
    np.savetxt("a.txt", heights := (level + 20 * terrain()[: shape[0], : shape[1]]).round(3))
    with pytest.raises(ValueError, match="columns='grid'"):
        hf.read("a.txt")
    assert np.array_equal(hf.read("a.txt", columns="grid").data, heights)


@pytest.mark.parametrize("points", [XYZ, VERTICES, 100 * VERTICES + 100])
@pytest.mark.parametrize("more", [np.linspace(0, 1, 40), VERTICES, 7 * FACES[:40] % 256])
def test_a_small_cloud_without_a_header_is_no_matrix(points, more):
    rows = np.column_stack([points, more])
    np.savetxt("a.xyz", rows, ["%.6f"] * 3 + ["%g"] * (rows.shape[1] - 3))
    np.testing.assert_allclose(hf.read("a.xyz").xyz, points, atol=1e-6)
