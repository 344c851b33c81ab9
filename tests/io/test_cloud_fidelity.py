"""Nothing of a cloud is lost unsaid, and what we write follows its format's rules."""

import csv
import struct

import laspy
import numpy as np
import pyproj
import pytest
import trimesh
from pye57 import libe57
from pypcd4 import PointCloud as Pcd
from scenes import ground, without

import napari_holefill as hf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
POINTS = without(ground(900, 30), (15, 15), 5)


def save_e57(path, scans, crs=""):
    """Write scans, each a position and its fields. A field of integers comes with its limit."""
    file = libe57.ImageFile(str(path), "w")
    file.extensionsAdd("", libe57.E57_V1_0_URI)
    file.root().set("coordinateMetadata", libe57.StringNode(file, crs))
    file.root().set("data3D", nodes := libe57.VectorNode(file, True))
    for position, fields in scans:
        scan, pose, shift, prototype = (libe57.StructureNode(file) for _ in range(4))
        for axis, value in zip("xyz", position, strict=True):
            shift.set(axis, libe57.FloatNode(file, float(value)))
        pose.set("translation", shift)
        scan.set("pose", pose)
        buffers, held = libe57.VectorSourceDestBuffer(), []
        for name, (values, top) in fields.items():
            node = libe57.IntegerNode(file, 0, 0, top) if top else libe57.FloatNode(file, 0.0)
            prototype.set(name, node)
            held.append(np.array(values, float))
            buffers.append(libe57.SourceDestBuffer(file, name, held[-1], len(values), True, True))
        points = libe57.CompressedVectorNode(file, prototype, libe57.VectorNode(file, True))
        scan.set("points", points)
        nodes.append(scan)
        writer = points.writer(buffers)
        writer.write(len(held[0]))
        writer.close()
    file.close()


@pytest.mark.parametrize("top", [255, 4095, 65535])
def test_e57_keeps_its_colours_fields_crs_and_positions(tmp_path, top):
    cartesian = {f"cartesian{axis}": ([1, 2, 3], 0) for axis in "XYZ"}
    colours = {f"color{name}": ([0, top // 3, top], top) for name in ("Red", "Green", "Blue")}
    spherical = {"sphericalRange": ([2, 9], 0), "sphericalAzimuth": ([np.pi / 2, 0], 0)}
    spherical |= {"sphericalElevation": ([0, 0], 0), "sphericalInvalidState": ([0, 2], 2)}
    scans = [((5, 0, 0), cartesian | colours), ((0, 7, 0), spherical | {"timeStamp": ([8, 9], 0)})]
    save_e57(tmp_path / "a.e57", scans, "EPSG:32633")
    cloud = hf.read(tmp_path / "a.e57")
    np.testing.assert_allclose(cloud.xyz[[0, 3]], [[6, 1, 1], [0, 9, 0]], atol=1e-12)
    np.testing.assert_allclose(cloud.colours()[:, 1], [0, 1 / 3, 1, 0], atol=1e-4)
    assert cloud.features["timeStamp"].tolist() == [0, 0, 0, 8]
    assert cloud.features["scan"].tolist() == [0, 0, 0, 1]
    with pytest.warns(UserWarning, match="scanner position"):
        hf.write(tmp_path / "a.las", cloud)
    assert laspy.read(tmp_path / "a.las").header.parse_crs().to_epsg() == 32633


@pytest.mark.parametrize("crs", [None, pyproj.CRS(32633).to_wkt()])
def test_a_new_las_file_follows_the_rules_of_version_1_4(tmp_path, crs):
    result = hf.fill_points(hf.PointCloud(POINTS, crs=crs), method="nearest")
    hf.write(tmp_path / "a.las", result)
    raw, xyz = (tmp_path / "a.las").read_bytes(), result.record.xyz
    start, _, point_format, size, *legacy_counts = struct.unpack_from("<IIBH6I", raw, 96)
    count, *by_return = struct.unpack_from("<16Q", raw, 247)
    assert (raw[24:26], raw[6] & 16, point_format) == (b"\x01\x04", 16, 6)
    assert (legacy_counts, count, by_return) == ([0] * 6, len(xyz), [len(xyz)] + [0] * 14)
    assert len(raw) == start + count * size
    bounds = np.column_stack([xyz.max(axis=0), xyz.min(axis=0)]).ravel()
    np.testing.assert_allclose(struct.unpack_from("<6d", raw, 179), bounds, atol=1e-6)
    records = np.frombuffer(raw, np.uint8, offset=start).reshape(count, size)
    assert set(records[:, 14]) == {0x11}  # the first of one return
    assert np.array_equal(records[:, 15] & 1, np.arange(count) >= len(POINTS))
    assert (b"PROJCS[" in raw[:start]) == (crs is not None)


def test_new_points_get_values_that_their_extra_dimensions_can_hold(tmp_path):
    header = laspy.LasHeader(version="1.4", point_format=6)
    scale = {"scales": np.array([0.1]), "offsets": np.array([100.0])}
    header.add_extra_dim(laspy.ExtraBytesParams("width", "u1", **scale))
    header.add_extra_dim(laspy.ExtraBytesParams("gain", "i2", no_data=[-99]))
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(POINTS), header=header))
    las.x, las.y, las.z = POINTS.T
    las.write(tmp_path / "a.las")
    hf.write(tmp_path / "b.las", hf.fill_points(hf.read(tmp_path / "a.las"), method="nearest"))
    back = laspy.read(tmp_path / "b.las")
    assert back.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs[1].no_data == [-99]
    assert set(np.array(back.width)) == {100}
    assert np.array_equal(back.gain, np.where(back.synthetic, -99, 0))


def test_pcd_keeps_the_viewpoint_and_the_colours_of_cells_without_a_point(tmp_path):
    header = "FIELDS x y z rgba\nSIZE 4 4 4 4\nTYPE F F F U\nWIDTH 2\nHEIGHT 2\n"
    rows = "1 2 3 10\nnan nan nan 20\nnan nan nan 30\n4 5 6 40\n"
    (tmp_path / "a.pcd").write_text(
        f"{header}VIEWPOINT 7 8 9 1 0 0 0\nPOINTS 4\nDATA ascii\n{rows}"
    )
    hf.write(tmp_path / "b.pcd", cloud := hf.read(tmp_path / "a.pcd"))
    back = Pcd.from_path(tmp_path / "b.pcd")
    assert (back.pc_data["rgba"].tolist(), back.metadata.viewpoint[:3]) == (
        [10, 20, 30, 40],
        (7, 8, 9),
    )
    with pytest.warns(UserWarning, match="scanner position, values of cells without a point"):
        hf.write(tmp_path / "b.ply", cloud)


def test_points_outside_the_rows_and_columns_are_not_dropped(tmp_path):
    with pytest.warns(UserWarning, match="rows and columns"):
        hf.write(tmp_path / "a.pcd", hf.PointCloud(POINTS, grid=np.arange(4).reshape(2, 2)))
    assert len(hf.read(tmp_path / "a.pcd").xyz) == len(POINTS)


@pytest.mark.parametrize("row", [0, 3])
@pytest.mark.parametrize("note", ["peg\nby the gate", "a\n\n# 2, 3 or 4 pegs", 'the ""old""\npeg'])
def test_a_line_break_in_a_quoted_cell_is_text(tmp_path, row, note):
    rows = [f"{k},2.5,3,peg,7" for k in range(4)]
    rows[row] = rows[row].replace("peg", f'"{note}"')
    (tmp_path / "a.csv").write_text("\n".join(['"Easting\n(m)",y,z,code,crew', *rows]))
    hf.write(tmp_path / "b.csv", hf.read(tmp_path / "a.csv"))
    cloud = hf.read(tmp_path / "b.csv")
    assert cloud.xyz[:, 0].tolist() == [0, 1, 2, 3]
    assert cloud.features["code"][row] == note.replace('""', '"')
    assert (tmp_path / "b.csv").read_text().startswith("Easting")


@pytest.mark.parametrize("last", ["peg", 'peg"'])
def test_a_quote_that_swallows_rows_is_refused(tmp_path, last):
    (tmp_path / "a.csv").write_text(f'x,y,z,code\n1,2,3,a\n1,2,4,"b\n1,2,5,c\n1,2,6,{last}\n')
    with pytest.raises(ValueError, match="line 3 opens a quotation mark"):
        hf.read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("tail", "names"),
    [
        ("{r} 120 40 255", "red green blue alpha"),
        ("0 0.6 0.8 {r} 120 40 255", "nx ny nz red green blue alpha"),
        ("{r} 120 40 0 0.6 0.8", "red green blue nx ny nz"),
        ("-900 {r} 120 40", "intensity red green blue"),
        ("0.{r} 0.1 0.2", "red green blue"),
    ],
)
def test_columns_without_a_header_are_known_by_their_values(tmp_path, tail, names):
    rows = [f"1.5 2 {r} {tail.format(r=r)}\n" for r in (200, 210, 190)]
    (tmp_path / "a.xyz").write_text("".join(rows))
    assert list(hf.read(tmp_path / "a.xyz").features) == names.split()


def test_a_doubtful_guess_and_a_dropped_title_are_named(tmp_path):
    rows = [f"1.5 2 3 {v} {v + 9} {v + 5} {i}\n" for v, i in ((20, 90), (200, 80), (90, 7))]
    (tmp_path / "a.xyz").write_text("# Plot A\n" + "".join(rows))
    with pytest.warns(UserWarning, match="guessed to be red, green, blue, another"):
        cloud = hf.read(tmp_path / "a.xyz")
    with pytest.warns(UserWarning, match="lines above the table"):
        hf.write(tmp_path / "b.csv", cloud)


def test_words_in_an_unknown_code_page_are_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_bytes("x,y,z,code\n1,2,3,дуб\n".encode("cp1251"))
    with pytest.warns(UserWarning, match="not in UTF-8"):
        assert hf.read(tmp_path / "a.csv").xyz.tolist() == [[1, 2, 3]]


def test_other_readers_open_our_ply_and_csv(tmp_path):
    colours = dict.fromkeys(("red", "green", "blue"), np.arange(len(POINTS)).astype(np.uint8))
    for name in ("a.ply", "a.csv"):
        hf.write(tmp_path / name, hf.PointCloud(POINTS, features=colours))
    theirs = trimesh.load(tmp_path / "a.ply")
    assert np.array_equal(theirs.vertices, POINTS)
    assert np.array_equal(theirs.colors[:, 0], colours["red"])
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["z"]) for row in rows] == POINTS[:, 2].tolist()
