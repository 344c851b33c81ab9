"""Work on each tile of each frame, as a dask graph."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask
from napari_holefill.core.chunked.windows import Tile, Tiling, Window

Index = tuple[int, ...]
"""The place of a frame in a stack."""

_OBJECTS = np.empty(0, object)


@dataclass(frozen=True, eq=False)
class TileGraph:
    """Lays out steps on the tiles of an image of (leading axes..., channels, a frame's axes...).

    A step is a dask array with a block for each tile, which may be any object. Each task is called
    as `work(owner, index, tile, *needs)`. The `owner` travels to another process only once.
    """

    owner: Any
    shape: tuple[int, ...]
    tiling: Tiling

    def step(
        self, work: Callable[..., Any], *needs: Any, like: Array = _OBJECTS, per_frame: bool = False
    ) -> Any:
        """Return a step. With `like`, it is an image of that type, whose work gives its tiles.

        A need is an earlier step, of which a task gets its own block. For a pair of a step and a
        margin, it gets the list of all blocks within that margin.
        """
        tiling = Tiling(self.tiling.shape, self.tiling.shape) if per_frame else self.tiling
        name = f"holefill-{getattr(work, 'func', work).__name__}-{uuid4().hex}"
        tasks = {
            (name, *index, 0, *tile): (
                partial(_run, work, index, tile, like is not _OBJECTS),
                self._owner.key,
                *(self._keys(need, index, tile) for need in needs),
            )
            for index in self.frames
            for tile in tiling.tiles()
        }
        earlier = [need[0] if isinstance(need, tuple) else need for need in needs]
        graph = HighLevelGraph.from_collections(name, tasks, [self._owner, *earlier])
        return da.Array(graph, name, self._chunks(tiling), like.dtype, like)

    def source(self, image: Any) -> Any:
        """Return a step whose blocks are the (channels, ...) tiles of an image."""
        return self.step(_without_leading_axes, as_dask(image).rechunk(self._chunks(self.tiling)))

    def place(self, window: Window) -> tuple[Index, Tile]:
        """Return the frame and the tile of a step's block."""
        at, sides = [part.start for part in window], self.tiling.sides
        tile = (start // side for start, side in zip(at[-len(sides) :], sides, strict=True))
        return tuple(at[: -len(sides) - 1]), tuple(tile)

    @property
    def frames(self) -> list[Index]:
        """The indices of all frames."""
        return list(np.ndindex(self.shape[: -len(self.tiling.shape) - 1]))

    @cached_property
    def _owner(self) -> Any:
        return dask.delayed(self.owner, name=f"holefill-owner-{uuid4().hex}", traverse=False)

    def _chunks(self, tiling: Tiling) -> tuple[tuple[int, ...], ...]:
        *leading, channels = self.shape[: -len(tiling.shape)]
        return (*((1,) * length for length in leading), (channels,), *tiling.chunks)

    def _keys(self, need: Any, index: Index, tile: Tile) -> Any:
        if isinstance(need, tuple):
            near = self.tiling.tiles(self.tiling.window(tile, need[1]))
            return [(need[0].name, *index, 0, *other) for other in near]
        # A step with one block for each frame serves all its tiles.
        own = (at % count for at, count in zip(tile, need.numblocks[-len(tile) :], strict=True))
        return (need.name, *index, 0, *own)


def _run(
    work: Callable[..., Any], index: Index, tile: Tile, is_image: bool, owner: Any, *needs: Any
) -> Any:
    block = work(owner, index, tile, *needs)
    return block[(None,) * len(index)] if is_image else block


def _without_leading_axes(_: Any, index: Index, __: Tile, block: Array) -> Array:
    return block[(0,) * len(index)]
