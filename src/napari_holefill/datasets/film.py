"""A simulated film of cells."""

import numpy as np
from scipy import ndimage

from napari_holefill.records import Raster


def crawling_cells() -> Raster:
    """Return nine textured cells that each crawl their own way, with photon noise."""
    rng, frames, side = np.random.default_rng(0), 16, 192
    light, places = np.zeros((frames, side, side)), np.indices((side, side))
    for row, column in np.ndindex(3, 3):
        middle = 36 + 60 * np.array([row, column]) + rng.uniform(-5, 5, 2)
        heading, radii = rng.uniform(0, 2 * np.pi), rng.uniform(9, 14, (2, 1, 1))
        grain = ndimage.gaussian_filter(rng.standard_normal((48, 48)), 1.5, mode="wrap")
        for time, frame in enumerate(light):
            centre = middle + 1.5 * (time - frames / 2) * np.array(
                [np.sin(heading), np.cos(heading)]
            )
            offsets = places - centre[:, None, None]
            inside = np.clip(6 * (1 - np.hypot(*offsets / radii)), 0, 1)
            texture = ndimage.map_coordinates(grain / grain.std(), offsets, mode="grid-wrap")
            frame += inside * np.exp(0.3 * texture)
    counts = rng.poisson(20 + 400 * light).astype(np.float32)
    return Raster(counts, spacing=(0.5, 0.5), unit="µm").with_axes("TYX", time_step=30)
