"""Kriging in which pixels that look alike in a guide are alike in value.

    C(p, q) = Σ θ[i, j] · S_i(|p - q|) · A_j(g(p), g(q))

C is the covariance of the image between the pixels p and q, and g is the guide. The S_i fall off
with distance, each at its own range. The A_j are 1, which ignores the guide; two that fall off with
the difference in the guide, which stop the fill at its edges; and the product g(p)·g(q), which lets
the image follow the guide by a factor that changes from place to place. The weights θ ≥ 0 are
fitted to the measured pixels around the holes by maximum likelihood.

References
----------
Rasmussen and Williams, "Gaussian Processes for Machine Learning", 2006, chapters 4 and 5.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.threads import map_threads

_RANGES = (2.0, 8.0, 40.0)
_BLOCK = {2: 8, 3: 4}
# The neighbours of a block: so many of the nearest measured pixels on a lattice of each stride.
_NEIGHBOURS = {2: ((1, 48), (2, 28), (4, 20), (12, 16)), 3: ((1, 72), (2, 28), (4, 16))}
# They are looked for within this many strides of a hole.
_REACH = 8
_BLOCKS_AT_ONCE = 8
_BLOCKS_TO_FIT, _ROUNDS = 32, 12
# The variance of a block's unknown mean, and of the noise that keeps its matrix regular.
_LEVEL, _JITTER = 100.0, 1e-5


@dataclass(frozen=True)
class Neighbourhoods:
    """Blocks of missing pixels, each with the measured pixels that it is filled from.

    `corners` is (blocks, axes) and `sources` (blocks, neighbours, axes). A source that is not
    `used` only pads its row. `steps` are the lengths of a pixel's sides.
    """

    corners: Ints
    sources: Ints
    used: Bools
    steps: Floats

    @classmethod
    def of(cls, known: Bools, wanted: Bools, steps: Floats) -> "Neighbourhoods":
        """Find the neighbours of each block that holds a `wanted` pixel."""
        side = _BLOCK[known.ndim]
        blocks = np.zeros([-(-length // side) for length in known.shape], bool)
        blocks[tuple(at // side for at in np.nonzero(wanted))] = True
        corners = np.argwhere(blocks) * side
        # A little off the middle, so that few pixels are equally far from it.
        centres = (corners + side / 2 - 0.487) * steps
        sources, used = [], []
        for stride, count in _NEIGHBOURS[known.ndim]:
            near = ndimage.maximum_filter(blocks, 2 * -(-_REACH * stride // side) + 1)
            near = near[np.ix_(*(np.arange(0, length, stride) // side for length in known.shape))]
            pixels = np.argwhere(known[(slice(None, None, stride),) * known.ndim] & near) * stride
            if len(pixels):
                tree = KDTree(pixels * steps, balanced_tree=False, compact_nodes=False)
                distances, numbers = tree.query(centres, count + 1)
                sources.append(pixels[np.minimum(numbers[:, :-1], len(pixels) - 1)])
                used.append(distances[:, :-1] < distances[:, -1:] - 1e-9)
        flat = np.ravel_multi_index(tuple(np.concatenate(sources, axis=1).T), known.shape).T
        flat = np.sort(np.where(np.concatenate(used, axis=1), flat, -1), axis=1)
        flat[:, 1:][flat[:, 1:] == flat[:, :-1]] = -1
        flat = -np.sort(-flat, axis=1)[:, : np.count_nonzero(flat >= 0, axis=1).max()]
        places = np.stack(np.unravel_index(np.maximum(flat, 0), known.shape), axis=-1)
        return cls(corners, places, flat >= 0, steps)


@dataclass(frozen=True)
class Likeness:
    """A fitted covariance: `weights` (ranges, kinds of likeness), and the variance of the noise."""

    weights: Floats
    noise: float

    @classmethod
    def fit(cls, values: Floats, looks: Floats, around: Neighbourhoods) -> "Likeness":
        """Fit to some neighbourhoods, each with a scale of its own. `looks` is the scaled guide."""
        some = _spread_out(around.corners, _BLOCKS_TO_FIT)
        at, used = around.sources[some], around.used[some]
        z, g = _centred(values[None], at, used)[0][..., 0], _centred(looks, at, used)[0]
        near, alike = _factors(at * around.steps, g, at * around.steps, g)
        pairs = used[:, :, None] & used[:, None]
        parts = np.array([(s * a * pairs).ravel() for s in near for a in alike])
        weights, noise = np.full((len(near), len(alike)), 0.1), 0.02
        weights *= np.array(_RANGES)[:, None] / _RANGES[1]
        for _ in range(_ROUNDS):
            matrix = (weights.ravel().astype(np.float32) @ parts).reshape(pairs.shape)
            inverse = np.linalg.inv(_regular(matrix, used, noise)) * pairs
            pulls = np.einsum("bij,bj->bi", inverse, z)
            scales = np.einsum("bi,bi->b", pulls, z) / used.sum(axis=1)
            if not scales.any():
                break
            # Rough neighbourhoods count for more, as they do in the error; flat ones for nothing.
            votes = np.sqrt(scales / scales.mean())[:, None, None]
            pulls /= np.sqrt(scales + 1e-12 * scales.mean())[:, None]
            seen, expected = votes * pulls[:, :, None] * pulls[:, None], votes * inverse
            ratios = [parts @ side.ravel().astype(np.float32) for side in (seen, expected)]
            weights *= _step(*ratios).reshape(weights.shape)
            noise *= float(_step(np.einsum("bii->", seen), np.einsum("bii->", expected)))
            weights, noise = weights / (total := weights.sum() + noise), noise / total
        return cls(weights, noise)

    def fill(self, values: Floats, looks: Floats, around: Neighbourhoods, wanted: Bools) -> Floats:
        """Return a copy of `values` with the `wanted` pixels filled."""
        filled, last = values.copy(), np.array(wanted.shape) - 1
        inside = np.argwhere(np.ones((_BLOCK[wanted.ndim],) * wanted.ndim))

        def solve(start: int) -> None:
            part = slice(start, start + _BLOCKS_AT_ONCE)
            count = np.count_nonzero(around.used[part], axis=1).max()
            at, used = around.sources[part, :count], around.used[part, :count]
            (z, level), (g, look) = _centred(values[None], at, used), _centred(looks, at, used)
            to = np.minimum(around.corners[part, None] + inside, last)
            sources, targets = (at * around.steps, g), (to * around.steps, _at(looks, to) - look)
            matrix = _regular(self._covariance(*sources, *sources), used, self.noise)
            pulls = np.linalg.solve(matrix, z)
            found = level + (self._covariance(*targets, *sources) + np.float64(_LEVEL)) @ pulls
            missing: Bools = wanted[*np.moveaxis(to, -1, 0)]
            filled[*to[missing].T] = found[missing, 0]

        map_threads(solve, range(0, len(around.corners), _BLOCKS_AT_ONCE))
        return filled

    def _covariance(self, p: Floats, g_p: Floats, q: Floats, g_q: Floats) -> Floats:
        near, alike = _factors(p, g_p, q, g_q)
        mixed = self.weights.astype(np.float32) @ alike.reshape(len(alike), -1)
        return np.einsum("r...,r...->...", near, mixed.reshape(near.shape))


def _factors(p: Floats, g_p: Floats, q: Floats, g_q: Floats) -> tuple[Floats, Floats]:
    """Return the S_i and the A_j between two sets of pixels in each block."""
    distance, unlike = _distances(p, q), _distances(g_p, g_q)
    near = np.exp(distance / -np.array(_RANGES, np.float32)[:, None, None, None])
    near[0] *= 1 + distance / np.float32(_RANGES[0])
    alike = np.ones((4, *distance.shape), np.float32)
    alike[1], alike[2] = np.exp(-unlike), np.exp(unlike / -4)
    alike[3] = g_p @ g_q.swapaxes(1, 2) / 4
    return near, alike


def _distances(p: Floats, q: Floats) -> Floats:
    squares = p @ (-2 * q).swapaxes(1, 2)
    squares += np.sum(p * p, axis=2)[:, :, None]
    squares += np.sum(q * q, axis=2)[:, None]
    return np.sqrt(np.abs(squares.astype(np.float32)))


def _regular(matrix: Floats, used: Bools, noise: float) -> Floats:
    """Add the unknown mean and the noise, and cut the padding loose."""
    regular = (matrix + np.float64(_LEVEL)) * (used[:, :, None] & used[:, None])
    diagonal = np.einsum("bii->bi", regular)
    diagonal += noise + _JITTER * (1 + np.einsum("bii->bi", matrix)) + ~used
    return regular


def _step(seen: Floats, expected: Floats) -> Floats:
    """Return the factor on a variance that moves the likelihood toward its maximum."""
    return np.clip((np.abs(seen) + 1e-30) / (np.abs(expected) + 1e-30), 0.2, 5)


def _at(images: Floats, at: Ints) -> Floats:
    """Return (blocks, pixels, images)."""
    return np.moveaxis(images[:, *np.moveaxis(at, -1, 0)], 0, -1)


def _centred(images: Floats, at: Ints, used: Bools) -> tuple[Floats, Floats]:
    """Return the images at each block's sources less their mean there, and that mean."""
    samples, weights = _at(images, at), used[..., None]
    mean = np.sum(samples * weights, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return (samples - mean) * weights, mean


def _spread_out(corners: Ints, count: int) -> Ints:
    """Pick about `count` blocks all over the image, the same ones whichever way its axes lie."""
    keys = np.sin(corners * 12.9898).sum(axis=1) * 43758.5453 % 1
    limit = np.sort(keys)[min(count, len(keys)) - 1]
    return np.flatnonzero(keys <= limit + 1e-7)
