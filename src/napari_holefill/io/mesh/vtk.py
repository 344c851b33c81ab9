"""Surfaces in VTK's formats, through meshio: legacy (.vtk) and XML (.vtu and .vtp).

meshio reads unstructured grids and no polygonal data. The two differ only in their keywords and
in a list of cell types, so polygonal data is handed to it in the other form.
"""

import contextlib
import io
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.extras import require
from napari_holefill.io.cloud.common import assemble, colours_as
from napari_holefill.io.inventory import unread
from napari_holefill.io.mesh.common import (
    COMMENTS,
    as_bytes,
    bytes_of,
    keep_features,
    mesh_of_polygons,
    texture_pair,
)
from napari_holefill.io.mesh.ply_elements import decoded
from napari_holefill.records import Mesh, PointCloud
from napari_holefill.records.cloud import COLOURS
from napari_holefill.records.mesh import NORMALS

_TRIANGLE, _POLYGON = 5, 7
_SURFACES = ("triangle", "quad", "polygon")
# The names under which VTK's programs store what we have as several features.
_BUNDLES = {"Normals": NORMALS, "RGB": COLOURS, "RGBA": (*COLOURS, "alpha"), "TCoords": ("s", "t")}
_SIZED = {b"char": b"int8", b"signed_char": b"int8", b"short": b"int16", b"int": b"int32"}
_SIZED |= {b"long": b"int64", b"vtkIdType": b"int32"}
_SIZED |= {b"unsigned_" + name: b"u" + sized for name, sized in _SIZED.items()}
_OTHER_CELLS = "it holds lines, strips or single points; save the surface alone, as triangles"


def read(path: Path) -> Mesh | PointCloud:
    """Read the surface with all arrays of its points and cells."""
    require("meshio", "meshes", "Reading VTK files")
    import meshio

    raw, is_legacy, title = bytes_of(path), path.suffix.lower() == ".vtk", ""
    if is_legacy and (header := re.match(rb"(.*\n)(.*)", raw)):
        raw, title = header[1] + b"surface" + raw[header.end() :], decoded(header[2]).strip()
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, path.name).write_bytes(
            _legacy_arrays(_legacy_grid(raw)) if is_legacy else _xml_grid(raw)
        )
        with contextlib.redirect_stderr(io.StringIO()) as remarks:
            given = (meshio.vtk if is_legacy else meshio.vtu).read(Path(scratch, path.name))
    if remarks.getvalue():  # meshio skips what it cannot read, and prints that.
        raise ValueError(remarks.getvalue().removeprefix("Warning:"))
    points = np.asarray(given.points, np.float64)
    features = _features(given.point_data)
    attributes = unread(f"field data {name}" for name in given.field_data)
    if title and not re.match("vtk output|written by meshio", title):
        attributes[COMMENTS] = [title]
    attributes["_float32"] = given.points.dtype.itemsize == 4
    if is_legacy:
        promised = re.search(rb"(?m)^CELL_TYPES (\d+)", raw)
        if promised and int(promised[1]) != sum(map(len, given.cells)):
            raise ValueError("it is cut short, or holds cells that are no faces")
        # meshio passes over the cell data of polygons, and over tables of colours.
        attributes |= unread(["cell data"] * (b"\nCELL_DATA" in raw and not given.cell_data))
        attributes |= unread(["colour table"] * bool(re.search(rb"\nLOOKUP_TABLE \S+ \d", raw)))
    blocks = [k for k, block in enumerate(given.cells) if block.type in _SURFACES]
    if any(block.dim == 3 for block in given.cells):
        raise ValueError("it holds a volume of cells; extract its surface and save that")
    if not blocks:
        return assemble(dict(zip("xyz", points.T, strict=True)) | features, attributes=attributes)
    attributes |= unread(f"{b.type} cells" for b in given.cells if b.type not in _SURFACES)
    cells = [given.cells[k].data for k in blocks]
    of_cells = {
        n: np.concatenate([arrays[k] for k in blocks]) for n, arrays in given.cell_data.items()
    }
    per_polygon = _features(of_cells)
    if any(block.shape[1] > 3 for block in cells):  # Values at three corners would not fit.
        per_polygon = {
            f"{n}_" if n in ("texcoord", "normals") else n: v for n, v in per_polygon.items()
        }
    return mesh_of_polygons(
        points,
        np.concatenate([np.full(len(block), block.shape[1]) for block in cells]),
        np.concatenate([block.ravel() for block in cells]).astype(np.int64),
        per_polygon=per_polygon,
        features=features,
        attributes=attributes,
    )


def _legacy_grid(raw: bytes) -> bytes:
    if not (kind := re.search(rb"(?im)^DATASET\s+(\w+)", raw[:2000])):
        raise ValueError("it does not start as a VTK file does")
    if kind[1].upper() == b"UNSTRUCTURED_GRID":
        return raw
    if kind[1].upper() != b"POLYDATA":
        raise ValueError(f"it holds {kind[1].decode().lower().replace('_', ' ')}, and no surface")
    polygons = re.search(rb"(?m)^POLYGONS (\d+) (\d+)", raw)
    if not polygons or re.search(rb"(?m)^(LINES|VERTICES|TRIANGLE_STRIPS) \d+ \d+\s*$", raw):
        raise ValueError(_OTHER_CELLS)
    # From version 5 on, the first number counts the offsets, which are one more than the cells.
    count = int(polygons[1]) - bool(re.match(rb"\s*OFFSETS", raw[polygons.end() :][:20]))
    if count > len(raw):
        raise ValueError(f"it is cut short: its header promises {count:,} faces")
    is_binary = re.search(rb"(?im)^BINARY", raw[: kind.start()])
    cell = (
        _TRIANGLE
        if int(polygons[2]) == (4 if count == int(polygons[1]) else 3) * count
        else _POLYGON
    )
    types = np.full(count, cell, ">i4").tobytes() if is_binary else b"%d " % cell * count
    return b"".join(
        [
            raw[: kind.start(1)] + b"UNSTRUCTURED_GRID" + raw[kind.end(1) : polygons.start()],
            b"CELL_TYPES %d\n%s\nCELLS" % (count, types),
            raw[polygons.start() + len("POLYGONS") :],
        ]
    )


def _legacy_arrays(raw: bytes) -> bytes:
    """Declare normals, colours and texture coordinates as the plain arrays that meshio reads."""
    shade = b"unsigned_char" if re.search(rb"(?im)^BINARY", raw[:400]) else b"float"
    for declared, plain in (
        (rb"NORMALS \S+ (\w+)", rb"Normals \1 3"),
        (rb"TEXTURE_COORDINATES \S+ (\d) (\w+)", rb"TCoords \2 \1"),
        (rb"COLOR_SCALARS \S+ 3", b"RGB %s 3" % shade),
        (rb"COLOR_SCALARS \S+ 4", b"RGBA %s 4" % shade),
        (rb"COLOR_SCALARS (\S+) ([12])", rb"\1 %s \2" % shade),
    ):
        raw = re.sub(rb"(?m)^%s *\r?$" % declared, b"SCALARS %s\nLOOKUP_TABLE default" % plain, raw)
    if not re.match(rb"# vtk DataFile Version 5", raw):
        return raw
    # In such files meshio knows the whole numbers only by their sizes.
    declaration = rb"(?m)^(SCALARS \S+|VECTORS \S+|\S+ \d+ \d+) (%s)\b" % b"|".join(_SIZED)
    return re.sub(declaration, lambda found: b"%s vtktype%s" % (found[1], _SIZED[found[2]]), raw)


def _xml_grid(raw: bytes) -> bytes:
    xml, marker, appended = raw.partition(b"<AppendedData")
    if b"<PolyData" not in xml:
        return raw
    if re.search(rb'NumberOf(Verts|Lines|Strips)\s*=\s*"\s*[1-9]', xml):
        raise ValueError(_OTHER_CELLS)
    counts = [int(count) for count in re.findall(rb'NumberOfPolys\s*=\s*"\s*(\d+)', xml)]
    if len(counts) != 1 or counts[0] > 1000 * len(raw):
        raise ValueError("it does not hold one piece of a surface; merge its pieces")
    empty = rb"(?s)<(?:Verts|Lines|Strips)\s*(?:/>|>(.*?)</(?:Verts|Lines|Strips)>)"
    # meshio finds its way through appended data by the offsets of all arrays, the empty ones too.
    listed = b"%d " % _POLYGON * counts[0] + b"".join(re.findall(empty, xml))
    types = b'<DataArray type="UInt8" Name="types" format="ascii">%s</DataArray></Cells>' % listed
    xml = re.sub(empty, b"", xml).replace(b"</Polys>", types)
    xml = xml.replace(b"<Polys>", b"<Cells>").replace(b"NumberOfPolys", b"NumberOfCells")
    return re.sub(rb'(</?|type=")PolyData', rb"\1UnstructuredGrid", xml) + marker + appended


def _features(arrays: Mapping[str, Array]) -> dict[str, Array]:
    features: dict[str, Array] = {}
    for quoted, given in arrays.items():
        name = unquote(quoted)
        values = np.asarray(given, given.dtype.newbyteorder("=")).reshape(len(given), -1)
        if len(names := _BUNDLES.get(name, ())) == values.shape[1]:
            features |= zip(names, values.T, strict=True)
        else:
            features[name] = values[:, 0] if values.shape[1] == 1 else values
    return features


def write(path: Path, mesh: Mesh) -> None:
    """Write an unstructured grid of triangles, with every numeric feature as an array."""
    require("meshio", "meshes", "Writing VTK files")
    import meshio

    is_legacy, features = path.suffix.lower() == ".vtk", dict(mesh.features)
    kept = [*texture_pair(mesh)]
    features |= zip("st", [features.pop(name) for name in kept], strict=False)
    features |= colours_as(mesh.cloud(), 8)
    features |= {"alpha": as_bytes(features["alpha"])} if "alpha" in features else {}
    (of_points, names), (of_cells, face_names) = map(_arrays, (features, mesh.face_features))
    grid = meshio.Mesh(
        mesh.vertices,
        [("triangle", mesh.faces)],
        point_data=of_points,
        cell_data={name: [values] for name, values in of_cells.items()},
    )
    with contextlib.redirect_stderr(io.StringIO()):  # meshio prints remarks of its own.
        # Version 4.2 is the one that programs other than VTK itself read.
        meshio.vtk.write(path, grid, "4.2") if is_legacy else meshio.vtu.write(path, grid)
    keep_features(path, mesh, [*kept, *names], face_names)


def _arrays(features: Mapping[str, Array]) -> tuple[dict[str, Any], list[str]]:
    """Return the numeric features as VTK's arrays, and the names of those that are among them."""
    left = {name: values for name, values in features.items() if values.dtype.kind in "biuf"}
    kept, arrays = list(left), {}
    for bundle in ("Normals", "RGBA", "RGB", "TCoords"):
        if set(_BUNDLES[bundle]) <= left.keys():
            arrays[bundle] = np.column_stack([left.pop(name) for name in _BUNDLES[bundle]])
    for name, values in left.items():
        word = quote(name, "[]()") or "_"
        while word in arrays:
            word += "_"
        wide: dict[str, Any] = {"b": np.uint8, "f": np.promote_types(values.dtype, np.float32)}
        arrays[word] = values.astype(wide.get(values.dtype.kind, values.dtype))
    return arrays, kept
