"""Fill a frame of which nothing is measured, from the frames before and after it.

Such a frame has no room for test holes. So the loss is rehearsed on intact frames nearby: they show
how to weigh the neighbours, plain and along the motion, and how large the error is.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_holefill.core.arrays import Floats, Ints
from napari_holefill.core.notes import lower_bound
from napari_holefill.core.threads import checkpoint
from napari_holefill.raster.estimate import ErrorModel, Estimate
from napari_holefill.raster.grid.distance import nearest_known
from napari_holefill.raster.methods.neighbours import motion
from napari_holefill.raster.methods.neighbours.candidates import NEIGHBOURS, Aligned
from napari_holefill.raster.methods.neighbours.pyramid import (
    bands_of,
    bridged,
    joined,
    levels_of,
    smoothed,
)
from napari_holefill.raster.methods.orientation import upright
from napari_holefill.raster.patch import LAGS, Patch

_UNREHEARSED = lower_bound("unrehearsed", "too few frames are intact to test a lost one on")
_MOST_REHEARSALS = 3
# A weight of 1 must lower the squared error of the rehearsals by this share.
_CAUTION = 0.003
# A frame counts as intact if it has this share of the pixels that the best one has.
_INTACT = 0.5


@dataclass(frozen=True)
class _Sources:
    """One channel of a frame by a straight line in time: `plain`, and `moved` along the motion.

    `gap` is the local mean square of the difference between the two moved neighbours.
    """

    plain: Floats
    moved: Floats
    gap: Floats

    def terms(self) -> list[Floats]:
        """Return each band of both images, split by whether the neighbours agree there."""
        bands = bands_of(np.array([self.plain, self.moved]))[:-1]
        calm = levels_of(1 / (1 + self.gap / (self.gap.mean() + np.float32(1e-12))))
        return [np.concatenate([b * c, b * (1 - c)]) for b, c in zip(bands, calm, strict=False)]

    def predicted(self, weights: list[Floats]) -> Floats:
        """Return the moved image, changed by the weighted terms."""
        changes = [np.tensordot(w, t, 1) for w, t in zip(weights, self.terms(), strict=True)]
        return self.moved + joined(changes)


def is_lost(patch: Patch) -> bool:
    """Tell whether the patch has nothing but its neighbours to be filled from."""
    return patch.neighbours is not None and not patch.known.any()


def fill_lost(patch: Patch, stepped: bool = False) -> Estimate:
    """Fill a lost frame in place. If it is `stepped`, no value lies between two surfaces."""
    return upright(partial(_fill_lost, stepped), patch)


def _fill_lost(stepped: bool, patch: Patch) -> Estimate:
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
        if stepped:
            offers = patch.neighbour_frames[np.searchsorted(LAGS, lags), channel]
            guess, values = values, _closest(values, offers)
            squares = squares + ((values - guess) / film.units[channel]) ** 2
        np.copyto(patch.values[channel], values, where=patch.wanted)
        spread[channel] = film.units[channel] * np.sqrt(squares)
    notes = (NEIGHBOURS(),) if tests else (NEIGHBOURS(), _UNREHEARSED())
    return Estimate(patch.values, notes, error=ErrorModel.stated(spread, patch.wanted))


def _closest(guess: Floats, frames: Floats) -> Floats:
    """Return, of the frames' nearest measured values, that which is closest to the guess."""
    places = np.indices(guess.shape)
    offers = np.array([own[*(places + nearest_known(np.isfinite(own)))] for own in frames])
    return np.take_along_axis(offers, np.abs(offers - guess).argmin(axis=0)[None], axis=0)[0]


def _predicted(real: _Sources, tests: list[tuple[_Sources, Floats]]) -> tuple[Floats, Floats]:
    """Return a channel of the frame, and the variance of its error."""
    if not tests:
        squares = real.gap + real.gap.mean() if real.gap.any() else real.gap + real.moved.var()
        return real.moved, squares / 2
    weights = _weights(tests)
    misses = np.array([(sources.predicted(weights) - truth) ** 2 for sources, truth in tests])
    gaps = np.array([sources.gap for sources, _ in tests])[np.isfinite(misses)]
    # Half of the error is taken to be even, and half to lie where the neighbours disagree.
    relative = (real.gap + 1e-12) / (gaps.mean() + 1e-12)
    return real.predicted(weights), np.nanmean(misses) * (1 + relative) / 2


def _weights(tests: list[tuple[_Sources, Floats]]) -> list[Floats]:
    """Fit, in each band, the terms to what the moved image misses of the true frames."""
    products: dict[int, Floats] = {}
    for sources, truth in tests:
        misses = bands_of(bridged(truth - sources.moved))
        seen = levels_of(np.isfinite(truth).astype(np.float32))
        for number, terms in enumerate(sources.terms()):
            rows = (np.array([*terms, misses[number]]) * seen[number]).reshape(len(terms) + 1, -1)
            products[number] = products.get(number, 0) + rows.astype(float) @ rows.T.astype(float)
    weights = []
    for sums in products.values():
        ridge = (_CAUTION * sums[-1, -1] + 1e-6 * sums.trace() + 1e-12) * np.eye(len(sums) - 1)
        weights.append(np.linalg.solve(sums[:-1, :-1] + ridge, sums[-1, :-1]).astype(np.float32))
    return weights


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
        shifts, order = np.outer(lags, drift) / (lags[1] - lags[0]), np.argsort(lags)
        frames, slips = motion.shifted(plain, shifts)[order], (shifts - np.rint(shifts))[order]
        steady = replace(film, frames=frames, lags=lags[order], slips=slips)
        moved = steady.without_motion().frames[order]
        shares = np.abs(lags[::-1]) / np.abs(lags).sum() if lags.prod() < 0 else shares
    found = []
    for own_plain, own_moved in zip(plain.swapaxes(0, 1), moved.swapaxes(0, 1), strict=True):
        still, moving = _mean(own_plain, shares), _mean(own_moved, shares)
        moving = bridged(np.where(np.isnan(moving), still, moving))
        gap = smoothed(bridged((own_moved[0] - own_moved[-1]) ** 2), 2.0)
        found.append(_Sources(np.where(np.isnan(still), moving, still), moving, gap))
    return found


def _mean(frames: Floats, shares: Floats) -> Floats:
    """Return the weighted mean of the frames that see each pixel, or NaN."""
    weights = np.isfinite(frames) * (shares[:, None, None] + 1e-6).astype(np.float32)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(weights * frames, axis=0) / weights.sum(axis=0))
