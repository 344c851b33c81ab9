"""Values that repeat, such as a wrapped phase or a compass direction."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats

# Files often mark flat ground with -1 beside directions of 0 to 360.
_SLACK = 1.05


@dataclass(frozen=True)
class Period:
    """Values that differ by `length` are the same. They are stored from `start` upward."""

    length: float
    start: float

    @classmethod
    def of(cls, length: Any, measured: Floats) -> "Period":
        """Check the caller's `length`, and see from a sample of the data where its range starts."""
        if (
            isinstance(length, bool)
            or not isinstance(length, Real)
            or not 0 < float(length) < np.inf
        ):
            raise ValueError(f"period must be a positive number, such as 360, not {length!r}.")
        length = float(length)
        if not measured.size:
            return cls(length, 0.0)
        low, high = float(measured.min()), float(measured.max())
        if high - low > _SLACK * length:
            raise ValueError(
                f"The values run from {low:.6g} to {high:.6g}, which is more than one period of "
                f"{length:.6g}. Check the period's unit and the no-data value."
            )
        slack = (_SLACK - 1) * length
        fitting = (s for s in (0.0, -length / 2) if s - slack <= low and high <= s + length + slack)
        outside = {s: np.count_nonzero((measured < s) | (measured > s + length)) for s in fitting}
        centred = (low + high - length) / 2
        return cls(length, min(outside, key=outside.__getitem__, default=centred))

    def wrapped(self, values: Floats) -> Floats:
        """Return the same values within the stored range."""
        return (values - self.start) % self.length + self.start
