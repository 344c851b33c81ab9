"""What a raster method returns: its values, and what it knows of their error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_holefill.core.arrays import Bools, Floats, Ints
from napari_holefill.core.notes import Note
from napari_holefill.raster.patch import Patch

Cutter = Callable[[Patch, np.random.Generator], Patch | None]
"""Cuts test holes in a window of a frame, the way that the real holes arose.

It returns the window with fewer `known` pixels, or None if it finds no room. It may also change the
bounds or the values on a rim, or fill the real holes and call them known. `wanted` and the values
in the new holes are set for it.
"""


@dataclass(frozen=True)
class ErrorTerms:
    """The parts of a fill's standard deviation, σ² = (share · blind)² + spread².

    `blind` is the error of filling `basis` with no other knowledge. It follows the roughness around
    each pixel and its distance to data, and is calibrated on test holes. Each field is shaped like
    `Patch.values`, or broadcasts to that shape.

    Attributes
    ----------
    basis
        The image that was interpolated, with its fill, such as a residual. By default, the values.
    spread
        An error that the method knows itself, such as the disagreement between plausible fills.
    share
        How much of the blind error is left. With the number 0, σ is `spread` alone.
    """

    basis: Floats | None = None
    spread: Floats | float = 0.0
    share: Floats | float = 1.0


Terms = Callable[[Patch], ErrorTerms]


@dataclass(frozen=True)
class ErrorModel:
    """How to find a fill's uncertainty, if it is ever asked for.

    One is kept for each frame of a stack, so its functions must not hold on to images. They may
    hold coefficients, and `HoleValues`.

    Attributes
    ----------
    terms
        Is given the patch again, with its companion images and with the fill in its values.
    cutter
        Cuts the test holes. By default, the real holes' shapes are moved to measured places.
    refill
        Fills a window with test holes, by the choices that were made on the whole frame. By
        default the method itself does. The `terms` of its estimate serve for that window.
    calibrated
        False if `terms` always has a `share` of 0, so that no test holes are needed.
    """

    terms: Terms | None = None
    cutter: Cutter | None = None
    refill: "Callable[[Patch], Estimate] | None" = None
    calibrated: bool = True

    @classmethod
    def stated(cls, deviations: Floats, holes: Bools) -> "ErrorModel":
        """Return the model of a fill that knows its own `deviations`, and needs no test holes."""
        kept = HoleValues.of(deviations, holes)
        return cls(lambda _: ErrorTerms(spread=kept.image(), share=0.0), calibrated=False)

    def widened(self, deviations: Floats, holes: Bools, usual_in: Bools) -> "ErrorModel":
        """Return the model of `deviations` in the `holes`, to which this one adds in some."""
        kept, shares = HoleValues.of(deviations, holes), HoleValues.of(usual_in[None] * 1.0, holes)

        def terms(filled: Patch) -> ErrorTerms:
            usual, share = self.terms(filled) if self.terms else ErrorTerms(), shares.image()
            spread = np.hypot(kept.image(), share * usual.spread)
            return ErrorTerms(usual.basis, spread, share * usual.share)

        return replace(self, terms=terms)


@dataclass(frozen=True)
class Estimate:
    """A method's answer: an array like `Patch.values`, with NaN where it found no value.

    `notes` say what the method chose for itself, and go into the report. `deviations`, shaped like
    `values`, are for a method that gets its uncertainty for free; they overrule `error`. `cause`
    is why the method took the holes to be missing.
    """

    values: Floats
    notes: tuple[Note, ...] = ()
    deviations: Floats | None = None
    error: ErrorModel = ErrorModel()
    cause: str | None = None


@dataclass(frozen=True)
class HoleValues:
    """An image's values in the holes alone, in single precision: small enough to keep."""

    shape: tuple[int, ...]
    flat: Ints
    scaled: Floats
    scale: float

    @classmethod
    def of(cls, image: Floats, holes: Bools) -> "HoleValues":
        """Keep the pixels `holes` of a (channels, ...) image."""
        flat = np.flatnonzero(holes).astype(np.min_scalar_type(holes.size))
        values = image.reshape(len(image), -1)[:, flat]
        scale = float(np.abs(values).max(where=np.isfinite(values), initial=0)) or 1.0
        return cls(image.shape, flat, (values / scale).astype(np.float32), scale)

    def image(self) -> Floats:
        """Return the image, with 0 outside the holes."""
        image = np.zeros(self.shape)
        image.reshape(len(image), -1)[:, self.flat] = self.scaled.astype(float) * self.scale
        return image
