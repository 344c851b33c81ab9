"""Split the wall around a hole at its creases, and fit a surface to each side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import following
from napari_holefill.mesh.geometry import ahead, cross, dots, face_vectors, lengths, unit
from napari_holefill.mesh.methods.quadric import Quadric
from napari_holefill.mesh.patch import WALL_RINGS, MeshPatch
from napari_holefill.mesh.topology.edges import corners_by_vertex, edge_twins, merged

MOST_ARCS = 12
# Faces that meet at more than this angle have a crease between them. The first angle that divides
# the wall into sides that can be fitted is taken.
_CREASES = np.cos(np.radians([27.0, 14.0]))
# A side fits if its vertices are within this share of the hole's radius of its surface, and its
# normals within this angle in radians, both as an RMS.
_MISFIT, _TILT = 0.02, 0.17
# A side is mostly plane if half of its normals are within this angle of their median.
_PLANE = 0.02
# A side is the rounding of an edge if it has no more rim edges than this, and is not plane. Such
# sides may have this share of the rim in all.
_ROUNDING, _MOST_ROUNDED = 2, 0.25


@dataclass(frozen=True)
class Sides:
    """The surfaces around a hole, and for each rim edge the one that continues from it."""

    surfaces: list[Quadric]
    of_edges: Ints


def readings(patch: MeshPatch) -> Iterator[Sides]:
    """Yield the ways to read a hole's wall as smooth sides with creases between them."""
    points, faces, _ = patch.wall(WALL_RINGS)
    cycle, normals = patch.cycles[0], unit(face_vectors(points, faces))
    rim, last = points[cycle], None
    for cosine in _CREASES:
        of_faces, of_edges = _regions(faces, normals, cycle, len(points), cosine)
        arcs = int((of_edges != ahead(of_edges)).sum())
        if arcs > 2 * MOST_ARCS:
            return
        if arcs < 2 or arcs == last:
            continue
        last = arcs
        if (sides := _fitted(points, faces, normals, of_faces, of_edges, rim)) is not None:
            yield _across_creases(sides, rim)
            if (
                unseen := _with_unseen_planes(sides, rim, patch.shapes[0].loop.normals)
            ) is not None:
                yield _across_creases(unseen, rim, len(sides.surfaces))


@kernel
def _regions(
    faces: Ints, normals: Floats, cycle: Ints, count: int, cosine: float
) -> tuple[Ints, Ints]:
    """Return the smooth region of each face, and that of the face at each edge of the `cycle`."""
    corners = faces.ravel()
    starts, listed = corners_by_vertex(corners, count)
    twins, neighbours = edge_twins(corners, starts, listed)[0], np.arange(len(corners)) // 3
    for edge in range(len(corners)):
        if twins[edge] >= 0:
            a, b = normals[edge // 3], normals[twins[edge] // 3]
            if a[0] * b[0] + a[1] * b[1] + a[2] * b[2] > cosine:
                neighbours[edge] = twins[edge] // 3
    of_faces = merged(len(faces), np.arange(len(corners)) // 3, neighbours)
    of_edges = np.zeros(len(cycle), np.int64)
    for k in range(len(cycle)):
        for corner in listed[starts[cycle[k]] : starts[cycle[k] + 1]]:
            if corners[following(following(corner))] == cycle[(k + 1) % len(cycle)]:
                of_edges[k] = of_faces[corner // 3]
    return of_faces, of_edges


def _fitted(
    points: Floats, faces: Ints, normals: Floats, of_faces: Ints, of_edges: Ints, rim: Floats
) -> Sides | None:
    """Fit each region, and make one side of the regions that lie on one surface."""
    fit = partial(_surface, points, faces, normals)
    regions, counts = np.unique(of_edges, return_counts=True)
    limit, members, surfaces = _MISFIT * lengths(rim).max(), {}, dict[int, Quadric]()
    labels, unfit = of_edges.copy(), 0
    for region, count in sorted(
        zip(regions.tolist(), counts.tolist(), strict=True), key=lambda r: -r[1]
    ):
        own = np.flatnonzero(of_faces == region)
        surface = fit(own) if len(own) > 1 and normals[own].any() else None
        is_exact = surface is not None and surface.is_plane and surface.misfit < 1e-3
        # On a scan a few faces may lie in a plane by chance.
        is_exact &= len(own) > 3 or all(other.misfit < 5e-3 for other in surfaces.values())
        if (
            surface is not None
            and surface.misfit < limit
            and surface.tilt < _TILT
            and (count > _ROUNDING or is_exact or len(own) > 10)
        ):
            members[region], surfaces[region] = own, surface
        elif count > _ROUNDING or (unfit := unfit + count) > _MOST_ROUNDED * len(rim):
            return None
        else:
            labels[of_edges == region] = -1
    for first, second in combinations(list(surfaces), 2):
        if first in surfaces and second in surfaces:
            one, other = surfaces[first], surfaces[second]
            apart = unit(one.gradients(other.centre)) @ unit(other.gradients(other.centre))
            if apart < 0.9 or ((labels == first) & (ahead(labels) == second)).any():
                continue
            both = fit(own := np.append(members[first], members[second]))
            if (
                both.misfit < min(limit, 2 * max(one.misfit, other.misfit) + 0.005)
                and both.tilt < _TILT
            ):
                members[first], surfaces[first], labels[labels == second] = own, both, first
                del surfaces[second]
    kept, middles = np.array(sorted(surfaces)), (rim + ahead(rim)) / 2
    while (labels < 0).any():  # A rounding goes to the nearer of the sides beside it.
        edge = int(np.argmax((labels < 0) & (np.roll(labels, 1) >= 0)))
        onward = np.roll(labels, -edge)
        beside = labels[edge - 1], onward[np.argmax(onward >= 0)]
        labels[edge] = min(beside, key=lambda side: abs(surfaces[side].heights(middles[edge])))
    return Sides([surfaces[side] for side in kept.tolist()], np.searchsorted(kept, labels))


def _surface(points: Floats, faces: Ints, normals: Floats, own: Ints) -> Quadric:
    """Fit the faces of one side. If most of them are plane, a rounded edge does not bend it."""
    turns = lengths(normals[own] - np.median(normals[own], axis=0))
    most = own[turns <= 4 * np.median(turns) + 0.01] if np.median(turns) < _PLANE else own
    corners = points[np.unique(faces[most])]
    surface = Quadric.fitted(corners, points[faces[most]].mean(axis=1), normals[most])
    misses = surface.heights(points[np.unique(faces[own])])
    return replace(surface, misfit=float(np.sqrt(np.mean(misses**2))))


def _across_creases(sides: Sides, rim: Floats, unseen: int | None = None) -> Sides:
    """Give the rim edges that run along a crease to the side across it, which is the missing one.

    The sides from number `unseen` on have been given their edges already.
    """
    labels = sides.of_edges.copy()
    for number, surface in enumerate(sides.surfaces):
        on_it = np.abs(surface.heights(rim)) < min(1e-3 + 3 * surface.misfit, 0.15)
        labels[on_it & ahead(on_it) & (sides.of_edges != number)] = number
    return Sides(
        sides.surfaces,
        labels if unseen is None else np.where(sides.of_edges < unseen, labels, sides.of_edges),
    )


def _with_unseen_planes(sides: Sides, rim: Floats, normals: Floats) -> Sides | None:
    """Add a plane for each long, plane run of the rim on steep walls: a wholly lost face."""
    steps, labels, surfaces = ahead(rim) - rim, sides.of_edges.copy(), list(sides.surfaces)
    tolerance = 1e-3 + 3 * max(surface.misfit for surface in surfaces)
    ups = cross(unit(np.roll(steps, 1, axis=0)), unit(steps))
    corners = (labels != np.roll(labels, 1)) & (lengths(ups) > 0.3)
    runs = []
    for corner in np.flatnonzero(corners).tolist():
        plane = Quadric.plane(rim[corner], ups[corner])
        on_it = np.abs(plane.heights(rim)) < tolerance
        on_it = np.roll(on_it & ahead(on_it) & (np.abs(dots(normals, plane.slope)) < 0.75), -corner)
        run = np.roll(
            np.logical_and.accumulate(on_it) | np.logical_and.accumulate(on_it[::-1])[::-1], corner
        )
        if on_it[0] and on_it[-1]:
            runs.append((float(lengths(steps[run]).sum()), corner, run, plane))
    for length, _, run, plane in sorted(runs, key=lambda found: (-round(found[0], 6), found[1])):
        if length > 0.2 * lengths(steps).sum() and (labels[run] < len(sides.surfaces)).all():
            labels[run] = len(surfaces)
            surfaces.append(plane)
    return Sides(surfaces, labels) if len(surfaces) > len(sides.surfaces) else None
