"""Wavefront OBJ. Libraries split or reorder vertices at texture seams, hence this parser."""

import re
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.io.cloud.common import assemble
from napari_holefill.io.mesh.common import mesh_of_polygons, text_rows, warn_of_features
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Mesh, PointCloud
from napari_holefill.records.cloud import COLOURS

# A patch is a group of this name, with its hole's id after it.
_PATCH = "holefill_patch_"


def read(path: Path) -> Mesh | PointCloud:
    """Read vertices in their order, colours, texture coordinates, groups and materials."""
    text = re.sub(r"#.*", "", read_text(path).replace("\\\n", " "))
    points: dict[str, list[list[str]]] = {"v": [], "vt": []}
    faces, counts, changes, libraries = [], [], {"g": {0: ""}, "usemtl": {0: ""}}, []
    for line in text.split("\n"):
        key, *words = line.split() or [""]
        if key in points:
            points[key].append(words)
        elif key == "f":
            faces.append(words)
            counts.append((len(points["v"]), len(points["vt"])))
        elif key in ("g", "o", "usemtl"):
            changes["usemtl" if key == "usemtl" else "g"][len(faces)] = " ".join(words)
        elif key == "mtllib":
            libraries.append(line.strip())
    if not points["v"] or min(map(len, points["v"])) < 3:
        raise ValueError("it has no vertex, or one with under three coordinates")
    vertices = np.array([words[:3] for words in points["v"]], float)
    features = {}
    if min(map(len, points["v"])) >= 6:
        features = dict(zip(COLOURS, np.array([w[3:6] for w in points["v"]], float).T, strict=True))
    if not faces:
        return assemble(dict(zip("xyz", vertices.T, strict=True)) | features)
    lengths = np.array([len(words) for words in faces])
    parts = [f"{word}//".split("/") for words in faces for word in words]
    seen = np.repeat(counts, lengths, axis=0)
    corners, corner_uv = _indices([part[0] for part in parts], seen[:, 0]), None
    if points["vt"] and any(part[1] for part in parts):
        table = np.array([[*words, "0"][:2] for words in points["vt"]] + [["0", "0"]], float)
        at = _indices([part[1] or "0" for part in parts], seen[:, 1])
        if at.min() < -1 or at.max() >= len(table) - 1:
            raise ValueError("a face names a texture coordinate that is not there")
        corner_uv = table[at]
    return mesh_of_polygons(
        vertices,
        lengths,
        corners,
        per_polygon=_labels(changes, len(faces)),
        corner_uv=corner_uv,
        features=features,
        attributes={"_obj libraries": libraries},
    )


def write(path: Path, mesh: Mesh) -> None:
    """Write what `read` reads. The material library is named, not copied."""
    warn_of_features(path, mesh, COLOURS, ("texcoord", "group", "material", "hole_id"))
    colours, labels = mesh.cloud().colours(), mesh.face_features
    parts = [f"{line}\n" for line in mesh.attributes.get("_obj libraries", ())]
    parts.append(text_rows("v ", mesh.vertices, *([] if colours is None else [colours])))
    corners = (mesh.faces + 1).astype(str)
    if "texcoord" in labels:
        table, at = np.unique(labels["texcoord"].reshape(-1, 2), axis=0, return_inverse=True)
        parts.append(text_rows("vt ", table))
        corners = corners + "/" + (at.reshape(-1, 3) + 1).astype(str)
    none = np.full(len(corners), "", object)
    groups, ids = labels.get("group", none), labels.get("hole_id", np.zeros(len(corners), int))
    groups = np.where(ids > 0, _PATCH + ids.astype(str), groups)
    rows = zip(
        corners.tolist(), groups.tolist(), labels.get("material", none).tolist(), strict=True
    )
    now = ["", ""]
    for face, *names in rows:
        if names != now:
            changed = zip(("g", "usemtl"), names, now, strict=True)
            parts += [
                f"{key} {' '.join(str(new).split())}\n" for key, new, old in changed if new != old
            ]
            now = names
        parts.append(f"f {' '.join(face)}\n")
    path.write_text("".join(parts), encoding="utf-8", newline="\n")


def _indices(words: list[str], seen: Ints) -> Ints:
    """Count from 0. A negative number counts back from the entries `seen` so far."""
    numbers = np.array(words, np.int64)
    return np.where(numbers < 0, seen + numbers, numbers - 1)


def _labels(changes: dict[str, dict[int, str]], count: int) -> dict[str, Array]:
    """Return the faces' groups, materials and hole ids, from the faces at which they change."""
    labels = {}
    for name, key in (("group", "g"), ("material", "usemtl")):
        names, runs = list(changes[key].values()), np.diff([*changes[key], count])
        ids = [int(found[1]) if (found := re.fullmatch(rf"{_PATCH}(\d+)", n)) else 0 for n in names]
        if any(ids):
            labels["hole_id"] = np.repeat(ids, runs).astype(np.uint32)
        if any(names := ["" if id_ else n for n, id_ in zip(names, ids, strict=True)]):
            labels[name] = np.repeat(np.array(names, object), runs)
    return labels
