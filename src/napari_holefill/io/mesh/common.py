"""What the mesh formats share."""

import codecs
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.io.inventory import carry, keep_fields
from napari_holefill.io.mesh.triangulating import triangulate
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Mesh, PointCloud
from napari_holefill.records.mesh import TEXTURE_PAIRS

COMMENTS = "comments"


def mesh_of_polygons(
    vertices: Floats,
    lengths: Ints,
    corners: Ints,
    *,
    per_polygon: Mapping[str, Array] | None = None,
    per_corner: Mapping[str, Array] | None = None,
    **more: Any,
) -> Mesh:
    """Make a mesh from polygons of these `lengths`, whose `corners` are listed end to end."""
    if not len(lengths) or lengths.min() < 3:
        raise ValueError("it has no face, or one with under three corners")
    if corners.min() < 0 or corners.max() >= len(vertices):
        raise ValueError(f"a face names a vertex that is not among the {len(vertices):,}")
    polygon, at = triangulate(vertices, lengths, corners)
    face_features = {name: values[polygon] for name, values in (per_polygon or {}).items()}
    for name, values in (per_corner or {}).items():
        face_features[name] = values[at].reshape(len(at), -1)
    attributes = dict(more.pop("attributes", {}))
    if lengths.max() > 3:
        attributes["polygons, which became triangles"] = True
    return Mesh(
        vertices, corners[at], face_features=face_features, attributes=attributes, **more
    ).checked()


def strip_triangles(corners: Ints) -> Ints:
    """Return the triangles of a strip, all wound as its first. Those that only join two go."""
    triangles = np.column_stack([corners[:-2], corners[1:-1], corners[2:]])
    triangles[1::2] = triangles[1::2, [1, 0, 2]]
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def keep_features(path: Path, mesh: Mesh, vertex: Collection[str], face: Collection[str]) -> None:
    """Say which features the file holds, and name the lost marks of patches in plain words."""
    keep_fields([*vertex, "uncertainty"])
    keep_fields([*face, "hole_id"], of_faces=True)
    lost = ["mark on the patches"] * ("hole_id" in mesh.face_features and "hole_id" not in face)
    lost += ["uncertainty"] * ("uncertainty" in mesh.features and "uncertainty" not in vertex)
    warn_not_kept(path, lost)


def warn_of_rounding(path: Path, mesh: Mesh) -> None:
    """Warn if a measured vertex changes when it is written as float32."""
    measured = mesh.face_features.get("hole_id", np.zeros(len(mesh.faces))) == 0
    rounded = (mesh.vertices.astype(np.float32) != mesh.vertices).any(axis=1)
    if rounded[mesh.faces[measured]].any():
        warn_not_kept(path, ["full precision of the vertices"])


def texture_pair(mesh: Mesh) -> tuple[str, ...]:
    """Return the names of the vertices' texture coordinates, if they have any."""
    return next((pair for pair in TEXTURE_PAIRS if set(pair) <= mesh.features.keys()), ())


def as_bytes(shades: Array) -> Array:
    """Return colours or opacities from 0 to 255, whether they were so or from 0 to 1."""
    scale = 255 if shades.dtype.kind == "f" and shades.max(initial=0) <= 1 else 1
    return np.clip(np.rint(shades * scale), 0, 255).astype(np.uint8)


def bytes_of(path: Path) -> bytes:
    """Return a file that may be text or binary. Text as an editor saves it becomes plain UTF-8."""
    raw = path.read_bytes()
    if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or re.match(rb"[^\n\r]*\r[^\n]", raw):
        return read_text(path).encode()
    return raw.removeprefix(codecs.BOM_UTF8)


def comments_in(text: str) -> dict[str, list[str]]:
    """Return the attribute for the comment lines at the top of a text file, if it has any."""
    top = re.match(r"(?:[ \t]*(?:#.*|\w*OFF[ \t]*(?:#.*)?|mtllib.*)?\r?\n){0,200}", text)
    lines = [line.strip() for line in re.findall("#(.*)", top[0] if top else "")]
    return {COMMENTS: found} if (found := [line for line in lines if line]) else {}


def comment_lines(record: Mesh | PointCloud, prefix: str) -> list[str]:
    """Return the record's comments, each as one line, and say that the file holds them."""
    comments = carry(record, COMMENTS) or ()
    comments = [comments] if isinstance(comments, str) else comments
    return [prefix + one_line(comment) for comment in comments]


def one_line(text: object) -> str:
    """Return a name or a remark such that it cannot start or continue another line."""
    return " ".join(str(text).split()).rstrip("\\")


def text_rows(prefix: str, *tables: Array) -> str:
    """Return a line for each row of the tables, with all of each number's digits."""
    rows = zip(*(table.tolist() for table in tables), strict=True)
    return "".join(f"{prefix}{' '.join(repr(n) for part in row for n in part)}\n" for row in rows)
