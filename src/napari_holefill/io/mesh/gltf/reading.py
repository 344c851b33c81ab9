"""Read the objects of a glTF scene as one mesh."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.io.errors import damage_named
from napari_holefill.io.inventory import unread
from napari_holefill.io.mesh import scenes
from napari_holefill.io.mesh.common import COMMENTS, strip_triangles
from napari_holefill.io.mesh.gltf.document import (
    COPYRIGHT,
    EXTRAS,
    LOOKS,
    MATERIALS,
    VERSION,
    Document,
    Looks,
)
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import COLOURS
from napari_holefill.records.mesh import NORMALS

_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_READ_ATTRIBUTES = re.compile(r"POSITION|NORMAL|COLOR_0|TEXCOORD_\d+|_.+")
_READ_EXTENSIONS = re.compile("material|texture|mesh_quantization")


def read(path: Path) -> Mesh:
    """Read all objects of the scene as one mesh, with their colours, texture and materials."""
    with damage_named():
        document = Document(path)
        tree = document.tree
        for name in tree.get("extensionsRequired", ()):
            if not _READ_EXTENSIONS.search(name):
                raise ValueError(f"it needs the extension {name}; save it without compression")
        looks, shown = _looks(document), sorted(_shown(document), key=lambda each: each[0])
        parts, names = list[scenes.Part](), set[str]()
        for number, node_name, matrix in shown:
            mesh = document.entry("meshes", number)
            name = mesh.get("name") or node_name or scenes.UNNAMED
            name = scenes.free_name((node_name or name) if name in names else name, names)
            names.add(name)
            parts += _parts(document, mesh, name, matrix, looks)
        attributes = unread(_other_contents(tree, looks, {number for number, *_ in shown}))
        attributes |= {scenes.IMPLIED_UNIT: "meter"} | ({MATERIALS: looks} if looks.names else {})
        if notice := tree["asset"].get("copyright"):
            attributes[COPYRIGHT] = notice
        if shown and (comments := _our_extras(tree["meshes"][shown[0][0]]).get("comments")):
            attributes[COMMENTS] = comments
        return scenes.joined(parts, attributes)


def _shown(document: Document) -> Iterator[tuple[int, str, Floats]]:
    """Yield the number of each mesh in the scene, with its node's name and its placement."""
    tree = document.tree
    if not tree.get("scenes"):  # Such a file is a library of meshes.
        yield from ((number, "", np.eye(4)) for number in range(len(tree.get("meshes", ()))))
        return
    roots = document.entry("scenes", tree.get("scene", 0)).get("nodes", ())
    waiting = [(number, np.eye(4)) for number in reversed(roots)]
    for _ in range(scenes.MOST_PARTS):
        if not waiting:
            return
        number, above = waiting.pop()
        matrix = above @ _matrix(node := document.entry("nodes", number))
        if "mesh" in node:
            yield node["mesh"], node.get("name", ""), matrix
        waiting += [(child, matrix) for child in reversed(node.get("children", ()))]
    raise ValueError("its nodes go round in a circle, or are too many")


def _matrix(node: dict[str, Any]) -> Floats:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    matrix = np.diag([*node.get("scale", (1, 1, 1)), 1.0])
    if "rotation" in node:
        matrix[:3, :3] = Rotation.from_quat(node["rotation"]).as_matrix() @ matrix[:3, :3]
    matrix[:3, 3] = node.get("translation", 0)
    return matrix


def _parts(
    document: Document, mesh: dict[str, Any], name: str, matrix: Floats, looks: Looks
) -> Iterator[scenes.Part]:
    ids, counts = np.array(_our_extras(mesh).get("hole_id", [[], []]), np.int64)
    for primitive in mesh["primitives"]:
        if (
            primitive.get("mode", _TRIANGLES) < _TRIANGLES
            or "POSITION" not in primitive["attributes"]
        ):
            continue
        vertices = document.rows(primitive["attributes"]["POSITION"]).astype(np.float64)
        features = _features(document, primitive["attributes"])
        if vertices.shape[1] != 3 or any(len(v) != len(vertices) for v in features.values()):
            raise ValueError("it is damaged: the arrays of a mesh do not fit each other")
        faces, face_features = _faces(document, primitive, len(vertices)), {}
        if "material" in primitive:
            document.entry("materials", primitive["material"])
            face_features["material"] = np.full(
                len(faces), looks.names[primitive["material"]], object
            )
        if counts.sum() == len(faces):
            face_features["hole_id"] = np.repeat(ids, counts).astype(np.uint32)
        yield scenes.Part(name, vertices, faces, matrix, features, face_features)


def _faces(document: Document, primitive: dict[str, Any], count: int) -> Ints:
    has_indices = "indices" in primitive
    corners = document.rows(primitive["indices"]).ravel() if has_indices else np.arange(count)
    corners, mode = corners.astype(np.int64), primitive.get("mode", _TRIANGLES)
    if mode == _STRIP:
        return strip_triangles(corners)
    if mode == _FAN:
        return np.column_stack([np.full_like(corners[2:], corners[0]), corners[1:-1], corners[2:]])
    if mode != _TRIANGLES or len(corners) % 3:
        raise ValueError("it is damaged: the corners of a mesh make no whole triangles")
    return corners.reshape(-1, 3)


def _features(document: Document, accessors: dict[str, int]) -> dict[str, Array]:
    features: dict[str, Array] = {}
    for name, number in accessors.items():
        if name == "POSITION" or not _READ_ATTRIBUTES.fullmatch(name):
            continue
        values = document.rows(number)
        if name == "NORMAL":
            features.update(zip(NORMALS, values.T.astype(float), strict=True))
        elif name == "COLOR_0":
            if document.entry("accessors", number)["componentType"] == 5121:
                values = values if values.dtype == np.uint8 else np.rint(255 * values).astype("u1")
            features.update(zip((*COLOURS, "alpha"), values.T, strict=False))
        elif name == "TEXCOORD_0":  # Other formats count upward, from a picture's last row.
            features |= {"s": values[:, 0].astype(float), "t": 1 - values[:, 1].astype(float)}
        else:
            features[name.lstrip("_").lower()] = values[:, 0] if values.shape[1] == 1 else values
    return features


def _looks(document: Document) -> Looks:
    tree = {key: document.tree[key] for key in LOOKS if document.tree.get(key)}
    text = json.dumps([tree.get("materials"), tree.get("textures")])
    for key in ("extensionsUsed", "extensionsRequired"):
        if used := [name for name in document.tree.get(key, ()) if f'"{name}"' in text]:
            tree[key] = used
    names: list[str] = []
    for material in tree.get("materials", ()):
        names.append(scenes.free_name(material.get("name") or "material", names))
    pictures = enumerate(map(document.picture, tree.get("images", ())))
    return Looks(tree, names, {number: content for number, content in pictures if content})


def _other_contents(tree: dict[str, Any], looks: Looks, shown: set[int]) -> list[str]:
    lost = [key for key in ("animations", "skins", "cameras") if tree.get(key)]
    kept = ("KHR_mesh_quantization", *looks.tree.get("extensionsUsed", ()))
    lost += [f"extension {name}" for name in tree.get("extensionsUsed", ()) if name not in kept]
    if len(tree.get("scenes", ())) > 1:
        lost.append("other scenes")
    elif len(shown) < len(tree.get("meshes", ())):
        lost.append("objects outside the scene")
    holders = [tree, *(item for key in ("scenes", "nodes", "meshes") for item in tree.get(key, ()))]
    extras = (item.get("extras") or {} for item in holders)
    if any(not isinstance(own, dict) or own.keys() - {EXTRAS} for own in extras):
        lost.append("application data (extras)")
    for primitive in (p for mesh in tree.get("meshes", ()) for p in mesh["primitives"]):
        names = [name for name in primitive["attributes"] if not _READ_ATTRIBUTES.fullmatch(name)]
        lost += [f"vertex attribute {name}" for name in names]
        lost += ["morph targets"] if primitive.get("targets") else []
        lost += ["points and lines"] if primitive.get("mode", _TRIANGLES) < _TRIANGLES else []
    return lost


def _our_extras(mesh: dict[str, Any]) -> dict[str, Any]:
    extras = mesh["extras"].get(EXTRAS, {}) if isinstance(mesh.get("extras"), dict) else {}
    if extras.get("version", VERSION) > VERSION:
        raise ValueError("a newer release of napari-holefill wrote it; upgrade to read it")
    return extras
