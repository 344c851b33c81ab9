"""Tell what lies too far out to be chance, in a series of lines or frames."""

import numpy as np
from scipy import ndimage, special

from napari_holefill.core.arrays import Bools, Floats, Ints

# The share of sound images in which a line is marked, and of sound stacks in which a frame is.
# It holds where lines or frames differ by Gaussian noise.
_FALSE_ALARMS = 1e-3
_MEDIAN_OF_SIZE = 0.6745


def chance_limit(tests: int, samples: int) -> float:
    """Return how many standard deviations none of some `tests` should pass by chance.

    The standard deviation is itself estimated from some `samples`, so this is Student's quantile.
    """
    return float(-special.stdtrit(samples, _FALSE_ALARMS / tests))


def local_spread(deviations: Floats, window: int) -> Floats:
    """Estimate the standard deviation around each place in a series, undisturbed by outliers."""
    return running_median(np.abs(deviations), window) / _MEDIAN_OF_SIZE


def running_median(series: Floats, window: int) -> Floats:
    """Return the median of the `window` values around each. At an end the window stops moving."""
    if len(series) <= window:
        return np.full(len(series), np.median(series))
    half = window // 2
    return np.pad(ndimage.median_filter(series, window)[half:-half], half, mode="edge")


def abrupt_peaks(series: Floats, heights: Floats, limits: Floats) -> Ints:
    """Return where the runs start and stop whose `heights` pass the `limits`, and have no flanks.

    The `series` must make most of a run's height in one step, on each side that it has.
    """
    rises = np.diff(series, prepend=-np.inf, append=-np.inf)
    found = runs(heights > limits)
    tops = np.array([heights[start:stop].max() for start, stop in found])
    return found[np.minimum(rises[found[:, 0]], -rises[found[:, 1]]) > tops / 2]


def runs(flags: Bools) -> Ints:
    """Return (runs, 2): where each run of True starts and stops."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def lower_median(values: Floats) -> Floats:
    """Return the lower median along the first axis, without NaN; numpy's warns if all are."""
    middle = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=0), middle[None], axis=0)[0]
