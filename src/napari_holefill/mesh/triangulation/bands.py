"""Join two rims by a band.

*Rungs* lead from one rim to the other. Each is the cubic Hermite curve

    p(s) = (1 - h) a + h b + l s (1 - s) ((1 - s) u + s v),    h = 3 s² - 2 s³,

where s goes from 0 to 1, a and b are its ends, u and v are the unit directions in which the walls
run into the gap there, and l is the length that makes the curve nearly a circular arc. The rungs
are chosen by dynamic time warping (Sakoe and Chiba, "Dynamic programming algorithm optimization
for spoken word recognition", 1978), after one rim is turned and scaled onto the other. A prism, a
cylinder or a cone is continued exactly, with its edges.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.mesh.geometry import ahead, area_vector, cross, dots, lengths, unit
from napari_holefill.mesh.topology.shapes import RimShape

_MOST_VERTICES = 30_000
# A notch in a rim is closed first if its angle is under 105°, and its face lies like those by it.
_NOTCH, _LIKE_WALL = np.cos(np.radians(105)), 0.85
_ALONG_AXIS = 0.94


@dataclass(frozen=True)
class Band:
    """Two matched rims.

    Attributes
    ----------
    cycles
        The rims. The second is reversed if its wall is wound against the first.
    notches
        The triangles that close the rims' notches, which would make rungs cross.
    rungs
        (2, rungs): the points at their ends.
    headings
        (2, rungs, 3): the direction in which the wall runs into the gap at each end.
    """

    points: Floats
    cycles: tuple[Ints, ...]
    notches: Ints
    rungs: Ints
    headings: Floats

    @classmethod
    def between(
        cls,
        points: Floats,
        cycles: Sequence[Ints],
        shapes: Sequence[RimShape],
        taken: Ints,
        nested: bool,
    ) -> "Band":
        """Match two `cycles` of `points`, which face each other unless they are `nested`.

        `taken` are the pairs that the mesh already joins.
        """
        axes = [shapes[0].up, -shapes[0].up] if nested else [_axis(shape) for shape in shapes]
        joined = set(map(tuple, taken.tolist()))
        (first, first_normals, notches), (second, second_normals, more) = (
            _without_notches(points, cycle, shape.loop.normals, axis, joined)
            for cycle, shape, axis in zip(cycles, shapes, axes, strict=True)
        )
        chord = points[second].mean(axis=0) - points[first].mean(axis=0)
        turn = np.eye(3) if nested else _least_turn(axes[0], -axes[1], chord)
        one, other = _section(points[first], axes[0]) @ turn.T, _section(points[second], axes[1])
        if area_vector(one) @ area_vector(other) < 0:
            second, second_normals, other = second[::-1], second_normals[::-1], other[::-1]
        else:
            cycles, more = (cycles[0], cycles[1][::-1]), more[:, ::-1]
        i, j = _matched(one, np.ascontiguousarray(other))
        gap = float(lengths(chord))
        headings = [
            _headings(first_normals, axes[0], gap)[i],
            _headings(second_normals, axes[1], gap)[j],
        ]
        rungs = np.array([first[i], second[j]])
        return cls(points, tuple(cycles), np.vstack([notches, more]), rungs, np.array(headings))

    @property
    def length(self) -> float:
        """The mean distance between the rims."""
        return float(lengths(np.diff(self.points[self.rungs], axis=0)).mean())

    def steps_for(self, face_area: float) -> int:
        """Return how many rows of triangles give faces of about this area."""
        return int(
            np.clip(self.length / (2 * face_area), 2, 2 + _MOST_VERTICES // len(self.rungs.T))
        )

    def swept(self, steps: int) -> tuple[Floats, Ints]:
        """Return the rims' points with the new ones after them, and `steps` rows of triangles."""
        (a, b), (u, v) = self.points[self.rungs], self.headings
        quarter = np.arccos(np.clip(-dots(u, v), -1, 1)) / 4
        reach = (lengths(b - a) / np.cos(quarter) ** 2)[:, None]
        s = (np.arange(1, steps) / steps)[:, None, None]
        new = a + (3 - 2 * s) * s * s * (b - a) + reach * s * (1 - s) * ((1 - s) * u + s * v)
        inner = len(self.points) + np.arange(new.size // 3).reshape(new.shape[:2])
        rows = np.vstack([self.rungs[0], inner, self.rungs[1]])
        on = np.roll(rows, -1, axis=1)
        quads = np.stack([rows[:-1], on[:-1], on[1:], rows[1:]], axis=-1)
        triangles = quads[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        proper = (triangles != triangles[:, [1, 2, 0]]).all(axis=1)
        points = np.vstack([self.points, new.reshape(-1, 3)])
        return points, np.vstack([self.notches, triangles[proper]])


def _without_notches(
    points: Floats, cycle: Ints, normals: Floats, axis: Floats, joined: set[tuple[int, ...]]
) -> tuple[Ints, Floats, Ints]:
    """Return a rim with its notches closed, its vertices' normals, and the closing triangles."""
    triangles = [np.empty((0, 3), np.int64)]
    while True:
        before, after, normals_before = np.roll(cycle, 1), ahead(cycle), np.roll(normals, 1, axis=0)
        back, on = unit(points[before] - points[cycle]), unit(points[after] - points[cycle])
        ears = unit(cross(on, back))
        like = np.sort([dots(ears, normals), dots(ears, normals_before)], axis=0)
        notch = (like[0] > _LIKE_WALL) & (dots(back, on) > _NOTCH)
        # The rungs from the ends of an edge that runs along the axis would lie on one another.
        along = np.maximum(back @ axis, on @ axis) > _ALONG_AXIS
        notch |= along & (like[1] > _LIKE_WALL) & (like[0] > -0.6) & (dots(back, on) > -0.99)
        notch[notch] = [
            (a, b) not in joined for a, b in zip(before[notch], after[notch], strict=True)
        ]
        notch &= ~np.roll(notch, 1)
        if not notch.any() or (~notch).sum() < 4:
            return cycle, unit(normals + normals_before), np.vstack(triangles)
        triangles.append(np.column_stack([before, cycle, after])[notch])
        cycle, normals = (
            cycle[~notch],
            np.where(ahead(notch)[:, None], ahead(ears), normals)[~notch],
        )


def _axis(shape: RimShape) -> Floats:
    """Return the direction of the tube that ends at a rim, which may be cut at a slant."""
    outward = shape.up if shape.heading @ shape.up > -0.2 else -shape.up
    weights = lengths(shape.steps) / lengths(shape.steps).sum()
    # The normals of a cylinder or a cone lie in a plane, which is at right angles to its axis.
    spread = shape.loop.normals - weights @ shape.loop.normals
    sizes, directions = np.linalg.eigh((weights * spread.T) @ spread)
    slant = directions[:, 0] @ outward
    return (
        directions[:, 0] * np.sign(slant)
        if sizes[0] < 0.2 * sizes[1] and abs(slant) > 0.5
        else outward
    )


def _least_turn(start: Floats, end: Floats, chord: Floats) -> Floats:
    """Return the rotation that carries a section along the `chord` without twist."""

    def mirror(normal: Floats) -> Floats:
        return np.eye(3) - 2 * np.outer(unit(normal), unit(normal))

    first = mirror(chord if abs(unit(chord) @ start) > 0.1 or start @ end < 0 else start)
    rest = end - first @ start
    # Where the first mirroring has already done it, the second is in the plane of the bend.
    return mirror(rest if lengths(rest) > 1e-6 else cross(start, chord)) @ first


def _section(rim: Floats, axis: Floats) -> Floats:
    """Return a rim as seen along its axis, around its middle and with a radius of 1."""
    flat = rim - np.outer(rim @ axis, axis)
    weights = lengths(ahead(flat) - flat)
    flat = flat - np.average((flat + ahead(flat)) / 2, axis=0, weights=weights)
    return flat / np.average(lengths(flat + ahead(flat)) / 2, weights=weights)


def _headings(normals: Floats, axis: Floats, gap: float) -> Floats:
    """Return the axis as it lies in the wall at each vertex, smoothed more across a wider gap."""
    slopes = np.clip(normals @ axis, -0.9, 0.9)
    slopes = gaussian_filter1d(slopes, min(gap / 8, len(slopes) / 12) + 0.1, mode="wrap")[:, None]
    sideways = unit(normals - np.outer(normals @ axis, axis))
    is_tube = np.abs(normals @ axis).mean() < 0.85
    return unit(axis * np.sqrt(1 - slopes**2) - is_tube * slopes * sideways)


@kernel
def _matched(one: Floats, other: Floats) -> Ints:
    """Return (2, rungs): pairs that go once round both cycles, and are as near as they can be."""
    n, m = len(one), len(other)
    first_i, first_j, least = 0, 0, np.inf
    for i in range(n):
        for j in range(m):
            if _squared_distance(one, i, other, j) < least - 1e-9:
                first_i, first_j, least = i, j, _squared_distance(one, i, other, j)
    costs, moves = np.full((2, m + 1), np.inf), np.zeros((n, m), np.uint8)
    costs[1, 0] = 0.0
    for i in range(n):
        row, above = costs[i % 2], costs[1 - i % 2]
        row[0] = np.inf
        for j in range(m):
            best = above[j]
            if above[j + 1] < best - 1e-9:
                best, moves[i, j] = above[j + 1], 1
            if row[j] < best - 1e-9:
                best, moves[i, j] = row[j], 2
            row[j + 1] = best + _squared_distance(one, (first_i + i) % n, other, (first_j + j) % m)
    pairs, at, i, j = np.empty((2, n + m), np.int64), n + m, n - 1, m - 1
    while i >= 0 and j >= 0:
        at -= 1
        pairs[0, at], pairs[1, at] = (first_i + i) % n, (first_j + j) % m
        i, j = i - (moves[i, j] != 2), j - (moves[i, j] != 1)
    return pairs[:, at:]


@kernel
def _squared_distance(one: Floats, i: int, other: Floats, j: int) -> float:
    x, y, z = one[i, 0] - other[j, 0], one[i, 1] - other[j, 1], one[i, 2] - other[j, 2]
    return x * x + y * y + z * z
