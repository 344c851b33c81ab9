"""Find the rims that one patch must close together: bands, rings and islands."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from skimage.measure import points_in_poly

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.threads import checkpoint
from napari_holefill.mesh.geometry import lengths, plane_axes, unit
from napari_holefill.mesh.topology.shapes import RimShape

# The longest band that is joined unasked, in widths of its narrower rim.
_LONGEST_BAND = 2.6
# The rims of a band differ in area by at most this factor.
_MOST_TAPER = 3.0
# The share of a wall that must run straight out of its rim's plane, for it to be a tube's.
_TUBE = 0.45
# A wall stands across its rim's plane if it faces up or down by less than this.
_WALL = 0.4


def facing_pairs(rims: Sequence[RimShape]) -> list[tuple[int, int]]:
    """Return the pairs of rims at which two tubes run toward each other, the best matches first."""
    tubes = [
        k
        for k, rim in enumerate(rims)
        if rim.loop.closed and len(rim.points) > 3 and -0.8 < rim.facing < 0.55
        if abs(rim.heading @ rim.up) > _TUBE and rim.area > 0.3 * rim.radius**2
    ]
    if len(tubes) < 2:
        return []
    tree, matches = KDTree([rims[k].centre for k in tubes]), []
    for k in tubes:
        for near in tree.query_ball_point(rims[k].centre, 2 * _LONGEST_BAND * rims[k].radius):
            if k < tubes[near] and (cost := _mismatch(rims[k], rims[tubes[near]])) is not None:
                matches.append((round(cost, 6), k, tubes[near]))
    pairs, paired = [], set[int]()
    for _, first, second in sorted(matches):
        if not paired & {first, second}:
            pairs.append((first, second))
            paired |= {first, second}
    return pairs


def _mismatch(first: RimShape, second: RimShape) -> float | None:
    """Return how badly two rims would make one tube, or None if they would not."""
    chord, width = second.centre - first.centre, 2 * min(first.radius, second.radius)
    gap, taper = float(lengths(chord)) / width, abs(np.log(first.area / second.area))
    axes = [unit(rim.heading) for rim in (first, second)]
    # A wall may be the outside of a tube or its inside, but both walls are the same.
    alike = (first.heading @ first.up) * (second.heading @ second.up) > 0
    aim = min(axes[0] @ unit(chord), -axes[1] @ unit(chord))
    sideways = float(lengths(np.cross(unit(axes[0] - axes[1]), chord))) / width
    if alike and gap <= _LONGEST_BAND and taper < np.log(_MOST_TAPER) and aim > 0.65:
        return gap + taper + 4 * sideways if sideways < 0.3 else None
    return None


def ring_hosts(rims: Sequence[RimShape], free: Bools, outer: Bools) -> dict[int, int]:
    """Return the outer rim of each inner rim, where the end face of a wall is missing.

    Only `free` rims take part. Those that look like the `outer` rim of a sheet need more evidence.
    """
    hosts: dict[int, int] = {}
    may_host = free & np.array([rim.facing > -0.75 for rim in rims])
    nesting = _Nesting(rims)
    for k in np.argsort(-nesting.areas, kind="stable").tolist():
        inner = rims[k]
        if not (free[k] and len(inner.points) > 3 and -0.75 < inner.facing < 0.95):
            continue
        if inner.facing > _WALL and not inner.is_cut:
            continue
        for host, heights in nesting.around(k, may_host):
            if _make_a_ring(rims[host], inner, heights, bool(outer[k] or outer[host])):
                hosts[k], may_host[k] = host, False
                break
    return hosts


def _make_a_ring(host: RimShape, inner: RimShape, heights: Floats, doubtful: bool) -> bool:
    """Tell whether a face is missing between two rims, given the inner one's `heights`."""
    if host.is_cut and inner.is_cut and np.abs(heights).max() < 0.03 * host.radius:
        return True
    both_walls = max(abs(host.facing), abs(inner.facing)) < _WALL
    # The two skins of a broken pipe run the same way, and end at about the same height.
    is_pipe = both_walls and host.heading @ inner.heading > 0.5 and inner.area > 0.04 * host.area
    level = 0.3 * host.radius if is_pipe else 0.05 * host.radius + host.unevenness
    is_even = max(rim.unevenness / rim.radius for rim in (host, inner)) < 0.25
    return (
        is_even
        and abs(heights.mean()) < level
        and (is_pipe or (inner.facing < _WALL and not doubtful))
    )


def island_hosts(rims: Sequence[RimShape], shores: Bools, may_host: Bools) -> dict[int, int]:
    """Return the smallest hole that each of the `shores` of loose pieces lies in, if any."""
    hosts, nesting = {}, _Nesting(rims)
    for k in np.flatnonzero(shores).tolist():
        for host, heights in nesting.around(k, may_host):
            outer = rims[host]
            depth = np.abs((outer.points - outer.centre) @ outer.up).max()
            if np.abs(heights).max() < depth + 0.7 * outer.radius:
                hosts[k] = host
                break
    return hosts


class _Nesting:
    """Tells which rims enclose a rim, and run the other way round."""

    def __init__(self, rims: Sequence[RimShape]) -> None:
        self.rims = rims
        self.areas, self.radii = np.array([(rim.area, rim.radius) for rim in rims]).T
        self.centres = np.array([rim.centre for rim in rims])
        self.ups = np.array([rim.up for rim in rims])

    def around(self, inner: int, among: Bools) -> list[tuple[int, Floats]]:
        """Return the rims around `inner`, the smallest first, each with its heights over them."""
        checkpoint(0.7)
        likely = among & (self.areas > self.areas[inner]) & (self.ups @ self.ups[inner] < -0.5)
        likely &= lengths(self.centres - self.centres[inner]) < self.radii
        found = []
        for host in sorted(np.flatnonzero(likely).tolist(), key=lambda k: self.areas[k]):
            axes = plane_axes(self.ups[host])
            outline, own = (
                (self.rims[k].points - self.centres[host]) @ axes.T for k in (host, inner)
            )
            # Drawn in a little, because an island may touch the rim at a vertex.
            drawn_in = own + 1e-6 * (own.mean(axis=0) - own)
            if points_in_poly(drawn_in[:, :2], outline[:, :2]).all():
                found.append((host, own[:, 2]))
        return found
