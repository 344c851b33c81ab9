"""Masks that are too large to hold plainly, and their connected groups.

They offer what `raster.region` needs of arrays and of `Groups`, so that one set of rules decides
what is filled, in memory or in tiles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools, Ints
from napari_holefill.core.chunked.windows import (
    Tile,
    Tiling,
    Window,
    grown,
    overlap,
    shape_of,
    within,
)
from napari_holefill.core.threads import checkpoint, map_threads, stage
from napari_holefill.core.union_find import number_linked
from napari_holefill.raster.grid.groups import Groups, find_groups

Mask = Any
"""An array of booleans, or a `Packed`."""

_TILES_AT_ONCE = 16


def pack(mask: Bools) -> bytes:
    """Compress a tile. One that is all false takes no bytes."""
    from imagecodecs import zstd_encode  # slow to load

    return bytes(zstd_encode(np.packbits(mask), level=1)) if mask.any() else b""


def unpack(code: bytes, shape: tuple[int, ...]) -> Bools:
    """Undo `pack`."""
    from imagecodecs import zstd_decode

    if not code:
        return np.zeros(shape, bool)
    bits = np.unpackbits(np.frombuffer(zstd_decode(code), np.uint8), count=int(np.prod(shape)))
    return bits.view(bool).reshape(shape)


@dataclass(frozen=True)
class Packed:
    """A mask as compressed tiles: at most a bit for each pixel, and usually far less."""

    tiling: Tiling
    codes: dict[Tile, bytes]

    @classmethod
    def made(cls, tiling: Tiling, make: Callable[[Tile], Bools]) -> "Packed":
        """Make a mask tile by tile."""
        tiles = tiling.tiles()
        with stage(0.0, 0.0):
            codes = map_threads(lambda tile: pack(make(tile)), tiles)
        return cls(tiling, dict(zip(tiles, codes, strict=True)))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the whole mask."""
        return self.tiling.shape

    def any(self) -> bool:
        """Tell whether a pixel is true."""
        return any(self.codes.values())

    def __getitem__(self, window: Window) -> Bools:
        """Return a window as a plain array."""
        mask = np.zeros(shape_of(window), bool)
        for tile in self.tiling.tiles(window):
            if self.codes[tile]:
                own = self.tiling.window(tile)
                shared, plain = overlap(own, window), unpack(self.codes[tile], shape_of(own))
                mask[within(shared, window)] = plain[within(shared, own)]
        return mask

    def __and__(self, other: "Packed") -> "Packed":
        """Return the pixels that are in both."""
        return locally(np.logical_and, 0, self, other)

    def __or__(self, other: "Packed") -> "Packed":
        """Return the pixels that are in either."""
        return locally(np.logical_or, 0, self, other)

    def __invert__(self) -> "Packed":
        """Return the other pixels."""
        return locally(np.logical_not, 0, self)


def locally(rule: Callable[..., Bools], reach: int, *masks: Mask) -> Mask:
    """Apply a `rule` whose answer for a pixel depends only on the pixels within `reach`."""
    if not isinstance(masks[0], Packed):
        return rule(*masks)
    tiling = masks[0].tiling

    def apply(tile: Tile) -> Bools:
        window = tiling.window(tile, reach)
        return rule(*(mask[window] for mask in masks))[within(tiling.window(tile), window)]

    return Packed.made(tiling, apply)


def groups_of(mask: Mask, diagonal: bool = True, by_slice: bool = False) -> "Groups | PackedGroups":
    """Return the connected groups of either kind of mask; see `find_groups`."""
    if isinstance(mask, Packed):
        return PackedGroups(mask, diagonal, by_slice)
    return find_groups(mask, 1, diagonal, by_slice)


class PackedGroups:
    """The groups of a packed mask. It keeps a few numbers for each, and none for each pixel.

    A tile is searched together with the last pixels of the tiles before it. Pieces that hold the
    same pixel are one group.
    """

    def __init__(self, mask: Packed, diagonal: bool, by_slice: bool) -> None:
        """Find the pieces of every tile, and join them."""
        self._mask, self._diagonal, self._by_slice = mask, diagonal, by_slice
        # An empty tile may still join two pixels that touch across its corner.
        self._tiles = [
            tile
            for tile in mask.codes
            if any(mask.codes[other] for other in mask.tiling.tiles(self._window(tile)))
        ]
        self._first: dict[Tile, int] = {}
        sizes: list[Ints] = [np.zeros(0, np.int64)]
        links: list[Ints] = [np.zeros((2, 0), np.int64)]
        count = 0
        ends: dict[Tile, tuple[Ints, Ints]] = {}
        for start in range(0, len(self._tiles), _TILES_AT_ONCE):
            some = self._tiles[start : start + _TILES_AT_ONCE]
            with stage(0.0, 0.0):
                surveys = map_threads(self._survey, some)
            for tile, (own_sizes, last, borrowed) in zip(some, surveys, strict=True):
                ends = {other: end for other, end in ends.items() if other[0] >= tile[0] - 1}
                for other in mask.tiling.tiles(self._window(tile)):
                    if other in ends:
                        links.append(_shared(ends[other], (borrowed[0], borrowed[1] + count)))
                ends[tile], self._first[tile] = (last[0], last[1] + count), count
                sizes.append(own_sizes)
                count += len(own_sizes)
        self._group = number_linked(count, np.ascontiguousarray(np.concatenate(links, axis=1)))
        self.sizes: Ints = np.bincount(self._group, np.concatenate(sizes)).astype(np.int64)

    def __len__(self) -> int:
        """Return the number of groups."""
        return len(self.sizes)

    def meets(self, mask: Packed) -> Bools:
        """Tell of each group whether it has a pixel in `mask`."""

        def search(tile: Tile) -> Ints:
            pieces, groups = self._pieces(tile)
            return groups[pieces.meets(mask[self._window(tile)])]

        met = np.zeros(len(self), bool)
        with stage(0.0, 0.0):
            for groups in map_threads(search, [t for t in self._tiles if mask.codes[t]]):
                met[groups] = True
        return met

    def holding(self, inner: "PackedGroups") -> Ints:
        """Return the group in which each of the `inner` groups lies."""
        holder = np.zeros(len(inner), np.int64)
        for tile in inner._tiles:
            checkpoint(0.0)
            (pieces, groups), (inner_pieces, inner_groups) = self._pieces(tile), inner._pieces(tile)
            holder[inner_groups] = groups[pieces.holding(inner_pieces)]
        return holder

    def draw(self, chosen: Bools) -> Packed:
        """Return a mask of the groups where `chosen` is true."""
        tiling = self._mask.tiling

        def make(tile: Tile) -> Bools:
            if tile not in self._first:
                return np.zeros(0, bool)
            pieces, groups = self._pieces(tile)
            return pieces.draw(chosen[groups])[within(tiling.window(tile), self._window(tile))]

        return Packed.made(tiling, make)

    def _window(self, tile: Tile) -> Window:
        own = self._mask.tiling.window(tile)
        wide = grown(own, 1, self._mask.shape)
        return tuple(slice(a.start, b.stop) for a, b in zip(wide, own, strict=True))

    def _search(self, tile: Tile) -> Groups:
        return find_groups(self._mask[self._window(tile)], 1, self._diagonal, self._by_slice)

    def _pieces(self, tile: Tile) -> tuple[Groups, Ints]:
        """Return a tile's pieces, and the group of each."""
        pieces = self._search(tile)
        return pieces, self._group[self._first[tile] : self._first[tile] + len(pieces)]

    def _survey(self, tile: Tile) -> tuple[Ints, tuple[Ints, Ints], tuple[Ints, Ints]]:
        """Return the pieces' sizes, and the places and pieces of the last and borrowed pixels."""
        pieces, window = self._search(tile), self._window(tile)
        own, numbers = within(self._mask.tiling.window(tile), window), pieces.numbers
        borrowed, last = np.zeros((2, len(numbers)), bool)
        for at, part in zip(pieces.pixels, own, strict=True):
            borrowed |= at < part.start
            last |= at == part.stop - 1

        def listed(which: Bools) -> tuple[Ints, Ints]:
            at = [a[which] + part.start for a, part in zip(pieces.pixels, window, strict=True)]
            return np.ravel_multi_index(at, self._mask.shape), numbers[which].astype(np.int64)

        sizes = pieces.sizes - np.bincount(numbers[borrowed], minlength=len(pieces))
        return sizes, listed(last & ~borrowed), listed(borrowed)


def _shared(one: tuple[Ints, Ints], other: tuple[Ints, Ints]) -> Ints:
    """Return (2, pairs): the pieces that two lists of (places, pieces) have at the same place."""
    _, first, second = np.intersect1d(one[0], other[0], True, return_indices=True)
    pairs = np.array([one[1][first], other[1][second]])
    return pairs[:, np.diff(pairs, prepend=-1).any(axis=0)]
