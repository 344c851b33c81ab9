"""Find what looks like a rim but is none, and what hides one.

A *seam* is a pair of open edges at one place, and a *crack* is a pair that rounding has parted. At
a *T-junction*, a vertex lies on an open edge of a face that does not have it as a corner.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.mesh.geometry import cross, dots, face_vectors, lengths, unit

# The widest crack, as a share of its edges' length and as a share of the mesh's size.
_CRACK_OF_EDGE, _CRACK_OF_MESH = 0.02, 1e-3
# A mesh is cracked if this many open edges are, plus this share of all. Otherwise a gap is a crack
# only under the last share of the greatest width.
_FEWEST_CRACKS, _LEAST_CRACKED, _HAIRLINE = 6, 0.05, 1e-3
# Faces that lie back to back are the two sides of a thin wall, unless the gap is this narrow.
_THINNEST_WALL = 1e-5
# A vertex lies on an edge if it is nearer than this share of the edge's length. Where few do, the
# second share holds, since a thin hole can be filled.
_ON_EDGE, _EXACTLY_ON_EDGE = 1e-3, 1e-5


@dataclass
class Flaws:
    """How many of each flaw a mesh has. Seams and cracks count the vertices that are too many."""

    seams: int = 0
    cracks: int = 0
    t_junctions: int = 0
    doubled_faces: int = 0
    stray_faces: int = 0
    collapsed_faces: int = 0
    reversed_faces: int = 0


def places(points: Floats) -> Ints:
    """Return a number for each point, which those at exactly one place share."""
    order = np.lexsort((points + 0.0).T)
    place = np.empty(len(points), np.int64)
    place[order] = np.cumsum(np.diff(points[order], axis=0, prepend=np.nan).any(axis=1))
    return place


def seams(edges: Ints, end_places: Ints) -> Ints:
    """Return the (pairs, 2) vertices to merge where open `edges` lie at one place."""
    turned = (end_places[:, 0] > end_places[:, 1])[:, None]
    edges, ends = np.where(turned, edges[:, ::-1], edges), np.sort(end_places, axis=1)
    codes = ends @ [ends.max() + 1, 1]
    order = np.argsort(codes, kind="stable")
    same = np.flatnonzero(np.diff(codes[order]) == 0)
    pairs = np.column_stack([edges[order[same]].ravel(), edges[order[same + 1]].ravel()])
    return np.vstack([pairs, edges[ends[:, 0] == ends[:, 1]]])


def cracks(
    vertices: Floats, faces: Ints, edges: Ints, apexes: Ints, size: float, known: int
) -> Ints:
    """Return the (pairs, 2) vertices to merge where open `edges` lie nearly at one place.

    `apexes` are the third corners of the edges' faces, and `size` is the mesh's diagonal.
    `known` cracks have been found before.
    """
    ends = vertices[edges]
    middles, reach = ends.mean(axis=1), _CRACK_OF_MESH * size
    gaps, near = KDTree(middles).query(middles, 2, distance_upper_bound=reach)
    limits = np.minimum(_CRACK_OF_EDGE * lengths(ends[:, 1] - ends[:, 0]), reach)
    own = np.flatnonzero(gaps[:, 1] < limits)
    if not len(own):
        return np.empty((0, 2), np.int64)
    other = np.where(near[own, 1] == own, near[own, 0], near[own, 1])
    along = unit(ends[own, 1] - ends[own, 0])
    turned = dots(along, ends[other, 1] - ends[other, 0]) < 0
    facing = np.where(turned[:, None], edges[other, ::-1], edges[other])
    widths = lengths(vertices[facing] - ends[own]).max(axis=1)
    sides = [unit(cross(along, vertices[apexes[k]] - middles[k])) for k in (own, other)]
    is_wall = (dots(*sides) > 0.9) & (widths > _THINNEST_WALL * size)
    # Where an edge leads from one side to the other, the gap is a narrow hole or face.
    pairs, base = np.stack([edges[own], facing], axis=2), [len(vertices), 1]
    is_paired = np.zeros(len(vertices), bool)
    is_paired[pairs] = True
    near_faces = faces[np.flatnonzero(is_paired[faces.ravel()]) // 3]
    sides_near = near_faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    is_slit = np.isin(np.sort(pairs, axis=2) @ base, np.sort(sides_near, axis=1) @ base).any(axis=1)
    is_crack = (widths < limits[own]) & ~is_wall & ~is_slit
    # Rounding parts many edges. A few that lie close together are narrow places in true holes.
    if known + is_crack.sum() < _FEWEST_CRACKS + _LEAST_CRACKED * len(edges):
        is_crack &= widths < _HAIRLINE * limits[own]
    return pairs[is_crack].reshape(-1, 2)


def t_junctions(vertices: Floats, edges: Ints, apexes: Ints, known: int) -> tuple[Ints, Ints]:
    """Return the open `edges` that have a vertex on them, and for each the one nearest its middle.

    The vertex must have an open edge of its own along that edge, or it merely touches it.
    `known` cracks and T-junctions have been found before.
    """
    ends = vertices[edges]
    tips, along = ends.reshape(-1, 3), ends[:, 1] - ends[:, 0]
    near = KDTree(tips).query(ends.mean(axis=1), min(8, len(tips)))[1]
    on = _first_on_edge(tips, near, edges.ravel(), apexes, along, _ON_EDGE)
    if 0 < known + (on >= 0).sum() < _FEWEST_CRACKS + _LEAST_CRACKED * len(edges):
        on = _first_on_edge(tips, near, edges.ravel(), apexes, along, _EXACTLY_ON_EDGE)
    return np.flatnonzero(on >= 0), on[on >= 0]


@kernel
def _first_on_edge(
    tips: Floats, near: Ints, numbers: Ints, apexes: Ints, along: Floats, limit: float
) -> Ints:
    found = np.full(len(near), -1)
    for edge in range(len(near)):
        for tip in near[edge]:
            squared = share = distance = slant = own = 0.0
            for axis in range(3):
                offset = tips[tip, axis] - tips[2 * edge, axis]
                squared += along[edge, axis] ** 2
                share += offset * along[edge, axis]
                distance += offset * offset
                slant += along[tip // 2, axis] * along[edge, axis]
                own += along[tip // 2, axis] ** 2
            share /= squared
            if (
                _ON_EDGE < share < 1 - _ON_EDGE
                and distance / squared - share * share < limit**2
                and slant * slant > 0.99 * own * squared
                and numbers[tip] != apexes[edge]
            ):
                found[edge] = numbers[tip]
                break
    return found


def repeated(faces: Ints, suspects: Ints) -> Ints:
    """Return those of the `suspects` that have the same corners as an earlier one."""
    firsts = np.unique(np.sort(faces[suspects], axis=1), axis=0, return_index=True)[1]
    return np.delete(suspects, firsts)


def wrongly_wound(vertices: Floats, faces: Ints, twins: Ints) -> Bools:
    """Tell which faces to turn over, so that each part is wound one way.

    A part follows most of its area. If there is no clear majority, its outside faces outward.
    """
    part, turned = _wind(faces.ravel(), twins)
    vectors = face_vectors(vertices, faces)
    areas, middles = lengths(vectors), vertices[faces].mean(axis=1)
    share = np.bincount(part, areas * turned) / np.maximum(np.bincount(part, areas), 1e-300)
    centres = np.column_stack([np.bincount(part, x) / np.bincount(part) for x in middles.T])
    volumes = np.bincount(part, dots(vectors, middles - centres[part]) * np.where(turned, -1, 1))
    return turned ^ np.where(np.abs(share - 0.5) < 0.2, volumes < 0, share > 0.5)[part]


@kernel
def _wind(corners: Ints, twins: Ints) -> tuple[Ints, Bools]:
    """Return each face's part, and whether it is wound against the part's first face."""
    count, parts = len(corners) // 3, 0
    part, turned, queue = np.full(count, -1), np.zeros(count, np.bool_), np.empty(count, np.int64)
    for first in range(count):
        if part[first] >= 0:
            continue
        part[first], queue[0], done, end = parts, first, 0, 1
        while done < end:
            for edge in range(3 * queue[done], 3 * queue[done] + 3):
                if twins[edge] >= 0 and part[twins[edge] // 3] < 0:
                    face = twins[edge] // 3
                    turned[face] = turned[edge // 3] != (corners[edge] == corners[twins[edge]])
                    part[face], queue[end] = parts, face
                    end += 1
            done += 1
        parts += 1
    return part, turned
