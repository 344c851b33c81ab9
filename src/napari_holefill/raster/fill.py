"""Fill the holes of an image."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_holefill.core.arrays import Array, Bools, Floats
from napari_holefill.core.groups import find_groups
from napari_holefill.core.missing import as_measured
from napari_holefill.core.options import Method
from napari_holefill.core.threads import Progress, map_threads, watch
from napari_holefill.io.records import Raster
from napari_holefill.raster.frames import Frame, Frames, check_request
from napari_holefill.raster.methods import METHODS
from napari_holefill.raster.region import OUT_OF_REACH
from napari_holefill.raster.report import RasterReport, Tally
from napari_holefill.raster.uncertainty import Stated, Uncertainty


@dataclass(frozen=True, eq=False)
class FillResult:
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
    _uncertainty: Uncertainty = field(repr=False)

    @property
    def uncertainty(self) -> Floats | None:
        """Each pixel's standard deviation: 0 where measured, NaN where left missing.

        It is calibrated on holes cut in the measured data, on first use; `kriging` states its own.
        It is None if the method has none, or if too little is measured to calibrate it.
        """
        return self._uncertainty.per_pixel


def fill(
    image: ArrayLike | Raster,
    mask: ArrayLike | None = None,
    *,
    method: str = "auto",
    region: str = "inside",
    nodata: float | None = None,
    channel_axis: int | None = None,
    spatial_dims: int = 2,
    spacing: float | tuple[float, ...] | None = None,
    max_hole_size: int | None = None,
    exclude: ArrayLike | None = None,
    progress: Progress | None = None,
    **method_options: Any,
) -> FillResult:
    """Fill the missing pixels of an image, or of each frame of a stack.

    Parameters
    ----------
    image : (..., rows, columns) array or Raster
        NaN, infinity, `nodata` and a masked array's mask are missing. A record from `read` brings
        its own no-data value, channel axis and spacing.
    mask : bool array, optional
        More pixels to fill, whatever `region` and `max_hole_size` say. It has the image's shape, or
        lacks its channel axis and any leading axes.
    method
        See docs/methods.md.
    region : {"inside", "all"}
        "inside" fills enclosed holes and narrow cracks, and leaves the collar around the data.
    nodata
        A value that marks missing pixels.
    channel_axis
        The axis of colours or bands.
    spatial_dims
        The number of axes that make a frame. Only 2 is supported.
    spacing : (row step, column step), optional
        The pixel size. Only its ratio matters.
    max_hole_size
        Leave holes of more pixels than this.
    exclude : bool array, optional
        An area that is neither filled nor used as data, shaped like `mask`. It overrules `mask`.
    progress
        Called now and then with the share done. An exception that it raises cancels the work.
    **method_options
        The method's own options.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(5.0), np.arange(5.0))
    >>> ramp[2, 2] = np.nan
    >>> round(float(fill(ramp).data[2, 2]), 6)
    4.0
    """
    chosen = METHODS.find(method)
    settings = chosen.settings(method_options)
    if spatial_dims != 2:
        raise ValueError(f"spatial_dims must be 2, not {spatial_dims!r}: frames are filled singly.")
    frames = check_request(
        image,
        mask,
        region=region,
        nodata=nodata,
        channel_axis=channel_axis,
        spacing=spacing,
        max_hole_size=max_hole_size,
        exclude=exclude,
    )
    with watch(progress):
        return fill_frames(frames, chosen, settings)


def fill_frames(frames: Frames, method: Method, settings: Mapping[str, Any]) -> FillResult:
    """Fill a checked request."""
    source = frames.raster.data
    data, filled = np.ma.getdata(source, subok=False).copy("K"), np.zeros(source.shape, bool)
    images = {k: frames.spread(k, v) for k, v in settings.items() if isinstance(v, np.ndarray)}

    stated: list[Stated] = []

    def fill_frame(frame: Frame) -> Tally:
        plan, tally = frame.plan, Tally.of_plan(frame.plan)
        if not len(plan.holes):
            return tally
        options = {**settings, **{k: v[frame.index][frame.channels] for k, v in images.items()}}
        estimate = method.function(frames.patch(frame), **options)
        at = np.ravel_multi_index(plan.holes.pixels, plan.known.shape)
        values = estimate.values.reshape(len(frame.channels), -1).take(at, axis=1)
        if not (reached := np.isfinite(values).all(axis=0)).all():
            beyond = np.zeros(plan.known.shape, bool)
            beyond.put(at[~reached], True)
            tally.leave(OUT_OF_REACH, find_groups(beyond))
            tally.holes = int(plan.holes.reduce(np.logical_and, reached).sum())
            tally.pixels = int(reached.sum())
            at, values = at[reached], values[:, reached]
        for channel, row in zip(frame.channels, values, strict=True):
            target = (*frame.index, channel)
            frames.arrange(data)[target].put(at, as_measured(row, data.dtype, frames.markers))
            frames.arrange(filled)[target].put(at, True)
            if estimate.deviations is not None:
                own = estimate.deviations[frame.channels.index(channel)]
                stated.append(Stated(target, at, own.take(at)))
        tally.notes.update(estimate.notes)
        return tally

    tallies = map_threads(lambda i: [fill_frame(f) for f in frames.plans(i)], frames.damaged())
    if isinstance(source, np.ma.MaskedArray):
        still_masked = np.ma.getmaskarray(source) & ~filled
        data = np.ma.MaskedArray(data, still_masked, fill_value=source.fill_value)
    uncertainty = Uncertainty(frames, method, settings, data, stated)
    total = Tally.total(tally for frame in tallies for tally in frame)
    report = total.report(method.name, frames.settings() | dict(settings), uncertainty.rmse)
    return FillResult(data, filled, report, frames.record(data, filled), uncertainty)
