"""A job's steps as a dask graph, and the report from what they did."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from threading import Lock
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.chunked.streams import Stream, run_streams
from napari_holefill.core.chunked.windows import Tile, Window
from napari_holefill.raster.grid.packed import Packed
from napari_holefill.raster.report import RasterReport, Tally
from napari_holefill.raster.request.remarks import remarks_on_whole
from napari_holefill.raster.tiled.blocks import Block, Outcome, assemble, estimate, fill_whole
from napari_holefill.raster.tiled.deviations import (
    assemble_deviations,
    estimate_deviations,
    whole_deviations,
)
from napari_holefill.raster.tiled.job import Index, Job, Planned

_KEPT_SURVEYS = 4

Place = tuple[Index, Tile]


class _Memory:
    """What tasks in this process have found out. A copy in another process starts empty."""

    def __init__(self) -> None:
        self.locks: dict[Index, Lock] = {}
        self.plans: dict[Index, list[Planned]] = {}
        self.outcomes: dict[Place, Outcome] = {}
        self.errors: dict[Place, tuple[float, int]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memory, ()


@dataclass(frozen=True, eq=False)
class _Work:
    """The first argument of every task."""

    job: Job
    memory: _Memory = field(default_factory=_Memory)

    def plan(self, index: Index) -> list[Planned]:
        kept = self.memory.plans
        with self.memory.locks.setdefault(index, Lock()):
            plans = kept[index] = kept.get(index) or self.job.plan(index)
        for old in list(kept)[:-_KEPT_SURVEYS]:
            kept.pop(old, None)
        return plans

    def step(self, *needs: Any, work: Callable[..., Any], known: tuple[Any, ...]) -> Any:
        return work(self.job, *known, *needs)

    def field(self, block: Block, *, name: str, place: Place) -> Array:
        self.memory.outcomes[place] = block.outcome
        if name == "outcome":
            return _boxed(block.outcome, len(place[0]) + block.filled.ndim)
        return getattr(block, name)[(None,) * len(place[0])]

    def deviations(self, block: Block, sigma: Floats, *, name: str, place: Place) -> Array:
        made_up = sigma[block.filled].astype(float)
        error = self.memory.errors[place] = float(np.hypot.reduce(made_up)), len(made_up)
        if name == "error":
            return _boxed(error, len(place[0]) + sigma.ndim)
        return sigma[(None,) * len(place[0])]


class Graph:
    """The tasks of one fill. Arrays have a block for each tile of each frame."""

    def __init__(self, job: Job) -> None:
        """Lay the tasks out; none is run."""
        self._work, self._token = _Work(job), uuid4().hex
        frames, tiles = list(np.ndindex(job.given.stack_shape)), job.tiling.tiles()
        self._places = [(index, tile) for index in frames for tile in tiles]
        self._tasks: dict[Any, Any] = {self._key("work"): self._work}
        for index in frames:
            if len(tiles) == 1:
                self._add_whole(index, tiles[0], in_threads=len(frames) == 1)
            else:
                self._add_tiles(index)

    def image(self, name: str, like: Array) -> Any:
        """Return a field of the blocks, or "sigma", in the image's shape."""
        job = self._work.job
        channels = job.given.shape[-job.given.dims - 1]
        return job.given.restore(self._array(name, like, ((channels,), *job.tiling.chunks)))

    def streams(self, with_error: bool) -> list[Stream]:
        """Return streams that teach the memory what it lacks, wherever the tasks run."""
        memory, job = self._work.memory, self._work.job
        lessons: dict[str, dict[Place, Any]] = {"outcome": memory.outcomes}
        if with_error and job.method.has_uncertainty:
            lessons["error"] = memory.errors
        chunks = ((1,), *((1,) * len(lengths) for lengths in job.tiling.chunks))
        return [
            (self._array(name, np.empty(0, object), chunks), partial(self._learn, learned))
            for name, learned in lessons.items()
            if len(learned) < len(self._places)
        ]

    def report(self) -> RasterReport:
        """Return the report; its expected error is computed on first use."""
        run_streams(self.streams(with_error=False))
        job = self._work.job
        total = Tally.total(t for i in np.ndindex(job.given.stack_shape) for t in self._tallies(i))
        in_tiles = {
            text for outcome in self._work.memory.outcomes.values() for text in outcome.remarks
        }
        said = [*sorted(in_tiles), *remarks_on_whole(job.given.raster, total)]
        return total.report(job.given.raster, job.method.name, job.all_settings, self._rmse, said)

    def _rmse(self) -> float | None:
        run_streams(self.streams(with_error=True))
        errors = [error for _, error in sorted(self._work.memory.errors.items())]
        norm, count = np.hypot.reduce([n for n, _ in errors]), sum(c for _, c in errors)
        return float(norm) / count**0.5 if count and np.isfinite(norm) else None

    def _tallies(self, index: Index) -> list[Tally]:
        tiling = self._work.job.tiling
        outcomes = {tile: self._work.memory.outcomes[index, tile] for tile in tiling.tiles()}
        tallies = [Tally.total([tally]) for tally in outcomes[tiling.tiles()[0]].tallies]
        notes = sorted({note for outcome in outcomes.values() for note in outcome.notes})
        for number, tally in enumerate(tallies if len(outcomes) > 1 else []):
            tally.notes.update(notes if tally.pixels else ())
            for outcome in outcomes.values():
                tally.causes += outcome.causes[number]
            beyond = Packed(tiling, {t: outcome.beyond[number] for t, outcome in outcomes.items()})
            if beyond.any():
                tally.give_up(self._work.plan(index)[number].frame.plan, beyond)
        return tallies

    def _learn(self, learned: dict[Place, Any], window: Window, boxed: Array) -> None:
        at, dims = tuple(part.start for part in window), self._work.job.given.dims
        learned[at[: -dims - 1], at[-dims:]] = boxed.item()

    def _key(self, name: str, index: Index = (), tile: Tile = ()) -> tuple[Any, ...]:
        return (f"holefill-{name}-{self._token}", *index, 0, *tile)

    def _add(self, key: Any, work: Callable[..., Any], known: tuple[Any, ...], *needs: Any) -> None:
        self._tasks[key] = (partial(_Work.step, work=work, known=known), self._key("work"), *needs)

    def _add_whole(self, index: Index, tile: Tile, in_threads: bool) -> None:
        block = self._key("block", index, tile)
        self._add(block, fill_whole, (index, in_threads))
        self._add(self._key("deviations", index, tile), whole_deviations, (index,), block)

    def _add_tiles(self, index: Index) -> None:
        job, plans = self._work.job, self._key("plan", index)
        self._tasks[plans] = (partial(_Work.plan, index=index), self._key("work"))
        for tile in job.tiling.tiles():
            key = partial(self._key, index=index, tile=tile)
            near = job.tiling.tiles(job.tiling.window(tile, job.feather))
            values, spreads = ([key(name, tile=t) for t in near] for name in ("values", "spread"))
            self._add(key("values"), estimate, (index, tile), plans)
            self._add(key("block"), assemble, (index, tile), plans, *values)
            self._add(key("spread"), estimate_deviations, (index,), plans, key("values"))
            self._add(key("deviations"), assemble_deviations, (index, tile), plans, *spreads)

    def _array(self, name: str, like: Array, chunks: tuple[tuple[int, ...], ...]) -> Any:
        tasks = dict(self._tasks)
        step: Callable[..., Array] = _Work.field
        needs = ["block"]
        if name in ("sigma", "error"):
            step, needs = _Work.deviations, ["block", "deviations"]
        for place in self._places:
            task = partial(step, name=name, place=place)
            tasks[self._key(name, *place)] = (
                task,
                self._key("work"),
                *(self._key(n, *place) for n in needs),
            )
        leading = tuple((1,) * length for length in self._work.job.given.stack_shape)
        return da.Array(tasks, self._key(name)[0], (*leading, *chunks), like.dtype, like)


def _boxed(value: Any, dims: int) -> Array:
    box = np.empty(1, object)
    box[0] = value
    return box.reshape((1,) * dims)
