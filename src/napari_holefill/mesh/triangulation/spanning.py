"""Span a hole with triangles between its rim's vertices.

Of all ways to do so we take the one that minimises

    Σ over edges (1 - n₁ · n₂) + w Σ over triangles 2 A / e²,

where n₁ and n₂ are the unit normals on the two sides of an edge, A is a triangle's area, e² is the
mean square of the rim's edges and w is a small weight. This is equation 8 of Kojekine, Taniguchi,
Hagiwara and Savchenko, "Using CSRBF for Surface Retouching" (2004), with its sign mended and the
area added.
"""

from itertools import pairwise

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.mesh.geometry import plane_axes

# The search is cubic in the rim's length, so beyond the first of these a plane is tried first, and
# beyond the second the search is restricted.
LONG_RIM, LONGEST_SEARCHED = 120, 300
# Beside the folds, a little weight on area breaks the ties of a flat rim, and keeps a patch taut.
_AREA_WEIGHT = 0.05
# The cost of a triangle whose corners lie on a line: more than that of any folds.
_SLIVER = 1000.0


def span_optimally(points: Floats, normals: Floats, taken: Ints) -> Ints | None:
    """Return the triangles with the least folding, by dynamic programming; None if there are none.

    `normals` are those of the faces beside the rim's edges, and `taken` (pairs, 2) the vertices
    that the mesh already joins. A long rim is first spanned between evenly spaced anchors.
    """
    count = len(points)
    if count <= LONGEST_SEARCHED:
        barred = np.zeros((count, count), bool)
        barred[taken[:, 0], taken[:, 1]] = barred[taken[:, 1], taken[:, 0]] = True
        triangles = _optimal(np.ascontiguousarray(points), np.ascontiguousarray(normals), barred)
        return triangles if len(triangles) else None
    anchors = np.linspace(0, count, LONG_RIM + 1).astype(int)
    pockets = [np.arange(start, stop + 1) % count for start, stop in pairwise(anchors)]
    sides = np.add.reduceat(normals, anchors[:-1])
    sides /= np.maximum(np.linalg.norm(sides, axis=1, keepdims=True), 1e-300)
    loops = [
        (at, np.vstack([normals[at[:-1]], side])) for at, side in zip(pockets, sides, strict=True)
    ]
    found = []
    for at, beside in [(anchors[:-1], sides), *loops]:
        place = np.full(count, -1)
        place[at] = np.arange(len(at))
        pairs = place[taken]
        if (
            triangles := span_optimally(points[at], beside, pairs[(pairs >= 0).all(axis=1)])
        ) is None:
            return None
        found.append(at[triangles])
    return np.concatenate(found)


def span_in_plane(points: Floats, edges: Ints, normal: Floats) -> Ints | None:
    """Return the constrained Delaunay triangles within the rims; None if the rims cross."""
    import pythoncdt as cdt

    flat = np.ascontiguousarray((points - points[0]) @ plane_axes(normal)[:2].T)
    mesh = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    try:
        mesh.insert_vertices(flat)
        mesh.insert_edges(np.ascontiguousarray(edges, np.uint32))
        mesh.erase_outer_triangles_and_holes()
    except RuntimeError:
        return None
    triangles = mesh.triangles_array()
    return np.array(triangles[triangles.dtype.names[0]], np.int64)


def closes(triangles: Ints, edges: Ints, taken: Ints) -> bool:
    """Tell whether `triangles` have just these open `edges`, and no other edge that is `taken`."""
    size = max(triangles.max(initial=0), edges.max()) + 1
    tails, heads = triangles.ravel(), triangles[:, [1, 2, 0]].ravel()
    codes, inner = tails * size + heads, np.isin(tails * size + heads, heads * size + tails)
    return (
        len(np.unique(codes)) == len(codes)
        and np.array_equal(np.sort(codes[~inner]), np.sort(edges @ [size, 1]))
        and not np.isin(codes[inner], taken @ [size, 1]).any()
    )


@kernel
def _optimal(points: Floats, normals: Floats, barred: Bools) -> Ints:
    """Return the triangles of least cost, or none."""
    count, edge = len(points), 0.0
    cost, apex = np.full((count, count), np.inf), np.zeros((count, count), np.int64)
    tops = np.zeros((count, count, 3))  # the normal of the face on each chord, from below
    for i in range(count - 1):
        cost[i, i + 1] = 0.0
        for axis in range(3):
            tops[i, i + 1, axis] = normals[i, axis]
            edge += (points[i + 1, axis] - points[i, axis]) ** 2 / (count - 1)
    for span in range(2, count):
        for i in range(count - span):
            j = i + span
            if barred[i, j] and span < count - 1:
                continue
            vx, vy, vz = (
                points[j, 0] - points[i, 0],
                points[j, 1] - points[i, 1],
                points[j, 2] - points[i, 2],
            )
            for k in range(i + 1, j):
                total = cost[i, k] + cost[k, j]
                if total >= cost[i, j]:
                    continue
                ux, uy, uz = (
                    points[k, 0] - points[i, 0],
                    points[k, 1] - points[i, 1],
                    points[k, 2] - points[i, 2],
                )
                nx, ny, nz = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
                doubled = np.sqrt(nx * nx + ny * ny + nz * nz)
                uu, vv = ux * ux + uy * uy + uz * uz, vx * vx + vy * vy + vz * vz
                ww = uu + vv - 2 * (ux * vx + uy * vy + uz * vz)
                shorter_sides = uu * vv * ww / (max(uu, vv, ww) + 1e-300)
                inverse = 1 / doubled if doubled * doubled > 1e-8 * shorter_sides + 1e-300 else 0.0
                sx, sy = tops[i, k, 0] + tops[k, j, 0], tops[i, k, 1] + tops[k, j, 1]
                sz, folds = tops[i, k, 2] + tops[k, j, 2], 2
                if span == count - 1:
                    sx, sy, sz, folds = (
                        sx + normals[j, 0],
                        sy + normals[j, 1],
                        sz + normals[j, 2],
                        3,
                    )
                total += folds - (nx * sx + ny * sy + nz * sz) * inverse + _SLIVER * (inverse == 0)
                total += _AREA_WEIGHT * doubled / (edge + 1e-300)
                if total < cost[i, j] - 1e-9:
                    cost[i, j], apex[i, j] = total, k
                    tops[i, j, 0], tops[i, j, 1], tops[i, j, 2] = (
                        nx * inverse,
                        ny * inverse,
                        nz * inverse,
                    )
    triangles = np.empty((count - 2 if cost[0, count - 1] < np.inf else 0, 3), np.int64)
    if len(triangles):
        triangles[0, 0], triangles[0, 2], end = 0, count - 1, 1
        for t in range(len(triangles)):
            i, j = triangles[t, 0], triangles[t, 2]
            k = triangles[t, 1] = apex[i, j]
            for a, b in ((i, k), (k, j)):
                if b - a > 1:
                    triangles[end, 0], triangles[end, 2] = a, b
                    end += 1
    return triangles
