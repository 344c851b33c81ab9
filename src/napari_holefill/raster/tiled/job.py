"""What a lazy fill is to do, and the plan of each large frame."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.chunked.lazy import is_persisted, load
from napari_holefill.core.chunked.windows import Tiling, Window, overlap, shape_of, within
from napari_holefill.core.options import Method
from napari_holefill.core.threads import alone
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.frames import Frame
from napari_holefill.raster.tiled.overview import Overview
from napari_holefill.raster.tiled.scales import Scales
from napari_holefill.raster.tiled.survey import survey
from napari_holefill.raster.tiled.voids import Void, find_voids
from napari_holefill.records import Raster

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
    def stepped(self) -> bool:
        """Whether the method's values must not be averaged."""
        return self.method.in_tiles == "stepped"

    def plan(self, index: Index) -> list[Planned]:
        """Find what no tile of a large frame can know alone."""
        inputs = self.given.raster.data, self.given.mask, self.given.exclude
        with alone(any(map(is_persisted, inputs))):
            return [self._with_voids(frame) for frame in survey(self.given, index, self.tiling)]

    def settings_in(self, index: Index, window: Window) -> dict[str, Any]:
        """Return the method's options for a window of one frame."""
        return {
            name: self.given.cut(value, index, window) if isinstance(value, np.ndarray) else value
            for name, value in self.settings.items()
        }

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
        voids = [] if self.method.in_tiles == "local" else find_voids(frame.plan, self.scales)
        overviews = {
            (number, of_deviations): self._overview(void, frame, of_deviations)
            for number, void in enumerate(voids)
            for of_deviations in {False, self.method.has_uncertainty}
            if not void.is_small
        }
        return Planned(frame, Tally.of_plan(frame.plan), voids, overviews)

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

        return void.overview(self.given, frame, self.stepped, fill)
