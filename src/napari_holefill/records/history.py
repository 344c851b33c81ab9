"""Which pixels of an image were made up, by which fills, and how far to trust them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib import metadata
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load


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
    """

    filled: Any = field(repr=False)
    steps: tuple[FillStep, ...]
    _uncertainty: Any = field(default=None, repr=False)
    """An array, None, or a function that gives either: a calibration waits until it is needed."""

    @cached_property
    def uncertainty(self) -> Any:
        """The standard deviation of each made-up value, or None if no fill stated one.

        Only the values at `filled` have a meaning. They are NaN where that fill stated none.
        """
        return self._uncertainty() if callable(self._uncertainty) else self._uncertainty

    @property
    def error_is_lower_bound(self) -> bool:
        """Whether the real error of any of the fills may well be larger than the stated one."""
        return any(step.error_is_lower_bound for step in self.steps)

    @property
    def holds_sample(self) -> bool:
        """Whether some of the values are a random sample, and not the best guess."""
        return any(step.seed is not None for step in self.steps)

    def __str__(self) -> str:
        """Return one sentence that names the fills."""
        return f"Some pixels were made up by {', and then by '.join(map(str, self.steps))}."

    def after(self, earlier: "History | None") -> "History":
        """Return this fill added to an `earlier` history of the same image.

        A pixel that was filled twice has the later standard deviation.
        """
        if earlier is None:
            return self
        filled = _like(self.filled, earlier.filled) | self.filled
        return History(filled, earlier.steps + self.steps, partial(_merged, earlier, self))

    def as_sample(self, seed: int) -> "History":
        """Return the history of a random sample of the last fill."""
        steps = (*self.steps[:-1], replace(self.steps[-1], seed=seed))
        return History(self.filled, steps, partial(getattr, self, "uncertainty"))

    def rearranged(self, change: Callable[[Any], Any]) -> "History":
        """Return the history of an image that was cut, flipped or reshaped by `change`."""
        return History(change(self.filled), self.steps, partial(_changed, self, change))

    def scaled(self, factor: float) -> "History":
        """Return the history of an image whose values were multiplied by `factor`."""
        stretch = partial(np.multiply, abs(float(factor)))
        return History(self.filled, self.steps, partial(_changed, self, stretch))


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
    old, new = (
        np.float32(np.nan) if part.uncertainty is None else _like(later.filled, part.uncertainty)
        for part in (earlier, later)
    )
    return np.where(later.filled, new, old)


def _changed(history: History, change: Callable[[Any], Any]) -> Any:
    return None if history.uncertainty is None else change(history.uncertainty)


def _like(model: Any, array: Any) -> Any:
    """Return `array` in memory if `model` is, and else lazily in the same chunks."""
    return as_dask(array).rechunk(as_dask(model).chunks) if is_lazy(model) else load(array)
