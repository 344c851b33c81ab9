"""Samples of a lazy image, as steps on the tile graph.

Each tile draws errors for itself and a margin. Those of neighbouring tiles are faded into each
other with weights whose squares sum to 1, which keeps their variance. Far from all data, a part of
the error is common to the whole frame, since the tiles of one void would otherwise average each
other out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.chunked.graph import Index, TileGraph
from napari_holefill.core.chunked.lazy import as_dask
from napari_holefill.core.chunked.windows import (
    Tile,
    Tiling,
    Window,
    overlap,
    shape_of,
    whole,
    within,
)
from napari_holefill.core.threads import alone
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.simulation.errors import Scene, Shared
from napari_holefill.raster.simulation.frame import FilledFrame, FrameErrors
from napari_holefill.raster.simulation.storing import FrameSampler, Storer
from napari_holefill.records import Raster
from napari_holefill.records.history import LOWER_BOUND, PENDING

# By the number of axes: the margin around a tile, and how far its errors reach into a neighbour.
MARGINS, FEATHERS = {2: 128, 3: 24}, {2: 32, 3: 6}
# Up to this share of the variance is common, from half a margin to a margin away from data.
_COMMON_SHARE = 0.5
# A tile with fewer measured pixels than this borrows its texture from a window of about this size.
_FEWEST_MEASURED, _DONOR_PIXELS = 4096, 2**16
_MOST_DONORS_TRIED = 200

Faded = tuple[Window, Floats] | None


@dataclass(frozen=True)
class _TileModel:
    """The errors of a tile with its margin, and the size of their common part at each place."""

    errors: FrameErrors
    common: list[Floats]


@dataclass(frozen=True, eq=False)
class _Tasks:
    """The steps for one tile. `is_lower_bound` is what the history knows before any is run."""

    given: Arguments
    tiling: Tiling
    kind: str
    is_lower_bound: bool

    @property
    def margin(self) -> int:
        return MARGINS[self.given.dims]

    @property
    def feather(self) -> int:
        return FEATHERS[self.given.dims] if self.kind == "smooth" else 0

    def learn_whole(self, index: Index, tile: Tile, *blocks: Sequence[Array]) -> FrameSampler:
        with alone():
            return FrameSampler(self._frame(index, self.tiling.window(tile), blocks))

    def draw_whole(
        self,
        index: Index,
        _: Tile,
        sampler: FrameSampler,
        is_doubtful: bool,
        data: Array,
        seed: int,
    ) -> Array:
        sample = data.copy()
        with alone():
            sampler.write(np.ma.getdata(sample), Shared.of(seed, is_doubtful), index)
        return sample

    def doubt(self, _: Index, __: Tile, *pending: Array) -> bool:
        """Tell whether a tile's error is a lower bound, as far as its own fill has shown."""
        return self.is_lower_bound or any(block.max() == LOWER_BOUND for block in pending)

    def learn(self, index: Index, tile: Tile, *blocks: Sequence[Array]) -> _TileModel | None:
        window = self.tiling.window(tile, self.margin)
        frame = self._frame(index, window, blocks)
        if not frame.made_up[:, *within(self.tiling.window(tile, self.feather), window)].any():
            return None
        known = np.asarray(frame.masks(whole(shape_of(window)))[0].any(axis=0))
        with alone():
            common = np.zeros(frame.made_up.shape, np.float32)
            if frame.sigma is not None and self.feather:
                depth = distance_to_known(known) if known.any() else np.inf
                far = np.clip(2 * depth / self.margin - 1, 0, 1)
                share = _COMMON_SHARE * far * far * (3 - 2 * far)
                common = np.nan_to_num(frame.sigma) * np.sqrt(share)
                frame = replace(frame, sigma=frame.sigma * np.sqrt(1 - share))
            lacks_data = np.count_nonzero(known) < min(_FEWEST_MEASURED, known.size // 16)
            errors = FrameErrors(frame, self._donor(index, tile) if lacks_data else None)
        return _TileModel(errors, list(map(np.take, common, errors.places)))

    def draw(
        self, index: Index, tile: Tile, model: _TileModel | None, is_doubtful: bool, seed: int
    ) -> Faded:
        if model is None:
            return None
        window, reach = (self.tiling.window(tile, by) for by in (self.margin, self.feather))
        with alone():
            drawn = model.errors.draw(Shared.of(seed, is_doubtful), (*index, *tile))
        own, common = np.zeros((2, len(drawn), *shape_of(window)))
        for channel, places in enumerate(model.errors.places):
            own[channel].put(places, drawn[channel])
            common[channel].put(places, model.common[channel])
        common *= np.random.default_rng([seed, 2, *index]).standard_normal()
        fade, inner = self._fade(tile), (slice(None), *within(reach, window))
        return reach, fade * (own[inner] + fade * common[inner])

    def assemble(
        self,
        index: Index,
        tile: Tile,
        around: Sequence[Faded],
        data: Array,
        *blocks: Sequence[Array],
    ) -> Array:
        if not any(around):
            return data
        window = self.tiling.window(tile)
        frame, sample = self._frame(index, window, blocks), data.copy()
        errors = np.zeros(frame.made_up.shape)
        for reach, faded in filter(None, around):
            shared = overlap(reach, window)
            errors[:, *within(shared, window)] += faded[:, *within(shared, reach)]
        for channel, holes in enumerate(frame.masks(whole(shape_of(window)))[1]):
            if len(places := np.flatnonzero(holes)):
                values = Storer(frame, channel, places).values(errors[channel].take(places))
                np.ma.getdata(sample)[channel].put(places, values)
        return sample

    def _frame(
        self, index: Index, window: Window, blocks: Sequence[Sequence[Array]]
    ) -> FilledFrame:
        """Piece a window together from the blocks of the values, the mask, and any σ."""
        values, made_up, *sigma = (self._pieced(window, own) for own in blocks)
        blank = np.broadcast_to(np.zeros((), values.dtype), self.given.raster.data.shape)
        rules = replace(self.given, raster=replace(self.given.raster, data=blank))
        part = rules.part(index, window)
        raster = replace(part.raster, data=part.restore(values))
        wraps = part.wraps and shape_of(window)[-1] == self.given.frame_shape[-1]
        part = replace(part, raster=raster, wraps=wraps)
        return FilledFrame(part, made_up, sigma[0] if sigma else None, self.kind)

    def _pieced(self, window: Window, blocks: Sequence[Array]) -> Array:
        empty: Any = np.ma.zeros if any(map(np.ma.is_masked, blocks)) else np.zeros
        pieced: Array = empty((len(blocks[0]), *shape_of(window)), blocks[0].dtype)
        for tile, block in zip(self.tiling.tiles(window), blocks, strict=True):
            shared = overlap(box := self.tiling.window(tile), window)
            pieced[:, *within(shared, window)] = block[:, *within(shared, box)]
        return pieced

    def _fade(self, tile: Tile) -> Floats:
        ramps, window = [], self.tiling.window(tile)
        for core, reach, length in zip(
            window, self.tiling.window(tile, self.feather), self.tiling.shape, strict=True
        ):
            at, share = np.arange(reach.start, reach.stop) + 0.5, np.ones(reach.stop - reach.start)
            for border, inward in ((core.start, 1), (core.stop, -1)):
                if self.feather and 0 < border < length:
                    share = np.minimum(share, 0.5 + inward * (at - border) / (2 * self.feather))
            ramps.append(np.sin(np.pi / 2 * share * share * (3 - 2 * share)))
        return reduce(np.multiply.outer, ramps)

    def _donor(self, index: Index, tile: Tile) -> Scene | None:
        """Return a well measured window of the input, as near to the tile as can be found."""
        side = round(_DONOR_PIXELS ** (1 / self.given.dims))
        tiles = sorted(
            self.tiling.tiles(), key=lambda other: np.hypot.reduce(np.subtract(other, tile))
        )
        for other in tiles[1 :: 1 + len(tiles) // _MOST_DONORS_TRIED]:
            for low in (True, False):
                window = tuple(
                    slice(p.start, min(p.start + side, p.stop))
                    if low
                    else slice(max(p.stop - side, p.start), p.stop)
                    for p in self.tiling.window(other)
                )
                part = self.given.holes_only().part(index, window)
                masked = (
                    np.zeros(part.shape, bool)
                    if part.mask is None
                    else part.spread("mask", part.mask) != 0
                )
                scene = FilledFrame(part, masked, None, self.kind).scene(whole(shape_of(window)))
                if np.count_nonzero(scene.known.any(axis=0)) > _DONOR_PIXELS / 4:
                    return replace(scene, holes=np.zeros_like(masked))
        return None


class TiledSampler:
    """Gives a dask array for each seed. Samples computed together share what is learned."""

    def __init__(self, given: Arguments, data: Any, record: Raster, sigma: Any, kind: str) -> None:
        """Take the rules that samples keep to, and a lazy result's `data`, `record` and σ."""
        history = record.history
        assert history is not None
        lengths = given.arrange(as_dask(data)).chunks[-given.dims :]
        # A frame that was filled whole is sampled whole. Other tiles must be wider than a margin.
        sides = tuple(
            own[0] if len(own) == 1 else max(own[0], MARGINS[given.dims]) for own in lengths
        )
        is_lower_bound = any(step.error_is_lower_bound for step in history.steps)
        tasks = _Tasks(given, Tiling(given.frame_shape, sides), kind, is_lower_bound)
        self._graph, self._like = TileGraph(tasks, given.shape, tasks.tiling), as_dask(data)._meta

        def sources(*images: Any) -> list[Any]:
            arranged = (given.arrange(as_dask(image)) for image in images if image is not None)
            return list(map(self._graph.source, arranged))

        self._data, *self._inputs = sources(data, record.data, history.filled, sigma)
        learn = _Tasks.learn_whole if sides == given.frame_shape else _Tasks.learn
        self._models = self._graph.step(learn, *((one, tasks.margin) for one in self._inputs))
        self._doubts = self._graph.step(_Tasks.doubt, *sources(history.layers.get(PENDING)))

    def sample(self, seed: int) -> Any:
        """Return the sample with this seed, without computing any of it."""
        tasks, step, learned = self._graph.owner, self._graph.step, (self._models, self._doubts)
        if tasks.tiling.sides == tasks.tiling.shape:
            draw = partial(_Tasks.draw_whole, seed=seed)
            return tasks.given.restore(step(draw, *learned, self._data, like=self._like))
        errors = step(partial(_Tasks.draw, seed=seed), *learned), tasks.feather
        own = ((image, 0) for image in self._inputs[:2])
        return tasks.given.restore(step(_Tasks.assemble, errors, self._data, *own, like=self._like))
