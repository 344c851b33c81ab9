"""Images that are read beside the one to be filled: masks and bounds."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import is_lazy, whole_pixels
from napari_holefill.core.options import BOUND_RULES
from napari_holefill.io.reading import is_large, read
from napari_holefill.records import Raster


def read_image(path: Path | str, nodata: float | None = None, lazy: bool = False) -> Raster:
    """Read a file that must be an image."""
    if not isinstance(raster := read(path, nodata=nodata, lazy=lazy), Raster):
        raise ValueError(f"{path} must be an image.")
    return raster


def read_mask(path: Path) -> Any:
    """Read an image as True where it is not 0; lazily if it is large."""
    raster = read_image(path, lazy=is_large(path))
    bare, axis = replace(raster, data=np.empty(0)), raster.channel_axis

    def marked(block: Array) -> Bools:
        marks = (np.ma.getdata(block) != 0) & ~replace(bare, data=block).missing
        if axis is None:
            return marks
        channels = np.moveaxis(marks, axis, 0)
        if len(channels) in (2, 4):  # The last one is opacity.
            return channels[:-1].any(axis=0) & channels[-1]
        return channels.any(axis=0)

    if not is_lazy(raster.data):
        return marked(raster.data)
    return whole_pixels(raster.data, axis).map_blocks(
        marked, drop_axis=axis, meta=np.empty(0, bool)
    )


def read_bound(name: str, given: Any) -> Any:
    """Return a bound as `fill` takes it, given a number, a rule or a file."""
    if not isinstance(given, str | Path):
        return given
    try:
        return given if given in BOUND_RULES else float(str(given))
    except ValueError:
        if not Path(given).exists():
            raise ValueError(
                f"--{name} takes a number, 'rows', 'columns' or an image file, not {str(given)!r}."
            ) from None
    raster = read_image(given)
    return np.ma.MaskedArray(raster.data, raster.missing)
