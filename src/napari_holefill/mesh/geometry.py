"""Normals, areas and planes."""

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.jit import kernel


@kernel
def doubled_vector(vertices: Floats, a: int, b: int, c: int) -> tuple[float, float, float]:
    """Return a triangle's normal, twice as long as its area."""
    x, y, z = vertices[a, 0], vertices[a, 1], vertices[a, 2]
    u = vertices[b, 0] - x, vertices[b, 1] - y, vertices[b, 2] - z
    v = vertices[c, 0] - x, vertices[c, 1] - y, vertices[c, 2] - z
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@kernel
def face_vectors(vertices: Floats, faces: Ints) -> Floats:
    """Return each face's normal, as long as its area."""
    vectors = np.empty((len(faces), 3))
    for f in range(len(faces)):
        x, y, z = doubled_vector(vertices, faces[f, 0], faces[f, 1], faces[f, 2])
        vectors[f, 0], vectors[f, 1], vectors[f, 2] = x / 2, y / 2, z / 2
    return vectors


@kernel
def vertex_vectors(vertices: Floats, faces: Ints) -> Floats:
    """Return each vertex's normal, as long as the area of the faces around it."""
    sums, vectors = np.zeros((len(vertices), 3)), face_vectors(vertices, faces)
    for f in range(len(faces)):
        for corner in range(3):
            for axis in range(3):
                sums[faces[f, corner], axis] += vectors[f, axis]
    return sums


@kernel
def cone_volume(vertices: Floats, faces: Ints, apex: Floats) -> float:
    """Return the signed volume between faces and an apex: what they enclose, if they are closed."""
    total = 0.0
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        x, y, z = doubled_vector(vertices, a, b, c)
        total += x * (vertices[a, 0] - apex[0]) + y * (vertices[a, 1] - apex[1])
        total += z * (vertices[a, 2] - apex[2])
    return total / 6


def lengths(vectors: Floats) -> Floats:
    """Return the length of each vector along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def dots(first: Floats, second: Floats) -> Floats:
    """Return the dot products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def cross(first: Floats, second: Floats) -> Floats:
    """Return the cross products along the last axis. NumPy's own is slow on few vectors."""
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return first[..., ahead] * second[..., behind] - first[..., behind] * second[..., ahead]


def unit(vectors: Floats) -> Floats:
    """Scale vectors to length 1; zero stays zero."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def area_vector(rim: Floats) -> Floats:
    """Return the normal of any surface that spans a closed rim, as long as its projected area."""
    spokes = rim - rim[0]
    products = np.einsum("ni,nj->ij", spokes[:-1], spokes[1:])
    return 0.5 * (products - products.T)[[1, 2, 0], [2, 0, 1]]


def plane_axes(normal: Floats) -> Floats:
    """Return right-handed (3, 3) axes, of which `normal` gives the last."""
    up = unit(normal) if normal.any() else np.array([0.0, 0.0, 1.0])
    first = unit(cross(up, np.array([0.8, 0.6, 0.0] if abs(up[2]) > 0.5 else [0.0, 0.0, 1.0])))
    return np.array([first, cross(up, first), up])


def ahead(cycle: Array) -> Array:
    """Return the next item for each item of a cycle."""
    return np.concatenate([cycle[1:], cycle[:1]])


def cycle_edges(*cycles: Ints) -> Ints:
    """Return the (edges, 2) ends of the edges along closed cycles of vertices."""
    return np.concatenate([np.stack([cycle, ahead(cycle)], axis=1) for cycle in cycles])
