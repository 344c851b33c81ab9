import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import ball, cut, open_edges

import napari_holefill as hf
from napari_holefill.cli import main
from napari_holefill.mesh.geometry import face_vectors

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VERTICES, WHOLE = ball(300)
VERTICES = VERTICES.astype(np.float32).astype(float)
FACES = cut(VERTICES, WHOLE, (0, 0, 1), 0.6)
ELL = [(2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 2, 0), (0, 0, 0), (2, 0, 0)]
POINTS = "".join(f"{x} {y} {z}\n" for x, y, z in ELL)
PLY = "ply\nformat {} 1.0\nelement vertex 6\nproperty float x\nproperty float y\nproperty float z\n"
PLY += "element face 1\nproperty list uchar int vertex_indices\nproperty uchar red\nend_header\n"
POLYGONS = {
    "a.off": f"OFF # an L\n6 1 0\n\n{POINTS}6 0 1 2 3 4 5\n".encode(),
    "b.off": f"OFF 6 1\r\n{POINTS}6 0 1 2 3 4 5 255 0 0\r\n".encode("utf-16"),
    "a.obj": (
        "".join(f"v {p}\n" for p in POINTS.splitlines())
        + "vn 0 0 1\nf 1//1 2//1 3//1 \\\n-3 -2 -1\n"
    ).encode(),
    "a.ply": (PLY.format("ascii") + POINTS + "6 0 1 2 3 4 5 9\n").encode(),
    "c.ply": (PLY.format("ascii") + POINTS + "6 0 1 2 3 4 5 9\n").encode("utf-16"),
    "b.ply": PLY.format("binary_big_endian").encode()
    + struct.pack(">18fB6iB", *np.ravel(ELL), 6, *range(6), 9),
}


@pytest.mark.parametrize("name", POLYGONS)
def test_a_concave_polygon_becomes_triangles_that_do_not_fold(tmp_path, name):
    (tmp_path / name).write_bytes(POLYGONS[name])
    mesh = hf.read(tmp_path / name)
    assert np.array_equal(mesh.vertices, ELL)
    areas = face_vectors(mesh.vertices, mesh.faces)[:, 2]
    assert (areas.sum(), areas.min() >= 0) == (3, True)
    with pytest.warns(UserWarning, match="polygons"):
        hf.write(tmp_path / "out.ply", mesh)


@pytest.mark.filterwarnings("ignore")
@given(
    st.sampled_from(list(POLYGONS)),
    st.lists(st.tuples(st.integers(1, 70), st.binary(max_size=2)), max_size=3),
)
def test_a_mangled_mesh_is_sound_or_refused(tmp_path_factory, name, edits):
    content, path = bytearray(POLYGONS[name]), tmp_path_factory.mktemp("fuzz") / name
    for back, replacement in edits:
        content[-back : -back + 1 or None] = replacement
    path.write_bytes(content)
    try:
        record = hf.read(path)
    except ValueError:
        return
    assert isinstance(record, hf.PointCloud) or 0 <= record.faces.min() <= record.faces.max() < len(
        record.vertices
    )


@pytest.mark.parametrize("suffix", [".ply", ".obj"])
def test_the_shell_keeps_order_colours_and_texture_and_marks_the_patch(tmp_path, suffix):
    rng = np.random.default_rng(0)
    colours = dict(
        zip(
            ("red", "green", "blue"),
            rng.integers(0, 256, (3, len(VERTICES)), np.uint8),
            strict=True,
        )
    )
    mesh = hf.Mesh(
        VERTICES, FACES, features=colours, face_features={"texcoord": rng.random((len(FACES), 6))}
    )
    source, target = (tmp_path / f"{name}{suffix}" for name in "ab")
    hf.write(source, mesh)
    assert (
        main(["fill", str(source), str(target), "--method", "csrbf", "--kernel", "wendland2"]) == 0
    )
    back = hf.read(target)
    assert open_edges(back.faces) == 0
    assert np.array_equal(back.vertices[: len(VERTICES)], VERTICES)
    assert np.array_equal(back.faces[: len(FACES)], FACES)
    assert np.array_equal(back.face_features["hole_id"], np.arange(len(back.faces)) >= len(FACES))
    assert np.array_equal(
        back.face_features["texcoord"][: len(FACES)], mesh.face_features["texcoord"]
    )
    np.testing.assert_allclose(back.cloud().colours()[: len(VERTICES)], mesh.cloud().colours())


@pytest.mark.parametrize("suffix", [".off", ".stl"])
def test_a_format_that_cannot_mark_the_patch_says_so(tmp_path, suffix):
    result = hf.fill_mesh(VERTICES, FACES)
    with pytest.warns(UserWarning, match="mark on the patches"):
        hf.write(tmp_path / f"a{suffix}", result)
    back = hf.read(tmp_path / f"a{suffix}")
    assert open_edges(back.faces) == 0
    np.testing.assert_allclose(back.vertices[back.faces], result.vertices[result.faces], atol=1e-7)


def test_off_keeps_colours_and_texture_coordinates(tmp_path):
    shade = np.arange(len(VERTICES)).astype(np.uint8)
    features = {
        "red": shade,
        "green": 255 - shade,
        "blue": shade // 2,
        "s": shade / 300,
        "t": shade / 400,
    }
    hf.write(tmp_path / "a.off", hf.Mesh(VERTICES, FACES, features=features))
    back = hf.read(tmp_path / "a.off").features
    assert all(np.array_equal(back[name], values) for name, values in features.items())


def test_obj_keeps_materials_and_groups_and_its_seams_are_no_holes(tmp_path):
    text = "mtllib skin.mtl\nv 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nvt 0 0\nvt 1 0\nvt .5 .5\n"
    text += "g lid\nusemtl wood\nf 1/1 3/2 2/3\nf 1/2 2/1 4/3\n"
    text += "usemtl tin\nf 2/1 3/1 4/2\nf 3/3 1/3 4/1\n"
    (tmp_path / "a.obj").write_text(text)
    result = hf.fill_mesh(hf.read(tmp_path / "a.obj"))
    assert not result.holes
    hf.write(tmp_path / "b.obj", result)
    labels = hf.read(tmp_path / "b.obj").face_features
    assert (labels["material"].tolist(), set(labels["group"])) == (
        ["wood", "wood", "tin", "tin"],
        {"lid"},
    )
    assert "\nmtllib skin.mtl\nv " in (tmp_path / "b.obj").read_text()


def test_text_stl(tmp_path):
    facets = (
        "facet normal 0 0 0\nouter loop\n"
        + "".join(f" vertex {x!r} {y!r} {z!r}\n" for x, y, z in corners)
        + "endloop\nendfacet\n"
        for corners in VERTICES[WHOLE].tolist()
    )
    (tmp_path / "a.stl").write_text(f"solid ball\n{''.join(facets)}endsolid ball\n")
    mesh = hf.read(tmp_path / "a.stl")
    assert np.array_equal(mesh.vertices[mesh.faces], VERTICES[WHOLE])
    assert open_edges(mesh.faces) == 0


@pytest.mark.parametrize("suffix", [".ply", ".off", ".stl"])
def test_a_mesh_that_is_cut_short_is_refused(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    hf.write(path, hf.Mesh(VERTICES, FACES))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="Cannot read"):
        hf.read(path)
