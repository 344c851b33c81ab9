"""Measures of a filled image, at each filled pixel, that tell how wrong it may be."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import grown
from napari_holefill.core.jit import lean_kernel
from napari_holefill.raster.grid.atlas import Atlas
from napari_holefill.raster.grid.blur import bin_sum, blur

# Filled pixels are too smooth to judge roughness by, and count only where no data is near.
_FILLED_WEIGHT = 0.03
# No squared amplitude is taken to be smaller than this.
_FLOOR = 1e-4
_CONTEXT = 12


def typical_step(values: Floats, known: Bools) -> float:
    """Return the mean change from one measured pixel to the next, less any steady slope."""
    rows = (..., slice(None, None, 1 + known.size // 200_000), slice(None))
    for part in (rows, ...):
        steps = np.diff(values[part][known[part]])
        if len(steps) > 100 and steps.any():
            break
    return float(np.abs(steps - np.median(steps)).mean()) if len(steps) else 0.0


def roughness(
    values: Floats, known: Bools, domain: Bools, at: Bools, depth: Floats, unit: float
) -> Floats:
    """Return five amplitudes, in `unit`, for the pixels `at`, which lie at `depth` from data.

    The first two sum some bands of a Laplacian pyramid: the measured detail that is too fine to
    bridge that distance, and the fill's own detail. The others are of the grain, which is what even
    the curvature does not predict: as measured nearby, in the fill itself, and around all holes.
    """
    used = [np.flatnonzero(at.any(axis=tuple({*range(at.ndim)} - {k}))) for k in range(at.ndim)]
    box = tuple(slice(int(places[0]), int(places[-1]) + 1) for places in used)
    window = grown(box, _CONTEXT + int(4 * depth.max()), at.shape)
    atlas = Atlas.around((domain & ~at)[window], np.ascontiguousarray(at[window]), _CONTEXT)
    inside, order = atlas.known | atlas.wanted, np.argsort(atlas.places(), kind="stable")
    image, measured = (atlas.pack(part[window][None])[0] for part in (values, known))
    image = np.where(inside, (image - np.median(image[atlas.wanted])) / unit, 0)
    pixels = [index[order] for index in np.nonzero(atlas.wanted)]
    return _amplitudes(image.astype(np.float32), measured & inside, inside, pixels, depth)


def _amplitudes(
    image: Floats, known: Bools, domain: Bools, pixels: Sequence[Ints], depth: Floats
) -> Floats:
    dims, octave = image.ndim, np.log2(np.maximum(depth, 1)).astype(np.float32)
    share, trust = domain.astype(np.float32), known.astype(np.float32)
    trust += np.float32(_FILLED_WEIGHT) * share
    powers = np.full((5, len(depth)), _FLOOR, np.float32)
    for level in range(int(octave.max()) + 3):
        cover = blur(share, 1.0, dims) + 1e-20
        band = (image / (share + 1e-20) - blur(image, 1.0, dims) / cover) * (share > 0)
        if level == 0:
            grain = (band - blur(band, 1.0, dims) / cover) ** 2 * share
            local = _sample(blur(np.array([grain, share]), 1.5, dims), pixels, 1)
            powers[3] += local[0] / (local[1] + 1e-20)
            powers[4] += grain[known].sum(dtype=float) / max(np.count_nonzero(known), 1)
            grain *= trust
        detail = band**2
        maps = blur(np.array([detail * trust, grain, trust, detail * share, share]), 1.5, dims)
        weighted, grainy, trusted, plain, covered = _sample(maps, pixels, 2**level)
        powers[0] += weighted / (trusted + 1e-20) * np.clip(octave + 1.5 - level, 0, 1)
        powers[1] += plain / (covered + 1e-20) * np.clip(0.5 * octave + 1.5 - level, 0, 1)
        powers[2] += grainy / (trusted + 1e-20) * np.clip(1 - np.abs(octave + 1 - level), 0, 1)
        image, share, trust, grain = (
            bin_sum(part, 2, dims) / 2**dims for part in (image, share, trust, grain)
        )
    return np.sqrt(powers)


def _sample(maps: Floats, pixels: Sequence[Ints], side: int) -> Floats:
    """Sample maps whose pixels are bins of `side` image pixels."""
    if side == 1:
        return maps.reshape(len(maps), -1)[:, np.ravel_multi_index(pixels, maps.shape[1:])]
    ends = np.array(maps.shape[1:])[:, None] - 1
    at = np.clip((np.array(pixels) + 0.5) / side - 0.5, 0, ends)
    if len(pixels) == 3:
        return np.array([ndimage.map_coordinates(m, at, order=1, mode="nearest") for m in maps])
    samples = np.empty((len(maps), at.shape[1]), np.float32)
    _bilinear(maps, at, samples)
    return samples


@lean_kernel
def _bilinear(maps: Floats, at: Floats, samples: Floats) -> None:
    for i in range(at.shape[1]):
        top, left = np.uint64(at[0, i]), np.uint64(at[1, i])
        down, across = at[0, i] - top, at[1, i] - left
        bottom, right = top + np.uint64(down > 0), left + np.uint64(across > 0)
        for k in range(len(maps)):
            upper = (1 - across) * maps[k, top, left] + across * maps[k, top, right]
            lower = (1 - across) * maps[k, bottom, left] + across * maps[k, bottom, right]
            samples[k, i] = (1 - down) * upper + down * lower
