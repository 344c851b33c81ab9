"""How far to trust each filled pixel, calibrated on test holes in the same data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Floats, Ints
from napari_holefill.core.options import Method
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.estimate import ErrorModel
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.rounding import without_grain
from napari_holefill.raster.solving import Solver
from napari_holefill.raster.uncertainty.model import Tested, fit_factor, parts_of_sigma
from napari_holefill.raster.validation.scores import Outcome, as_filler, cross_validate
from napari_holefill.raster.validation.trials import Trial, trials_for, trials_in

_TRIALS_IN_A_PATCH = 3
_PLAIN = ErrorModel()

Models = Mapping[tuple[tuple[int, ...], int], ErrorModel]
"""The error model of each frame, by its index and its first channel."""


class Stated(NamedTuple):
    """The deviations that a method gave itself, at flat positions in one channel of a frame."""

    image: tuple[int, ...]
    at: Ints
    deviations: Floats


class Uncertainty:
    """The uncertainty of one fill, computed when it is first asked for."""

    def __init__(
        self,
        frames: Frames,
        method: Method,
        settings: Mapping[str, Any],
        result: Array,
        stated: list[Stated],
        models: Models | None = None,
    ) -> None:
        """Keep a copy of the `result`: by then, the caller may have changed it and the input."""
        self._refill, self._frames = partial(method.function, **settings), None
        self._stated, self._models = stated, models or {}
        if method.has_uncertainty:
            copy = np.ma.getdata(result, subok=False).copy()
            raster = replace(frames.raster, data=copy)
            self._frames = replace(frames, raster=raster, data=frames.arrange(copy))

    def per_pixel(self) -> Floats | None:
        """Return the standard deviations, in the result's shape."""
        return self._computed[0]

    def rmse(self) -> float | None:
        """Return the root mean square of the filled pixels' standard deviations."""
        return self._computed[1]

    @cached_property
    def _computed(self) -> tuple[Floats | None, float | None]:
        if (frames := self._frames) is None:
            return None, None
        sigma = np.zeros(frames.raster.data.shape, deviation_type(frames.data.dtype))
        frames.arrange(sigma)[frames.missing] = np.nan
        if not (indices := frames.damaged()):
            return sigma, None
        if self._stated:
            return sigma, _write_stated(frames, self._stated, sigma)
        with stage(0.0, 0.7):
            tested = [f for f in frames.some_frames() if self._model(f).calibrated]
            trials = trials_for(frames, tested, lambda frame, _: self._model(frame).cutter)
            tests = [(f.channels, self._model(f).refill or self._refill, t) for f, t in trials]
            factors = _calibrate(tests, frames.shape[-frames.dims - 1])
        with stage(0.7, 1.0):
            parts = map_threads(lambda index: self._write(frames, index, factors, sigma), indices)
        norm, count = float(np.hypot.reduce([n for n, _ in parts])), sum(c for _, c in parts)
        if np.isnan(norm):
            return None, None
        return sigma, norm / count**0.5 if count else None

    def _write(
        self, frames: Frames, index: tuple[int, ...], factors: Floats, sigma: Floats
    ) -> tuple[float, int]:
        """Write one frame's standard deviations; return their Euclidean norm and their number."""
        norm, count = 0.0, 0
        for frame in frames.plans(index):
            if not len(frame.plan.holes):
                continue
            found = _deviations(
                without_grain(frames, frame), self._model(frame), factors[frame.channels]
            )
            found = with_rounding(found, frames.data.dtype)
            for channel, deviations in zip(frame.channels, found, strict=True):
                frames.arrange(sigma)[index][channel][frame.plan.wanted] = deviations
            norm, count = float(np.hypot(norm, np.hypot.reduce(found.ravel()))), count + found.size
        return norm, count

    def _model(self, frame: Frame) -> ErrorModel:
        return self._models.get((frame.index, frame.channels[0]), _PLAIN)


def patch_deviations(patch: Patch, refill: Solver, model: ErrorModel = _PLAIN) -> Floats:
    """Return (channels, wanted pixels) for a patch that holds its fill, calibrated on it alone."""
    every, count = list(range(len(patch.values))), _TRIALS_IN_A_PATCH * model.calibrated
    trials = trials_in(patch, count, np.random.default_rng(0), model.cutter)
    factors = _calibrate([(every, model.refill or refill, trial) for trial in trials], len(every))
    return _deviations(patch, model, factors)


def with_rounding(deviations: Floats, dtype: np.dtype[Any]) -> Floats:
    """Add the error of storing values in `dtype`."""
    return deviations if dtype.kind == "f" else np.hypot(deviations, 12**-0.5)


def deviation_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float32, which halves the memory, unless data of `dtype` may exceed its range."""
    return np.dtype(np.float64 if dtype.itemsize > 4 else np.float32)


def _calibrate(trials: Sequence[tuple[list[int], Solver, Trial]], count: int) -> Floats:
    """Return k for `count` channels, from trials on some of them; NaN if they are too few."""
    by_channel: list[list[Tested]] = [[] for _ in range(count)]
    outcomes = map_threads(lambda test: cross_validate([as_filler(test[1])], [test[2]]), trials)
    for (channels, *_), [[outcome]] in zip(trials, outcomes, strict=True):
        for channel, tested in zip(channels, _tested(outcome), strict=True):
            by_channel[channel].append(tested)
    # k has no unit, so a channel that no trial reached can borrow the others'.
    pooled = [tested for channel in by_channel for tested in channel]
    return np.array([fit_factor(tests or pooled) for tests in by_channel])


def _tested(outcome: Outcome) -> list[Tested]:
    """Return how each channel did."""
    trial = outcome.trial
    parts = parts_of_sigma(outcome.filled, outcome.estimate.error, trial.cut, trial.depth)
    return list(map(Tested, np.abs(outcome.errors), *parts))


def _deviations(patch: Patch, model: ErrorModel, factors: Floats) -> Floats:
    shapes, fixed = parts_of_sigma(patch, model, patch.wanted, patch.depth()[patch.wanted])
    return np.hypot(factors[:, None] * shapes, fixed) if model.calibrated else fixed


def _write_stated(frames: Frames, stated: list[Stated], sigma: Floats) -> float | None:
    """Write a method's own deviations, and return their root mean square."""
    written = []
    for image, at, deviations in sorted(stated, key=lambda part: part.image):
        written.append(with_rounding(deviations, frames.data.dtype))
        frames.arrange(sigma)[image].put(at, written[-1])
    every = np.concatenate(written)
    return float(np.hypot.reduce(every)) / len(every) ** 0.5 if len(every) else None
