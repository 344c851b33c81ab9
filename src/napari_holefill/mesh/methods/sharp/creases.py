"""Continue the creases that end at a rim until they meet, which divides the hole into facets.

The rim is a cycle of *arcs*, each on one side, with a crease between each two. An arc is closed
off in one of two ways. If the arcs before and after it lie on the same side, its two creases are
one. Otherwise they end at the corner where the three sides meet, and a new crease starts there.
The shortest creases are tried first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.mesh.geometry import lengths
from napari_holefill.mesh.methods.quadric import Quadric, onto
from napari_holefill.mesh.methods.sharp.sides import MOST_ARCS, Sides

# A corner lies within this many radii of the middle of the hole.
_FARTHEST_CORNER = 2.0
# A corner this near a crease's start, in rim edges, is that very point.
_SAME_POINT = 0.05
_MOST_STEPS = 60


class Facet(NamedTuple):
    """A side's number, and the points along its outline. As an arc, the outline is still open."""

    side: int
    outline: list[int]


@dataclass
class Creases:
    """A search for facets.

    `points` starts as the rim, in its order, and gains those on creases, which are `spacing` apart.
    What the fits miss at the end of a crease dies away over the length `fade`.
    """

    sides: Sides
    points: list[Floats]
    spacing: float
    fade: float
    _steps: int = 0

    def divisions(self) -> Iterator[list[Facet]]:
        """Yield ways to divide the hole. Whether their facets can be spanned is not yet known."""
        labels, count = self.sides.of_edges, len(self.points)
        self._reach = _FARTHEST_CORNER * lengths(np.array(self.points)).max()
        starts = np.flatnonzero(labels != np.roll(labels, 1)).tolist()
        if not starts:
            yield [Facet(int(labels[0]), list(range(count)))]
        elif len(starts) <= MOST_ARCS:
            stops = [*starts[1:], starts[0] + count]
            yield from self._closed(
                [
                    Facet(int(labels[start]), [k % count for k in range(start, stop + 1)])
                    for start, stop in zip(starts, stops, strict=True)
                ],
                [],
            )

    def _closed(self, arcs: list[Facet], done: list[Facet]) -> Iterator[list[Facet]]:
        self._steps += 1
        if len(arcs) == 2:
            (one, first), (other, second) = arcs
            if (way := self._crease(one, other, first[-1], first[0])) is not None:
                yield [*done, Facet(one, first + way), Facet(other, second + way[::-1])]
            return
        moves = [(found, k) for k in range(len(arcs)) if (found := self._meeting(arcs, k))]
        for (_, corner), k in sorted(moves, key=lambda move: (round(move[0][0], 6), move[1])):
            if self._steps > _MOST_STEPS:
                return
            before, arc, after, *rest = (arcs * 3)[len(arcs) + k - 1 :][: len(arcs)]
            start, end = arc.outline[0], arc.outline[-1]
            if corner is None:
                if (way := self._crease(arc.side, before.side, end, start)) is not None:
                    both = Facet(before.side, before.outline + way[::-1] + after.outline)
                    yield from self._closed(
                        [both, *rest], [*done, Facet(arc.side, arc.outline + way)]
                    )
                continue
            at = self._number(corner, start, end)
            way_in = self._crease(arc.side, before.side, start, at)
            way_out = self._crease(arc.side, after.side, at, end)
            if way_in is not None and way_out is not None:
                facet = Facet(arc.side, [*arc.outline, *way_out[::-1], at, *way_in[::-1]])
                before = Facet(before.side, [*before.outline, *way_in, at])
                after = Facet(after.side, [at, *way_out, *after.outline])
                yield from self._closed([before, after, *rest], [*done, facet])

    def _meeting(self, arcs: list[Facet], k: int) -> tuple[float, Floats | None] | None:
        """Return the length of the creases that would close off arc k, and any corner."""
        sides = [arcs[(k + step) % len(arcs)].side for step in (-1, 0, 1)]
        ends = np.array([self.points[arcs[k].outline[end]] for end in (0, -1)])
        if sides[0] == sides[2]:
            return float(lengths(ends[1] - ends[0])), None
        corner = onto(self._surfaces(*sides), ends.mean(axis=0))
        if corner is None or lengths(corner) > self._reach:
            return None
        return float(lengths(ends - corner).sum()), corner

    def _number(self, corner: Floats, *starts: int) -> int:
        for start in starts:
            if lengths(self.points[start] - corner) < _SAME_POINT:
                return start
        self.points.append(corner)
        return len(self.points) - 1

    def _crease(self, one: int, other: int, start: int, end: int) -> list[int] | None:
        """Return the points of a crease between its ends, through the rim's teeth that touch it."""
        rim = np.array(self.points[: len(self.sides.of_edges)])
        chord = self.points[end] - self.points[start]
        shares = (rim - self.points[start]) @ chord / (chord @ chord + 1e-12)
        touches = (shares > 1e-3) & (shares < 1 - 1e-3)
        for surface in self._surfaces(one, other):
            touches &= np.abs(surface.heights(rim)) < min(1e-3 + 3 * surface.misfit, _SAME_POINT)
        touches &= lengths(rim - self.points[start] - np.outer(shares, chord)) < lengths(chord) / 2
        way: list[int] = []
        for stop in [*sorted(np.flatnonzero(touches).tolist(), key=lambda k: shares[k]), end]:
            if (stretch := self._stretch(one, other, start, stop)) is None:
                return None
            way, start = [*way, *stretch, stop], stop
        return way[:-1]

    def _stretch(self, one: int, other: int, start: int, end: int) -> list[int] | None:
        """Add points along a crease between two that lie on it, and return their numbers."""
        ends, surfaces = (
            np.array([self.points[start], self.points[end]]),
            self._surfaces(one, other),
        )
        count = round(float(lengths(ends[1] - ends[0])) / self.spacing)
        if count < 2:
            return []
        shares = np.linspace([1, 0], [0, 1], count + 1)[1:-1]
        kept = shares * np.exp((shares - 1) * count * self.spacing / self.fade)
        misses = np.column_stack([surface.heights(ends) for surface in surfaces])
        if (way := onto(surfaces, shares @ ends, kept @ misses)) is None:
            return None
        self.points.extend(way)
        return list(range(len(self.points) - len(way), len(self.points)))

    def _surfaces(self, *sides: int) -> list[Quadric]:
        return [self.sides.surfaces[side] for side in sides]
