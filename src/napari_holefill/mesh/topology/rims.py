"""The open edges of a mesh, joined into loops."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.mesh.geometry import face_vectors, unit
from napari_holefill.mesh.topology import flaws
from napari_holefill.mesh.topology.edges import (
    CROWDED,
    OPEN,
    connected_parts,
    corners_by_vertex,
    edge_twins,
    has_three_corners,
    merged,
    rings_around,
)

# Each round mends one kind of flaw, and halves the edges that have T-junctions.
_MOST_ROUNDS = 40


@dataclass(frozen=True)
class Loop:
    """A rim, in the direction in which a patch must run along it.

    Edge k goes from `vertices[k]` to the next, and borders on a face with `normals[k]`. A rim that
    is not `closed` has one vertex more than it has edges. The edges `mouths` are not the
    mesh's own, but lead across the opening of a notch.
    """

    vertices: Ints
    normals: Floats
    closed: bool
    mouths: tuple[int, ...] = ()


class Topology:
    """A mesh as it would be without its seams and flaws, so that its open edges are true rims.

    Attributes
    ----------
    vertices
        The given ones. Of those that were merged, the faces use the first.
    faces, sources
        The mended faces, and the given face that each comes from.
    counts_as
        The vertex that each vertex was merged into, or its own number.
    open_edges
        (edges, 2): the edges that have only one face, as that face runs along them.
    """

    def __init__(self, vertices: Floats, faces: Ints) -> None:
        """Mend the flaws, and find the open edges and the faces at each vertex."""
        self.vertices, self.flaws = vertices, flaws.Flaws()
        self.counts_as = np.arange(len(vertices))
        self._index(np.ascontiguousarray(faces, np.int64), np.arange(len(faces)))
        for _ in range(_MOST_ROUNDS):
            mends = self._drop_doubles, self._sew, self._split_at_junctions, self._drop_strays
            if not any(mend() for mend in mends):
                break
        if self._is_mixed:
            wrong = flaws.wrongly_wound(vertices, self.faces, self._twins)
            self.flaws.reversed_faces = len(np.unique(self.sources[wrong]))
            self._index(np.where(wrong[:, None], self.faces[:, ::-1], self.faces), self.sources)
        self._pinch_rims()

    @cached_property
    def longest_side(self) -> float:
        """The longest side of the box around the faces."""
        return float(np.ptp(self.vertices[np.diff(self.starts) > 0], axis=0).max())

    @property
    def has_crowded_edges(self) -> bool:
        """Whether more than two faces meet at any edge."""
        return bool(len(self._crowded))

    def _index(self, faces: Ints, sources: Ints) -> None:
        if not (proper := has_three_corners(faces)).all():
            self.flaws.collapsed_faces += int((~proper).sum())
            faces, sources = faces[proper], sources[proper]
        self.faces, self.sources, corners = faces, sources, faces.ravel()
        self.starts, self.corners = corners_by_vertex(corners, len(self.vertices))
        self._twins, self._is_mixed = edge_twins(corners, self.starts, self.corners)
        unpaired = np.flatnonzero(self._twins < 0)
        self._open, self._crowded = (unpaired[self._twins[unpaired] == k] for k in (OPEN, CROWDED))
        turned = faces[self._open[:, None] // 3, (self._open[:, None] + np.arange(3)) % 3]
        self.open_edges, self._apexes = np.ascontiguousarray(turned[:, :2]), turned[:, 2].copy()

    def _merge(self, pairs: Ints) -> int:
        """Merge pairs of vertices, and return how many vertices fewer there are."""
        if not len(pairs):
            return 0
        first = merged(len(self.vertices), *np.ascontiguousarray(pairs.T))
        self.counts_as = first[self.counts_as]
        self._index(first[self.faces], self.sources)
        return int((first != np.arange(len(first))).sum())

    def _drop_doubles(self) -> bool:
        if not self.has_crowded_edges:
            return False
        again = flaws.repeated(self.faces, np.unique(self._crowded // 3))
        self.flaws.doubled_faces += len(again)
        return self._drop(again)

    def _drop_strays(self) -> bool:
        """Drop the single faces that hang on an edge which has its two faces without them."""
        strays = np.intersect1d(self._crowded // 3, self._open // 3)
        strays = strays[(self._twins.reshape(-1, 3)[strays] < 0).all(axis=1)]
        self.flaws.stray_faces += len(strays)
        return self._drop(strays)

    def _drop(self, faces: Ints) -> bool:
        if len(faces):
            self._index(np.delete(self.faces, faces, axis=0), np.delete(self.sources, faces))
        return bool(len(faces))

    def _sew(self) -> bool:
        if len(self.open_edges) < 2:
            return False
        used, ends = np.unique(self.open_edges, return_inverse=True)
        place = flaws.places(self.vertices[used])
        self._has_twin_vertices = place.max() < len(used)
        if self._has_twin_vertices and (
            count := self._merge(flaws.seams(self.open_edges, place[ends.reshape(-1, 2)]))
        ):
            self.flaws.seams += count
            return True
        size = float(np.linalg.norm(np.ptp(self.vertices[used], axis=0)))
        known = self.flaws.cracks
        count = self._merge(
            flaws.cracks(self.vertices, self.faces, self.open_edges, self._apexes, size, known)
        )
        self.flaws.cracks += count
        return bool(count)

    def _split_at_junctions(self) -> bool:
        if len(self.open_edges) < 2:
            return False
        known = self.flaws.cracks + self.flaws.t_junctions
        edges, on = flaws.t_junctions(self.vertices, self.open_edges, self._apexes, known)
        split, firsts = np.unique(self._open[edges] // 3, return_index=True)
        if not len(split):
            return False
        edges, on, faces = edges[firsts], on[firsts], self.faces.copy()
        (tails, heads), apexes = self.open_edges[edges].T, self._apexes[edges]
        faces[split] = np.column_stack([tails, on, apexes])
        faces = np.vstack([faces, np.column_stack([on, heads, apexes])])
        self.flaws.t_junctions += len(split)
        self._index(faces, np.append(self.sources, self.sources[split]))
        return True

    def _pinch_rims(self) -> None:
        """Merge the vertices at which one rim passes a place twice: no face fits between them."""
        if len(self.open_edges) < 2 or not self._has_twin_vertices:
            return
        rims = [loop.vertices for loop in self.loops()]
        on_rims = np.concatenate(rims)
        codes = flaws.places(self.vertices[on_rims]) * len(rims)
        codes += np.repeat(np.arange(len(rims)), [len(rim) for rim in rims])
        order = np.argsort(codes, kind="stable")
        same = np.flatnonzero(np.diff(codes[order]) == 0)
        self.flaws.seams += self._merge(on_rims[np.column_stack([order[same], order[same + 1]])])

    def rings(self, rim: Ints, count: int) -> tuple[Ints, Ints, Ints]:
        """Return the vertices up to `count` rings from the `rim`, their rings, and the faces.

        The rim comes first, as ring 0, and the faces number their corners by this list.
        """
        return rings_around(self.faces, self.starts, self.corners, rim, count)

    def parts(self) -> tuple[Ints, Floats]:
        """Return the connected part of each vertex, and the area of each part."""
        return connected_parts(self.vertices, self.faces)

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
