"""Cut the polygons of a file into triangles that cover just them."""

import numpy as np

from napari_holefill.core.arrays import Floats, Ints

_MOST_APEXES_TRIED = 16


def triangulate(vertices: Floats, lengths: Ints, corners: Ints) -> tuple[Ints, Ints]:
    """Return each triangle's polygon, and the places of its three corners in `corners`."""
    starts = np.cumsum(lengths) - lengths
    firsts = starts - 2 * np.arange(len(lengths))
    polygon = np.repeat(np.arange(len(lengths)), lengths - 2)
    around = np.tile(np.arange(3), (len(polygon), 1))
    for length in np.unique(lengths[lengths > 3]):
        which = np.flatnonzero(lengths == length)
        points = vertices[corners[starts[which, None] + np.arange(length)]]
        around[firsts[which, None] + np.arange(length - 2)] = _triangles(points - points[:, :1])
    return polygon, starts[polygon, None] + around


def _triangles(points: Floats) -> Ints:
    """Cut (polygons, corners, 3) points into a fan where one does not fold, and else into ears."""
    count = points.shape[1]
    normals = np.cross(points, np.roll(points, -1, axis=1)).sum(axis=1)
    areas = []
    for apex in range(min(count, _MOST_APEXES_TRIED)):
        spokes = np.roll(points, -apex, axis=1)[:, 1:] - points[:, [apex]]
        blades = np.cross(spokes[:, :-1], spokes[:, 1:])
        facing = np.einsum("pbk,pk->pb", blades, normals)
        folds = (facing < -1e-9 * np.abs(facing).sum(axis=1, keepdims=True)).any(axis=1)
        areas.append(np.where(folds, np.inf, np.linalg.norm(blades, axis=-1).sum(axis=1)))
    least = np.min(areas, axis=0)
    apexes = np.argmax(np.array(areas) <= 1.001 * least, axis=0)
    steps = np.arange(count - 2)
    triangles = (np.column_stack([0 * steps, steps + 1, steps + 2]) + apexes[:, None, None]) % count
    for number in np.flatnonzero(np.isinf(least)):
        triangles[number] = _ears(points[number], normals[number])
    return triangles


def _ears(points: Floats, normal: Floats) -> list[list[int]]:
    """Clip one corner after another. That also suits an outline that is bridged to a hole."""
    along = np.argmax(np.abs(normal))
    flat = points[:, (along + 1) % 3] + 1j * np.sign(normal[along]) * points[:, (along + 2) % 3]
    left, triangles, at, misses = list(range(len(points))), [], 0, 0
    while len(left) > 3:
        ear = [left[(at + step) % len(left)] for step in (-1, 0, 1)]
        ends, rest = flat[ear], flat[left]
        sides = ((np.roll(ends, -1) - ends).conj()[:, None] * (rest - ends[:, None])).imag
        is_convex = ((ends[1] - ends[0]).conjugate() * (ends[2] - ends[1])).imag > 0
        is_empty = not ((sides >= 0).all(axis=0) & (rest != ends[:, None]).all(axis=0)).any()
        # An outline that crosses itself may have no ear, and must still come to an end.
        if (is_convex and is_empty) or misses >= len(left):
            triangles.append(ear)
            left.remove(ear[1])
            misses = 0
        else:
            misses += 1
        at = (at + 1) % len(left)
    return [*triangles, left]
