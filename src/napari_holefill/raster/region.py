"""Decide which missing pixels of a frame to fill, and why the others are left."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Bools, Ints
from napari_holefill.core.groups import Groups, find_groups
from napari_holefill.core.jit import kernel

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


@dataclass(frozen=True)
class Plan:
    """The fate of a frame's pixels.

    `solved` is `wanted`, and any missing pixels that a fill must cross to reach them.
    """

    known: Bools
    wanted: Bools
    solved: Bools
    holes: Groups
    left: dict[str, Bools]


def plan_frame(
    missing: Bools,
    forced: Bools | None,
    excluded: Bools | None,
    region: str,
    max_hole_size: int | None,
) -> Plan:
    """Plan one frame. `forced` pixels are missing, and are filled whatever the region and size."""
    known, gaps, left = ~missing, missing, {}
    if excluded is not None:
        known, gaps, left[EXCLUDED] = known & ~excluded, missing & ~excluded, missing & excluded
    if not known.any():
        left[NO_DATA] = gaps
        nothing = np.zeros_like(gaps)
        return Plan(known, nothing, nothing, find_groups(nothing), left)
    optional = gaps if forced is None else gaps & ~forced
    wanted = gaps
    if region == "inside":
        left[OUTSIDE] = _collar(optional, known if forced is None else known | forced)
        wanted = wanted & ~left[OUTSIDE]
    holes = find_groups(wanted)
    if max_hole_size is not None:
        left[TOO_LARGE] = _draw(holes.select(holes.sizes > max_hole_size), gaps) & optional
        wanted = wanted & ~left[TOO_LARGE]
        holes = find_groups(wanted)
    solved = wanted
    # Only a mask or an exclusion can part a hole from all data.
    if forced is not None or excluded is not None:
        solved, left[NO_DATA] = _link_to_data(wanted, gaps, known)
        wanted = wanted & ~left[NO_DATA]
        holes = find_groups(wanted)
    return Plan(known, wanted, solved, holes, left)


def _draw(groups: Groups, like: Bools) -> Bools:
    mask = np.zeros(like.shape, bool)
    mask[groups.pixels] = True
    return mask


def touching(mask: Bools, other: Bools) -> Bools:
    """Return the 4-connected parts of `mask` that have a 4-neighbour in `other`."""
    return overlapping(mask, beside(other))


def overlapping(mask: Bools, other: Bools) -> Bools:
    """Return the 4-connected parts of `mask` that share a pixel with `other`."""
    parts = find_groups(mask, diagonal=False)
    return _draw(parts.select(parts.reduce(np.logical_or, other[parts.pixels])), mask)


def _at_border(mask: Bools) -> Bools:
    """Return the parts of `mask` that reach the border of the frame."""
    groups = find_groups(mask, diagonal=False)
    boxes = groups.boxes()
    return _draw(groups.select((boxes == [0, 0, *mask.shape]).any(axis=1)), mask)


def beside(mask: Bools) -> Bools:
    """Return the pixels with a 4-neighbour in `mask`."""
    near = np.zeros_like(mask)
    near[1:] |= mask[:-1]
    near[:-1] |= mask[1:]
    near[:, 1:] |= mask[:, :-1]
    near[:, :-1] |= mask[:, 1:]
    return near


def _collar(gaps: Bools, data: Bools) -> Bools:
    """Return the gaps that are open to the border, other than through narrow cracks."""
    if not (gaps[[0, -1]].any() or gaps[:, [0, -1]].any()):
        return np.zeros_like(gaps)
    open_gaps, narrow = _at_border(gaps), np.zeros(gaps.shape, bool)
    _mark_narrow(data, narrow)
    collar = _at_border(open_gaps & ~narrow)
    sealed = open_gaps & ~collar
    mouths = find_groups(sealed & beside(collar))
    mouth_width: Ints = np.zeros(gaps.shape, np.int32)
    mouth_width[mouths.pixels] = np.repeat(mouths.sizes, mouths.sizes)
    pockets = find_groups(sealed)
    squared_widths = pockets.reduce(np.add, mouth_width[pockets.pixels].astype(np.int64))
    shallow = pockets.sizes < np.maximum(_CRACK_DEPTH * squared_widths, _SMALLEST_CRACK)
    collar[pockets.select(shallow & (squared_widths > 0)).pixels] = True
    return collar


def _link_to_data(wanted: Bools, gaps: Bools, known: Bools) -> tuple[Bools, Bools]:
    """Return the pixels to solve so that every hole meets data, and the holes that cannot."""
    stranded = wanted & ~touching(wanted, known)
    if not stranded.any():
        return wanted, stranded
    bridges = overlapping(touching(gaps, known), stranded)
    return (wanted & ~stranded) | bridges, stranded & ~bridges


@kernel
def _mark_narrow(data: Bools, narrow: Bools) -> None:
    """Mark the short runs, along rows or columns, that have data at both ends."""
    height, width = data.shape
    last_row = np.full(width, -WIDEST_CRACK - 2)
    for y in range(height):
        last_column = -WIDEST_CRACK - 2
        for x in range(width):
            if data[y, x]:
                if x - last_column <= WIDEST_CRACK + 1:
                    for u in range(last_column + 1, x):
                        narrow[y, u] = True
                if y - last_row[x] <= WIDEST_CRACK + 1:
                    for v in range(last_row[x] + 1, y):
                        narrow[v, x] = True
                last_column, last_row[x] = x, y
