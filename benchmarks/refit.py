"""Fit the constants of `auto` or of its uncertainty again, and print them. It changes no file.

    python benchmarks/refit.py texture [FOLDER]
    python benchmarks/refit.py uncertainty [FOLDER]
    python benchmarks/refit.py volume [STACK]

The data is the bundled samples, or your own. Every second field is held out of the fit, and shows
whether a gain is real.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType

import numpy as np
from common import blobs, fields, rmse, scattered, scratches, voids
from scipy import ndimage, optimize, special
from scipy.stats import gmean

import napari_holefill as hf
from napari_holefill.raster.estimate import ErrorModel
from napari_holefill.raster.grid.contact import touching
from napari_holefill.raster.methods.auto import auto
from napari_holefill.raster.methods.texture import canvas, fill, filters, rounds, steering, support
from napari_holefill.raster.methods.volume import auto as volume_auto
from napari_holefill.raster.methods.volume import steering as volume_steering
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.uncertainty.model import (
    POWERS,
    RULE,
    FactorRule,
    Tested,
    features,
    fit_factor,
)
from napari_holefill.raster.validation.scores import as_filler, cross_validate
from napari_holefill.raster.validation.trials import trials_in

Case = tuple[np.ndarray, np.ndarray]
"""The truth, and the same with NaN in its holes."""

TEXTURE = {
    steering: "_NARROW_SIGMA _WIDE_SHARE _MEAN_SHARE _ELONGATION _FAINT _RELATIVE_FLOOR _ROUGH"
    " _DIAGONAL _BENDING_FADE _BENDING_GAIN _STRETCHING_FADE _STRETCHING_LOSS",
    filters: "_WIDE_SHARE _ROUGH_SHARE _LEAST_TRUST _DISTRUST _TEACHING_FADE _STRENGTH_FADE"
    " _PRECISION_GAIN",
    rounds: "_FIRST_TENSION _BACKING _BACKING_TENSION",
    canvas: "_ENERGY_SIGMA",
    fill: "_LOCALITY",
    support: "_CANVAS_SHARE",
}
VOLUME = {volume_auto: "_HOLD _SMOOTH", volume_steering: "_TENSOR_SIGMA _ROUND"}
LEAST_GAIN = 3e-4


def damaged_fields(folder: Path | None, kinds: Sequence[Callable]) -> list[list[Case]]:
    """Return each field's cases."""
    cases = []
    for number, (_, truth) in enumerate(fields(folder)):
        masks = [damage(truth.shape, np.random.default_rng(number)) for damage in kinds]
        cases.append([(truth, np.where(mask, np.nan, truth)) for mask in masks])
    return cases


def damaged_volumes(path: Path | None) -> list[list[Case]]:
    """Return blocks of a stack, or simulated cells, that have lost slices and a cube."""
    rng, cases = np.random.default_rng(0), []
    stack = None if path is None else np.asarray(hf.read(path).data, float)
    for number in range(6):
        if stack is None:
            cells = np.tanh(60 * ndimage.gaussian_filter(rng.normal(size=(40, 64, 64)), (3, 4, 4)))
            truth = cells + rng.normal(0, 0.02 * (1 + number), cells.shape)
        else:
            corner = rng.integers(0, np.maximum(np.subtract(stack.shape, (40, 64, 64)), 0) + 1)
            truth = stack[*map(slice, corner, np.add(corner, (40, 64, 64)))]
        slices, cube = truth.copy(), truth.copy()
        slices[18:21, 10:54, 10:54] = cube[14:26, 22:42, 22:42] = np.nan
        cases.append([(truth, slices), (truth, cube)])
    return cases


def error(cases: Sequence[Case]) -> float:
    """Return the geometric mean of the RMSE of `auto`."""
    errors = []
    for truth, image in cases:
        filled = hf.fill(image, region="all", spatial_dims=image.ndim).data
        errors.append(rmse(filled, truth, np.isnan(image) & np.isfinite(truth)))
    return float(gmean(errors))


def search(constants: dict[ModuleType, str], fitted: list[Case], held_out: list[Case]) -> None:
    """Scale each constant up or down, for as long as that lowers the error."""
    first, first_held_out = error(fitted), error(held_out)
    best = first
    for module, names in constants.items():
        for name in names.split():
            start = getattr(module, name)
            size = 2.0 if start < 0.11 or start > 2 else 1.3
            size = 1.3 if "SIGMA" in name or "LOCALITY" in name else size
            for step in (size, 1 / size):
                for _ in range(3):
                    kept = getattr(module, name)
                    setattr(module, name, kept * step)
                    if not (found := error(fitted)) < best * (1 - LEAST_GAIN):
                        setattr(module, name, kept)
                        break
                    best = found
                if getattr(module, name) != start:
                    break
            change = f"{start:.3g} -> {getattr(module, name):.3g}"
            print(f"{module.__name__}.{name}: {change} ({best / first:.4f})", flush=True)
    held = error(held_out) / first_held_out
    print(f"The error changed by a factor of {best / first:.3f}, and of {held:.3f} when held out.")


def _samples(case: Case) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the features and the errors, in typical steps, of the real and of the test holes."""
    truth, image = case
    known = np.isfinite(image)
    patch = Patch(np.nan_to_num(image)[None], known, touching(~known, known))
    error = auto(patch).error
    trials = trials_in(patch, 4, np.random.default_rng(0), error.cutter)
    [outcomes] = cross_validate([as_filler(error.refill)], trials)

    def sampled(filled: Patch, model: ErrorModel, at: np.ndarray, errors: np.ndarray) -> np.ndarray:
        basis = model.terms(filled).basis if model.terms else None
        [unit], [logs] = features(filled.bare(basis), at, filled.depth()[at])
        return np.vstack([logs, np.abs(errors) / (unit or 1.0)]).astype(np.float32)

    scored = patch.wanted & np.isfinite(truth)
    real = sampled(patch, error, scored, (patch.values[0] - truth)[scored])
    tests = np.hstack(
        [sampled(o.filled, o.estimate.error, o.trial.cut, o.errors) for o in outcomes]
    )
    parts = (own[:, :: 1 + own.shape[1] // 4000] for own in (real, tests))
    return [(own[:-1], own[-1]) for own in parts]


def _stated(constants: np.ndarray, samples: list) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of the real holes and their σ. The power of the depth is not fitted."""
    powers = np.append(constants[: len(POWERS) - 1], POWERS[-1]).astype(np.float32)
    (logs, errors), (test_logs, test_errors) = samples
    tested = Tested(test_errors, np.exp(powers @ test_logs), 0 * test_errors)
    factor = fit_factor([tested], FactorRule(*constants[len(POWERS) - 1 :]))
    return errors, np.float32(factor) * np.exp(powers @ logs)


def fit_uncertainty(fitted: list[Case], held_out: list[Case]) -> None:
    """Make the errors likely, each case's stated RMSE about right, and 2σ cover 95%."""

    def loss(constants: np.ndarray, cases: list) -> float:
        total, covered = 0.0, 0.0
        for errors, sigma in (_stated(constants, samples) for samples in cases):
            squares = np.minimum(errors / sigma, 1e4) ** 2
            total += float(np.mean(np.log(sigma) + 4 * np.log1p(squares / 7)))
            total += 1.5 * np.log1p(
                (np.log(np.linalg.norm(sigma) / np.linalg.norm(errors)) / 0.55) ** 4
            )
            covered += float(np.mean(special.expit(4 * (4 - squares))))
        return total / len(cases) + 300 * max(0.945 - covered / len(cases), 0) ** 2

    def best(cases: list) -> np.ndarray:
        start, options = np.r_[POWERS[:-1], RULE], {"maxiter": 15, "eps": 4e-3}
        return optimize.minimize(loss, start, (cases,), "L-BFGS-B", options=options).x

    samples, others = ([_samples(case) for case in cases] for cases in (fitted, held_out))
    constants = best(samples)
    found = [_stated(constants, own) for own in others]
    ratios = np.array([np.linalg.norm(sigma) / np.linalg.norm(errors) for errors, sigma in found])
    right = np.mean((ratios > 0.6) & (ratios < 1.7))
    print(f"Held out, the stated RMSE is 0.6 to 1.7 times the real one in {right:.0%},")
    print(f"and 2σ covers {np.median([np.mean(e <= 2 * sigma) for e, sigma in found]):.0%}.")
    constants = best(samples + others).round(2).tolist()
    print(
        "POWERS:",
        [*constants[: len(POWERS) - 1], float(POWERS[-1])],
        FactorRule(*constants[len(POWERS) - 1 :]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["texture", "uncertainty", "volume"])
    parser.add_argument("data", type=Path, nargs="?")
    given = parser.parse_args()
    if given.what == "volume":
        cases = damaged_volumes(given.data)
    else:
        kinds = (blobs, voids, scratches, scattered)
        cases = damaged_fields(given.data, kinds[: 3 if given.what == "texture" else 4])
    if len(cases) < 2:
        parser.error("it takes at least two images of 100 pixels or more that are half measured")
    fitted, held_out = ([case for field in cases[k::2] for case in field] for k in (0, 1))
    if given.what == "uncertainty":
        fit_uncertainty(fitted, held_out)
    else:
        search(VOLUME if given.what == "volume" else TEXTURE, fitted, held_out)


if __name__ == "__main__":
    main()
