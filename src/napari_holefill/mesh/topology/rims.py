"""The open edges of a mesh, joined into loops."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import following
from napari_holefill.core.union_find import unite


@dataclass(frozen=True)
class Loop:
    """A rim, in the direction in which a patch must run along it.

    Edge k goes from `vertices[k]` to the next, and borders on a face with `normals[k]`. A rim that
    is not `closed` has one vertex more than it has edges.
    """

    vertices: Ints
    normals: Floats
    closed: bool


class Topology:
    """A mesh with its seams sewn: where two open edges coincide, their vertices count as one.

    Vertices that merely lie at one place stay apart. `faces` lacks those without three corners.
    """

    def __init__(self, vertices: Floats, faces: Ints) -> None:
        """Find the open edges, and the faces at each vertex."""
        self.vertices = vertices
        self._index(faces)
        if (sewn := _sew(vertices, self.open_edges)) is not None:
            self._index(sewn[self.faces])

    def _index(self, faces: Ints) -> None:
        self.faces = _proper(np.ascontiguousarray(faces, np.int64))
        self.starts, self.corners = corners_by_vertex(self.faces.ravel(), len(self.vertices))
        self._open = np.flatnonzero(_is_open(self.faces.ravel(), self.starts, self.corners))
        ends = self.faces.ravel()[self._open], self.faces[self._open // 3, (self._open + 1) % 3]
        self.open_edges = np.stack(ends, axis=1)

    def rings(self, rim: Ints, count: int) -> tuple[Ints, Ints, Ints]:
        """Return the vertices up to `count` rings from the `rim`, their rings, and the faces.

        The rim comes first, as ring 0, and the faces number their corners by this list.
        """
        return _rings(self.faces, self.starts, self.corners, rim, count)

    def parts(self) -> tuple[Ints, Floats]:
        """Return the connected part of each vertex, and the area of each part."""
        return _parts(self.vertices, self.faces)

    def loops(self) -> list[Loop]:
        """Trace the rims. Where they touch, each turns into the gap beside it, so none crosses."""
        heads, tails = self.open_edges.T
        normals = unit(face_vectors(self.vertices, self.faces[self._open // 3]))
        successors = self._successors(tails, heads, normals).tolist()
        is_first = ~np.isin(np.arange(len(tails)), successors)
        loops, done, tail_list, head_list = [], [False] * len(tails), tails.tolist(), heads.tolist()
        for edge in np.argsort(~is_first, kind="stable").tolist():
            path: list[int] = []
            left_at: dict[int, int] = {}
            while edge >= 0 and not done[edge]:
                done[edge], left_at[tail_list[edge]] = True, len(path)
                path.append(edge)
                if (back := left_at.get(head_list[edge])) is not None:
                    loops.append(Loop(tails[path[back:]], normals[path[back:]], True))
                    for passed in path[back:]:
                        del left_at[tail_list[passed]]
                    del path[back:]
                edge = successors[edge]
            if path:
                loops.append(Loop(np.append(tails[path], heads[path[-1]]), normals[path], False))
        return [loop for loop in loops if loop.closed] + _chained(
            [p for p in loops if not p.closed]
        )

    def _successors(self, tails: Ints, heads: Ints, normals: Floats) -> Ints:
        by_tail = np.argsort(tails, kind="stable")
        first, last = (np.searchsorted(tails[by_tail], heads, side) for side in ("left", "right"))
        successors = np.where(last > first, by_tail[np.minimum(first, len(tails) - 1)], -1)
        taken = set()
        for edge in np.flatnonzero(last - first > 1):
            onward = [e for e in by_tail[first[edge] : last[edge]] if e not in taken]
            if not onward:
                successors[edge] = -1
                continue
            at, up = self.vertices[heads[edge]], unit(normals[edge] + normals[onward].sum(axis=0))
            back, ahead = self.vertices[tails[edge]] - at, self.vertices[heads[onward]] - at
            back = back - (back @ up) * up
            turns = np.arctan2(np.cross(ahead, back) @ up, ahead @ back) % (2 * np.pi)
            successors[edge] = onward[int(np.argmin(turns))]
            taken.add(successors[edge])
        return successors


@kernel
def face_vectors(vertices: Floats, faces: Ints) -> Floats:
    """Return each face's normal, as long as its area."""
    vectors = np.empty((len(faces), 3))
    for f in range(len(faces)):
        a, b, c = faces[f, 0], faces[f, 1], faces[f, 2]
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            first = (vertices[b, j] - vertices[a, j]) * (vertices[c, k] - vertices[a, k])
            second = (vertices[b, k] - vertices[a, k]) * (vertices[c, j] - vertices[a, j])
            vectors[f, i] = 0.5 * (first - second)
    return vectors


def unit(vectors: Floats) -> Floats:
    """Scale vectors to length 1; zero stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _chained(paths: list[Loop]) -> list[Loop]:
    """Join open rims that meet head to head, as they do where a face is wound the other way."""
    at_end = defaultdict(set)
    for number, path in enumerate(paths):
        for end in path.vertices[[0, -1]].tolist():
            at_end[end].add(number)
    chains, free = [], set(range(len(paths)))
    for number in sorted(free, key=lambda k: -len(paths[k].normals)):
        if number not in free:
            continue
        free.remove(number)
        vertices, normals = paths[number].vertices, paths[number].normals
        while vertices[-1] != vertices[0] and (onward := at_end[vertices[-1]] & free):
            free.remove(min(onward))
            other = paths[min(onward)]
            way = 1 if other.vertices[0] == vertices[-1] else -1
            vertices = np.append(vertices, other.vertices[::way][1:])
            normals = np.vstack([normals, way * other.normals[::way]])
        closed = vertices[0] == vertices[-1] and len(np.unique(vertices)) == len(normals) >= 3
        chains.append(Loop(vertices[:-1] if closed else vertices, normals, bool(closed)))
    return chains


def _sew(vertices: Floats, edges: Ints) -> Ints | None:
    """Return what each vertex counts as, or None if no two open edges coincide."""
    used, local = np.unique(edges, return_inverse=True)
    points = vertices[used] + 0.0
    order = np.lexsort(points.T)
    place = np.empty(len(used), np.int64)
    place[order] = np.cumsum(np.diff(points[order], axis=0, prepend=np.nan).any(axis=1))
    a, b = place[local.reshape(-1, 2)].T
    codes = a * (len(used) + 1) + b
    by_code, wanted = np.argsort(codes), b * (len(used) + 1) + a
    twins = by_code[np.minimum(np.searchsorted(codes[by_code], wanted), len(codes) - 1)]
    paired = np.flatnonzero(codes[twins] == wanted)
    if not len(paired):
        return None
    return _merged(len(vertices), edges[paired].ravel(), edges[twins[paired], ::-1].ravel())


@kernel
def _merged(count: int, first: Ints, second: Ints) -> Ints:
    parent = np.arange(count)
    for k in range(len(first)):
        unite(parent, first[k], second[k])
    for vertex in range(count):
        parent[vertex] = parent[parent[vertex]]
    return parent


@kernel
def _proper(faces: Ints) -> Ints:
    kept, count = np.empty_like(faces), 0
    for f in range(len(faces)):
        a, b, c = kept[count, 0], kept[count, 1], kept[count, 2] = (
            faces[f, 0],
            faces[f, 1],
            faces[f, 2],
        )
        count += a != b and b != c and c != a
    return kept[:count]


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
def _is_open(corners: Ints, starts: Ints, listed: Ints) -> Bools:
    """Tell which half-edges are the only use of their edge, in either direction."""
    is_open, uses = np.empty(len(corners), np.bool_), np.zeros(len(starts), np.int32)
    for vertex in range(len(starts) - 1):
        for step in (1, 0, -1):
            for k in range(starts[vertex], starts[vertex + 1]):
                ahead = following(listed[k])
                if step == 0:
                    is_open[listed[k]] = uses[corners[ahead]] == 1
                uses[corners[ahead]] += step
                uses[corners[following(ahead)]] += step
    return is_open


@kernel
def _parts(vertices: Floats, faces: Ints) -> tuple[Ints, Floats]:
    part = _merged(len(vertices), faces[:, :2].copy().ravel(), faces[:, 1:].copy().ravel())
    areas, vectors = np.zeros(len(vertices)), face_vectors(vertices, faces)
    for f in range(len(faces)):
        areas[part[faces[f, 0]]] += np.sqrt(
            vectors[f, 0] ** 2 + vectors[f, 1] ** 2 + vectors[f, 2] ** 2
        )
    return part, areas


@kernel
def _rings(
    faces: Ints, starts: Ints, listed: Ints, rim: Ints, count: int
) -> tuple[Ints, Ints, Ints]:
    vertices, rings, found = [rim[0]], [0], [0][:0]
    number = {rim[0]: 0}
    for vertex in rim[1:]:
        number[vertex] = len(vertices)
        vertices.append(vertex)
        rings.append(0)
    done = 0
    while done < len(vertices) and rings[done] < count:
        for k in range(starts[vertices[done]], starts[vertices[done] + 1]):
            least = done
            for vertex in faces[listed[k] // 3]:
                if vertex not in number:
                    number[vertex] = len(vertices)
                    vertices.append(vertex)
                    rings.append(rings[done] + 1)
                least = min(least, number[vertex])
            if least == done:  # A face is listed at its first vertex.
                found.extend([number[vertex] for vertex in faces[listed[k] // 3]])
        done += 1
    return np.array(vertices), np.array(rings), np.array(found).reshape(-1, 3)
