"""What the mesh formats share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.io.checks import warn_not_kept
from napari_holefill.records import Mesh

_MOST_CORNERS_TRIED = 16


def mesh_of_polygons(
    vertices: Floats,
    lengths: Ints,
    corners: Ints,
    *,
    per_polygon: Mapping[str, Array] | None = None,
    corner_uv: Floats | None = None,
    **more: Any,
) -> Mesh:
    """Make a mesh from polygons of these `lengths`, whose `corners` are listed end to end."""
    if not len(lengths) or lengths.min() < 3:
        raise ValueError("it has no face, or one with under three corners")
    if corners.min() < 0 or corners.max() >= len(vertices):
        raise ValueError(f"a face names a vertex that is not among the {len(vertices):,}")
    starts = np.cumsum(lengths) - lengths
    polygon = np.repeat(np.arange(len(lengths)), lengths - 2)
    step = np.arange(len(polygon)) - (starts - 2 * np.arange(len(lengths)))[polygon]
    around = (
        np.column_stack([0 * step, step + 1, step + 2])
        + _apexes(vertices, starts, lengths, corners)[polygon, None]
    )
    at = starts[polygon, None] + around % lengths[polygon, None]
    face_features = {name: values[polygon] for name, values in (per_polygon or {}).items()}
    if corner_uv is not None:
        face_features["texcoord"] = corner_uv[at].reshape(-1, 6)
    attributes = dict(more.pop("attributes", {}))
    if lengths.max() > 3:
        attributes["polygons, which became triangles"] = True
    return Mesh(
        vertices, corners[at], face_features=face_features, attributes=attributes, **more
    ).checked()


def warn_of_features(
    path: Path, mesh: Mesh, vertex: tuple[str, ...], face: tuple[str, ...]
) -> None:
    """Name the features that are not among those that a format keeps."""
    lost = [f"vertices' {name}" for name in mesh.features if name not in vertex]
    lost += [f"faces' {name}" for name in mesh.face_features if name not in face]
    warn_not_kept(path, [part.replace("faces' hole_id", "mark on the patches") for part in lost])


def text_rows(prefix: str, *tables: Array) -> str:
    """Return a line for each row of the tables, with all of each number's digits."""
    rows = zip(*(table.tolist() for table in tables), strict=True)
    return "".join(f"{prefix}{' '.join(repr(n) for part in row for n in part)}\n" for row in rows)


def _apexes(vertices: Floats, starts: Ints, lengths: Ints, corners: Ints) -> Ints:
    """Return the corner of each polygon whose fan has the least area, and so does not fold."""
    apexes = np.zeros(len(lengths), np.int64)
    for length in np.unique(lengths[lengths > 3]):
        which = np.flatnonzero(lengths == length)
        points = vertices[corners[starts[which, None] + np.arange(length)]]
        areas = []
        for apex in range(min(length, _MOST_CORNERS_TRIED)):
            spokes = np.roll(points, -apex, axis=1)[:, 1:] - points[:, [apex]]
            areas.append(
                np.linalg.norm(np.cross(spokes[:, :-1], spokes[:, 1:]), axis=-1).sum(axis=1)
            )
        apexes[which] = np.argmax(np.array(areas) <= 1.001 * np.min(areas, axis=0), axis=0)
    return apexes
