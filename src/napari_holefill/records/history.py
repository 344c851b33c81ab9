"""Which pixels of an image were made up, by which fills, and how far to trust them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.options import BOUND_RULES

EXCLUDED, GUESS, PENDING = "excluded", "guess", "pending"
STATED, LOWER_BOUND = 1, 2
"""The values of the layer PENDING: a pixel was filled, and its error is or is not a lower bound."""

_BOUNDS = ("lower", "upper")
VALUE_LAYERS = (*_BOUNDS, GUESS)


@cache
def this_release() -> str:
    """Return the version of the installed package."""
    try:
        return metadata.version("napari-holefill")
    except metadata.PackageNotFoundError:
        return "unknown"


@dataclass(frozen=True)
class FillStep:
    """One fill that an image went through.

    Attributes
    ----------
    method, settings
        As in the fill's report. The settings are plain values that `json` can write.
    seed
        The seed if the values are a random sample, or None if they are the best guess.
    release
        The version of napari-holefill that made it.
    error_is_lower_bound
        Whether its real error may well be larger than the one that it states.
    """

    method: str
    settings: Mapping[str, Any]
    seed: int | None = None
    release: str = field(default_factory=this_release)
    error_is_lower_bound: bool = False

    def __str__(self) -> str:
        """Say in a few words how the values were made."""
        kind = "the best guess" if self.seed is None else f"a random sample with seed {self.seed}"
        return f"{self.method}, {kind} (napari-holefill {self.release})"


@dataclass(frozen=True, eq=False)
class History:
    """The fills that an image went through.

    Attributes
    ----------
    filled
        Of the image's shape: True where any of the fills made up the value. It may be a dask array.
    steps
        The fills, the earliest first.
    layers
        Further images of that shape, by name. At the made-up pixels, "lower" and "upper" hold their
        bounds, and "guess" holds the best guess behind a sample; each is NaN where there is none.
        "excluded" marks what was not used as data. "pending" holds what a lazy fill knows only once
        it is computed, which `settled` then moves into the steps.
    """

    filled: Any = field(repr=False)
    steps: tuple[FillStep, ...]
    _uncertainty: Any = field(default=None, repr=False)
    """An array, None, or a function that gives either: a calibration waits until it is needed."""
    layers: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def uncertainty(self) -> Any:
        """The standard deviation of each made-up value, or None if no fill stated one.

        Only the values at `filled` have a meaning. They are NaN where that fill stated none.
        """
        return self._uncertainty() if callable(self._uncertainty) else self._uncertainty

    @cached_property
    def error_is_lower_bound(self) -> bool:
        """Whether the real error of any of the fills may well be larger than the stated one.

        A lazy fill is computed to find that out.
        """
        if any(step.error_is_lower_bound for step in self.steps):
            return True
        return PENDING in self.layers and bool(self.layers[PENDING].max() == LOWER_BOUND)

    @property
    def holds_sample(self) -> bool:
        """Whether some of the values are a random sample, and not the best guess."""
        return any(step.seed is not None for step in self.steps)

    def __str__(self) -> str:
        """Return one sentence that names the fills."""
        return f"Some pixels were made up by {', and then by '.join(map(str, self.steps))}."

    def bound(self, name: str) -> Any:
        """Return the "lower" or "upper" bound of the made-up pixels, as `fill` takes it."""
        setting = self.steps[-1].settings.get(name)
        if setting in BOUND_RULES:
            return setting
        return self.layers.get(name, float(setting) if isinstance(setting, int | float) else None)

    def after(self, earlier: "History | None") -> "History":
        """Return this fill added to an `earlier` history of the same image.

        A pixel that was filled twice has the later standard deviation and bounds.
        """
        if earlier is None:
            return self
        filled, layers = _like(self.filled, earlier.filled) | self.filled, dict(self.layers)
        for name in VALUE_LAYERS:
            old, new = (one._numbers(name) for one in (earlier, self))
            if np.ndim(old) or np.ndim(new) or old != new:
                layers[name] = _overlaid(old, new, self.filled)
        if EXCLUDED in earlier.layers:
            still = _like(self.filled, earlier.layers[EXCLUDED]) & ~self.filled
            layers[EXCLUDED] = still | layers.get(EXCLUDED, False)
        if PENDING in earlier.layers:
            in_doubt = _like(self.filled, earlier.layers[PENDING]) == LOWER_BOUND
            own = layers.get(PENDING, self.filled * np.uint8(STATED))
            layers[PENDING] = np.where(in_doubt, np.uint8(LOWER_BOUND), own)
        return History(filled, earlier.steps + self.steps, partial(_merged, earlier, self), layers)

    def settled(self, pending: int) -> tuple[FillStep, ...]:
        """Return the steps, given the highest value of the layer "pending"."""
        *earlier, last = self.steps
        if PENDING not in self.layers or pending == STATED:
            return self.steps
        if pending == LOWER_BOUND:
            return (*earlier, replace(last, error_is_lower_bound=True))
        if earlier and last.seed is not None:
            earlier[-1] = replace(earlier[-1], seed=last.seed)
        return tuple(earlier)  # The last fill found nothing to do.

    def as_sample(self, seed: int, values: Any = None) -> "History":
        """Return the history of a random sample, drawn around the image's present `values`."""
        steps, layers = (*self.steps[:-1], replace(self.steps[-1], seed=seed)), dict(self.layers)
        if values is not None:
            values = as_dask(values) if is_lazy(values) else np.ma.getdata(values)
        if values is not None and GUESS in layers:
            layers[GUESS] = np.where(np.isnan(layers[GUESS]), values, layers[GUESS])
        elif values is not None and not self.holds_sample:
            layers[GUESS] = values
        return History(self.filled, steps, partial(getattr, self, "uncertainty"), layers)

    def as_best_guess(self) -> "History":
        """Undo `as_sample`."""
        layers = {name: layer for name, layer in self.layers.items() if name != GUESS}
        return replace(self, steps=tuple(replace(s, seed=None) for s in self.steps), layers=layers)

    def rearranged(self, change: Callable[[Any], Any]) -> "History":
        """Return the history of an image that was cut, flipped or reshaped by `change`."""
        layers = {name: change(layer) for name, layer in self.layers.items()}
        return History(change(self.filled), self.steps, partial(_changed, self, change), layers)

    def scaled(self, factor: float, offset: float = 0.0) -> "History":
        """Return the history of an image whose values were multiplied by `factor`, and offset."""
        factor, stretch = float(factor), abs(float(factor))
        names = dict(zip(_BOUNDS, _BOUNDS[::-1], strict=True)) if factor < 0 else {}

        def converted(entries: Mapping[str, Any]) -> dict[str, Any]:
            found = {names.get(name, name): value for name, value in entries.items()}
            for name in found.keys() & {*VALUE_LAYERS, "period"}:
                if not isinstance(value := found[name], str | None):
                    found[name] = value * stretch if name == "period" else value * factor + offset
            return found

        steps = tuple(replace(step, settings=converted(step.settings)) for step in self.steps)
        sigma = partial(_changed, self, partial(np.multiply, stretch))
        return History(self.filled, steps, sigma, converted(self.layers))

    def _numbers(self, name: str) -> Any:
        """Return a layer of values, the one number that stands for it, or None."""
        found = self.layers.get(name) if name == GUESS else self.bound(name)
        return None if isinstance(found, str) else found


def with_earlier(uncertainty: Any, filled: Any, earlier: History | None) -> Any:
    """Return a fill's `uncertainty`, in which pixels that were made up `earlier` keep theirs.

    `filled` marks the pixels of this fill. An earlier pixel without a stated error gets NaN, since
    0 would say that it was measured.
    """
    if earlier is None or uncertainty is None:
        return uncertainty
    old = np.nan if earlier.uncertainty is None else _like(uncertainty, earlier.uncertainty)
    kept = _like(uncertainty, earlier.filled) & ~filled & ~np.isnan(uncertainty)
    return np.where(kept, old, uncertainty).astype(uncertainty.dtype)


def _merged(earlier: History, later: History) -> Any:
    if earlier.uncertainty is None and later.uncertainty is None:
        return None
    return _overlaid(earlier.uncertainty, later.uncertainty, later.filled)


def _overlaid(old: Any, new: Any, filled: Any) -> Any:
    """Return `new` where `filled`, and else `old`. Each is an image, a number, or None for NaN."""
    old, new = (
        _like(filled, one)
        if np.ndim(one)
        else np.float32("nan")
        if one is None
        else np.float64(one)
        for one in (old, new)
    )
    return np.where(filled, new, old)


def _changed(history: History, change: Callable[[Any], Any]) -> Any:
    return None if history.uncertainty is None else change(history.uncertainty)


def _like(model: Any, array: Any) -> Any:
    """Return `array` in memory if `model` is, and else lazily in the same chunks."""
    return as_dask(array).rechunk(as_dask(model).chunks) if is_lazy(model) else load(array)
