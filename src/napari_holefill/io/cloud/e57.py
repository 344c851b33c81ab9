"""ASTM E57, through pye57's binding of libE57Format."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.extras import require
from napari_holefill.io.checks import check_size
from napari_holefill.io.cloud.common import assemble, scanner_attributes
from napari_holefill.io.georeference import coordinate_unit
from napari_holefill.io.inventory import unread
from napari_holefill.records import PointCloud
from napari_holefill.records.cloud import COLOURS, blank

_NORMALS = {f"nor:normal{axis.upper()}": f"n{axis}" for axis in "xyz"}
_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_CELLS = ("rowIndex", "columnIndex")
# What a file or a scan holds that is read, or that only describes how it is stored.
_HANDLED = {"formatName", "guid", "versionMajor", "versionMinor", "e57LibraryVersion", "data3D"}
_HANDLED |= {"creationDateTime", "coordinateMetadata", "images2D", "points", "pose"}
_HANDLED |= {"indexBounds", "cartesianBounds", "sphericalBounds", "colorLimits", "intensityLimits"}
_HANDLED |= {"pointGroupingSchemes"}


def read(path: Path) -> PointCloud:
    """Read the valid points of all scans into their common frame, with all their fields."""
    require("pye57", extra="scans", purpose="E57")
    import pye57

    with pye57.E57(str(path)) as file:
        root, nodes = file.root, [file.data3d[k] for k in range(file.scan_count)]
        scans = [_read_scan(file.image_file, node) for node in nodes]
        positions = np.array([_pose(node)[1] for node in nodes])
        stated = root["coordinateMetadata"].value() if root.isDefined("coordinateMetadata") else ""
        left = ["photographs"] * (root.isDefined("images2D") and len(root["images2D"]) > 0)
        if {name for node in (root, *nodes) for name in _children(node)} - _HANDLED:
            left.append("descriptions of the scans")
        texts = (k for node in nodes for k, v in _fields(node).items() if not hasattr(v, "minimum"))
        left += [f"text field {name}" for name in texts]
    if not scans:
        raise ValueError("it holds no scan")
    likes = {name: values for scan in scans for name, values in scan.items()}
    fields = {
        name: np.concatenate([scan.get(name, blank(like, len(scan["x"]))) for scan in scans])
        for name, like in likes.items()
    }
    if len(scans) > 1:
        fields["scan"] = np.repeat(np.arange(len(scans), dtype="u2"), [len(s["x"]) for s in scans])
    crs = _crs(path, stated)
    attributes = scanner_attributes(positions) | unread(
        left + ["CRS text"] * bool(stated and not crs)
    )
    cloud = assemble(fields, crs=crs, unit=coordinate_unit(crs) or "m", attributes=attributes)
    return cloud if len(scans) > 1 else _organised(cloud)


def _children(node: Any) -> list[str]:
    return [node.get(k).elementName() for k in range(node.childCount())]


def _number(node: Any) -> float:
    """Return a number, which any element may give as a scaled integer."""
    return float(node.scaledValue() if hasattr(node, "scaledValue") else node.value())


def _pose(scan: Any) -> tuple[Any, Floats]:
    """Return a scan's rotation and translation. A file may give either, both or none."""

    def numbers(part: str, axes: str) -> list[float]:
        given = scan.isDefined("pose") and scan["pose"].isDefined(part)
        return [_number(scan["pose"][part][axis]) if given else 0.0 for axis in axes]

    turn = numbers("rotation", "xyzw")
    rotation = Rotation.from_quat(turn if any(turn) else [0, 0, 0, 1])
    return rotation, np.array(numbers("translation", "xyz"))


def _fields(scan: Any) -> dict[str, Any]:
    """Return the element of each of the points' fields, by its path."""
    from pye57 import libe57

    def leaves(node: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for number, name in enumerate(_children(node)):
            child = node[number if isinstance(node, libe57.VectorNode) else name]
            if hasattr(child, "childCount"):
                yield from leaves(child, f"{prefix}{name}/")
            else:
                yield prefix + name, child

    return dict(leaves(libe57.StructureNode(scan["points"].prototype()), ""))


def _read_scan(image_file: Any, scan: Any) -> dict[str, Array]:
    from pye57 import libe57

    points = scan["points"]
    count = points.childCount()
    nodes = {name: node for name, node in _fields(scan).items() if hasattr(node, "minimum")}
    check_size((max(count, 1), len(nodes)), np.float64)
    fields: dict[str, Array] = {name: np.empty(count) for name in nodes}
    if count:
        buffers = libe57.VectorSourceDestBuffer()
        for name, values in fields.items():
            buffers.append(libe57.SourceDestBuffer(image_file, name, values, count, True, True))
        reader = points.reader(buffers)
        reader.read()
        reader.close()
    xyz, valid = _coordinates(fields)
    rotation, translation = _pose(scan)
    if fields.keys() >= _NORMALS.keys():
        normals = np.column_stack([fields.pop(name) for name in _NORMALS]) @ rotation.as_matrix().T
        fields |= dict(zip(_NORMALS.values(), normals.T.astype(np.float32), strict=True))
    for colour in COLOURS:
        if (name := f"color{colour.title()}") in fields:
            fields[colour] = _colour(fields.pop(name), scan, name, nodes[name])
    for name in fields.keys() & nodes.keys():
        if isinstance(node := nodes[name], libe57.IntegerNode):
            limits = (np.min_scalar_type(limit) for limit in (node.minimum(), node.maximum()))
            fields[name] = fields[name].astype(np.promote_types(*limits))
    xyz = xyz @ rotation.as_matrix().T + translation
    return {name: v[valid] for name, v in (dict(zip("xyz", xyz.T, strict=True)) | fields).items()}


def _coordinates(fields: dict[str, Array]) -> tuple[Floats, Array]:
    """Take the coordinates out of the fields, and return them and which are valid."""
    cartesian, spherical = (
        [fields.pop(n) for n in names if n in fields] for names in (_CARTESIAN, _SPHERICAL)
    )
    states = [fields.pop(f"{kind}InvalidState", None) for kind in ("cartesian", "spherical")]
    if len(cartesian) == 3:
        xyz, state = np.column_stack(cartesian), states[0]
    elif len(spherical) == 3:
        (distance, turn, up), state = spherical, states[1]
        rays = [np.cos(up) * np.cos(turn), np.cos(up) * np.sin(turn), np.sin(up)]
        xyz = (distance * np.array(rays)).T
    else:
        raise ValueError("a scan has neither cartesian nor spherical coordinates")
    valid = np.ones(len(xyz), bool) if state is None else state == 0
    # In rows and columns, some scanners store a missing return as the scanner's own position.
    return xyz, valid & xyz.any(axis=1) if _CELLS[0] in fields else valid


def _colour(values: Floats, scan: Any, name: str, node: Any) -> Array:
    """Return a colour in 8 or 16 bits, or from 0 to 1, by the limits that the scan states."""
    if hasattr(node, "scaledMinimum"):
        low, high = node.scaledMinimum(), node.scaledMaximum()
    else:
        low, high = node.minimum(), node.maximum()
    if scan.isDefined("colorLimits") and scan["colorLimits"].isDefined(f"{name}Maximum"):
        low, high = (_number(scan["colorLimits"][name + end]) for end in ("Minimum", "Maximum"))
    top = values.max(initial=0)
    if not (low < high < 2**32 and top <= high):  # The limits are those of the type, or wrong.
        low, high = 0, 1 if top <= 1 else 255 if top <= 255 else max(top, 65535)
    shares = (values - low) / (high - low)
    if (values % 1).any():
        return shares.astype(np.float32)
    # Limits that are only the range of the values must not stretch them.
    if high <= 255 and high > 1:
        return values.astype(np.uint8)
    return np.rint(65535 * shares).astype(np.uint16)


def _crs(path: Path, stated: str) -> str | None:
    if not stated.strip():
        return None
    import pyproj

    try:
        return str(pyproj.CRS.from_user_input(stated.strip()).to_wkt())
    except pyproj.exceptions.CRSError:
        warnings.warn(f"The CRS of {path.name} cannot be read: {stated[:80]!r}.", stacklevel=4)
        return None


def _organised(cloud: PointCloud) -> PointCloud:
    """Turn the numbers of rows and columns into a grid, if each cell has at most one point."""
    if not cloud.features.keys() >= set(_CELLS):
        return cloud
    rows, columns = (cloud.features[key].astype(np.int64) for key in _CELLS)
    shape = np.ptp(rows) + 1, np.ptp(columns) + 1
    if min(shape) < 2 or shape[0] * shape[1] > 100 * len(rows):
        return cloud
    grid = np.full(shape, -1)
    grid[rows - rows.min(), columns - columns.min()] = np.arange(len(rows))
    if (grid >= 0).sum() < len(rows):
        return cloud
    features = {name: values for name, values in cloud.features.items() if name not in _CELLS}
    return replace(cloud, grid=grid, features=features)
