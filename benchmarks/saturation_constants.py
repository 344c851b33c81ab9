"""Fit the constants by which `auto` fills saturated pixels, on scikit-image's pictures.

The brightest 4% of each picture are removed. The constants minimise the geometric mean of the
RMSE, as a share of the RMSE of leaving the pixels at the limit.
"""

import numpy as np
from scipy.optimize import minimize
from skimage import data

from napari_holefill.raster.methods.blind import blind_deviations, fill_blind
from napari_holefill.raster.methods.censored.bounds import truncated_mean
from napari_holefill.raster.methods.censored.saturation import SHAPE, excess_of, histogram_span
from napari_holefill.raster.patch import Patch

PICTURES = (
    *("brick", "camera", "cell", "chelsea", "clock", "coffee", "coins", "grass", "gravel"),
    *("hubble_deep_field", "immunohistochemistry", "microaneurysms", "moon", "rocket", "text"),
)


def case(name):
    """Return the true excess over the limit, and what `excess_of` is given."""
    image = np.atleast_3d(getattr(data, name)()).mean(axis=2)
    top, left = (max(length - 320, 0) // 2 for length in image.shape)
    image = image[top : top + 320, left : left + 320]
    limit = np.quantile(image, 0.96)
    holes = image > limit
    patch = Patch((image * ~holes)[None], ~holes, holes, lower=np.full((1, *image.shape), limit))
    plain, limits = fill_blind(patch).values[0, holes], np.full(holes.sum(), limit)
    mean = truncated_mean(plain, blind_deviations(patch)[0, holes], limits, limits + np.inf)
    span = histogram_span(patch, 0, 1, limits)
    return image[holes] - limit, (mean - limit, patch.depth()[holes], span)


def main():
    cases = [case(name) for name in PICTURES]

    def score(constants):
        errors = [
            np.linalg.norm(excess_of(*given, constants) - truth) / np.linalg.norm(truth)
            for truth, given in cases
        ]
        return np.exp(np.mean(np.log(errors)))

    best = minimize(score, SHAPE, method="Nelder-Mead")
    print(f"in use {SHAPE}: {score(SHAPE):.3f}; best {best.x.round(2)}: {best.fun:.3f}")


if __name__ == "__main__":
    main()
