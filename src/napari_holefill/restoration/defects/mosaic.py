"""Recognise a raw frame whose pixels lie behind a repeating pattern of filters."""

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.restoration.defects.outliers import lower_median

# Bayer's and polarisers' patterns, quad Bayer, and X-Trans.
_PERIODS = (2, 4, 6)
_SAMPLED_LINES, _FEWEST_STEPS = 32, 400
# Steps to the next pixel of the same colour must be under this share of those to the neighbour.
# In any scene they are as large or larger; the rest is room for chance.
_CLOSER = 0.8
# A spot is real if the pixels around it rise by this share of its height.
_SHARED = 0.15
_AROUND = np.array([(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])


def mosaic_period(plane: Floats) -> int:
    """Return after how many pixels the pattern of filters repeats, or 1 if there is none."""
    # One more than a multiple of 6 is a step that meets every row of each pattern.
    samples = [lines[:: len(lines) // (6 * _SAMPLED_LINES) * 6 + 1] for lines in (plane, plane.T)]
    neighbours = [_mean_step(lines, 1) for lines in samples]
    for period in _PERIODS:
        pairs = zip(samples, neighbours, strict=True)
        if all(_mean_step(lines, period) < _CLOSER * step for lines, step in pairs):
            return period
    return 1


def unshared(plane: Floats, spots: Bools, period: int) -> Bools:
    """Return the `spots` without those that the pixels of other colours around them show too.

    Among the pixels of one colour, a real glint is as sharp as a stuck pixel.
    """
    margin = period + 1
    padded, is_spot = np.pad(plane, margin, constant_values=np.nan), np.pad(spots, margin)

    def departure(at: Ints) -> Floats:
        same_colour = [padded[*(at + period * step).T] for step in _AROUND]
        return padded[*at.T] - lower_median(np.array(same_colour))

    found = np.argwhere(is_spot)
    around = np.array([departure(found + step) for step in _AROUND])
    is_sound = np.isfinite(around) & ~np.array([is_spot[*(found + step).T] for step in _AROUND])
    mean, own = around.sum(axis=0, where=is_sound) / is_sound.sum(axis=0).clip(1), departure(found)
    is_spot[*found[mean * own > _SHARED * own**2].T] = False
    return is_spot[margin:-margin, margin:-margin]


def _mean_step(lines: Floats, lag: int) -> float:
    """Return the mean size of the steps along rows, with the largest drawn in; NaN if few."""
    steps = np.abs(lines[:, lag:] - lines[:, :-lag])
    steps = steps[np.isfinite(steps)]
    if len(steps) < _FEWEST_STEPS:
        return np.nan
    return float(np.minimum(steps, np.quantile(steps, 0.9)).mean())
