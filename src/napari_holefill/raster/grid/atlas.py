"""The surroundings of a frame's holes, packed side by side, so that cost follows the holes."""

from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Ints
from napari_holefill.raster.grid.groups import Groups, find_groups

# Holes that are at most this far apart share a window.
_TOGETHER = 6
# Packing loses some context, so it must save at least this share of the frame.
_LEAST_SAVING = 0.3


@dataclass(frozen=True)
class Atlas:
    """A smaller image made of windows of a frame, each around a few holes.

    Windows may overlap in the frame, but each hole is `wanted` only in its own. If packing saves
    too little, the atlas is the frame itself.

    Attributes
    ----------
    known, wanted
        As for a patch. A line that is neither runs between the windows.
    sources
        Each pixel's place in the flattened frame, or None if the atlas is the frame.
    """

    known: Bools
    wanted: Bools
    sources: Ints | None = None

    @classmethod
    def around(cls, known: Bools, wanted: Bools, context: int) -> "Atlas":
        """Keep `context` pixels around each hole, and about its own width more."""
        if known.ndim != 2 or not 0 < np.count_nonzero(wanted) < known.size / 8:
            return cls(known, wanted)
        holes = find_groups(wanted, _TOGETHER)
        boxes, margins = holes.boxes(), context + _widths(holes, known)[:, None]
        # Beyond the border a window stays blank, which keeps other windows away from its holes.
        lows, sizes = boxes[:, :2] - margins, boxes[:, 2:] - boxes[:, :2] + 2 * margins
        if (sizes + 1).prod(axis=1).sum() > (1 - _LEAST_SAVING) * known.size:
            return cls(known, wanted)
        corners = _shelve(sizes + 1)
        if np.prod(shape := (corners + sizes).max(axis=0)) > known.size:
            return cls(known, wanted)
        sources, shifts = np.full(shape, -1), corners - lows
        inside = np.hstack([lows.clip(0), np.minimum(lows + sizes, known.shape), shifts])
        rows, columns = np.arange(len(known))[:, None] * known.shape[1], np.arange(known.shape[1])
        for top, left, bottom, right, down, across in inside.tolist():
            window = sources[top + down : bottom + down, left + across : right + across]
            np.add(rows[top:bottom], columns[left:right], out=window)
        own = np.zeros(shape, bool)
        own[*(np.array(holes.pixels) + shifts[holes.numbers].T)] = True
        return cls(known.take(sources) & (sources >= 0), own, sources)

    def pack(self, images: Array) -> Array:
        """Return (channels, ...) images as they lie in the atlas, where it is known or wanted."""
        if self.sources is None:
            return images
        return images.reshape(len(images), -1).take(self.sources, axis=1)

    def places(self) -> Ints:
        """Return the places of the wanted pixels in the flattened frame, in the atlas's order."""
        return np.flatnonzero(self.wanted) if self.sources is None else self.sources[self.wanted]


def _widths(holes: Groups, known: Bools) -> Ints:
    """Return four times each hole's area over its rim: the diameter, if it is round."""
    steps = (-1, 1, -known.shape[1], known.shape[1])
    on_rim = np.any([known.take(holes.flat + step, mode="clip") for step in steps], axis=0)
    widths: Ints = 4 * holes.sizes // holes.reduce(np.add, on_rim.astype(int)).clip(1) - 4
    return widths


def _shelve(sizes: Ints) -> Ints:
    """Lay boxes in rows, the tallest first, and return their corners."""
    width = int(max(sizes[:, 1].max(), sizes.prod(axis=1).sum() ** 0.5))
    corners, top, left, bottom = np.empty_like(sizes), 0, 0, 0
    # Boxes of about one height keep their order, so that neighbours tend to stay neighbours.
    order = np.argsort(-(sizes[:, 0] // 4), kind="stable")
    for box, (tall, wide) in zip(order.tolist(), sizes[order].tolist(), strict=True):
        if left + wide > width:
            top, left = bottom, 0
        corners[box] = top, left
        left, bottom = left + wide, max(bottom, top + tall)
    return corners
