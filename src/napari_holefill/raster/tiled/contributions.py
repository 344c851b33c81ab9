"""What one tile's fill says of the pixels in and around it, and how neighbours are blended."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Tile, Tiling, Window, shape_of
from napari_holefill.raster.estimate import ErrorModel
from napari_holefill.raster.grid.unwrapping import shortest


@dataclass(frozen=True)
class Contribution:
    """(channels, pixels) `values` at the `flat` places of a `window` around a tile.

    `deviations` and `error` are what the method said of its error, and `notes` what it chose.
    """

    tile: Tile
    window: Window
    flat: Ints
    values: Floats
    deviations: Floats | None = None
    notes: tuple[str, ...] = ()
    error: ErrorModel = field(default_factory=ErrorModel)
    cause: str | None = None

    def toward(self, tiling: Tiling, tile: Tile, feather: int) -> tuple[Ints, Floats, Floats]:
        """Return the flat places in `tile` that this reaches, its weight and its values."""
        pixels, target = np.unravel_index(self.flat, shape_of(self.window)), tiling.window(tile)
        inside, weight = np.ones(len(self.flat), bool), np.ones(len(self.flat))
        for at, window, own, part in zip(
            pixels, self.window, tiling.window(self.tile), target, strict=True
        ):
            places = np.arange(window.start, window.stop)
            inward = np.minimum(places - own.start, own.stop - 1 - places) + 0.5
            fade = np.clip(0.5 + inward / max(2 * feather, 1), 0, 1)
            weight *= (fade * fade * (3 - 2 * fade))[at]
            inside &= ((places >= part.start) & (places < part.stop))[at]
        inside &= (weight > 0) & np.isfinite(self.values).all(axis=0)
        moved = zip(pixels, self.window, target, strict=True)
        at_target = [at[inside] + window.start - part.start for at, window, part in moved]
        return (
            np.ravel_multi_index(at_target, shape_of(target)),
            weight[inside],
            self.values[:, inside],
        )


def blend(
    tiling: Tiling,
    tile: Tile,
    feather: int,
    contributions: Sequence[Contribution],
    wanted: Bools,
    period: float | None = None,
) -> tuple[Ints, Floats]:
    """Return the `wanted` flat places of a tile that got a value, and those values."""
    own = next(other for other in contributions if other.tile == tile)
    flat, total, values = own.toward(tiling, tile, feather)
    number = np.full(wanted.size, -1, np.int32)
    number[flat] = np.arange(len(flat))
    # Summing differences keeps a value on which all agree, such as a bound, exactly.
    change = np.zeros_like(values)
    for other in contributions:
        if other is not own:
            places, weight, theirs = other.toward(tiling, tile, feather)
            shared = number[places] >= 0
            at = number[places[shared]]
            apart = theirs[:, shared] - values[:, at]
            change[:, at] += weight[shared] * (apart if period is None else shortest(apart, period))
            total[at] += weight[shared]
    keep = wanted.take(flat)
    return flat[keep], (values + change / total)[:, keep]
