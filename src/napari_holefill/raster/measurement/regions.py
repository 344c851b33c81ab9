"""Measure regions of a filled image: on its measured pixels alone, and on samples of the fill."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Floats
from napari_holefill.core.chunked.lazy import is_lazy
from napari_holefill.core.notes import NoteKind
from napari_holefill.core.threads import map_threads, stage
from napari_holefill.raster.measurement.change import change_from
from napari_holefill.raster.measurement.intervals import widen
from napari_holefill.raster.measurement.layout import Layout
from napari_holefill.raster.measurement.options import Options
from napari_holefill.raster.measurement.parameters import CHANGES, INTENSITIES, ROUGHNESS, TOTALS
from napari_holefill.raster.measurement.parts import Part
from napari_holefill.raster.measurement.places import Index, Place, places_of
from napari_holefill.raster.measurement.propagation import Propagated
from napari_holefill.raster.measurement.sampled import Fill, Sampled
from napari_holefill.raster.measurement.scan_lines import with_aligned_rows
from napari_holefill.raster.measurement.table import Measurement, Measurements
from napari_holefill.raster.paragraph import percent

# A micrograph's table has these too, since programs read them. They are not shown.
_FIRST_RELEASED = TOTALS + ROUGHNESS[:3]

_FILL_ERROR_ONLY = NoteKind(
    "fill-error-only",
    "The 95% interval covers the error of the fill, and not that of the instrument.",
)
_NOTHING_MADE_UP = NoteKind(
    "nothing-made-up", "No pixel here is known to be made up, so the fill adds no error."
)
_STILL_MISSING = NoteKind(
    "still-missing", "Up to {share} of a region is still missing, and counts in no figure."
)
_GUIDED = NoteKind(
    "guided-by-labels",
    "The regions outline objects, so the hidden part of each mean and sum also follows from the "
    "rest of its own object.",
)
_MOSTLY_FORM = NoteKind(
    "mostly-form",
    "Form makes up most of Sq, so these figures describe the shape and not the roughness. Remove "
    "it with form={degree} (--form {degree}), or set a long cutoff.",
    "Form makes up most of Sq, so these figures describe the shape and not the roughness. Set "
    "“form” to {degree}, or set a long cutoff.",
)
_INTENSITIES = NoteKind(
    "intensities",
    "The values were taken as intensities. To measure them as heights, give them a unit of length, "
    "or set the level, the form or a cutoff.",
)
_BY_FRAME = NoteKind(
    "by-frame",
    "Each slice was measured by itself. To measure the volume as a whole, name its first axis Z, "
    "or give its voxel size.",
)
_ALIGNED_FIRST = NoteKind(
    "aligned-first",
    "For the roughness, the holes were filled again by the default method, after the measured rows "
    "were aligned.",
)
_NO_COMMON_UNIT = NoteKind(
    "no-common-unit", "Sdr takes the values to be in the unit of the pixel size."
)
_HIDDEN_EXTREME = "A hole may hide a higher peak or a deeper pit than any sample has."
_MAY_BE_NARROW = "The interval may be too narrow."


def measure_regions(
    result: Any, labels: Any, reference: Any, frame: Index, options: Options, fill: Fill
) -> Measurements:
    """Do the work of `measure`."""
    settings = result.report.settings
    layout = _layout_for(result, settings, has_reference=reference is not None)
    _check(layout, options)
    places = list(places_of(layout, labels, frame))
    if not places:
        raise ValueError("The region holds no pixel of the image; draw or paint it on the image.")
    image = Sampled.of(result, layout)
    is_micrograph = reference is None and _is_micrograph(layout, settings, options)
    notes: list[str] = []
    if layout.dims < settings.get("spatial_dims", 2) and not _first_axis(layout, settings):
        notes.append(_BY_FRAME())

    # Each group of quantities is measured on the samples of one image.
    groups: list[tuple[Sampled, tuple[str, ...]]] = [(image, TOTALS + ROUGHNESS)]
    difference = None
    with stage(0.0, 0.1):
        if layout.dims == 3:
            groups = [(image, INTENSITIES)]
        elif is_micrograph:
            groups = [(image, _FIRST_RELEASED)]
            notes.append(_INTENSITIES())
        elif options.align_rows and not image.is_bounded and _can_fill_again(image):
            groups = [(image, TOTALS), (with_aligned_rows(image, options.form, fill), ROUGHNESS)]
            notes.append(_ALIGNED_FIRST())
        if reference is not None:
            change, note = change_from(reference, image, fill)
            difference = change.layout.record
            groups.append((change, CHANGES))
            notes.append(note)

    may_be_cells = labels is not None and not layout.has_heights and not image.is_bounded
    by_place: dict[tuple[str, int, int], list[Measurement]] = {}
    for number, (source, quantities) in enumerate(groups):
        with stage(0.1 + 0.9 * number / len(groups), 0.1 + 0.9 * (number + 1) / len(groups)):
            own, said = _rows_of(source, places, quantities, options, may_be_cells)
        notes += said
        for row in own:
            by_place.setdefault((row.frame, row.channel, row.region), []).append(row)
    rows = tuple(row for own in by_place.values() for row in own)
    notes = [_FILL_ERROR_ONLY(), *dict.fromkeys(notes), *_notes_on(rows, layout)]
    shown: tuple[str, ...] | None = INTENSITIES if is_micrograph else None
    if layout.has_heights and layout.dims == 2:
        shown = ("mean", "volume", *ROUGHNESS, *CHANGES)
    return Measurements(rows, tuple(notes), difference, shown)


def _rows_of(
    image: Sampled,
    places: list[Place],
    quantities: tuple[str, ...],
    options: Options,
    may_be_cells: bool,
) -> tuple[list[Measurement], list[str]]:
    """Return the rows of some quantities, and the notes on them."""
    rows: list[Measurement] = []
    is_guided, degree = False, None
    for part, drawn in _measured(image, places, quantities, options):
        if may_be_cells and "mean" in quantities and part.varies:
            is_guided |= part.guide_by_labels(drawn)
        if "Ssk" in quantities and degree is None:
            degree = part.form_left()
        if part.varies and "Sq" in quantities:
            widen(drawn, part.best_guess, part.measured_only, quantities)
        rows += _rows(part, drawn, image.layout)
    caution = image.caution() if any(row.share_made_up for row in rows) else ""
    notes = [caution, _GUIDED() if is_guided else "", _MOSTLY_FORM(degree=degree) if degree else ""]
    return [_with_caution(row, bool(caution)) for row in rows], [note for note in notes if note]


def _notes_on(rows: tuple[Measurement, ...], layout: Layout) -> Iterator[str]:
    channels = {row.channel for row in rows if row.quantity == "Sdr"}
    if not all(map(layout.length_of_value, channels)):
        yield _NO_COMMON_UNIT()
    if not any(row.share_made_up for row in rows):
        yield _NOTHING_MADE_UP()
    if most := max(row.share_missing for row in rows):
        yield _STILL_MISSING(share=percent(most))


def _can_fill_again(image: Sampled) -> bool:
    record = image.layout.record
    return image.made_up is not None and not is_lazy(record.data) and record.alpha is None


def _layout_for(result: Any, settings: Mapping[str, Any], has_reference: bool) -> Layout:
    """Return the result's layout, in which a volume stays one only if it lies in space."""
    layout = Layout.of(result.record, settings)
    if layout.dims == 2:
        return layout
    spacings = (result.record.spacing, settings.get("spacing"))
    has_voxels = any(np.size(spacing) >= 3 for spacing in spacings if spacing is not None)
    is_volume = (_first_axis(layout, settings) or ("Z" if has_voxels else "")) == "Z"
    return (
        layout
        if is_volume and not has_reference
        else replace(layout, dims=2, steps=layout.steps[1:])
    )


def _first_axis(layout: Layout, settings: Mapping[str, Any]) -> str:
    """Return the letter of the axis before the rows, if it is that of time, depth or images."""
    letters = (settings.get("axes") or layout.record.axes or "").upper().replace("C", "")
    letter = letters.removesuffix("S")[-3:-2]
    return letter if letter in ("T", "Z", "I") else ""


def _check(layout: Layout, options: Options) -> None:
    if layout.record.classes or layout.period is not None:
        kind = "classes" if layout.record.classes else "values that repeat after a period"
        raise ValueError(f"The image holds {kind}, which have no sum, volume or roughness.")
    if layout.dims == 3 and options.shapes_surface:
        raise ValueError(
            "A volume has no roughness; leave out the form, the cutoffs and align_rows."
        )
    step = min(layout.steps[-2:])
    extent = max(np.multiply(layout.steps[-2:], layout.shape[-2:]))
    for name, cutoff in (("short", options.short_cutoff), ("long", options.long_cutoff)):
        is_useless = cutoff and (cutoff >= extent if name == "short" else cutoff < 2 * step)
        if is_useless:
            unit = layout.size_unit(1)
            raise ValueError(
                f"A {name} cutoff of {cutoff:g} would leave no roughness. Give it in the unit of "
                f"the pixel size: a pixel is {f'{step:.4g} {unit}'.strip()} wide."
            )


def _is_micrograph(layout: Layout, settings: Mapping[str, Any], options: Options) -> bool:
    """Tell whether the values are intensities. Where nothing says so, they may be heights."""
    record, measure = layout.record, settings.get("measure")
    if layout.has_heights or options.shapes_surface or options.level or record.transform:
        return False
    if measure is not None:
        return bool(measure == "counts")
    is_named = bool(set(settings.get("axes") or record.axes or "") & set("TZC"))
    return is_named or record.channel_axis is not None or record.data.dtype.kind == "u"


def _measured(
    image: Sampled, places: list[Place], quantities: tuple[str, ...], options: Options
) -> Iterator[tuple[Part, Floats]]:
    """Yield each part, with its (samples, quantities, regions)."""
    record, samples = image.layout.record, options.samples
    channels = [c for c in range(record.channel_count) if c != record.alpha]
    wanted = [(place, channel) for place in places for channel in channels]
    if is_lazy(record.data):
        for number, entry in enumerate(wanted):
            with stage(number / len(wanted), (number + 1) / len(wanted)):
                part = Part(image, *entry, quantities, options)
                drawn = part.on_lazy_samples()
            yield part, drawn
        return
    parts = [Part(image, *entry, quantities, options) for entry in wanted]
    tables = [np.empty((samples, *part.measured_only.shape)) for part in parts]
    varies = any(part.varies for part in parts)
    for seed in range(samples):
        with stage(seed / samples, (seed + 0.7) / samples):
            sample = image.sample(seed) if varies else None
        with stage((seed + 0.7) / samples, (seed + 1) / samples):
            found = map_threads(partial(Part.on_sample, sample=sample), parts)
        del sample
        for table, figures in zip(tables, found, strict=True):
            table[seed] = figures
    yield from zip(parts, tables, strict=True)


def _rows(part: Part, drawn: Floats, layout: Layout) -> Iterator[Measurement]:
    spread, units = Propagated.of(drawn), _units(layout, part.channel)
    ends = np.array([*spread.interval, *part.stretched])
    low, high, std = ends.min(axis=0), ends.max(axis=0), spread.std
    if part.stretched:
        std = np.maximum(std, (high - low) / 4)
    figures = np.array([part.measured_only, spread.mean, std, low, high]).T.tolist()
    frame = ",".join(map(str, part.place.index))
    for name, own, shares in zip(part.place.names, figures, part.shares.T.tolist(), strict=True):
        for quantity, numbers in zip(part.quantities, own, strict=True):
            if quantity in units:
                place = frame, part.channel, int(name)
                yield Measurement(*place, quantity, units[quantity], *[*numbers, *shares])


def _units(layout: Layout, channel: int) -> dict[str, str]:
    """Return the unit of each quantity that has a meaning for a channel."""
    unit = layout.value_unit(channel) or ""
    volume, slope = layout.size_unit(3), ""
    if layout.length_of_value(channel) is None:
        length = "pixel" if layout.unit == "px" else layout.unit
        volume = f"{unit or 'value'} × {layout.size_unit(2) or 'area'}"
        slope = f"{unit or 'value'} per {length or 'length'}"
    units = dict.fromkeys(("mean", "sum", "Sa", "Sq", "Sz"), unit)
    units |= dict.fromkeys(("volume", *CHANGES), volume) | {"Sdq": slope, "Ssk": "", "Sku": ""}
    # An area needs heights and widths in one unit.
    return units if unit and slope else units | {"Sdr": "%"}


def _with_caution(row: Measurement, is_doubtful: bool) -> Measurement:
    """Say in a row why its interval may not hold."""
    if row.share_made_up and row.quantity == "Sz":
        return replace(row, caution=_HIDDEN_EXTREME)
    return replace(row, caution=_MAY_BE_NARROW) if row.share_made_up and is_doubtful else row
