"""Let the water of a filled image flow and lie level, in memory or tile by tile.

This is the last step of a fill or a sample with measure="terrain" or `fill_water`. It sees the
stored values, so it gives the same answer however they were computed.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.chunked.windows import Tile, Tiling, Window, shape_of, whole, within
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.phrases import figure
from napari_holefill.io.units import metres_in
from napari_holefill.raster.grid.groups import find_groups
from napari_holefill.raster.hydrology.voids import drain_voids, largest_pond, level_lakes
from napari_holefill.raster.request.alignment import with_nan
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.frames import Frames
from napari_holefill.records import Raster

# A lazy frame of more pixels has tiles of this side. Each sees the tiles around it, and so all of
# any void that touches it and is not wider than the third number.
_WHOLE, _SIDE, _WIDEST = 2048**2, 1024, 1000

_FLOODS = (
    "If these are heights of the ground, the fill dams a valley: it raises the water by {depth}, "
    "and floods {cells:,} measured cells. To keep rivers flowing, "
)
FLOODS = NoteKind(
    "floods",
    _FLOODS + 'fill by auto with measure="terrain" (--measure terrain).',
    _FLOODS + "set “values are” to terrain.",
)
_TOO_WIDE = (
    f"A void is over {_WIDEST:,} cells wide, which is too wide to be drained or levelled in tiles. "
    "Fill that part of the image in memory."
)


@dataclass(frozen=True)
class Water:
    """Whether to drain the voids, and which to make level: False, True for lakes, or "all"."""

    drains: bool
    levels: bool | str

    @classmethod
    def of(cls, *settings: Mapping[str, Any]) -> "Water":
        """Take the settings of one fill, or of all that an image has had."""
        drains = any(one.get("measure") == "terrain" for one in settings)
        return cls(drains, next(filter(None, (one.get("fill_water") for one in settings)), False))

    def shape(
        self, given: Arguments, stored: Any, made_up: Any, data: Any = None
    ) -> tuple[Any, Any]:
        """Return the `stored` values of a fill's record with their water, and its `data` too."""
        if not (self.drains or self.levels):
            return stored, data
        shaped = _Shaping(self, given).apply(stored, made_up)
        return shaped, shaped if data is None or data is stored else _laid(data, shaped, made_up)

    def shape_sample(self, given: Arguments, sample: Any, record: Raster, seed: int) -> Any:
        """Return a sample of the fill in `record`. Its lakes are those that are level there."""
        if record.history is None or not (self.drains or self.levels):
            return sample
        made_up = record.history.filled
        stored = _laid(record.data, sample, made_up)
        return _laid(
            sample, _Shaping(self, given, seed).apply(stored, made_up, record.data), made_up
        )


def check_water(given: Arguments, settings: Mapping[str, Any]) -> None:
    """Refuse to drain or to level what holds no heights of the ground."""
    if not (given.fill_water or settings.get("measure") == "terrain"):
        return
    raster = given.raster
    is_picture = raster.channel_axis is not None and raster.is_colour
    if given.dims == 3 or given.period is not None or raster.classes or is_picture:
        raise ValueError(
            "Rivers and lakes need a map of heights, and not a volume, a picture, classes or "
            "periodic values."
        )
    if isinstance(given.lower, str) or isinstance(given.upper, str):
        raise ValueError("Rivers and lakes take a number or an image as a bound, and no lines.")


def flood_notes(
    frames: Frames, stored: Array, filled: Bools, settings: Mapping[str, Any]
) -> Iterator[Note]:
    """Say so if a fill without a hint dams a valley of what looks like an elevation model."""
    raster = frames.raster
    if raster.transform is None or stored.ndim != 2 or settings.get("measure") or frames.period:
        return
    unit, scale = (
        raster.per_channel(raster.value_unit)[0],
        raster.per_channel(raster.value_scale)[0],
    )
    is_height = metres_in(unit) if unit else stored.dtype.kind != "u" and stored.itemsize > 1
    if is_height and not raster.classes and filled.any() and min(stored.shape) > 2:
        pond = largest_pond(with_nan(replace(raster, data=stored)) * np.float64(scale), filled)
        if pond is not None:
            yield FLOODS(cells=len(pond.cells), depth=f"{figure(pond.depth)} {unit or ''}".strip())


def with_largest_flood(notes: Iterable[Note]) -> list[Note]:
    """Return the notes of many tiles with only one on floods."""
    notes = list(notes)
    floods = [note for note in notes if note.code == FLOODS.code]
    largest = max(floods, key=lambda note: note.values["cells"], default=None)
    return [note for note in notes if note.code != FLOODS.code or note is largest]


class _Shaping:
    """Does the work for the best guess, or for the sample of a `seed`."""

    def __init__(self, water: Water, given: Arguments, seed: int | None = None) -> None:
        data = given.raster.data
        # Only the bounds and the excluded area are read from the arguments.
        blank = np.zeros_like(as_dask(data)) if is_lazy(data) else np.zeros(data.shape, data.dtype)
        own = {entry.name: getattr(given, entry.name) for entry in fields(Arguments)}
        raster = replace(given.raster, data=blank, history=None)
        self._given = replace(Arguments(**own), raster=raster, mask=None, guide=None)
        self._water, self._seed, shape = water, seed, given.frame_shape
        self._tiling = Tiling(shape, shape if np.prod(shape) <= _WHOLE else (_SIDE, _SIDE))

    def apply(self, stored: Any, made_up: Any, *guess: Any) -> Any:
        given = self._given
        images = [given.arrange(image) for image in (stored, made_up, *guess)]
        if is_lazy(stored):
            from napari_holefill.core.chunked.graph import TileGraph  # dask is slow to load.

            graph = TileGraph(self, given.shape, self._tiling)
            needs = [(graph.source(image), _SIDE) for image in images]
            return given.restore(graph.step(_Shaping._tile, *needs, like=as_dask(stored)._meta))
        shaped, images = stored.copy("K"), [load(image) for image in images]
        for index in np.ndindex(given.stack_shape):
            frame, (_, *others) = whole(given.frame_shape), (image[index] for image in images)
            self._shape(index, frame, frame, given.arrange(shaped)[index], *others)
        return shaped

    def _tile(self, index: tuple[int, ...], tile: Tile, *around: list[Array]) -> Array:
        own, window = self._tiling.window(tile), self._tiling.window(tile, _SIDE)
        tiles = self._tiling.tiles(window)
        if not around[1][tiles.index(tile)].any():
            return around[0][tiles.index(tile)]
        images = []
        for blocks in around:
            empty = np.ma.empty if np.ma.isMaskedArray(blocks[0]) else np.empty
            images.append(empty((len(blocks[0]), *shape_of(window)), blocks[0].dtype))
            for other, block in zip(tiles, blocks, strict=True):
                images[-1][:, *within(self._tiling.window(other), window)] = block
        self._shape(index, window, own, *images)
        return images[0][:, *within(own, window)].copy()

    def _shape(
        self,
        index: tuple[int, ...],
        window: Window,
        own: Window,
        stored: Array,
        made_up: Bools,
        guess: Array | None = None,
    ) -> None:
        """Change the (channels, ...) values of a window in place, at least in its `own` part."""
        if not made_up.any():
            return
        part = self._given.part(index, window)
        frames = Frames.of(replace(part, raster=replace(part.raster, data=part.restore(stored))))
        scales = part.raster.per_channel(part.raster.value_scale)
        for channel in part.data_channels:
            # Heights rise with the stored values, unless these are scaled by a negative number.
            sign, is_made_up = np.sign(scales[channel]), made_up[channel] & ~frames.missing[channel]
            unusable = frames.missing[channel]
            if frames.excluded is not None:
                unusable = unusable | frames.excluded[channel]
            heights = np.where(unusable, np.nan, sign * frames.data[channel].astype(float))
            flat, voids = np.flatnonzero(is_made_up), find_groups(is_made_up)
            if own != whole(self._given.frame_shape):
                is_wide = np.ptp(voids.boxes().reshape(-1, 2, 2), axis=1).max(axis=1) > _WIDEST
                if is_wide.any():
                    warnings.warn(_TOO_WIDE, stacklevel=1)
                voids = voids.select(~is_wide)
            is_water = np.zeros(len(voids), bool)
            if self._water.levels and guess is None:
                is_water = level_lakes(heights, voids, is_made_up, self._water.levels == "all")
            elif self._water.levels and guess is not None:
                values, rng = (
                    np.ma.getdata(guess)[channel][voids.pixels],
                    np.random.default_rng(self._seed),
                )
                is_water = voids.reduce(np.minimum, values) == voids.reduce(np.maximum, values)
                is_water &= voids.sizes > 1
                level_lakes(heights, voids.select(is_water), is_made_up, True, rng)
            limits, lower = frames.limits((), [channel], flat), None
            if limits is not None:
                lower = np.full(heights.shape, np.nan)
                lower.put(flat, (sign * limits).min(axis=0))
            if self._water.drains:
                land, corner = (
                    is_made_up & ~voids.draw(is_water),
                    (window[0].start, window[1].start),
                )
                drain_voids(
                    heights, voids.select(~is_water), land, lower, corner, within(own, window)
                )
            values = frames.stored(sign * heights.take(flat)[None], limits)
            np.ma.getdata(stored)[channel].put(flat, values[0])


def _laid(base: Any, values: Any, where: Any) -> Any:
    """Return `base` with some of the `values`. Its mask stays."""
    if is_lazy(base):
        base = as_dask(base)
        others = (as_dask(image).rechunk(base.chunks) for image in (values, where))
        return base.map_blocks(_laid, *others, meta=base._meta)
    laid = base.copy("K")
    np.copyto(np.ma.getdata(laid), np.ma.getdata(values), where=load(where))
    return laid
