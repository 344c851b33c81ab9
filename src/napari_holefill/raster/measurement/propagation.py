"""The spread of any measurement over random samples of a fill."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.lazy import is_lazy, load
from napari_holefill.core.threads import stage

_TAIL = 0.025


@dataclass(frozen=True, eq=False)
class Propagated:
    """A measurement with the error that the fill adds to it. The instrument's own is not included.

    Each attribute holds numbers if the measurement is one number, and else arrays of its shape.

    Attributes
    ----------
    mean, std
        The mean and the standard deviation over the samples.
    interval
        The two ends of the range that holds the true value with a probability of 95%.
    values
        The measurement on each sample.
    caution
        A sentence that says why the interval may be too narrow, or nothing.
    """

    mean: Any
    std: Any
    interval: tuple[Any, Any]
    values: Floats = field(repr=False)
    caution: str = ""

    @classmethod
    def of(cls, values: Floats) -> "Propagated":
        """Summarise (samples, ...) values."""
        count = len(values)
        # Taken from the first value, a measurement that never changes gets exactly no spread.
        changes = values - values[0]
        mean, std = values[0] + changes.mean(axis=0), changes.std(axis=0, ddof=1)
        if (count + 1) * _TAIL >= 1:
            # A further value lies below the k-th of n with the probability k / (n + 1).
            low, high = np.quantile(values, [_TAIL, 1 - _TAIL], axis=0, method="weibull")
        else:
            from scipy.special import stdtrit

            half = stdtrit(count - 1, 1 - _TAIL) * np.sqrt(1 + 1 / count) * std
            low, high = mean - half, mean + half
        plain: Callable[[Any], Any] = float if values.ndim == 1 else np.asarray
        return cls(plain(mean), plain(std), (plain(low), plain(high)), values)

    def __str__(self) -> str:
        """Return the mean, the standard deviation and the interval."""
        if self.values.ndim > 1:
            return repr(self)
        mean, low, high = (rounded(value, self.std) for value in (self.mean, *self.interval))
        return f"{mean} ± {self.std:.2g} (95% interval: {low} to {high}) {self.caution}".rstrip()


def rounded(value: float, error: float) -> str:
    """Return a value with the digits that its error justifies: two of the error's."""
    if np.isnan(value):
        return "–"
    if not (np.isfinite(value) and np.isfinite(error) and value and error > 0):
        return f"{value:.6g}"
    digits = int(np.clip(np.floor(np.log10(abs(value))) - np.floor(np.log10(error)) + 2, 1, 15))
    if 10**digits <= abs(value) < 1e9:
        return f"{float(f'{value:.{digits}g}'):.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").rstrip(".")


def check_samples(samples: Any) -> None:
    """Refuse a number of samples that gives no spread."""
    if not isinstance(samples, Integral) or int(samples) < 2:
        raise ValueError(f"samples must be a whole number from 2, not {samples!r}.")


def propagate(
    sample: Callable[[int], Any], function: Callable[[Any], Any], samples: int
) -> Propagated:
    """Apply `function` to the samples with the seeds from 0."""
    if not callable(function):
        raise ValueError(f"function must take an image and return a number, not be {function!r}.")
    check_samples(samples)
    values: list[Floats] = []
    for seed in range(samples):
        with stage(seed / samples, (seed + 1) / samples):
            outcome = load(function(sample(seed)))
        if outcome.dtype.kind not in "biuf":
            raise ValueError("function must return a real number, or an array or a list of them.")
        if values and outcome.shape != values[0].shape:
            raise ValueError(
                f"function returned the shape {values[0].shape} for one sample and {outcome.shape} "
                "for another. It must always return the same shape."
            )
        values.append(np.ma.filled(outcome.astype(float), np.nan))
    return Propagated.of(np.array(values))


def caution_for(result: Any) -> str:
    """Return a sentence on why the errors of a result's samples may be too small, or nothing."""
    if (history := result.record.history) is None or result.record.classes:
        return ""
    sigma, is_small = history.uncertainty, not is_lazy(history.filled)
    if sigma is None or (is_small and np.isnan(load(sigma)[history.filled]).any()):
        return (
            "A fill of this image states no uncertainty, so the error follows from the texture "
            "alone and may be too small."
        )
    if history.error_is_lower_bound or result.report.error_is_lower_bound:
        return "The data cannot show how wrong this fill may be, so the error may be too small."
    return ""
