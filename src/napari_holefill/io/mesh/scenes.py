"""What glTF and 3MF share: trimesh reads both as a scene of several objects."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.extras import require
from napari_holefill.io.inventory import unread
from napari_holefill.records import Mesh
from napari_holefill.records.cloud import blank

UNIT = "unit of length"
UNNAMED = "mesh"
_PLACEMENT = "placement of the objects, which is now part of their vertices"


@dataclass(frozen=True)
class Part:
    """One object where the scene places it, with the features of its vertices and faces."""

    name: str
    geometry: Any
    matrix: Floats
    features: dict[str, Array] = field(default_factory=dict)
    face_features: dict[str, Array] = field(default_factory=dict)


def load_trimesh(purpose: str) -> Any:
    """Import trimesh, with what it needs for scenes."""
    for module in ("trimesh", "networkx", "lxml"):
        require(module, "meshes", purpose)
    import trimesh

    return trimesh


def parts_of(scene: Any) -> tuple[list[Part], dict[str, Any]]:
    """Return the triangle meshes of a scene, and attributes for whatever else it shows."""
    parts, lost, order = list[Part](), [], {name: k for k, name in enumerate(scene.geometry)}
    nodes = [(*scene.graph[node], node) for node in scene.graph.nodes_geometry]
    for matrix, name, node in sorted(nodes, key=lambda node: (order[node[1]], str(node[2]))):
        if len(getattr(scene.geometry[name], "faces", ())):
            again = any(part.geometry is scene.geometry[name] for part in parts)
            parts.append(Part(str(node if again else name), scene.geometry[name], np.array(matrix)))
        else:
            lost.append("points and lines")
    if not parts:
        raise ValueError("it shows no triangle")
    if any(not np.array_equal(part.matrix, np.eye(4)) for part in parts):
        lost.append(_PLACEMENT)
    return parts, unread(lost)


def joined(parts: Sequence[Part], attributes: Mapping[str, Any]) -> Mesh:
    """Return the parts as one mesh, in the scene's coordinates."""
    vertices, faces, count = [], [], 0
    for part in parts:
        own, turn = np.asarray(part.geometry.faces, np.int64), part.matrix[:3, :3]
        vertices.append(np.asarray(part.geometry.vertices) @ turn.T + part.matrix[:3, 3])
        if own.min() < 0 or own.max() >= len(vertices[-1]):
            raise ValueError("a face names a vertex that is not there")
        # A mirrored object keeps its outside.
        faces.append(count + (own[:, ::-1] if np.linalg.det(turn) < 0 else own))
        count += len(vertices[-1])
    face_features = _stacked([part.face_features for part in parts], faces)
    if len(parts) > 1 or parts[0].name != UNNAMED:
        names = np.array([part.name for part in parts], object)
        face_features["object"] = np.repeat(names, [len(own) for own in faces])
    return Mesh(
        np.vstack(vertices),
        np.vstack(faces),
        features=_stacked([part.features for part in parts], vertices),
        face_features=face_features,
        attributes=attributes,
    ).checked()


def _stacked(features: Sequence[Mapping[str, Array]], rows: Sequence[Array]) -> dict[str, Array]:
    """Join the parts' features. A part without colours is white, so that its material shows."""
    stacked = {}
    for name, like in {k: v for own in features for k, v in own.items()}.items():
        white = 255 if name in ("red", "green", "blue", "alpha") else None
        stacked[name] = np.concatenate(
            [
                own.get(
                    name,
                    blank(like, len(r)) if white is None else np.full(len(r), white, like.dtype),
                )
                for own, r in zip(features, rows, strict=True)
            ]
        )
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


def warn_of_unit(name: str, mesh: Mesh, assumed: str) -> None:
    """Say that a format's fixed unit is not the one that the mesh is known to have."""
    if (unit := mesh.attributes.get(UNIT)) not in (None, assumed):
        warnings.warn(
            f"{name} holds the numbers unchanged. Their unit is the {unit}, but other programs "
            f"will take it for the {assumed}.",
            stacklevel=2,
        )
