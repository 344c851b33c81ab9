"""The Object File Format (OFF).

The parser is our own because trimesh is an optional dependency, and because it drops the normals
and texture coordinates of this format.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.cloud.common import assemble, colours_as
from napari_holefill.io.inventory import unread
from napari_holefill.io.mesh.common import (
    as_bytes,
    comment_lines,
    comments_in,
    keep_features,
    mesh_of_polygons,
    text_rows,
    texture_pair,
)
from napari_holefill.io.text.decoding import read_text
from napari_holefill.io.text.endings import check_ending, check_last_face
from napari_holefill.records import Mesh, PointCloud
from napari_holefill.records.cloud import COLOURS
from napari_holefill.records.mesh import NORMALS


def read(path: Path) -> Mesh | PointCloud:
    """Read OFF, with the prefixes ST, C and N for texture coordinates, colours and normals."""
    check_ending(whole := read_text(path), path, "mesh")
    text, attributes = re.sub(r"#.*", "", whole), dict[str, Any](comments_in(whole))
    if (header := re.match(r"\s*(ST)?(C)?(N)?OFF\s*(\d+)\s+(\d+)(?:[ \t]+\d+)?", text)) is None:
        raise ValueError("it does not start with OFF and the numbers of vertices and faces")
    rows = [words for line in text[header.end() :].split("\n") if (words := line.split())]
    count, face_count = int(header[4]), int(header[5])
    if len(rows) != count + face_count or not count:
        raise ValueError(f"its header promises {count + face_count:,} lines, not {len(rows):,}")
    if len({len(words) for words in rows[:count]}) > 1 or len(rows[0]) < 3:
        raise ValueError("its vertices do not all have the same numbers")
    columns = np.array(rows[:count], float).T
    names = ["x", "y", "z", *(["nx", "ny", "nz"] if header[3] else [])]
    if header[2]:
        names += [*COLOURS, "alpha"][: len(columns) - len(names) - 2 * bool(header[1])]
    fields = dict(zip([*names, *(["s", "t"] if header[1] else [])], columns, strict=False))
    fields |= _whole({name: fields[name] for name in (*COLOURS, "alpha") if name in fields})
    attributes |= unread(["further numbers of the vertices"] * (len(columns) > len(fields)))
    if not face_count:
        return assemble(fields, attributes=attributes)
    faces = [
        (words[1 : int(words[0]) + 1], words[int(words[0]) + 1 :], int(words[0]))
        for words in rows[count:]
    ]
    if any(len(corners) != length for corners, _, length in faces):
        raise ValueError("a face has fewer corners than it says")
    per_polygon = {}
    fewest, most = (extreme(len(rest) for _, rest, _ in faces) for extreme in (min, max))
    if fewest >= 3:
        shades = np.array([rest[: min(fewest, 4)] for _, rest, _ in faces], float).T
        per_polygon = _whole(dict(zip((*COLOURS, "alpha"), shades, strict=False)))
    attributes |= unread(["further numbers of the faces"] * (most > len(per_polygon)))
    mesh = mesh_of_polygons(
        np.column_stack([fields.pop(axis) for axis in "xyz"]),
        np.array([length for _, _, length in faces]),
        np.array([corner for corners, _, _ in faces for corner in corners], np.int64),
        per_polygon=per_polygon,
        features=fields,
        attributes=attributes,
    )
    return check_last_face(whole, path, mesh)


def write(path: Path, mesh: Mesh) -> None:
    """Write OFF, with the vertices' normals, colours and texture, and the faces' colours."""
    tables, prefix, kept = [mesh.vertices], "", list[str]()
    if set(NORMALS) <= mesh.features.keys():
        tables, prefix = [*tables, np.column_stack([mesh.features[k] for k in NORMALS])], "N"
        kept += NORMALS
    if colours := colours_as(mesh.cloud(), 8):
        alpha = as_bytes(mesh.features.get("alpha", np.full(len(mesh.vertices), 255)))
        tables, prefix = [*tables, np.column_stack([*colours.values(), alpha])], "C" + prefix
        kept += (*COLOURS, "alpha")
    if pair := texture_pair(mesh):
        tables, prefix = [*tables, np.column_stack([mesh.features[k] for k in pair])], "ST" + prefix
        kept += pair
    shaded = set(COLOURS) <= mesh.face_features.keys()
    of_faces = [name for name in (*COLOURS, "alpha") if shaded and name in mesh.face_features]
    keep_features(path, mesh, kept, of_faces)
    lines = [
        f"{prefix}OFF",
        *comment_lines(mesh, "# "),
        f"{len(mesh.vertices)} {len(mesh.faces)} 0\n",
    ]
    faces = text_rows("3 ", mesh.faces, *(mesh.face_features[name][:, None] for name in of_faces))
    path.write_text("\n".join(lines) + text_rows("", *tables) + faces, "utf-8", newline="\n")


def _whole(colours: dict[str, Array]) -> dict[str, Array]:
    """Return colours from 0 to 255 as bytes; those from 0 to 1 stay as they are."""
    if max((values.max() for values in colours.values()), default=0) <= 1:
        return colours
    return {name: np.clip(values, 0, 255).astype(np.uint8) for name, values in colours.items()}
