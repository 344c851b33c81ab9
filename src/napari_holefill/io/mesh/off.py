"""The Object File Format, with polygons and colours, which trimesh does not read."""

import re
from pathlib import Path

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.cloud.common import assemble, colours_as
from napari_holefill.io.mesh.common import mesh_of_polygons, text_rows, warn_of_features
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Mesh, PointCloud
from napari_holefill.records.cloud import COLOURS


def read(path: Path) -> Mesh | PointCloud:
    """Read OFF, with the prefixes ST, C and N for texture coordinates, colours and normals."""
    text = re.sub(r"#.*", "", read_text(path))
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
    if not face_count:
        return assemble(fields)
    faces = [
        (words[1 : int(words[0]) + 1], words[int(words[0]) + 1 :], int(words[0]))
        for words in rows[count:]
    ]
    if any(len(corners) != length for corners, _, length in faces):
        raise ValueError("a face has fewer corners than it says")
    per_polygon = {}
    if all(len(rest) >= 3 for _, rest, _ in faces):
        shades = np.array([rest[:3] for _, rest, _ in faces], float).T
        per_polygon = _whole(dict(zip(COLOURS, shades, strict=True)))
    return mesh_of_polygons(
        np.column_stack([fields.pop(axis) for axis in "xyz"]),
        np.array([length for _, _, length in faces]),
        np.array([corner for corners, _, _ in faces for corner in corners], np.int64),
        per_polygon=per_polygon,
        features=fields,
    )


def write(path: Path, mesh: Mesh) -> None:
    """Write OFF, with the vertices' colours and texture coordinates and the faces' colours."""
    warn_of_features(path, mesh, (*COLOURS, "alpha", "s", "t"), COLOURS)
    tables, prefix = [mesh.vertices], ""
    if colours := colours_as(mesh.cloud(), 8):
        alpha = mesh.features.get("alpha", np.full(len(mesh.vertices), 255, np.uint8))
        tables, prefix = [*tables, np.column_stack([*colours.values()]), alpha[:, None]], "C"
    if {"s", "t"} <= set(mesh.features):
        tables, prefix = [*tables, np.column_stack([mesh.features[k] for k in "st"])], "ST" + prefix
    shades = [mesh.face_features[name][:, None] for name in COLOURS if name in mesh.face_features]
    header = f"{prefix}OFF\n{len(mesh.vertices)} {len(mesh.faces)} 0\n"
    path.write_text(
        header + text_rows("", *tables) + text_rows("3 ", mesh.faces, *shades), newline="\n"
    )


def _whole(colours: dict[str, Array]) -> dict[str, Array]:
    """Return colours from 0 to 255 as bytes; those from 0 to 1 stay as they are."""
    if max((values.max() for values in colours.values()), default=0) <= 1:
        return colours
    return {name: np.clip(values, 0, 255).astype(np.uint8) for name, values in colours.items()}
