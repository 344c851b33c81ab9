"""Holes that are too wide for a tile to fill alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.windows import Window, grown, overlap, shape_of, whole, within
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.grid.packed import Packed
from napari_holefill.raster.patch import COMPANIONS
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.request.region import Plan
from napari_holefill.raster.tiled.overview import (
    DENSE,
    EMPTY,
    bins_of,
    repeated,
    summarize,
)
from napari_holefill.raster.tiled.scales import Scales
from napari_holefill.records import Raster

# The most pixels of one overview and of all together, in frames that would be filled whole.
_LARGEST_OVERVIEW, _ALL_OVERVIEWS = 3, 8
_CONTEXT = 0.5


@dataclass(frozen=True)
class Void:
    """A wide hole. Its `window` is filled as one image, in bins of `side`, for all tiles to share.

    `deep` marks, in the bins of `scales`, the pixels that tiles take from that overview.
    """

    window: Window
    deep: Bools
    side: int
    scales: Scales

    @property
    def is_small(self) -> bool:
        """Whether each tile that it meets can afford to make its overview."""
        return math.prod(shape_of(self.window)) <= self.scales.side ** len(self.window)

    @property
    def coarser(self) -> "Void":
        """The same void in bins that are fine enough for its uncertainty, which is smooth."""
        return self if self.is_small else replace(self, side=min(4 * self.side, self.scales.bin))

    def deep_in(self, window: Window) -> Bools:
        """Return the deep pixels of a part of the void's window."""
        return repeated(self.deep, within(window, self.window), self.scales.bin)

    def binned(self, given: Arguments, frame: Frame, stepped: bool) -> Arguments:
        """Read the void's window, and return it in bins as the arguments of a smaller fill."""
        given = replace(given, linked=())
        levels, kinds, companions = self._read(given, frame, stepped)
        # Sparse bins are off centre, so they count only where the data is all like that.
        known = (kinds == DENSE) | ((kinds != EMPTY) & ~ndimage.maximum_filter(kinds == DENSE, 5))
        solved = _any_in_bins(frame.plan.solved, self.window, self.side)
        if self.side > 1:  # Interpolation reads two bins beyond.
            solved = ndimage.maximum_filter(solved, 5) | (kinds != EMPTY)
        wanted = solved & ~known
        levels[:, ~known] = np.nan
        guides = [companions[name] for name in ("guide", "other_channels") if name in companions]
        return replace(
            given,
            raster=Raster(levels, channel_axis=0),
            mask=wanted,
            exclude=~wanted & ~known,
            region="all",
            max_hole_size=None,
            max_distance=None,
            wraps=False,
            guide=np.concatenate(guides) if guides else None,
            lower=companions.get("lower") if np.ndim(given.lower) else given.lower,
            upper=companions.get("upper") if np.ndim(given.upper) else given.upper,
        )

    def _read(
        self, given: Arguments, frame: Frame, stepped: bool
    ) -> tuple[Floats, Array, dict[str, Floats]]:
        """Return the bins' values and kinds, and the bins of each companion image."""
        known, box = frame.plan.known, bins_of(self.window, self.side)
        dtype = np.promote_types(given.raster.data.dtype, np.float32)
        levels = np.full((len(frame.channels), *shape_of(box)), np.nan, dtype)
        kinds = np.full(shape_of(box), EMPTY, np.uint8)
        companions: dict[str, Floats] = {}
        for tile in known.tiling.tiles(self.window):
            checkpoint(0.0)
            window = overlap(known.tiling.window(tile), self.window)
            measured, bins = known[window], within(bins_of(window, self.side), box)
            part = Frames.of(given.part(frame.index, window))
            patch = part.patch_of((), frame.channels, measured, np.zeros_like(measured))
            for own, values in zip(levels, patch.values, strict=True):
                own[bins], kinds[bins] = summarize(values, measured, self.side, stepped)
            for name in COMPANIONS:
                image = getattr(patch, name)
                if image is None or (name in BOUNDS and not np.ndim(getattr(given, name))):
                    continue
                if name not in companions:
                    companions[name] = np.full((len(image), *shape_of(box)), np.nan, dtype)
                for own, band in zip(companions[name], image, strict=True):
                    own[bins] = summarize(band, np.isfinite(band), self.side, stepped)[0]
        return levels, kinds, companions


def find_voids(plan: Plan, scales: Scales) -> list[Void]:
    """Return the holes that have pixels far from all data, each with the finest bins that fit."""
    frame, reach = whole(plan.known.shape), scales.deep // scales.bin
    deep = ~ndimage.maximum_filter(_any_in_bins(plan.known, frame, scales.bin), 2 * reach + 1)
    if deep.any():
        deep &= _any_in_bins(plan.solved, frame, scales.bin)
    if not deep.any():
        return []
    labels, _ = ndimage.label(ndimage.maximum_filter(deep, 2 * reach + 1))
    boxes = [_with_context(box, deep.shape, scales) for box in ndimage.find_objects(labels)]
    in_bin, tile = scales.bin**deep.ndim, scales.side**deep.ndim
    large = sum(in_bin * math.prod(shape_of(box)) > tile for box in boxes)
    room = scales.whole * min(_LARGEST_OVERVIEW, _ALL_OVERVIEWS / max(large, 1))
    voids = []
    for label, box in enumerate(boxes, 1):
        area, side = in_bin * labels[box].size, 1
        excess = max(area / room, in_bin * np.count_nonzero(labels[box]) / scales.solved)
        while area > tile and side < scales.bin and excess > side**deep.ndim:
            side *= 2
        window = overlap(
            tuple(slice(p.start * scales.bin, p.stop * scales.bin) for p in box), frame
        )
        voids.append(Void(window, deep[box] & (labels[box] == label), side, scales))
    return voids


def _with_context(box: Window, shape: tuple[int, ...], scales: Scales) -> Window:
    """Return a void's box of bins, with the data around it that a method may learn from.

    It starts at a round place, so that a method which halves it gets the bins of the whole frame.
    """
    width = min(shape_of(box))
    wide = grown(box, max(scales.margin // scales.bin, int(_CONTEXT * width)), shape)
    step = 2 ** max(width.bit_length() - 4, 0)
    return tuple(slice(part.start // step * step, part.stop) for part in wide)


def _any_in_bins(mask: Packed, window: Window, side: int) -> Bools:
    box = bins_of(window, side)
    found = np.zeros(shape_of(box), bool)
    for tile in mask.tiling.tiles(window):
        if mask.codes[tile]:
            checkpoint(0.0)
            part = overlap(mask.tiling.window(tile), window)
            binned = mask[part]
            for axis, length in enumerate(binned.shape):
                binned = np.logical_or.reduceat(binned, range(0, length, side), axis)
            found[within(bins_of(part, side), box)] = binned
    return found
