"""Measures of a filled image, at each filled pixel, that tell how wrong it may be."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.jit import kernel
from napari_holefill.raster.grid.blur import bin_sum, blur

# Filled pixels are too smooth to judge roughness by, and count only where no data is near.
_FILLED_WEIGHT = 0.03
_FLOOR = 1e-4


def typical_step(values: Floats, known: Bools) -> float:
    """Return the mean change from one measured pixel to the next, less any steady slope."""
    rows = (..., slice(None, None, 1 + known.size // 1_000_000), slice(None))
    steps = np.diff(values[rows][known[rows]] if known[rows].sum() > 100 else values[known])
    return float(np.abs(steps - np.median(steps)).mean()) if len(steps) else 0.0


def roughness(
    values: Floats, known: Bools, domain: Bools, at: Bools, depth: Floats, unit: float
) -> Floats:
    """Return three amplitudes, in `unit`, for the pixels `at`, which lie at `depth` from data.

    They are those of the measured detail that is too fine to bridge that distance, of the noise
    nearby, and of the fill's own detail. Each sums some bands of a Laplacian pyramid.
    """
    pixels, dims = [index.astype(np.int32) for index in np.nonzero(at)], at.ndim
    octave = np.log2(np.maximum(depth, 1)).astype(np.float32)
    share, trust = domain.astype(np.float32), known.astype(np.float32)
    trust += np.float32(_FILLED_WEIGHT) * share
    image = ((values - np.median(values[at])) / unit).astype(np.float32) * share
    powers, noise = np.full((3, len(depth)), _FLOOR, np.float32), None
    for level in range(int(octave.max()) + 3):
        mean = blur(image, 1.0, dims) / (blur(share, 1.0, dims) + 1e-20)
        detail = (image / (share + 1e-20) - mean) ** 2
        noise = detail * trust if noise is None else noise
        weighted, noisy, trusted, plain, covered = blur(
            np.array([detail * trust, noise, trust, detail * share, share]), 1.5, dims
        )
        maps = np.array(
            [weighted / (trusted + 1e-20), noisy / (trusted + 1e-20), plain / (covered + 1e-20)]
        )
        measured, nearby, own = _sample(maps, pixels, 2**level)
        powers[0] += measured * np.clip(octave + 1.5 - level, 0, 1)
        powers[1] += nearby * np.clip(1 - np.abs(octave + 1 - level), 0, 1)
        powers[2] += own * np.clip(0.5 * octave + 1.5 - level, 0, 1)
        image, share, trust, noise = (
            bin_sum(np.array([image, share, trust, noise]), 2, dims) / 2**dims
        )
    return np.sqrt(powers)


def _sample(maps: Floats, pixels: Sequence[Ints], side: int) -> Floats:
    """Sample maps whose pixels are bins of `side` image pixels."""
    if len(pixels) == 2:
        return _bilinear(maps, *pixels, side)
    at = (np.array(pixels) + 0.5) / side - 0.5
    return np.array([ndimage.map_coordinates(m, at, order=1, mode="nearest") for m in maps])


@kernel
def _bilinear(maps: Floats, rows: Ints, columns: Ints, side: int) -> Floats:
    count, height, width = maps.shape
    samples = np.empty((count, len(rows)), np.float32)
    for i in range(len(rows)):
        y, x = max((rows[i] + 0.5) / side - 0.5, 0.0), max((columns[i] + 0.5) / side - 0.5, 0.0)
        top, left = int(y), int(x)
        bottom, right = min(top + 1, height - 1), min(left + 1, width - 1)
        for k in range(count):
            upper = maps[k, top, left] + (x - left) * (maps[k, top, right] - maps[k, top, left])
            lower = maps[k, bottom, left] + (x - left) * (
                maps[k, bottom, right] - maps[k, bottom, left]
            )
            samples[k, i] = upper + (y - top) * (lower - upper)
    return samples
