"""The finish of every fill, whether it runs in memory, in tiles or as a mosaic.

A method's estimates are bounded, rounded, marked, counted and recorded here, and nowhere else.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.core.options import Method
from napari_holefill.raster.report import RasterReport, Tally
from napari_holefill.raster.request.arguments import Arguments
from napari_holefill.raster.request.bounds import BOUNDS
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.request.remarks import (
    remarks_on_stack,
    remarks_on_values,
    remarks_on_whole,
)
from napari_holefill.raster.rounding import rounded_in_noise
from napari_holefill.raster.uncertainty.calibration import deviation_type, with_rounding
from napari_holefill.raster.water import Water, flood_notes, with_largest_flood
from napari_holefill.records import Raster
from napari_holefill.records.history import EXCLUDED, PENDING, FillStep, History

_OVERFLOW = NoteKind(
    "overflow",
    "Some values were cut at {top}, the most that this type of image can hold. Convert it to "
    "floating point to get higher ones.",
)


class Finished(NamedTuple):
    """The filled `data`, the mask of what was made up, and the data of the result's record.

    In `stored`, marked damage that was left counts as missing.
    """

    data: Array
    filled: Bools
    stored: Array


class Finish:
    """A copy of a loaded image or tile, into which estimates are put. Threads may share it."""

    def __init__(self, frames: Frames) -> None:
        """Start with nothing filled."""
        self._frames = frames
        self._data = np.ma.getdata(frames.raster.data, subok=False).copy("K")
        self._filled = np.zeros(self._data.shape, bool)

    def put(
        self,
        index: tuple[int, ...],
        channels: list[int],
        flat: Ints,
        values: Floats,
        notes: Iterable[Note] = (),
        cause: str | None = None,
    ) -> Tally:
        """Store the (channels, pixels) `values` at `flat` places of a frame, and mark them.

        Return the `notes` and the `cause` of the estimate as a tally, with the finish's own notes.
        """
        frames, dtype = self._frames, self._data.dtype
        tally = Tally(notes=Counter(dict.fromkeys(notes, 1)))
        if cause and len(flat):
            tally.causes[cause] = len(flat)
        whole = rounded_in_noise(frames, index, channels, flat, values)
        stored = frames.stored(whole, frames.limits(index, channels, flat))
        for channel, row in zip(channels, stored, strict=True):
            frames.arrange(self._data)[*index, channel].put(flat, row)
            frames.arrange(self._filled)[*index, channel].put(flat, True)
        if frames.lower is not None and dtype.kind != "f" and (values >= np.iinfo(dtype).max).any():
            tally.notes[_OVERFLOW(top=np.iinfo(dtype).max)] = 1
        return tally

    def done(self) -> Finished:
        """Return the image, masked as the input is where that was not filled.

        Filled pixels become opaque, and the values of alpha that this changes count as filled.
        """
        frames, filled = self._frames, self._filled
        data = frames.raster.with_fill(self._data, filled).data
        if (alpha := frames.raster.alpha) is not None:
            marks, before, after = (
                np.moveaxis(np.ma.getdata(array), -frames.dims - 1, 0)[alpha]
                for array in (frames.arrange(filled), frames.data, frames.arrange(data))
            )
            marks |= (before != after) & (after > 0)
        if frames.forced is None:
            return Finished(data, filled, data)
        left = frames.missing & ~frames.arrange(filled)
        left = left if frames.excluded is None else left & ~frames.excluded
        stored = frames.raster.with_fill(data, filled, frames.restore(left)) if left.any() else None
        return Finished(data, filled, data if stored is None else stored.data)


def with_water(given: Arguments, finished: Finished, settings: Mapping[str, Any]) -> Finished:
    """Return a whole image, which may be lazy, with open rivers and level lakes if asked."""
    data, filled, stored = finished
    stored, data = Water.of(given.settings(), settings).shape(given, stored, filled, data)
    return Finished(data, filled, stored)


def remarks_on(
    frames: Frames, finished: Finished, method: Method, settings: Mapping[str, Any]
) -> list[Note]:
    """Return what the values of a finished image, or of one tile, give reason to check."""
    remarks = remarks_on_values(frames.raster, method, bool(finished.filled.any()))
    return [*remarks, *flood_notes(frames, finished.stored, finished.filled, settings)]


def deviations_of(
    frames: Frames, parts: Iterable[tuple[list[int], Ints, Floats]] = (), add_rounding: bool = True
) -> Floats:
    """Return one frame's (channels, ...) uncertainty: 0 where measured, and NaN where missing.

    `parts` give the deviations at the flat places of some channels.
    """
    sigma = np.where(frames.missing, np.nan, 0).astype(deviation_type(frames.data.dtype))
    for channels, flat, deviations in parts:
        for channel, row in zip(channels, deviations, strict=True):
            sigma[channel].put(flat, with_rounding(row, frames.data.dtype) if add_rounding else row)
    return sigma


def fill_report(
    given: Arguments,
    method: Method,
    settings: Mapping[str, Any],
    tally: Tally,
    expected_rmse: Callable[[], float | None],
    on_values: Iterable[Note],
) -> RasterReport:
    """Return the report on a fill with these arguments."""
    remarks = [
        *with_largest_flood(on_values),
        *given.remarks,
        *remarks_on_whole(given.raster, tally),
        *remarks_on_stack(given, method, tally),
    ]
    every = given.settings() | dict(settings)
    return tally.report(given.raster, method.name, every, expected_rmse, remarks)


def recorded(
    given: Arguments, stored: Any, filled: Any, step: FillStep, sigma: Any, pending: Any = None
) -> Raster:
    """Return a result's record, whose history tells of this fill and of any earlier one.

    `sigma` is an array, None, or a function that gives either. `pending` is as in `History`.
    """
    like = as_dask if is_lazy(filled) else load
    images = {name: like(image) for name in BOUNDS if np.ndim(image := getattr(given, name))}
    if given.exclude is not None:
        images[EXCLUDED] = like(given.exclude)
    layers = {name: given.restore(given.spread(name, image)) for name, image in images.items()}
    if pending is not None:
        layers[PENDING] = pending
    history = History(filled, (step,), sigma, layers).after(given.raster.history)
    return replace(given.raster, data=stored, history=history)
