"""Which parts of one mask touch another. Masks are plain or packed, of a frame or a volume."""

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.raster.grid.packed import Mask, groups_of, locally


def touching(mask: Mask, other: Mask) -> Mask:
    """Return the parts of `mask` that lie beside `other`. Parts join by their pixels' sides."""
    return overlapping(mask, locally(beside, 1, other))


def overlapping(mask: Mask, other: Mask, by_slice: bool = False) -> Mask:
    """Return the parts of `mask` that share a pixel with `other`."""
    parts = groups_of(mask, diagonal=False, by_slice=by_slice)
    return parts.draw(parts.meets(other))


def beside(mask: Bools, axes: tuple[int, ...] | None = None) -> Bools:
    """Return the pixels that are one step from `mask` along any axis, or along one of `axes`."""
    near = np.zeros_like(mask)
    for axis in axes or range(mask.ndim):
        source, target = mask.swapaxes(0, axis), near.swapaxes(0, axis)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return near
