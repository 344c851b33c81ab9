import struct

import laspy
import numpy as np
import pye57
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ground, without

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.io.mesh import ply

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UTM = without(ground(), (30, 30), 6) + np.array([563000, 5146000, 900])
POINTS = [[1234.5, 2.25, -3.0], [4.0, 5.5, 6.125], [7.0, 8.0, 9.5], [1.5, 0.25, 2.0]]
ROWS = "1234.5,2.25,-3\n4,5.5,6.125\n7,8,9.5\n1.5,0.25,2\n"


def survey_file(path, version, point_format):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = [0.01, 0.01, 0.001], [563000, 5146000, 0]
    header.add_crs(pyproj.CRS.from_epsg(32633))
    header.vlrs.append(laspy.VLR("lab", 7, "notes", b"flown in May"))
    header.add_extra_dim(laspy.ExtraBytesParams("echo", "3u2"))
    header.add_extra_dim(
        laspy.ExtraBytesParams("width", "i2", scales=np.array([0.1]), offsets=np.array([5.0]))
    )
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(UTM), header=header))
    rng = np.random.default_rng(0)
    las.points.array.view(np.uint8)[:] = rng.integers(0, 120, las.points.array.nbytes)
    las.x, las.y, las.z = UTM.T
    las.classification = np.where(np.arange(len(UTM)) % 9, 2, 5)
    las.withheld = las.synthetic = np.zeros(len(UTM), bool)
    las.write(path)
    return laspy.read(path)


@pytest.mark.parametrize(
    ("version", "point_format", "suffix"),
    [("1.2", 3, ".las"), ("1.3", 1, ".laz"), ("1.4", 8, ".laz")],
)
def test_a_filled_survey_keeps_its_records_and_marks_the_new_ones(
    tmp_path, version, point_format, suffix
):
    old = survey_file(tmp_path / f"a{suffix}", version, point_format)
    assert main(["fill", str(tmp_path / f"a{suffix}"), str(tmp_path / f"b{suffix}")]) == 0
    new, count = laspy.read(tmp_path / f"b{suffix}"), len(UTM)
    for name in old.points.array.dtype.names:
        assert np.array_equal(new.points.array[name][:count], old.points.array[name]), name
    assert (new.header.version, new.header.parse_crs().to_epsg()) == (old.header.version, 32633)
    assert np.array_equal(
        [new.header.scales, new.header.offsets], [old.header.scales, old.header.offsets]
    )
    assert new.vlrs.get_by_id("lab")[0].record_data == b"flown in May"
    expected = hf.fill_points(hf.read(tmp_path / f"a{suffix}"))
    np.testing.assert_allclose(new.xyz[count:], expected.new_points, atol=0.00501, rtol=0)
    assert np.array_equal(new.synthetic, np.arange(len(new.x)) >= count)
    assert np.array_equal(new.hole_id > 0, new.synthetic)
    assert set(np.array(new.classification)[count:]) == {2}
    np.testing.assert_allclose(new.fill_uncertainty[count:], expected.uncertainty, rtol=1e-6)


@pytest.mark.parametrize("suffix", [".las", ".laz", ".ply", ".pcd", ".xyz", ".csv"])
def test_a_result_opens_again_and_tells_measured_from_filled(tmp_path, suffix):
    shade = np.random.default_rng(0).integers(0, 256, len(UTM), np.uint8)
    features = {"red": shade, "green": shade // 2, "blue": 255 - shade, "heat": shade / 7}
    result = hf.fill_points(hf.PointCloud(UTM, features=features))
    hf.write(tmp_path / f"a{suffix}", result)
    back = hf.read(tmp_path / f"a{suffix}")
    np.testing.assert_allclose(back.xyz, result.record.xyz, rtol=0, atol=1e-7 * ("la" in suffix))
    np.testing.assert_allclose(back.colours(), result.record.colours())
    for name in ("hole_id", "heat"):
        assert np.array_equal(back.features[name], result.record.features[name])


def test_what_a_cloud_format_loses_is_named(tmp_path):
    survey_file(tmp_path / "a.las", "1.2", 3)
    with pytest.warns(UserWarning, match="CRS"):
        hf.write(tmp_path / "a.ply", hf.read(tmp_path / "a.las"))
    assert hf.read(tmp_path / "a.ply").features["echo"].shape == (len(UTM), 3)
    with pytest.raises(ValueError, match=r"use \.las"):
        hf.write(tmp_path / "a.tif", hf.PointCloud(UTM))


@pytest.mark.parametrize("suffix", [".las", ".laz", ".ply", ".pcd"])
def test_a_cloud_that_is_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    hf.write(path, hf.PointCloud(UTM))
    path.write_bytes(path.read_bytes()[:-4800])
    with pytest.raises(ValueError, match="Cannot read"):
        hf.read(path)


def ply_file(encoding):
    header = f"ply\r\nformat {encoding} 1.0\r\nobj_info num_rows 2\r\nobj_info num_cols 2\r\n"
    header += "element vertex 3\r\n"
    header += (
        "property float x\r\nproperty float64 y\r\nproperty float z\r\nproperty short heat\r\n"
    )
    header += "element range_grid 4\r\nproperty list ushort int vertex_indices\r\nend_header\r\n"
    rows = [("fdfh", *point, -7) for point in POINTS[:3]] + [
        ("Hi", 1, 2),
        ("H", 0),
        ("Hi", 1, 0),
        ("Hi", 1, 1),
    ]
    if encoding == "ascii":
        return (header + "".join(" ".join(map(str, row[1:])) + " \r\n" for row in rows)).encode()
    order = ">" if "big" in encoding else "<"
    return header.encode() + b"".join(struct.pack(order + row[0], *row[1:]) for row in rows)


ENCODINGS = ["ascii", "binary_little_endian", "binary_big_endian"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_ply_in_every_encoding_with_a_range_grid(tmp_path, encoding):
    (tmp_path / "a.ply").write_bytes(ply_file(encoding))
    hf.write(tmp_path / "b.ply", hf.read(tmp_path / "a.ply"))
    cloud = hf.read(tmp_path / "b.ply")
    assert (cloud.xyz.tolist(), cloud.grid.tolist()) == (POINTS[:3], [[2, -1], [0, 1]])
    assert cloud.features["heat"].tolist() == [-7] * 3


@pytest.mark.filterwarnings("ignore")
@given(
    st.sampled_from(ENCODINGS),
    st.lists(st.tuples(st.integers(1, 130), st.binary(max_size=2)), max_size=3),
)
def test_a_mangled_ply_gives_a_cloud_or_an_error_of_our_own(tmp_path_factory, encoding, edits):
    content, path = bytearray(ply_file(encoding)), tmp_path_factory.mktemp("fuzz") / "a.ply"
    for back, replacement in edits:
        content[-back : -back + 1 or None] = replacement
    path.write_bytes(content)
    try:
        cloud = ply.read(path)
    except ValueError:
        return
    assert cloud.grid is None or cloud.grid.max() < len(cloud.xyz) <= 3


def test_pcd_text_with_gaps_and_packed_colour(tmp_path):
    header = "# .PCD\nVERSION .7\nFIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F F\n"
    header += "WIDTH 2\nHEIGHT 2\nPOINTS 4\n"
    as_float = struct.unpack("f", struct.pack("I", 0x102030))[0]
    for colour in (0x102030, as_float):
        rows = f"1 2 3 {colour}\nnan nan nan 0\n0 0 0 0\n4\t5  6 {colour} \n"
        (tmp_path / "a.pcd").write_text(f"{header}DATA ascii\n{rows}")
        cloud = hf.read(tmp_path / "a.pcd")
        assert cloud.grid.tolist() == [[0, -1], [-1, 1]]
        assert [cloud.features[name][1] for name in ("red", "green", "blue")] == [16, 32, 48]


def test_ptx_is_stored_by_columns_and_has_a_pose(tmp_path):
    pose = "0 1 0 0\n-1 0 0 0\n0 0 1 0\n10 20 30 1\n"
    scan = (
        "2\n2\n10 20 30\n0 1 0\n-1 0 0\n0 0 1\n" + pose + "1 0 0 .5\n0 0 0 .5\n2 0 0 .5\n0 3 1 .5\n"
    )
    (tmp_path / "a.ptx").write_text(scan)
    cloud = hf.read(tmp_path / "a.ptx")
    assert cloud.xyz.tolist() == [[10, 21, 30], [10, 22, 30], [7, 20, 31]]
    assert cloud.grid.tolist() == [[0, 1], [-1, 2]]
    (tmp_path / "a.ptx").write_text(2 * scan)
    assert len(hf.read(tmp_path / "a.ptx").xyz) == 6


def test_e57_scans_are_joined_in_their_common_frame(tmp_path):
    scan = dict(
        zip(("cartesianX", "cartesianY", "cartesianZ"), np.array(POINTS).T.copy(), strict=True)
    )
    with pye57.E57(str(tmp_path / "a.e57"), mode="w") as file:
        for shift in (0.0, 100.0):
            file.write_scan_raw(
                scan, rotation=np.array([1.0, 0, 0, 0]), translation=np.full(3, shift)
            )
    np.testing.assert_allclose(hf.read(tmp_path / "a.e57").xyz, [*POINTS, *np.add(POINTS, 100)])


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_holefill.core.extras.find_spec", lambda _: None)
    (tmp_path / "a.e57").write_bytes(b"ASTM-E57")
    with pytest.raises(ValueError, match=r"napari-holefill\[scans\]"):
        hf.read(tmp_path / "a.e57")


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "x,y,z\n" + ROWS,
        "Survey of 3 May 2020, plot 4\n\n//X (m)\tY (m)\tZ (m)\n" + ROWS.replace(",", "\t"),
        "X [m]  Y [m]  Z [m]\n" + ROWS.replace(",", "   ").replace("\n", " \r\n\r\n"),
        "Easting;Northing;Elevation\nm;m;m\n" + ROWS.replace(",", ";").replace(".", ",") + ";;\n",
        ROWS.replace(",", " ").replace(".", ","),
        "x;y;z;\n"
        + ROWS.replace(",", ";").replace(".", ",").replace("1234", "1.234").replace("\n", ";\n"),
        '"x","y","z"\n' + ROWS.replace("1234.5", '"1,234.5"'),
        "z, name, Y, X\n"
        + "".join(f"{z}, tree {k}, {y}, {x}\n" for k, (x, y, z) in enumerate(POINTS)),
        ("x,y,z\n" + ROWS).encode("utf-16"),
        ("Höhen\nx,y,z\n" + ROWS.replace("-", "−")).encode("utf-8-sig"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert hf.read(tmp_path / "a.csv").xyz.tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "cause", "options", "first"),
    [
        ("1,250;2,500;3\n4;5;6\n", "decimals or thousands", {"decimal": ","}, [1.25, 2.5, 3]),
        (
            "1 20 10 5\n2 21 11 6\n3 22 12 7\n",
            "number the points",
            {"columns": "id,y,x,z"},
            [10, 20, 5],
        ),
        ("a,b,c\n" + ROWS, "no column is x", {"columns": "x,y,z"}, POINTS[0]),
        ("x,y,z,Z\n1,2,3,4\n", "more than one column is z", {"columns": "x,y,w,z"}, [1, 2, 4]),
        (ROWS + "1,2\n", "line 5 has 2 values", None, None),
        (ROWS + "1,2,3,4\n", "line 5 has 4 values", None, None),
        ("x,y,z\n1,2,oops\n" + ROWS, "'oops' in data row 1", None, None),
        (ROWS + "#DIV/0!,2,3\n", "#DIV/0!' in data row 5", None, None),
        ("hello\nworld\n", "three numbers", None, None),
    ],
)
def test_an_ambiguous_table_is_refused_and_options_settle_it(
    tmp_path, content, cause, options, first
):
    (tmp_path / "a.xyz").write_text(content)
    with pytest.raises(ValueError, match=cause):
        hf.read(tmp_path / "a.xyz")
    if options:
        assert hf.read(tmp_path / "a.xyz", **options).xyz[0].tolist() == first


def test_pts_counts_its_points_and_has_colours(tmp_path):
    (tmp_path / "a.pts").write_text("2\n1.5 2 3 -900 10 20 30\n4 5 6 7 1 2 3\n")
    assert hf.read(tmp_path / "a.pts").features["blue"].tolist() == [30, 3]
    (tmp_path / "a.pts").write_text("3\n1.5 2 3\n4 5 6\n")
    with pytest.raises(ValueError, match="promises 3"):
        hf.read(tmp_path / "a.pts")


def test_options_give_a_grid_a_no_data_value_and_a_scale(tmp_path):
    (tmp_path / "a.txt").write_text("1000 2000 0\n3000 0 4000\n")
    grid = hf.read(tmp_path / "a.txt", columns="grid", nodata=0, depth_scale=0.001)
    assert np.array_equal(grid.data, [[1, 2, np.nan], [3, np.nan, 4]], equal_nan=True)
    assert hf.read(tmp_path / "a.txt", nodata=0, depth_scale=0.001).xyz.tolist() == [[3000, 0, 4]]
    np.save(tmp_path / "a.npy", POINTS)
    assert hf.read(tmp_path / "a.npy", columns="x,y,z").xyz.tolist() == POINTS


def test_text_written_to_a_table_stays_text(tmp_path):
    names = np.array(["=1+2", "a,b", 'say "hi"', "-5"], object)
    hf.write(tmp_path / "a.csv", hf.PointCloud(np.array(POINTS), features={"@name": names}))
    features = hf.read(tmp_path / "a.csv").features
    assert features["'@name"].tolist() == ["'=1+2", "a,b", 'say "hi"', "-5"]
