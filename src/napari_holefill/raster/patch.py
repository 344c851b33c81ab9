"""What a raster method is given, and what it returns."""

from dataclasses import dataclass

from napari_holefill.core.arrays import Bools, Floats


@dataclass(frozen=True)
class Patch:
    """One frame, with the channels that share its holes.

    A pixel is known, wanted, or neither: the last kind is not data and needs no value. Each
    4-connected set of wanted pixels has a known 4-neighbour.

    Attributes
    ----------
    values
        (channels, height, width), float64 and finite. A method may write where it is not known.
    aspect
        A pixel's height over its width.
    """

    values: Floats
    known: Bools
    wanted: Bools
    aspect: float = 1.0


@dataclass(frozen=True)
class Estimate:
    """A method's answer: an array like `Patch.values`, with NaN where it found no value.

    `notes` say what the method chose for itself, and go into the report. `deviations`, shaped like
    `values`, replace the uncertainty that is otherwise calibrated on test holes.
    """

    values: Floats
    notes: tuple[str, ...] = ()
    deviations: Floats | None = None
