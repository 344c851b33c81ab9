"""Half-edges: edge e starts at corner e of the flattened faces, and belongs to face e // 3."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import following
from napari_holefill.core.union_find import unite
from napari_holefill.mesh.geometry import face_vectors

OPEN, CROWDED = -1, -2
"""In place of a twin: the edge has no other face; it has several, or the same face again."""


@kernel
def corners_by_vertex(corners: Ints, count: int) -> tuple[Ints, Ints]:
    """Return where each vertex's corners start, and the corners listed by vertex."""
    starts = np.zeros(count + 2, np.int64)
    for vertex in corners:
        starts[vertex + 2] += 1
    for vertex in range(count + 1):
        starts[vertex + 1] += starts[vertex]
    listed = np.empty(len(corners), np.int64)
    for corner in range(len(corners)):
        listed[starts[corners[corner] + 1]] = corner
        starts[corners[corner] + 1] += 1
    return starts[:-1], listed


@kernel
def edge_twins(corners: Ints, starts: Ints, listed: Ints) -> tuple[Ints, bool]:
    """Return each half-edge's other use in either direction, and whether any pair runs one way."""
    twins, mixed = np.full(len(corners), OPEN), False
    first, seen_from = np.empty(len(starts), np.int64), np.full(len(starts), -1)
    for vertex in range(len(starts) - 1):
        for k in range(starts[vertex], starts[vertex + 1]):
            out = listed[k]
            across = following(out)
            back = following(across)
            for edge, end in ((out, corners[across]), (back, corners[back])):
                if end < vertex:
                    continue
                if seen_from[end] != vertex:
                    seen_from[end], first[end] = vertex, edge
                    continue
                other = first[end]
                apex = corners[following(following(edge))]
                if twins[other] == OPEN and apex != corners[following(following(other))]:
                    twins[edge], twins[other] = other, edge
                    mixed |= corners[edge] == corners[other]
                    continue
                if twins[other] >= 0:
                    twins[twins[other]] = CROWDED
                twins[edge] = twins[other] = CROWDED
    return twins, mixed


@kernel
def merged(count: int, first: Ints, second: Ints) -> Ints:
    """Return the lowest item that each is linked to, through the pairs `first` and `second`."""
    parent = np.arange(count)
    for k in range(len(first)):
        unite(parent, first[k], second[k])
    for item in range(count):
        parent[item] = parent[parent[item]]
    return parent


@kernel
def has_three_corners(faces: Ints) -> Bools:
    """Tell which faces name three different vertices."""
    proper = np.empty(len(faces), np.bool_)
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        proper[f] = a != b and b != c and c != a
    return proper


@kernel
def connected_parts(vertices: Floats, faces: Ints) -> tuple[Ints, Floats]:
    """Return the connected part of each vertex, and the area of each part."""
    part = np.arange(len(vertices))
    for f in range(len(faces)):
        unite(part, faces[f, 0], faces[f, 1])
        unite(part, faces[f, 1], faces[f, 2])
    for vertex in range(len(vertices)):
        part[vertex] = part[part[vertex]]
    areas, vectors = np.zeros(len(vertices)), face_vectors(vertices, faces)
    for f in range(len(faces)):
        squared = vectors[f, 0] ** 2 + vectors[f, 1] ** 2 + vectors[f, 2] ** 2
        areas[part[faces[f, 0]]] += np.sqrt(squared)
    return part, areas


@kernel
def rings_around(
    faces: Ints, starts: Ints, listed: Ints, rim: Ints, count: int
) -> tuple[Ints, Ints, Ints]:
    """Return the vertices up to `count` rings from the `rim`, their rings, and the faces."""
    vertices, rings, found = [rim[0]], [0], [0][:0]
    number = {rim[0]: 0}
    for vertex in rim[1:]:
        number[vertex] = len(vertices)
        vertices.append(vertex)
        rings.append(0)
    done, face = 0, np.empty(3, np.int64)
    while done < len(vertices) and rings[done] < count:
        for k in range(starts[vertices[done]], starts[vertices[done] + 1]):
            for corner in range(3):
                vertex = faces[listed[k] // 3, corner]
                face[corner] = number.setdefault(vertex, len(vertices))
                if face[corner] == len(vertices):
                    vertices.append(vertex)
                    rings.append(rings[done] + 1)
            if min(face[0], face[1], face[2]) == done:  # A face is listed at its first vertex.
                for corner in range(3):
                    found.append(face[corner])
        done += 1
    return np.array(vertices), np.array(rings), np.array(found).reshape(-1, 3)
