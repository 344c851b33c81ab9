"""Surfaces and holes for the tests."""

import numpy as np
from scipy import ndimage

from napari_holefill.raster.methods import METHODS

ALL_METHODS = list(METHODS)


def terrain(shape=(64, 72), seed=0):
    """Return a rough surface with a standard deviation of about 1."""
    rng = np.random.default_rng(seed)
    surface = sum(s**2 * ndimage.gaussian_filter(rng.standard_normal(shape), s) for s in (1, 2, 5))
    return (surface - surface.mean()) / surface.std()


def plane(shape):
    y, x = np.indices(shape)
    return 100 + 0.37 * y - 0.21 * x


def disc(shape, centre, radius):
    y, x = np.indices(shape)
    return np.hypot(y - centre[0], x - centre[1]) < radius


def blobs(shape=(64, 72), seed=1, share=0.08, size=1.5):
    """Return small holes that keep clear of the border."""
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), size)
    return np.pad((noise > np.quantile(noise, 1 - share))[2:-2, 2:-2], 2)


def damaged(truth, holes):
    return np.where(holes, np.nan, truth)


def rmse(values, truth, holes):
    return float(np.sqrt(np.mean((values - truth)[holes] ** 2)))
