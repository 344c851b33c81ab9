"""What each mesh format keeps, as readers other than ours see it."""

import base64
import json
import struct
import warnings
import zipfile
import zlib
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import trimesh
from PIL import Image
from scenes import ball, cut, open_edges

import napari_holefill as hf
from napari_holefill.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
VERTICES, WHOLE = ball(300)
VERTICES = VERTICES.astype(np.float32).astype(float)
FACES = cut(VERTICES, WHOLE, (0, 0, 1), 0.6)
RGB = np.random.default_rng(0).integers(0, 256, (len(VERTICES), 3), np.uint8)
FEATURES = dict(zip(("red", "green", "blue", "nx", "ny", "nz"), [*RGB.T, *VERTICES.T], strict=True))
REPAIRED = hf.fill_mesh(hf.Mesh(VERTICES, FACES, features=FEATURES))
TENT = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\n"


def lost_in(path, record):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        hf.write(path, record)
    return " ".join(str(w.message) for w in heard if w.category is UserWarning)


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".glb", ".gltf", ".vtk", ".vtu"])
def test_a_format_keeps_order_colours_normals_marks_and_uncertainty(tmp_path, suffix):
    hf.write(path := tmp_path / f"a{suffix}", REPAIRED)
    back = hf.read(path)
    assert np.array_equal(back.faces, REPAIRED.faces)
    assert np.array_equal(back.vertices[: len(VERTICES)], VERTICES)
    assert np.array_equal(back.face_features["hole_id"], REPAIRED.record.face_features["hole_id"])
    assert np.array_equal(back.features["uncertainty"], REPAIRED.uncertainty)
    np.testing.assert_allclose(back.cloud().colours()[: len(RGB)] * 255, RGB)
    normals = np.column_stack([back.features[name] for name in ("nx", "ny", "nz")])
    np.testing.assert_allclose(normals[: len(VERTICES)], VERTICES, atol=1e-6)
    assert np.sum(normals * back.vertices, axis=1).min() > 0.95
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".off", ".stl"])
def test_trimesh_reads_what_our_own_writers_write(tmp_path, suffix):
    lost_in(path := tmp_path / f"a{suffix}", REPAIRED)
    seen = trimesh.load_mesh(path, process=False)
    np.testing.assert_allclose(seen.triangles, REPAIRED.vertices[REPAIRED.faces], atol=1e-7)
    if suffix in (".ply", ".obj"):
        assert np.array_equal(seen.visual.vertex_colors[seen.faces[0], :3], RGB[FACES[0]])


def test_a_glb_holds_what_its_specification_says(tmp_path):
    hf.write(tmp_path / "a.glb", REPAIRED)
    raw = (tmp_path / "a.glb").read_bytes()
    magic, version, length, size = struct.unpack("<4sIII", raw[:16])
    assert (magic, version, length) == (b"glTF", 2, len(raw))
    tree = json.loads(raw[20 : 20 + size])
    (primitive,) = tree["meshes"][0]["primitives"]

    def values(number, dtype, width):
        accessor = tree["accessors"][number]
        start = 28 + size + tree["bufferViews"][accessor["bufferView"]]["byteOffset"]
        return np.frombuffer(raw, dtype, accessor["count"] * width, start).reshape(-1, width)

    assert np.array_equal(values(primitive["indices"], "<u4", 1).ravel(), REPAIRED.faces.ravel())
    np.testing.assert_allclose(
        values(primitive["attributes"]["POSITION"], "<f4", 3), REPAIRED.vertices, atol=1e-7
    )
    assert np.array_equal(
        values(primitive["attributes"]["_UNCERTAINTY"], "<f4", 1)[:, 0], REPAIRED.uncertainty
    )


def test_a_scene_is_placed_and_keeps_its_objects_and_texture(tmp_path):
    picture = Image.fromarray(RGB.reshape(10, 30, 3))
    material = trimesh.visual.material.PBRMaterial("skin", baseColorTexture=picture)
    skin = trimesh.visual.TextureVisuals((VERTICES[:, :2] + 1) / 2, material)
    scene = trimesh.Scene()
    scene.add_geometry(trimesh.Trimesh(VERTICES, FACES, visual=skin, process=False), "a", "ball")
    scene.add_geometry(
        trimesh.creation.box(), "b", "box", transform=np.diag([-2.0, 2, 2, 1]) + 8 * np.eye(4, k=3)
    )
    scene.export(tmp_path / "a.glb")
    result = hf.fill_mesh(hf.read(tmp_path / "a.glb"))
    assert result.report.volume == pytest.approx(8 + 4.1, rel=0.01)
    assert "placement of the objects" in lost_in(tmp_path / "b.glb", result)
    seen = trimesh.load_scene(tmp_path / "b.glb", process=False).geometry
    assert list(seen) == ["ball", "box"]
    assert seen["ball"].is_watertight
    assert np.array_equal(seen["ball"].visual.material.baseColorTexture, picture)
    np.testing.assert_allclose(seen["ball"].visual.uv[FACES], skin.uv[FACES], atol=1e-6)
    np.testing.assert_allclose(seen["box"].bounds, [[7, -1, -1], [9, 1, 1]])
    assert "materials and textures" in lost_in(tmp_path / "b.ply", result)


def test_gltf_names_what_is_not_read_and_refuses_compression(tmp_path):
    hf.write(path := tmp_path / "a.gltf", hf.Mesh(VERTICES, FACES))
    tree = json.loads(path.read_text())
    tree["asset"]["copyright"] = "CC BY 4.0"
    path.write_text(json.dumps(tree | {"animations": [{"channels": [], "samplers": []}]}))
    assert lost_in(tmp_path / "b.gltf", hf.read(path)) == "b.gltf cannot hold the animations."
    assert json.loads((tmp_path / "b.gltf").read_text())["asset"]["copyright"] == "CC BY 4.0"
    path.write_text(json.dumps(tree | {"extensionsRequired": ["KHR_draco_mesh_compression"]}))
    with pytest.raises(ValueError, match="without compression"):
        hf.read(path)


def test_3mf_keeps_its_unit_names_and_metadata(tmp_path):
    names = np.full(len(FACES), "<knob> & co", object)
    attributes = {"unit of length": "inch", "3MF metadata": {"Designer": "A & B"}}
    hf.write(
        tmp_path / "a.3mf",
        hf.Mesh(VERTICES, FACES, face_features={"object": names}, attributes=attributes),
    )
    with zipfile.ZipFile(tmp_path / "a.3mf", "a") as archive:
        archive.writestr("Metadata/thumbnail.png", b"")
    result = hf.fill_mesh(hf.read(tmp_path / "a.3mf"))
    said = lost_in(tmp_path / "b.3mf", result)
    assert "mark on the patches" in said
    assert "thumbnail.png" in said
    model = ElementTree.fromstring(zipfile.ZipFile(tmp_path / "b.3mf").read("3D/3dmodel.model"))
    (only,) = model.findall(".//{*}object")
    assert (model.get("unit"), only.get("name"), model.find("{*}metadata").text) == (
        "inch",
        names[0],
        "A & B",
    )
    points = [[float(v.get(axis)) for axis in "xyz"] for v in only.findall(".//{*}vertex")]
    faces = [[int(t.get(f"v{k}")) for k in "123"] for t in only.findall(".//{*}triangle")]
    assert np.array_equal(points, result.vertices)
    assert open_edges(np.array(faces)) == 0
    assert "the inch" in lost_in(tmp_path / "b.glb", result)


def test_vtk_files_hold_what_their_specification_says(tmp_path):
    hf.write(tmp_path / "a.vtu", REPAIRED)
    arrays = {
        a.get("Name"): a.text.strip()
        for a in ElementTree.parse(tmp_path / "a.vtu").iter("DataArray")
    }
    # One compressed block comes after a header of 16 bytes, which is 24 characters.
    points = zlib.decompress(base64.b64decode(arrays["Points"][24:]))
    assert np.array_equal(np.frombuffer(points).reshape(-1, 3), REPAIRED.vertices)
    hf.write(tmp_path / "a.vtk", REPAIRED)
    cells = (tmp_path / "a.vtk").read_bytes().partition(b"CELLS ")[2].partition(b"\n")[2]
    rows = np.frombuffer(cells, ">i4", 4 * len(REPAIRED.faces)).reshape(-1, 4)
    assert np.array_equal(rows, np.insert(REPAIRED.faces, 0, 3, axis=1))


PYRAMID = "0 0 0 1 0 0 1 1 0 0 1 0 .5 .5 1"
POLYDATA = {
    "a.vtk": "# vtk DataFile Version 3.0\nroof\nASCII\nDATASET POLYDATA\n"
    f"POINTS 5 float\n{PYRAMID}\nPOLYGONS 4 16\n3 0 1 4\n3 3 2 1\n3 3 1 0\n3 1 2 4\n"
    "CELL_DATA 4\nSCALARS label int 1\nLOOKUP_TABLE default\n7 8 8 9\n"
    f"POINT_DATA 5\nCOLOR_SCALARS paint 3\n{PYRAMID}\n",
    "a.vtp": '<VTKFile type="PolyData" version="0.1" byte_order="LittleEndian"><PolyData>'
    '<Piece NumberOfPoints="5" NumberOfVerts="0" NumberOfPolys="3"><CellData>'
    '<DataArray type="Int32" Name="label" format="ascii">7 8 9</DataArray></CellData><Points>'
    f'<DataArray type="Float32" NumberOfComponents="3" format="ascii">{PYRAMID}</DataArray>'
    '</Points><Verts></Verts><Polys><DataArray type="Int32" Name="connectivity" format="ascii">'
    '0 1 4 3 2 1 0 1 2 4</DataArray><DataArray type="Int32" Name="offsets" format="ascii">3 7 10'
    "</DataArray></Polys></Piece></PolyData></VTKFile>",
}


@pytest.mark.parametrize("name", POLYDATA)
def test_vtk_polygonal_data_is_read_with_each_cell_its_value(tmp_path, name):
    (tmp_path / name).write_text(POLYDATA[name])
    mesh = hf.read(tmp_path / name)
    labels = mesh.face_features["label"]
    assert (mesh.faces[labels == 7].tolist(), mesh.faces[labels == 9].tolist()) == (
        [[0, 1, 4]],
        [[1, 2, 4]],
    )
    assert set(mesh.faces[labels == 8].ravel()) == {0, 1, 2, 3}
    assert name == "a.vtp" or np.array_equal(mesh.cloud().colours(), mesh.vertices)


def test_a_vtk_volume_is_refused(tmp_path):
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(VERTICES[:4], [("tetra", [[0, 1, 2, 3]])]))
    with pytest.raises(ValueError, match="extract its surface"):
        hf.read(tmp_path / "a.vtu")


@pytest.mark.parametrize("suffix", [".glb", ".gltf", ".3mf", ".vtk", ".vtu"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    hf.write(path := tmp_path / f"a{suffix}", hf.Mesh(VERTICES, FACES))
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ValueError, match="Cannot read"):
        hf.read(path)


def test_obj_keeps_the_normals_of_corners_and_all_labels(tmp_path):
    text = f"# scanned\n{TENT}vn 0 0 -1\nvn 0 -1 0\nvn -1 0 0\no tent\ng sides\ns 2\n"
    (tmp_path / "a.obj").write_text(text + "f 1//1 3//1 2//1\nf 1//2 2//2 4//2\nf 3//3 1//3 4//3\n")
    hf.write(tmp_path / "b.obj", hf.fill_mesh(hf.read(tmp_path / "a.obj"), holes=[1]))
    back = hf.read(tmp_path / "b.obj")
    expected = [[0, 0, -1], [0, -1, 0], [-1, 0, 0], [3**-0.5] * 3]
    np.testing.assert_allclose(back.face_features["normals"], np.tile(expected, 3))
    labels = [back.face_features[name].tolist() for name in ("object", "group", "smoothing")]
    assert labels == [["tent"] * 4, ["sides"] * 3 + [""], ["2"] * 4]
    assert back.attributes["comments"] == ["scanned"]


PLY = "ply\nformat ascii 1.0\ncomment by a scanner\nelement vertex 3\nproperty float x\n"
PLY += "property float y\nproperty float z\nproperty list uchar int seen_by\nelement face 1\n"
PLY += "property list uchar int vertex_indices\nelement camera 1\nproperty float focal\n"
PLY += "element edge 1\nproperty int vertex1\nproperty int vertex2\nend_header\n"
PLY += "0 0 0 1 5\n1 0 0 0\n0 1 0 0\n3 0 1 2\n35\n0 1\n"


@pytest.mark.parametrize(
    ("name", "text", "lost"),
    [
        ("a.ply", PLY, "vertex list seen_by, PLY element edge"),
        ("a.obj", f"{TENT}f 1 2 3\nl 1 4\n", "lines"),
        ("a.off", "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2 7\n", "further numbers of the faces"),
    ],
    ids=["ply", "obj", "off"],
)
def test_what_is_not_carried_is_named(tmp_path, name, text, lost):
    (tmp_path / name).write_text(text)
    assert (
        lost_in(tmp_path / f"b{name}", hf.read(tmp_path / name))
        == f"b{name} cannot hold the {lost}."
    )


def test_ply_keeps_comments_and_other_elements(tmp_path):
    (tmp_path / "a.ply").write_text(PLY)
    lost_in(tmp_path / "b.ply", hf.read(tmp_path / "a.ply"))
    raw = (tmp_path / "b.ply").read_bytes()
    assert b"\ncomment by a scanner\n" in raw
    assert raw.endswith(struct.pack("<f", 35))
    assert "PLY element camera" in lost_in(tmp_path / "b.stl", hf.read(tmp_path / "b.ply"))
    assert hf.read(tmp_path / "b.stl").attributes["comments"] == ["by a scanner"]


def test_a_material_library_that_stays_behind_is_named(tmp_path):
    (tmp_path / "a.obj").write_text(f"mtllib a.mtl\n{TENT}f 1 2 3\n")
    (tmp_path / "a.mtl").write_text("newmtl wood\n")
    (tmp_path / "out").mkdir()
    assert not lost_in(tmp_path / "b.obj", hf.read(tmp_path / "a.obj"))
    assert "a.mtl, which is not beside it" in lost_in(
        tmp_path / "out/b.obj", hf.read(tmp_path / "a.obj")
    )


@pytest.mark.parametrize("suffix", [".txt", ".npy", ".ply"])
def test_the_shell_takes_a_mask(tmp_path, suffix):
    marked, mask = VERTICES[:, 2] > 0.85, tmp_path / f"mask{suffix}"
    dented = np.where(marked[:, None], 0.8, 1) * VERTICES
    hf.write(tmp_path / "a.ply", hf.Mesh(dented, WHOLE))
    if suffix == ".ply":
        hf.write(mask, hf.PointCloud(dented[marked].round(6)))
    elif suffix == ".npy":
        np.save(mask, marked)
    else:
        mask.write_text("vertex\n" + "\n".join(map(str, np.flatnonzero(marked))), "utf-8-sig")
    assert (
        main(["fill", str(tmp_path / "a.ply"), str(tmp_path / "b.ply"), "--mask", str(mask)]) == 0
    )
    assert np.abs(np.linalg.norm(hf.read(tmp_path / "b.ply").vertices, axis=1) - 1).max() < 0.01


def test_the_shell_joins_and_cleans(tmp_path, capsys):
    faces = WHOLE[np.abs(VERTICES[WHOLE].mean(axis=1)[:, 2]) > 0.3]
    hf.write(source := tmp_path / "a.ply", hf.Mesh(VERTICES, np.vstack([faces, faces[:2]])))
    command = ["fill", str(source), str(tmp_path / "b.ply")]
    assert main([*command, "--join", "1+2", "--clean"]) == 0
    assert open_edges(hf.read(tmp_path / "b.ply").faces) == 0
    assert main([*command, "--join", "none", "--holes", "1,2"]) == 0
    assert main([*command, "--join", "first"]) == 1
    said = capsys.readouterr()
    assert said.out.count("joined by a band") == said.out.count("mended 2 doubled faces") == 1
    assert "such as 1+2" in said.err
