"""Single planes of an image, and the noise in one."""

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.raster.request.frames import Frames

_MOST_SAMPLED_ROWS = 1024


def plane_of(frames: Frames, index: tuple[int, ...]) -> Floats:
    """Return one channel of one frame as float64, with NaN where it is missing."""
    plane = np.array(frames.data[index], float, order="C")
    plane[frames.missing[index]] = np.nan
    return plane


def noise_level(plane: Floats) -> float:
    """Estimate the standard deviation of white noise, undisturbed by slopes, edges and spikes."""
    for order in (2, 1):  # Among many holes there may be no whole square of nine pixels.
        starts = np.arange(0, len(plane) - order, 1 + len(plane) // _MOST_SAMPLED_ROWS)
        bands = plane[starts[:, None] + np.arange(order + 1)]
        rough = np.abs(np.diff(np.diff(bands, order, axis=1), order, axis=2))
        if len(rough := rough[np.isfinite(rough)]):
            gain = 6.0 if order == 2 else 2.0
            # In coarsely quantised data most differences are 0.
            return float(np.median(rough) / 0.6745 or rough.mean() / 0.7979) / gain
    return 0.0
