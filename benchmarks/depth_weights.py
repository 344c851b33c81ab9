"""Fit the weights of the cues by which `auto` fills depth frames.

    python benchmarks/depth_weights.py FOLDER

Each file SCENE-NAME.npz in the folder is one frame: `given` with NaN in its holes, `truth`,
`measure` ("depth" or "disparity"), and optionally `guide` and `importance`. The weights minimise
the mean logarithm of each frame's continuous ranked probability score, which is the mean absolute
error of a whole distribution of offers. Each scene is first left out of the fit, and filled with
the weights of the others. Then the script prints the two tables called CUES, fitted on all scenes.
Last, it fits SPREADS for the weights that are in use.
"""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import minimize

import napari_holefill as hf
from napari_holefill.raster.methods.depth import fill, offers, votes
from napari_holefill.raster.patch import Patch

PIXELS = 1000
# A frame has few large structures, so without this penalty the weights would learn them by heart.
PENALTY = 1.5e-3
# An error bar that is too small is the worse fault, so the fit aims at this many times the error.
CAUTION = 1.1


class Frame:
    """One frame, with a sample of the missing pixels whose truth is known."""

    def __init__(self, path):
        """Load the file and cast its rays."""
        self.name, self.file = path.stem, dict(np.load(path))
        given, guide = self.file["given"], self.file.get("guide")
        self.options = {"measure": str(self.file["measure"]), "guide": guide}
        self.importance, holes = float(self.file.get("importance", 1)), np.isnan(given)
        bands = None if guide is None else np.atleast_3d(guide).transpose(2, 0, 1).astype(float)
        self.patch = patch = Patch(np.nan_to_num(given)[None], ~holes, holes, guide=bands)
        self.seen = seen = fill.Sighting.of(patch, 0, self.options["measure"], None)
        surfaces, unreliability = seen.surfaces, seen.camera.unreliability
        self.scene = offers.scene_of(surfaces, ~surfaces.known, seen.colours, seen.camera)
        self.mix = np.array([1 - unreliability, unreliability, seen.colours.size > 0])
        truth = np.where(holes, self.file["truth"], np.nan)[~surfaces.known]
        self.truth = (truth - surfaces.level) / surfaces.unit
        scored = np.flatnonzero(np.isfinite(self.truth))
        self.sample = np.random.default_rng(0).permutation(scored)[:PIXELS]

    def error(self, first, second):
        """Return the mean absolute error of the whole fill, with these two tables of weights."""
        given = self.file["given"]
        with (
            mock.patch.dict(offers.CUES, zip(offers.CUES, first, strict=True)),
            mock.patch.dict(votes.CUES, zip(votes.CUES, second, strict=True)),
        ):
            filled = hf.fill(given, region="all", **self.options).data
        return np.nanmean(np.abs(filled - self.file["truth"])[np.isnan(given)])

    def misses(self):
        """Return the errors, and where surfaces meet the offers' variance and the distance."""
        patch, unit = self.patch, abs(self.seen.surfaces.unit)
        with mock.patch.dict(fill.SPREADS, dict.fromkeys(fill.SPREADS, (1.0, 0.0, 0.0))):
            spread, plain = fill.fill_channel(patch, 0, self.options["measure"], self.seen)
        errors = (patch.values[0] - self.file["truth"]) / unit
        scored = patch.wanted & np.isfinite(errors)
        found = np.array([errors, (spread / unit) ** 2, patch.depth() * ~plain])[:, scored]
        return found[:, :: 1 + found.shape[1] // (2 * PIXELS)]

    def offers(self):
        """Return the table for the first step."""
        rims = np.empty((16, 3))
        return self._table(
            offers.MOST_OFFERS,
            len(offers.CUES),
            lambda i, *out: offers.list_offers(self.scene, i, rims, *out),
        )

    def votes(self, weights):
        """Return the table for the second step, after a first with these weights."""
        scene = self.scene
        voters = votes.voters_of(scene, offers.best_offers(scene, weights @ self.mix))
        return self._table(
            votes.MOST_VOTES,
            len(votes.CUES),
            lambda i, *out: votes.list_votes(
                voters, scene.colours, int(scene.rows[i]), int(scene.columns[i]), *out
            ),
        )

    def _table(self, most, kinds, write):
        """Return each pixel's sorted errors, which of them exist, and their cues."""
        values = np.zeros((len(self.sample), 4, most))
        cues = np.zeros((len(self.sample), most, kinds))
        counts = [write(int(i), *out) for i, *out in zip(self.sample, values, cues, strict=True)]
        order = np.argsort(values[:, 0], axis=1)
        errors = np.take_along_axis(values[:, 0], order, 1) - self.truth[self.sample, None]
        cues = np.take_along_axis(cues, order[..., None], 1)
        return errors.astype("f4"), order < np.c_[counts], cues.astype("f4")


def score(table, weights):
    """Return the continuous ranked probability score, and its gradient."""
    errors, exist, cues = table
    odds = np.where(exist, cues @ weights.astype("f4"), np.float32(-1e4))
    shares = np.exp(np.maximum(odds - odds.max(axis=1, keepdims=True), -40))
    shares /= shares.sum(axis=1, keepdims=True)
    below, moment = np.cumsum(shares, axis=1), np.cumsum(shares * errors, axis=1)
    apart = errors * (2 * below - 1) + moment[:, -1:] - 2 * moment
    pull = np.abs(errors) - apart
    pull = shares * (pull - np.sum(shares * pull, axis=1, keepdims=True))
    loss = np.sum(shares * (np.abs(errors) - apart / 2), axis=1).mean()
    return loss, pull.ravel() @ cues.reshape(pull.size, -1) / len(errors)


def fit(frames, tables, cues):
    """Return the best weights. Those that are 0 in the table stay 0."""
    start = np.array(list(cues.values()))
    total = sum(frame.importance for frame in frames)

    def loss(flat):
        weights = flat.reshape(start.shape)
        value, slope = PENALTY / 2 * np.sum(weights**2), PENALTY * weights
        for frame in frames:
            own, gradient = score(tables[frame], weights @ frame.mix)
            value += frame.importance / total * np.log(own)
            slope += frame.importance / total * np.outer(gradient, frame.mix) / own
        return value, (slope * (start != 0)).ravel()

    # Starting from zero keeps a scene that is left out from coming in by the weights in use.
    found = minimize(loss, 0 * start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 25})
    return found.x.reshape(start.shape).round(1) + 0.0


def fit_both(frames, offered):
    """Return the weights of the offers, and those of the votes that follow them."""
    first = fit(frames, offered, offers.CUES)
    return first, fit(frames, {frame: frame.votes(first) for frame in frames}, votes.CUES)


def fit_spreads(frames):
    """Make the errors likely, cover nine in ten, and state a little more than the real RMSE."""
    misses = [frame.misses() for frame in frames]

    def loss(flat):
        table, total = dict(zip(fill.SPREADS, flat.reshape(-1, 3), strict=True)), 0.0
        for frame, (errors, variance, distance) in zip(frames, misses, strict=True):
            a, b, c = frame.mix[:2] @ [table[frame.options["measure"]], table["unreliable"]]
            sigma = np.sqrt(a * a * variance + (b * distance) ** 2 + c * c)
            total += np.mean(np.log(sigma) + 5 * np.log1p((errors / sigma) ** 2 / 9)) / 2
            total += np.log(np.linalg.norm(sigma) / np.linalg.norm(errors) / CAUTION) ** 2
            total += 50 * max(0.9 - np.mean(1 / (1 + (errors / sigma / 2) ** 16)), 0) ** 2
        return total

    best = np.abs(minimize(loss, np.full(3 * len(fill.SPREADS), 0.5)).x).round(2).reshape(-1, 3)
    print("SPREADS =", dict(zip(fill.SPREADS, map(tuple, best.tolist()), strict=True)))


def main():
    frames = [Frame(path) for path in sorted(Path(sys.argv[1]).glob("*-*.npz"))]
    offered = {frame: frame.offers() for frame in frames}
    everything = fit_both(frames, offered)
    print("frame: mean absolute error when left out, and when fitted on")
    for scene in sorted({frame.name.partition("-")[0] for frame in frames}):
        own = [frame for frame in frames if frame.name.startswith(f"{scene}-")]
        others = fit_both([frame for frame in frames if frame not in own], offered)
        for frame in own:
            print(f"{frame.name}: {frame.error(*others):.4g}, {frame.error(*everything):.4g}")
    for cues, weights in zip((offers.CUES, votes.CUES), everything, strict=True):
        rows = zip(cues, weights.tolist(), strict=True)
        print("CUES = {", *(f'    "{cue}": {tuple(row)},' for cue, row in rows), "}", sep="\n")
    fit_spreads(frames)


if __name__ == "__main__":
    main()
