"""Measure regions of a filled image: on its measured pixels alone, and after filling."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from napari_holefill.core.arrays import Array, Floats
from napari_holefill.core.chunked.lazy import is_lazy, load
from napari_holefill.core.chunked.windows import Window
from napari_holefill.core.threads import stage
from napari_holefill.io.units import converted
from napari_holefill.raster.measurement.excluded import record_to_measure
from napari_holefill.raster.measurement.gathering import gather
from napari_holefill.raster.measurement.layout import Layout
from napari_holefill.raster.measurement.parameters import QUANTITIES, Surfaces
from napari_holefill.raster.measurement.propagation import Propagated, check_samples
from napari_holefill.raster.measurement.result import caution_for
from napari_holefill.raster.measurement.tables import as_csv
from napari_holefill.raster.paragraph import percent

FILL_ERROR_ONLY = "The 95% interval covers the error of the fill, and not that of the instrument."
_MOST_VALUES_IN_A_PASS = 100_000_000

Index = tuple[int, ...]


@dataclass(frozen=True)
class Measurement:
    """One quantity of one region.

    `measured_only` leaves the holes out. `value`, `std`, `low` and `high` are the mean, the
    standard deviation and the 95% interval over samples of the fill. The two shares are those of
    the region's pixels that were made up, and that are still missing and so count nowhere.
    """

    frame: str
    channel: int
    region: int
    quantity: str
    unit: str
    measured_only: float
    value: float
    std: float
    low: float
    high: float
    share_made_up: float
    share_missing: float


@dataclass(frozen=True)
class Measurements:
    """A table of measurements, and the sentences that belong under it."""

    rows: tuple[Measurement, ...]
    notes: tuple[str, ...]

    def varying(self) -> list[str]:
        """Return those of "frame", "channel" and "region" in which the rows differ."""
        names = ("frame", "channel", "region")
        return [name for name in names if len({getattr(row, name) for row in self.rows}) > 1]

    def to_csv(self) -> str:
        """Return the table as comma-separated text."""
        rows = list(map(asdict, self.rows))
        return as_csv({f.name: [row[f.name] for row in rows] for f in fields(Measurement)})


def measure_regions(
    result: Any,
    labels: Any = None,
    *,
    level: float = 0.0,
    samples: int = 50,
    frame: Index | None = None,
    channel: int | None = None,
) -> Measurements:
    """Measure each region of `labels`, or the whole image, in the result of a fill.

    `labels` has the image's last axes without the channels, and is 0 outside all regions. The
    volume is that above `level`, in the values' unit. `frame` and `channel` choose one; None takes
    all.
    """
    layout = Layout.of(record_to_measure(result), result.report.settings)
    if result.record.classes or layout.period is not None:
        kind = "classes" if result.record.classes else "values that repeat after a period"
        raise ValueError(f"The image holds {kind}, which have no sum, volume or roughness.")
    if not isinstance(level, Real) or not np.isfinite(level):
        raise ValueError(f"The level must be a number, not {level!r}.")
    parts = list(_parts(layout, labels, frame, channel))
    if not parts:
        raise ValueError("The region holds no pixel of the image; draw or paint it on the image.")

    def measure(sample: Any) -> Floats:
        return np.hstack([part.measure(load(part.cut(sample)), level) for part in parts])

    if is_lazy(result.data):
        check_samples(samples)
        own = (part.on_lazy_samples(result, samples, level) for part in parts)
        spread = Propagated.of(np.concatenate(list(own), axis=2))
    else:
        spread = result.propagate(measure, samples)
    alone = np.hstack([part.measure(part.guess, level, with_holes=False) for part in parts])
    figures = np.array([alone, spread.mean, spread.std, *spread.interval]).T
    places = [(part, number) for part in parts for number in range(len(part.names))]
    rows = tuple(
        row
        for (part, number), own in zip(places, figures, strict=True)
        for row in part.rows(number, own)
    )
    return Measurements(rows, tuple(_notes(result, rows)))


class _Part:
    """The regions of one channel of one frame, within the box around them."""

    def __init__(
        self, layout: Layout, index: Index, channel: int, labels: Any, box: Window
    ) -> None:
        self._layout, self._index, self._channel = layout, index, channel
        self._key, record = (*index, channel, *box), layout.record
        self.names = np.unique(labels[labels != 0])
        numbers = np.where(labels != 0, np.searchsorted(self.names, labels) + 1, 0)
        block = load(layout.arrange(record.data), (*index, slice(None), *box))
        usable, self.guess = ~layout.missing(block)[channel], np.ma.getdata(block)[channel]
        history = record.history
        made_up = np.False_ if history is None else load(self.cut(history.filled))
        self._made_up = np.flatnonzero(made_up & (numbers > 0))
        self.filled, self.measured = (
            Surfaces(numbers, len(self.names), pixels, layout, box[-2].start)
            for pixels in (usable, usable & ~made_up)
        )
        self._sizes = np.bincount(numbers.ravel())[1:]
        self._factor, self._units = _units(layout, channel)

    def cut(self, image: Any) -> Any:
        return self._layout.arrange(image)[self._key]

    def on_lazy_samples(self, result: Any, samples: int, level: float) -> Floats:
        """Measure many samples for each pass over the tiles, since a pass repeats the fill."""
        values, found = self.guess.astype(float), []
        passes = min(samples, 1 + samples * len(self._made_up) // _MOST_VALUES_IN_A_PASS)
        for number, seeds in enumerate(np.array_split(np.arange(samples), passes)):
            drawn = np.empty((len(seeds), len(self._made_up)))
            images = [
                (lambda seed=seed: self.cut(result.sample(seed)), row.__setitem__)
                for seed, row in zip(seeds, drawn, strict=True)
            ]
            with stage(number / passes, (number + 1) / passes):
                gather(self.cut(result.data), self._made_up, images if drawn.size else [])
            for row in drawn:
                values.put(self._made_up, row)
                found.append(self.measure(values, level))
        return np.array(found)

    def measure(self, image: Array, level: float, with_holes: bool = True) -> Floats:
        values, surfaces = np.ma.getdata(image), self.filled if with_holes else self.measured
        scale, offset = map(float, self._layout.calibration(self._channel))
        found = surfaces.measure(values, scale, offset, level)
        return found * np.array([1, 1, self._factor, 1, 1, self._factor])[: len(found), None]

    def rows(self, number: int, figures: Floats) -> Iterator[Measurement]:
        place = (",".join(map(str, self._index)), self._channel, int(self.names[number]))
        size, filled = int(self._sizes[number]), int(self.filled.sizes[number])
        shares = (filled - int(self.measured.sizes[number])) / size, 1 - filled / size
        for quantity, unit, own in zip(QUANTITIES, self._units, figures.tolist(), strict=False):
            yield Measurement(*place, quantity, unit, *[*own, *shares])


def _parts(
    layout: Layout, labels: Any, frame: Index | None, channel: int | None
) -> Iterator[_Part]:
    record, dims = layout.record, layout.dims
    stack, pixels = layout.shape[: -dims - 1], layout.shape[-dims:]
    labels = np.ones(pixels, np.int8) if labels is None else labels
    if labels.ndim < 2 or labels.shape != (*stack, *pixels)[-labels.ndim :]:
        raise ValueError(
            f"The regions have the shape {labels.shape}, but the image has {(*stack, *pixels)}."
        )
    channels = [c for c in range(record.channel_count) if c != record.alpha]
    for index in np.ndindex(stack) if frame is None else [frame]:
        own = (
            load(labels, index[len(stack) + dims - labels.ndim :])
            if labels.ndim > dims
            else load(labels)
        )
        own = np.broadcast_to(own, pixels)
        if own.dtype.kind == "f" and (own % 1 != 0).any():
            raise ValueError("The regions must be marked with whole numbers, and 0 elsewhere.")
        if not own.any():
            continue
        spans = [np.flatnonzero(own.any(axis=tuple(set(range(dims)) - {a}))) for a in range(dims)]
        box = tuple(slice(int(span[0]), int(span[-1]) + 1) for span in spans)
        for number in channels if channel is None else [channel]:
            yield _Part(layout, index, number, own[box], box)


def _units(layout: Layout, channel: int) -> tuple[float, list[str]]:
    """Return what turns a value into the unit of the pixel size, and each quantity's unit."""
    unit = layout.value_unit(channel) or ""
    if unit and (factor := converted(1.0, unit, layout.unit)):
        return factor, [unit, unit, layout.size_unit(3), unit, unit, ""]
    length, area = "pixel" if layout.unit == "px" else layout.unit, layout.size_unit(2)
    volume, slope = (
        f"{unit or 'value'} × {area or 'area'}",
        f"{unit or 'value'} per {length or 'length'}",
    )
    return 1.0, [unit, unit, volume, unit, unit, slope]


def _notes(result: Any, rows: tuple[Measurement, ...]) -> Iterator[str]:
    yield FILL_ERROR_ONLY
    if not any(row.share_made_up for row in rows):
        yield "No pixel here is known to be made up, so the fill adds no error."
    elif caution := caution_for(result):
        yield caution
    elif any(row.quantity == "Sdq" for row in rows):
        yield "The interval of Sdq tends to be too narrow, so take it as the least error."
    if most := max(row.share_missing for row in rows):
        yield f"Up to {percent(most)} of a region is still missing, and counts in no figure."
