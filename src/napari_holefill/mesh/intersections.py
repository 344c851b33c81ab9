"""Find patches that pass through the mesh, each other or themselves.

Lines are tested against triangles as in Möller and Trumbore, "Fast, minimum storage ray-triangle
intersection" (1997).
"""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import spatial_order
from napari_holefill.core.threads import map_threads

Vector = tuple[float, float, float]
Face = tuple[int, int, int]

_FACES_PER_TASK, _FACES_PER_BLOCK = 10_000, 16
_MARGIN = 1e-6


def crossing_faces(
    vertices: Floats, faces: Ints, first_new: int, groups: Ints | None = None
) -> Bools:
    """Tell which of the faces from `first_new` on cross any face, or fold back onto a neighbour.

    If `groups` numbers these faces from 0, tell which groups have such a face, which is faster.
    """
    groups = np.arange(len(faces) - first_new) if groups is None else groups
    a, b, c = (vertices[corner] for corner in faces[first_new:].T)
    order = spatial_order((a + b + c) / 3)
    # A complete binary tree of boxes in one array: the children of node k are 2k and 2k + 1.
    leaves = 1 << max(len(order) - 1, 1).bit_length()
    boxes = np.empty((2 * leaves, 2, 3))
    boxes[:, 0], boxes[:, 1] = np.inf, -np.inf
    for side, outer in enumerate((np.minimum, np.maximum)):
        boxes[leaves : leaves + len(order), side] = outer(outer(a, b), c)[order]
    _enclose(boxes)
    crossed = np.zeros(groups.max() + 1, bool)

    def test(start: int) -> None:
        if not crossed.all():
            some, first = faces[start : start + _FACES_PER_TASK], start - first_new
            _test_faces(vertices, some, first, faces[first_new:], order, boxes, groups, crossed)

    map_threads(test, range(0, len(faces), _FACES_PER_TASK))
    return crossed


@kernel
def _enclose(boxes: Floats) -> None:
    for node in range(len(boxes) // 2 - 1, 0, -1):
        for axis in range(3):
            boxes[node, 0, axis] = min(boxes[2 * node, 0, axis], boxes[2 * node + 1, 0, axis])
            boxes[node, 1, axis] = max(boxes[2 * node, 1, axis], boxes[2 * node + 1, 1, axis])


@kernel
def _test_faces(
    vertices: Floats,
    faces: Ints,
    first: int,
    new: Ints,
    order: Ints,
    boxes: Floats,
    groups: Ints,
    crossed: Bools,
) -> None:
    """Test `faces` against the `new` ones, among which the first would have the number `first`."""
    pending, found = np.empty(64, np.int64), np.empty(len(order), np.int64)
    for start in range(0, len(faces), _FACES_PER_BLOCK):
        stop = min(start + _FACES_PER_BLOCK, len(faces))
        # Faces that are listed together mostly lie together, and far from every patch.
        if not _meeting(boxes, _box(vertices, faces, start, stop), pending, found, 1):
            continue
        for f in range(start, stop):
            face = faces[f, 0], faces[f, 1], faces[f, 2]
            for k in range(
                _meeting(boxes, _box(vertices, faces, f, f + 1), pending, found, len(found))
            ):
                t = order[found[k]]
                one, two = groups[t], groups[first + f if first + f >= 0 else t]
                is_new = t > first + f and not (crossed[one] and crossed[two])
                if is_new and _clash(vertices, face, (new[t, 0], new[t, 1], new[t, 2])):
                    crossed[one] = crossed[two] = True


@kernel
def _box(vertices: Floats, faces: Ints, start: int, stop: int) -> tuple[Vector, Vector]:
    """Return the lowest and the highest coordinates of some faces."""
    low, high = (np.inf, np.inf, np.inf), (-np.inf, -np.inf, -np.inf)
    for f in range(start, stop):
        for corner in range(3):
            at = faces[f, corner]
            x, y, z = vertices[at, 0], vertices[at, 1], vertices[at, 2]
            low = min(low[0], x), min(low[1], y), min(low[2], z)
            high = max(high[0], x), max(high[1], y), max(high[2], z)
    return low, high


@kernel
def _meeting(
    boxes: Floats, box: tuple[Vector, Vector], pending: Ints, found: Ints, most: int
) -> int:
    """Write up to `most` leaves that meet a box into `found`, and return how many."""
    (low, high), leaves = box, len(boxes) // 2
    pending[0], waiting, count = 1, 1, 0
    while waiting > 0 and count < most:
        waiting -= 1
        node, meets = pending[waiting], True
        for axis in range(3):
            meets &= (boxes[node, 0, axis] <= high[axis]) & (low[axis] <= boxes[node, 1, axis])
        if meets and node < leaves:
            pending[waiting], pending[waiting + 1] = 2 * node, 2 * node + 1
            waiting += 2
        elif meets:
            found[count] = node - leaves
            count += 1
    return count


@kernel
def _step(vertices: Floats, a: int, b: int) -> Vector:
    return (
        vertices[b, 0] - vertices[a, 0],
        vertices[b, 1] - vertices[a, 1],
        vertices[b, 2] - vertices[a, 2],
    )


@kernel
def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@kernel
def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@kernel
def _clash(vertices: Floats, first: Face, second: Face) -> bool:
    shared = (first[0] in second) + (first[1] in second) + (first[2] in second)
    if shared < 2:
        return _pierces(vertices, first, second) or _pierces(vertices, second, first)
    u = _cross(_step(vertices, first[0], first[1]), _step(vertices, first[0], first[2]))
    v = _cross(_step(vertices, second[0], second[1]), _step(vertices, second[0], second[2]))
    return _dot(u, v) < -0.999 * np.sqrt(_dot(u, u)) * np.sqrt(_dot(v, v))


@kernel
def _pierces(vertices: Floats, edges: Face, face: Face) -> bool:
    """Tell whether an edge passes through the inside of the face."""
    u, v = _step(vertices, face[0], face[1]), _step(vertices, face[0], face[2])
    normal = _cross(u, v)
    for k in range(3):
        if edges[k] in face or edges[(k + 1) % 3] in face:
            continue
        start = _step(vertices, face[0], edges[k])
        if _dot(start, normal) * _dot(_step(vertices, face[0], edges[(k + 1) % 3]), normal) >= 0:
            continue
        along = _step(vertices, edges[k], edges[(k + 1) % 3])
        slant = -_dot(along, normal)
        if abs(slant) <= _MARGIN * np.sqrt(_dot(along, along)) * np.sqrt(_dot(normal, normal)):
            continue
        turn, share = _cross(start, along), _dot(start, normal) / slant
        a, b = _dot(v, turn) / slant, -_dot(u, turn) / slant
        if min(share, 1 - share, a, b, 1 - a - b) > _MARGIN:
            return True
    return False


@kernel
def nearest_hits(
    vertices: Floats, faces: Ints, starts: Floats, along: Floats
) -> tuple[Floats, Ints]:
    """Return how far each start is from a face, forward or back `along` a direction, and the face.

    Only faces that look the way of the direction count. Where none is hit, the face is -1.
    """
    rises, hits = np.full(len(starts), np.inf), np.full(len(starts), -1)
    for f in range(len(faces)):
        first = faces[f, 0]
        u, v = _step(vertices, first, faces[f, 1]), _step(vertices, first, faces[f, 2])
        normal, (x, y, z) = _cross(u, v), vertices[first]
        for k in range(len(starts)):
            way = along[k, 0], along[k, 1], along[k, 2]
            start = starts[k, 0] - x, starts[k, 1] - y, starts[k, 2] - z
            slant, turn = _dot(way, normal), _cross(start, way)
            a, b = -_dot(v, turn), _dot(u, turn)
            if slant > 0 and min(a, b, slant - a - b) > -1e-9 * slant:
                rise = -_dot(start, normal) / slant
                if abs(rise) < abs(rises[k]):
                    rises[k], hits[k] = rise, f
    return rises, hits
