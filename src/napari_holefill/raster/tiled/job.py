"""What a lazy fill is to do, and the plan of each large frame."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock
from typing import Any

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.chunked.lazy import is_persisted
from napari_holefill.core.chunked.windows import Tiling, Window, overlap, shape_of, within
from napari_holefill.core.options import Method
from napari_holefill.core.report import plain_settings
from napari_holefill.core.threads import alone
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.solving import Solver
from napari_holefill.raster.tiled.overview import Overview
from napari_holefill.raster.tiled.scales import Scales
from napari_holefill.raster.tiled.survey import survey
from napari_holefill.raster.tiled.voids import Void, find_voids

Index = tuple[int, ...]
_KEPT_SURVEYS = 4


@dataclass(frozen=True)
class Planned:
    """The channels of a large frame that have the same holes, and their voids.

    `overviews` are those of the large voids, by their number and by whether they hold deviations.
    """

    frame: Frame
    tally: Tally
    voids: list[Void]
    overviews: dict[tuple[int, bool], Overview]


class _Surveys:
    """The plans of the last few frames. A copy in another process starts empty."""

    def __init__(self) -> None:
        self.locks: dict[Index, Lock] = {}
        self.plans: dict[Index, list[Planned]] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Surveys, ()


@dataclass(frozen=True, eq=False)
class Job:
    """What is to be filled, and how."""

    given: Arguments
    method: Method
    settings: Mapping[str, Any]
    scales: Scales
    fill_overview: "Callable[[Job, bool], Floats]"
    """Runs a smaller job to its end, and returns its values, or if asked its deviations."""
    _surveys: _Surveys = field(default_factory=_Surveys, init=False)

    @property
    def solver(self) -> Solver:
        """The method with its options."""
        return partial(self.method.function, **self.settings)

    @property
    def all_settings(self) -> dict[str, Any]:
        """The arguments and the method's options, as the report gives them."""
        return plain_settings(self.given.settings() | dict(self.settings))

    @property
    def tiling(self) -> Tiling:
        """The tiles of each frame."""
        return self.scales.tiling(self.given.frame_shape)

    @property
    def feather(self) -> int:
        """How far a tile's values reach into its neighbours."""
        return 0 if self.stepped or self.method.in_tiles == "local" else self.scales.feather

    @property
    def stepped(self) -> bool:
        """Whether the method's values must not be averaged."""
        return self.method.is_stepped(self.settings)

    def plans(self, index: Index) -> list[Planned]:
        """Find what no tile of a large frame can know alone."""
        kept = self._surveys.plans
        with self._surveys.locks.setdefault(index, Lock()):
            plans = kept[index] = kept.get(index) or self._survey(index)
        for old in list(kept)[:-_KEPT_SURVEYS]:
            kept.pop(old, None)
        return plans

    def _survey(self, index: Index) -> list[Planned]:
        inputs = self.given.raster.data, self.given.mask, self.given.exclude
        with alone(any(map(is_persisted, inputs))):
            return [
                self._with_voids(frame)
                for frame in survey(self.given.holes_only(), index, self.tiling)
            ]

    def patch(self, frame: Frame, window: Window, wanted: Bools) -> Patch:
        """Read a window of a large frame, with the images that travel with it."""
        part = Frames.of(self.given.part(frame.index, window))
        return part.patch_of((), frame.channels, frame.plan.known[window], wanted)

    def overviews_in(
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

    def _with_voids(self, frame: Frame) -> Planned:
        # Periodic values have no mean in a bin.
        in_bins = self.method.in_tiles != "local" and self.given.period is None
        voids = find_voids(frame.plan, self.scales) if in_bins and frame.plan.known.any() else []
        overviews = {
            (number, of_deviations): self._overview(void, frame, of_deviations)
            for number, void in enumerate(voids)
            for of_deviations in {False, self.method.has_uncertainty}
            if not void.is_small
        }
        return Planned(frame, Tally.of_plan(frame.plan, len(frame.channels)), voids, overviews)

    def _overview(self, void: Void, frame: Frame, of_deviations: bool) -> Overview:
        void = void.coarser if of_deviations else void

        binned = void.binned(self.given, frame, self.stepped)
        # An overview that is still large in the coarsest bins is filled in tiles in its turn.
        fits = void.side < self.scales.bin
        scales = replace(self.scales, whole=binned.raster.data.size) if fits else self.scales
        values = self.fill_overview(replace(self, given=binned, scales=scales), of_deviations)
        return Overview(void.window, values, void.side, self.stepped)
