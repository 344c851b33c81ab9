"""How far to trust each filled pixel, calibrated on test holes in the same data.

σ² = (k · shape)² + edge². The shape follows the roughness around a pixel and its distance to data.
k is chosen so that 95% of the test pixels lie within 2σ. The edge term needs no calibration: real
holes gather on edges, where test holes have no room.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window, grown, whole
from napari_holefill.core.options import Method
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.estimate import ErrorModel, ErrorTerms, Estimate
from napari_holefill.raster.patch import Patch
from napari_holefill.raster.request.frames import Frame, Frames
from napari_holefill.raster.uncertainty.roughness import roughness, typical_step
from napari_holefill.raster.uncertainty.trials import Trial, trials_for, trials_in

_COVERAGE = 0.95
_FEWEST_TESTS = 10
_TRIALS_IN_A_PATCH = 4
_CONTEXT = {2: 128, 3: 16}
_USUAL_FACTOR = 0.7
_PLAIN = ErrorModel()

Models = Mapping[tuple[tuple[int, ...], int], ErrorModel]
"""The error model of each frame, by its index and its first channel."""
Refill = Callable[[Patch], Estimate]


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
        with stage(0.0, 0.8):
            tested = [f for f in frames.some_frames() if self._model(f).calibrated]
            trials = trials_for(frames, tested, lambda frame, _: self._model(frame).cutter)
            tests = [(f.channels, self._model(f).refill or self._refill, t) for f, t in trials]
            factors = _calibrate(tests, frames.shape[-frames.dims - 1])
        with stage(0.8, 1.0):
            parts = map_threads(
                lambda i: _write_frame(frames, i, self._model, factors, sigma), indices
            )
        norm, count = float(np.hypot.reduce([n for n, _ in parts])), sum(c for _, c in parts)
        if np.isnan(norm):
            return None, None
        return sigma, norm / count**0.5 if count else None

    def _model(self, frame: Frame) -> ErrorModel:
        return self._models.get((frame.index, frame.channels[0]), _PLAIN)


def patch_deviations(patch: Patch, refill: Refill, model: ErrorModel = _PLAIN) -> Floats:
    """Return (channels, wanted pixels) for a patch that holds its fill, calibrated on it alone."""
    every, count = list(range(len(patch.values))), _TRIALS_IN_A_PATCH * model.calibrated
    trials = trials_in(patch, count, np.random.default_rng(0), model.cutter)
    factors = _calibrate([(every, model.refill or refill, trial) for trial in trials], len(every))
    return _deviations(patch, model, factors)


def usual_deviations(patch: Patch) -> Floats:
    """Do as `patch_deviations` without test holes, by the k that most data has."""
    return _deviations(patch, _PLAIN, np.full(len(patch.values), _USUAL_FACTOR))


def with_rounding(deviations: Floats, dtype: np.dtype[Any]) -> Floats:
    """Add the error of storing values in `dtype`."""
    return deviations if dtype.kind == "f" else np.hypot(deviations, 12**-0.5)


def deviation_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float32, which halves the memory, unless data of `dtype` may exceed its range."""
    return np.dtype(np.float64 if dtype.itemsize > 4 else np.float32)


def _calibrate(trials: list[tuple[list[int], Refill, Trial]], count: int) -> Floats:
    """Return k for `count` channels, from trials on some of them; NaN if they are too few."""

    def test(refill: Refill, trial: Trial) -> Floats:
        """Return (channels, 3, cut pixels): the errors, the shapes and the fixed terms."""
        estimate, at = refill(trial.patch()), trial.cut
        filled = replace(trial.damaged, values=estimate.values)
        errors = np.abs(estimate.values[:, at] - trial.truth)
        return np.stack([errors, *_parts(filled, estimate.error, at, trial.depth)], axis=1)

    by_channel: list[list[Floats]] = [[] for _ in range(count)]
    tests = map_threads(lambda trial: test(*trial[1:]), trials)
    for (channels, *_), outcome in zip(trials, tests, strict=True):
        for channel, samples in zip(channels, outcome, strict=True):
            by_channel[channel].append(samples)
    # k has no unit, so a channel that no trial reached can borrow the others'.
    pooled = [samples for channel in by_channel for samples in channel]
    return np.array([_factor(samples or pooled) for samples in by_channel])


def _deviations(patch: Patch, model: ErrorModel, factors: Floats) -> Floats:
    shapes, fixed = _parts(patch, model, patch.wanted, patch.depth()[patch.wanted])
    return np.hypot(factors[:, None] * shapes, fixed) if model.calibrated else fixed


def _parts(patch: Patch, model: ErrorModel, at: Bools, depth: Floats) -> tuple[Floats, Floats]:
    """Return (channels, pixels `at`): the part of σ that k multiplies, and the rest."""
    terms = model.terms(patch) if model.terms else ErrorTerms()
    share, spread = (
        np.broadcast_to(t, patch.values.shape)[:, at] for t in (terms.share, terms.spread)
    )
    if not share.any():
        return share, spread
    basis = patch.values if terms.basis is None else terms.basis
    shapes, edges = np.stack([_terms(values, patch, at, depth) for values in basis], axis=1)
    return share * shapes, np.hypot(share * edges, spread)


def _terms(values: Floats, patch: Patch, at: Bools, depth: Floats) -> tuple[Floats, Floats]:
    """Return the shape and the edge term of the pixels `at`, in the data's units."""
    if not (unit := typical_step(values, patch.known)):
        return np.zeros(len(depth)), np.zeros(len(depth))
    domain = patch.known | patch.wanted
    detail, noise, own = roughness(values, patch.known, domain, at, depth, unit).astype(float)
    shape = detail**0.22 * noise**0.17 * own**0.35 * depth**0.33
    return unit * shape, unit * 0.9 * own * own / (own + 1)


def _factor(samples: list[Floats]) -> float:
    if sum(part.shape[1] for part in samples) < _FEWEST_TESTS:
        return np.nan
    errors, shapes, edges = np.concatenate(samples, axis=1)
    if not (usable := shapes > 0).any():
        return 0.0
    errors, edges = errors[usable] / shapes[usable], edges[usable] / shapes[usable]
    needed = np.sqrt(np.maximum(errors**2 / 4 - edges**2, 0))
    # Where the edge term alone would cover the tests, the smooth parts still need their share.
    return float(max(np.quantile(needed, _COVERAGE), np.quantile(errors, 0.7) / 2))


def _write_stated(frames: Frames, stated: list[Stated], sigma: Floats) -> float | None:
    """Write a method's own deviations, and return their root mean square."""
    written = []
    for image, at, deviations in sorted(stated, key=lambda part: part.image):
        written.append(with_rounding(deviations, frames.data.dtype))
        frames.arrange(sigma)[image].put(at, written[-1])
    every = np.concatenate(written)
    return float(np.hypot.reduce(every)) / len(every) ** 0.5 if len(every) else None


def _write_frame(
    frames: Frames,
    index: tuple[int, ...],
    model_of: Callable[[Frame], ErrorModel],
    factors: Floats,
    sigma: Floats,
) -> tuple[float, int]:
    """Write one frame's standard deviations; return their Euclidean norm and their number."""
    norm, count = 0.0, 0
    for frame in frames.plans(index):
        if not len(frame.plan.holes):
            continue
        model = model_of(frame)
        window, patch = (_whole_frame if model.terms else _around_holes)(frames, frame)
        found = _deviations(patch, model, factors[frame.channels])
        found = with_rounding(found, frames.data.dtype)
        for channel, deviations in zip(frame.channels, found, strict=True):
            frames.arrange(sigma)[index][channel][window][patch.wanted] = deviations
        norm, count = float(np.hypot(norm, np.hypot.reduce(found.ravel()))), count + found.size
    return norm, count


def _whole_frame(frames: Frames, frame: Frame) -> tuple[Window, Patch]:
    """Return the frame as its method was given it, but with the fill in it."""
    patch = replace(frames.patch(frame), wanted=frame.plan.wanted)
    for values, channel in zip(patch.values, frame.channels, strict=True):
        np.copyto(values, frames.data[frame.index][channel], "unsafe", where=patch.wanted)
    return whole(frames.frame_shape), patch


def _around_holes(frames: Frames, frame: Frame) -> tuple[Window, Patch]:
    """Return the filled frame's part that bears on its holes, and where that is."""
    plan, (lows, highs) = frame.plan, np.split(frame.plan.holes.boxes(), 2, axis=1)
    box = tuple(map(slice, lows.min(axis=0), highs.max(axis=0)))
    # A lost slice is wide, but its middle is near data.
    extent = (highs - lows).max() if frames.dims == 2 else (highs - lows).min(axis=1).max()
    window = grown(box, _CONTEXT[frames.dims] + int(extent), frames.frame_shape)
    # The data may be far from a painted hole.
    if plan.solved is not plan.wanted or not plan.known[window].any():
        window = whole(frames.frame_shape)
    known, wanted = (np.ascontiguousarray(mask[window]) for mask in (plan.known, plan.wanted))
    values = np.where(known | wanted, frames.data[frame.index][frame.channels, *window], 0)
    return window, Patch(values.astype(float), known, wanted, frames.aspect, frames.thickness)
