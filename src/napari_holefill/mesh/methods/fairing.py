"""The smoothest surface through a patch, and the tautest.

The fair patch minimises the bending energy

    Σᵢ |Σⱼ ½ (cot αᵢⱼ + cot βᵢⱼ) (xⱼ - xᵢ)|² / Aᵢ

over the new points. Here i runs over the new points and the rim, j over the neighbours of i, α and
β are the angles opposite the edge ij, and Aᵢ is a third of the area around i. See Botsch and
Kobbelt, "An intuitive framework for real-time freeform modeling" (2004), and Liepa, "Filling holes
in meshes" (2003).

The taut patch puts each new point at a weighted mean of its neighbours. The weights are positive,
so that it does not fold: Floater, "Mean value coordinates" (2003).
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.delaunay import following
from napari_holefill.core.numerics.sparse import Symmetric, factor_envelope, substitute_envelope
from napari_holefill.mesh.geometry import lengths, unit
from napari_holefill.mesh.topology.edges import corners_by_vertex
from napari_holefill.mesh.triangulation.subdivision import corner_products

# Up to this many new points a band is faster than a general sparse solver, whose setup is slow.
_LARGEST_BANDED = 8000


def faired(points: Floats, triangles: Ints, ring: Ints) -> Floats:
    """Return the places of the new points (ring -1) that make the least bending up to the rim."""
    free = np.flatnonzero(ring < 0)
    starts, columns, weights = _laplacian(points, triangles, int(free[-1]) + 1)
    if len(free) > _LARGEST_BANDED:
        laplacian = csr_array((weights, columns, starts), (len(starts) - 1, len(points)))
        part = laplacian.tocsc()[:, free[0] : free[-1] + 1]
        solver = splu((part.T @ part).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return points[free] - solver.solve(part.T @ (laplacian @ points))
    new, place = points[free], np.full(len(points), -1)
    place[free[np.argsort(new[:, np.ptp(new, axis=0).argmax()], kind="stable")]] = np.arange(
        len(free)
    )
    return new - _solve_banded(points, starts, columns, weights, place, len(free)).T[place[free]]


def taut(points: Floats, triangles: Ints, rim: int, like: Floats | None = None) -> Floats:
    """Return where the points after the `rim` lie on a membrane, spaced as they are in `like`."""
    shape = points if like is None else like
    rows, columns, weights = list[Ints](), list[Ints](), list[Floats]()
    for k in range(3):
        at, a, b = (triangles[:, (k + turn) % 3] for turn in range(3))
        u, v = shape[a] - shape[at], shape[b] - shape[at]
        half_angle = np.minimum(
            lengths(unit(u) - unit(v)) / (lengths(unit(u) + unit(v)) + 1e-9), 50
        )
        for near, side in ((a, u), (b, v)):
            rows, columns = [*rows, at], [*columns, near]
            weights.append((half_angle + 1e-6) / np.maximum(lengths(side), 1e-3))
    pairs = np.concatenate(rows), np.concatenate(columns)
    pulls = csr_array((np.concatenate(weights), pairs), (len(points),) * 2)[rim:]
    system = diags_array(pulls.sum(axis=1)) - pulls[:, rim:]
    return splu(system.tocsc()).solve(pulls[:, :rim] @ points[:rim])


@kernel
def _laplacian(points: Floats, triangles: Ints, count: int) -> tuple[Ints, Ints, Floats]:
    """Return the first `count` rows of the cotangent Laplacian, each over the root of its area."""
    corners = triangles.ravel()
    firsts, listed = corners_by_vertex(corners, len(points))
    starts, columns = np.zeros(count + 1, np.int64), np.empty(3 * len(corners), np.int64)
    weights, entry_of = np.zeros(3 * len(corners)), np.full(len(points), -1)
    for a in range(count):
        own = end = starts[a]
        columns[own], area, unpaired = a, 1e-9, 0
        for k in range(firsts[a], firsts[a + 1]):
            ahead = following(listed[k])
            b, c = corners[ahead], corners[following(ahead)]
            unpaired += b - c
            for near, opposite in ((b, c), (c, b)):
                dot, cross = corner_products(points, opposite, a, near)
                # A sliver's cotangents are bounded, or it would decide the whole patch.
                weight = 0.5 * dot / max(cross, 0.02 * abs(dot), 1e-12)
                if entry_of[near] <= own:
                    end += 1
                    entry_of[near], columns[end] = end, near
                weights[entry_of[near]] += weight
                weights[own] -= weight
                area += cross / 12
        starts[a + 1] = end + 1
        for entry in range(own, end + 1):
            # On the edge of another hole the sum measures no bending.
            weights[entry] *= (unpaired == 0) / np.sqrt(area)
    return starts, columns[: starts[count]], weights[: starts[count]]


@kernel
def _solve_banded(
    points: Floats, starts: Ints, columns: Ints, weights: Floats, place: Ints, count: int
) -> Floats:
    """Return the (3, count) least-squares change of the points that have a `place`."""
    widths, places = np.zeros(count, np.int64), place[columns]
    for row in range(len(starts) - 1):
        least = count
        for entry in range(starts[row], starts[row + 1]):
            if 0 <= places[entry] < least:
                least = places[entry]
        for entry in range(starts[row], starts[row + 1]):
            if places[entry] >= 0:
                widths[places[entry]] = max(widths[places[entry]], places[entry] - least)
    ends = np.zeros(count + 1, np.int64)
    for k in range(count):
        ends[k + 1] = ends[k] + widths[k]
    diagonal, values, below = (
        np.zeros(count),
        np.zeros(ends[count]),
        np.empty(ends[count], np.uint32),
    )
    for k in range(count):
        for entry in range(ends[k], ends[k + 1]):
            below[entry] = k - (ends[k + 1] - entry)
    sides, bend = np.zeros((3, count)), np.empty(3)
    for row in range(len(starts) - 1):
        for axis in range(3):
            bend[axis] = 0.0
            for entry in range(starts[row], starts[row + 1]):
                bend[axis] += weights[entry] * points[columns[entry], axis]
        for entry in range(starts[row], starts[row + 1]):
            i = places[entry]
            if i < 0:
                continue
            diagonal[i] += weights[entry] ** 2
            for axis in range(3):
                sides[axis, i] += weights[entry] * bend[axis]
            for other in range(starts[row], starts[row + 1]):
                j = places[other]
                if j >= 0 and j < i:
                    values[ends[i + 1] - (i - j)] += weights[entry] * weights[other]
    band = np.empty(ends[count] + count)
    factor_envelope(Symmetric(diagonal, ends.astype(np.uint64), below, values), widths, 0, band)
    for axis in range(3):
        substitute_envelope(band, widths, sides[axis])
    return sides
