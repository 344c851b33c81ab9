"""Lines along the edges of a mask's pixels, which cover none of what lies inside."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats


def pooled(mask: Bools, step: int) -> Bools:
    """Return a mask of blocks of `step` pixels a side, each true if any of its pixels is."""
    for _ in range(step.bit_length() - 1):
        mask = np.pad(mask, [(0, length % 2) for length in mask.shape])
        mask = mask[::2, ::2] | mask[1::2, ::2] | mask[::2, 1::2] | mask[1::2, 1::2]
    return mask


def outline(mask: Bools, corner: tuple[int, ...], step: int) -> Floats:
    """Return (lines, 2, 2) starts and directions around the blocks of a pooled mask.

    `corner` is the row and the column of its first pixel in the frame.
    """
    lines = np.concatenate([_along_rows(mask), _along_rows(mask.T)[..., ::-1]]) * float(step)
    lines[:, 0] += np.subtract(corner, 0.5)
    return lines


def _along_rows(mask: Bools) -> Floats:
    padded = np.pad(mask, 1)
    edges = padded[1:] != padded[:-1]
    # Each straight run of edges is one line. Along a row, starts and ends take turns.
    rows, ends = np.nonzero(edges[:, 1:] != edges[:, :-1])
    lines = np.zeros((len(rows) // 2, 2, 2))
    lines[:, 0, 0], lines[:, 0, 1], lines[:, 1, 1] = rows[::2], ends[::2], ends[1::2] - ends[::2]
    return lines
