"""What each axis of an image means, and the step along it.

T is time, Z depth, C the channel, I a set of independent images, Y the row and X the column.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

LETTERS = "TZCIYX"
_LENGTHS = "ZYX"


@dataclass(frozen=True)
class Axis:
    """One axis of an image.

    Attributes
    ----------
    letter
        One of T, Z, C, I, Y and X.
    step, unit
        The distance from one entry to the next, or None if it is not known. Along T it is in "s".
        Along Z, Y and X it is in the image's unit, which may have no name. C and I have none.
    """

    letter: str
    step: float | None = None
    unit: str | None = None


def described(raster: Any) -> tuple[Axis, ...] | None:
    """Return a record's axes, or None if nothing says what they mean."""
    stated, ndim = raster.axes or "", len(raster.data.shape)
    if len(stated) != ndim:
        return None
    axes, at = [], _channel_axis(raster)
    for number, (letter, length) in enumerate(zip(stated, _lengths(raster, at), strict=True)):
        if number == at:
            axes.append(Axis("C"))
        elif letter in _LENGTHS:
            axes.append(Axis(letter, length, raster.unit if length else None))
        elif letter == "T":
            axes.append(Axis(letter, raster.time_step, "s" if raster.time_step else None))
        else:  # TIFF has more letters, such as those for tiles and angles.
            axes.append(Axis("C" if letter in "CS" else "I"))
    return tuple(axes)


def letters(raster: Any) -> str | None:
    """Return the letter of each of a record's `described` axes."""
    axes = described(raster)
    return None if axes is None else "".join(axis.letter for axis in axes)


def stack_letters(raster: Any) -> str:
    """Return the letters of those axes of time, depth or independent images that are no mere 1."""
    sizes = zip(letters(raster) or "", raster.data.shape, strict=False)
    return "".join(letter for letter, size in sizes if letter in "TZI" and size > 1)


def relettered(raster: Any, given: str, time_step: float | None) -> dict[str, Any]:
    """Return the fields of a record whose axes get the `given` letters."""
    new = _checked(given, raster.data.shape)
    if time_step is not None and not ("T" in new and 0 < time_step < math.inf):
        raise ValueError(f"time_step needs an axis T and a positive number, not {time_step!r}.")
    channel_axis = new.index("C") if "C" in new else None
    if _channel_axis(raster) not in (None, channel_axis) and _describes_channels(raster):
        raise ValueError(
            f"Axis {_channel_axis(raster)} holds the image's channels, so axes={given!r} must have "
            "C there."
        )
    if time_step is None and "T" in new and (letters(raster) or "").find("T") == new.index("T"):
        time_step = raster.time_step
    # A bare array's short `spacing` is meant for its last axes but that of the channels.
    is_bare = letters(raster) is None and len(raster.spacing or ()) < len(new)
    lengths = _lengths(raster, channel_axis if is_bare and "C" in new else _channel_axis(raster))
    steps = [step for letter, step in zip(new, lengths, strict=True) if letter != "C"]
    fields = {"axes": new, "channel_axis": channel_axis, "time_step": time_step}
    return fields | {"spacing": spacing_for(new.replace("C", ""), steps)}


def spacing_for(axes: str, steps: Sequence[float | None]) -> tuple[float, ...] | None:
    """Return a record's `spacing`, given the letters and steps of all axes but that of channels.

    It ends before a length that is not known. An axis that is no length holds its place with a 1.
    """
    spacing: list[float] = []
    waiting = 0
    for letter, step in zip(reversed(axes), reversed(steps), strict=True):
        if letter not in _LENGTHS:
            waiting += 1
        elif step is None:
            break
        else:
            spacing, waiting = [float(step), *[1.0] * waiting, *spacing], 0
    return tuple(spacing) or None


def _checked(given: Any, shape: tuple[int, ...]) -> str:
    new = given.upper() if isinstance(given, str) else ""
    if len(new) != len(shape) or not set(new) <= set(LETTERS):
        raise ValueError(
            f"axes must have one of the letters {', '.join(LETTERS)} for each axis of the shape "
            f"{shape}, not {given!r}."
        )
    if twice := [letter for letter in LETTERS if letter != "I" and new.count(letter) > 1]:
        raise ValueError(f"axes={given!r} names {twice[0]} twice; only I may repeat.")
    if not new.replace("C", "").endswith("YX"):
        raise ValueError(
            f"Apart from C, axes must end in YX, unlike {given!r}; transpose the image."
        )
    return new


def _channel_axis(raster: Any) -> int | None:
    return None if raster.channel_axis is None else raster.channel_axis % len(raster.data.shape)


def _describes_channels(raster: Any) -> bool:
    """Tell whether a field would be misread if the channels were taken for something else."""
    calibration = raster.value_unit, raster.value_scale, raster.value_offset
    is_picture = raster.colour or raster.alpha is not None or raster.colour_key is not None
    return bool(is_picture or any(isinstance(each, tuple) for each in calibration))


def _lengths(raster: Any, channel_axis: int | None) -> list[float | None]:
    """Return each axis's entry of `spacing`, unless that only holds a place."""
    ndim, stated = len(raster.data.shape), raster.axes or ""
    lengths: list[float | None] = [None] * ndim
    others = [number for number in range(ndim) if number != channel_axis]
    for number, step in zip(reversed(others), reversed(raster.spacing or ()), strict=False):
        if len(stated) != ndim or stated[number] in _LENGTHS:
            lengths[number] = float(step)
    return lengths
