"""Fill a frame of which nothing is measured, from the frames before and after it.

Such a frame has no room for test holes. So the loss is rehearsed on intact frames nearby: they show
how to weigh the neighbours, plain and along the motion, and how large the error is.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.notes import lower_bound
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.methods.neighbours import motion, prediction
from napari_holefill.raster.methods.neighbours.candidates import NEIGHBOURS, Aligned
from napari_holefill.raster.methods.neighbours.pyramid import bands_of, bridged, joined, smoothed
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.patch import Patch

_UNREHEARSED = lower_bound("unrehearsed", "too few frames are intact to test a lost one on")
_MOST_REHEARSALS = 3
# A frame counts as intact if it has this share of the pixels that the best one has.
_INTACT = 0.5


@dataclass(frozen=True)
class _Sources:
    """One channel of the neighbours of a frame: plain, and then along the motion.

    `straight` is the straight line in time between the `pair` of moved ones, and `gap` the local
    mean square of their difference.
    """

    frames: Floats
    pair: list[int]
    straight: Floats
    gap: Floats

    def bands(self, first: Floats) -> list[prediction.Band]:
        """Return the bands of a frame, and of the sources behind it."""
        frames = np.array([first, *self.frames])
        whole = self.straight + bridged(frames - self.straight)
        return prediction.with_seen(bands_of(whole), np.isfinite(frames))

    def predicted(self, covariances: list[Floats]) -> Floats:
        """Return the frame. Its broadest shading is that of the straight line."""
        details = []
        for band, covariance in zip(self.bands(self.straight)[:-1], covariances, strict=False):
            others = prediction.Band(band.detail[1:], band.seen[1:])
            everywhere = np.ones(band.detail.shape[1:], bool)
            # Where the sources have holes, the straight line stands in for them.
            terms = others.detail - band.detail[0]
            change = prediction.weighted(others, covariance, terms, everywhere, self.pair)
            usual = prediction.Band(others.detail, np.ones_like(others.seen))
            same = np.repeat(band.detail[:1], len(terms), axis=0)
            kept = prediction.weighted(usual, covariance, same, everywhere, self.pair)
            details.append(kept + change)
        return joined([*details, bands_of(self.straight)[-1]])


def is_lost(patch: Patch) -> bool:
    """Tell whether the patch has nothing but its neighbours to be filled from."""
    return patch.neighbours is not None and not patch.known.any()


def fill_lost(patch: Patch) -> Estimate:
    """Fill a lost frame in place."""
    return upright(_fill_lost, patch)


def _fill_lost(patch: Patch) -> Estimate:
    counts = np.isfinite(patch.neighbour_frames[:, 0]).sum(axis=(1, 2))
    film = Aligned.of(patch, np.flatnonzero(counts >= _INTACT * counts.max()))
    lags, rehearsals = _rehearsals(film.lags.tolist())
    real = _sources(film, 0, lags)
    tests = [(_sources(film, at, own), film.frames[film.lags == at][0]) for at, own in rehearsals]
    spread = np.zeros(patch.values.shape)
    for channel, sources in enumerate(real):
        checkpoint(channel / len(real))
        values, squares = _predicted(sources, [(s[channel], t[channel]) for s, t in tests])
        values = film.levels[channel] + film.units[channel] * values
        np.copyto(patch.values[channel], values, where=patch.wanted)
        spread[channel] = film.units[channel] * np.sqrt(squares)
    notes = (NEIGHBOURS(),) if tests else (NEIGHBOURS(), _UNREHEARSED())
    return Estimate(patch.values, notes, error=ErrorModel.stated(spread, patch.wanted))


def _predicted(real: _Sources, tests: list[tuple[_Sources, Floats]]) -> tuple[Floats, Floats]:
    """Return a channel of the frame, and the variance of its error."""
    if not tests:
        squares = real.gap + real.gap.mean() if real.gap.any() else real.gap + real.straight.var()
        return real.straight, squares / 2
    covariances = prediction.covariances(*(sources.bands(truth) for sources, truth in tests))
    misses = np.array([(sources.predicted(covariances) - truth) ** 2 for sources, truth in tests])
    gaps = np.array([sources.gap for sources, _ in tests])[np.isfinite(misses)]
    # Half of the error is taken to be even, and half to lie where the neighbours disagree.
    relative = (real.gap + 1e-12) / (gaps.mean() + 1e-12)
    return real.predicted(covariances), np.nanmean(misses) * (1 + relative) / 2


def _rehearsals(intact: list[int]) -> tuple[Ints, list[tuple[int, Ints]]]:
    """Return the lags to fill from, and the intact frames to rehearse on, each with its own lags.

    A rehearsal has its sources as far away as the real ones if it can, and else as near to that.
    """
    before, after = [lag for lag in intact if lag < 0], [lag for lag in intact if lag > 0]
    lags = np.array([before[-1], after[0]] if before and after else before[-2:] + after[:2])
    offers = []
    for at in intact:
        others = np.array([lag - at for lag in intact if lag != at])
        for side in (1, -1) if len(others) else ():
            own = others[np.abs(others[:, None] - side * lags).argmin(axis=0)]
            if len(set(own.tolist())) == len(lags) and (own * side * lags > 0).all():
                offers.append((int(np.abs(own - side * lags).sum()), abs(at), at, own))
                break
    offers.sort(key=lambda offer: offer[:3])
    best = [(at, own) for misfit, _, at, own in offers if misfit == offers[0][0]]
    return lags, best[:_MOST_REHEARSALS]


def _sources(film: Aligned, at: int, lags: Ints) -> list[_Sources]:
    """Return, for each channel, the frames that lie `lags` from the frame `at`."""
    plain = film.frames[np.searchsorted(film.lags, at + lags)]
    moved, shares = plain, np.eye(len(lags))[np.abs(lags).argmin()]
    if len(lags) == 2:
        drift = motion.shifts_from(plain[0].mean(axis=0), plain[1:].mean(axis=1))[0]
        shifts = np.rint(lags[0] * drift / (lags[1] - lags[0])).astype(int) + [0 * drift, drift]
        order = np.argsort(lags)
        steady = replace(film, frames=motion.shifted(plain, shifts)[order], lags=lags[order])
        moved = steady.without_motion().frames[order]
        shares = np.abs(lags[::-1]) / np.abs(lags).sum() if lags.prod() < 0 else shares
    found = []
    for own_plain, own_moved in zip(plain.swapaxes(0, 1), moved.swapaxes(0, 1), strict=True):
        straight = _mean(own_moved, shares)
        straight = bridged(np.where(np.isnan(straight), _mean(own_plain, shares), straight))
        gap = smoothed(bridged((own_moved[0] - own_moved[-1]) ** 2), 2.0)
        pair = [len(lags), 2 * len(lags) - 1]
        found.append(_Sources(np.concatenate([own_plain, own_moved]), pair, straight, gap))
    return found


def _mean(frames: Floats, shares: Floats) -> Floats:
    """Return the weighted mean of the frames that see each pixel, or NaN."""
    weights = np.isfinite(frames) * (shares[:, None, None] + 1e-6).astype(np.float32)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(weights * frames, axis=0) / weights.sum(axis=0))
