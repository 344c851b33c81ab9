"""Wavefront OBJ. Libraries split or reorder vertices at texture seams, hence this parser."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.io.checks import warn_of_new_names
from napari_holefill.io.cloud.common import assemble
from napari_holefill.io.inventory import carry, unread
from napari_holefill.io.mesh.common import (
    comment_lines,
    comments_in,
    keep_features,
    mesh_of_polygons,
    one_line,
    text_rows,
    texture_pair,
)
from napari_holefill.io.text.decoding import read_text
from napari_holefill.io.text.endings import check_ending, check_last_face
from napari_holefill.records import Mesh, PointCloud
from napari_holefill.records.cloud import COLOURS
from napari_holefill.records.mesh import NORMALS

# A patch is in a group of this name, with its hole's id after it.
_PATCH = "holefill_patch_"
# A comment that starts so, with the version of this convention, gives a vertex its uncertainty.
_UNCERTAINTY = "# holefill uncertainty v1 "
# Nothing else in the format shows whether a file is whole.
_COUNTS, _COUNTS_WITHIN = r"(?m)^# holefill counts v1: (\d+) vertices, (\d+) faces\n", 2000
_LABELS = {"o": "object", "g": "group", "usemtl": "material", "s": "smoothing"}
_OTHER_PARTS = {"l": "lines", "p": "single points", "curv": "curves", "surf": "free-form surfaces"}
# In a line of names, only a # that stands alone starts a comment.
_COMMENT = re.compile(r"(?m)^([ \t]*(?:[og]|usemtl|mtllib)(?:[ \t]+(?!#(?!\S))\S+)*)(?=\s|$)|#.*")
_LIBRARIES, _FOLDER = "material libraries", "_obj folder"


def read(path: Path) -> Mesh | PointCloud:
    """Read vertices in their order, with colours, normals, texture, groups and materials."""
    check_ending(text := read_text(path), path, "mesh")
    tables, faces, counts, changes, attributes = _statements(text)
    _check_counts(text, len(tables["v"]), len(faces))
    attributes |= comments_in(re.sub(_COUNTS, "", text, count=1)) | {_FOLDER: path.parent.resolve()}
    if not tables["v"] or min(map(len, tables["v"])) < 3:
        raise ValueError("it has no vertex, or one with under three coordinates")
    vertices = np.array([words[:3] for words in tables["v"]], float)
    features = _vertex_features(tables["v"], text)
    known = 3 + len(features.keys() & {*COLOURS, "alpha"})
    attributes |= unread(["further numbers of the vertices"] * (max(map(len, tables["v"])) > known))
    if not faces:
        if len(tables["vn"]) == len(vertices):
            features |= zip(NORMALS, _table(tables["vn"], 3)[:-1].T, strict=True)
        elif tables["vn"]:
            attributes |= unread(["normals"])
        return assemble(dict(zip("xyz", vertices.T, strict=True)) | features, attributes=attributes)
    lengths = np.array([len(words) for words in faces])
    parts = [f"{word}//".split("/") for words in faces for word in words]
    seen, per_corner = np.repeat(counts, lengths, axis=0), {}
    corners = _indices([part[0] for part in parts], seen[:, 0])
    for k, key, name, width in ((1, "vt", "texcoord", 2), (2, "vn", "normals", 3)):
        if tables[key] and any(part[k] for part in parts):
            at = _indices([part[k] or "0" for part in parts], seen[:, k])
            if at.min() < -1 or at.max() >= len(tables[key]):
                raise ValueError(f"a face names a {key} line that is not there")
            per_corner[name] = _table(tables[key], width)[at]
        elif key == "vn" and len(tables[key]) == len(vertices):
            features |= zip(NORMALS, _table(tables[key], 3)[:-1].T, strict=True)
        elif tables[key]:
            attributes |= unread([f"{key} lines that no face uses"])
    if any(len(words) > 2 and float(words[2]) for words in tables["vt"]):
        attributes |= unread(["third texture coordinates"])
    if "normals" in per_corner and corners.min() >= 0 and corners.max() < len(vertices):
        listed = len(tables["vn"]) == len(vertices)  # Then unused vertices have theirs too.
        of_vertices = _table(tables["vn"], 3)[:-1] if listed else np.zeros_like(vertices)
        of_vertices[corners] = per_corner["normals"]
        if np.array_equal(of_vertices[corners], per_corner["normals"]):  # No edge is sharp.
            features |= zip(NORMALS, of_vertices.T, strict=True)
            del per_corner["normals"]
    mesh = mesh_of_polygons(
        vertices,
        lengths,
        corners,
        per_polygon=_labels(changes, len(faces)),
        per_corner=per_corner,
        features=features,
        attributes=attributes,
    )
    return check_last_face(text, path, mesh)


def _check_counts(text: str, vertices: int, faces: int) -> None:
    """Refuse a file that has less than its first comments promise: ours, or MeshLab's."""
    stated = re.search(_COUNTS, text[:_COUNTS_WITHIN])
    if stated is None and not text[-1:].isspace():  # Another program may have left them outdated.
        stated = re.search(r"(?m)^# Vertices: (\d+)\n# Faces: (\d+)$", text[:_COUNTS_WITHIN])
    if stated and (vertices < int(stated[1]) or faces < int(stated[2])):
        raise ValueError(
            f"it is cut short: a comment promises {stated[1]} vertices and {stated[2]} faces; if "
            "some were removed on purpose, remove that comment too"
        )


def _statements(text: str) -> tuple[dict[str, Any], list[Any], list[Any], dict[str, Any], Any]:
    """Return the tables of numbers, the faces, the tables' lengths at each, labels and the rest."""
    tables: dict[str, list[list[str]]] = {"v": [], "vt": [], "vn": []}
    faces, counts, changes = [], [], {key: {0: ""} for key in _LABELS}
    attributes: dict[str, Any] = {}
    for line in _COMMENT.sub(r"\1", text).replace("\\\n", " ").split("\n"):
        key, *words = line.split() or [""]
        if key in tables:
            tables[key].append(words)
        elif key == "f":
            faces.append(words)
            counts.append((len(tables["v"]), len(tables["vt"]), len(tables["vn"])))
        elif key in changes:
            changes[key][len(faces)] = " ".join(words)
        elif key == "mtllib":
            attributes.setdefault(_LIBRARIES, []).append(" ".join(words))
        elif key.lower() in (*tables, "f") or not re.fullmatch(r"([A-Za-z]\w{0,15})?", key):
            raise ValueError(f"it has the line {line.strip()[:40]!r}, which is no OBJ statement")
        elif key:
            attributes |= unread([_OTHER_PARTS.get(key, f"{key} lines")])
    return tables, faces, counts, changes, attributes


def _vertex_features(rows: list[list[str]], text: str) -> dict[str, Array]:
    features = {}
    if (width := min(*map(len, rows), 7)) >= 6:
        columns = np.array([words[3:width] for words in rows], float).T
        features = dict(zip((*COLOURS, "alpha"), columns, strict=False))
    if stated := re.findall(rf"(?m)^{_UNCERTAINTY}(\d+) (\S+)", text):
        numbers, values = np.array(stated, float).T
        if numbers.min() < 1 or numbers.max() > len(rows):
            raise ValueError("an uncertainty names a vertex that is not there")
        features["uncertainty"] = np.zeros(len(rows), np.float32)
        features["uncertainty"][numbers.astype(np.int64) - 1] = values
    return features


def _table(rows: list[list[str]], width: int) -> Floats:
    """Return the rows, and last one of zeros for the corners that name none."""
    return np.array([[*words, "0", "0", "0"][:width] for words in (*rows, [])], float)


def _indices(words: list[str], seen: Ints) -> Ints:
    """Count from 0. A negative number counts back from the entries `seen` so far."""
    numbers = np.array(words, np.int64)
    return np.where(numbers < 0, seen + numbers, numbers - 1)


def _labels(changes: dict[str, dict[int, str]], count: int) -> dict[str, Array]:
    """Return the faces' labels and hole ids, from the faces at which they change."""
    labels: dict[str, Array] = {}
    for key, name in _LABELS.items():
        names, runs = list(changes[key].values()), np.diff([*changes[key], count])
        if key == "g":
            ids = [
                int(found[1]) if (found := re.search(rf"\b{_PATCH}(\d+)$", n)) else 0 for n in names
            ]
            names = [re.sub(rf"\s*\b{_PATCH}\d+$", "", n) for n in names]
            labels |= {"hole_id": np.repeat(ids, runs).astype(np.uint32)} if any(ids) else {}
        elif key == "s":
            names = ["" if n in ("off", "0") else n for n in names]
        if any(names):
            labels[name] = np.repeat(np.array(names, object), runs)
    return labels


def write(path: Path, mesh: Mesh) -> None:
    """Write what `read` reads. The material library is named, not copied."""
    libraries = [one_line(name) for name in carry(mesh, _LIBRARIES) or ()]
    _warn_of_libraries_left_behind(path, libraries, mesh.attributes.get(_FOLDER))
    counts = f"# holefill counts v1: {len(mesh.vertices)} vertices, {len(mesh.faces)} faces"
    top = (counts, *comment_lines(mesh, "# "), *(f"mtllib {name}" for name in libraries))
    parts = [f"{line}\n" for line in top]
    columns, kept = [mesh.vertices], ["uncertainty"]
    if (colours := mesh.cloud().colours()) is not None:
        columns, kept = [*columns, colours], [*kept, *COLOURS]
        if (alpha := mesh.features.get("alpha")) is not None and alpha.min() < 255:
            columns.append(alpha[:, None] / (1 if alpha.dtype.kind == "f" else 255))
        kept.append("alpha")
    parts.append(text_rows("v ", *columns))
    corners = (mesh.faces + 1).astype(str)
    normals = NORMALS if set(NORMALS) <= mesh.features.keys() else ()
    gap = "/"
    for key, name, names in (("vt", "texcoord", texture_pair(mesh)), ("vn", "normals", normals)):
        if name in mesh.face_features:
            values = mesh.face_features[name].reshape(3 * len(corners), -1)
            table, at = np.unique(values, axis=0, return_inverse=True)
        elif names:
            table, at = (
                np.column_stack([mesh.features[n] for n in names]),
                np.asarray(mesh.faces, np.int64),
            )
            kept += names
        else:
            gap += "/"
            continue
        parts.append(text_rows(f"{key} ", table))
        corners, gap = corners + gap + (at.reshape(-1, 3) + 1).astype(str), "/"
    deviations = mesh.features.get("uncertainty", np.zeros(0))
    parts += [f"{_UNCERTAINTY}{k + 1} {deviations[k]!s}\n" for k in np.flatnonzero(deviations)]
    parts += _face_lines(path, mesh, corners)
    keep_features(path, mesh, kept, ("texcoord", "normals", "hole_id", *_LABELS.values()))
    path.write_text("".join(parts), encoding="utf-8", newline="\n")


def _face_lines(path: Path, mesh: Mesh, corners: Array) -> list[str]:
    none, lines = np.full(len(corners), "", object), []
    labels = {key: mesh.face_features.get(name, none).astype(str) for key, name in _LABELS.items()}
    ids = mesh.face_features.get("hole_id", np.zeros(len(corners))).astype(np.int64)
    labels["g"] = np.where(ids > 0, labels["g"] + f" {_PATCH}" + ids.astype(str), labels["g"])
    now, spelled = [""] * len(labels), {}
    for face, *names in zip(corners.tolist(), *(v.tolist() for v in labels.values()), strict=True):
        if names != now:
            for key, new, old in zip(labels, names, now, strict=True):
                if new != old:
                    name = spelled[new.strip()] = re.sub(r"(?<!\S)#(?!\S)", "_", one_line(new))
                    lines.append(f"{key} {name or ('off' if key == 's' else '')}\n")
            now = names
        lines.append(f"f {' '.join(face)}\n")
    warn_of_new_names(path, spelled)
    return lines


def _warn_of_libraries_left_behind(draft: Path, libraries: list[str], source: Path | None) -> None:
    target = draft.parent.parent  # A draft lies in a scratch folder beside its destination.
    for name in libraries if source else ():
        if source and (source / name).is_file() and not (target / name).is_file():
            warnings.warn(
                f"{draft.name} takes its materials from {name}, which is not beside it. "
                "Copy that file and its textures there.",
                stacklevel=2,
            )
