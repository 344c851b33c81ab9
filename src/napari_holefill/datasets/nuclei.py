"""A simulated confocal stack."""

import numpy as np
from scipy import ndimage

from napari_holefill.records import Raster


def nuclei() -> Raster:
    """Return nine textured nuclei, blurred and with photon noise."""
    rng, shape, voxel = np.random.default_rng(0), (32, 160, 160), np.array([0.6, 0.25, 0.25])
    places = np.moveaxis(np.indices(shape), 0, -1) * voxel
    inside = np.zeros(shape)
    for y, x in np.ndindex(3, 3):
        centre = np.array([9.6, 7 + 13 * y, 7 + 13 * x]) + rng.uniform(-1.3, 1.3, 3)
        inside += np.linalg.norm((places - centre) / rng.uniform(4, 5.6, 3), axis=-1) < 1
    chromatin = ndimage.gaussian_filter(rng.standard_normal(shape), 0.5 / voxel)
    light = ndimage.gaussian_filter(inside * np.exp(0.3 * chromatin / chromatin.std()), 1)
    counts = rng.poisson(20 + 400 * light).astype(np.float32)
    return Raster(counts, spacing=tuple(voxel.tolist()), unit="µm")
