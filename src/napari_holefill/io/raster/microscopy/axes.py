"""The letters of a stack's axes, the steps along them, and the levels of a pyramid.

T is time, Z depth, C the channel, Y the row, X the column, and S the samples of one pixel.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_holefill.core.arrays import Array
from napari_holefill.io.inventory import AXES, PIXEL_SIZE, keep
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters

PYRAMID = "smaller levels of the pyramid"


@dataclass(frozen=True)
class Pyramid:
    """The rows and columns of each level of an image, the largest first."""

    shapes: tuple[tuple[int, int], ...]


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
    """Return the steps along X, Y and Z that a record states, for a file with these `axes`."""
    channel_axis = None if record.channel_axis is None else record.channel_axis % len(axes)
    stored = [letter for number, letter in enumerate(axes) if number != channel_axis]
    meant = [letter for n, letter in enumerate(letters(record) or axes) if n != channel_axis]
    steps, is_whole = {}, True
    backward = map(reversed, (record.spacing or (), stored, meant))
    for step, letter, meaning in zip(*backward, strict=False):
        if letter in "XYZ" and meaning in "XYZ":
            steps[letter] = float(step)
        elif step != 1:
            is_whole = False
    if is_whole:
        keep(PIXEL_SIZE)
    return steps


def letters_of(record: Raster, channel: str = "C") -> str:
    """Return letters for a file that knows only the usual axes, each once.

    An axis of the record that is none of them gets a letter that is free.
    """
    ndim = record.data.ndim
    at = None if record.channel_axis is None else record.channel_axis % ndim
    meant = letters(record) or "?" * ndim
    stack = [letter for number, letter in enumerate(meant) if number != at][:-2]
    usual = "TZ" if at is not None and channel == "C" else "TCZ" if len(stack) > 2 else "CTZ"
    if len(stack) > len(usual):
        raise ValueError(
            f"it holds time, depth, channels, rows and columns, not the shape {record.data.shape}"
        )
    free, others = [letter for letter in usual if letter not in stack], "YX"
    for letter in reversed(stack):
        others = (letter if letter in usual and letter not in others else free.pop()) + others
    return others if at is None else others[:at] + channel + others[at:]


def keep_axes(record: Raster, stored: str) -> None:
    """Tick off the meaning of the axes, if the letters of the file being written say the same."""
    if stored.replace("S", "C") == letters(record):
        keep(AXES)
