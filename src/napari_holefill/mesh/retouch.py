"""Rebuild marked areas of a mesh, such as a dent or lettering, from their surroundings.

This is the retouching in section 3.1 of Kojekine, Taniguchi, Hagiwara and Savchenko, "Using CSRBF
for Surface Retouching" (2004). The marked vertices move, and the faces stay as they are. The area
is first pulled taut, which forgets its damage, and is then shaped like the patch of a hole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.mesh.assembly import with_new_normals
from napari_holefill.mesh.geometry import face_vectors, lengths, unit
from napari_holefill.mesh.methods.auto import constructed
from napari_holefill.mesh.methods.draping import draped
from napari_holefill.mesh.methods.fairing import taut
from napari_holefill.mesh.methods.plain import fair
from napari_holefill.mesh.methods.quadric import Quadric, onto
from napari_holefill.mesh.patch import WALL_RINGS, MeshPatch, patch_on, span_hole, unspanned
from napari_holefill.mesh.repair import Recipe, Repair, Task, repair_all
from napari_holefill.mesh.topology.edges import merged
from napari_holefill.mesh.topology.rims import Loop, Topology
from napari_holefill.mesh.topology.search import MeshHole
from napari_holefill.mesh.topology.shapes import RimShape
from napari_holefill.records import Mesh

_NO_SURROUNDINGS = "the marked area has no unmarked surface around it"
_FLAT_FACE = "the marked area cannot be rebuilt without a face of no area"


@dataclass(frozen=True)
class Mark:
    """Marked vertices of the given mesh, and how to rebuild them. A new mark has no `id` yet."""

    vertices: Ints
    recipe: Recipe
    id: int | None = None


@dataclass(frozen=True)
class Retouched:
    """A mesh with its marked areas rebuilt. Each connected area has a mark and a hole."""

    mesh: Mesh
    marks: list[Mark]
    holes: list[MeshHole]
    repairs: list[Repair]


def marked_vertices(mask: Any, count: int) -> Ints:
    """Return the numbers of the marked vertices, given as such or as a flag for each vertex."""
    mask = np.asarray(sorted(mask) if isinstance(mask, set | frozenset) else mask)
    if mask.ndim == 1 and not mask.size:
        return np.empty(0, np.int64)
    is_flags = mask.dtype == bool or (mask.shape == (count,) and np.isin(mask, (0, 1)).all())
    if is_flags and mask.shape == (count,):
        return np.flatnonzero(mask)
    if is_flags or mask.ndim != 1 or mask.dtype.kind not in "iu":
        raise ValueError(
            f"The mask must be True or False for each of the {count:,} vertices, or a list of "
            f"vertex numbers, not {mask.dtype} of shape {mask.shape}."
        )
    if mask.min() < 0 or mask.max() >= count:
        raise ValueError(f"The mask names a vertex that is not among the {count:,}.")
    return np.unique(mask).astype(np.int64)


def retouch(mesh: Mesh, given: int, marks: Sequence[Mark], ids: Iterator[int]) -> Retouched:
    """Rebuild the marked areas. The vertices from number `given` on are those of fresh patches."""
    whole = Topology(mesh.vertices, mesh.faces)
    area_of = _areas(whole, given, np.concatenate([mark.vertices for mark in marks]))
    of_faces = _highest_corner(area_of, whole.faces)
    around = Topology(mesh.vertices, whole.faces[of_faces < 0])
    loops = [loop for loop in around.loops() if loop.closed]
    loops_from = _grouped(np.array([loop.vertices[0] for loop in loops], np.int64))
    on_border, is_around = np.zeros(len(area_of), bool), np.diff(around.starts) > 0
    on_border[whole.open_edges] = True
    marks_of: dict[int, list[Mark]] = {}
    for mark in marks:
        for area in np.unique(area_of[whole.counts_as[mark.vertices]]).tolist():
            marks_of.setdefault(area, []).append(mark)
    vertices_of = _grouped(area_of)
    vertices, free_ids = mesh.vertices.copy(), {mark.id for mark in marks}
    found, holes, tasks, moved = [], [], [], {}
    for area, numbers in _grouped(of_faces).items():
        own = marks_of[area]
        id_ = next((m.id for m in own if m.id is not None and m.id in free_ids), None) or next(ids)
        free_ids.discard(id_)
        faces, inside, recipe = whole.faces[numbers], vertices_of[area], own[-1].recipe
        found.append(Mark(inside[inside < given], recipe, id_))
        holes.append(_as_hole(id_, mesh.vertices, faces))
        if is_around[faces].any():
            moved[id_] = inside[~on_border[inside]], inside[on_border[inside]]
            near = sorted(k for v in np.unique(faces).tolist() for k in loops_from.get(v, ()))
            first = partial(_first_patch, around, [loops[k] for k in near], faces, *moved[id_])
            tasks.append(Task((id_,), recipe, first, partial(_shaped, recipe), len(faces)))
    repairs = repair_all(around, tasks, [])
    uncertainty = np.array(mesh.features.get("uncertainty", np.zeros(len(vertices))), np.float32)
    marked_as = np.zeros(len(vertices), np.uint32)
    for repair in repairs:
        patch, (inner, border) = repair.patch, moved[repair.ids[0]]
        vertices[inner] = patch.origin + patch.scale * patch.new_points
        vertices[border] = (
            patch.origin + patch.scale * patch.points[np.searchsorted(patch.rim, border)]
        )
        uncertainty[inner], uncertainty[border] = repair.uncertainty, 2 * repair.expected_error
        marked_as[inner] = marked_as[border] = repair.ids[0]
    done = {repair.ids[0] for repair in repairs}
    holes = [
        hole
        if hole.id in done
        else replace(hole, left=_FLAT_FACE if hole.id in moved else _NO_SURROUNDINGS)
        for hole in holes
    ]
    return Retouched(
        _moved(mesh, whole.counts_as, vertices, uncertainty, marked_as), found, holes, repairs
    )


def _highest_corner(values: Array, faces: Ints) -> Array:
    """Return each face's largest value. NumPy is slow to reduce along an axis of three."""
    return np.maximum(np.maximum(values[faces[:, 0]], values[faces[:, 1]]), values[faces[:, 2]])


def _grouped(labels: Ints) -> dict[int, Ints]:
    """Return the places of each label from 0, in the order of the labels."""
    places = np.flatnonzero(labels >= 0)
    places = places[np.argsort(labels[places], kind="stable")]
    found, firsts = np.unique(labels[places], return_index=True)
    return dict(zip(found.tolist(), np.split(places, firsts)[1:], strict=True))


def _areas(topology: Topology, given: int, marked: Ints) -> Ints:
    """Return each vertex's connected marked area, or -1. A patch that touches one is part of it."""
    inside = np.arange(len(topology.vertices)) >= given
    inside[topology.counts_as[marked]] = True
    faces = topology.faces[_highest_corner(inside, topology.faces)]
    ends = np.array([faces.ravel(), faces[:, [1, 2, 0]].ravel()])
    area = merged(len(inside), *np.ascontiguousarray(ends[:, inside[ends].all(axis=0)]))
    return np.where(inside & (area < given), area, -1)


def _as_hole(id_: int, vertices: Floats, faces: Ints) -> MeshHole:
    edges = np.column_stack([faces.ravel(), faces[:, [1, 2, 0]].ravel()])
    rim = edges[~np.isin(edges @ [len(vertices), 1], edges @ [1, len(vertices)])]
    vectors, points = face_vectors(vertices, faces), vertices[np.unique(faces)]
    low, high = points.min(axis=0), points.max(axis=0)
    return MeshHole(
        id=id_,
        area=float(lengths(vectors).sum()),
        size=float(lengths(high - low)),
        centre=tuple(((low + high) / 2).tolist()),
        outline=vertices[rim],
        islands=0,
        is_outer_rim=False,
        is_marked=True,
        normal=tuple(unit(vectors.sum(axis=0)).tolist()),
    )


def _first_patch(
    around: Topology, loops: Sequence[Loop], faces: Ints, inner: Ints, border: Ints
) -> MeshPatch:
    """Return a marked area as a taut patch. Marked vertices on an open `border` count as rim."""
    rim = np.setdiff1d(faces, inner)
    own = [RimShape.of(around, loop) for loop in loops if np.isin(loop.vertices, rim).all()]
    corners = around.vertices[faces]
    scale = float(np.median(lengths(corners - corners[:, [1, 2, 0]]))) or 1.0
    patch = patch_on(around, rim, [] if len(border) else own, scale)
    listed = np.append(rim, inner)
    order = np.argsort(listed)
    triangles, on_edge = order[np.searchsorted(listed[order], faces)], np.searchsorted(rim, border)
    points = np.vstack([patch.points, (around.vertices[inner] - patch.origin) / scale])
    vectors = face_vectors(points, triangles)
    up = unit(vectors.sum(axis=0))
    # Where the area can be seen whole from above, its vertices keep their places in that view.
    like = points - np.outer(points @ up, up) if (unit(vectors) @ up > 0.1).all() else points.copy()
    if len(border):
        points[on_edge] = _continued(patch, points[on_edge])
    if len(inner):
        points[len(rim) :] = taut(points, triangles, len(rim), like)
    return replace(
        patch,
        points=points,
        triangles=triangles,
        normal=vectors.sum(axis=0),
        is_marked=True,
        kind="a taut patch",
    )


def _continued(patch: MeshPatch, points: Floats) -> Floats:
    """Move points onto a quadric that is fitted to the patch's wall."""
    wall, faces, _ = patch.wall(WALL_RINGS)
    surface = Quadric.fitted(
        wall[np.unique(faces)], wall[faces].mean(axis=1), unit(face_vectors(wall, faces))
    )
    moved = onto([surface], points)
    return points if moved is None else moved


def _shaped(recipe: Recipe, patch: MeshPatch) -> MeshPatch:
    """Apply the method. The default one may lay the area onto a cap, a band or sharp facets."""
    if recipe.method == "auto" and patch.shapes and len(patch.new_points):
        hole = span_hole(unspanned(patch.topology, patch.shapes))
        model = None if hole is None else constructed(hole)
        if model is not None and (laid := draped(fair(patch), model)) is not None:
            return laid
    return recipe(patch)


def _moved(mesh: Mesh, counts_as: Ints, vertices: Floats, uncertainty: Floats, ids: Ints) -> Mesh:
    """Return the mesh with the vertices that have `ids` moved, together with their copies."""
    is_moved: Bools = ids[counts_as] > 0
    if not is_moved.any():
        return mesh
    vertices = np.where(is_moved[:, None], vertices[counts_as], mesh.vertices)
    uncertainty = np.where(is_moved, uncertainty[counts_as], uncertainty)
    new_ids = _highest_corner(ids[counts_as], mesh.faces)
    earlier = mesh.face_features.get("hole_id", np.zeros(len(new_ids), np.uint32))
    mesh = replace(
        mesh,
        vertices=vertices,
        features={**mesh.features, "uncertainty": uncertainty},
        face_features={**mesh.face_features, "hole_id": np.where(earlier > 0, earlier, new_ids)},
    )
    return with_new_normals(mesh, np.flatnonzero(is_moved), np.flatnonzero(new_ids))
