"""Boxes in an array, and the regular tiles that cover it."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

Window = tuple[slice, ...]
"""A box, with a start and a stop along each axis."""

Tile = tuple[int, ...]
"""The place of a tile among the tiles."""


def whole(shape: Iterable[int]) -> Window:
    """Return the window of all of an array."""
    return tuple(slice(0, length) for length in shape)


def shape_of(window: Window) -> tuple[int, ...]:
    """Return a window's lengths."""
    return tuple(part.stop - part.start for part in window)


def grown(window: Window, margin: int, shape: tuple[int, ...]) -> Window:
    """Return `window` with a margin, as far as an array of `shape` goes."""
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, length in zip(window, shape, strict=True)
    )


def overlap(one: Window, other: Window) -> Window:
    """Return what two windows that meet have in common."""
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True)
    )


def within(window: Window, outer: Window) -> Window:
    """Return `window` as an index into the contents of `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(window, outer, strict=True)
    )


@dataclass(frozen=True)
class Tiling:
    """Tiles with these `sides` over an array of `shape`. The last ones may be cut short."""

    shape: tuple[int, ...]
    sides: tuple[int, ...]

    def tiles(self, window: Window | None = None) -> list[Tile]:
        """Return all tiles, or those that meet `window`, in raster order."""
        parts = zip(window or whole(self.shape), self.sides, strict=True)
        return list(product(*(range(p.start // side, -(-p.stop // side)) for p, side in parts)))

    def window(self, tile: Tile, margin: int = 0) -> Window:
        """Return where a tile lies, with a margin."""
        box = (slice(at * side, (at + 1) * side) for at, side in zip(tile, self.sides, strict=True))
        return grown(tuple(box), margin, self.shape)

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The tiles' lengths along each axis, as dask gives them."""
        return tuple(
            tuple(min(side, length - start) for start in range(0, length, side))
            for length, side in zip(self.shape, self.sides, strict=True)
        )
