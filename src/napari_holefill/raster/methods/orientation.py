"""Make a method's result independent of which axis is called the rows.

Scans, blocks and tiles all treat the two axes differently. So a frame and its transpose are both
filled in the same one of their two orientations, chosen by what the frame holds.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from napari_holefill.raster.patch import Patch


@contextmanager
def upright(patch: Patch) -> Iterator[Patch]:
    """Yield the patch or its transpose to be filled in place, and then copy that fill back."""
    if (lean := _lean(patch)) <= 0:
        yield patch
        if lean == 0:
            mean = (patch.values + patch.values.swapaxes(-1, -2)) / 2
            np.copyto(patch.values, mean, where=patch.wanted)
        return
    values = patch.values.swapaxes(-1, -2).copy()
    known, wanted = (mask.swapaxes(-1, -2).copy() for mask in (patch.known, patch.wanted))
    yield Patch(values, known, wanted, 1 / patch.aspect, patch.thickness)
    np.copyto(patch.values, values.swapaxes(-1, -2), where=patch.wanted)


def _lean(patch: Patch) -> float:
    """Return a number that changes its sign with transposing, and is 0 only if nothing does."""
    height, width = patch.known.shape[-2:]
    if height != width:
        return height - width
    if patch.aspect != 1:
        return patch.aspect - 1
    for image in (
        patch.known.view(np.int8),
        patch.wanted.view(np.int8),
        patch.values * patch.known,
    ):
        difference = (image - image.swapaxes(-1, -2)).ravel()
        sizes = np.abs(difference)
        if largest := sizes.max():
            # Among differences of about one size, rounding must not pick the first.
            return float(difference[np.argmax(sizes > 0.61803 * largest)])
    return 0.0
