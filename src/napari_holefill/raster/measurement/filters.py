"""The Gaussian filter of ISO 16610-61, and the alignment of scan lines, on one region.

The filter of the cutoff λc lets through the share 2^-(λc/λ)² of a wave of the length λ. It is
applied to the spectrum, so that this also holds for a cutoff of few pixels. The surface is mirrored
at the edges of its box, and the weights of the region's pixels are scaled to a sum of 1.
"""

import numpy as np
from scipy import fft

from napari_holefill.core.arrays import Bools, Floats

ALIGNING_ROUNDS = 3
"""Rows and form are removed in turn: each disturbs the other, unless the region is a rectangle."""


class Gaussian:
    """The mean surface of the pixels `inside` a box."""

    def __init__(self, inside: Bools, cutoff: float, steps: tuple[float, float]) -> None:
        """Take the cutoff in the unit of the `steps` between rows and between columns."""
        self._inside = inside
        self._down, self._across = (
            np.exp2(-((cutoff * np.arange(length) / (2 * length * step)) ** 2))
            for length, step in zip(inside.shape, steps, strict=True)
        )
        self._weights: Floats | None = None
        if not inside.all():
            self._weights = self(np.ones(1)).astype(np.float32)

    def __call__(self, heights: Floats) -> Floats:
        """Return the filtered `heights` of the box. Only those inside have a meaning."""
        spectrum = fft.dctn(np.where(self._inside, heights, 0.0), overwrite_x=True)
        spectrum *= self._down[:, None]
        spectrum *= self._across
        smooth: Floats = fft.idctn(spectrum, overwrite_x=True)
        if self._weights is not None:
            np.divide(smooth, self._weights, out=smooth, where=self._inside)
        return smooth


def align_rows(heights: Floats, inside: Bools) -> None:
    """Subtract from each row of a box the mean of the middle half of its heights, in place.

    Particles would pull a plain mean, and a median would jump between the levels of a grating.
    """
    ordered = np.where(inside, heights, np.inf)
    ordered.sort(axis=1)
    counts, ranks = inside.sum(axis=1, keepdims=True), np.arange(inside.shape[1])
    skipped = counts // 4
    middle = (ranks >= skipped) & (ranks < counts - skipped)
    offsets = ordered.sum(axis=1, where=middle, keepdims=True) / np.maximum(counts - 2 * skipped, 1)
    np.subtract(heights, offsets, out=heights, where=inside)
