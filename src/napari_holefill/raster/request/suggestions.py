"""Guesses about an image that are offered to the user, and never acted on unasked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from napari_holefill.core.arrays import Array
from napari_holefill.core.chunked.lazy import is_lazy, sample_of
from napari_holefill.core.missing import equals_marker
from napari_holefill.raster.report import PixelsLeft
from napari_holefill.raster.request.region import NO_DATA
from napari_holefill.records import Raster

_NINES = tuple(sign * (10**digits - 1) for digits in range(2, 8) for sign in (-1, 1))
_INTEGER_ENDS = (-128, 255, -32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1)
_USUAL_MARKERS = (0, -1, -999.9, -999.25, -9999.9, -8888, -10000, *_NINES, *_INTEGER_ENDS)
# No instrument measures such a number, so the many spellings of "huge" need no list.
_HUGE = 1e19
_FEWEST_LEVELS, _MOST_CLASSES = 8, 24
_SMALL_SAMPLE = 60_000
# Detectors number their kinds of bad pixel from -1 down.
_LOWEST_MARK, _MOST_MARKS = -8, 4
_CHANCE = 1e-6


class Suggestion(NamedTuple):
    """A value that seems special in an image, a sentence that says why, and any of its like."""

    value: float
    sentence: str
    others: tuple[float, ...] = ()

    @property
    def values(self) -> tuple[float, ...]:
        """The value and its like."""
        return (self.value, *self.others)


def measured_sample(raster: Raster, size: int = 500_000) -> Array:
    """Return an even sample of the measured values of all channels but alpha."""
    visible = raster.without_alpha()
    sample = sample_of(visible.data, size)
    return np.ma.getdata(sample)[~Raster(sample).with_nodata(*raster.markers).missing]


def suspect_marker(raster: Raster) -> Suggestion | None:
    """Return a value that seems to mean "no reading", though nothing says so.

    That is a usual no-data value which a wide gap parts from all other values, as 0 is in a depth
    frame. The real zeros of a fluorescence image have small values next to them. It may also
    be a negative mark among counts.
    """
    if raster.classes or raster.is_colour or not (values := measured_sample(raster)).size:
        return None
    if marks := _negative_marks(raster, values):
        share = float(np.mean(values < 0))
        return Suggestion(marks[0], _marks_sentence(marks, share), marks[1:])
    ends = [end for end in (values.min(), values.max()) if _is_usual_marker(end)]
    if not ends:
        return None
    levels = np.unique(values[:: 1 + len(values) // _SMALL_SAMPLE])
    for end in ends:
        if _stands_apart(float(end), _without_markers(levels, ends)):
            return Suggestion(float(end), marker_sentence(end, float(np.mean(values == end))))
    return None


def saturation(raster: Raster) -> Suggestion | None:
    """Return the highest value if the data piles up there, as it does in a saturated sensor."""
    if raster.classes:
        return None
    levels, counts = np.unique(measured_sample(raster), return_counts=True)
    if len(levels) < _FEWEST_LEVELS:
        return None
    # The values run up to it, where a gap would point to a no-data value.
    if float(levels[-1]) - float(levels[-2]) > 0.25 * (float(levels[-2]) - float(levels[0])):
        return None
    if counts[-1] < max(8, 5 * counts[-6:-1].mean()):
        return None
    amount = _amount(counts[-1] / counts.sum())
    sentence = f"{amount} pixels have the highest value, {levels[-1]:g}, so they may be saturated."
    return Suggestion(float(levels[-1]), sentence)


def looks_like_classes(raster: Raster) -> bool:
    """Tell whether an image of integers has so few values, so far apart, that they name classes."""
    if raster.data.dtype.kind == "f" or raster.channel_axis is not None:
        return False
    values = measured_sample(raster, _SMALL_SAMPLE)
    levels = np.unique(values).astype(float)
    if not 2 <= len(levels) <= min(_MOST_CLASSES, len(values) / 40):
        return False
    return bool(np.mean(values[1:] != values[:-1]) < 0.3 and np.diff(levels).max() > 1)


def _negative_marks(raster: Raster, sample: Array) -> tuple[float, ...]:
    """Return the few negative values among counts, unless they may be the tail of some noise."""
    if sample.dtype.kind not in "if" or sample.min() < _LOWEST_MARK or sample.max() < 2:
        return ()
    if (sample[:: 1 + len(sample) // _SMALL_SAMPLE] % 1).any():
        return ()
    # A few bad pixels may well have escaped the sample.
    frame = _first_frame(raster)
    values = frame if frame.size > sample.size else sample
    negative = measured_sample(Raster(values[values < 0][None]).with_nodata(*raster.markers))
    marks = np.unique(negative)[::-1]
    if not 0 < len(marks) <= _MOST_MARKS or marks[-1] < _LOWEST_MARK or np.median(sample) < 0:
        return ()
    # Noise thins out away from its mean, so none of its levels is more common than the next.
    own, above = (np.array([(values == mark + k).sum() for mark in marks]) for k in (0, 1))
    piles_up = (special.bdtr(above, own + above, 0.5) < _CHANCE).any()
    stands_apart = sample[sample >= 0].min() >= _FEWEST_LEVELS
    is_gap = frame == marks[own.argmax()]
    parts_modules = is_gap[1:-1].all(axis=1).any() or is_gap[:, 1:-1].all(axis=0).any()
    has_known_mark = any(_LOWEST_MARK <= marker < 0 for marker in raster.markers)
    is_marked = piles_up or stands_apart or parts_modules or has_known_mark
    return tuple(map(float, marks)) if is_marked else ()


def _first_frame(raster: Raster) -> Array:
    """Return the first plane of a loaded image. A lazy one is not read, and gives an empty one."""
    if is_lazy(raster.data):
        return np.zeros((0, 0))
    data, axis = raster.data, raster.channel_axis
    data = data if axis is None else np.moveaxis(data, axis, 0)
    return np.ma.filled(data[(0,) * (data.ndim - 2)], 0)


def _is_usual_marker(value: Any) -> bool:
    return abs(float(value)) > _HUGE or any(
        equals_marker(np.asarray(value), m) for m in _USUAL_MARKERS
    )


def _without_markers(levels: Array, ends: list[Any]) -> Array:
    """Return sorted levels without the `ends`, or a twin such as -32767 beside -32768."""
    levels = levels[~np.isin(levels, ends)]
    twins = [end for end in (*levels[:1], *levels[-1:]) if abs(float(end)) > 900]
    return levels[~np.isin(levels, [*filter(_is_usual_marker, twins)])].astype(float)


def _stands_apart(value: float, levels: Array) -> bool:
    if len(levels) < (2 if abs(value) >= 9999 else _FEWEST_LEVELS):
        return False
    # A depth camera sees nothing very near, however far the rest of its scene reaches.
    least = 0.02 * np.abs(levels).max() if value == 0 else 0.25 * np.ptp(levels)
    return bool(np.abs(levels - value).min() > max(least, 8 * np.median(np.diff(levels))))


def marker_sentence(value: Any, share: float = 0.0) -> str:
    """Say why a value that a `share` of the pixels has seems to mark missing ones."""
    if _LOWEST_MARK <= value < 0:
        return _marks_sentence((value,), share)
    writers = "Depth cameras write 0" if value == 0 else "Many programs write this value"
    return (
        f"{_amount(share)} pixels are exactly {spelled(value)}, far from all other values. "
        f"{writers} where they got no reading."
    )


def _marks_sentence(marks: Sequence[float], share: float) -> str:
    return (
        f"{_amount(share)} pixels are exactly {' or '.join(map(spelled, marks))}, and stand out "
        "from the other values. Detectors and many programs mark gaps and bad pixels in this way."
    )


def spelled(value: Any) -> str:
    """Return a no-data value as a user would type it."""
    number = float(value)
    return f"{number:.10g}" if abs(number) < _HUGE and number.is_integer() else f"{number:.7g}"


def _amount(share: float) -> str:
    return f"{share:.0%} of the" if share >= 0.01 else "Some"


def has_lost_slices(raster: Raster, left: Sequence[PixelsLeft]) -> bool:
    """Tell whether a fill by slices leaves something that a fill of the volume might reach."""
    is_stack = raster.data.ndim - (raster.channel_axis is not None) > 2
    return is_stack and any(part.reason == NO_DATA for part in left)


def looks_like_depth(raster: Raster) -> bool:
    """Tell whether many holes lie against a step in a smooth scene, as occlusion shadows do."""
    if raster.channel_axis is not None or raster.transform or raster.heights:
        return False
    first = (0,) * (raster.data.ndim - 2)
    frame = replace(raster, data=raster.data[first][:: max(raster.data.shape[-2] // 500, 1)])
    rows, columns = np.nonzero(~frame.missing)
    values = np.ma.getdata(frame.data)[rows, columns].astype(float)
    rises, runs, same_row = np.abs(np.diff(values)), np.diff(columns), np.diff(rows) == 0
    across_hole, beside = same_row & (runs > 1), same_row & (runs == 1)
    if across_hole.sum() < 20 or not beside.any():
        return False
    expected = np.quantile(rises[beside], 0.75) * runs[across_hole]
    spread = np.ptp(np.quantile(values, [0.01, 0.99]))
    return bool(np.mean(rises[across_hole] > np.maximum(2 * expected, 0.05 * spread)) > 0.2)
