"""The change of the ground from a reference to a filled image.

Two surveys of one place have most of their relief in common. Filled one by one, each would get a
relief of its own in a hole, and that would count as both cut and fill. So their difference is taken
where both are measured, and the holes of that difference are filled.

If the reference is the measured image itself, the change is all in what was painted out. There it
is the fill less the reference.
"""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_holefill.core.chunked.lazy import as_dask, is_lazy, load
from napari_holefill.core.notes import Note, NoteKind
from napari_holefill.io.units import converted
from napari_holefill.raster.measurement.layout import Layout
from napari_holefill.raster.measurement.sampled import Fill, Sampled, in_units
from napari_holefill.raster.request.alignment import values_on, with_nan
from napari_holefill.raster.request.checks import as_record
from napari_holefill.raster.request.files import read_companion
from napari_holefill.records import Raster
from napari_holefill.records.history import History

# Heights that differ by less than this share of the greatest are copies of each other.
_SAME = 3e-7

_PAINTED = NoteKind(
    "reference-itself",
    "The reference is the measured image itself, so the change is that from it to the fill: a pit "
    "that was painted out counts as fill, and a heap as cut.",
)
_SURVEYS = NoteKind(
    "reference-survey",
    "Cut is the volume by which the image lies below the reference, fill is that above it, and "
    "net is fill less cut. Where either survey has a hole, their difference was filled.",
)


def change_from(reference: Any, filled_image: Sampled, fill: Fill) -> tuple[Sampled, Note]:
    """Return an image less a reference, and a note on how that was found."""
    layout = filled_image.layout
    image = layout.record
    if image.is_colour and image.channel_axis is not None:
        raise ValueError("A colour picture holds no heights, so it has no cut or fill.")
    like = as_dask if is_lazy(image.data) else load
    other = _as_record(reference, image)
    heights, earlier = in_units(with_nan(image), image), like(_placed(other, layout))
    difference, trusted = heights - earlier, np.isfinite(earlier)
    if other.history is not None:
        bare = np.where(other.history.filled, np.nan, with_nan(other))
        trusted = np.isfinite(like(_placed(replace(other, data=bare, history=None), layout)))
    made_up = np.zeros_like(trusted) if image.history is None else like(image.history.filled)
    both = np.isfinite(difference)
    common, painted = both & trusted & ~made_up, both & trusted & made_up
    if not (common | painted).any():
        raise ValueError("The reference has no measured pixel where the image has a value.")
    largest, unlike = (np.where(common, abs(one), 0).max() for one in (heights, difference))
    is_itself = bool(painted.any() & (unlike <= _SAME * largest))
    if is_itself:
        difference = np.where(painted, difference, np.where(common, 0.0, np.nan))
    else:
        difference = np.where(common, difference, np.nan)
    record = replace(image.overlay(difference, in_units=True), value_scale=1.0)
    filled = fill(record, both & ~np.isfinite(difference), ~np.isfinite(heights))
    if not is_itself:
        return Sampled.of(filled, layout), _SURVEYS()

    def sample(seed: int) -> Any:
        drawn = with_nan(replace(image, data=filled_image.sample(seed)))
        return np.where(painted, in_units(drawn, image) - earlier, filled.sample(seed))

    assert image.history is not None
    marks = painted | filled.filled
    record = replace(filled.record, history=History(marks, image.history.steps))
    return Sampled(replace(layout, record=record), marks, sample, filled_image.caution), _PAINTED()


def _as_record(reference: Any, image: Raster) -> Raster:
    """Return a path, a result, an array or a number as a record.

    One that says nothing of its values is taken to store them as the image does.
    """
    if isinstance(reference, str | PathLike):
        reference = read_companion(Path(reference))
    record = as_record(getattr(reference, "record", reference))
    if record.data.dtype.kind not in "iuf":
        raise ValueError("The reference must be an image of heights, its file, or one height.")
    if record.data.ndim == 0:
        return Raster(np.full((1, 1), float(record.data)), value_unit=image.value_unit)
    if record.value_unit or (record.value_scale, record.value_offset) != (1, 0):
        return record
    record = record if record.markers else record.with_nodata(*image.markers)
    if record.channel_axis is None and record.data.shape == image.data.shape:
        record = replace(record, channel_axis=image.channel_axis)
    if record.channel_count != image.channel_count:
        return record
    return replace(record, value_scale=image.value_scale, value_offset=image.value_offset)


def _placed(other: Raster, layout: Layout) -> Any:
    """Return the heights of `other` on the image's pixels and in its unit; NaN in holes."""
    image = layout.record
    placed = values_on("reference", other, image, "bilinear")
    values = in_units(
        placed.data, replace(other, data=placed.data, channel_axis=placed.channel_axis)
    )
    values = values * _unit_factor(other.value_unit, image.value_unit)
    axis = placed.channel_axis
    axis = None if axis is None else axis % values.ndim
    values = values[..., None, :, :] if axis is None else np.moveaxis(values, axis, -3)
    planes = replace(layout, dims=2)
    wanted = planes.shape
    fits = values.shape[-2:] == wanted[-2:] and values.shape[-3] in (1, wanted[-3])
    if values.size > 1 and not (fits and values.shape[:-3] in ((), wanted[:-3])):
        raise ValueError(
            f"The reference has the shape {other.data.shape}, but the image has "
            f"{image.data.shape}. Give both a position, or the same pixels."
        )
    values = np.broadcast_to(values, wanted)
    return (
        values[..., 0, :, :]
        if image.channel_axis is None
        else np.moveaxis(values, -3, image.channel_axis)
    )


def _unit_factor(own: Any, wanted: Any) -> float:
    if not own or not wanted or own == wanted:
        return 1.0
    is_plain = isinstance(own, str) and isinstance(wanted, str)
    if not is_plain or (factor := converted(1.0, own, wanted)) is None:
        raise ValueError(f"The reference is in {own}, but the image in {wanted}; convert it.")
    return factor
