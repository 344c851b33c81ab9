"""Fill an image that is in memory, frame by frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.options import Method
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.finish import (
    Finish,
    Finished,
    fill_report,
    recorded,
    remarks_on,
    with_water,
)
from napari_holefill.raster.labelled import Labelled
from napari_holefill.raster.measurement.result import Measurable
from napari_holefill.raster.methods.spectra.fill import fill_spectra, has_spectra
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.report import RasterReport, Tally
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.request.masks import check_mask
from napari_holefill.raster.simulation.sampler import Sampler
from napari_holefill.raster.solving import solve, solve_wrapped
from napari_holefill.raster.uncertainty.calibration import Stated, Uncertainty
from napari_holefill.records import Raster
from napari_holefill.records.history import History, with_earlier


@dataclass(frozen=True, eq=False)
class FillResult(Labelled, Measurable):
    """A filled image.

    Attributes
    ----------
    data
        The input's shape and dtype. Pixels that were left keep their value and their mask.
    filled
        Of the same shape: True exactly where a value was made up.
    report
        What was filled and left, and the error to expect.
    record
        `data` with the input's position, units and attributes. `write` takes it, or this result.
    """

    data: Array = field(repr=False)
    filled: Bools = field(repr=False)
    report: RasterReport
    record: Raster = field(repr=False)
    _uncertainty: Callable[[], Floats | None] = field(repr=False)
    _sampler: Callable[[int], Array] | None = field(default=None, repr=False)

    @property
    def uncertainty(self) -> Floats | None:
        """Each pixel's standard deviation: 0 where measured, NaN where left missing.

        It is calibrated on holes cut in the measured data, on first use; `kriging` states its own.
        It is None if the method has none, or if too little is measured to calibrate it.
        """
        return self._uncertainty()

    def _fill_another(self, given: Arguments, *method: Any) -> "FillResult":
        return fill_frames(Frames.of(given), *method)


def fill_frames(frames: Frames, method: Method, settings: Mapping[str, Any]) -> FillResult:
    """Fill a checked request."""
    if isinstance(frames.guide, np.ndarray):  # The caller may change it before σ is computed.
        frames = replace(frames, guide=frames.guide.copy())
    finished, tally, uncertainty = fill_pixels(frames, method, settings)
    remarks = remarks_on(frames, finished, method, settings)
    finished = with_water(frames, finished, settings)
    report = fill_report(frames, method, settings, tally, uncertainty.rmse, remarks)
    return on_record(frames, finished, report, uncertainty.per_pixel)


def on_record(
    given: Arguments, finished: Finished, report: RasterReport, uncertainty: Callable[[], Any]
) -> FillResult:
    """Return a result whose record and uncertainty tell of this fill and of any earlier one."""
    data, filled, stored = finished
    record = replace(given.raster, data=stored)
    if report.pixels_filled:
        record = recorded(given, stored, filled, report.as_step(), uncertainty)
    sigma = _WithEarlier(uncertainty, filled, given.raster.history)
    stepped = METHODS.find(report.method).is_stepped(report.settings)
    sampler = Sampler(given, data, record, sigma, stepped)
    return FillResult(data, filled, report, record, sigma, sampler)


@dataclass(eq=False)
class _WithEarlier:
    """Gives an uncertainty in which the pixels of an earlier fill keep theirs."""

    own: Callable[[], Any]
    filled: Any
    earlier: History | None

    @cached_property
    def _merged(self) -> Any:
        return with_earlier(self.own(), self.filled, self.earlier)

    def __call__(self) -> Any:
        return self._merged


def fill_pixels(
    frames: Frames, method: Method, settings: Mapping[str, Any]
) -> tuple[Finished, Tally, Uncertainty]:
    """Fill each frame, and count what was done."""
    finish = Finish(frames)
    solver = partial(method.function, **settings)
    stated: list[Stated] = []
    models: dict[tuple[tuple[int, ...], int], ErrorModel] = {}

    def fill_frame(frame: Frame, estimate: Estimate | None = None) -> Tally:
        plan, tally = frame.plan, Tally.of_plan(frame.plan, len(frame.channels))
        if not len(plan.holes):
            return tally
        if estimate is None and frames.wraps:
            estimate = solve_wrapped(solver, frames.patch(frame), not method.is_stepped(settings))
        elif estimate is None:
            estimate = solve(solver, frames.patch(frame))
        models[frame.index, frame.channels[0]] = estimate.error
        at = plan.holes.flat
        values = estimate.values.reshape(len(frame.channels), -1).take(at, axis=1)
        if not (reached := np.isfinite(values).all(axis=0)).all():
            beyond = np.zeros(plan.known.shape, bool)
            beyond.put(at[~reached], True)
            tally.give_up(plan, beyond)
            at, values = at[reached], values[:, reached]
        if estimate.deviations is not None:
            for channel, deviations in zip(frame.channels, estimate.deviations, strict=True):
                stated.append(Stated((*frame.index, channel), at, deviations.take(at)))
        said = finish.put(frame.index, frame.channels, at, values, estimate.notes, estimate.cause)
        return Tally.total([tally, said])

    def fill_index(index: tuple[int, ...]) -> list[Tally]:
        check_mask([frames.mask_effect(index)])
        if has_spectra(frames, method, settings):
            return [fill_frame(*found) for found in fill_spectra(frames, index, settings)]
        return [fill_frame(frame) for frame in frames.plans(index)]

    tallies, finished = map_threads(fill_index, frames.damaged()), finish.done()
    uncertainty = Uncertainty(frames, method, settings, finished.data, stated, models)
    return finished, Tally.total(tally for frame in tallies for tally in frame), uncertainty
