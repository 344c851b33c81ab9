"""Write a mesh as one glTF file, with an object for each of its objects and materials."""

import base64
import json
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.io.inventory import carry, keep
from napari_holefill.io.mesh import scenes
from napari_holefill.io.mesh.common import (
    COMMENTS,
    as_bytes,
    keep_features,
    texture_pair,
    warn_of_rounding,
)
from napari_holefill.io.mesh.gltf import document
from napari_holefill.io.mesh.gltf.document import Looks
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import COLOURS
from napari_holefill.records.mesh import NORMALS

_TYPE_NUMBERS = {np.dtype(code): number for number, code in document.TYPES.items()}
_SHAPES = {width: name for name, width in document.WIDTHS.items()}
_VERTEX_DATA, _INDICES = 34962, 34963


class _Builder:
    """The JSON and the one buffer of a new file."""

    def __init__(self, looks: Looks) -> None:
        self.buffer = bytearray()
        self.tree: dict[str, Any] = {"asset": {"version": "2.0", "generator": "napari-holefill"}}
        self.tree |= {key: list(entries) for key, entries in looks.tree.items()}
        for number, content in looks.pictures.items():
            image = {k: v for k, v in self.tree["images"][number].items() if k != "uri"}
            image.setdefault("mimeType", document.picture_type(content))
            self.tree["images"][number] = image | {"bufferView": self._view(content)}

    def add(self, kind: str, entry: dict[str, Any]) -> int:
        self.tree.setdefault(kind, []).append(entry)
        return len(self.tree[kind]) - 1

    def accessor(self, rows: Array, target: int) -> int:
        stored = {"u": f"<u{rows.itemsize}"}.get(rows.dtype.kind, "<f4")
        rows = rows.reshape(len(rows), -1).astype(stored)
        entry = {"bufferView": self._view(rows.tobytes(), target=target), "count": len(rows)}
        form = {"componentType": _TYPE_NUMBERS[rows.dtype], "type": _SHAPES[rows.shape[1]]}
        if rows.dtype == np.uint8:
            form["normalized"] = True
        elif np.isfinite(rows).all():
            form |= {"min": rows.min(axis=0).tolist(), "max": rows.max(axis=0).tolist()}
        return self.add("accessors", entry | form)

    def save(self, path: Path) -> None:
        buffer: dict[str, Any] = {"byteLength": len(self.buffer)}
        self.tree["buffers"] = [buffer]
        if path.suffix.lower() == ".gltf":
            encoded = base64.b64encode(self.buffer).decode()
            buffer["uri"] = f"data:application/octet-stream;base64,{encoded}"
            path.write_text(json.dumps(self.tree), "utf-8")
            return
        text = json.dumps(self.tree).encode()
        text += b" " * (-len(text) % 4)
        if (length := 28 + len(text) + len(self.buffer)) >= 2**32:
            raise ValueError("it holds at most 4 GiB; use .ply")
        with path.open("wb") as stream:
            stream.write(struct.pack("<4sII", b"glTF", 2, length))
            stream.write(struct.pack("<I4s", len(text), document.JSON_CHUNK) + text)
            stream.write(struct.pack("<I4s", len(self.buffer), document.BINARY_CHUNK) + self.buffer)

    def _view(self, content: bytes, **more: int) -> int:
        place = {"buffer": 0, "byteOffset": len(self.buffer), "byteLength": len(content)}
        self.buffer += content + bytes(-len(content) % 4)
        return self.add("bufferViews", place | more)


def write(path: Path, mesh: Mesh) -> None:
    """Write one file. Materials and textures that came from glTF are written as they were."""
    looks = carry(mesh, document.MATERIALS) or Looks({}, [], {})
    builder, (arrays, kept) = _Builder(looks), _vertex_arrays(mesh)
    materials = mesh.face_features.get("material", np.full(len(mesh.faces), ""))
    for name, faces in scenes.split(mesh, ("object", "material")):
        primitive = _primitive(builder, mesh, faces, arrays)
        if materials[faces[0]] in looks.names:
            primitive["material"] = looks.names.index(materials[faces[0]])
        entry = {"name": name, "primitives": [primitive], "extras": _extras(mesh, faces)}
        builder.add("nodes", {"name": name, "mesh": builder.add("meshes", entry)})
    builder.tree["scene"] = builder.add("scenes", {"nodes": [*range(len(builder.tree["nodes"]))]})
    if notice := carry(mesh, document.COPYRIGHT):
        builder.tree["asset"]["copyright"] = str(notice)
    builder.save(path)
    of_faces = ["object", "hole_id", "texcoord", "normals", *(["material"] if looks.names else [])]
    keep_features(path, mesh, kept, of_faces)
    warn_of_rounding(path, mesh)
    keep(scenes.UNIT, COMMENTS)
    if (unit := mesh.attributes.get(scenes.UNIT, "meter")) != "meter":
        warnings.warn(
            f"{path.name} holds the numbers unchanged. Their unit is the {unit}, but other "
            "programs will take it for the meter.",
            stacklevel=2,
        )


def _vertex_arrays(mesh: Mesh) -> tuple[dict[str, Array], list[str]]:
    """Return the attributes of all vertices, and the names of the features among them."""
    arrays, kept = {"POSITION": mesh.vertices}, list[str]()
    for attribute, names in (("NORMAL", NORMALS), ("TEXCOORD_0", texture_pair(mesh))):
        if names and set(names) <= mesh.features.keys():
            arrays[attribute] = np.column_stack([mesh.features[name] for name in names])
            kept += names
    if (colours := mesh.cloud().colours()) is not None:
        alpha = mesh.features.get("alpha", np.ones(len(colours)))
        is_share = alpha.dtype.kind == "f" and alpha.max() <= 1
        shades = np.column_stack([colours, alpha if is_share else as_bytes(alpha) / 255])
        shades = np.clip(np.nan_to_num(shades), 0, 1)
        are_bytes = np.allclose(255 * shades, np.rint(255 * shades), 0, 1e-9)
        arrays["COLOR_0"] = as_bytes(shades) if are_bytes else shades
        kept += (*COLOURS, "alpha")
    # glTF has float32 for our own attributes, which must hold their values.
    for name, values in mesh.features.items():
        if (
            name in kept
            or not re.fullmatch("[a-z][a-z0-9_]*", name)
            or values.dtype.kind not in "biuf"
        ):
            continue
        single = values.astype(np.float32).reshape(len(values), -1)
        is_texture = re.fullmatch(r"texcoord_[1-9]\d*", name) and single.shape[1] == 2
        if is_texture or (
            single.shape[1] <= 4 and np.array_equal(single.ravel(), values.ravel(), True)
        ):
            arrays[name.upper() if is_texture else f"_{name.upper()}"] = single
            kept.append(name)
    return arrays, kept


def _primitive(builder: _Builder, mesh: Mesh, faces: Ints, arrays: dict[str, Array]) -> Any:
    used, local = scenes.used_by(mesh, faces)
    at_corners = {
        attribute: mesh.face_features[name][faces].reshape(3 * len(faces), -1)
        for attribute, name in (("TEXCOORD_0", "texcoord"), ("NORMAL", "normals"))
        if name in mesh.face_features
    }
    if at_corners:  # glTF has them on vertices, so a vertex on a seam is stored once for each side.
        corners = mesh.faces[faces].ravel()
        _, firsts, local = np.unique(
            np.column_stack([corners, *at_corners.values()]), True, True, axis=0
        )
        used, at_corners = corners[firsts], {k: v[firsts] for k, v in at_corners.items()}
    own = {attribute: values[used] for attribute, values in arrays.items()} | at_corners
    if "TEXCOORD_0" in own:
        own["TEXCOORD_0"] = own["TEXCOORD_0"] * [1.0, -1.0] + [0, 1]
    if (normals := own.pop("NORMAL", np.zeros(0))).any():
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        lengths[np.abs(lengths - 1) < 1e-6] = 1
        own["NORMAL"] = np.where(lengths > 0, normals / np.maximum(lengths, 1e-30), [0, 0, 1.0])
    return {
        "attributes": {name: builder.accessor(rows, _VERTEX_DATA) for name, rows in own.items()},
        "indices": builder.accessor(local.ravel().astype(np.uint32), _INDICES),
    }


def _extras(mesh: Mesh, faces: Ints) -> dict[str, Any]:
    extras: dict[str, Any] = {"version": document.VERSION}
    extras["comments"] = list(mesh.attributes.get(COMMENTS) or ())
    if (ids := mesh.face_features.get("hole_id")) is not None:  # As runs: their ids and lengths.
        starts = np.flatnonzero(np.diff(ids[faces].astype(np.int64), prepend=-1))
        lengths = np.diff(starts, append=len(faces))
        extras["hole_id"] = [ids[faces][starts].tolist(), lengths.tolist()]
    return {document.EXTRAS: extras}
