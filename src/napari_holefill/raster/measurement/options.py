"""How to measure."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from napari_holefill.raster.measurement.form import HIGHEST_DEGREE
from napari_holefill.raster.measurement.propagation import check_samples


@dataclass(frozen=True)
class Options:
    """The checked options of `measure`, which describes them."""

    level: float = 0.0
    form: int = 1
    short_cutoff: float | None = None
    long_cutoff: float | None = None
    align_rows: bool = False
    samples: int = 50

    def __post_init__(self) -> None:
        """Refuse what has no meaning."""
        check_samples(self.samples)
        if not _is_number(self.level):
            raise ValueError(f"The level must be a number, not {self.level!r}.")
        is_whole = isinstance(self.form, Integral) and _is_number(self.form)
        if not is_whole or not 0 <= self.form <= HIGHEST_DEGREE:
            raise ValueError(
                f"form is a polynomial's degree, from 0 to {HIGHEST_DEGREE}, not {self.form!r}."
            )
        for name, cutoff in (("short", self.short_cutoff), ("long", self.long_cutoff)):
            if cutoff is not None and not (_is_number(cutoff) and cutoff > 0):
                raise ValueError(f"The {name} cutoff must be a length above 0, not {cutoff!r}.")
        if self.short_cutoff and self.long_cutoff and self.short_cutoff >= self.long_cutoff:
            raise ValueError(
                f"The short cutoff, {self.short_cutoff:g}, must be below the long one, "
                f"{self.long_cutoff:g}: the roughness is what lies between them."
            )
        if not isinstance(self.align_rows, bool | np.bool_):
            raise ValueError(f"align_rows must be True or False, not {self.align_rows!r}.")

    @property
    def shapes_surface(self) -> bool:
        """Whether more is asked for than to remove a plane."""
        return bool(self.form != 1 or self.short_cutoff or self.long_cutoff or self.align_rows)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
