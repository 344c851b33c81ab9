"""A job's steps on the tile graph, and the report from what they did."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.chunked.graph import Index, TileGraph
from napari_holefill.core.chunked.streams import Stream, run_streams
from napari_holefill.core.chunked.windows import Tile, Window
from napari_holefill.raster.finish import fill_report
from napari_holefill.raster.grid.packed import Packed
from napari_holefill.raster.report import RasterReport, Tally
from napari_holefill.raster.tiled.blocks import Block, Outcome, assemble, estimate, fill_whole
from napari_holefill.raster.tiled.deviations import (
    assemble_deviations,
    estimate_deviations,
    whole_deviations,
)
from napari_holefill.raster.tiled.job import Job

Place = tuple[Index, Tile]
Error = tuple[float, int]
"""The Euclidean norm of the deviations of a tile's filled pixels, and their number."""


@dataclass
class _Learned:
    """What tasks in this process have found out. A copy in another process starts empty."""

    outcomes: dict[Place, Outcome] = field(default_factory=dict)
    errors: dict[Place, Error] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Learned, ()


class Graph:
    """The tasks of one fill."""

    def __init__(self, job: Job) -> None:
        """Lay the tasks out; none is run."""
        self._job, self._learned = job, _Learned()
        self._tiles = TileGraph(job, job.given.shape, job.tiling)
        step = self._tiles.step
        if len(job.tiling.tiles()) == 1:
            self._blocks = step(fill_whole)
            self._deviations = step(whole_deviations, self._blocks)
        else:
            plans = step(_plan, per_frame=True)
            values = step(estimate, plans)
            self._blocks = step(assemble, plans, (values, job.feather))
            spreads = step(estimate_deviations, plans, values)
            self._deviations = step(assemble_deviations, plans, (spreads, job.feather))

    def image(self, name: str, like: Array) -> Any:
        """Return a field of the blocks in the image's shape."""
        work = partial(_field, self._learned, name)
        return self._job.given.restore(self._tiles.step(work, self._blocks, like=like))

    def uncertainty(self, like: Array) -> Any:
        """Return the standard deviations in the image's shape."""
        work, needs = partial(_sigma, self._learned), (self._blocks, self._deviations)
        return self._job.given.restore(self._tiles.step(work, *needs, like=like))

    def streams(self, with_error: bool) -> list[Stream]:
        """Return streams that teach this process what it lacks, wherever the tasks run."""
        count, step = len(self._tiles.frames) * len(self._job.tiling.tiles()), self._tiles.step
        learned, streams = self._learned, list[Stream]()
        if len(learned.outcomes) < count:
            outcomes = step(partial(_field, learned, "outcome"), self._blocks)
            streams.append((outcomes, partial(self._learn, learned.outcomes)))
        if with_error and self._job.method.has_uncertainty and len(learned.errors) < count:
            errors = step(_error, self._blocks, self._deviations)
            streams.append((errors, partial(self._learn, learned.errors)))
        return streams

    def report(self) -> RasterReport:
        """Return the report; its expected error is computed on first use."""
        run_streams(self.streams(with_error=False))
        job, outcomes = self._job, self._learned.outcomes
        total = Tally.total(t for index in self._tiles.frames for t in self._tallies(index))
        remarks = dict.fromkeys(n for place in sorted(outcomes) for n in outcomes[place].remarks)
        return fill_report(job.given, job.method, job.settings, total, self._rmse, remarks)

    def _rmse(self) -> float | None:
        run_streams(self.streams(with_error=True))
        errors = [error for _, error in sorted(self._learned.errors.items())]
        norm, count = np.hypot.reduce([n for n, _ in errors]), sum(c for _, c in errors)
        return float(norm) / count**0.5 if count and np.isfinite(norm) else None

    def _tallies(self, index: Index) -> list[Tally]:
        tiling = self._job.tiling
        outcomes = {tile: self._learned.outcomes[index, tile] for tile in tiling.tiles()}
        tallies = []
        for number, parts in enumerate(zip(*(o.tallies for o in outcomes.values()), strict=True)):
            tallies.append(tally := Tally.total(parts))
            if len(outcomes) == 1:
                continue
            tally.notes = Counter(tally.notes.keys())  # Once for the frame, not for each tile.
            beyond = Packed(tiling, {t: outcome.beyond[number] for t, outcome in outcomes.items()})
            if beyond.any():
                tally.give_up(self._job.plans(index)[number].frame.plan, beyond)
        return tallies

    def _learn(self, learned: dict[Place, Any], window: Window, found: Any) -> None:
        learned[self._tiles.place(window)] = found


def _plan(job: Job, index: Index, _: Tile) -> Any:
    return job.plans(index)


def _field(learned: _Learned, name: str, _: Job, index: Index, tile: Tile, block: Block) -> Any:
    learned.outcomes[index, tile] = block.outcome
    return getattr(block, name)


def _sigma(
    learned: _Learned, job: Job, index: Index, tile: Tile, block: Block, sigma: Floats
) -> Floats:
    learned.errors[index, tile] = _error(job, index, tile, block, sigma)
    return sigma


def _error(_: Job, __: Index, ___: Tile, block: Block, sigma: Floats) -> Error:
    made_up = sigma[block.filled].astype(float)
    return float(np.hypot.reduce(made_up)), len(made_up)
