"""One small radial basis function interpolant for each triangle.

    f(x) = c + Σ wᵢ φ(‖x - xᵢ‖),  with  ‖d‖² = dᵀ T d  and  f(xᵢ) = fᵢ.

The nodes xᵢ are the centres of the triangles that share a vertex with this one, and fᵢ are their
values. φ is the kernel, and c a constant (for the thin plate, a plane). The metric T makes
distances across an edge of the image count for more than those along it. `meshing` cites the paper.
"""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.core.numerics.dense import eliminate

KERNELS = ("multiquadric", "inverse-multiquadric", "gaussian", "thin-plate")
# Around a vertex of many triangles only the nearest nodes count, which bounds the cost.
_MOST_NODES = 32


@kernel
def _basis(kind: int, squared: float, shape: float) -> float:
    if kind == 0:
        return -np.sqrt(squared + shape * shape)
    if kind == 1:
        return shape / np.sqrt(squared + shape * shape)
    if kind == 2:
        return np.exp(-squared / (shape * shape))
    return 0.5 * squared * np.log(squared + 1e-300)


@kernel
def find_owners(corners: Floats, ys: Floats, xs: Floats) -> Ints:
    """Return the first of the (faces, 3, 2) `corners` that holds each grid point, or -1."""
    owners = np.full((len(ys), len(xs)), -1, np.int32)
    for face in range(len(corners)):
        (ay, ax), (by, bx), (cy, cx) = corners[face, 0], corners[face, 1], corners[face, 2]
        area = (by - ay) * (cx - ax) - (bx - ax) * (cy - ay)
        top, bottom, left, right = _box(corners, face, ys, xs)
        for row in range(top, bottom):
            for column in range(left, right):
                y, x = ys[row] - ay, xs[column] - ax
                u, v = (
                    (y * (cx - ax) - x * (cy - ay)) / area,
                    ((by - ay) * x - (bx - ax) * y) / area,
                )
                if u >= -1e-9 and v >= -1e-9 and u + v <= 1 + 1e-9 and owners[row, column] < 0:
                    owners[row, column] = face
    return owners


@kernel
def _box(corners: Floats, face: int, ys: Floats, xs: Floats) -> tuple[int, int, int, int]:
    (ay, ax), (by, bx), (cy, cx) = corners[face, 0], corners[face, 1], corners[face, 2]
    return (
        np.searchsorted(ys, min(ay, by, cy) - 1e-9),
        np.searchsorted(ys, max(ay, by, cy) + 1e-9),
        np.searchsorted(xs, min(ax, bx, cx) - 1e-9),
        np.searchsorted(xs, max(ax, bx, cx) + 1e-9),
    )


@kernel
def interpolate(
    span: tuple[int, int],
    corners: Floats,
    neighbours: tuple[Ints, Ints],
    nodes: tuple[Floats, Floats],
    stretch: Floats,
    basis: tuple[int, float, float],
    grid: tuple[Floats, Floats, Ints],
    out: Floats,
) -> None:
    """Draw the faces of `span` into the (rows, columns, channels) `out`.

    `neighbours` lists each face's nodes as a CSR matrix does, and `nodes` has their places and
    values. `stretch` is the (faces, 2, 2) square root of each metric. `basis` is the kernel's
    number, its shape and a smoothing; `grid` is the rows' and columns' places and their owners.
    """
    (starts, listed), (places, values), (ys, xs, owners) = neighbours, nodes, grid
    kind, shape, smoothing = basis
    channels, terms = values.shape[1], 3 if kind == 3 else 1
    system = np.empty((_MOST_NODES + 3, _MOST_NODES + 3 + channels))
    u, v, row = np.empty(_MOST_NODES), np.empty(_MOST_NODES), np.ones(_MOST_NODES + 3)
    low, high = np.empty(channels), np.empty(channels)
    for face in range(*span):
        cy = (corners[face, 0, 0] + corners[face, 1, 0] + corners[face, 2, 0]) / 3
        cx = (corners[face, 0, 1] + corners[face, 1, 1] + corners[face, 2, 1]) / 3
        chosen = listed[starts[face] : starts[face + 1]]
        if len(chosen) > _MOST_NODES:
            away = (places[chosen, 0] - cy) ** 2 + (places[chosen, 1] - cx) ** 2
            chosen = chosen[np.argsort(away, kind="mergesort")[:_MOST_NODES]]
        (a, b), (c, d) = stretch[face, 0], stretch[face, 1]
        count, size, reach = len(chosen), len(chosen) + terms, 0.0
        for i in range(count):
            y, x = places[chosen[i], 0] - cy, places[chosen[i], 1] - cx
            u[i], v[i] = a * y + b * x, c * y + d * x
            reach += np.sqrt(u[i] * u[i] + v[i] * v[i]) / count
        scale = 1 / max(reach, 1e-9)
        system[count:size] = 0.0
        low[:], high[:] = np.inf, -np.inf
        for i in range(count):
            u[i], v[i] = u[i] * scale, v[i] * scale
            for j in range(i + 1):
                squared = (u[i] - u[j]) ** 2 + (v[i] - v[j]) ** 2
                system[i, j] = system[j, i] = _basis(kind, squared, shape)
            system[i, i] += smoothing
            for k in range(terms):
                system[i, count + k] = system[count + k, i] = (1.0, u[i], v[i])[k]
            for k in range(channels):
                value = values[chosen[i], k]
                system[i, size + k], low[k], high[k] = (
                    value,
                    min(low[k], value),
                    max(high[k], value),
                )
        solved = eliminate(system, size, channels, 1e-13)
        top, bottom, left, right = _box(corners, face, ys, xs)
        for r in range(top, bottom):
            for q in range(left, right):
                if owners[r, q] != face:
                    continue
                y, x = (ys[r] - cy) * scale, (xs[q] - cx) * scale
                row[count], row[count + 1], row[count + 2] = 1.0, a * y + b * x, c * y + d * x
                for i in range(count):
                    squared = (u[i] - row[count + 1]) ** 2 + (v[i] - row[count + 2]) ** 2
                    row[i] = _basis(kind, squared, shape)
                for k in range(channels):
                    total = 0.0
                    for i in range(size):
                        total += row[i] * system[i, size + k]
                    total = total if solved else (low[k] + high[k]) / 2
                    out[r, q, k] = min(max(total, low[k]), high[k])
