"""How much wider than the spread of the samples an interval must be.

The samples' texture is itself learned from the data, and all samples share its error. That matters
most for slopes. `benchmarks/error_bars.py --refit` scores the constants.
"""

import numpy as np

from napari_holefill.core.arrays import Array, Bools, Floats

WIDENING = {"size": 1.0, "shape": 1.15, "slopes": 1.6}
"""What the spread of the heights' size, of their distribution and of slopes is multiplied by."""

TEXTURE_DOUBT = 0.35
"""What the samples' texture adds to a parameter is in doubt by this share."""

FILL_DOUBT = 0.02
"""What the filled pixels add to the measured ones' parameter is in doubt by this share."""

MOST_STRETCH = 15.0
"""Holes that were lost for being steep may hide this many times the error of the samples."""

STRETCHED_SAMPLES = 12

# The stretch sets in between these ratios of bending to slope. White noise has 3.2.
_SMOOTH, _JAGGED = 1.3, 1.6
_MOST_ROWS = 256
_FAMILIES = dict.fromkeys(("Sa", "Sq"), "size") | dict.fromkeys(("Sz", "Ssk", "Sku"), "shape")
_FAMILIES |= dict.fromkeys(("Sdq", "Sdr"), "slopes")


def widen(drawn: Floats, guess: Floats, alone: Floats, quantities: tuple[str, ...]) -> None:
    """Spread (samples, quantities, regions) out around their means, in place.

    `guess` has the figures of the best guess, which lacks the texture, and `alone` those of the
    measured pixels.
    """
    for number, quantity in enumerate(quantities):
        if quantity in _FAMILIES:
            own = drawn[:, number]
            mean, spread = own.mean(axis=0), np.std(own - own[0], axis=0, ddof=1)
            texture, fill = (np.nan_to_num(mean - other[number]) for other in (guess, alone))
            shared = np.hypot(TEXTURE_DOUBT * texture, FILL_DOUBT * fill)
            shared /= np.where(spread > 0, spread, np.inf)
            factor = np.hypot(WIDENING[_FAMILIES[quantity]], shared)
            own += np.where(spread > 0, (factor - 1) * (own - mean), 0)


def stretch_for(heights: Array, measured: Bools) -> float:
    """Return how many times the samples' error the steep places of a surface may hide.

    A smooth flank shows on the rim of its hole. Where the slopes come from single pixels, the
    steepest places are jumps and spikes, which leave no trace there.
    """
    rows = np.arange(1, len(heights) - 1, 1 + len(heights) // _MOST_ROWS)
    above, here, below = (
        np.where(measured[at], heights[at], np.nan).astype(float)
        for at in (rows - 1, rows, rows + 1)
    )
    across = np.diff(here, axis=1)
    bends = (above + below - 2 * here)[:, 1:-1] + np.diff(across, axis=1)
    if not np.isfinite(bends).any():
        return MOST_STRETCH
    slope = np.sqrt((np.nanvar(across) + np.nanvar(below - here)) / 2)
    ratio = np.nanstd(bends) / slope if slope else 0.0
    return float(np.interp(ratio, [_SMOOTH, _JAGGED], [1, MOST_STRETCH]))
