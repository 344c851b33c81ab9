"""Let the frames around a depth frame vote on its holes.

A mean of two depths lies on no surface. So each pixel takes the median of the frame's own fill and
of what the neighbours measured there, moved along the motion and corrected for the camera's
approach. A neighbour has a vote only where it agrees with the measured pixels nearby.
The pixels that too few have seen are then filled anew, from the others too.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Floats
from napari_holefill.core.threads import checkpoint, stage
from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.neighbours import motion
from napari_holefill.raster.methods.neighbours.candidates import NEIGHBOURS, Aligned
from napari_holefill.raster.methods.neighbours.pyramid import bridged, smoothed
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.solving import Solver

# Two depths lie on one surface if they differ by less than this share of the frame's spread.
_SAME_SURFACE = 0.15
# A neighbour has no vote where it shows another surface on this share of the pixels nearby.
_MOST_DISSENT = 0.3
# So many votes, with the frame's own, decide a pixel.
_FEWEST_VOTES = 3


def with_votes(fill: Solver, fill_rest: Solver, patch: Patch) -> Estimate:
    """Fill a depth frame in place: by itself, by the votes, and what they leave from them."""
    if patch.neighbours is None:
        return fill(patch)
    with stage(0.0, 0.4):
        estimate = fill(replace(patch, neighbours=None))
    film = Aligned.of(patch, np.arange(len(patch.neighbour_frames)))
    at, spread = patch.wanted, np.zeros(patch.values.shape)
    decided, voted = at.copy(), estimate.values.copy()
    for channel, values in enumerate(voted):
        own, seen = film.own[channel], film.frames[:, channel]
        with stage(*(0.4 + 0.3 * (channel + k) / len(spread) for k in (0, 1))):
            offers, noise = _offers(own, seen[np.isfinite(seen).any(axis=(1, 2))])
        level, unit = film.levels[channel].item(), film.units[channel].item()
        votes = np.vstack([values[at], level + unit * offers[:, at].astype(float)])
        values[at], counts = _median(votes), np.isfinite(votes).sum(axis=0)
        squares = np.nanmean((votes - values[at]) ** 2, axis=0)
        spread[channel, at] = np.sqrt(squares + (unit * noise) ** 2)
        decided[at] &= counts >= _FEWEST_VOTES
    if not decided.any():
        return estimate
    patch.values[:, decided] = voted[:, decided]
    if (left := at & ~decided).any():
        with stage(0.7, 1.0):
            rest = replace(patch, known=patch.known | decided, wanted=left, neighbours=None)
            estimate = fill_rest(rest)
    error = estimate.error.widened(spread * decided, at, usual_in=~decided)
    return replace(estimate, notes=(NEIGHBOURS(), *estimate.notes), error=error)


def _offers(own: Floats, frames: Floats) -> tuple[Floats, float]:
    """Return the frames on the pixels of `own`, with NaN where they have no vote, and the noise."""
    offers, noises = np.full(frames.shape, np.nan, np.float32), []
    for number, frame in enumerate(motion.shifted(frames, motion.shifts_from(own, frames))):
        checkpoint(number / len(frames))
        if not len(steps := (own - frame)[np.isfinite(own + frame)]):
            continue
        frame += np.median(steps)  # On a slope, the camera's approach would pass for a motion.
        field = motion.velocities(np.array([own, frame]), np.array([0, 1]))
        moved = ndimage.map_coordinates(frame, np.indices(own.shape) + field, order=0, cval=np.nan)
        difference = own - moved
        if not (agrees := np.abs(difference) < _SAME_SURFACE).any():
            continue
        terms = np.where([agrees, np.isfinite(difference)], [difference, ~agrees], np.nan)
        approach, dissent = smoothed(bridged(terms.astype(np.float32)), 2.0)
        offers[number] = np.where(dissent < _MOST_DISSENT, moved + approach, np.nan)
        noises.append(float(np.std((difference - approach)[agrees])))
    return offers, float(np.median(noises)) if noises else 0.0


def _median(votes: Floats) -> Floats:
    """Return each column's middle vote; of two, that which lies nearer to the first row."""
    ordered, counts = np.sort(votes, axis=0), np.isfinite(votes).sum(axis=0)
    low, high = np.take_along_axis(ordered, np.array([(counts - 1) // 2, counts // 2]), axis=0)
    return np.where(np.abs(low - votes[0]) <= np.abs(high - votes[0]), low, high)
