"""A simulated pile of rocks, as a structured-light scanner sees it."""

import numpy as np
from scipy import ndimage

from napari_holefill.core.arrays import Floats


def rock_pile(
    size: int = 256, row_step: int = 3, camera_angle: float = 45.0, seed: int = 0
) -> tuple[Floats, Floats]:
    """Return a scan, with NaN where nothing was measured, and the true heights, in pixels.

    Light stripes fall from straight above on every `row_step`th row. The camera looks along the
    columns, `camera_angle` degrees from the vertical, and misses what a rock hides from it.
    """
    rng = np.random.default_rng(seed)
    truth = np.zeros((size, size))
    y, x = np.indices(truth.shape)
    for _ in range(size * size // 450):
        centre_y, centre_x = rng.uniform(0, size, 2)
        radius, turn = rng.uniform(9, 24), rng.uniform(0, np.pi)
        along = ((x - centre_x) * np.cos(turn) + (y - centre_y) * np.sin(turn)) / radius
        across = ((y - centre_y) * np.cos(turn) - (x - centre_x) * np.sin(turn)) / radius
        dome = 1 - along**2 - (across / rng.uniform(0.6, 1)) ** 2
        under = dome > 0
        top = np.sqrt(dome[under])
        for slope_along, slope_across in rng.normal(0, 0.6, (4, 2)):  # broken faces
            top = np.minimum(top, 0.9 + slope_along * along[under] + slope_across * across[under])
        rest = np.quantile(truth[under], 0.35)
        truth[under] = np.maximum(truth[under], rest + 0.9 * radius * top)
    truth = ndimage.gaussian_filter(truth, 0.7)
    truth += ndimage.gaussian_filter(rng.standard_normal(truth.shape), 1.5)
    # A ray to the camera keeps this quantity constant; a larger value nearer the camera blocks it.
    along_ray = truth + y / np.tan(np.radians(camera_angle))
    hidden = along_ray < np.maximum.accumulate(along_ray, axis=0)
    return np.where(hidden | (y % row_step != 0), np.nan, truth), truth
