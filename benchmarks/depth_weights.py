"""Fit the weights of the cues by which `auto` fills depth frames.

    python benchmarks/depth_weights.py FOLDER

Each .npz file in the folder is one frame: `given` with NaN in its holes, `truth`, `measure`
("depth" or "disparity"), and optionally `guide` and `importance`. The weights minimise the mean
logarithm of each frame's continuous ranked probability score, which is the mean absolute error of
a whole distribution of offers. The script prints the two tables called CUES.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from napari_holefill.raster.methods.depth import offers, votes
from napari_holefill.raster.methods.depth.edges import Camera, guide_colours
from napari_holefill.raster.methods.depth.surfaces import Surfaces

PIXELS = 1500
# A frame has few large structures, so without this penalty the weights would learn them by heart.
PENALTY = 1.5e-3


class Frame:
    """One frame, with a sample of the missing pixels whose truth is known."""

    def __init__(self, path):
        """Load the file and cast its rays."""
        file = np.load(path)
        known, self.importance = np.isfinite(file["given"]), float(file.get("importance", 1))
        surfaces = Surfaces.of(np.nan_to_num(file["given"]), known, str(file["measure"]))
        bands = list(np.atleast_3d(file["guide"]).transpose(2, 0, 1)) if "guide" in file else []
        colours = guide_colours([band.astype(float) for band in bands], surfaces.nearness, known)
        surfaces = surfaces.vouched_by(colours, known)
        known = surfaces.known
        camera = Camera.of(surfaces, str(file["measure"]), colours)
        self.scene = offers.scene_of(surfaces, ~known, colours, camera)
        self.mix = np.array([1 - camera.doubt, camera.doubt, colours.size > 0])
        self.truth = (
            np.where(np.isnan(file["given"]), file["truth"], np.nan)[~known] - surfaces.level
        ) / surfaces.unit
        scored = np.flatnonzero(np.isfinite(self.truth))
        self.sample = np.random.default_rng(0).permutation(scored)[:PIXELS]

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
    """Print and return the best weights. Those that are 0 in the table stay 0."""
    start = np.array(list(cues.values()))
    free = start != 0
    total = sum(frame.importance for frame in frames)

    def loss(flat):
        weights = flat.reshape(start.shape)
        value, slope = PENALTY / 2 * np.sum(weights**2), PENALTY * weights
        for frame, table in zip(frames, tables, strict=True):
            own, gradient = score(table, weights @ frame.mix)
            value += frame.importance / total * np.log(own)
            slope += frame.importance / total * np.outer(gradient, frame.mix) / own
        return value, (slope * free).ravel()

    found = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 20})
    weights = found.x.reshape(start.shape).round(1) + 0.0
    rows = (f'    "{cue}": {tuple(row)},' for cue, row in zip(cues, weights.tolist(), strict=True))
    print("CUES = {", *rows, "}", sep="\n")
    return weights


def main():
    frames = [Frame(path) for path in sorted(Path(sys.argv[1]).glob("*.npz"))]
    first = fit(frames, [frame.offers() for frame in frames], offers.CUES)
    fit(frames, [frame.votes(first) for frame in frames], votes.CUES)


if __name__ == "__main__":
    main()
