"""What a raster method returns."""

from dataclasses import dataclass

from napari_holefill.core.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A method's answer: an array like `Patch.values`, with NaN where it found no value.

    `notes` say what the method chose for itself, and go into the report. `deviations`, shaped like
    `values`, replace the uncertainty that is otherwise calibrated on test holes.
    """

    values: Floats
    notes: tuple[str, ...] = ()
    deviations: Floats | None = None
