"""Values that repeat, such as a wrapped phase or a compass direction."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.lazy import load

# Files often mark flat ground with -1 beside directions of 0 to 360.
_SLACK = 1.05


@dataclass(frozen=True)
class Period:
    """Values that differ by `length` are the same. They are stored from `start` upward."""

    length: float
    start: float

    @classmethod
    def of(cls, length: Any, values: Any) -> "Period":
        """Check the caller's `length`, and see where the range of the `values` starts.

        They have NaN where nothing is measured. Lazy ones are all read: any tile may settle it.
        """
        if (
            isinstance(length, bool)
            or not isinstance(length, Real)
            or not 0 < float(length) < np.inf
        ):
            raise ValueError(f"period must be a positive number, such as 360, not {length!r}.")
        length = float(length)
        starts = (0.0, -length / 2)
        found: Any = [np.where(np.isnan(values), np.inf, sign * values).min() for sign in (1, -1)]
        found += [((values < start) | (values > start + length)).sum() for start in starts]
        low, negative_high, *counts = map(float, load(np.stack(found)))
        if low > (high := -negative_high):
            return cls(length, 0.0)
        if high - low > _SLACK * length:
            raise ValueError(
                f"The values run from {low:.6g} to {high:.6g}, which is more than one period of "
                f"{length:.6g}. Check the period's unit and the no-data value."
            )
        slack = (_SLACK - 1) * length
        outside = {
            start: count
            for start, count in zip(starts, counts, strict=True)
            if start - slack <= low and high <= start + length + slack
        }
        centred = (low + high - length) / 2
        return cls(length, min(outside, key=outside.__getitem__, default=centred))

    def wrapped(self, values: Floats) -> Floats:
        """Return the same values within the stored range."""
        return (values - self.start) % self.length + self.start
