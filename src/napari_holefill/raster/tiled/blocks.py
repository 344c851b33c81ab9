"""Fill one tile. Each step reads what it needs, so any thread or process can run it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.windows import Tile, Window, whole, within
from napari_holefill.core.missing import as_measured
from napari_holefill.core.threads import alone
from napari_holefill.raster.grid.contact import overlapping, touching
from napari_holefill.raster.grid.packed import pack
from napari_holefill.raster.in_memory import fill_counting
from napari_holefill.raster.methods.normalized_convolution.bounds import Limits
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.tiled.contributions import Contribution, blend
from napari_holefill.raster.tiled.job import Index, Job, Planned


@dataclass(frozen=True)
class Outcome:
    """What the report needs of one tile.

    A frame's first tile has the `tallies` of its plans. `beyond` is, for each plan, the packed mask
    of what the method left.
    """

    tallies: list[Tally]
    notes: frozenset[str] = frozenset()
    beyond: tuple[bytes, ...] = ()


@dataclass(frozen=True)
class Block:
    """One tile of the result, with channels first. `stored` is the data of its record."""

    data: Array
    filled: Bools
    stored: Array
    outcome: Outcome
    uncertainty: Callable[[], Floats | None] | None = None


def fill_whole(job: Job, index: Index, in_threads: bool) -> Block:
    """Fill a frame that is one tile, exactly as in memory."""
    window = whole(job.given.frame_shape)
    part = Frames.of(job.given.part(index, window))
    with alone(not in_threads):
        frames = part if index else part.with_data()
        result, tally = fill_counting(frames, job.method, job.settings_in(index, window))
    data, filled, stored = map(part.arrange, (result.data, result.filled, result.record.data))
    return Block(data, filled, stored, Outcome([tally]), result._uncertainty)


def estimate(job: Job, index: Index, tile: Tile, plans: Sequence[Planned]) -> list[Contribution]:
    """Fill the holes in and around a tile, for each plan."""
    window = job.tiling.window(tile, job.scales.margin)
    part, pieces = None, []
    for planned in plans:
        if not (active := _active(job, planned, tile, window)).any():
            nothing = np.zeros((len(planned.frame.channels), 0))
            pieces.append(Contribution(tile, window, np.zeros(0, np.int32), nothing))
            continue
        part = part or Frames.of(job.given.part(index, window))
        with alone():
            pieces.append(_piece(job, planned, tile, part, active))
    return pieces


def assemble(
    job: Job, index: Index, tile: Tile, plans: Sequence[Planned], *around: list[Contribution]
) -> Block:
    """Blend the estimates of a tile and of its neighbours into its measured values."""
    window = job.tiling.window(tile)
    part = Frames.of(job.given.part(index, window))
    data = np.ma.getdata(part.raster.data, subok=False).copy()
    filled, beyond, notes = np.zeros(data.shape, bool), [], set()
    for planned, pieces in zip(plans, zip(*around, strict=True), strict=True):
        wanted = planned.frame.plan.wanted[window]
        flat, values = blend(job.tiling, tile, job.feather, pieces, wanted)
        for channel, row in zip(planned.frame.channels, values, strict=True):
            part.arrange(data)[channel].put(flat, as_measured(row, data.dtype, part.markers))
            part.arrange(filled)[channel].put(flat, True)
        wanted.put(flat, False)
        beyond.append(pack(wanted))
        notes |= {note for piece in pieces for note in piece.notes}
    data = part.result(data, filled)
    tallies = [] if any(tile) else [planned.tally for planned in plans]
    data, filled, stored = map(part.arrange, (data, filled, part.record(data, filled).data))
    return Block(data, filled, stored, Outcome(tallies, frozenset(notes), tuple(beyond)))


def _active(job: Job, planned: Planned, tile: Tile, window: Window) -> Bools:
    """Return the holes of a window that come near enough to its tile to bear on it."""
    solved, near = planned.frame.plan.solved[window], job.tiling.window(tile, job.feather)
    if not solved[within(near, window)].any():
        return np.zeros_like(solved)
    bearing = np.zeros_like(solved)
    bearing[within(job.tiling.window(tile, job.scales.margin // 2), window)] = True
    return overlapping(solved, bearing)


def _piece(job: Job, planned: Planned, tile: Tile, part: Frames, active: Bools) -> Contribution:
    frame = planned.frame
    window = job.tiling.window(tile, job.scales.margin)
    known = frame.plan.known[window]
    values = part.values((), frame.channels, known)
    options = {
        name: part.spread(name, value)[frame.channels] if isinstance(value, np.ndarray) else value
        for name, value in job.settings_in(frame.index, window).items()
    }
    patch = Patch(values, known, active, job.given.aspect, job.given.thickness)
    flat = np.flatnonzero(active).astype(np.int32)
    found = np.full((len(values), len(flat)), np.nan)
    held = np.zeros_like(active)
    for overview, shared, deep in job.overviews_in(planned, window, active, False):
        middle, inside = overview.enlarged(shared), within(shared, window)
        deep &= np.isfinite(middle).all(axis=0)
        np.copyto(values[:, *inside], middle, where=deep)
        held[inside] |= deep
    if held.any():
        limits = Limits(patch, options.get("lower"), options.get("upper"))
        values[:, held] = found[:, held[active]] = limits.applied(values[:, held], *held.nonzero())
    # What lies between the data and an overview is filled from both, and so meets both.
    known = known if job.stepped else known | held
    wanted = touching(active & ~held, known)
    if not wanted.any():
        return Contribution(tile, window, flat, found)
    estimate = job.method.function(replace(patch, known=known, wanted=wanted), **options)
    found[:, wanted[active]] = estimate.values[:, wanted]
    own = None if estimate.deviations is None else estimate.deviations[:, active]
    return Contribution(tile, window, flat, found, own, estimate.notes)
