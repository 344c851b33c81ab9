"""What a raster method is given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.chunked.windows import Window
from napari_holefill.raster.grid.distance import distance_to_known
from napari_holefill.raster.grid.unwrapping import unwrapped

COMPANIONS = ("guide", "other_channels", "lower", "upper", "neighbours")
"""The fields of a patch that hold images which travel with its frame."""
LAGS = (-4, -3, -2, -1, 1, 2, 3, 4)
"""How many steps in time or depth each of a frame's neighbours lies from it."""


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
    guide
        (bands, ...) images of the same place that the user gave, with NaN where they have no value.
    other_channels
        (channels, ...) the frame's channels that have other holes, with NaN in those holes.
    lower, upper
        Limits on the true values, shaped like `values`, with NaN where there is none. They may be
        broadcast views, and like the two fields above must not be written to.
    period
        If the values repeat, the step after which they do. `values` are then unwrapped: whole
        periods have been added to them, so that they are continuous wherever that is possible.
    neighbours
        The channels of the frames at `LAGS`, one frame after another. They are NaN in their holes,
        and beyond the ends of the stack. A patch that has them may have no known pixel at all.
    """

    values: Floats
    known: Bools
    wanted: Bools
    aspect: float = 1.0
    thickness: float = 1.0
    guide: Floats | None = None
    other_channels: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    period: float | None = None
    neighbours: Floats | None = None

    @property
    def is_volume(self) -> bool:
        """Whether it has three spatial axes."""
        return self.known.ndim == 3

    @property
    def neighbour_frames(self) -> Floats:
        """The `neighbours` as (lags, channels, height, width)."""
        assert self.neighbours is not None
        return self.neighbours.reshape(len(LAGS), *self.values.shape)

    @property
    def steps(self) -> Floats:
        """The sides of a voxel, scaled so that their product is 1."""
        sides = np.array([self.thickness, self.aspect**0.5, self.aspect**-0.5])
        return sides / self.thickness ** (1 / 3)

    def depth(self, dtype: DTypeLike = np.float32) -> Floats:
        """Return each pixel's distance to the nearest known one."""
        return distance_to_known(self.known, self.aspect, dtype, self.thickness)

    def cropped(self, window: Window | tuple[Any, ...]) -> "Patch":
        """Return a window of the patch, with a copy of its values and its companion images cut."""
        companions: dict[str, Any] = {
            name: None if (image := getattr(self, name)) is None else image[:, *window]
            for name in COMPANIONS
        }
        known, wanted = (np.ascontiguousarray(mask[window]) for mask in (self.known, self.wanted))
        values = self.values[:, *window].copy()
        return replace(self, values=values, known=known, wanted=wanted, **companions)

    def columns(self, numbers: Ints) -> "Patch":
        """Return some columns of the patch, in the given order."""
        return self.cropped((..., numbers % self.known.shape[-1]))

    def transposed(self) -> "Patch":
        """Return a copy of the patch with its rows and columns swapped."""
        swapped: dict[str, Any] = {
            name: own.swapaxes(-1, -2).copy()
            for name in ("values", "known", "wanted", *COMPANIONS)
            if (own := getattr(self, name)) is not None
        }
        return replace(self, aspect=1 / self.aspect, **swapped)

    def beside(self, right: "Patch") -> "Patch":
        """Return this patch, continued by the columns of another."""
        joined: dict[str, Any] = {
            name: np.concatenate([own, getattr(right, name)], axis=-1)
            for name in ("values", "known", "wanted", *COMPANIONS)
            if (own := getattr(self, name)) is not None and getattr(right, name) is not None
        }
        return replace(self, neighbours=joined.pop("neighbours", None), **joined)

    def limits(self, *pixels: Any) -> Floats:
        """Return (2, channels, pixels): the lower and the upper limits, infinite where none is."""
        found = np.empty((2, *self.values[:, *pixels].shape))
        for row, bound, none in zip(
            found, (self.lower, self.upper), (-np.inf, np.inf), strict=True
        ):
            row[...] = none if bound is None else bound[:, *pixels]
            row[np.isnan(row)] = none
        return found

    def unwrapped(self) -> "Patch":
        """Return the patch with whole periods added to periodic values, to remove their jumps."""
        if self.period is None or not self.known.any():
            return self
        values = np.array([unwrapped(own, self.known, self.period) for own in self.values])
        return replace(self, values=values)

    def bounded(self, values: Floats, *pixels: Any) -> Floats:
        """Return the (channels, pixels) `values` of some pixels, truncated to their limits."""
        if self.lower is None and self.upper is None:
            return values
        return np.clip(values, *self.limits(*pixels))

    def bare(self, values: Floats | None = None) -> "Patch":
        """Return the same holes without companion images, in other `values` if they are given."""
        chosen = self.values if values is None else values
        return Patch(chosen, self.known, self.wanted, self.aspect, self.thickness)
