"""Colour maps that show holes, and contrast that outliers do not spoil."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap

from napari_holefill.core.arrays import Array

HOLE_COLOUR = (1.0, 0.2, 0.7, 1.0)
FILLED_COLOUR, CHOSEN_COLOUR = (1.0, 0.6, 0.0, 1.0), (0.0, 1.0, 1.0, 1.0)

# The contrast reaches at most this share of the central values' span beyond them.
_CENTRAL, _BEYOND = (0.03, 0.97), 0.3
# Values are clipped only if that narrows the range to less than this share.
_WORTH_CLIPPING = 0.7
_MOST_CLASSES = 256


def value_looks(finite: Array, colormap: Any, markers: Sequence[float] = ()) -> dict[str, Any]:
    """Return the colour map and the contrast limits for a sample of a layer's values.

    A marker that lies below or above all other values is shown as a hole. The limit on that side
    then takes in every measured value, since all that lies beyond it gets the holes' colour.
    """
    is_marked = np.isin(finite, markers)
    measured, marked = finite[~is_marked].astype(float), finite[is_marked].astype(float)
    if not measured.size:
        return {"colormap": with_hole_colour(colormap), "contrast_limits": (0.0, 1.0)}
    (low, high), least, most = _without_outliers(measured), measured.min(), measured.max()
    below, above = marked[marked < least], marked[marked > most]
    room = 0.02 * (high - low)
    if below.size:
        low = max(least - room, (least + below.max()) / 2)
    if above.size:
        high = min(most + room, (most + above.min()) / 2)
    colours = with_hole_colour(colormap, bool(below.size), bool(above.size))
    return {"colormap": colours, "contrast_limits": (float(low), float(high))}


def palette_looks(palette: Mapping[int, tuple[int, ...]]) -> dict[str, Any]:
    """Return the looks that give each value of a class map its own colour, if they are few."""
    low, high = min(palette), max(palette)
    if high - low >= _MOST_CLASSES:
        return {}
    colours = np.array([palette.get(value, (0, 0, 0))[:3] for value in range(low, high + 1)]) / 255
    name = f"classes {zlib.crc32(colours.tobytes()):08x}"
    steps = Colormap(colours, name=name, interpolation="zero")
    return {"colormap": with_hole_colour(steps), "contrast_limits": (low - 0.5, high + 0.5)}


def colour_limits(finite: Array) -> tuple[float, float]:
    """Return the contrast limits of a colour picture, in which 0 is black."""
    low, high = _without_outliers(finite) if finite.size else (0.0, 1.0)
    return min(low, 0.0), high


def with_hole_colour(colormap: Any, below: bool = False, above: bool = False) -> Colormap:
    """Return `colormap` with NaN, and if asked all `below` or `above` it, in the holes' colour."""
    base = ensure_colormap(colormap)
    # napari keeps one colour map of each name.
    ending = " with " + "low " * below + "high " * above + "holes"
    return Colormap(
        base.colors,
        name=base.name.split(" with ")[0] + ending,
        controls=base.controls,
        interpolation=base.interpolation,
        nan_color=HOLE_COLOUR,
        low_color=HOLE_COLOUR if below else None,
        high_color=HOLE_COLOUR if above else None,
    )


def marks_by_range(colormap: Colormap) -> bool:
    """Tell whether values beyond the contrast limits are shown as holes."""
    return colormap.low_color is not None or colormap.high_color is not None


def recoloured(old: Colormap, colormap: Any) -> Colormap:
    """Return `colormap`, showing holes as `old` does."""
    return with_hole_colour(colormap, old.low_color is not None, old.high_color is not None)


def _without_outliers(values: Array) -> tuple[float, float]:
    least, most = float(values.min()), float(values.max())
    low, high = map(float, np.quantile(values.astype(float), _CENTRAL))
    low, high = max(least, low - _BEYOND * (high - low)), min(most, high + _BEYOND * (high - low))
    if 0 < high - low < _WORTH_CLIPPING * (most - least):
        return low, high
    return least, most if most > least else least + max(abs(least) * 1e-3, 1.0)
