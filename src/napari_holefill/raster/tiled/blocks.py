"""Fill one tile. Each step reads what it needs, so any thread or process can run it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.windows import Tile, Window, within
from napari_holefill.core.notes import Note
from napari_holefill.core.threads import alone
from napari_holefill.raster.estimate import ErrorModel
from napari_holefill.raster.finish import Finish, Finished, remarks_on
from napari_holefill.raster.grid.contact import overlapping, touching
from napari_holefill.raster.grid.packed import pack
from napari_holefill.raster.in_memory import fill_pixels
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.solving import solve
from napari_holefill.raster.tiled.contributions import Contribution, blend
from napari_holefill.raster.tiled.job import Index, Job, Planned
from napari_holefill.records.history import LOWER_BOUND, STATED


@dataclass(frozen=True)
class Outcome:
    """What the report needs of one tile.

    There is a tally for each plan, and those of a frame's first tile also count the plans. `beyond`
    is, for each plan, the packed mask of what the method left.
    """

    tallies: list[Tally]
    remarks: tuple[Note, ...]
    beyond: tuple[bytes, ...] = ()


@dataclass(frozen=True)
class Block:
    """One tile of the result: the fields of `Finished` with channels first, and its outcome."""

    data: Array
    filled: Bools
    stored: Array
    outcome: Outcome
    uncertainty: Callable[[], Floats | None] | None = None

    @property
    def pending(self) -> Array:
        """Its part of the history's layer of that name."""
        is_lower_bound = any(tally.is_lower_bound for tally in self.outcome.tallies)
        return self.filled * np.uint8(LOWER_BOUND if is_lower_bound else STATED)


def fill_whole(job: Job, index: Index, tile: Tile) -> Block:
    """Fill a frame that is one tile, exactly as in memory."""
    part = Frames.of(job.given.part(index, job.tiling.window(tile)))
    with alone(math.prod(job.given.stack_shape) > 1):
        frames = part if index else part.with_data()
        finished, tally, uncertainty = fill_pixels(frames, job.method, job.settings)
    return replace(_block(job, part, finished, [tally]), uncertainty=uncertainty.per_pixel)


def estimate(job: Job, index: Index, tile: Tile, plans: Sequence[Planned]) -> list[Contribution]:
    """Fill the holes in and around a tile, for each plan."""
    window = job.tiling.window(tile, job.scales.margin)
    with alone():
        return [_contribution(job, planned, tile, window) for planned in plans]


def assemble(
    job: Job, index: Index, tile: Tile, plans: Sequence[Planned], around: list[list[Contribution]]
) -> Block:
    """Blend the estimates of a tile and of its neighbours into its measured values."""
    window = job.tiling.window(tile)
    part = Frames.of(replace(job.given, guide=None).part(index, window))
    finish, tallies, beyond = Finish(part), [], []
    for planned, near in zip(plans, zip(*around, strict=True), strict=True):
        wanted = planned.frame.plan.wanted[window]
        flat, values = blend(job.tiling, tile, job.feather, near, wanted, part.period_length)
        own = next(one for one in near if one.tile == tile)
        said = finish.put((), planned.frame.channels, flat, values, own.notes, own.cause)
        tallies.append(said if any(tile) else Tally.total([planned.tally, said]))
        wanted.put(flat, False)
        beyond.append(pack(wanted))
    return _block(job, part, finish.done(), tallies, tuple(beyond))


def _block(
    job: Job, part: Frames, finished: Finished, tallies: list[Tally], beyond: tuple[bytes, ...] = ()
) -> Block:
    data, filled, stored = map(part.arrange, finished)
    remarks = tuple(remarks_on(part, finished, job.method, job.settings))
    return Block(data, filled, stored, Outcome(tallies, remarks, beyond))


def _active(job: Job, planned: Planned, tile: Tile, window: Window) -> Bools:
    """Return the holes of a window that come near enough to its tile to bear on it."""
    solved, near = planned.frame.plan.solved[window], job.tiling.window(tile, job.feather)
    if not solved[within(near, window)].any():
        return np.zeros_like(solved)
    bearing = np.zeros_like(solved)
    bearing[within(job.tiling.window(tile, job.scales.margin // 2), window)] = True
    return overlapping(solved, bearing)


def _contribution(job: Job, planned: Planned, tile: Tile, window: Window) -> Contribution:
    active = _active(job, planned, tile, window)
    flat = np.flatnonzero(active).astype(np.int32)
    found = np.full((len(planned.frame.channels), len(flat)), np.nan)
    if not len(flat):
        return Contribution(tile, window, flat, found)
    patch = job.patch(planned.frame, window, active)
    values, held = patch.values, np.zeros_like(active)
    for overview, shared, deep in job.overviews_in(planned, window, active, False):
        middle, inside = overview.enlarged(shared), within(shared, window)
        deep &= np.isfinite(middle).all(axis=0)
        np.copyto(values[:, *inside], middle, where=deep)
        held[inside] |= deep
    if held.any():
        values[:, held] = found[:, held[active]] = patch.bounded(values[:, held], held)
    # What lies between the data and an overview is filled from both, and so meets both.
    known = patch.known if job.stepped else patch.known | held
    patch = replace(patch, known=known, wanted=active & ~held)
    patch, own = _across_seam(job, planned, window, patch)
    is_lost = patch.neighbours is not None and not planned.frame.plan.known.any()
    if not (wanted := patch.wanted if is_lost else touching(patch.wanted, patch.known)).any():
        return Contribution(tile, window, flat, found)
    estimate = solve(job.solver, replace(patch, wanted=wanted))
    found[:, wanted[..., own][active]] = estimate.values[..., own][:, wanted[..., own]]
    stated = None if estimate.deviations is None else estimate.deviations[..., own][:, active]
    # A method's account of its error belongs to the pixels of the patch that it saw.
    error = estimate.error if own == slice(None) else ErrorModel()
    return Contribution(tile, window, flat, found, stated, estimate.notes, error, estimate.cause)


def _across_seam(job: Job, planned: Planned, window: Window, patch: Patch) -> tuple[Patch, slice]:
    """Continue a patch at the end of a frame that wraps. Return also the columns that it had."""
    width, margin = job.given.frame_shape[-1], job.scales.margin
    at_start, at_end = window[-1].start == 0, window[-1].stop == width
    if not job.given.wraps or not (at_start or at_end):
        return patch, slice(None)

    def strip(start: int) -> Patch:
        far = (*window[:-1], slice(max(start, 0), min(start + margin, width)))
        return job.patch(planned.frame, far, planned.frame.plan.solved[far])

    own, before = patch.known.shape[-1], min(margin, width) * at_start
    patch = strip(width - margin).beside(patch) if at_start else patch
    patch = patch.beside(strip(0)) if at_end else patch
    return patch.unwrapped(), slice(before, before + own)
