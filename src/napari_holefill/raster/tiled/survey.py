"""One pass over a large frame, which finds what no tile can know alone."""

from dataclasses import dataclass
from operator import eq

import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.lazy import is_lazy
from napari_holefill.core.packed import Packed, pack
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.core.windows import Tile, Tiling, shape_of, whole
from napari_holefill.raster.arguments import Arguments
from napari_holefill.raster.frames import Frame, Frames, nothing_measured, plan_channels
from napari_holefill.raster.report import Tally
from napari_holefill.raster.tiled.overview import bins_of, summarize
from napari_holefill.raster.tiled.scales import SCALES, Scales


@dataclass(frozen=True)
class Survey:
    """A frame's plans, with packed masks, and each channel's bins as `summarize` gives them."""

    frames: list[Frame]
    levels: Floats
    kinds: Array


def survey(given: Arguments, index: tuple[int, ...], scales: Scales, stepped: bool) -> Survey:
    """Read the frame at `index` tile by tile, and plan it as if it were in memory."""
    tiling, count = scales.tiling(given.frame_shape), given.shape[-given.dims - 1]
    binned = (count, *shape_of(bins_of(whole(tiling.shape), scales.bin)))
    levels = np.empty(binned, np.promote_types(given.raster.data.dtype, np.float32))
    kinds = np.empty(binned, np.uint8)

    def look(tile: Tile) -> list[list[bytes | None]]:
        window = tiling.window(tile)
        part = Frames.of(given.part(index, window))
        masks, bins = part.masks(()), bins_of(window, scales.bin)
        for channel, (missing, _, excluded) in enumerate(masks):
            assert missing is not None
            known = ~missing if excluded is None else ~(missing | excluded)
            (values,) = part.values((), [channel], known)
            levels[channel][bins], kinds[channel][bins] = summarize(
                values, known, scales.bin, stepped
            )
        return [[None if mask is None else pack(mask) for mask in channel] for channel in masks]

    with stage(0.0, 0.7):
        codes = map_threads(look, tiling.tiles())
    if not given.stack_shape and not kinds.any():
        raise nothing_measured(given)
    masks = [[_packed(tiling, [t[c][m] for t in codes]) for m in range(3)] for c in range(count)]
    with stage(0.7, 1.0):
        return Survey(list(plan_channels(given, index, masks, eq)), levels, kinds)


def count_holes(given: Arguments) -> Tally:
    """Count what a fill would do, with no more of a lazy image in memory than a fill needs."""
    scales = SCALES[given.dims]

    def count(index: tuple[int, ...]) -> Tally:
        if is_lazy(given.raster.data) and len(scales.tiling(given.frame_shape).tiles()) > 1:
            frames = survey(given, index, scales, stepped=True).frames
        elif isinstance(given, Frames):
            frames = list(given.plans(index))
        else:
            frames = list(Frames.of(given.part(index, whole(given.frame_shape))).plans(()))
        return Tally.total(Tally.of_plan(frame.plan) for frame in frames)

    return Tally.total(map_threads(count, list(np.ndindex(given.stack_shape))))


def _packed(tiling: Tiling, codes: list[bytes | None]) -> Packed | None:
    if codes[0] is None:
        return None
    return Packed(tiling, {t: code or b"" for t, code in zip(tiling.tiles(), codes, strict=True)})
