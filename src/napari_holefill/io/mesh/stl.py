"""STL, binary or text. Corners at exactly one place become one vertex."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.io.inventory import carry, keep
from napari_holefill.io.mesh.common import COMMENTS, keep_features, warn_of_rounding
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Mesh

_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER = 84
_OWN_HEADER = "napari-holefill"
_COLOUR = "colour in the STL header"


def read(path: Path) -> Mesh:
    """Read the faces, with vertices in the order in which they first appear."""
    raw, face_features, attributes = path.read_bytes(), {}, {}
    count = int.from_bytes(raw[80:_HEADER], "little")
    # A binary file may start with "solid" too, so its length decides.
    if count and 0 <= len(raw) - _HEADER - count * _FACE.itemsize < _FACE.itemsize:
        rows = np.frombuffer(raw, _FACE, count, _HEADER)
        corners = rows["corners"].reshape(-1, 3).astype(np.float64)
        face_features = {"attribute": rows["attribute"].copy()} if rows["attribute"].any() else {}
        attributes = _of_header(raw[:80])
    elif b"endsolid" in raw[-2000:].replace(b"\0", b"").lower():
        text = read_text(path)
        solids = re.split(r"(?im)^[ \t]*solid\b(.*)", text)
        found = [re.findall(r"(?im)^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", s) for s in solids[::2]]
        corners = np.array([corner for solid in found for corner in solid], float).reshape(-1, 3)
        if len(corners) != 3 * len(re.findall(r"(?i)\bendfacet", text)):
            raise ValueError("it has a face without three corners")
        names = [name.strip() for name in ("", *solids[1::2])]
        if len(names) > 2:
            counts = [len(solid) // 3 for solid in found]
            face_features = {"object": np.repeat(np.array(names, object), counts)}
        elif names[-1]:
            attributes = {COMMENTS: names[1:]}
    else:
        raise ValueError("it is cut short, or is no STL file")
    if not len(corners) or len(corners) % 3:
        raise ValueError("it has no face, or one without three corners")
    _, first, place = np.unique(corners + 0.0, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    faces = np.argsort(order)[place].reshape(-1, 3)
    return Mesh(
        corners[first[order]], faces, face_features=face_features, attributes=attributes
    ).checked()


def write(path: Path, mesh: Mesh) -> None:
    """Write binary, which is float32."""
    keep_features(path, mesh, (), ("attribute",))
    warn_of_rounding(path, mesh)
    corners, rows = mesh.vertices[mesh.faces], np.zeros(len(mesh.faces), _FACE)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    rows["normal"] = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    rows["corners"], rows["attribute"] = corners, mesh.face_features.get("attribute", 0)
    path.write_bytes(_header(mesh) + len(rows).to_bytes(4, "little") + rows.tobytes())


def _of_header(header: bytes) -> dict[str, Any]:
    """Return the header's text as a comment. Some programs also put a colour there."""
    text = header.split(b"\0")[0].decode("latin-1").strip()
    if b"COLOR=" in header:
        return {_COLOUR: header}
    return {COMMENTS: [text]} if text and text != _OWN_HEADER else {}


def _header(mesh: Mesh) -> bytes:
    if header := carry(mesh, _COLOUR):
        return header
    # Readers take a file that starts with "solid" for text.
    text = re.sub(r"^(?=solid)", "STL: ", "; ".join(mesh.attributes.get(COMMENTS) or ()))
    header = text.encode("latin-1", "replace")
    if len(header) > 80 or not header:
        return _OWN_HEADER.encode().ljust(80)
    keep(COMMENTS)
    return header.ljust(80)
