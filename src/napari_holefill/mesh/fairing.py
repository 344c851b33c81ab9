"""The smoothest surface through a patch: a bi-Laplacian with cotangent weights."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.delaunay import following
from napari_holefill.core.jit import kernel
from napari_holefill.mesh.subdivision import corner_products


def faired(points: Floats, triangles: Ints, ring: Ints) -> Floats:
    """Return the places of the new points (ring -1) that make the least bending up to the rim."""
    rows, columns, weights, areas = _laplacian(points, triangles)
    free, bent = ring < 0, (ring <= 0)[rows]
    weights = weights[bent] / np.sqrt(areas[rows[bent]] + 1e-9)
    laplacian = csc_array((weights, (rows[bent], columns[bent])), (len(points),) * 2)
    part = laplacian[:, int(free.argmax()) : int(free.argmax() + free.sum())]
    solver = splu((part.T @ part).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return points[free] - solver.solve(part.T @ (laplacian @ points))


@kernel
def _laplacian(points: Floats, triangles: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the entries of the cotangent Laplacian, and each vertex's area."""
    corners = triangles.ravel()
    rows, columns = np.empty(4 * len(corners), np.int32), np.empty(4 * len(corners), np.int32)
    weights, areas = np.empty(4 * len(corners)), np.zeros(len(points))
    for edge in range(len(corners)):
        a, b, c = corners[edge], corners[following(edge)], corners[following(following(edge))]
        dot, cross = corner_products(points, c, a, b)
        # A sliver's cotangents are bounded, or it would decide the whole patch.
        weight = 0.5 * dot / max(cross, 0.02 * abs(dot), 1e-12)
        areas[c] += cross / 6
        for k, (i, j) in enumerate(((a, b), (b, a), (a, a), (b, b))):
            rows[4 * edge + k], columns[4 * edge + k] = i, j
            weights[4 * edge + k] = weight if k < 2 else -weight
    return rows, columns, weights, areas
