"""The part of a volume that bears on its holes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from napari_holefill.core.arrays import Bools
from napari_holefill.core.chunked.windows import Window, grown, shape_of
from napari_holefill.raster.patch import Patch


def bounding_window(mask: Bools, margin: int) -> Window:
    """Return the box around the true voxels of `mask`, with a margin."""
    slices = np.flatnonzero(mask.any(axis=(1, 2)))
    outline = np.logical_or.reduce(mask[slices[0] : slices[-1] + 1])
    used = (slices, *(np.flatnonzero(outline.any(axis=axis)) for axis in (1, 0)))
    return grown(tuple(slice(int(u[0]), int(u[-1]) + 1) for u in used), margin, mask.shape)


@contextmanager
def around_holes(patch: Patch, context: int, padding: int) -> Iterator[Patch]:
    """Yield a copy of the holes with their `context`, and then copy their values back.

    The `padding` around it is neither known nor wanted, so that no filter needs to check bounds.
    """
    window = bounding_window(patch.wanted, context)
    inner = tuple(slice(padding, padding + length) for length in shape_of(window))
    known, wanted = (np.pad(mask[window], padding) for mask in (patch.known, patch.wanted))
    values = np.zeros((len(patch.values), *known.shape))
    values[:, *inner] = patch.values[:, *window]
    yield replace(patch, values=values, known=known, wanted=wanted)
    np.copyto(patch.values[:, *window], values[:, *inner], where=patch.wanted[window])
