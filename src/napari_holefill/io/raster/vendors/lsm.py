"""Zeiss's LSM, which is a TIFF with a private tag, through tifffile."""

from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.windows import Window
from napari_holefill.io.checks import check_extent
from napari_holefill.io.raster.microscopy.tiff_pixels import damage_refused
from napari_holefill.io.raster.vendors.stacks import Reader, Stack, gathered
from napari_holefill.io.units import even_step


def _stacks(path: Path) -> list[Stack]:
    with damage_refused(), tifffile.TiffFile(path) as file:
        if not file.is_lsm:
            raise ValueError("it lacks the tag of Zeiss; if it is a plain TIFF, name it .tif")
        series, notes = file.series[0], file.lsm_metadata  # A second series holds previews.
        check_extent(series.pages[-1], path)
        sizes = dict(zip(series.axes.replace("S", "C"), series.shape, strict=True))
        times = notes.get("TimeStamps", ())
        return [
            Stack(
                "",
                sizes,
                series.dtype,
                partial(_fetch, path),
                {letter: 1e6 * notes[f"VoxelSize{letter}"] for letter in "ZYX"},
                even_step(times)
                if len(times) == sizes.get("T")
                else notes["TimeIntervall"] or None,
                (notes.get("ChannelColors") or {}).get("ColorNames", ()),
            )
        ]


def _fetch(path: Path, window: Window) -> Array:
    with damage_refused(), tifffile.TiffFile(path) as file:
        series = file.series[0]
        # Each page holds the last dimensions, as many as have its number of values.
        outer = next(
            n for n in range(series.ndim) if np.prod(series.shape[:n]) == len(series.pages)
        )

        def frame(index: tuple[int, ...]) -> Array:
            number = int(np.ravel_multi_index(index, series.shape[:outer])) if outer else 0
            return series.pages[number].asarray().reshape(series.shape[outer:])

        return gathered(window, outer, series.dtype, frame)


_READER = Reader(_stacks)
read, read_lazily = _READER.read, _READER.read_lazily
series_names, shape = _READER.series_names, _READER.shape
