"""Find the narrow gaps that open to the edge of a sheet.

A *notch* is a stretch of an outer rim that runs around empty space, and is far longer than the
straight *mouth* between its ends.
"""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.mesh.geometry import cross, lengths, unit
from napari_holefill.mesh.topology.rims import Loop
from napari_holefill.mesh.topology.shapes import RimShape

# A notch's rim is this many times as long as its mouth, so it is 1.5 times as deep as wide.
_NARROW = 4.0
# It is longer still by this many of its edges, or it is only a tooth of a ragged edge.
_SPARE_EDGES = 6
# No notch takes up more of the outer rim than this.
_LONGEST_SHARE = 2 / 3
# The least `facing` of a notch. That of a spit of the surface is negative.
_CONTINUES = 0.5


def split_notches(rim: RimShape) -> tuple[RimShape, list[RimShape]]:
    """Return an outer rim as it runs across the mouths of its notches, and the notches."""
    count, steps = len(rim.points), lengths(rim.steps)
    points = np.tile(rim.points - rim.centre, (2, 1))
    along, swept, normals = (
        np.cumsum(np.insert(np.concatenate([each, each]), 0, 0, axis=0), axis=0)
        for each in (steps, cross(points[:count], rim.steps), steps[:, None] * rim.loop.normals)
    )
    ends = _ends_across(points, along, swept, normals)
    starts = np.flatnonzero(ends >= 0)
    ends = ends[starts]
    paths, widths = along[ends] - along[starts], lengths(points[ends] - points[starts])
    is_deep = (paths - _NARROW * widths) * (ends - starts) > (_SPARE_EDGES + 1e-6) * paths
    best_first = np.argsort(-_depths(points, along, starts, ends), kind="stable")

    in_notch, is_kept, notches = np.zeros(count, bool), np.ones(count, bool), []
    outer_normals = rim.loop.normals.copy()
    for k in best_first[is_deep[best_first]]:
        if in_notch[np.arange(starts[k], ends[k]) % count].any():
            continue
        # A mouth that leads over a spit of the surface would make one notch of two.
        middle = (points[starts[k]] + points[ends[k]]) / 2
        if lengths(points[starts[k] : ends[k]] - middle).min() < 0.45 * widths[k]:
            continue
        stretch = _to_the_mouth(points, along, starts[k], ends[k], in_notch)
        if (notch := _notch(rim, stretch)) is not None:
            in_notch[stretch[:-1]], is_kept[stretch[1:-1]] = True, False
            outer_normals[stretch[0]] = notch.loop.normals[-1]
            notches.append(notch)
    if not notches or is_kept.sum() < 3:
        return rim, []
    mouths = tuple(np.flatnonzero(in_notch[is_kept]).tolist())
    outer = Loop(rim.loop.vertices[is_kept], outer_normals[is_kept], True, mouths)
    return RimShape.of(rim.topology, outer), notches


def _depths(points: Floats, along: Floats, starts: Ints, ends: Ints) -> Floats:
    """Return a figure that grows on the way out of a notch, and shrinks again past its mouth."""
    count = len(points) // 2
    starts, ends = starts % count, starts % count + ends - starts
    depths = along[ends] - along[starts] - 2 * lengths(points[ends] - points[starts])
    return np.round(depths / along[count], 9)


def _to_the_mouth(points: Floats, along: Floats, start: int, end: int, taken: Bools) -> Ints:
    """Return a stretch with its ends moved out, since a slanting mouth is no narrowest place."""
    # Two edges at a time get past a tooth, but not into the next notch.
    count, (back, on) = len(taken), np.indices((3, 3)).reshape(2, -1)
    while end - start < count - 5:
        starts, ends = start - back, end + on
        is_free = ~(taken[starts % count] | taken[(ends - 1) % count])
        best = np.where(is_free, _depths(points, along, starts, ends), -np.inf).argmax()
        if not best:
            break
        start, end = starts[best], ends[best]
    return np.arange(start, end + 1) % count


def _notch(rim: RimShape, stretch: Ints) -> RimShape | None:
    """Close a stretch of a rim, unless a patch would not fit there or not continue the surface."""
    vertices, normals = rim.loop.vertices[stretch], rim.loop.normals[stretch[:-1]]
    if vertices[-1] in rim.topology.rings(vertices[:1], 1)[0]:  # The mesh has that edge already.
        return None
    normals = np.vstack([normals, unit(normals[0] + normals[-1])])
    notch = RimShape.of(rim.topology, Loop(vertices, normals, True, (len(vertices) - 1,)))
    return notch if notch.facing > _CONTINUES else None


@kernel
def _ends_across(points: Floats, along: Floats, swept: Floats, normals: Floats) -> Ints:
    """Return for each vertex the nearest later one that ends a notch with it, or -1.

    The arrays go round the rim twice. The last three are running sums over its edges: of their
    lengths, of twice the area that they sweep, and of the normals of their faces.
    """
    count = len(points) // 2
    ends = np.full(count, -1)
    for start in range(count):
        end, nearest = start + 2, np.inf
        while end < start + count and along[end] - along[start] < _LONGEST_SHARE * along[count]:
            squared = facing = 0.0
            for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
                squared += (points[end, i] - points[start, i]) ** 2
                closing = points[end, j] * points[start, k] - points[end, k] * points[start, j]
                area = swept[end, i] - swept[start, i] + closing
                facing += area * (normals[end, i] - normals[start, i])
            mouth = np.sqrt(squared)
            excess = mouth - min(nearest, (along[end] - along[start]) / _NARROW)
            if excess < 0 and facing > 0:
                ends[start], nearest = end, mouth * (1 - 1e-9)
            # The mouth cannot narrow faster than the rim runs on.
            onward = along[end] + excess / (1 + 1 / _NARROW)
            end = max(end + 1, np.searchsorted(along, onward)) if excess > 0 else end + 1
    return ends
