"""What one tile's fill says of the pixels in and around it, and how neighbours are blended."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Tile, Tiling, Window, shape_of


@dataclass(frozen=True)
class Contribution:
    """(channels, pixels) `values` at the `flat` places of a `window` around a tile.

    `deviations` are a method's own, and `notes` what it chose.
    """

    tile: Tile
    window: Window
    flat: Ints
    values: Floats
    deviations: Floats | None = None
    notes: tuple[str, ...] = ()

    def toward(self, tiling: Tiling, tile: Tile, feather: int) -> tuple[Ints, Floats, Floats]:
        """Return the flat places in `tile` where this piece has a say, its say and its values."""
        pixels, target = np.unravel_index(self.flat, shape_of(self.window)), tiling.window(tile)
        inside, say = np.ones(len(self.flat), bool), np.ones(len(self.flat))
        for at, window, own, part in zip(
            pixels, self.window, tiling.window(self.tile), target, strict=True
        ):
            places = np.arange(window.start, window.stop)
            inward = np.minimum(places - own.start, own.stop - 1 - places) + 0.5
            fade = np.clip(0.5 + inward / max(2 * feather, 1), 0, 1)
            say *= (fade * fade * (3 - 2 * fade))[at]
            inside &= ((places >= part.start) & (places < part.stop))[at]
        inside &= (say > 0) & np.isfinite(self.values).all(axis=0)
        moved = zip(pixels, self.window, target, strict=True)
        at_target = [at[inside] + window.start - part.start for at, window, part in moved]
        return (
            np.ravel_multi_index(at_target, shape_of(target)),
            say[inside],
            self.values[:, inside],
        )


def blend(
    tiling: Tiling, tile: Tile, feather: int, pieces: Sequence[Contribution], wanted: Bools
) -> tuple[Ints, Floats]:
    """Return the `wanted` flat places of a tile that got a value, and those values."""
    own = next(piece for piece in pieces if piece.tile == tile)
    flat, total, values = own.toward(tiling, tile, feather)
    number = np.full(wanted.size, -1, np.int32)
    number[flat] = np.arange(len(flat))
    # Summing differences keeps a value on which all agree, such as a bound, exactly.
    change = np.zeros_like(values)
    for piece in pieces:
        if piece is not own:
            places, say, theirs = piece.toward(tiling, tile, feather)
            shared = number[places] >= 0
            at = number[places[shared]]
            change[:, at] += say[shared] * (theirs[:, shared] - values[:, at])
            total[at] += say[shared]
    keep = wanted.take(flat)
    return flat[keep], (values + change / total)[:, keep]
