"""One pass over a large frame, which finds what no tile can know alone."""

from dataclasses import replace
from operator import eq
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.windows import Tile, Tiling, whole
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.grid.packed import Packed, pack
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.frames import Frame, Frames, nothing_measured, plan_channels
from napari_holefill.raster.request.masks import MaskEffect, check_mask
from napari_holefill.raster.request.region import plan_lost_frame
from napari_holefill.raster.tiled.scales import SCALES


def survey(given: Arguments, index: tuple[int, ...], tiling: Tiling) -> list[Frame]:
    """Read the frame at `index` tile by tile, and plan it as in memory, on packed masks."""

    def look(tile: Tile) -> tuple[list[list[bytes | None]], MaskEffect | None]:
        part = Frames.of(given.part(index, tiling.window(tile)))
        codes = [[None if mask is None else pack(mask) for mask in own] for own in part.masks(())]
        return codes, part.mask_effect(())

    with stage(0.0, 0.7):
        codes, effects = zip(*map_threads(look, tiling.tiles()), strict=True)
    check_mask(effects)
    channels = range(len(codes[0]))
    masks = [[_packed(tiling, [tile[c][m] for tile in codes]) for m in range(4)] for c in channels]
    with stage(0.7, 1.0):
        frames = list(plan_channels(given, index, masks, eq))
    if not given.stack_shape and not any(frame.plan.known.any() for frame in frames):
        raise nothing_measured(given)
    return [_if_lost(given, frame, tiling, masks[frame.channels[0]]) for frame in frames]


def _if_lost(given: Arguments, frame: Frame, tiling: Tiling, masks: list[Any]) -> Frame:
    """Plan a frame without data anew, by what its neighbours have measured."""
    if not given.linked or frame.plan.known.any():
        return frame
    parts = (Frames.of(given.part(frame.index, tiling.window(tile))) for tile in tiling.tiles())
    unseen = _packed(tiling, [pack(part.unseen((), frame.channels)) for part in parts])
    missing, forced, excluded, _ = masks
    return replace(frame, plan=plan_lost_frame(missing, forced, excluded, given, unseen))


def count_holes(given: Arguments) -> Tally:
    """Count what a fill would do, with no more of a lazy image in memory than a fill needs."""
    tiling = SCALES[given.dims].tiling(given.frame_shape)

    def count(index: tuple[int, ...]) -> Tally:
        if is_lazy(given.raster.data) and len(tiling.tiles()) > 1:
            frames = survey(given, index, tiling)
        elif isinstance(given, Frames):
            frames = list(given.plans(index))
        else:
            frames = list(
                Frames.of(given.holes_only().part(index, whole(given.frame_shape))).plans(())
            )
        return Tally.total(Tally.of_plan(frame.plan) for frame in frames)

    return Tally.total(map_threads(count, list(np.ndindex(given.stack_shape))))


def _packed(tiling: Tiling, codes: list[bytes | None]) -> Packed | None:
    if codes[0] is None:
        return None
    return Packed(tiling, {t: code or b"" for t, code in zip(tiling.tiles(), codes, strict=True)})
