"""Nikon's ND2, through the nd2 library."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.extras import require
from napari_holefill.io.raster.vendors.stacks import Reader, Stack, frames_in, gathered
from napari_holefill.io.units import even_step

_OF_A_FRAME = ("C", "Y", "X", "S")


def _stacks(path: Path) -> list[Stack]:
    require("nd2", "microscopes", "This format")
    import nd2

    with nd2.ND2File(path) as file:
        sizes = dict(file.sizes)
        loops = tuple(size for dim, size in sizes.items() if dim not in _OF_A_FRAME)
        recorded, channels = file.attributes.sequenceCount, file.metadata.channels or []
        steps = dict(zip("XYZ", file.voxel_size(), strict=True))
        # The library gives 1 for a step that was not calibrated.
        known = channels[0].volume.axesCalibrated if channels else [s != 1 for s in steps.values()]
        return [
            Stack(
                "",
                sizes,
                file.dtype,
                partial(_fetch, path, loops, recorded),
                {
                    axis: steps[axis]
                    for axis, is_known in zip("XYZ", known, strict=True)
                    if is_known
                },
                _time_step(file),
                [channel.channel.name for channel in channels],
                has_gaps=recorded < math.prod(loops),
            )
        ]


def _time_step(file: Any) -> float | None:
    """Return the step between the times at which frames were taken, which may not be as planned."""
    firsts: dict[int, float] = {}
    for event in file.events() if "T" in file.sizes and not file.is_legacy else ():
        if math.isfinite(event.get("T Index", math.nan)) and "Time [s]" in event:
            firsts.setdefault(event["T Index"], event["Time [s]"])
    return even_step([*firsts.values()])


def _fetch(path: Path, loops: tuple[int, ...], recorded: int, window: Window) -> Array:
    """Read a window. Frames after the end of a run that was stopped early are masked."""
    import nd2

    def number(index: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(index, loops)) if loops else 0

    with nd2.ND2File(path) as file:

        def frame(index: tuple[int, ...]) -> Array:
            is_there = number(index) < recorded
            return (
                file.read_frame(number(index)) if is_there else np.zeros(file.shape[len(loops) :])
            )

        block = gathered(window, len(loops), file.dtype, frame)
    if recorded >= math.prod(loops):
        return block
    gaps = np.zeros(block.shape, bool)
    for at, index in frames_in(window[: len(loops)]):
        gaps[at] = number(index) >= recorded
    return np.ma.MaskedArray(block, gaps)


_READER = Reader(_stacks)
read, read_lazily = _READER.read, _READER.read_lazily
series_names, shape = _READER.series_names, _READER.shape
