"""Count and list the holes that the form describes, and look for things to suggest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.notes import in_viewer_words
from napari_holefill.core.phrases import counted
from napari_holefill.plugin.repair import account
from napari_holefill.plugin.repair.described import Described, described
from napari_holefill.plugin.repair.edits import scope_window
from napari_holefill.plugin.repair.holes import Holes
from napari_holefill.plugin.repair.listing import OPEN, Listing
from napari_holefill.plugin.repair.state import REVERTED, Assembly, State
from napari_holefill.plugin.repair.windows import (
    cut_request,
    in_any_channel,
    pixel_shape,
    with_channels,
)
from napari_holefill.plugin.request import Request
from napari_holefill.raster.report import Tally
from napari_holefill.raster.request.frames import check_request
from napari_holefill.raster.request.suggestions import (
    Suggestion,
    has_lost_slices,
    looks_like_depth,
    saturation,
    suspect_marker,
)
from napari_holefill.records import Raster

_OF_THE_VALUES = ("guide", "lower", "upper", "period")


@dataclass(frozen=True)
class Survey:
    """What was found.

    Attributes
    ----------
    text, open_holes
        The count of the holes in words, and the number of those that no fill has dealt with.
    listing, report
        The list of all holes, unless the image is large, and what was done so far.
    opened
        The fills that the source's file tells of, and their layers, if the repair lacks them.
    """

    text: str
    open_holes: int = 0
    listing: Listing | None = None
    report: str = ""
    marker: Suggestion | None = None
    saturation: Suggestion | None = None
    is_depth: bool = False
    opened: tuple[Assembly, Described] | None = None


def survey(
    request: Request,
    now: Assembly | None,
    earlier: Holes | None,
    states: Sequence[Mapping[str, Any]],
) -> Survey:
    """Survey an image, of which `now` is the state and `earlier` the last list."""
    source, keywords = request.arguments(lazy=True)
    opened = None
    if now is None or now.state.source.data.shape != source.data.shape:
        now = Assembly(State.of(source))
        if now.state.steps:
            now.uncertainty()
            opened = now, described(now, states)
    dims = keywords.get("spatial_dims", 2)
    window = scope_window(source, keywords.pop("frame", None), dims)
    part, own = cut_request(
        source, {k: v for k, v in keywords.items() if k not in _OF_THE_VALUES}, window
    )
    marker = suspect_marker(part)
    if is_lazy(part.data):
        text = "This image is large. It is filled in tiles, and its holes are counted then."
        return Survey(text, report=account.in_words(now, None), marker=marker)
    wanted, tally, trouble = _wanted(part, own)
    lines = [f"{counted(p.pixels, 'pixel')} will be left: {p.reason}." for p in tally.left]
    if dims == 2 and has_lost_slices(part, tally.left):
        lines.append("To fill a lost slice from its neighbours, choose to fill in 3-D.")
    listing, holes, pixels = None, tally.holes, tally.pixels
    if now.origin is not None:
        open_, touched = (
            np.zeros(pixel_shape(source), bool),
            now.origin[with_channels(window, source)] > 0,
        )
        if source.alpha is None:
            open_[window] = in_any_channel(wanted & ~touched, source)
        else:
            open_[window] = in_any_channel(wanted, source) & ~in_any_channel(touched, source)
        listing = Listing.of(source, now, open_, dims, earlier)
        if now.state.steps:
            holes, pixels = int((listing.labels == OPEN).sum()), int(open_.sum())
            if reverted := int((listing.labels == REVERTED).sum()):
                lines.append(
                    f"Reverted: {counted(reverted, 'hole')}. Redo fills such a hole again."
                )
    if holes:
        headline = f"{counted(holes, 'hole')} to fill ({counted(pixels, 'pixel')})."
    elif now.state.steps:
        headline = "No hole is left to fill."
    else:
        headline = "No pixel is marked as missing yet." if marker else "There is no hole to fill."
    return Survey(
        trouble or "\n".join([headline, *lines]),
        holes,
        listing,
        account.in_words(now, listing),
        marker,
        None if marker or request.options.get("saturated") else saturation(part),
        dims == 2 and not trouble and looks_like_depth(part),
        opened,
    )


def _wanted(record: Raster, keywords: dict[str, Any]) -> tuple[Bools, Tally, str]:
    """Return the pixels that a fill would give a value, their count, and why it cannot start."""
    try:
        frames = check_request(record, **{k: v for k, v in keywords.items() if k != "measure"})
    except ValueError as error:
        return np.zeros(record.data.shape, bool), Tally(), in_viewer_words(error)
    wanted, tallies = np.zeros(frames.raster.data.shape, bool), []
    for index in frames.damaged():
        for frame in frames.plans(index):
            frames.arrange(wanted)[index][frame.channels] = frame.plan.wanted
            tallies.append(Tally.of_plan(frame.plan))
    return wanted, Tally.total(tallies), ""
