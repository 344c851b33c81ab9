"""What the labels say of the hidden part of a cell.

A fill does not know where a cell ends, so it mixes the background into it. The labels do know. The
mean of a cell's hidden pixels is kriged from its own measured ones, with a drift for its dim edge.
That estimate and the fill's are then weighted by their precision, so a fill that knows more, as
from the frames before and after, keeps its say.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import softmax

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.core.chunked.windows import grown
from napari_holefill.core.threads import checkpoint

MARGIN = 3
"""The width, in pixels, of the surroundings that a cell is compared with."""

# A cell is kriged from the means of about this many blocks of its pixels.
_BLOCKS, _FEWEST_BLOCKS = 120, 8
# The reach of the covariance, and the width of the dim edge, as shares of the cell's depth.
_REACH, _EDGE = 1.5, 0.25
# The variances of a cell's texture and of the dimming at its edge, over that of its noise. Each
# model counts by its likelihood.
_MODELS = ((0, 0), (0, 1000), (0.3, 0), (0.3, 1000), (10, 1000))
# Labels outline objects if these differ from their surroundings by this many standard deviations.
_LEAST_CONTRAST = 1.0
_MOST_COMPARED = 50


@dataclass(frozen=True)
class HiddenMeans:
    """For each region, the mean of its made-up pixels and the variance of that; NaN if unknown."""

    means: Floats
    variances: Floats

    @classmethod
    def of(
        cls, values: Array, numbers: Ints, count: int, known: Bools, hidden: Bools
    ) -> "HiddenMeans":
        """Estimate them in a frame or a volume whose regions have the `numbers` 1 to `count`."""
        found = np.full((2, count), np.nan)
        boxes = [box and grown(box, MARGIN, numbers.shape) for box in ndimage.find_objects(numbers)]
        damaged = np.flatnonzero(np.bincount(numbers[hidden], minlength=count + 1)[1:])
        contrasts = [
            _contrast(values[boxes[n]], numbers[boxes[n]], n + 1, known[boxes[n]])
            for n in range(0, len(boxes), 1 + len(boxes) // _MOST_COMPARED)
            if boxes[n] and len(damaged)
        ]
        contrasts = [contrast for contrast in contrasts if not np.isnan(contrast)]
        if contrasts and abs(np.median(contrasts)) > _LEAST_CONTRAST:
            for n in damaged:
                checkpoint(0.0)
                box = boxes[n]
                found[:, n] = _kriged(values[box], numbers[box] == n + 1, known[box], hidden[box])
        return cls(*found)

    def shifts(self, drawn: Floats) -> Floats:
        """Return what to add to the (samples, regions) hidden means `drawn` by the fill."""
        centre, spread = drawn.mean(axis=0), drawn.var(axis=0, ddof=1)
        # A fill that is further from this estimate than both allow has understated its error.
        variance = np.maximum(spread, (centre - self.means) ** 2 - self.variances)
        with np.errstate(invalid="ignore", divide="ignore"):
            share = variance / (variance + self.variances)
            # Both err for the same reasons, so their errors are taken to add up.
            error = share * np.sqrt(self.variances) + (1 - share) * np.sqrt(spread)
            error = np.sqrt(error**2 + share * (1 - share) * (centre - self.means) ** 2)
            scores = np.nan_to_num((drawn - centre) / np.sqrt(spread))
            return np.nan_to_num(centre + share * (self.means - centre) + error * scores - drawn)


def _contrast(values: Array, numbers: Ints, number: int, known: Bools) -> float:
    """Return by how much a region's outer pixels differ from those around it, for their spread."""
    inside = numbers == number
    around = ndimage.maximum_filter(inside, 2 * MARGIN + 1) & (numbers == 0) & known
    if min((own := values[inside & known]).size, around.sum()) < _FEWEST_BLOCKS:
        return np.nan
    own, other = own.astype(float), values[around].astype(float)
    spread = np.sqrt((own.var() + other.var()) / 2)
    return float(np.clip((own.mean() - other.mean()) / max(spread, 1e-300), -100, 100))


def _kriged(values: Array, inside: Bools, known: Bools, hidden: Bools) -> tuple[float, float]:
    """Return the mean of one cell's hidden pixels, and its variance, by universal kriging."""
    depth = ndimage.distance_transform_edt(inside)
    side = max((inside.sum() / _BLOCKS) ** (1 / inside.ndim), 1.0)
    images = np.exp(-depth / (_EDGE * depth.max())), values
    counts, places, (edge, means) = _blocks(inside & known, side, *images)
    if len(counts) < _FEWEST_BLOCKS:
        return np.nan, np.nan
    sizes, targets, (hidden_edge,) = _blocks(inside & hidden, side, images[0])
    shares, reach = sizes / sizes.sum(), _REACH * depth.max()

    def covariance(first: Floats, second: Floats) -> Floats:
        return np.asarray(np.exp(-np.hypot(cdist(first, second), (side - 1) / 4) / reach))

    # The last row and column are those of the hidden mean.
    texture = np.empty((len(counts) + 1,) * 2)
    texture[:-1, :-1] = covariance(places, places)
    texture[-1, :-1] = texture[:-1, -1] = covariance(places, targets) @ shares
    texture[-1, -1] = shares @ covariance(targets, targets) @ shares
    edge, noise = np.append(edge, shares @ hidden_edge), np.diag(1 / np.append(counts, sizes.sum()))
    fits = [
        _predicted(noise + grain * texture + dimming * np.outer(edge, edge), means - means.mean())
        for grain, dimming in _MODELS
    ]
    likelihoods, estimates, variances = np.transpose(fits)
    weights = softmax(likelihoods)
    estimate = weights @ estimates
    return means.mean() + estimate, weights @ (variances + (estimates - estimate) ** 2)


def _predicted(covariance: Floats, values: Floats) -> tuple[float, float, float]:
    """Krige the last entry of a covariance matrix, whose scale is unknown, from the other `values`.

    Return the model's restricted log-likelihood, the estimate and its variance.
    """
    factor = np.linalg.cholesky(covariance[:-1, :-1])
    columns = np.column_stack([values, np.ones(len(values)), covariance[:-1, -1]])
    white, ones, towards = solve_triangular(factor, columns, lower=True, check_finite=False).T
    precision, freedom = ones @ ones, len(values) - 1
    mean = ones @ white / precision
    residuals = white - mean * ones
    scale = max(residuals @ residuals / freedom, 1e-300)
    likelihood = -np.log(factor.diagonal()).sum() - np.log(precision) / 2
    variance = covariance[-1, -1] - towards @ towards + (1 - ones @ towards) ** 2 / precision
    return likelihood - freedom * np.log(scale) / 2, mean + towards @ residuals, scale * variance


def _blocks(pixels: Bools, side: float, *images: Array) -> tuple[Ints, Floats, list[Floats]]:
    """Return the number of `pixels` in each block that has any, their centre, and their means."""
    at = np.nonzero(pixels)
    blocks = np.ravel_multi_index([(axis / side).astype(int) for axis in at], pixels.shape)
    _, members, counts = np.unique(blocks, return_inverse=True, return_counts=True)
    means: list[Floats] = [
        np.bincount(members, own) / counts for own in (*at, *(one[at] for one in images))
    ]
    return counts, np.column_stack(means[: len(at)]), means[len(at) :]
