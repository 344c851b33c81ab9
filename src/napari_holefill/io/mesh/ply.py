"""PLY: a mesh if it has faces, and else a cloud."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Ints
from napari_holefill.io.cloud.common import (
    assemble,
    binary_columns,
    binary_features,
    stacked_features,
)
from napari_holefill.io.mesh.common import mesh_of_polygons
from napari_holefill.io.mesh.ply_elements import TYPES, Lists, read_body, read_header
from napari_holefill.records import Mesh, PointCloud

_GRID_SIZE = ("num_rows", "num_cols")
_NAMES = {code: name for name, code in TYPES.items()}


def read(path: Path) -> PointCloud | Mesh:
    """Read the vertices and faces with all their properties, and a Stanford range grid."""
    with path.open("rb") as stream:
        order, elements, remarks = read_header(stream)
        values = read_body(stream.read(), order, elements)
    if "tristrips" in elements:
        raise ValueError("it holds triangle strips; save it with faces")
    fields = {
        k.lower() if k in "XYZ" else k: v for k, v in _scalars(values.get("vertex", {})).items()
    }
    if not {"x", "y", "z"} <= fields.keys():
        raise ValueError("it has no vertices with x, y and z")
    attributes = {
        "_ply remarks": [r for r in remarks if not any(key in r for key in _GRID_SIZE)],
        "_float32": fields["x"].dtype.itemsize == 4,
    }
    if "face" in elements and elements["face"].count:
        return _mesh(fields, values["face"], attributes)
    cloud = assemble(fields, attributes=attributes)
    info = dict(words[1:] for line in remarks if len(words := line.split()) == 3)
    if "range_grid" not in elements or not set(_GRID_SIZE) <= info.keys():
        return cloud
    shape, cells = (
        tuple(int(info[key]) for key in _GRID_SIZE),
        next(iter(values["range_grid"].values()), None),
    )
    fits = isinstance(cells, Lists) and len(cells.lengths) == shape[0] * shape[1]
    if (
        not fits
        or cells is None
        or cells.items.max() >= len(cloud.xyz)
        or len(cloud.xyz) < len(fields["x"])
    ):
        raise ValueError("its range grid does not fit its vertices")
    firsts = np.append(cells.items.astype(np.int64), -1)[np.cumsum(cells.lengths) - cells.lengths]
    return replace(
        cloud, grid=np.where(cells.lengths > 0, np.maximum(firsts, -1), -1).reshape(shape)
    )


def write(path: Path, record: PointCloud | Mesh) -> None:
    """Write little-endian binary, with faces or a range grid if there are any."""
    cloud = record.cloud() if isinstance(record, Mesh) else record
    made_up = _patch_vertices(record) if isinstance(record, Mesh) else None
    lines = ["ply", "format binary_little_endian 1.0", *cloud.attributes.get("_ply remarks", ())]
    if cloud.grid is not None:
        lines += [
            f"obj_info {key} {n}" for key, n in zip(_GRID_SIZE, cloud.grid.shape, strict=True)
        ]
    elements = [_element("vertex", binary_columns(path, cloud, made_up))]
    if isinstance(record, Mesh):
        features = dict(record.face_features)
        lists = {"vertex_indices": record.faces.astype(np.int32)}
        lists |= {"texcoord": features.pop("texcoord")} if "texcoord" in features else {}
        elements.append(_element("face", lists | binary_features(path, features, lists)))
    elif cloud.grid is not None:
        header, body = _element(
            "range_grid", {"vertex_indices": cloud.grid.reshape(-1, 1).astype(np.int32)}
        )
        raw = np.frombuffer(body, np.uint8).reshape(-1, 5) * (cloud.grid.reshape(-1, 1) >= 0)
        elements.append((header, raw[(np.arange(5) == 0) | (raw[:, :1] == 1)].tobytes()))
    lines += [line for header, _ in elements for line in header]
    with path.open("wb") as stream:
        stream.write("\n".join([*lines, "end_header\n"]).encode("latin-1", "replace"))
        stream.writelines(body for _, body in elements)


def _scalars(properties: dict[str, Any]) -> dict[str, Array]:
    return {name: values for name, values in properties.items() if not isinstance(values, Lists)}


def _mesh(fields: dict[str, Array], face: dict[str, Any], attributes: dict[str, Any]) -> Mesh:
    corners, uv = face.get("vertex_indices", face.get("vertex_index")), face.get("texcoord")
    if not isinstance(corners, Lists):
        raise ValueError("its faces have no list of vertex_indices")
    textured = isinstance(uv, Lists) and np.array_equal(uv.lengths, 2 * corners.lengths)
    return mesh_of_polygons(
        np.column_stack([fields.pop(axis).astype(np.float64) for axis in "xyz"]),
        corners.lengths,
        corners.items.astype(np.int64),
        per_polygon=stacked_features(_scalars(face)),
        corner_uv=uv.items.reshape(-1, 2) if textured and uv is not None else None,
        features=stacked_features(fields),
        attributes=attributes,
    )


def _patch_vertices(mesh: Mesh) -> Ints:
    patch = mesh.face_features.get("hole_id", np.zeros(len(mesh.faces))) > 0
    return np.setdiff1d(mesh.faces[patch], mesh.faces[~patch])


def _element(name: str, properties: dict[str, Array]) -> tuple[list[str], bytes]:
    """Return an element's header and body. A property with rows of numbers is a list."""
    count = len(next(iter(properties.values())))
    header, columns = [f"element {name} {count}"], []
    for key, values in properties.items():
        kind = _NAMES[values.dtype.str[1:]]
        header.append(f"property {'list uchar ' * (values.ndim == 2)}{kind} {key}")
        if values.ndim == 2:
            columns.append(np.full((count, 1), values.shape[1], np.uint8))
        little = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        columns.append(little.view(np.uint8).reshape(count, -1))
    return header, np.hstack(columns).tobytes()
