"""Find the holes of points that make one layer, as the long edges of their triangulation."""

from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.numerics.delaunay import Triangulation, spatial_order, triangulate
from napari_holefill.core.threads import stage
from napari_holefill.points.detection import triangles
from napari_holefill.points.detection.gaps import Gaps, unique_pairs

# An edge is long if it is this many times the usual longest edge of the triangles around it.
_EDGE_FACTOR = 2.5
# A gap at the outer edge is counted if it reaches this many spacings inward.
_BAY_DEPTH = 3.5
# A thing beside a hole counts if it has this share of the points of the rim, and this share
# of the points of the largest thing.
_LEAST_SIDE, _LEAST_BULK = 0.15, 0.1


def find_in_sheet(xyz: Floats, axes: Floats, max_edge: float | None) -> tuple[Gaps, Gaps]:
    """Return the holes, and the gaps at the outer edge, as seen along the last of three `axes`."""
    flat = np.einsum("ij,kj->ik", xyz - xyz[0], axes[:2])
    order = spatial_order(flat)
    flat = flat[order]
    with stage(0.1, 0.7):
        mesh = triangulate(flat)
    with stage(0.7, 1.0):
        lengths, areas = triangles.measure(flat, mesh.corners)
        longest = np.maximum(np.maximum(lengths[::3], lengths[1::3]), lengths[2::3])
    usual = np.exp(triangles.smoothed(mesh, np.log(longest), np.isfinite(longest), len(flat)))
    if max_edge is None:
        long = triangles.longer(mesh, lengths, _EDGE_FACTOR * usual)
    else:
        long = lengths > max_edge
    edges = np.flatnonzero(long & (mesh.twins > np.arange(len(long), dtype=np.int32)))
    edges = edges[np.argsort(-lengths[edges], kind="stable")]
    basin = triangles.basins(mesh, edges, lengths, longest, usual)
    closed = ~(long[::3] | long[1::3] | long[2::3])
    spacing = np.sqrt(2 * triangles.smoothed(mesh, areas, closed, len(flat)))
    bay = triangles.bays(mesh, flat, long, basin, _BAY_DEPTH * spacing)
    holes, at_edge = (_gaps(mesh, labels, long, spacing, axes[2]) for labels in (basin, bay))
    if (np.bincount(holes.hole, holes.mouth.sum(axis=1)) > 1).any():
        body = triangles.bodies(mesh, long, len(flat))
        holes = replace(holes, between=_lie_between(holes, body))
    return (
        replace(holes, triangles=order[holes.triangles]),
        replace(at_edge, triangles=order[at_edge.triangles]),
    )


def _gaps(mesh: Triangulation, labels: Ints, long: Bools, spacing: Floats, normal: Floats) -> Gaps:
    """Return the sets of triangles that share a label, if there are close points beside them."""
    spanning = np.flatnonzero(labels >= 0)
    spanning = spanning[np.argsort(labels[spanning], kind="stable")]
    hole = np.unique(labels[spanning], return_inverse=True)[1]
    corners = mesh.corners.reshape(-1, 3)[spanning]
    on_rim = labels[mesh.twins.reshape(-1, 3)[spanning] // 3] != labels[spanning, None]
    measured = np.isfinite(spacing[corners])
    counts = np.bincount(hole, measured.sum(axis=1))
    logs = np.bincount(hole, np.log(np.where(measured, spacing[corners], 1)).sum(axis=1))
    gaps = Gaps(
        corners,
        hole,
        on_rim,
        mouth=on_rim & long.reshape(-1, 3)[spanning],
        own=np.ones_like(on_rim),
        spacing=np.exp(logs / np.maximum(counts, 1)),
        normals=np.tile(normal, (len(counts), 1)),
        between=np.zeros(len(counts), bool),
    )
    return gaps.take(np.flatnonzero(counts))


def _lie_between(gaps: Gaps, body: Ints) -> Bools:
    """Tell which holes are walled in by two or more bodies, with openings between them."""
    hole, point = gaps.corners()
    sides, counts = np.unique(hole << 32 | body[point], return_counts=True)
    at_mouth = gaps.mouth | np.roll(gaps.mouth, 1, axis=1)
    opening, beside = unique_pairs(
        np.repeat(gaps.hole, 3)[at_mouth.ravel()], body[gaps.triangles[at_mouth]]
    )
    large = counts >= _LEAST_SIDE * np.bincount(hole)[sides >> 32]
    sizes = np.bincount(body)
    large &= sizes[sides & 0xFFFFFFFF] >= _LEAST_BULK * sizes.max()
    walls = large & np.isin(sides, opening << 32 | beside)
    return np.bincount(sides >> 32, walls, len(gaps)) > 1
