"""Fill a frame as a Gaussian random field that has the frame's own power spectrum S.

The missing pixels are those that make Σ |Z|² / S least, where Z is the Fourier transform of the
image. A sharp peak in S, from a lattice, a colour mosaic or scan lines, is so carried across a hole
of any width. S is taken from a first fill, tile by tile.

References
----------
Guinness, "Spectral Density Estimation for Random Fields via Periodic Embeddings", 2019. That
estimates S again and again from random fills, where this takes it once from the best guess.
"""

from functools import partial
from itertools import product

import numpy as np
from scipy import fft, ndimage

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.numerics.conjugate_gradients import conjugate_gradients
from napari_holefill.core.threads import map_threads

_TILE, _OVERLAP = 384, 64
# The frame is set in a margin of unknown pixels, so that its opposite sides need not match.
_MARGIN = 16
_STEPS, _TOLERANCE = 30, 1e-3
_SMOOTHING = 1.0


def fill_by_spectrum(filled: Floats, known: Bools, wanted: Bools) -> Floats:
    """Return a better fill than a first one of shape (channels, height, width)."""
    tiles = [t for t in product(*map(_parts, known.shape)) if wanted[t].any() and known[t].any()]
    changes, weights = np.zeros(filled.shape), np.zeros(known.shape)

    def change(tile: tuple[slice, ...]) -> Floats:
        return np.array([_change(own[tile], known[tile], wanted[tile]) for own in filled])

    for tile, found in zip(tiles, map_threads(change, tiles), strict=True):
        fade = _taper(found.shape[1:], _OVERLAP) + 1e-6
        changes[:, *tile] += fade * found
        weights[tile] += fade
    return filled + changes / np.maximum(weights, 1e-9)


def _parts(length: int) -> list[slice]:
    count = max(-(-(length - _OVERLAP) // (_TILE - _OVERLAP)), 1)
    starts = np.linspace(0, max(length - _OVERLAP, 0), count + 1).astype(int).tolist()
    return [slice(starts[k], starts[k + 1] + _OVERLAP) for k in range(count)]


def _taper(shape: tuple[int, ...], width: float) -> Floats:
    rises = [np.minimum(np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5, width) for n in shape]
    return np.outer(*(np.sin(np.pi / 2 * rise / width) ** 2 for rise in rises))


def _change(filled: Floats, known: Bools, wanted: Bools) -> Floats:
    domain = known | wanted
    terms = np.array([np.ones(domain.sum()), *np.nonzero(domain)])
    detail, values = np.zeros(known.shape), filled[domain] - filled[domain].mean()
    detail[domain] = values - np.linalg.lstsq(terms @ terms.T, terms @ values)[0] @ terms
    if (scale := np.abs(detail).max()) <= 1e-12 * np.abs(filled).max():
        return np.zeros(known.shape)
    shape = tuple(fft.next_fast_len(n + 2 * _MARGIN, real=True) for n in known.shape)
    padding = [(_MARGIN, wide - n - _MARGIN) for n, wide in zip(known.shape, shape, strict=True)]
    inner = tuple(slice(_MARGIN, _MARGIN + n) for n in known.shape)
    power = np.abs(fft.fft2(detail / scale * _taper(known.shape, 32), shape)) ** 2
    power = ndimage.gaussian_filter(power, _SMOOTHING, mode="wrap")[:, : shape[1] // 2 + 1]
    power = (power / power.mean() + 1e-8).astype(np.float32)
    field = np.pad(detail / scale, padding, "reflect", reflect_type="odd") * _taper(shape, _MARGIN)
    field, free = field.astype(np.float32), np.pad(~known, padding, constant_values=True)

    def filtered(gains: Floats, pixels: Floats) -> Floats:
        return np.ravel(fft.irfft2(fft.rfft2(pixels.reshape(shape)) * gains, shape) * free)

    whitened, coloured = partial(filtered, 1 / power), partial(filtered, power)
    change = conjugate_gradients(whitened, coloured, -whitened(field), _STEPS, _TOLERANCE)[0]
    return scale * change.reshape(shape)[inner] * wanted
