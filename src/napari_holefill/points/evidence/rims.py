"""What a hole's rim says about it, before any patch is made.

A rim is cut into arcs wherever it steps up or down. Two arcs lie on one surface if most triangle
edges between them run along it: for an edge d whose ends have the mean normal m, the offset |d·m|
is 0 on any sphere or plane. Where arcs lie on different surfaces, a shadow belongs to the far one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.union_find import number_linked
from napari_holefill.points.detection.gaps import Gaps
from napari_holefill.points.detection.surfaces import best_axes
from napari_holefill.points.sites import Surface

JUMP = "across a jump in depth"
BETWEEN = "between things that are separate"
NO_SURFACE = "among points that make no surface, such as leaves or single scan lines"

# A jump is at least this many spacings high, and this many times the surface's roughness.
_JUMP_SPACINGS, _JUMP_ROUGHNESS = 1.8, 8.0
# Steep ground has crags, so a jump is also this many spacings for each unit of the rim's slope.
_JUMP_SLOPES, _STEEPEST_GROUND = 20.0, 0.6
# An edge leaves the surface if its offset is over this share of its length. The second share holds
# between two parallel surfaces, such as a roof and the ground around it.
_OFFSET_SHARE, _PARALLEL_SHARE, _PARALLEL = 0.5, 0.2, 0.99
# An edge of a rim is surely a step if it rises this many times its run. A flatter one may be a
# step if it rises this many times as much as most other edges do.
_SHEER, _STANDS_OUT = 2.5, 12.0
_FEWEST_ON_AN_ARC = 3
# The share of a rim that must be on the patch's surface, if the far side is known, and if not.
_LEAST_FAR, _LEAST_MAIN = 0.3, 0.8
# Neighbours make a line if they are under this share as wide as they are long, and foliage if
# they are over this share as thick as wide. A rim may have this share of such points.
_THINNEST, _THICKEST, _MOST_LOOSE = 0.2, 0.5, 0.4
_PROBES, _BATCH = 9, 50_000


class RimVerdict(NamedTuple):
    """The gaps with their own corners marked, and each hole's reason to be left, or None.

    A hole of `one_side` lies at a jump, and is filled only on its far side.
    """

    gaps: Gaps
    reasons: list[str | None]
    one_side: Bools


def judge_rims(surface: Surface, gaps: Gaps, faces_scanner: bool, is_whole: bool) -> RimVerdict:
    """Judge each hole. If it `faces_scanner`, its normal points to the near side.

    A surface that `is_whole`, such as the ground, is known to be one thing.
    """
    jump, one_side = np.zeros((2, len(gaps)), bool)
    if not len(gaps):
        return RimVerdict(gaps, [], one_side)
    rise, run = _rise_and_run(surface.xyz, gaps)
    high = np.abs(rise) > np.maximum(
        _JUMP_SPACINGS * np.repeat(gaps.spacing[gaps.hole], 3), run * _PARALLEL_SHARE
    )
    suspects = np.unique(np.repeat(gaps.hole, 3)[high])
    if len(suspects):
        own = gaps.own.copy()
        own[np.isin(gaps.hole, suspects)], jump[suspects], one_side[suspects] = _sides(
            surface, gaps.take(suspects), faces_scanner
        )
        gaps = replace(gaps, own=own)
    loose = np.zeros(len(gaps), bool) if is_whole else _no_surface(surface, gaps)
    reasons = np.select(
        [loose, gaps.between & (not is_whole), jump], [NO_SURFACE, BETWEEN, JUMP], ""
    )
    return RimVerdict(gaps, [reason or None for reason in reasons.tolist()], one_side)


def _rise_and_run(xyz: Floats, gaps: Gaps) -> tuple[Floats, Floats]:
    """Return each edge's extent along its hole's normal, and across it."""
    steps = xyz[np.roll(gaps.triangles, -1, axis=1)] - xyz[gaps.triangles]
    rise = np.einsum("tkj,tj->tk", steps, gaps.normals[gaps.hole]).ravel()
    return rise, np.sqrt(np.maximum(np.sum(steps**2, axis=2).ravel() - rise**2, 0))


def _shapes(surface: Surface, points: Ints, count: int) -> tuple[Floats, Floats]:
    """Return the normal at each point, and the spread of its neighbours along their three axes."""
    normals, spreads = np.empty((2, len(points), 3))
    for start in range(0, len(points), _BATCH):
        part = slice(start, start + _BATCH)
        found = surface.tree.query(surface.xyz[points[part]], min(count, len(surface.xyz)))[1]
        near = surface.xyz[found] - surface.xyz[found[:, :1]]
        axes = best_axes(near)
        normals[part], spreads[part] = axes[:, 2], (near @ axes.transpose(0, 2, 1)).std(axis=1)
    return normals, spreads


def _no_surface(surface: Surface, gaps: Gaps) -> Bools:
    """Tell which rims are largely wires, single scan lines or foliage."""
    hole, point = gaps.corners()
    counts = np.bincount(hole)
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    probes = (np.cumsum(counts) - counts)[:, None] + (counts[:, None] * shares).astype(int)
    spreads = _shapes(surface, point[probes.ravel()], 30)[1]
    usual = _shapes(surface, np.arange(0, len(surface.xyz), 1 + len(surface.xyz) // 500), 30)[1]
    thick = spreads[:, 2] > np.maximum(_THICKEST * spreads[:, 1], 2 * np.median(usual[:, 2]))
    loose = thick | (spreads[:, 1] < _THINNEST * spreads[:, 0])
    return loose.reshape(-1, _PROBES).mean(axis=1) > _MOST_LOOSE


def _sides(surface: Surface, gaps: Gaps, faces_scanner: bool) -> tuple[Bools, Bools, Bools]:
    """Return the own corners, the holes to leave, and those to fill on one side."""
    hole, point = gaps.corners()
    of_edge = np.repeat(gaps.hole, 3)
    corner = np.searchsorted(hole << 32 | point, of_edge << 32 | gaps.triangles.ravel())
    ends = np.stack([corner, np.roll(corner.reshape(-1, 3), -1, axis=1).ravel()])
    along_rim = (gaps.on_rim & ~gaps.mouth).ravel()
    rise, broken = _breaks(surface, gaps, point, hole, ends, along_rim)

    arc = number_linked(len(point), np.ascontiguousarray(ends[:, along_rim & ~broken]))
    stray = np.bincount(arc)[arc] < _FEWEST_ON_AN_ARC
    crossing = arc[ends[0]] != arc[ends[1]]
    counted = crossing & ~stray[ends].any(axis=0)
    pairs, against, _ = _votes(arc[ends[:, counted]], broken[counted], rise[counted])
    piece = number_linked(arc.max() + 1, np.ascontiguousarray(pairs[:, ~against]))[arc]

    counted &= piece[ends[0]] != piece[ends[1]]
    pairs, against, rises = _votes(piece[ends[:, counted]], broken[counted], rise[counted])
    first, second = pairs[:, against]
    sizes = np.bincount(piece)
    second_gives_way = rises[against] > 0 if faces_scanner else sizes[second] <= sizes[first]
    foreign = np.isin(piece, np.where(second_gives_way, second, first))
    one_side = np.bincount(hole, foreign) > 0
    # A stray point, such as a twig, stands off the surface if most of its edges say so.
    votes = np.bincount(ends[:, crossing].ravel(), np.tile(broken[crossing] - 0.5, 2), len(point))
    foreign |= stray & ((votes > 0) | one_side[hole])
    least = np.where(one_side & faces_scanner, _LEAST_FAR, _LEAST_MAIN)
    left = np.bincount(hole, ~foreign) < least * np.bincount(hole)
    return (~foreign | left[hole])[corner].reshape(-1, 3), left, one_side & ~left


def _breaks(
    surface: Surface, gaps: Gaps, point: Ints, hole: Ints, ends: Ints, along_rim: Bools
) -> tuple[Floats, Bools]:
    """Return each edge's rise, and whether it leaves the surface on which it starts."""
    normals, spreads = _shapes(surface, point, 12)
    normals *= np.where(np.sum(normals * gaps.normals[hole], axis=1) < 0, -1, 1)[:, None]
    # A normal counts for less where the points around it lie in no plane.
    mean = (normals / (spreads[:, 2] / gaps.spacing[hole] + 0.1)[:, None] ** 2)[ends].sum(axis=0)
    mean /= np.linalg.norm(mean, axis=1, keepdims=True) + 1e-300
    steps = surface.xyz[point[ends[1]]] - surface.xyz[point[ends[0]]]
    offset, (rise, run) = np.abs(np.sum(steps * mean, axis=1)), _rise_and_run(surface.xyz, gaps)
    of_edge, height = hole[ends[0]], np.abs(rise)
    roughness = np.quantile(spreads[:, 2] / gaps.spacing[hole], 0.25)
    rim = gaps.on_rim.ravel()
    slopes = _quantiles((height / (run + 1e-300))[rim], of_edge[rim], 0.5)
    slopes = np.minimum(slopes, _STEEPEST_GROUND)
    spacings = np.maximum(max(_JUMP_SPACINGS, _JUMP_ROUGHNESS * roughness), _JUMP_SLOPES * slopes)
    least = (spacings * gaps.spacing)[of_edge]
    alone = height > _STANDS_OUT * _quantiles(height[rim], of_edge[rim], 0.8)[of_edge]
    step = along_rim & (height > least) & (alone | (height > run))
    # On a bank there are points at half its height, and at a jump there are none.
    sloping = np.flatnonzero(step & (height < _SHEER * run))
    middles = surface.xyz[point[ends[0, sloping]]] + steps[sloping] / 2
    near = surface.xyz[surface.tree.query(middles, min(24, len(surface.xyz)))[1]] - middles[:, None]
    above = np.abs(np.einsum("nkj,nj->nk", near, gaps.normals[of_edge[sloping]]))
    step[sloping] = (above > 0.25 * height[sloping, None]).all(axis=1)
    # Where the rim shows how high the jump is, even a long edge may not climb half of it.
    lowest_step = np.full(len(gaps), np.inf)
    np.minimum.at(lowest_step, of_edge[step], height[step])
    on_arc = np.bincount(ends[0, along_rim], minlength=len(point)) > 0
    parallel = (np.sum(normals[ends[0]] * normals[ends[1]], axis=1) > _PARALLEL) & on_arc[ends].all(
        0
    )
    share = np.where(parallel, _PARALLEL_SHARE, _OFFSET_SHARE)
    limit = np.minimum(lowest_step[of_edge] / 2, np.maximum(least, share * np.hypot(rise, run)))
    climbs = height > lowest_step[of_edge] / 2 + 2 * slopes[of_edge] * run
    return rise, np.where(along_rim, step, (offset > limit) | climbs)


def _quantiles(values: Floats, hole: Ints, share: float) -> Floats:
    """Return the value that this share of each hole's values stays under."""
    counts = np.bincount(hole)
    places = np.cumsum(counts) - counts + (share * (counts - 1)).astype(int)
    return values[np.lexsort((values, hole))[places]]


def _votes(ends: Ints, broken: Bools, rise: Floats) -> tuple[Ints, Bools, Floats]:
    """Return the pairs that edges join, whether most edges are broken, and their summed rise."""
    codes, pair = np.unique(ends.min(axis=0) << 32 | ends.max(axis=0), return_inverse=True)
    against = np.bincount(pair, broken - 0.5, len(codes)) >= 0
    rises = np.bincount(pair, np.where(ends[0] < ends[1], rise, -rise), len(codes))
    return np.stack([codes >> 32, codes & 0xFFFFFFFF]), against, rises.astype(float)
