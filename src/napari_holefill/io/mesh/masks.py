"""Files that mark vertices of a mesh."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.io.errors import explained
from napari_holefill.io.reading import read
from napari_holefill.io.text.decoding import read_text
from napari_holefill.records import Mesh, PointCloud

# A point marks a vertex if it is within this share of the mesh's size: enough for rounding.
_SAME_PLACE = 1e-4


def read_vertex_mask(path: Path, mesh: Mesh) -> Array:
    """Return the marked vertices, as `fill_mesh` takes them.

    The file lists vertex numbers from 0, or has a 0 or a 1 for each vertex. Or it is a piece of the
    mesh, or a cloud of its vertices, as other programs save a selection.
    """
    if not path.is_file():
        raise ValueError(f"The mask {path} does not exist.")
    with explained(f"Cannot read the mask {path}"):
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False)
        if path.suffix.lower() in (".txt", ".csv") and (numbers := _list(path)) is not None:
            return numbers
    if not isinstance(piece := read(path), Mesh | PointCloud):
        raise ValueError(f"The mask {path.name} is an image, and cannot mark a mesh's vertices.")
    return _at(piece.vertices if isinstance(piece, Mesh) else piece.xyz, mesh, path)


def _list(path: Path) -> Array | None:
    """Return the numbers in one column or one row, or None if the file is a table of points."""
    lines = (re.sub("#.*", "", line) for line in read_text(path).splitlines())
    rows = [words for line in lines if (words := re.findall(r'[^\s,;"]+', line))]
    if len(rows) > 1 and max(map(len, rows)) > 2:
        return None
    if rows and len(rows[0]) == 1 and rows[0][0][0].isalpha():  # The column's name.
        rows = rows[1:]
    numbers = np.array([word for row in rows for word in row], float)
    if not len(numbers):
        raise ValueError("it lists no vertex")
    if (numbers % 1).any() or (len(rows) > 1 and max(map(len, rows)) > 1):
        raise ValueError("it must list whole vertex numbers, one on each line")
    return numbers.astype(np.int64)


def _at(points: Floats, mesh: Mesh, path: Path) -> Array:
    usable = np.flatnonzero(np.isfinite(mesh.vertices).all(axis=1))
    vertices = mesh.vertices[usable]
    gaps, nearest = KDTree(vertices).query(points)
    if strangers := int((gaps > _SAME_PLACE * np.ptp(vertices, axis=0).max()).sum()):
        raise ValueError(
            f"{strangers:,} of the points in the mask {path.name} are no vertices of the mesh. "
            "Save the selection from this very mesh, in the same units and position."
        )
    marked = np.zeros(len(mesh.vertices), bool)
    marked[usable[nearest]] = True
    return marked
