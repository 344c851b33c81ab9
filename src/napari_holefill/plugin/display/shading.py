"""Shaded relief, and a height map as a mesh with a picture on it.

The brightness of a surface with the slopes (p, q), down the rows and along them, is Lambert's

    I = (1 + (p + q) / √2) / √(1 + p² + q²)

for light from the top left at 45°, with 1 for level ground. The slopes are first freed of the
frame's tilt and scaled to a common steepness, so that a road shows as well as a machining mark.
"""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Array, Bools, Floats, Ints

# Nine slopes in ten are made gentler than this, which leaves few shadows fully black.
_USUAL_SLOPE = 0.8
_DARKEST, _BRIGHTEST = 0.75, 0.45
LEVEL = 128
"""The shade of level ground. 0 is the deepest shadow, and 255 the brightest slope."""

SHADE_COLOURS = np.array([(0, 0, 0, _DARKEST), (0, 0, 0, 0), (1, 1, 1, 0), (1, 1, 1, _BRIGHTEST)])
SHADE_STOPS = np.array([0, 0.5, 0.504, 1])


def shade(heights: Array, steps: Floats, like: Array | None = None) -> Array:
    """Return the uint8 shade of a frame with NaN in its holes, lit as the frame `like` would be."""
    if min(heights.shape) < 2:
        return np.full(heights.shape, LEVEL, np.uint8)
    slopes = _slopes(heights, steps)
    usual = slopes if like is None else _slopes(like, steps)
    sample = usual.reshape(2, -1)[:, :: (heights.size // 100_000) | 1]
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    if not sample.size:
        return np.full(heights.shape, LEVEL, np.uint8)
    tilt = np.median(sample, axis=1, keepdims=True)
    steepness = np.hypot(*(sample - tilt))
    slopes -= tilt[..., None]
    slopes *= _USUAL_SLOPE / (np.quantile(steepness, 0.9) or steepness.max() or 1)
    p, q = np.clip(np.nan_to_num(slopes, posinf=0, neginf=0), -100, 100)
    light = (1 + (p + q) * np.float32(0.5**0.5)) / np.sqrt(1 + p * p + q * q) - 1
    light *= np.where(light > 0, np.float32(127 / (2**0.5 - 1)), np.float32(128))
    return np.clip(LEVEL + light, 0, 255).astype(np.uint8)


def _slopes(heights: Array, steps: Floats) -> Floats:
    slopes = np.empty((2, *heights.shape), np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for axis, step in enumerate(steps / steps.max()):
            slopes[axis] = np.gradient(heights, axis=axis) / step
    return slopes


def lit(colours: Array, shades: Array) -> Floats:
    """Return (rows, columns, 3) colours as they look under the layer of these shades."""
    levels = np.linspace(0, 1, 256)
    table = np.stack([np.interp(levels, SHADE_STOPS, part) for part in SHADE_COLOURS.T], axis=1)
    cover = table.astype(np.float32)[shades]
    return colours * (1 - cover[..., 3:]) + cover[..., :3] * cover[..., 3:]


def height_mesh(heights: Array, most: int) -> tuple[Floats, Ints]:
    """Return (height, row, column) vertices, at most `most` along a side, and their faces.

    An enclosed hole is spanned, so that it can be coloured. The area around the data is left out.
    """
    rows, columns = (
        np.unique(np.linspace(0, length - 1, min(length, most)).round().astype(int))
        for length in heights.shape
    )
    measured = np.isfinite(heights)
    # Each vertex has the mean of its cell. A single pixel would turn fine texture into spikes.
    sums, counts = (
        np.add.reduceat(np.add.reduceat(part, _cells(rows), 0), _cells(columns), 1)
        for part in (np.where(measured, heights, 0).astype(float), measured.astype(float))
    )
    known: Bools = counts > 0
    if not known.any() or min(known.shape) < 2:
        raise ValueError("This frame has too few measured pixels to make a surface.")
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    z = (sums / np.maximum(counts, 1))[tuple(nearest)]
    z = np.where(known, z, ndimage.uniform_filter(z, 5))
    number = np.arange(z.size).reshape(z.shape)
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, :-1], number[1:, 1:]
    faces = np.stack([a, c, b, b, c, d], axis=-1).reshape(-1, 3)
    faces = faces[ndimage.binary_fill_holes(known).ravel()[faces].all(axis=1)]
    if not len(faces):
        raise ValueError("This frame has too few measured pixels to make a surface.")
    return np.stack([z, *np.meshgrid(rows, columns, indexing="ij")], axis=-1).reshape(-1, 3), faces


def _cells(centres: Ints) -> Ints:
    return np.append(0, (centres[:-1] + centres[1:] + 1) // 2)
