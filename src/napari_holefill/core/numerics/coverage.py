"""The rule by which images and clouds hold their uncertainty to the errors in test holes."""

import numpy as np

from napari_holefill.core.arrays import Floats

_LEAST = 1e-9


def covering_factor(misses: Floats) -> float:
    """Return by what deviations must grow to cover 95% of the `misses`, given in their units."""
    return max(float(np.quantile(misses, 0.95)) / 1.96, _LEAST)
