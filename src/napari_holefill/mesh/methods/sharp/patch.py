"""Build a patch with sharp edges: each facet lies on the surface of its side."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.mesh.geometry import area_vector, cycle_edges, dots, lengths, unit
from napari_holefill.mesh.methods.quadric import Quadric, onto
from napari_holefill.mesh.methods.sharp.creases import Creases, Facet
from napari_holefill.mesh.methods.sharp.sides import readings
from napari_holefill.mesh.patch import MeshPatch
from napari_holefill.mesh.triangulation.spanning import closes, span_in_plane
from napari_holefill.mesh.triangulation.subdivision import subdivide

SHARP = "a patch with sharp edges"
_MOST_DIVISIONS = 4
# A crease that leaves the rim gently has no kink. On a rounded edge it may have to leave at once,
# or it would run into the rim's teeth.
_FADES = (np.inf, 0.3)
_EXACT = 0.01
# A point's deviation is its side's misfit, plus the worst side's tilt over this many rim edges,
# once at the rim and once more for each rim edge away from it.
_TILT_OVER = 0.15


def sharp(patch: MeshPatch) -> MeshPatch | None:
    """Return a patch that continues the creases at a single rim; None if they make no sense."""
    cycle = patch.cycles[0]
    if len(cycle) < 4:
        return None
    for sides in readings(patch):
        # One rough side has no crease to continue, and kriging follows it better than a quadric.
        if np.ptp(sides.of_edges) == 0 and sides.surfaces[sides.of_edges[0]].misfit > _EXACT:
            continue
        for fade in _FADES:
            creases = Creases(
                sides, list(patch.points[cycle]), np.sqrt(2.3 * patch.face_area), fade
            )
            for facets in islice(creases.divisions(), _MOST_DIVISIONS):
                if (built := _built(patch, creases, facets)) is not None:
                    return built
    return None


def _built(patch: MeshPatch, creases: Creases, facets: list[Facet]) -> MeshPatch | None:
    cycle, found = patch.cycles[0], np.array(creases.points)
    on_creases = np.unique(np.concatenate([facet.outline for facet in facets]))
    on_creases = on_creases[on_creases >= len(cycle)]
    number = np.zeros(len(found), np.int64)
    number[: len(cycle)] = cycle
    number[on_creases] = len(cycle) + np.arange(len(on_creases))
    points = np.vstack([patch.points[: len(cycle)], found[on_creases]])
    spans = []
    for side, along in facets:
        for outline in _simple_loops(number[along].tolist()):
            surface = creases.sides.surfaces[side]
            if (triangles := _spanned(points[outline], surface)) is None:
                return None
            spans.append((outline, triangles, surface))
    taken = np.vstack([patch.taken, *(cycle_edges(outline) for outline, _, _ in spans)])
    misfits, all_triangles = np.zeros(len(points)), []
    for outline, triangles, surface in spans:
        place = np.full(len(points), -1)
        place[outline] = np.arange(len(outline))
        own = place[taken][(place[taken] >= 0).all(axis=1)]
        area = float(lengths(area_vector(points[outline])))
        every, triangles = subdivide(points[outline], triangles, own, patch.face_area, area)
        if (new := _lifted(every[len(outline) :], points[outline], surface)) is None:
            return None
        all_triangles.append(np.append(outline, len(points) + np.arange(len(new)))[triangles])
        misfits[outline] = np.hypot(misfits[outline], surface.misfit)
        points, misfits = np.vstack([points, new]), np.append(misfits, [surface.misfit] * len(new))
    if not spans:
        return None
    depths = KDTree(points[: len(cycle)]).query(points[len(cycle) :])[0]
    tilt = max(surface.tilt for surface in creases.sides.surfaces)
    built = replace(
        patch,
        points=points,
        triangles=np.vstack(all_triangles),
        kind=SHARP,
        deviations=np.hypot(misfits[len(cycle) :], _TILT_OVER * tilt) * (1 + depths),
    )
    return built if built.closes() and not built.has_flat_triangle() else None


def _simple_loops(outline: list[int]) -> Iterator[Ints]:
    """Split an outline where it passes a point twice, and yield the loops that have an area."""
    path: list[int] = []
    for point in [*outline, outline[0]]:
        if point in path:
            if len(loop := path[path.index(point) :]) > 2:
                yield np.array(loop)
            del path[path.index(point) :]
        path.append(point)


def _spanned(outline: Floats, surface: Quadric) -> Ints | None:
    """Return triangles within an outline, unless it crosses itself or lies face down."""
    normal, edges = area_vector(outline), cycle_edges(np.arange(len(outline)))
    facing = unit(surface.gradients(outline)) @ unit(normal)
    if facing.min() < 0.05 or facing.mean() < 0.5:
        return None
    triangles = span_in_plane(outline, edges, normal)
    none = np.empty((0, 2), np.int64)
    return triangles if triangles is not None and closes(triangles, edges, none) else None


def _lifted(inner: Floats, outline: Floats, surface: Quadric) -> Floats | None:
    """Move points onto the surface, plus a blend of what it misses along the outline."""
    if not len(inner):
        return inner
    distances, near = KDTree(outline).query(inner, list(range(1, min(len(outline), 24) + 1)))
    weights = (distances + 1e-9) ** -3
    misses = dots(weights, surface.heights(outline)[near]) / weights.sum(axis=1)
    return onto([surface], inner, misses[:, None])
