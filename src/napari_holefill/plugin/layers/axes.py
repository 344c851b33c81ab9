"""What a layer's labels and units say of its axes."""

from collections.abc import Mapping
from typing import Any

import pint

from napari_holefill.io.raster.dimensions import letter_named
from napari_holefill.records import Raster
from napari_holefill.records.axes import letters

LABELS = {"T": "time", "Z": "z", "C": "channel", "I": "index", "Y": "y", "X": "x"}
"""The label that stands for each letter."""


def stated_letters(state: Mapping[str, Any], is_ours: bool) -> list[str | None]:
    """Return what a layer says of each axis before its rows and columns, or else None.

    A unit of length on the last of them makes it depth, unless the layer `is_ours`: then its file
    has had the chance to say so.
    """
    units = _units(state)[:-2]
    labels = list(state.get("axis_labels") or ())[:-2] or [""] * len(units)
    found = [letter_named(str(label)) for label in labels]
    if any(letter in ("Y", "X") for letter in found):  # The last two axes are no frame.
        return [None] * len(found)
    for number, unit in enumerate(units):
        if found[number] is None and unit.is_compatible_with("s"):
            found[number] = "T"
    if units and not is_ours and "Z" not in found and units[-1].is_compatible_with("m"):
        found[-1] = found[-1] or "Z"
    return [
        letter if found.index(letter) == n else letter and "I" for n, letter in enumerate(found)
    ]


def with_layer_axes(
    record: Raster, state: Mapping[str, Any], slider: int | None, is_ours: bool
) -> Raster:
    """Return a layer's record with the axes that the layer states. `slider` holds its channels."""
    stated, ndim = stated_letters(state, is_ours), record.data.ndim
    axis = None if record.channel_axis is None else record.channel_axis % ndim
    own = [n for n in range(len(stated)) if n != slider]
    places = [n for n in range(ndim) if n != axis][:-2]
    if len(own) != len(places) or not any(stated[n] for n in own):
        return record
    bare = ["I"] * len(places) + ["Y", "X"]
    if axis is not None:
        bare.insert(axis, "C")
    new, units, seconds = list(letters(record) or bare), _units(state), None
    for number, place in zip(own, places, strict=True):
        if (letter := stated[number]) is None:
            continue
        letter = "I" if letter == "C" and (is_ours or axis is not None) else letter
        new = ["I" if other == letter else other for other in new]
        new[place] = letter
        if units and units[number].is_compatible_with("s"):  # Its step is never a length.
            timed = "".join(
                "T" if n == place else "I" if x == "T" else x for n, x in enumerate(new)
            )
            record = record.with_axes(timed)
            if letter == "T":
                seconds = abs(float((state["scale"][number] * units[number]).to("s").magnitude))
    if "".join(new) == letters(record) and seconds is None:
        return record
    return record.with_axes("".join(new), time_step=seconds)


def _units(state: Mapping[str, Any]) -> list[Any]:
    return [pint.get_application_registry().Unit(unit) for unit in state.get("units") or ()]
