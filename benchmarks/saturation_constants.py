"""Fit the weights by which `auto` fills saturated pixels, and score them on images left out.

    python benchmarks/saturation_constants.py [FOLDER]

The images are scikit-image's pictures, and those in the folder. The brightest 1% and 4% of each are
removed. The weights of the excess minimise the geometric mean of the RMSE, as a share of the RMSE
of leaving the pixels at the limit. Those of the error make the misses likely, and keep each
image's stated RMSE near its real one.
"""

import sys
from pathlib import Path

import numpy as np
from common import centre_crop, fields
from scipy.optimize import minimize
from scipy.stats import gmean
from skimage import data

from napari_holefill.raster.methods.censored.bounds import truncated_mean
from napari_holefill.raster.methods.censored.saturation import features
from napari_holefill.raster.methods.texture.fill import fill_texture
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.model import usual_deviations

PICTURES = (
    *("brick", "camera", "cell", "chelsea", "clock", "coffee", "coins", "grass", "gravel"),
    *("hubble_deep_field", "immunohistochemistry", "microaneurysms", "moon", "rocket", "text"),
)
FOLDS, PENALTY = 5, 0.01


def cases(image):
    """Yield the true excess over the limit, in units of u, and the features."""
    for share in (0.01, 0.04):
        limit = np.nanquantile(image, 1 - share)
        holes, known = image > limit, image <= limit
        if holes.mean() < share / 4:
            continue
        lower = np.full((1, *image.shape), limit)
        patch = Patch(np.where(known, image, 0)[None], known, holes, lower=lower)
        plain, sigma = fill_texture(patch).values[0, holes], usual_deviations(patch)[0, holes]
        truncated = truncated_mean(plain, sigma, *patch.limits(holes)[:, 0]) - limit
        found = features(patch, 0, 1, holes[holes], truncated, sigma)
        some = slice(None, None, 1 + len(plain) // 1500)
        yield (image[holes] - limit)[some] / truncated.mean(), found[:, some]


def rmse_share(weights, case):
    truth, x = case
    return np.linalg.norm(np.exp(weights @ x) - truth) / np.linalg.norm(truth)


def fit(fitted):
    """Return the weights of the excess and of the error."""

    def best(loss):
        def total(w):
            return np.mean([loss(w, case) for case in fitted]) + PENALTY * w[1:] @ w[1:]

        return minimize(total, np.zeros(len(fitted[0][1]))).x

    excess = best(lambda w, case: np.log(rmse_share(w, case)))

    def surprise(w, case):
        truth, x = case
        misses, sigma = np.exp(excess @ x) - truth, np.exp(w @ x)
        # One image with a tail beyond all others must not widen the errors of the rest.
        by_pixel = np.mean(w @ x) + 2 * np.log1p(np.mean((misses / sigma) ** 2) / 3)
        return by_pixel + np.log(np.linalg.norm(sigma) / np.linalg.norm(misses)) ** 2

    return excess, best(surprise)


def main():
    images = [centre_crop(np.atleast_3d(getattr(data, name)()).mean(axis=2)) for name in PICTURES]
    images += [field for folder in sys.argv[1:] for _, field in fields(Path(folder))]
    by_image, rows = [list(cases(image.astype(float))) for image in images], []
    for fold in range(FOLDS):
        excess, error = fit([c for k, own in enumerate(by_image) if k % FOLDS != fold for c in own])
        for truth, x in (case for own in by_image[fold::FOLDS] for case in own):
            misses, sigma = np.exp(excess @ x) - truth, np.exp(error @ x)
            stated = np.linalg.norm(sigma) / np.linalg.norm(misses)
            rows.append((rmse_share(excess, (truth, x)), np.mean(abs(misses) <= 2 * sigma), stated))
    shares, covered, stated = np.array(rows).T
    print(f"Left out: {gmean(shares):.3f} of the RMSE at the limit; in percentiles 10, 50 and 90,")
    print("within 2 sigma", np.percentile(covered, [10, 50, 90]).round(2))
    print("stated over real RMSE", np.percentile(stated, [10, 50, 90]).round(2))
    weights = fit([case for own in by_image for case in own])
    for name, own in zip(("EXCESS_WEIGHTS", "ERROR_WEIGHTS"), weights, strict=True):
        print(f"{name} = np.array({own.round(2).tolist()})")


if __name__ == "__main__":
    main()
