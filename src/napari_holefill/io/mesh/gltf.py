"""glTF 2.0, as text (.gltf) or binary (.glb), through trimesh."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.io.cloud.common import colours_as
from napari_holefill.io.inventory import carry, keep, unread
from napari_holefill.io.mesh import scenes
from napari_holefill.io.mesh.common import (
    COMMENTS,
    as_bytes,
    keep_features,
    texture_pair,
    warn_of_rounding,
)
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import COLOURS
from napari_holefill.records.mesh import NORMALS

_MATERIALS, _COPYRIGHT = "materials and textures", "copyright notice"
_RGBA = (*COLOURS, "alpha")
_READ_ATTRIBUTES = ("POSITION", "NORMAL", "COLOR_0", "TEXCOORD_0")
# Our key among a mesh's "extras", and the version of what it holds.
_EXTRAS, _VERSION = "holefill", 1


def read(path: Path) -> Mesh:
    """Read all objects of the scene as one mesh, with their colours, texture and materials."""
    trimesh, tree = scenes.load_trimesh("Reading glTF"), _tree(path)
    if needed := [name for name in tree.get("extensionsRequired", ()) if "material" not in name]:
        raise ValueError(f"it needs the extension {needed[0]}; save it without compression")
    scene = trimesh.load_scene(path, path.suffix.lower()[1:], process=False)
    parts, attributes = scenes.parts_of(scene)
    materials: dict[str, Any] = {}
    for part in parts:
        _read_features(part, materials)
    attributes |= unread(_other_contents(tree)) | ({_MATERIALS: materials} if materials else {})
    if notice := tree.get("asset", {}).get("copyright"):
        attributes[_COPYRIGHT] = notice
    if comments := _our_extras(parts[0].geometry).get("comments"):
        attributes[COMMENTS] = comments
    return scenes.joined(parts, attributes)


def _tree(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".gltf":
        return json.loads(read_text(path))
    with path.open("rb") as stream:
        if (header := stream.read(20))[:4] != b"glTF":
            raise ValueError("it does not start with 'glTF'")
        if int.from_bytes(header[8:12], "little") > path.stat().st_size:
            raise ValueError("it is cut short")
        return json.loads(stream.read(int.from_bytes(header[12:16], "little")))


def _other_contents(tree: dict[str, Any]) -> list[str]:
    lost = [key for key in ("animations", "skins", "cameras") if tree.get(key)]
    lost += [f"extension {name}" for name in tree.get("extensionsUsed", ())]
    lost += ["other scenes"] * (len(tree.get("scenes", ())) > 1)
    holders = [tree, *(item for key in ("scenes", "nodes", "meshes") for item in tree.get(key, ()))]
    extras = (item.get("extras") or {} for item in holders)
    if any(not isinstance(own, dict) or own.keys() - {_EXTRAS} for own in extras):
        lost.append("application data (extras)")
    for primitive in (p for mesh in tree.get("meshes", ()) for p in mesh.get("primitives", ())):
        names = [n for n in primitive.get("attributes", ()) if n not in _READ_ATTRIBUTES]
        lost += [f"vertex attribute {name}" for name in names if name[0] != "_"]
        lost += ["morph targets"] * bool(primitive.get("targets"))
    return lost


def _our_extras(geometry: Any) -> dict[str, Any]:
    extras = geometry.metadata.get(_EXTRAS, {})
    if extras.get("version", _VERSION) > _VERSION:
        raise ValueError("a newer release of napari-holefill wrote it; upgrade to read it")
    return extras


def _read_features(part: scenes.Part, materials: dict[str, Any]) -> None:
    geometry, visual, features = part.geometry, part.geometry.visual, part.features
    colours = getattr(visual, "vertex_attributes", {}).get("color")
    if colours is not None or visual.kind == "vertex":
        colours = np.asarray(visual.vertex_colors if colours is None else colours)
        colours = colours / 65535 if colours.dtype == np.uint16 else colours
        features.update(zip(_RGBA, as_bytes(colours).T, strict=False))
    if getattr(visual, "uv", None) is not None:
        features.update(zip("st", np.asarray(visual.uv).T, strict=True))
    # trimesh computes normals when asked for them, and has those of the file in its cache.
    if "vertex_normals" in geometry._cache:
        normals = geometry.vertex_normals @ np.linalg.pinv(part.matrix[:3, :3])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        features.update(zip(NORMALS, normals.T, strict=True))
    for name, values in geometry.vertex_attributes.items():
        values = np.asarray(values)
        features[name.lstrip("_").lower()] = (
            values.ravel() if values.size == len(values) else values
        )
    if (material := getattr(visual, "material", None)) is not None:
        name = material.name or "material"
        while materials.setdefault(name, material) is not material:
            name += "+"
        part.face_features["material"] = np.full(len(geometry.faces), name, object)
    ids, counts = np.array(_our_extras(geometry).get("hole_id", [[], []]), np.int64)
    if counts.sum() == len(geometry.faces):
        part.face_features["hole_id"] = np.repeat(ids, counts).astype(np.uint32)


def write(path: Path, mesh: Mesh) -> None:
    """Write one file, with an object for each of the mesh's objects and materials."""
    trimesh = scenes.load_trimesh("Writing glTF")
    materials, scene = carry(mesh, _MATERIALS) or {}, trimesh.Scene()
    plain = {*_RGBA, *NORMALS, *texture_pair(mesh)}
    # glTF has float32 for our own attributes, which must hold their values.
    custom = [
        name
        for name, values in mesh.features.items()
        if name not in plain and name.isidentifier() and name.islower() and values.ndim == 1
        if values.dtype.kind in "biuf" and np.array_equal(values.astype(np.float32), values, True)
    ]
    for name, faces in scenes.split(mesh, ("object", "material")):
        scene.add_geometry(_object(trimesh, mesh, faces, materials, custom), name, name)

    def annotate(tree: dict[str, Any]) -> None:
        if notice := carry(mesh, _COPYRIGHT):
            tree["asset"]["copyright"] = str(notice)

    export, options = (
        trimesh.exchange.gltf,
        {"tree_postprocessor": annotate, "unitize_normals": True},
    )
    if path.suffix.lower() == ".glb":
        path.write_bytes(export.export_glb(scene, **options))
    else:
        path.write_bytes(export.export_gltf(scene, embed_buffers=True, **options)["model.gltf"])
    of_faces = ["object", "hole_id", "texcoord", "normals", *(["material"] if materials else [])]
    keep_features(path, mesh, [*plain, *custom], of_faces)
    warn_of_rounding(path, mesh)
    scenes.warn_of_unit(path.name, mesh, "meter")
    keep(scenes.UNIT, COMMENTS)


def _object(
    trimesh: Any, mesh: Mesh, faces: Ints, materials: dict[str, Any], custom: list[str]
) -> Any:
    used, local = scenes.used_by(mesh, faces)
    at_corners = {
        name: mesh.face_features[name][faces].reshape(3 * len(faces), -1)
        for name in ("texcoord", "normals")
        if name in mesh.face_features
    }
    if at_corners:  # glTF has them on vertices, so a vertex on a seam is stored once for each side.
        rows = np.column_stack([mesh.faces[faces].ravel(), *at_corners.values()])
        _, firsts, local = np.unique(rows, True, True, axis=0)
        used, at_corners = (
            mesh.faces[faces].ravel()[firsts],
            {k: v[firsts] for k, v in at_corners.items()},
        )

    def columns(names: tuple[str, ...]) -> Array | None:
        has_all = names and set(names) <= mesh.features.keys()
        return np.column_stack([mesh.features[name][used] for name in names]) if has_all else None

    normals = at_corners.get("normals", columns(NORMALS))
    geometry = trimesh.Trimesh(mesh.vertices[used], local.reshape(-1, 3), process=False)
    uv, colours = at_corners.get("texcoord", columns(texture_pair(mesh))), None
    if rgb := colours_as(mesh.cloud(), 8):
        alpha = as_bytes(mesh.features.get("alpha", np.full(len(mesh.vertices), 255)))
        colours = np.column_stack([*rgb.values(), alpha])[used]
    material = (
        materials.get(mesh.face_features["material"][faces[0]])
        if materials and "material" in mesh.face_features
        else None
    )
    if uv is not None or material is not None:
        material = material or trimesh.visual.material.PBRMaterial(metallicFactor=0.0)
        geometry.visual = trimesh.visual.TextureVisuals(uv, material)
        geometry.visual.vertex_attributes.update({} if colours is None else {"color": colours})
    elif colours is not None:
        geometry.visual.vertex_colors = colours
    for name in custom:
        geometry.vertex_attributes[f"_{name.upper()}"] = mesh.features[name][used].astype(
            np.float32
        )
    if normals is not None:
        geometry.vertex_normals = normals
    extras: dict[str, Any] = {"comments": list(mesh.attributes.get(COMMENTS) or ())}
    if (ids := mesh.face_features.get("hole_id")) is not None:  # As runs: their ids and lengths.
        starts = np.flatnonzero(np.diff(ids[faces].astype(np.int64), prepend=-1))
        extras["hole_id"] = [
            ids[faces][starts].tolist(),
            np.diff(starts, append=len(faces)).tolist(),
        ]
    geometry.metadata[_EXTRAS] = {"version": _VERSION, **extras}
    return geometry
