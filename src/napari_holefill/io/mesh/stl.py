"""STL, binary or text. Corners at exactly one place become one vertex."""

import re
from pathlib import Path

import numpy as np

from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.mesh.common import warn_of_features
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Mesh

_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84


def read(path: Path) -> Mesh:
    """Read the faces, with vertices in the order in which they first appear."""
    raw, face_features = path.read_bytes(), {}
    count = int.from_bytes(raw[80:_HEADER], "little")
    # A binary file may start with "solid" too, so its length decides.
    if count and 0 <= len(raw) - _HEADER - count * _FACE.itemsize < _FACE.itemsize:
        rows = np.frombuffer(raw, _FACE, count, _HEADER)
        corners = rows["corners"].reshape(-1, 3).astype(np.float64)
        face_features = {"attribute": rows["attribute"].copy()} if rows["attribute"].any() else {}
    elif b"endsolid" in raw[-2000:].replace(b"\0", b"").lower():
        found = re.findall(r"(?im)^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", read_text(path))
        corners = np.array(found, float).reshape(-1, 3)
    else:
        raise ValueError("it is cut short, or is no STL file")
    if not len(corners) or len(corners) % 3:
        raise ValueError("it has no face, or one without three corners")
    _, first, place = np.unique(corners + 0.0, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    faces = np.argsort(order)[place].reshape(-1, 3)
    return Mesh(corners[first[order]], faces, face_features=face_features).checked()


def write(path: Path, mesh: Mesh) -> None:
    """Write binary, which is float32."""
    warn_of_features(path, mesh, (), ("attribute",))
    corners, rows = mesh.vertices[mesh.faces], np.zeros(len(mesh.faces), _FACE)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    rows["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    rows["corners"], rows["attribute"] = corners, mesh.face_features.get("attribute", 0)
    given = mesh.face_features.get("hole_id", np.zeros(len(rows))) == 0
    if (rows["corners"] != corners)[given].any():
        warn_not_kept(path, ["full precision of the vertices"])
    path.write_bytes(
        b"napari-holefill".ljust(80) + len(rows).to_bytes(4, "little") + rows.tobytes()
    )
