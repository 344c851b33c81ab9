"""Fill an image that is in memory, frame by frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.options import Method
from napari_holefill.core.threads import map_threads
from napari_holefill.raster.estimate import ErrorModel
from napari_holefill.raster.labelled import Labelled
from napari_holefill.raster.measurement.result import Measurable
from napari_holefill.raster.methods.table import METHODS
from napari_holefill.raster.report import RasterReport, Tally
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.request.remarks import remarks_on_values, remarks_on_whole
from napari_holefill.raster.simulation.sampler import Sampler
from napari_holefill.raster.solving import solve, solve_wrapped
from napari_holefill.raster.uncertainty.calibration import Stated, Uncertainty
from napari_holefill.records import Raster
from napari_holefill.records.history import FillStep, History, with_earlier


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
    # The uncertainty is computed later, when the caller may have changed these arrays.
    copies: dict[str, Any] = {
        name: image.copy()
        for name in ("guide", "lower", "upper")
        if isinstance(image := getattr(frames, name), np.ndarray)
    }
    fill = fill_pixels(replace(frames, **copies), method, settings)
    tally, own = fill.tally, fill.uncertainty
    said = [
        *remarks_on_values(frames.raster, method, tally.pixels > 0),
        *remarks_on_whole(frames.raster, tally),
    ]
    report = tally.report(
        frames.raster, method.name, frames.settings() | dict(settings), own.rmse, said
    )
    return on_record(frames, fill.data, fill.filled, fill.record, report, own.per_pixel)


def on_record(
    given: Arguments,
    data: Any,
    filled: Any,
    record: Raster,
    report: RasterReport,
    uncertainty: Callable[[], Any],
) -> FillResult:
    """Return a result whose record and uncertainty tell of this fill and of any earlier one."""
    earlier = given.raster.history
    if report.pixels_filled:
        step = FillStep(
            report.method, report.settings, error_is_lower_bound=report.error_is_lower_bound
        )
        record = replace(record, history=History(filled, (step,), uncertainty).after(earlier))
    sigma = _WithEarlier(uncertainty, filled, earlier)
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


class FilledPixels(NamedTuple):
    """A fill before its report is written."""

    data: Array
    filled: Bools
    record: Raster
    tally: Tally
    uncertainty: Uncertainty


def fill_pixels(frames: Frames, method: Method, settings: Mapping[str, Any]) -> FilledPixels:
    """Fill each frame, and count what was done."""
    source = frames.raster.data
    data, filled = np.ma.getdata(source, subok=False).copy("K"), np.zeros(source.shape, bool)
    solver = partial(method.function, **settings)
    stated: list[Stated] = []
    models: dict[tuple[tuple[int, ...], int], ErrorModel] = {}

    def fill_frame(frame: Frame) -> Tally:
        plan, tally = frame.plan, Tally.of_plan(frame.plan, len(frame.channels))
        if not len(plan.holes):
            return tally
        if frames.wraps:
            estimate = solve_wrapped(solver, frames.patch(frame), not method.is_stepped(settings))
        else:
            estimate = solve(solver, frames.patch(frame))
        models[frame.index, frame.channels[0]] = estimate.error
        at = plan.holes.flat
        values = estimate.values.reshape(len(frame.channels), -1).take(at, axis=1)
        if not (reached := np.isfinite(values).all(axis=0)).all():
            beyond = np.zeros(plan.known.shape, bool)
            beyond.put(at[~reached], True)
            tally.give_up(plan, beyond)
            at, values = at[reached], values[:, reached]
        stored = frames.stored(values, frames.limits(frame.index, frame.channels, at))
        for number, channel in enumerate(frame.channels):
            target = (*frame.index, channel)
            frames.arrange(data)[target].put(at, stored[number])
            frames.arrange(filled)[target].put(at, True)
            if estimate.deviations is not None:
                stated.append(Stated(target, at, estimate.deviations[number].take(at)))
        tally.notes.update([*estimate.notes, *frames.overflow_notes(values)])
        if estimate.cause:
            tally.causes[estimate.cause] = len(at)
        return tally

    tallies = map_threads(lambda i: [fill_frame(f) for f in frames.plans(i)], frames.damaged())
    data = frames.result(data, filled)
    uncertainty = Uncertainty(frames, method, settings, data, stated, models)
    total = Tally.total(tally for frame in tallies for tally in frame)
    return FilledPixels(data, filled, frames.record(data, filled), total, uncertainty)
