"""The steps of a lazy fill. Each reads what it needs, so any thread or process can run it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.lazy import is_persisted, load
from napari_holefill.core.missing import as_measured
from napari_holefill.core.options import Method
from napari_holefill.core.packed import pack
from napari_holefill.core.threads import alone
from napari_holefill.core.windows import Tile, Tiling, Window, overlap, shape_of, whole, within
from napari_holefill.io.records import Raster
from napari_holefill.raster.arguments import Arguments
from napari_holefill.raster.bounds import Limits
from napari_holefill.raster.frames import Frame, Frames
from napari_holefill.raster.in_memory import fill_counting
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.region import overlapping, touching
from napari_holefill.raster.report import Tally
from napari_holefill.raster.tiled.overview import Overview
from napari_holefill.raster.tiled.pieces import Piece, blend
from napari_holefill.raster.tiled.scales import Scales
from napari_holefill.raster.tiled.survey import survey
from napari_holefill.raster.tiled.voids import Void, find_voids
from napari_holefill.raster.uncertainty import deviation_type, patch_deviations, with_rounding

Index = tuple[int, ...]


@dataclass(frozen=True)
class Planned:
    """The channels of a large frame that have the same holes, and their voids.

    `overviews` are those of the large voids, by their number and by whether they hold deviations.
    """

    frame: Frame
    tally: Tally
    voids: list[Void]
    overviews: dict[tuple[int, bool], Overview]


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


@dataclass(frozen=True)
class Job:
    """What is to be filled, and how."""

    given: Arguments
    method: Method
    settings: Mapping[str, Any]
    scales: Scales

    @property
    def tiling(self) -> Tiling:
        """The tiles of each frame."""
        return self.scales.tiling(self.given.frame_shape)

    @property
    def feather(self) -> int:
        """How far a tile's say reaches into its neighbours."""
        return self.scales.feather if self.method.in_tiles == "smooth" else 0

    @property
    def _stepped(self) -> bool:
        return self.method.in_tiles == "stepped"

    def plan(self, index: Index) -> list[Planned]:
        """Find what no tile of a large frame can know alone."""
        inputs = self.given.raster.data, self.given.mask, self.given.exclude
        with alone(any(map(is_persisted, inputs))):
            return [self._with_voids(frame) for frame in survey(self.given, index, self.tiling)]

    def _with_voids(self, frame: Frame) -> Planned:
        voids = [] if self.method.in_tiles == "local" else find_voids(frame.plan, self.scales)
        overviews = {
            (number, of_deviations): self._overview(void, frame, of_deviations)
            for number, void in enumerate(voids)
            for of_deviations in {False, self.method.has_uncertainty}
            if not void.is_small
        }
        return Planned(frame, Tally.of_plan(frame.plan), voids, overviews)

    def fill_whole(self, index: Index, in_threads: bool) -> Block:
        """Fill a frame that is one tile, exactly as in memory."""
        window = whole(self.given.frame_shape)
        part = Frames.of(self.given.part(index, window))
        with alone(not in_threads):
            frames = part if index else part.with_data()
            result, tally = fill_counting(frames, self.method, self._settings_in(index, window))
        data, filled, stored = map(part.arrange, (result.data, result.filled, result.record.data))
        return Block(data, filled, stored, Outcome([tally]), result._uncertainty)

    def whole_deviations(self, index: Index, block: Block) -> Floats:
        """Return the uncertainty of such a frame; NaN at its holes if it cannot be calibrated."""
        assert block.uncertainty is not None
        with alone():
            sigma = block.uncertainty()
        if sigma is None:
            return self._blank_deviations(index, whole(self.given.frame_shape))
        return sigma.reshape(block.filled.shape)

    def estimate(self, index: Index, tile: Tile, plans: Sequence[Planned]) -> list[Piece]:
        """Fill the holes in and around a tile, for each plan."""
        window = self.tiling.window(tile, self.scales.margin)
        part, pieces = None, []
        for planned in plans:
            if not (active := self._active(planned, tile, window)).any():
                nothing = np.zeros((len(planned.frame.channels), 0))
                pieces.append(Piece(tile, window, np.zeros(0, np.int32), nothing))
                continue
            part = part or Frames.of(self.given.part(index, window))
            with alone():
                pieces.append(self._piece(planned, tile, part, active))
        return pieces

    def assemble(
        self, index: Index, tile: Tile, plans: Sequence[Planned], *around: list[Piece]
    ) -> Block:
        """Blend the estimates of a tile and of its neighbours into its measured values."""
        window = self.tiling.window(tile)
        part = Frames.of(self.given.part(index, window))
        data = np.ma.getdata(part.raster.data, subok=False).copy()
        filled, beyond, notes = np.zeros(data.shape, bool), [], set()
        for planned, pieces in zip(plans, zip(*around, strict=True), strict=True):
            wanted = planned.frame.plan.wanted[window]
            flat, values = blend(self.tiling, tile, self.feather, pieces, wanted)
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

    def estimate_deviations(
        self, index: Index, plans: Sequence[Planned], pieces: list[Piece]
    ) -> list[Piece]:
        """Return pieces whose values are the standard deviations of these."""
        with alone():
            return [
                replace(piece, values=self._deviations(index, planned, piece))
                for planned, piece in zip(plans, pieces, strict=True)
            ]

    def assemble_deviations(
        self, index: Index, tile: Tile, plans: Sequence[Planned], *around: list[Piece]
    ) -> Floats:
        """Blend such pieces into a tile of the uncertainty."""
        window = self.tiling.window(tile)
        sigma = self._blank_deviations(index, window)
        for planned, pieces in zip(plans, zip(*around, strict=True), strict=True):
            wanted = planned.frame.plan.wanted[window]
            flat, values = blend(self.tiling, tile, self.feather, pieces, wanted)
            for channel, row in zip(planned.frame.channels, values, strict=True):
                sigma[channel].put(flat, with_rounding(row, self.given.raster.data.dtype))
        return sigma

    def _settings_in(self, index: Index, window: Window) -> dict[str, Any]:
        return {
            name: self.given.cut(value, index, window) if isinstance(value, np.ndarray) else value
            for name, value in self.settings.items()
        }

    def _blank_deviations(self, index: Index, window: Window) -> Floats:
        part = Frames.of(self.given.part(index, window))
        return np.where(part.missing, np.nan, 0).astype(deviation_type(part.data.dtype))

    def _active(self, planned: Planned, tile: Tile, window: Window) -> Bools:
        """Return the holes of a window that come near enough to its tile to bear on it."""
        solved, near = planned.frame.plan.solved[window], self.tiling.window(tile, self.feather)
        if not solved[within(near, window)].any():
            return np.zeros_like(solved)
        bearing = np.zeros_like(solved)
        bearing[within(self.tiling.window(tile, self.scales.margin // 2), window)] = True
        return overlapping(solved, bearing)

    def _piece(self, planned: Planned, tile: Tile, part: Frames, active: Bools) -> Piece:
        frame = planned.frame
        window = self.tiling.window(tile, self.scales.margin)
        known = frame.plan.known[window]
        values = part.values((), frame.channels, known)
        options = {
            name: part.spread(name, value)[frame.channels]
            if isinstance(value, np.ndarray)
            else value
            for name, value in self._settings_in(frame.index, window).items()
        }
        patch = Patch(values, known, active, self.given.aspect, self.given.thickness)
        flat = np.flatnonzero(active).astype(np.int32)
        found = np.full((len(values), len(flat)), np.nan)
        held = np.zeros_like(active)
        for overview, shared, deep in self._overviews(planned, window, active, False):
            middle, inside = overview.enlarged(shared), within(shared, window)
            deep &= np.isfinite(middle).all(axis=0)
            np.copyto(values[:, *inside], middle, where=deep)
            held[inside] |= deep
        if held.any():
            limits = Limits(patch, options.get("lower"), options.get("upper"))
            values[:, held] = found[:, held[active]] = limits.applied(
                values[:, held], *held.nonzero()
            )
        # What lies between the data and an overview is filled from both, and so meets both.
        known = known if self._stepped else known | held
        wanted = touching(active & ~held, known)
        if not wanted.any():
            return Piece(tile, window, flat, found)
        estimate = self.method.function(replace(patch, known=known, wanted=wanted), **options)
        found[:, wanted[active]] = estimate.values[:, wanted]
        own = None if estimate.deviations is None else estimate.deviations[:, active]
        return Piece(tile, window, flat, found, own, estimate.notes)

    def _deviations(self, index: Index, planned: Planned, piece: Piece) -> Floats:
        sigma = np.full(piece.values.shape, np.nan)
        known, reached = planned.frame.plan.known[piece.window], np.isfinite(piece.values).all(0)
        if piece.deviations is not None:
            sigma[:, reached] = piece.deviations[:, reached]
        elif reached.any() and known.any():
            part = Frames.of(self.given.part(index, piece.window))
            values, wanted = part.values((), planned.frame.channels, known), np.zeros_like(known)
            wanted.put(piece.flat[reached], True)
            values[:, wanted] = piece.values[:, reached]
            patch = Patch(values, known, wanted, self.given.aspect, self.given.thickness)
            sigma[:, reached] = patch_deviations(patch, self.method, self.settings)
        active = np.zeros_like(known)
        active.put(piece.flat[reached], True)
        for overview, shared, _ in self._overviews(planned, piece.window, active, True):
            broad = np.zeros((len(sigma), *known.shape))
            broad[:, *within(shared, piece.window)] = overview.enlarged(shared)
            broad = broad.reshape(len(sigma), -1)[:, piece.flat]
            sigma = np.where(broad > 0, np.fmax(sigma, broad), sigma)
        return sigma

    def _overviews(
        self, planned: Planned, window: Window, active: Bools, of_deviations: bool
    ) -> Iterator[tuple[Overview, Window, Bools]]:
        """Yield the overviews that a window needs, the part that it shares, and the deep pixels."""
        for number, void in enumerate(planned.voids):
            shared = overlap(void.window, window)
            if min(shape_of(shared)) <= 0 or shared == void.window:
                continue
            if (deep := void.deep_in(shared) & active[within(shared, window)]).any():
                made = planned.overviews.get((number, of_deviations))
                yield made or self._overview(void, planned.frame, of_deviations), shared, deep

    def _overview(self, void: Void, frame: Frame, of_deviations: bool) -> Overview:
        void = void.coarser if of_deviations else void

        def fill(values: Array, mask: Bools, exclude: Bools) -> Floats:
            from napari_holefill.raster.tiled.result import lazy_result  # It imports this module.

            raster = Raster(values, channel_axis=0)
            given = replace(self.given, raster=raster, markers=(), mask=mask, exclude=exclude)
            given = replace(given, region="all", max_hole_size=None)
            settings = {k: None if np.ndim(v) else v for k, v in self.settings.items()}
            # An overview that is still large in the coarsest bins is filled in tiles in its turn.
            fits = void.side < self.scales.bin
            scales = replace(self.scales, whole=values.size) if fits else self.scales
            result = lazy_result(Job(given, self.method, settings, scales))
            return load(result.uncertainty if of_deviations else result.data)

        return void.overview(self.given, frame, self._stepped, fill)
