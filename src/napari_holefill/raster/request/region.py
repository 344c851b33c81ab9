"""Decide which missing pixels of a frame to fill, and why the others are left.

The rules take plain and packed masks alike, of a frame or of a volume.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.jit import kernel
from napari_holefill.raster.grid.contact import beside, overlapping, touching
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.packed import Mask, Packed, groups_of, locally
from napari_holefill.raster.request.arguments import Arguments

OUTSIDE = "outside the measured area"
EXCLUDED = "in the excluded area"
TOO_LARGE = "larger than the size limit"
TOO_FAR = "further from measured data than the distance limit"
NO_DATA = "no measured pixel to fill from"
OUT_OF_REACH = "beyond the method's window"

WIDEST_CRACK = 32
# A gap that opens into the collar is a crack, not a notch in its outline, when it is this many
# times as deep as its mouth is wide.
_CRACK_DEPTH = 4
_SMALLEST_CRACK = 16
# Data is scattered where no block of this many pixels squared is measured nearby.
_SOLID = 3
_SOLVED_REACH = 3
_IN_SLICE = (-2, -1)


@dataclass(frozen=True)
class Plan:
    """The fate of a frame's pixels.

    `solved` is `wanted`, and any other pixels that a fill must cross to reach them. `holes` are
    the groups of `wanted`. `reaches_edge` tells whether a gap touches the border.
    """

    known: Mask
    wanted: Mask
    solved: Mask
    holes: Any
    left: dict[str, Mask]
    reaches_edge: bool = False


def plan_frame(
    missing: Mask,
    forced: Mask | None,
    excluded: Mask | None,
    given: Arguments,
    made_up: Mask | None = None,
) -> Plan:
    """Plan one frame. `forced` pixels are missing, and are filled whatever the region and size.

    The pixels that an earlier fill `made_up` shape the region, but the fill crosses them as holes.
    """
    known, gaps, left = ~missing, missing, {}
    if excluded is not None:
        known, gaps, left[EXCLUDED] = known & ~excluded, missing & ~excluded, missing & excluded
    present, crossable = known, gaps
    if made_up is not None:
        known, crossable = present & ~made_up, gaps | (present & made_up)
    if not known.any():
        left[NO_DATA] = gaps
        return Plan(known, known, known, groups_of(known), left)
    optional = gaps if forced is None else gaps & ~forced
    wanted = gaps
    open_ends = locally(partial(_at_border, wraps=given.wraps), 1, optional)
    if (reaches_edge := bool(open_ends.any())) and given.region == "inside":
        data = present | locally(_among_scattered, WIDEST_CRACK + 2 * _SOLID, present)
        left[OUTSIDE] = _collar(
            optional & ~data, open_ends, data if forced is None else data | forced
        )
        wanted = wanted & ~left[OUTSIDE]
    holes = groups_of(wanted)
    if given.max_hole_size is not None:
        left[TOO_LARGE] = holes.draw(holes.sizes > given.max_hole_size) & optional
        wanted = wanted & ~left[TOO_LARGE]
        holes = groups_of(wanted)
    solved = wanted
    if (reach := given.max_distance) is not None and reach < np.hypot.reduce(known.shape):
        left[TOO_FAR] = wanted & optional & ~_near(known, reach, given.wraps)
        # Solving further than is kept lets the far side of a hole have its bearing.
        solved = wanted & (_near(known, _SOLVED_REACH * reach + 8, given.wraps) | ~optional)
        wanted = wanted & ~left[TOO_FAR]
        holes = groups_of(wanted)
    if made_up is not None:
        solved = overlapping(solved | (present & made_up), solved)
    # Only these can part a hole from all data.
    can_strand = any(m is not None for m in (forced, excluded, made_up)) or TOO_FAR in left
    if (can_strand or OUTSIDE in left) and (stranded := _stranded(solved, known)) is not None:
        bridges = overlapping(touching(crossable, known), stranded)
        solved, left[NO_DATA] = (solved & ~stranded) | bridges, wanted & stranded & ~bridges
        wanted = wanted & ~left[NO_DATA]
        holes = groups_of(wanted)
    return Plan(known, wanted, solved, holes, left, reaches_edge)


def plan_lost_frame(
    missing: Mask, forced: Mask | None, excluded: Mask | None, given: Arguments, unseen: Mask
) -> Plan:
    """Plan a frame without data. It gets the outline of its neighbours, which lack the `unseen`."""
    nothing, wanted, left = missing & ~missing, missing, {}
    if excluded is not None:
        wanted, left[EXCLUDED] = missing & ~excluded, missing & excluded
    optional = wanted if forced is None else wanted & ~forced
    if given.max_hole_size is not None:
        holes = groups_of(wanted)
        left[TOO_LARGE] = holes.draw(holes.sizes > given.max_hole_size) & optional
        wanted = wanted & ~left[TOO_LARGE]
    for reason, area in plan_frame(unseen, forced, excluded, given).left.items():
        left[reason] = left.get(reason, nothing) | (area & wanted)
        wanted = wanted & ~area
    return Plan(nothing, wanted, wanted, groups_of(wanted), left)


def _at_border(mask: Bools, wraps: bool) -> Bools:
    """Return the pixels of `mask` in the first or last row, or column unless the frame `wraps`."""
    border = np.zeros(mask.shape, bool)
    edges = np.s_[..., 0, :], np.s_[..., -1, :], np.s_[..., 0], np.s_[..., -1]
    for edge in edges[: 2 if wraps else 4]:
        border[edge] = mask[edge]
    return border


def _near(known: Mask, reach: float, wraps: bool) -> Mask:
    """Return the pixels that have data within `reach` pixels."""

    def near(data: Bools) -> Bools:
        return distance_to_known(data) <= reach if data.any() else data

    if not wraps or isinstance(known, Packed):
        return locally(near, math.ceil(reach), known)
    width, margin = known.shape[-1], math.ceil(reach)
    around = known.take(np.arange(-margin, width + margin), axis=-1, mode="wrap")
    return near(around)[..., margin:-margin]


def _among_scattered(known: Bools) -> Bools:
    """Return the gaps that have scattered data on all sides: its morphological closing."""
    solid = _spread(~_spread(~known, _SOLID // 2), _SOLID + 1)
    if not (scattered := known & ~solid).any():
        return scattered
    reach = WIDEST_CRACK // 2
    framed = np.pad(scattered, [(0, 0)] * (known.ndim - 2) + [(reach, reach)] * 2)
    return ~_spread(~_spread(framed, reach), reach)[..., reach:-reach, reach:-reach]


def _spread(mask: Bools, reach: int) -> Bools:
    """Grow a mask by a square within each slice, in steps that double."""
    grown = mask.copy()
    for axis in _IN_SLICE:
        lines, done = grown.swapaxes(0, axis), 0
        while step := min(done + 1, reach - done):
            before = lines.copy("K")
            lines[step:] |= before[:-step]
            lines[:-step] |= before[step:]
            done += step
    return grown


def _collar(gaps: Mask, open_ends: Mask, data: Mask) -> Mask:
    """Return the gaps that are open to the border, other than through narrow cracks.

    A volume's collar is that of each slice, less the gaps that have data close above and below.
    """
    open_gaps = overlapping(gaps, open_ends, by_slice=True)
    narrow = locally(partial(_narrow, axes=_IN_SLICE), WIDEST_CRACK, data)
    collar = overlapping(open_gaps & ~narrow, open_ends, by_slice=True)
    sealed = open_gaps & ~collar
    mouths = groups_of(sealed & locally(partial(beside, axes=_IN_SLICE), 1, collar), by_slice=True)
    pockets: Any = groups_of(sealed, by_slice=True)
    squared_widths = np.bincount(pockets.holding(mouths), mouths.sizes**2, len(pockets))
    shallow = pockets.sizes < np.maximum(_CRACK_DEPTH * squared_widths, _SMALLEST_CRACK)
    collar = collar | pockets.draw(shallow & (squared_widths > 0))
    if len(gaps.shape) == 3:
        between = locally(partial(_narrow, axes=(0,)), WIDEST_CRACK, data)
        return overlapping(collar & ~between, open_ends, by_slice=True)
    return collar


def _stranded(wanted: Mask, known: Mask) -> Mask | None:
    """Return the holes that meet no data, or None if there are none."""
    if not (~(wanted | known)).any():
        return None
    stranded = wanted & ~touching(wanted, known)
    return stranded if stranded.any() else None


def _narrow(data: Bools, axes: tuple[int, ...]) -> Bools:
    """Return the short runs, along any of `axes`, that have data at both ends."""
    narrow = np.zeros(data.shape, bool)
    for axis in axes:
        lines = (int(np.prod(data.shape[:axis])), data.shape[axis], -1)
        _mark_narrow(np.ascontiguousarray(data).reshape(lines), narrow.reshape(lines))
    return narrow


@kernel
def _mark_narrow(data: Bools, narrow: Bools) -> None:
    """Mark along the middle axis."""
    outer, length, inner = data.shape
    last = np.empty(inner, np.int64)
    for n in range(outer):
        last[:] = -WIDEST_CRACK - 2
        for at in range(length):
            for i in range(inner):
                if data[n, at, i]:
                    if at - last[i] <= WIDEST_CRACK + 1:
                        for between in range(last[i] + 1, at):
                            narrow[n, between, i] = True
                    last[i] = at
