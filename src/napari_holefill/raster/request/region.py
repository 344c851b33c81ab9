"""Decide which missing pixels of a frame to fill, and why the others are left.

The rules take plain and packed masks alike, of a frame or of a volume.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.jit import kernel
from napari_holefill.raster.grid.contact import beside, overlapping, touching
from napari_holefill.raster.grid.packed import Mask, groups_of, locally

OUTSIDE = "outside the measured area"
EXCLUDED = "in the excluded area"
TOO_LARGE = "larger than the size limit"
NO_DATA = "no measured pixel to fill from"
OUT_OF_REACH = "beyond the method's window"

WIDEST_CRACK = 32
# A gap that opens into the collar is a crack, not a notch in its outline, when it is this many
# times as deep as its mouth is wide.
_CRACK_DEPTH = 4
_SMALLEST_CRACK = 16
_IN_SLICE = (-2, -1)


@dataclass(frozen=True)
class Plan:
    """The fate of a frame's pixels.

    `solved` is `wanted`, and any missing pixels that a fill must cross to reach them. `holes` are
    the groups of `wanted`.
    """

    known: Mask
    wanted: Mask
    solved: Mask
    holes: Any
    left: dict[str, Mask]


def plan_frame(
    missing: Mask,
    forced: Mask | None,
    excluded: Mask | None,
    region: str,
    max_hole_size: int | None,
) -> Plan:
    """Plan one frame. `forced` pixels are missing, and are filled whatever the region and size."""
    known, gaps, left = ~missing, missing, {}
    if excluded is not None:
        known, gaps, left[EXCLUDED] = known & ~excluded, missing & ~excluded, missing & excluded
    if not known.any():
        left[NO_DATA] = gaps
        return Plan(known, known, known, groups_of(known), left)
    optional = gaps if forced is None else gaps & ~forced
    wanted = gaps
    if region == "inside" and (open_ends := locally(_at_border, 1, optional)).any():
        left[OUTSIDE] = _collar(optional, open_ends, known if forced is None else known | forced)
        wanted = wanted & ~left[OUTSIDE]
    holes = groups_of(wanted)
    if max_hole_size is not None:
        left[TOO_LARGE] = holes.draw(holes.sizes > max_hole_size) & optional
        wanted = wanted & ~left[TOO_LARGE]
        holes = groups_of(wanted)
    solved = wanted
    # Only a mask or an exclusion can part a hole from all data.
    can_strand = forced is not None or excluded is not None
    if can_strand and (stranded := _stranded(wanted, known)) is not None:
        bridges = overlapping(touching(gaps, known), stranded)
        solved, left[NO_DATA] = (wanted & ~stranded) | bridges, stranded & ~bridges
        wanted = wanted & ~left[NO_DATA]
        holes = groups_of(wanted)
    return Plan(known, wanted, solved, holes, left)


def _at_border(mask: Bools) -> Bools:
    """Return the pixels of `mask` in the first or last row or column."""
    border = np.zeros(mask.shape, bool)
    for edge in (np.s_[..., 0, :], np.s_[..., -1, :], np.s_[..., 0], np.s_[..., -1]):
        border[edge] = mask[edge]
    return border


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
