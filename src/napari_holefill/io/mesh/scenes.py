"""What glTF and 3MF share: both hold a scene of several objects."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.io.checks import check_size
from napari_holefill.io.inventory import unread
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import COLOURS, blank
from napari_holefill.records.mesh import NORMALS

UNIT = "unit of length"
IMPLIED_UNIT = "_unit of length"
"""The attribute for a unit that a format fixes, so that no file of it states one."""
UNNAMED = "mesh"
MOST_PARTS = 1_000_000
_PLACEMENT = "placement of the objects, which is now part of their vertices"


@dataclass(frozen=True)
class Part:
    """One object, where the scene places it, and the features of its vertices and faces."""

    name: str
    vertices: Floats
    faces: Ints
    matrix: Floats
    features: Mapping[str, Array] = field(default_factory=dict)
    face_features: Mapping[str, Array] = field(default_factory=dict)


def free_name(name: str, taken: Collection[str]) -> str:
    """Return the name, with a number after it if it is taken."""
    free, number = name, len(taken)
    while free in taken:
        free, number = f"{name}_{number}", number + 1
    return free


def joined(parts: Sequence[Part], attributes: Mapping[str, Any]) -> Mesh:
    """Return the parts as one mesh, in the scene's coordinates."""
    if not (parts := [part for part in parts if len(part.faces)]):
        raise ValueError("it shows no triangle")
    check_size((sum(len(part.vertices) + len(part.faces) for part in parts), 3), np.float64)
    placed = [_placed(part) for part in parts]
    vertices, faces = [part.vertices for part in placed], [part.faces for part in placed]
    face_features = _stacked([part.face_features for part in placed], faces)
    if len(parts) > 1 or parts[0].name != UNNAMED:
        names = np.array([part.name for part in parts], object)
        face_features["object"] = np.repeat(names, [len(own) for own in faces])
    starts = np.cumsum([0, *map(len, vertices[:-1])])
    is_moved = any(not np.array_equal(part.matrix, np.eye(4)) for part in parts)
    return Mesh(
        np.vstack(vertices),
        np.vstack([start + own for start, own in zip(starts, faces, strict=True)]),
        features=_stacked([part.features for part in placed], vertices),
        face_features=face_features,
        attributes={**attributes, **unread([_PLACEMENT] if is_moved else [])},
    ).checked()


def _placed(part: Part) -> Part:
    if part.faces.min() < 0 or part.faces.max() >= len(part.vertices):
        raise ValueError("a face names a vertex that is not there")
    if np.array_equal(part.matrix, np.eye(4)):
        return part
    turn, features = part.matrix[:3, :3], dict(part.features)
    if set(NORMALS) <= features.keys():
        normals = np.column_stack([features[name] for name in NORMALS]) @ np.linalg.pinv(turn)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        features.update(zip(NORMALS, normals.T, strict=True))
    # A mirrored object keeps its outside.
    faces = part.faces[:, ::-1] if np.linalg.det(turn) < 0 else part.faces
    vertices = part.vertices @ turn.T + part.matrix[:3, 3]
    return Part(part.name, vertices, faces, np.eye(4), features, part.face_features)


def _stacked(features: Sequence[Mapping[str, Array]], rows: Sequence[Array]) -> dict[str, Array]:
    """Join the parts' features. A part without colours is white, so that its material shows."""
    stacked = {}
    for name, like in {k: v for own in features for k, v in own.items()}.items():
        is_colour = name in (*COLOURS, "alpha")
        each = [
            own[name]
            if name in own
            else np.full(len(r), 255, np.uint8)
            if is_colour
            else blank(like, len(r))
            for own, r in zip(features, rows, strict=True)
        ]
        if is_colour and any(values.dtype != np.uint8 for values in each):
            each = [values / 255 if values.dtype == np.uint8 else values for values in each]
        stacked[name] = np.concatenate(each)
    return stacked


def split(mesh: Mesh, by: Sequence[str]) -> Iterator[tuple[str, Ints]]:
    """Yield a name and the faces for each set of these face labels, in the order of the faces."""
    labels = [mesh.face_features[name].astype(str) for name in by if name in mesh.face_features]
    if not labels:
        yield UNNAMED, np.arange(len(mesh.faces))
        return
    _, firsts, kinds = np.unique(np.column_stack(labels), True, True, axis=0)
    names: set[str] = set()
    for first in np.sort(firsts).tolist():
        name = str(mesh.face_features["object"][first] if "object" in mesh.face_features else "")
        name = name or UNNAMED
        while name in names:
            name += "+"
        names.add(name)
        yield name, np.flatnonzero(kinds.ravel() == kinds.ravel()[first])


def used_by(mesh: Mesh, faces: Ints) -> tuple[Ints, Ints]:
    """Return the vertices that an object holds, and its faces by their numbers there."""
    if len(faces) == len(mesh.faces) and np.isfinite(mesh.vertices).all():
        return np.arange(len(mesh.vertices)), mesh.faces
    used, local = np.unique(mesh.faces[faces], return_inverse=True)
    return used, local.reshape(-1, 3)
