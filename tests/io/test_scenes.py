"""glTF and 3MF files that are put together by hand, as their specifications allow."""

import base64
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import trimesh
from PIL import Image

import napari_holefill as hf

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.usefixtures("in_its_own_folder"),
]
ZIGZAG = np.float32([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 2, 0), (1, 2, 0)])
COMPONENTS = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}


class Gltf:
    def __init__(self):
        self.raw = b""
        self.tree = {"asset": {"version": "2.0"}, "bufferViews": [], "accessors": []}
        self.tree |= {"nodes": [{"mesh": 0}], "scenes": [{"nodes": [0]}]}

    def view(self, content, **more):
        place = {"buffer": 0, "byteOffset": len(self.raw), "byteLength": len(content)}
        self.tree["bufferViews"].append(place | more)
        self.raw += content.ljust(len(content) + -len(content) % 4, b"\0")
        return {"bufferView": len(self.tree["bufferViews"]) - 1}

    def accessor(self, rows, view=None, **more):
        form = {"count": len(rows), "componentType": COMPONENTS[rows.dtype.str[1:]]}
        form["type"] = f"VEC{rows.shape[1]}" if rows.ndim == 2 else "SCALAR"
        view = self.view(rows.tobytes()) if view is None else view
        self.tree["accessors"].append(form | view | more)
        return len(self.tree["accessors"]) - 1

    def read(self, attributes=(), **primitive):
        attributes = {"POSITION": self.accessor(ZIGZAG), **dict(attributes)}
        self.tree["meshes"] = [{"primitives": [{"attributes": attributes, "mode": 5} | primitive]}]
        self.tree["buffers"] = [{"uri": "a%20b.bin", "byteLength": len(self.raw)}]
        Path("a b.bin").write_bytes(self.raw)
        Path("a.gltf").write_text(json.dumps(self.tree))
        return hf.read("a.gltf")


def upward_areas(mesh):
    first, second, third = mesh.vertices[mesh.faces].transpose(1, 0, 2)
    return np.cross(second - first, third - first)[:, 2] / 2


def test_strips_and_fans_become_triangles_that_face_one_way():
    assert upward_areas(Gltf().read()).tolist() == [0.5] * 4
    file = Gltf()
    fan = file.read(mode=6, indices=file.accessor(np.uint8([2, 0, 1, 3, 5, 4])))
    assert upward_areas(fan).tolist() == [0.5] * 4


@pytest.mark.parametrize("has_base", [True, False])
def test_sparse_values_replace_those_of_their_base_or_zeros(has_base):
    file, moved = Gltf(), np.float32([(1, 0, 7), (0, 2, 9)])
    indices = file.view(np.uint8([1, 4]).tobytes()) | {"componentType": 5121}
    sparse = {"count": 2, "indices": indices, "values": file.view(moved.tobytes())}
    mesh = file.read({"POSITION": file.accessor(ZIGZAG, None if has_base else {}, sparse=sparse)})
    expected = ZIGZAG * has_base
    expected[[1, 4]] = moved
    assert np.array_equal(mesh.vertices, expected)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i1", "i2"])
def test_normalised_and_interleaved_numbers_are_scaled(dtype):
    file, top = Gltf(), np.iinfo(dtype).max
    rows = (np.tile(ZIGZAG[:, :2] / 2, 2) * top).astype(dtype)
    view = file.view(rows.tobytes(), byteStride=4 * rows.itemsize)
    second = view | {"byteOffset": 2 * rows.itemsize}
    mesh = file.read({"TEXCOORD_0": file.accessor(rows[:, 2:], second, normalized=True)})
    hf.write("b.glb", mesh)
    for each in (mesh, hf.read("b.glb")):
        np.testing.assert_allclose(each.features["s"], rows[:, 2] / top, atol=1e-7)
        np.testing.assert_allclose(1 - each.features["t"], rows[:, 3] / top, atol=1e-7)


def test_a_texture_keeps_its_bytes_its_sampler_and_its_extension():
    noise = np.random.default_rng(0).integers(0, 256, (8, 8, 3), np.uint8)
    Image.fromarray(noise).save(jpeg := io.BytesIO(), "JPEG")
    Path("skin.jpg").write_bytes(jpeg.getvalue())
    texture = {"index": 0, "extensions": {"KHR_texture_transform": {"scale": [2, 2]}}}
    looks = {
        "materials": [{"pbrMetallicRoughness": {"baseColorTexture": texture}, "doubleSided": True}],
        "textures": [{"source": 0, "sampler": 0}],
        "samplers": [{"magFilter": 9728, "wrapS": 33648}],
        "extensionsUsed": ["KHR_texture_transform"],
    }
    file = Gltf()
    file.tree |= looks | {"images": [{"uri": "skin.jpg"}]}
    uv = file.accessor(ZIGZAG[:, :2].copy())
    hf.write("b.gltf", file.read({"TEXCOORD_0": uv, "TEXCOORD_1": uv}, material=0))
    tree = json.loads(Path("b.gltf").read_text())
    assert {key: tree[key] for key in looks} == looks
    assert "TEXCOORD_1" in tree["meshes"][0]["primitives"][0]["attributes"]
    view = tree["bufferViews"][tree["images"][0]["bufferView"]]
    buffer = base64.b64decode(tree["buffers"][0]["uri"].partition(",")[2])
    assert buffer[view["byteOffset"] :][: view["byteLength"]] == jpeg.getvalue()


def test_nested_nodes_place_vertices_and_turn_normals():
    file, half = Gltf(), 0.5**0.5
    file.tree["nodes"] = [
        {"children": [1], "translation": [10, 0, 0], "rotation": [half, 0, 0, half]},
        {"mesh": 0, "scale": [2, 3, 4]},
    ]
    mesh = file.read({"NORMAL": file.accessor(np.float32([(0, 0, 1)] * 6))})
    np.testing.assert_allclose(mesh.vertices[-1], (12, 0, 6), atol=1e-12)
    np.testing.assert_allclose(mesh.features["ny"], -1)


def test_a_count_or_an_index_may_have_a_decimal_point():
    mesh = Gltf().read()
    Path("a.gltf").write_text(json.dumps(json.loads(Path("a.gltf").read_text(), parse_int=float)))
    assert np.array_equal(hf.read("a.gltf").faces, mesh.faces)


def test_the_metres_of_gltf_reach_3mf():
    hf.write("b.3mf", Gltf().read())
    assert trimesh.load_scene("b.3mf").convert_units("millimeters").extents.max() == 2000


def test_morph_targets_and_skin_weights_are_named():
    file = Gltf()
    weights = file.accessor(np.ones((6, 4), "f4"))
    mesh = file.read({"WEIGHTS_0": weights}, targets=[{"POSITION": file.accessor(ZIGZAG)}])
    with pytest.warns(UserWarning, match="WEIGHTS_0, morph targets"):
        hf.write("b.glb", mesh)


def test_a_buffer_that_is_absent_short_or_elsewhere_is_named():
    Gltf().read()
    Path("a b.bin").write_bytes(bytes(20))
    with pytest.raises(ValueError, match="cut short"):
        hf.read("a.gltf")
    Path("a b.bin").unlink()
    with pytest.raises(ValueError, match=r"a b\.bin is missing"):
        hf.read("a.gltf")
    Path("a.gltf").write_text(Path("a.gltf").read_text().replace("a%20b", "../a"))
    with pytest.raises(ValueError, match="own folder"):
        hf.read("a.gltf")


def wedge(number, height, notes=""):
    corners = ((0, 0, 0), (1, 0, 0), (0, 0, height))
    vertices = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*corner) for corner in corners)
    faces = '<triangles><triangle v1="0" v2="1" v3="2"/></triangles>'
    mesh = f"<mesh><vertices>{vertices}</vertices>{faces}</mesh>"
    return f'<object id="{number}" {notes}>{mesh}</object>'


def read_3mf(objects, items, part="", unit="millimeter"):
    schemas = "http://schemas.microsoft.com/3dmanufacturing"
    start = f'<model xmlns="{schemas}/core/2015/02" xmlns:p="{schemas}/production/2015/06"'
    with zipfile.ZipFile("a.3mf", "w") as file:
        root = f"{start}><resources>{objects}</resources><build>{items}</build></model>"
        file.writestr("3D/3dmodel.model", root)
        file.writestr(
            "3D/Part.model", f'{start} unit="{unit}"><resources>{part}</resources></model>'
        )
    return hf.read("a.3mf")


def test_3mf_tells_objects_apart_by_their_part_and_number_and_not_by_name():
    moved = 'transform="1 0 0 0 1 0 0 0 1 0 0 100"'
    parts = f'<component objectid="1" p:path="/3D/Part.model" {moved}/><component objectid="1"/>'
    objects = (
        wedge(1, 2, 'name="pin"') + f'<object id="2"><components>{parts}</components></object>'
    )
    mesh = read_3mf(objects, '<item objectid="2"/>', wedge(1, 3, 'name="pin"'), "centimeter")
    assert mesh.vertices[mesh.faces[:, 2], 2].tolist() == [130, 2]
    assert len(set(mesh.face_features["object"])) == 2


def test_3mf_keeps_the_types_of_its_objects_and_other_formats_name_them():
    objects = wedge(1, 1) + wedge(2, 2, 'type="solidsupport"')
    hf.write("b.3mf", mesh := read_3mf(objects, '<item objectid="1"/><item objectid="2"/>'))
    with zipfile.ZipFile("b.3mf") as file:
        assert file.read("3D/3dmodel.model").count(b'type="solidsupport"') == 1
    with pytest.warns(UserWarning, match="such as support"):
        hf.write("b.obj", mesh)


def test_3mf_refuses_an_object_that_is_absent_or_holds_itself():
    with pytest.raises(ValueError, match="object 7"):
        read_3mf(wedge(1, 1), '<item objectid="7"/>')
    circle = '<object id="1"><components><component objectid="1"/></components></object>'
    with pytest.raises(ValueError, match="its own components"):
        read_3mf(circle, '<item objectid="1"/>')
