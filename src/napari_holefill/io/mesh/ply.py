"""PLY: a mesh if it has faces, and else a cloud."""

import io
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
from napari_holefill.io.inventory import carry, unread
from napari_holefill.io.mesh.common import (
    COMMENTS,
    bytes_of,
    comment_lines,
    mesh_of_polygons,
    one_line,
)
from napari_holefill.io.mesh.ply_elements import TYPES, Lists, read_body, read_header
from napari_holefill.io.text.endings import check_ending, check_last_face
from napari_holefill.records import Mesh, PointCloud

_GRID_SIZE = ("num_rows", "num_cols")
_OF_CORNERS = ("vertex_indices", "vertex_index", "texcoord")
_INFO, _ELEMENT = "PLY object information", "PLY element "
_NAMES = {code: name for name, code in TYPES.items()}


def read(path: Path) -> PointCloud | Mesh:
    """Read the vertices and faces with all their properties, and a Stanford range grid."""
    with io.BytesIO(bytes_of(path)) as stream:
        order, elements, remarks = read_header(stream)
        values = read_body(body := stream.read(), order, elements)
    text = body.decode("latin-1") if order == "=" else ""
    check_ending(text, path, "table" if elements.keys() == {"vertex"} else "mesh")
    if "tristrips" in elements:
        raise ValueError("it holds triangle strips; save it with faces")
    for name in values.keys() & {"vertex", "face"}:
        values[name] = {key: _as_rows(key, column) for key, column in values[name].items()}
    fields = {
        k.lower() if k in "XYZ" else k: v for k, v in _scalars(values.get("vertex", {})).items()
    }
    if not {"x", "y", "z"} <= fields.keys():
        raise ValueError("it has no vertices with x, y and z")
    attributes = _attributes(values, remarks) | {"_float32": fields["x"].dtype.itemsize == 4}
    if "face" in elements and elements["face"].count:
        return check_last_face(text, path, _mesh(fields, values["face"], attributes))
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
    lines = ["ply", "format binary_little_endian 1.0", *comment_lines(record, "comment ")]
    lines += [f"obj_info {one_line(line)}" for line in carry(record, _INFO) or ()]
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
    for key, properties in record.attributes.items():
        if key.startswith(_ELEMENT) and properties:
            elements.append(_element(key.removeprefix(_ELEMENT), carry(record, key)))
    lines += [line for header, _ in elements for line in header]
    with path.open("wb") as stream:
        stream.write("\n".join([*lines, "end_header\n"]).encode("utf-8", "replace"))
        stream.writelines(body for _, body in elements)


def _attributes(values: dict[str, dict[str, Any]], remarks: list[str]) -> dict[str, Any]:
    """Return all that the file holds besides its vertices, its faces and its range grid."""
    attributes: dict[str, Any] = {}
    for keyword, _, text in (line.replace("\t", " ").partition(" ") for line in remarks):
        if text and (keyword == "comment" or text.split()[0] not in _GRID_SIZE):
            attributes.setdefault(COMMENTS if keyword == "comment" else _INFO, []).append(text)
    for name, properties in values.items():
        lists = properties.keys() - _scalars(properties).keys()
        if not any(len(getattr(column, "lengths", column)) for column in properties.values()):
            continue
        if name in ("vertex", "face"):
            known = _OF_CORNERS if name == "face" else ()
            attributes |= unread(f"{name} list {key}" for key in sorted(lists) if key not in known)
        elif name != "range_grid":
            # The numbers of vertices may be others by the time of writing.
            is_plain = not lists and not any("vertex" in key for key in properties)
            attributes[_ELEMENT + name] = properties if is_plain else None
    return attributes


def _as_rows(name: str, column: Any) -> Any:
    """Return lists that all have one length as a feature with rows of numbers."""
    if not isinstance(column, Lists) or name in _OF_CORNERS or not len(column.items):
        return column
    is_even = (column.lengths == column.lengths[0]).all()
    return column.items.reshape(len(column.lengths), -1) if is_even else column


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
        per_corner={"texcoord": uv.items.reshape(-1, 2)} if textured and uv is not None else {},
        features=stacked_features(fields),
        attributes=attributes | unread(["face list texcoord"] * (uv is not None and not textured)),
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
