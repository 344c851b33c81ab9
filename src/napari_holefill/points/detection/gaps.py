"""Holes as sets of triangles that span them."""

from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints

_PER_TRIANGLE = ("triangles", "on_rim", "mouth", "own")
_PER_HOLE = ("spacing", "normals", "between")


@dataclass(frozen=True)
class Gaps:
    """Triangles across holes, sorted by hole.

    Attributes
    ----------
    triangles
        (triangles, 3) numbers of points.
    hole
        Each triangle's hole, counted from 0.
    on_rim, mouth
        (triangles, 3): whether the edge from each corner to the next bounds the hole, and whether
        it is an opening to the outside.
    own
        (triangles, 3): whether each corner lies on the surface that the patch is to continue.
    spacing
        For each hole, the side of the square that one point has to itself around it.
    normals
        For each hole, the direction from which its triangles do not overlap.
    between
        For each hole, whether it is only the space between separate things.
    """

    triangles: Ints
    hole: Ints
    on_rim: Bools
    mouth: Bools
    own: Bools
    spacing: Floats
    normals: Floats
    between: Bools

    def __len__(self) -> int:
        """Return the number of holes."""
        return len(self.spacing)

    @classmethod
    def joined(cls, parts: list["Gaps"]) -> "Gaps":
        """Return the holes of all `parts`, which number the same points."""
        numbers, flags = np.empty((0, 3), int), np.empty((0, 3), bool)
        per_hole = np.empty(0), np.empty((0, 3)), np.empty(0, bool)
        empty = cls(numbers, np.empty(0, int), flags, flags, flags, *per_hole)
        firsts = np.cumsum([0, *map(len, parts)])
        parts = [empty, *(replace(p, hole=p.hole + f) for p, f in zip(parts, firsts, strict=False))]
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(empty)))

    def take(self, holes: Ints) -> "Gaps":
        """Return these holes, numbered in the order given."""
        number = np.full(len(self), -1)
        number[holes] = np.arange(len(holes))
        kept = np.flatnonzero(number[self.hole] >= 0)
        kept = kept[np.argsort(number[self.hole[kept]], kind="stable")]
        return Gaps(
            hole=number[self.hole[kept]],
            **{name: vars(self)[name][kept] for name in _PER_TRIANGLE},
            **{name: vars(self)[name][holes] for name in _PER_HOLE},
        )

    def corners(self, only_own: bool = False) -> tuple[Ints, Ints]:
        """Return the hole and the number of each point on a rim or an island, sorted by hole."""
        taken = self.own.ravel() if only_own else slice(None)
        return unique_pairs(np.repeat(self.hole, 3)[taken], self.triangles.ravel()[taken])

    def areas(self, xyz: Floats) -> Floats:
        """Return the holes' areas, seen along their normals."""
        a, b, c = xyz[self.triangles].transpose(1, 0, 2)
        doubled = np.abs(np.sum(np.cross(b - a, c - a) * self.normals[self.hole], axis=1))
        return np.bincount(self.hole, doubled, len(self)) / 2


def unique_pairs(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """Return the distinct pairs of two lists of numbers under 2³¹, sorted."""
    codes = np.sort(first.astype(np.int64) << 32 | second)
    codes = codes[np.diff(codes, prepend=-1) != 0]
    return codes >> 32, codes & 0xFFFFFFFF
