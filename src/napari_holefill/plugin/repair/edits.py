"""What the user can do to an image. Each function returns a new state, and touches no layer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.chunked.windows import Window, whole
from napari_holefill.core.phrases import counted
from napari_holefill.plugin.layers.large import on_disk
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.state import (
    FILLED,
    OPENED,
    REDONE,
    REVERTED,
    Assembly,
    State,
    Step,
)
from napari_holefill.plugin.repair.windows import (
    cut_request,
    in_all_channels,
    in_any_channel,
    pixel_shape,
    with_channels,
)
from napari_holefill.plugin.request import Request
from napari_holefill.raster.fill import fill
from napari_holefill.records import Raster

# A hole is redone within this many pixels, or this many of its own widths, of measured data.
_LEAST_MARGIN, _MARGIN_IN_WIDTHS = {2: 512, 3: 64}, 3


@dataclass(frozen=True)
class Edit:
    """A new state, or None if nothing changed, and what to tell the user."""

    state: State | None
    message: str


def fill_holes(now: Assembly | None, request: Request, with_uncertainty: bool, again: bool) -> Edit:
    """Fill the holes that are open. If none is, or `again`, fill all but those mended by hand."""
    source, keywords = _arguments(now, request)
    if now is None or now.state.source.data.shape != source.data.shape:
        now = Assembly(State.of(source))
    dims, frame = keywords.get("spatial_dims", 2), keywords.pop("frame", None)
    window = scope_window(source, frame, dims)
    marks = dict(now.state.marks)
    if keywords.get("mask") is not None:
        marks[request.mask_key] = in_all_channels(keywords["mask"], source)
    part, own = cut_request(source, with_earlier_marks(now, request, keywords), window)
    result = fill(part, **own)
    if is_lazy(part.data):
        result = on_disk(result, with_uncertainty)
    step = Step(now.state.next_number, FILLED, window, result.filled, result, with_uncertainty)
    step, report = replace(step, settings=request.in_words()), result.report
    state = replace(now.state, source=source, marks=marks, dims=dims)
    only = "" if frame is None else f" Only frame {', '.join(map(str, frame))} was filled."
    earlier = now.live_steps
    others = [s for s in earlier if s.action == OPENED or not _lies_in(s.window, window)]
    if not report.pixels_filled and len(others) == len(earlier):
        left = " ".join(map(str, report.left))
        return Edit(None, f"There is no hole to fill, so nothing was added. {left}".strip())
    if now.origin is None or not earlier:
        done = _sentence(report.holes_filled, report.pixels_filled, step)
        return Edit(replace(state, steps=(*others, step)), done + only)

    origin = now.origin[with_channels(window, source)]
    holes = Holes.of(in_any_channel(result.filled, source), dims)
    is_new = holes.reduce(np.logical_or, in_any_channel(result.filled & (origin == 0), source))
    if is_new.any() and not again:
        # A hole that has grown is filled as a whole, or a seam would run through it.
        area = result.filled & in_all_channels(holes.draw(is_new), source, result.filled.shape)
        step = replace(step, area=area)
        done = _sentence(int(is_new.sum()), int(area.sum()), step)
        return Edit(replace(state, steps=(*earlier, step)), f"{done}{only} Earlier fills are kept.")

    free = result.filled & ~np.array([False, *(s.by_hand for s in now.state.steps)])[origin]
    mended = [s for s in earlier if s.by_hand and (free.any() or s in others)]
    area = free if free.any() else result.filled
    count = int(holes.reduce(np.logical_or, in_any_channel(area, source)).sum())
    kept = " The holes that you redid or reverted are kept." if mended else ""
    steps = (*(s for s in others if not s.by_hand), step, *mended)
    return Edit(replace(state, steps=steps), _sentence(count, int(area.sum()), step) + only + kept)


def redo_holes(
    now: Assembly | None, request: Request, with_uncertainty: bool, holes: Holes, ids: list[int]
) -> Edit:
    """Fill some holes anew, from the measured values around them."""
    source, keywords = _arguments(now, request)
    now = now or Assembly(State.of(source))
    assert now.origin is not None
    keywords.pop("frame", None)
    dims = max(holes.dims, keywords.get("spatial_dims", 2))
    margin = max(_LEAST_MARGIN[dims], int(_MARGIN_IN_WIDTHS * holes.width(ids)))
    window, chosen = replace(holes, dims=dims).cut_out(ids, margin)
    if window[-1].start == 0 or window[-1].stop == holes.shape[-1]:  # The grid may wrap around.
        chosen = np.pad(
            chosen,
            [*[(0, 0)] * (chosen.ndim - 1), (window[-1].start, holes.shape[-1] - window[-1].stop)],
        )
        window = (*window[:-1], slice(0, holes.shape[-1]))
    part, own = cut_request(source, keywords | {"spatial_dims": dims}, window)
    key, missing = with_channels(window, source), part.missing
    painted = np.zeros((), bool) if own.get("mask") is None else in_all_channels(own["mask"], part)
    area = in_all_channels(chosen, part) & (missing | painted | (now.origin[key] > 0))
    # No made-up value and no known damage may serve as data.
    own["mask"] = area | painted | (now.filled[key] & ~missing)
    result = fill(replace(part, history=None), **own)
    if not (area := area & result.filled).any():
        left = " ".join(map(str, result.report.left))
        return Edit(None, f"{_named(ids).capitalize()} could not be filled. {left}")
    step = Step(now.state.next_number, REDONE, window, area, result, with_uncertainty)
    step, marks = replace(step, settings=request.in_words()), dict(now.state.marks)
    if keywords.get("mask") is not None:
        marks[request.mask_key] = in_all_channels(keywords["mask"], source)
    state = replace(
        now.state, source=source, steps=(*now.live_steps, step), marks=marks, dims=holes.dims
    )
    return Edit(state, f"Filled {_named(ids)} with {step.label}.")


def revert_holes(now: Assembly | None, holes: Holes, ids: list[int]) -> Edit:
    """Give some holes back the values that the source has there."""
    window, chosen = holes.cut_out(ids)
    if now is not None:
        filled = now.filled[with_channels(window, now.state.source)]
        if (area := filled & in_all_channels(chosen, now.state.source, filled.shape)).any():
            step = Step(now.state.next_number, REVERTED, window, area)
            return Edit(
                replace(now.state, steps=(*now.live_steps, step)), f"Reverted {_named(ids)}."
            )
    return Edit(None, f"There is no fill in {_named(ids)}.")


def with_earlier_marks(
    now: Assembly | None, request: Request, keywords: dict[str, Any]
) -> dict[str, Any]:
    """Add to the mask the damage that was filled from other layers: it must never become data."""
    if now is None or now.origin is None:
        return keywords
    masks = [mask & now.filled for key, mask in now.state.marks.items() if key != request.mask_key]
    if not masks:
        return keywords
    if keywords.get("mask") is not None:
        masks.append(in_all_channels(keywords["mask"], now.state.source))
    return keywords | {"mask": np.logical_or.reduce(masks)}


def scope_window(source: Raster, frame: tuple[int, ...] | None, dims: int) -> Window:
    """Return the window of one frame, or of all."""
    shape = pixel_shape(source)
    if frame is None:
        return whole(shape)
    if len(frame) != len(shape) - dims or not all(
        0 <= a < n for a, n in zip(frame, shape, strict=False)
    ):
        raise ValueError("The sliders are outside this image. Move them onto one of its frames.")
    return (*(slice(at, at + 1) for at in frame), *whole(shape[-dims:]))


def _arguments(now: Assembly | None, request: Request) -> tuple[Raster, dict[str, Any]]:
    source, keywords = request.arguments(lazy=True)
    # An earlier fill of saturated pixels may have needed a wider type than the file's.
    earlier = now.state.source if now is not None and now.state.steps else source
    if earlier.data.dtype.kind == "f" and source.data.dtype.kind != "f":
        source = replace(source, data=source.data.astype(earlier.data.dtype), opaque=earlier.opaque)
    return source, keywords


def _lies_in(inner: Window, outer: Window) -> bool:
    return all(b.start <= a.start and a.stop <= b.stop for a, b in zip(inner, outer, strict=True))


def _sentence(holes: int, pixels: int, step: Step) -> str:
    return f"Filled {counted(holes, 'hole')} ({counted(pixels, 'pixel')}) with {step.label}."


def _named(ids: list[int]) -> str:
    return f"hole {ids[0]}" if len(ids) == 1 else counted(len(ids), "hole")
