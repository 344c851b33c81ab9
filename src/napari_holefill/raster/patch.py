"""What a raster method is given, and what it returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from napari_holefill.core.arrays import Bools, Floats
from napari_holefill.core.distance import distance_to_known


@dataclass(frozen=True)
class Patch:
    """One frame or volume, with the channels that share its holes.

    A pixel is known, wanted, or neither: the last kind is not data and needs no value. Each
    set of wanted pixels that join by their sides has a known pixel beside it.

    Attributes
    ----------
    values
        (channels, [depth,] height, width), float64 and finite. A method may write where it is not
        known.
    aspect
        A pixel's height over its width.
    thickness
        In a volume, the step between slices over the side of a square pixel of the same area.
    """

    values: Floats
    known: Bools
    wanted: Bools
    aspect: float = 1.0
    thickness: float = 1.0

    @property
    def is_volume(self) -> bool:
        """Whether it has three spatial axes."""
        return self.known.ndim == 3

    @property
    def steps(self) -> Floats:
        """The sides of a voxel, scaled so that their product is 1."""
        sides = np.array([self.thickness, self.aspect**0.5, self.aspect**-0.5])
        return sides / self.thickness ** (1 / 3)

    def depth(self, dtype: DTypeLike = np.float32) -> Floats:
        """Return each pixel's distance to the nearest known one."""
        return distance_to_known(self.known, self.aspect, dtype, self.thickness)


@dataclass(frozen=True)
class Estimate:
    """A method's answer: an array like `Patch.values`, with NaN where it found no value.

    `notes` say what the method chose for itself, and go into the report. `deviations`, shaped like
    `values`, replace the uncertainty that is otherwise calibrated on test holes.
    """

    values: Floats
    notes: tuple[str, ...] = ()
    deviations: Floats | None = None
