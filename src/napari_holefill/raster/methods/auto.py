"""The default fill: `diagnosis` asks why pixels are missing, `candidates` what else is known."""

from dataclasses import replace

from napari_holefill.raster.estimate import Estimate
from napari_holefill.raster.methods.diagnosis import CauseName, Measure, diagnose
from napari_holefill.raster.patch import Patch


def auto(patch: Patch, *, measure: Measure = None, cause: CauseName = None) -> Estimate:
    """Fill each hole by its cause, and from the data beside it.

    Suits nearly everything. It uses patterns that repeat, a guide, the intact channels and bounds,
    and it notices the shadows and the steep flanks of a height map. It gives the best guess, not a
    sample: a large hole comes out smoother than the real surface.

    Parameters
    ----------
    measure
        What the values are. A larger depth is farther away, and a larger disparity is nearer; no
        pixel is then left floating between two surfaces. Counts of photons get their rate, and
        Poisson samples. Labels are filled by the shapes of the objects, with no new number.
        On terrain, no fill dams a river.
    cause
        Why the pixels are missing: by chance, in the shadow of something nearer or higher, or
        because the surface is too steep there. By default, the holes themselves tell.
    """
    found = diagnose(patch, measure, cause)
    return replace(found.fill(patch), cause=found.name)
