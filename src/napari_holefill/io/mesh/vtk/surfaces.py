"""Turn the cells and arrays of a VTK file into a mesh or a cloud, and a mesh into those."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.io.cloud.common import assemble, colours_as
from napari_holefill.io.inventory import unread
from napari_holefill.io.mesh.common import (
    as_bytes,
    keep_features,
    mesh_of_polygons,
    strip_triangles,
    texture_pair,
)
from napari_holefill.io.mesh.vtk import legacy_files, pieces, xml_files
from napari_holefill.io.mesh.vtk.pieces import Cells, Piece
from napari_holefill.records import Mesh, PointCloud
from napari_holefill.records.cloud import COLOURS
from napari_holefill.records.mesh import NORMALS

# The arrays that we have as several features.
_BUNDLES = {pieces.NORMALS: NORMALS, pieces.COLOURS_WITH_ALPHA: (*COLOURS, "alpha")}
_BUNDLES |= {pieces.COLOURS: COLOURS, pieces.TEXTURE: ("s", "t")}
# These are all VTK's numbers for types of cells.
_POINTS, _LINES, _POLYGONS = (0, 1, 2), (3, 4, 21, 35, 68, 75), (5, 7, 9)
_VOLUMES = (*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, 71, 72, 73, 74, 78, 79, 80)
_CORNER_TRIANGLES = [[0, 4, 7], [4, 1, 5], [5, 2, 6], [6, 3, 7]]
# The polygons, through all its points, of a pixel and of each kind of quadratic face.
_PARTS = {
    8: [[0, 1, 3, 2]],
    22: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    23: [*_CORNER_TRIANGLES, [4, 5, 6, 7]],
    28: [[0, 4, 8, 7], [4, 1, 5, 8], [8, 5, 2, 6], [7, 8, 6, 3]],
    30: [[0, 4, 5, 3], [4, 1, 2, 5]],
    34: [[0, 3, 6, 5], [3, 1, 4, 6], [6, 4, 2, 5]],
}


def read(path: Path) -> Mesh | PointCloud:
    """Read the faces of all pieces, with all arrays of their points and cells."""
    found, attributes = (legacy_files if path.suffix.lower() == ".vtk" else xml_files).read(path)
    piece = _joined(found)
    types = set(np.unique(piece.cells.types).tolist())
    if types & set(_VOLUMES):
        raise ValueError("it holds a volume of cells; extract its surface and save that")
    if others := types - {*_POINTS, *_LINES, *_POLYGONS, pieces.STRIP, *_PARTS}:
        raise ValueError(f"it holds cells of VTK's type {min(others)}; save them as triangles")
    attributes["_float32"] = piece.points.dtype.itemsize == 4
    attributes |= unread(["line cells"] if types & set(_LINES) else [])
    points, features = piece.points.astype(np.float64), _features(piece.of_points)
    owners, lengths, corners = _polygons(piece.cells)
    if not len(owners):
        attributes |= unread(f"cell data {name}" for name in piece.of_cells)
        features = {f"{n}_" if n in ("x", "y", "z") else n: v for n, v in features.items()}
        return assemble(dict(zip("xyz", points.T, strict=True)) | features, attributes=attributes)
    attributes |= unread(["vertex cells"] if types & set(_POINTS) else [])
    if types & _PARTS.keys() - {8}:
        attributes["quadratic cells, which became flat triangles"] = True
    per_polygon = {name: values[owners] for name, values in _features(piece.of_cells).items()}
    if types != {pieces.TRIANGLE} and (piece.cells.lengths > 3).any():
        # Values at three corners would not fit.
        per_polygon = {
            f"{n}_" if n in ("texcoord", "normals") else n: v for n, v in per_polygon.items()
        }
    return mesh_of_polygons(
        points, lengths, corners, per_polygon=per_polygon, features=features, attributes=attributes
    )


def _joined(found: Sequence[Piece]) -> Piece:
    if not found:
        raise ValueError("it holds no point")
    blocks, count = [], 0
    for piece in found:
        cells = piece.cells
        if ((cells.corners < 0) | (cells.corners >= len(piece.points))).any():
            raise ValueError(f"a cell names a point that is not among the {len(piece.points):,}")
        for arrays, rows in ((piece.of_points, piece.points), (piece.of_cells, cells.types)):
            if wrong := [name for name, values in arrays.items() if len(values) != len(rows)]:
                raise ValueError(f"its array {wrong[0]} does not have {len(rows):,} rows")
        blocks.append(cells._replace(corners=cells.corners + count))
        count += len(piece.points)
    return Piece(
        np.concatenate([piece.points for piece in found]),
        pieces.joined_cells(blocks),
        _stacked([piece.of_points for piece in found]),
        _stacked([piece.of_cells for piece in found if len(piece.cells.types)] or [{}]),
    )


def _stacked(arrays: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    if any(own.keys() != arrays[0].keys() for own in arrays):
        raise ValueError("its pieces do not all have the same arrays; merge them")
    return {name: np.concatenate([own[name] for own in arrays]) for name in arrays[0]}


def _polygons(cells: Cells) -> tuple[Ints, Ints, Ints]:
    """Return each polygon's cell and its number of corners, and all corners end to end."""
    starts, plain = np.cumsum(cells.lengths) - cells.lengths, np.isin(cells.types, _POLYGONS)
    owners: list[Ints] = [np.flatnonzero(plain)]
    lengths, corners = [cells.lengths[plain]], [cells.corners[np.repeat(plain, cells.lengths)]]

    def add(of_cells: Ints, polygons: Ints) -> None:
        owners.append(of_cells)
        lengths.append(np.full(len(polygons), polygons.shape[1]))
        corners.append(polygons.ravel())

    for kind, parts in _PARTS.items():
        which = np.flatnonzero(cells.types == kind)
        if (cells.lengths[which] != np.concatenate(parts).max() + 1).any():
            raise ValueError(f"a cell of VTK's type {kind} has a wrong number of points")
        for part in parts:
            add(which, cells.corners[starts[which, None] + part])
    for cell in np.flatnonzero(cells.types == pieces.STRIP):
        triangles = strip_triangles(cells.corners[starts[cell] :][: cells.lengths[cell]])
        add(np.full(len(triangles), cell), triangles)
    return np.concatenate(owners), np.concatenate(lengths), np.concatenate(corners)


def _features(arrays: Mapping[str, Array]) -> dict[str, Array]:
    features: dict[str, Array] = {}
    for name, values in arrays.items():
        if name == pieces.TEXTURE and not values[:, 2:].any():
            values = values[:, :2]
        if len(names := _BUNDLES.get(name, ())) == values.shape[1]:
            features |= zip(names, values.T, strict=True)
        else:
            features[unquote(name)] = values[:, 0] if values.shape[1] == 1 else values
    return features


def write(path: Path, mesh: Mesh) -> None:
    """Write an unstructured grid of triangles, with every numeric feature as an array."""
    features, kept = dict(mesh.features), [*texture_pair(mesh)]
    features |= zip("st", [features.pop(name) for name in kept], strict=False)
    features |= colours_as(mesh.cloud(), 8)
    features |= {"alpha": as_bytes(features["alpha"])} if "alpha" in features else {}
    (of_points, names), (of_cells, face_names) = map(_arrays, (features, mesh.face_features))
    cells = pieces.cells_of(pieces.TRIANGLE, 3 * np.arange(1, len(mesh.faces) + 1), mesh.faces)
    form = legacy_files if path.suffix.lower() == ".vtk" else xml_files
    form.write(path, Piece(mesh.vertices, cells, of_points, of_cells))
    keep_features(path, mesh, [*kept, *names], face_names)


def _arrays(features: Mapping[str, Array]) -> tuple[dict[str, Array], list[str]]:
    """Return the numeric features as VTK's arrays, and the names of those that are among them."""
    left = {name: values for name, values in features.items() if values.dtype.kind in "biuf"}
    kept, arrays = list(left), {}
    for bundle, names in _BUNDLES.items():
        if set(names) <= left.keys():
            arrays[bundle] = np.column_stack([left.pop(name) for name in names])
    for name, values in left.items():
        word = re.sub(r"[%\0-\x1f]", lambda found: quote(found[0]), name) or "_"
        while word in arrays:
            word += "_"
        arrays[word] = values.reshape(len(values), -1)
    wide = {"bool": "uint8", "float16": "float32"}
    return {k: v.astype(wide.get(v.dtype.name, v.dtype.name)) for k, v in arrays.items()}, kept
