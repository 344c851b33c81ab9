"""Read the same few pixels from several images, which may be lazy."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.chunked.lazy import as_dask, is_lazy
from napari_holefill.core.chunked.streams import run_streams
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.threads import stage
from napari_holefill.raster.grid.stencil import strides

Take = Callable[[Any, Floats], None]
"""Takes an index into the wanted places, and the values there."""


def gather(like: Any, places: Ints, images: Sequence[tuple[Callable[[], Any], Take]]) -> None:
    """Make each image, which is `like` the given one, and hand over its values at flat `places`.

    Images in memory are made one at a time. Lazy ones are computed together, in one pass.
    """
    if not is_lazy(like):
        for number, (make, take) in enumerate(images):
            with stage(number / len(images), (number + 1) / len(images)):
                take(slice(None), np.ma.getdata(make()).take(places).astype(float))
        return
    chunks, positions = as_dask(like).chunks, np.unravel_index(places, like.shape)
    corners = np.zeros(len(places), np.int64)  # of the block in which each place lies
    for lengths, at, step in zip(chunks, positions, strides(like.shape), strict=True):
        starts = np.cumsum([0, *lengths[:-1]])
        corners += starts[np.searchsorted(starts, at, "right") - 1] * step
    order = np.argsort(corners, kind="stable")
    corners = corners[order]

    def put(take: Take, window: Window, block: Array) -> None:
        corner = np.ravel_multi_index([part.start for part in window], like.shape)
        own = order[slice(*np.searchsorted(corners, [corner, corner + 1]))]
        inside = tuple(at[own] - part.start for at, part in zip(positions, window, strict=True))
        take(own, np.ma.getdata(block)[inside].astype(float))

    run_streams([(as_dask(make()).rechunk(chunks), partial(put, take)) for make, take in images])
