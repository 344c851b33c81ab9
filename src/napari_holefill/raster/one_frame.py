"""Work on one frame of a stack, and leave the others as they are."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import as_dask, is_lazy, whole_pixels
from napari_holefill.core.chunked.windows import whole
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.fill import fill
from napari_holefill.raster.finish import Finished
from napari_holefill.raster.in_memory import FillResult, on_record
from napari_holefill.raster.request.arguments import PER_PIXEL, Arguments
from napari_holefill.raster.request.checks import check_keywords
from napari_holefill.raster.request.frames import Frames
from napari_holefill.raster.request.saturated import with_saturated_holes
from napari_holefill.records import Raster

_ONE_FRAME = NoteKind("one_frame", "Only frame {frame} was filled.")
# These keywords have done their work once a frame is cut out.
_SPENT = ("axes", "channel_axis", "invert_mask")


def fill_stack(raster: Raster, frame: Sequence[int] | None = None, **keywords: Any) -> FillResult:
    """Do as `fill`, with the two keywords that the shell and the widgets add to it.

    `frame` is an index into the leading axes, and only that frame is filled. With `saturated`, the
    pixels that have the highest value are holes whose true value is at least as high.
    """
    if keywords.pop("saturated", False):
        raster, keywords = with_saturated_holes(raster, keywords)
    if frame is None:
        return fill(raster, **keywords)
    given, index = _checked(raster, frame, keywords)
    single, own = frame_of(raster, frame, keywords)
    part = fill(single, **own)

    def placed(base: Any, values: Array) -> Any:
        if is_lazy(base):
            arranged = given.arrange(as_dask(base)).copy()
            arranged[index] = values
            return given.restore(arranged)
        stack = base.copy()
        if np.ma.isMaskedArray(values):  # A view shares the mask only if there is one already.
            stack = np.ma.MaskedArray(stack, np.ma.getmaskarray(base).copy())
        given.arrange(stack)[index] = values
        return stack

    @cache
    def uncertainty() -> Any:
        if part.uncertainty is None:
            return None
        return placed(_unknown_where_missing(given, part.uncertainty.dtype), part.uncertainty)

    source = given.raster.data
    nothing = np.zeros_like(as_dask(source) if is_lazy(source) else np.asarray(source), bool)
    note = _ONE_FRAME(frame=", ".join(map(str, index)))
    settings = {**part.report.settings, "frame": list(index)}
    share = part.report.share_filled / math.prod(given.stack_shape)
    notes = tuple(dict.fromkeys([*part.report.notes, *given.remarks, note]))
    report = replace(part.report, settings=settings, notes=notes, share_filled=share)
    data = placed(source, part.data)
    stored = data if part.record.data is part.data else placed(source, part.record.data)
    finished = Finished(data, placed(nothing, part.filled), stored)
    return on_record(given, finished, report, uncertainty)


def frame_of(
    raster: Raster, frame: Sequence[int] | None, keywords: Mapping[str, Any]
) -> tuple[Raster, dict[str, Any]]:
    """Return one frame, loaded, and the `keywords` of `fill` for it. None stands for all."""
    keywords = dict(keywords)
    if keywords.pop("saturated", False):
        raster, keywords = with_saturated_holes(raster, keywords)
    if frame is None:
        return raster, keywords
    given, index = _checked(raster, frame, keywords)
    window = whole(given.frame_shape)
    part = given.part(index, window)
    own = {name: value for name, value in keywords.items() if name not in _SPENT}
    own |= {name: getattr(part, name) for name in own.keys() & PER_PIXEL}
    if part.guide is not None:
        own["guide"] = Raster(part.guide, channel_axis=0)
    if (history := given.raster.history) is not None:
        history = history.rearranged(partial(given.cut, index=index, window=window))
    return replace(part.raster, history=history), own


def _checked(
    raster: Raster, frame: Sequence[int], keywords: Mapping[str, Any]
) -> tuple[Arguments, tuple[int, ...]]:
    given = check_keywords(raster, keywords)
    index, stack = tuple(np.atleast_1d(frame).tolist()), given.stack_shape
    if len(index) != len(stack) or not all(
        isinstance(at, int) and 0 <= at < length for at, length in zip(index, stack, strict=True)
    ):
        raise ValueError(f"There is no frame {index} in a stack of shape {stack}; count from 0.")
    return given, index


def _unknown_where_missing(given: Arguments, dtype: np.dtype[Any]) -> Any:
    empty = replace(given.raster, data=np.empty(0), history=None)
    bare = replace(given.holes_only(), raster=empty, mask=None, exclude=None)

    def blank(block: Array) -> Array:
        frames = Frames.of(replace(bare, raster=replace(bare.raster, data=block)))
        return np.where(frames.restore(frames.missing), dtype.type(np.nan), dtype.type(0))

    if not is_lazy(data := given.raster.data):
        return blank(data)
    return whole_pixels(data, given.raster.channel_axis).map_blocks(blank, meta=np.empty(0, dtype))
