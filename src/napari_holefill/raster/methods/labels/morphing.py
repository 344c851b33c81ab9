"""Draw the objects of a slice that lies between two others.

Each object's signed distances are interpolated, along the line between its two centres if it moves.
One that is in only one of the slices shrinks towards the other.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window, grown, within
from napari_holefill.raster.methods.labels.outlines import signed_distance

BACKGROUND = 1
"""The code of the label 0, which has no shape of its own."""
_MARGIN = 6
# The fine detail of two outlines is mostly chance, so their mean is smoothed over this width.
_SMOOTHING = 2.5
# Round objects are wider between two slices than straight sides make them, by this many pixels.
_BULGE = 0.2
# An object that is in one slice alone ends by this share of the way to the other.
_END = 0.7
# A change of shape moves the centre too. So an object counts as moving only if it goes this share
# of its radius, and if moving it leaves under this share of the difference between its outlines.
_FAR, _EXPLAINED = 0.5, 0.6


def between(one: Ints, other: Ints, share: float, aspect: float, own: Ints, trust: Floats) -> Ints:
    """Return the codes at a `share` of the way from `one` slice to the `other`.

    `own` is a guess from within the slice itself, and `trust` its weight at each pixel.
    """
    codes = np.where(trust > 0.5, own, one if share <= 0.5 else other)
    weights = np.array([(1 - share) * (1 - trust), share * (1 - trust), trust])
    slices = np.array([one, other, own])
    best = np.full(codes.shape, -np.inf)
    if (empty := slices == BACKGROUND).any():
        # No gap opens between objects that touch in all the slices.
        depths = [signed_distance(part, aspect) for part in empty]
        best, codes[:] = np.minimum((weights * depths).sum(axis=0), 0), BACKGROUND
    for code, window, parts in _objects(slices, bool(trust.any())):
        score = _morphed(parts[0], parts[1], share, aspect)
        if (weight := trust[window]).any():
            mine = np.maximum(signed_distance(parts[2], aspect), -_MARGIN)
            score += weight * (mine - score)
        wins = score > best[window]
        best[window][wins], codes[window][wins] = score[wins], code
    return codes


def _objects(slices: Ints, with_own: bool) -> Iterator[tuple[int, Window, Bools]]:
    """Yield each object's code, a window around it, and its pixels in each slice."""
    shape = slices.shape[1:]
    for code, found in enumerate(ndimage.find_objects(slices[: 2 + with_own]), 1):
        if found is None or code == BACKGROUND:
            continue
        box = grown(found[1:], _MARGIN, shape)
        parts = slices[:, *box] == code
        parts[2] &= with_own
        # A number that names one object in each slice is that object, however far it has moved.
        if all(ndimage.label(part, np.ones((3, 3)))[1] <= 1 for part in parts[:2]):
            yield code, box, parts
            continue
        groups = ndimage.label(parts.any(axis=0), np.ones((3, 3)))[0]
        for number, inner in enumerate(ndimage.find_objects(groups), 1):
            placed = tuple(
                slice(p.start + q.start, p.start + q.stop) for p, q in zip(box, inner, strict=True)
            )
            local = within(window := grown(placed, _MARGIN, shape), box)
            yield code, window, parts[:, *local] & (groups[local] == number)


def _morphed(one: Bools, other: Bools, share: float, aspect: float) -> Floats:
    if not (one.any() or other.any()):
        return np.full(one.shape, -float(_MARGIN))
    if not (one.any() and other.any()):
        depths = signed_distance(one | other, aspect)
        return np.asarray(depths - depths.max() * (share if one.any() else 1 - share) / _END)
    if np.array_equal(one, other):
        return signed_distance(one, aspect)
    first, second = signed_distance(one, aspect), signed_distance(other, aspect)
    move = np.argwhere(other).mean(axis=0) - np.argwhere(one).mean(axis=0)
    if np.hypot(*move) > _FAR * min(first.max(), second.max()):
        apart = np.count_nonzero(ndimage.shift(one, np.rint(move), order=0) ^ other)
        if apart < _EXPLAINED * np.count_nonzero(one ^ other):
            first = ndimage.shift(first, share * move, order=1, mode="nearest")
            second = ndimage.shift(second, (share - 1) * move, order=1, mode="nearest")
    mean = (1 - share) * first + share * second
    width = np.clip(mean.max() / 2, 0, _SMOOTHING)
    smooth = ndimage.gaussian_filter(mean, width, mode="nearest")
    # Smoothing again shows how much it wears off a thin object, and that is given back.
    worn = smooth - ndimage.gaussian_filter(smooth, width, mode="nearest")
    change = np.clip(smooth + worn - mean, -0.5, 0.5)
    return np.asarray(mean + change + 4 * share * (1 - share) * _BULGE)
