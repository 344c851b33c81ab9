"""The candidates that a frame's neighbours in time or depth offer.

Each is the frame's own fill u, plus the change Δ = Σ w·(neighbour - u) that `prediction` weighs,
less what the rim of the hole shows to be wrong with Δ. So a flicker of the lamp leaves no seam, and
where no neighbour saw the place, u remains. One candidate takes the scene to stand still but for a
drift, and the other follows its motion.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import NoteKind
from napari_holefill.raster.estimate import ErrorTerms, Estimate
from napari_holefill.raster.methods.neighbours import motion, prediction
from napari_holefill.raster.methods.neighbours.pyramid import (
    bands_of,
    bridged,
    joined,
    levels_of,
    smoothed,
)
from napari_holefill.raster.methods.texture.fill import textured
from napari_holefill.raster.patch import LAGS, Patch
from napari_holefill.raster.uncertainty.model import usual_deviations
from napari_holefill.raster.validation.blend import Candidate
from napari_holefill.raster.validation.scores import Attempt

NEIGHBOURS = NoteKind(
    "neighbours",
    "The neighbouring frames in time or depth had a share in the fill. Filled pixels are therefore "
    "no evidence of a change from one frame to the next.",
)
# On each side, frames are taken until they have seen nearly all of the holes so many times.
_SIGHTINGS, _NEARLY_ALL = 2, 0.9
# A neighbour is of use if it has values in this share of the measured pixels.
_LEAST_OVERLAP = 0.25
# Two frames show the same if so many of their pixels correlate so much.
_FEWEST_TO_MATCH, _SAME_SCENE = 200, 0.8


@dataclass(frozen=True)
class Aligned:
    """A frame and its neighbours, scaled by `units` to a spread of 1, with NaN in their holes.

    `own` is (channels, height, width), and `frames` has one like it for each of the rising `lags`.
    `slips` are the fractions of a pixel by which each of those is still shifted.
    """

    own: Floats
    frames: Floats
    lags: Ints
    levels: Floats
    units: Floats
    slips: Floats

    @classmethod
    def of(cls, patch: Patch, numbers: Ints) -> "Aligned":
        """Take some of the patch's neighbours as they lie."""
        frames = patch.neighbour_frames[numbers]
        own = np.where(patch.known, patch.values, np.nan)
        rows = slice(None, None, 1 + patch.known.size // 20_000)
        sample = np.concatenate([own[None, :, rows], frames[:, :, rows]])
        sample = sample if np.isfinite(sample).any() else np.concatenate([own[None], frames])
        levels = np.nanmean(sample, axis=(0, 2, 3))[:, None, None]
        units = np.nanmean(np.abs(sample - levels), axis=(0, 2, 3))[:, None, None]
        units = np.where(units > 1e-12 * np.abs(levels), units, 1.0)
        own, frames = (((images - levels) / units).astype(np.float32) for images in (own, frames))
        return cls(own, frames, np.array(LAGS)[numbers], levels, units, np.zeros((len(frames), 2)))

    def without_drift(self) -> "Aligned":
        """Shift each neighbour onto the frame, and undo any flicker or bleaching."""
        shifts = motion.shifts_from(self.own.mean(axis=0), self.frames.mean(axis=1))
        frames = motion.shifted(self.frames, shifts)
        for frame in frames:
            for own, other in zip(self.own, frame, strict=True):
                _match_brightness(own, other)
        return replace(self, frames=frames, slips=shifts - np.rint(shifts))

    def without_motion(self) -> "Aligned":
        """Warp each neighbour onto the frame."""
        at = int(np.searchsorted(self.lags, 0))
        film, still = self.frames.mean(axis=1), np.zeros((2, *self.own.shape[1:]), np.float32)
        film = motion.followed(film, self.lags, still, self.slips) if self.slips.any() else film
        film = np.insert(film, at, self.own.mean(axis=0), axis=0)
        field = motion.velocities(film, np.insert(self.lags, at, 0))
        moved = [
            motion.followed(own, self.lags, field, self.slips) for own in self.frames.swapaxes(0, 1)
        ]
        return replace(self, frames=np.stack(moved, axis=1), slips=0 * self.slips)

    def nearest_pair(self, at: Bools) -> list[int]:
        """Return the two nearest neighbours that see some pixels, one on each side if possible."""
        cover = np.isfinite(self.frames[:, 0, at]).mean(axis=1)
        cost = np.abs(self.lags) + 2 * len(LAGS) * (cover < 0.5 * cover.max())
        first = int(cost.argmin())
        cost = cost + len(LAGS) * (self.lags * self.lags[first] > 0.0)
        cost[first] = 8 * len(LAGS)
        return [first, int(cost.argmin())]


def _match_brightness(own: Floats, other: Floats) -> None:
    """Give the `other` image the level and the contrast of `own`, if they show the same."""
    pair = np.array([image[:: 1 + own.size // 20_000].ravel() for image in (own, other)])
    if (pair := pair[:, np.isfinite(pair).all(axis=0)]).shape[1] < _FEWEST_TO_MATCH:
        return
    (own_variance, shared), (_, variance) = np.cov(pair)
    if shared > _SAME_SCENE * np.sqrt(own_variance * variance) + 1e-9:
        other -= pair[1].mean()
        other *= np.sqrt(own_variance / variance)
        other += pair[0].mean()


def has_neighbours(patch: Patch) -> bool:
    """Tell whether frames travel with the patch that have something in common with it."""
    return patch.neighbours is not None and len(useful_neighbours(patch)) > 0


def useful_neighbours(patch: Patch) -> Ints:
    """Return the numbers of the nearest neighbours that suffice to see the holes."""
    seen, middle = np.isfinite(patch.neighbour_frames[:, 0]), len(LAGS) // 2
    least, chosen = _LEAST_OVERLAP * np.count_nonzero(patch.known), []
    for side in (range(middle - 1, -1, -1), range(middle, len(LAGS))):
        sightings = np.zeros(np.count_nonzero(patch.wanted), int)
        for number in side:
            if np.count_nonzero(seen[number] & patch.known) > least:
                chosen.append(number)
                sightings += seen[number][patch.wanted]
            if np.count_nonzero(sightings >= _SIGHTINGS) >= _NEARLY_ALL * len(sightings):
                break
    return np.array(sorted(chosen), int)


def neighbour_candidates(patch: Patch, _: Bools) -> list[Candidate]:
    """Propose the neighbours as they lie but for a drift, and along the motion."""
    return [
        Candidate(partial(_fill, follow), NEIGHBOURS(), terms=partial(_error_terms, follow))
        for follow in (False, True)
    ]


def _steadied(attempt: Attempt) -> Aligned | None:
    numbers = useful_neighbours(attempt.patch)
    return Aligned.of(attempt.patch, numbers).without_drift() if len(numbers) else None


def _fill(follow: bool, attempt: Attempt) -> Estimate:
    patch, values = attempt.patch, textured(attempt).values.copy()
    if (aligned := attempt.once(_steadied)) is None:
        return Estimate(values)
    aligned = aligned.without_motion() if follow else aligned
    pair = aligned.nearest_pair(patch.wanted)
    # The change is needed in the holes, and on their rims.
    near = [level > 1e-4 for level in levels_of(smoothed(patch.wanted.astype(np.float32), 2.0))]
    for channel, filled in enumerate(values):
        bands, differences = _bands(aligned, channel, filled, patch)
        parts = zip(bands, prediction.covariances(bands), differences, near, strict=True)
        change = joined(
            [
                prediction.weighted(_neighbours_in(band), covariance, terms, at, pair)
                for band, covariance, terms, at in parts
            ]
        )
        change -= bridged(np.where(patch.known & near[0], change, np.nan))
        filled += aligned.units[channel] * change * patch.wanted
    return Estimate(values)


def _bands(
    aligned: Aligned, channel: int, filled: Floats, patch: Patch
) -> tuple[list[prediction.Band], list[Floats]]:
    """Return the bands of a filled frame and its neighbours, and those of their differences."""
    own = ((filled - aligned.levels[channel]) / aligned.units[channel]).astype(np.float32)
    own = bridged(np.where(patch.known | patch.wanted, own, np.nan))
    frames = aligned.frames[:, channel]
    bands = bands_of(np.array([own, *bridged(frames - own)]))
    whole = [np.concatenate([band[:1], band[:1] + band[1:]]) for band in bands]
    seen = np.array([patch.known, *np.isfinite(frames)])
    return prediction.with_seen(whole, seen), [band[1:] for band in bands]


def _neighbours_in(band: prediction.Band) -> prediction.Band:
    return prediction.Band(band.detail[1:], band.seen[1:])


def _error_terms(follow: bool, filled: Patch) -> ErrorTerms:
    """Return the error of filling what the neighbours do not predict.

    To that comes the frame's own error where none saw the place, and their unusual disagreement.
    """
    if (aligned := _steadied(Attempt(filled))) is None:
        return ErrorTerms()
    aligned = aligned.without_motion() if follow else aligned
    basis, spread = np.zeros((2, *filled.values.shape))
    pair = aligned.nearest_pair(filled.wanted)
    for channel, values in enumerate(filled.values):
        bands = _bands(aligned, channel, values, filled)[0]
        weights = map(prediction.usual_weights, prediction.covariances(bands))
        parts = zip(bands, weights, strict=True)
        basis[channel] = joined([b.detail[0] - np.tensordot(w, b.detail[1:], 1) for b, w in parts])
        squares = smoothed(bridged(np.subtract(*aligned.frames[pair, channel])) ** 2, 2.0)
        spread[channel] = np.sqrt(np.maximum(squares - squares[filled.known].mean(), 0)) / 2
    spread *= aligned.units
    if (unseen := np.isnan(aligned.frames[:, 0]).all(axis=0) & filled.wanted).any():
        spread = np.hypot(spread, unseen * usual_deviations(filled.bare()))
    return ErrorTerms(basis * aligned.units, spread)
