"""The letters of a stack's axes, the steps along them, and the levels of a pyramid.

T is time, Z depth, C the channel, Y the row, X the column, and S the samples of one pixel.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.inventory import PIXEL_SIZE, keep
from napari_holefill.records import Raster

TIME_STEP = "time step"
"""The attribute that holds the seconds from one frame to the next."""
SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3}
SECONDS |= {"min": 60.0, "minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0}
SECONDS |= {"µs": 1e-6, "us": 1e-6, "microsecond": 1e-6, "ns": 1e-9, "nanosecond": 1e-9}
SECONDS |= {"d": 86400.0, "day": 86400.0}

PYRAMID = "smaller levels of the pyramid"


@dataclass(frozen=True)
class Pyramid:
    """The rows and columns of each level of an image, the largest first."""

    shapes: tuple[tuple[int, int], ...]


def seconds_in(unit: str) -> float:
    """Return the seconds in a unit of time, or 0 if it is none."""
    word = unit.lower().removesuffix("s") if len(unit) > 3 else unit
    return SECONDS.get(word, 0.0)


def level_shapes(record: Raster, shape: tuple[int, int]) -> list[tuple[int, int]]:
    """Return the rows and columns of the smaller levels that an image of this shape should get."""
    if (pyramid := record.attributes.get(PYRAMID)) is None:
        return []
    keep(PYRAMID)
    (rows, columns), *smaller = pyramid.shapes
    return [(-(-shape[0] * r // rows), -(-shape[1] * c // columns)) for r, c in smaller]


def picks(full: int, part: int) -> Array:
    """Return which of `full` rows stand for `part` rows: every n-th, if that gives so many.

    A smaller level takes single pixels, because a mean would mix classes, and holes with data.
    """
    return (np.arange(part) * stride(full, part)).astype(np.intp)


def stride(full: int, part: int) -> float:
    """Return how far apart the rows lie that `picks` takes."""
    factor = max(round(full / part), 1)
    return factor if part in (full // factor, math.ceil(full / factor)) else full / part


def spacing_of(
    steps: Mapping[str, float], axes: str, channel_axis: int | None
) -> tuple[float, ...] | None:
    """Return a record's `spacing`. It is cut short before an axis whose step is not known."""
    spacing: list[float] = []
    for letter in reversed([a for number, a in enumerate(axes) if number != channel_axis]):
        if letter not in (*steps, "T", "C"):
            break
        spacing.insert(0, float(steps.get(letter, 1.0)))
    return tuple(spacing) if len(spacing) > 1 else None


def steps_of(record: Raster, axes: str) -> dict[str, float]:
    """Return the steps along X, Y and Z that a record states, for a file that stores them."""
    channel_axis = None if record.channel_axis is None else record.channel_axis % len(axes)
    letters = [letter for number, letter in enumerate(axes) if number != channel_axis]
    steps = dict(zip(reversed(letters), map(float, reversed(record.spacing or ())), strict=False))
    if all(step == 1 for letter, step in steps.items() if letter not in "XYZ"):
        keep(PIXEL_SIZE)
    return {letter: step for letter, step in steps.items() if letter in "XYZ"}


def letters_of(record: Raster, channel: str = "C") -> str:
    """Return the record's `axes` if they are the usual ones, and else those of a usual stack."""
    ndim, axes = record.data.ndim, record.axes or ""
    at = None if record.channel_axis is None else record.channel_axis % ndim
    if len(set(axes)) == len(axes) == ndim and set(axes) <= set("TZCYXS"):
        others = axes if at is None else axes[:at] + axes[at + 1 :]
        clash = {"S"} if at is None else {"S", channel}
        if others.endswith("YX") and not clash & set(others):
            return others if at is None else others[:at] + channel + others[at:]
    count = ndim - (at is not None)
    if count > (4 if at is not None and channel == "C" else 5):
        raise ValueError(
            f"it holds time, depth, channels, rows and columns, not the shape {record.data.shape}"
        )
    others = "TCZYX" if count == 5 else "TZYX"[-count:]
    return others if at is None else others[:at] + channel + others[at:]
