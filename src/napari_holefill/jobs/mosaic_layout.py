"""Lay georeferenced tiles out as one lazy image."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import load
from napari_holefill.core.chunked.windows import Window, overlap, shape_of, within
from napari_holefill.core.threads import checkpoint
from napari_holefill.io.raster.lazy_files import TILE, lazy_array
from napari_holefill.io.reading import read
from napari_holefill.records import Raster
from napari_holefill.records.history import FillStep, History

# Tiles whose corners are within this many pixels of the first one's grid lie on that grid.
_SAME_GRID = 0.02
_MOST_PIXELS = 10**11
_KEPT_TILES = 9
_STORAGE = ("nodata", "more_nodata", "valid_range", "colour")
_ALIKE = (
    "spacing",
    "unit",
    "crs",
    "classes",
    "heights",
    "value_unit",
    "value_scale",
    "value_offset",
)
_SHARED = {
    "value_unit": "unit",
    "value_scale": "scale of values",
    "value_offset": "offset of values",
    "channel_count": "number of bands",
    "classes": "kind of values",
}


@dataclass(frozen=True)
class MosaicTile:
    """A file, the options with which it is read, and the `window` of the mosaic that it covers."""

    path: Path
    reading: tuple[tuple[str, Any], ...]
    window: Window

    def read(self) -> Raster:
        """Load the whole tile."""
        record = _opened(self.path, self.reading)
        history = record.history and record.history.rearranged(load)
        return replace(record, data=load(record.data), history=history)


def join_tiles(paths: list[Path], reading: Mapping[str, Any]) -> tuple[Raster, list[MosaicTile]]:
    """Return the tiles as one record without alpha, which is masked where none has a value.

    Where tiles overlap, the first that has a pixel gives its value.
    """
    options = tuple(reading.items())
    first, boxes, storage = _header(paths[0], options), [], dict[tuple[str, Any], None]()
    steps: dict[str, FillStep] = {}
    for path in paths:
        checkpoint(0.0)
        header = _header(path, options)
        boxes.append(_box(path, header, paths[0], first))
        storage[str([getattr(header, name) for name in _STORAGE]), header.data.dtype] = None
        steps |= {repr(step): step for step in (header.history.steps if header.history else ())}
    starts, stops = np.array(boxes).swapaxes(0, 1)
    origin = starts.min(axis=0)
    shape = tuple((stops.max(axis=0) - origin).tolist())
    if shape[0] * shape[1] > _MOST_PIXELS:
        raise ValueError(
            f"The tiles lie so far apart that they span {shape[0]:,} by {shape[1]:,} pixels. "
            "Fill each group of neighbours by itself."
        )
    tiles = [
        MosaicTile(
            path, options, tuple(map(slice, (start - origin).tolist(), (stop - origin).tolist()))
        )
        for path, start, stop in zip(paths, starts, stops, strict=True)
    ]
    count, axis = first.without_alpha().channel_count, _channel_axis(first)

    def joined(layer: Callable[[Raster], Any], dtype: np.dtype[Any], masked: bool = False) -> Any:
        fetch = partial(_fetch, tiles, layer, dtype, masked)
        bands = lazy_array(None, fetch, (count, *shape), dtype, (count, TILE, TILE), masked)
        return bands[0] if axis is None else np.moveaxis(bands, 0, axis)

    a, b, c, d, e, f = (first.transform or ())[:6]
    row, column = origin.tolist()
    transform = (a, b, c + a * column + b * row, d, e, f + d * column + e * row)
    # Tiles that are stored alike are filled just as one such file would be.
    names = (*_ALIKE, *(_STORAGE if len(storage) == 1 else ()))
    shared: dict[str, Any] = {"colour": False} | {
        name: getattr(first.without_alpha(), name) for name in names
    }
    dtype = np.result_type(*(dtype for _, dtype in storage))
    if steps:
        sigma = joined(_deviations, np.promote_types(dtype, np.float32))
        shared["history"] = History(joined(_made_up, np.dtype(bool)), tuple(steps.values()), sigma)
    data = joined(attrgetter("data"), dtype, masked=True)
    return Raster(data, channel_axis=axis, transform=transform, **shared), tiles


def forget_tiles() -> None:
    """Free the tiles that were kept open."""
    _opened.cache_clear()


@lru_cache(_KEPT_TILES)
def _opened(path: Path, reading: tuple[tuple[str, Any], ...]) -> Any:
    return read(path, lazy=True, **dict(reading))


def _header(path: Path, reading: tuple[tuple[str, Any], ...]) -> Raster:
    record = _opened(path, reading)
    if not isinstance(record, Raster) or record.transform is None:
        raise ValueError(f"{path.name} is no image with a position, so it cannot join a mosaic.")
    if record.data.ndim - (record.channel_axis is not None) > 2:
        raise ValueError(f"{path.name} is a stack, and a mosaic takes single images.")
    return record


def _box(path: Path, tile: Raster, first_path: Path, first: Raster) -> Array:
    """Return the tile's first and last corner, in rows and columns of the `first` tile."""
    from rasterio import CRS  # GDAL is slow to load.

    def refuse(what: str) -> ValueError:
        return ValueError(
            f"{path.name} has another {what} than {first_path.name}, so they make no mosaic. "
            "Convert the tiles first, or fill them one by one."
        )

    if tile.crs != first.crs and not (
        tile.crs and first.crs and CRS.from_user_input(tile.crs) == CRS.from_user_input(first.crs)
    ):
        raise refuse("CRS")
    for name, what in _SHARED.items():
        if getattr(tile, name) != getattr(first, name):
            raise refuse(what)
    height, width = (n for axis, n in enumerate(tile.data.shape) if axis != _channel_axis(tile))
    own, base = (np.reshape([*(r.transform or ())[:6], 0, 0, 1], (3, 3)) for r in (tile, first))
    corners = np.array([[0, width, 0], [0, 0, height], [1, 1, 1]])
    shift = (np.linalg.solve(base, own @ corners) - corners)[1::-1]
    start = np.rint(shift[:, 0])
    if np.abs(shift - start[:, None]).max() > _SAME_GRID:
        raise refuse("grid of pixels")
    return np.array([start, start + np.array([height, width])], np.int64)


def _channel_axis(record: Raster) -> int | None:
    return None if record.channel_axis is None else record.channel_axis % record.data.ndim


def _made_up(part: Raster) -> Any:
    return False if part.history is None else part.history.filled


def _deviations(part: Raster) -> Any:
    sigma = None if part.history is None else part.history.uncertainty
    return np.nan if sigma is None else sigma


def _fetch(
    tiles: list[MosaicTile],
    layer: Callable[[Raster], Any],
    dtype: np.dtype[Any],
    masked: bool,
    window: Window,
) -> Array:
    """Return a window of a `layer`, each pixel from the first tile that has a value there."""
    channels, place = window[0], window[1:]
    values, lacking = np.zeros(shape_of(window), dtype), np.ones(shape_of(window), bool)
    for tile in tiles:
        if min(shape_of(shared := overlap(tile.window, place))) <= 0:
            continue
        record, key = _opened(tile.path, tile.reading), list(within(shared, tile.window))
        if (axis := _channel_axis(record)) is not None:
            key.insert(axis, slice(None))
        history = record.history and record.history.rearranged(itemgetter(tuple(key)))
        part = replace(record, data=load(record.data, tuple(key)), history=history).without_alpha()
        own, missing = (
            (one[None] if axis is None else np.moveaxis(one, axis, 0))[channels]
            for one in np.broadcast_arrays(np.ma.getdata(load(layer(part))), part.missing)
        )
        at = (slice(None), *within(shared, place))
        np.copyto(values[at], own, "unsafe", where=lacking[at] & ~missing)
        lacking[at] &= missing
    return np.ma.MaskedArray(values, lacking) if masked else values
